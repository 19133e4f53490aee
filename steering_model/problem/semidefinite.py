"""Weights and caps, which must be positive semidefinite."""

import numpy as np

from steering_model.base.arrays import Array
from steering_model.errors import Key
from steering_model.problem.reading import Reading

_ROUNDING = 1e-8


def read_semidefinite(weight: Array, key: Key, reading: Reading) -> Array | None:
    for step, matrix in enumerate(weight.reshape(-1, *weight.shape[-2:])):
        if complaint := _definiteness_complaint(matrix):
            reading.add((*key, step) if weight.ndim == 3 else key, complaint)
            return None
    transpose = weight.swapaxes(-1, -2)
    return np.where(weight == transpose, weight, weight / 2 + transpose / 2)


def _definiteness_complaint(matrix: Array) -> str | None:
    """Judge S M S with S = diag(M)^(-1/2), which is the same whatever the units of each row."""
    rule = "must be positive semidefinite"
    diagonal = np.diag(matrix)
    lowest = int(diagonal.argmin())
    if diagonal[lowest] < 0:
        return f"{rule}, but diagonal entry {lowest} is {diagonal[lowest]:g}"
    unweighted = diagonal == 0
    if matrix[unweighted].any() or matrix[:, unweighted].any():
        return f"{rule}, but a row or column with 0 on the diagonal has other entries that are not 0"
    scale = np.sqrt(np.where(unweighted, 1.0, diagonal))
    with np.errstate(over="ignore"):
        scaled = np.clip(matrix / scale / scale[:, None], -1e100, 1e100)
    skew = np.abs(scaled - scaled.T)
    if skew.max() > _ROUNDING:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        return (
            f"must be symmetric, but [{i}, {j}] is {matrix[i, j]:.10g} and [{j}, {i}] is {matrix[j, i]:.10g}"
        )
    least = np.linalg.eigvalsh((scaled + scaled.T) / 2)[0]
    if least < -_ROUNDING:
        return f"{rule}, but it has a negative eigenvalue"
    return None
