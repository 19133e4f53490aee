"""The weights and the reference of the quadratic cost."""

from typing import Any

import numpy as np

from steering_model.base.arrays import Array
from steering_model.errors import Key
from steering_model.problem.dynamics import has_one_for_each_step
from steering_model.problem.names import Names, read_row
from steering_model.problem.values import Faults, read_array, shape_in_words

# Both apply after scaling to a unit diagonal. Rounding is forgiven; a singular R is not.
_ROUNDING = 1e-8
_SINGULAR = 1e-13


def read_weight(value: Any, name: str, size: int | None, horizon: int | None, faults: Faults) -> Array | None:
    """Q, R or Q_final: a matrix, its diagonal or, except for Q_final, one matrix for each step."""
    key = ("cost", name)
    if isinstance(value, dict):
        faults.add(
            key, "expected a matrix, or its diagonal as a list such as [1, 0.1]; it is not written by name"
        )
        return None
    weight = read_array(value, key, faults)
    if weight is None or size is None:
        return None
    if weight.ndim < 2 and weight.size == size:
        weight = np.diag(weight.reshape(size))
    if weight.shape[-2:] != (size, size) or (weight.ndim == 3 and name == "Q_final"):
        expected = f"a {size} x {size} matrix or its diagonal"
        faults.add(key, f"expected {expected}, found {shape_in_words(weight.shape)}")
        return None
    if not has_one_for_each_step(weight, key, horizon, faults):
        return None
    for step, matrix in enumerate(weight.reshape(-1, size, size)):
        if complaint := _definiteness_complaint(matrix, strict=name == "R"):
            faults.add((*key, step) if weight.ndim == 3 else key, complaint)
            return None
    transpose = weight.swapaxes(-1, -2)
    return np.where(weight == transpose, weight, weight / 2 + transpose / 2)


def _definiteness_complaint(matrix: Array, strict: bool) -> str | None:
    """Judge S M S with S = diag(M)^(-1/2), which is the same whatever the units of each row."""
    rule = "must be positive definite" if strict else "must be positive semidefinite"
    diagonal = np.diag(matrix)
    lowest = int(diagonal.argmin())
    if diagonal[lowest] < 0 or (strict and diagonal[lowest] == 0):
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
    return f"{rule}, but it is singular" if strict and least < _SINGULAR else None


def read_reference(value: Any, states: Names | None, horizon: int | None, faults: Faults) -> Array | None:
    """One state, as a list or by name, or one state for each of the steps 0..N."""
    key: Key = ("cost", "reference")
    if value is None or isinstance(value, dict):
        row = None if states is None else read_row(value or {}, key, states, faults)
        return None if row is None else np.array(row)
    reference = read_array(value, key, faults)
    if reference is None or states is None or horizon is None:
        return None
    n = len(states)
    if reference.ndim < 2 and reference.size == n:
        return reference.reshape(n)
    if reference.shape == (horizon + 1, n) or (n == 1 and reference.shape == (horizon + 1,)):
        return reference.reshape(horizon + 1, n)
    expected = f"{n} numbers, or {horizon + 1} rows of {n} (steps 0..{horizon})"
    faults.add(key, f"expected {expected}, found {shape_in_words(reference.shape)}")
    return None
