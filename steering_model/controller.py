"""The affine feedback law. It runs on numpy alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from steering_model.base.arrays import Array, frozen
from steering_model.errors import Fault, ProblemError


@dataclass(frozen=True, eq=False)
class Controller:
    """U = L X + g, where U stacks u_0 .. u_(N-1) and X stacks x_0 .. x_N.

    The same law is U = K Z + v, where Z stacks the states that the noise alone would cause.
    """

    L: Array
    g: Array
    K: Array
    v: Array
    horizon: int

    def __post_init__(self) -> None:
        for name in ("L", "g", "K", "v"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def from_gains(cls, A: ArrayLike, B: ArrayLike, L: ArrayLike, g: ArrayLike) -> "Controller":
        """Check (L, g) against a plant of N matrices A and B, and derive (K, v)."""
        A, B, L, g = (np.asarray(values, float) for values in (A, B, L, g))
        if B.ndim != 3 or A.shape != (*B.shape[:2], B.shape[1]):
            shapes = f"found shapes {A.shape} and {B.shape}"
            raise ProblemError(f"A and B: expected one matrix for each step, as in problem.A; {shapes}")
        horizon, n, m = B.shape
        _check_gains(L, g, horizon, n, m)
        # Rows of [K | v], one step at a time. `forced` is what earlier inputs add to X.
        affine = np.column_stack([L, g])
        forced = np.zeros((horizon + 1, n, affine.shape[1]))
        for k in range(horizon):
            now = slice(k * m, (k + 1) * m)
            affine[now] += L[now, : (k + 1) * n] @ forced[: k + 1].reshape(-1, affine.shape[1])
            forced[k + 1] = A[k] @ forced[k] + B[k] @ affine[now]
        return cls(L, g, affine[:, :-1], affine[:, -1], horizon)

    @property
    def n(self) -> int:
        return self.L.shape[1] // (self.horizon + 1)

    @property
    def m(self) -> int:
        return self.L.shape[0] // self.horizon

    def __call__(self, states_so_far: ArrayLike) -> Array:
        """u_k, from the states x_0 .. x_k: one a row, or joined end to end."""
        states = np.asarray(states_so_far, float)
        seen, left_over = divmod(states.size, self.n)
        in_rows = states.ndim < 2 or states.shape[1:] == (self.n,)
        if left_over or not in_rows or not 1 <= seen <= self.horizon:
            raise ValueError(
                f"states_so_far: expected 1 to {self.horizon} states of size {self.n}, one a row, "
                f"found shape {states.shape}"
            )
        if not np.isfinite(states).all():
            raise ValueError("states_so_far: holds a value that is not a finite number")
        now = slice((seen - 1) * self.m, seen * self.m)
        return self.L[now, : states.size] @ states.ravel() + self.g[now]


def _check_gains(L: Array, g: Array, horizon: int, n: int, m: int) -> None:
    faults = []
    for name, found, shape in (("L", L, (horizon * m, (horizon + 1) * n)), ("g", g, (horizon * m,))):
        if found.shape != shape:
            sizes = f"N = {horizon}, n = {n} and m = {m}"
            faults.append(Fault((name,), f"expected shape {shape} for {sizes}, found {found.shape}"))
        elif not np.isfinite(found).all():
            faults.append(Fault((name,), "holds a value that is not a finite number"))
    if not faults and any(L[k * m : (k + 1) * m, (k + 1) * n :].any() for k in range(horizon)):
        faults.append(Fault(("L",), "is not causal: an input depends on a later state"))
    if faults:
        raise ProblemError(faults)
