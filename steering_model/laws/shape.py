"""A whitened law in the form that the model needs: a smooth CF with two derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from steering_model.base.arrays import Array
from steering_model.laws.algebra import ARRAYS, JETS, Functions, Jet, Parts

#: Real for a symmetric law, complex otherwise.
Values = NDArray[Any]


class Shape(ABC):
    """The CF of a vector of `width` sources with zero mean and unit covariance."""

    width: int
    #: Shapes with equal keys are the same function, and are evaluated in one call.
    key: Hashable
    #: The variance of a Gaussian that the law contains as a summand. It makes the CF decay.
    core: float

    @abstractmethod
    def reach(self, mass: float) -> float:
        """A bound that any unit projection exceeds in size with probability at most `mass`."""

    @abstractmethod
    def formula(self, u: Sequence[Any], f: Functions) -> Parts:
        """The CF at the `width` frequencies u, in any kind of number."""

    def values(self, u: Array) -> Values:
        """The CF at frequencies of shape (..., width)."""
        return _joined(*self.formula([u[..., i] for i in range(self.width)], ARRAYS))

    @abstractmethod
    def derivatives(self, u: Array) -> tuple[Values, Values, Values]:
        """The values (...), gradients (..., width) and Hessians (..., width, width)."""


@dataclass(eq=False)
class ScalarShape(Shape):
    """A single source. Its derivatives follow from its formula."""

    key: Hashable
    scalar_formula: Callable[[Any, Functions], Parts]
    scalar_reach: Callable[[float], float]
    core: float = 0.0
    width: int = 1

    def reach(self, mass: float) -> float:
        return self.scalar_reach(mass)

    def formula(self, u: Sequence[Any], f: Functions) -> Parts:
        return self.scalar_formula(u[0], f)

    def derivatives(self, u: Array) -> tuple[Values, Values, Values]:
        real, imaginary = self.scalar_formula(Jet(u[..., 0], 1.0), JETS)
        value, slope, curvature = (
            _joined(getattr(real, order), None if imaginary is None else getattr(imaginary, order))
            for order in ("value", "slope", "curvature")
        )
        return value, slope[..., None], curvature[..., None, None]


def _joined(real: Array, imaginary: Array | None) -> Values:
    return real if imaginary is None else real + 1j * imaginary
