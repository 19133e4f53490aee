"""The matrices of x[k+1] = A[k] x[k] + B[k] u[k] + D[k] w[k]."""

from typing import Any

import numpy as np

from steering_model.base.arrays import Array
from steering_model.errors import Key
from steering_model.problem.limits import MAX_DIMENSION
from steering_model.problem.values import Faults, read_array, read_number, shape_in_words


def has_one_for_each_step(matrices: Array, key: Key, horizon: int | None, faults: Faults) -> bool:
    """Whether this is one matrix for all steps, or exactly one for each."""
    if matrices.ndim == 3 and horizon is not None and len(matrices) != horizon:
        faults.add(key, f"expected one matrix, or {horizon} (one for each step), found {len(matrices)}")
        return False
    return True


def read_transition(value: Any, faults: Faults) -> Array | None:
    """A, whose size fixes the number of states."""
    key = ("dynamics", "A")
    A = read_array(value, key, faults)
    if A is None:
        return None
    if A.ndim < 2 and A.size == 1:
        A = A.reshape(1, 1)
    if A.ndim < 2 or A.shape[-1] != A.shape[-2]:
        faults.add(key, f"expected a square matrix, found {shape_in_words(A.shape)}")
        return None
    return _within_limit(A, key, faults)


def read_gain(value: Any, key: Key, n: int | None, faults: Faults) -> Array | None:
    """B or D. A flat list is a column, or the only row of a plant with one state."""
    gain = read_array(value, key, faults)
    if gain is None:
        return None
    given = gain.shape
    if gain.ndim < 2:
        gain = gain.reshape((1, -1) if n == 1 else (-1, 1))
    if n is not None and gain.shape[-2] != n:
        hint = "; is it transposed?" if gain.shape[-1] == n else ""
        faults.add(key, f"expected {n} rows, one for each state, found {shape_in_words(given)}{hint}")
        return None
    return _within_limit(gain, key, faults)


def _within_limit(matrices: Array, key: Key, faults: Faults) -> Array | None:
    if matrices.shape[-1] > MAX_DIMENSION:
        faults.add(key, f"has {matrices.shape[-1]} columns; the limit is {MAX_DIMENSION}")
        return None
    return matrices


def read_sampling_period(value: Any, faults: Faults) -> float | None:
    key = ("dynamics", "sampling_period")
    period = None if value is None else read_number(value, key, faults)
    if period is not None and period <= 0:
        faults.add(key, f"must be positive, found {period:g}")
        return None
    return period


def zero_order_hold(
    A: Array, B: Array, D: Array, period: float, faults: Faults
) -> tuple[Array, Array, Array]:
    """Sample dx/dt = A x + B u + D w, with u and w both held constant over each period T.

    exp([[A, I], [0, 0]] T) = [[A_d, H], [0, I]], and then B_d = H B and D_d = H D.
    """
    from scipy.linalg import expm  # slow to import, and only continuous plants need it

    n = A.shape[-1]
    generator = np.zeros((*A.shape[:-2], 2 * n, 2 * n))
    generator[..., :n, :n] = A
    generator[..., :n, n:] = np.eye(n)
    with np.errstate(all="ignore"):
        flow = expm(generator * period)
        hold = flow[..., :n, n:]
        sampled = flow[..., :n, :n], hold @ B, hold @ D
    if not all(np.isfinite(matrix).all() for matrix in sampled):
        faults.add(("dynamics", "sampling_period"), "exp(A T) overflows; check the units of A and the period")
    return sampled
