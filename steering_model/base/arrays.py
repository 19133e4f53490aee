"""Array types shared by the whole package."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IndexArray = NDArray[np.intp]
Mask = NDArray[np.bool_]


def frozen(values: ArrayLike) -> Array:
    """Return a read-only copy, so that validated data cannot change behind its owner."""
    copy = np.array(values, dtype=float)
    copy.flags.writeable = False
    return copy
