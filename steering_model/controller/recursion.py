"""A controller with a memory of fixed size, whose work at each step does not grow."""

from dataclasses import dataclass, fields

import numpy as np

from steering_model.base.arrays import Array, frozen
from steering_model.errors import Fault, ProblemError

# Unrolling on another machine sums in another order; anything beyond that is another controller.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Recursion:
    """u_k = H_k z_k + J_k y_k + h_k and z_(k+1) = F_k z_k + G_k y_k + f_k, from z_0 = 0.

    Each array has one entry for each of the N steps. z has d entries, y has q, and u has m.
    """

    F: Array
    G: Array
    f: Array
    H: Array
    J: Array
    h: Array

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, frozen(getattr(self, field.name)))
        if self.J.ndim != 3 or not self.J.size or self.f.ndim != 2:
            found = f"found {self.J.shape} and {self.f.shape}"
            raise ProblemError(f"expected J of shape (N, m, q) and f of shape (N, d), {found}")
        (horizon, m, q), d = self.J.shape, self.memory
        sizes = {"F": (d, d), "G": (d, q), "f": (d,), "H": (m, d), "J": (m, q), "h": (m,)}
        for name, size in sizes.items():
            values, shape = getattr(self, name), (horizon, *size)
            if values.shape != shape:
                raise ProblemError([Fault((name,), f"expected shape {shape}, found {values.shape}")])
            if not np.isfinite(values).all():
                raise ProblemError([Fault((name,), "holds a value that is not a finite number")])

    @property
    def memory(self) -> int:
        """d, the size of z."""
        return self.f.shape[1]

    @property
    def is_compact(self) -> bool:
        """Whether a run takes fewer multiplications than with the gains on the whole history."""
        horizon, m, q = self.J.shape
        return 2 * (self.memory + m) * (self.memory + q) < (horizon + 1) * m * q

    def step_matrices(self) -> Array:
        """For each step, the matrix that takes [z_k, y_k, 1] to [u_k, z_(k+1)]."""
        return np.block([[self.H, self.J, self.h[..., None]], [self.F, self.G, self.f[..., None]]])

    def unroll(self) -> tuple[Array, Array]:
        """The same law as U = L Y + g."""
        return unroll(self.step_matrices(), self.memory)

    @np.errstate(over="ignore", invalid="ignore")
    def matches(self, L: Array, g: Array) -> bool:
        """Whether it unrolls to (L, g), up to rounding. Each input and sensor is judged in its own units."""
        horizon, m, q = self.J.shape
        if (L.shape, g.shape) != ((horizon * m, (horizon + 1) * q), (horizon * m,)):
            return False
        own_L, own_g = self.unroll()
        gap_L, size_L = (np.abs(part).reshape(horizon, m, -1, q).max(axis=(0, 2)) for part in (own_L - L, L))
        # Where an input ignores a sensor, its gains are rounding, of the size that the others' units imply.
        size_L = np.maximum(size_L, np.outer(size_L.max(axis=1) / (size_L.max() or 1.0), size_L.max(axis=0)))
        gap_g, size_g = (np.abs(part).reshape(horizon, m).max(axis=0) for part in (own_g - g, g))
        return bool((gap_L <= _ROUNDING * size_L).all() and (gap_g <= _ROUNDING * size_g).all())


@np.errstate(over="ignore", invalid="ignore", under="ignore")
def unroll(steps: Array, memory: int) -> tuple[Array, Array]:
    """(L, g) of the recursion with these step matrices, in O(N^2)."""
    horizon, m, q = len(steps), steps.shape[1] - memory, steps.shape[2] - memory - 1
    L, g = np.zeros((horizon, m, (horizon + 1) * q)), np.zeros((horizon, m))
    # z_k as an affine function of the measurements so far: the constant, and then a column for each.
    z = np.zeros((memory, 1 + horizon * q))
    for k, step in enumerate(steps):
        seen = 1 + k * q
        past = step[:, :memory] @ z[:, :seen]
        past[:, 0] += step[:, -1]
        g[k], L[k, :, : seen - 1], z[:, :seen] = past[:m, 0], past[:m, 1:], past[m:]
        L[k, :, seen - 1 : seen - 1 + q], z[:, seen : seen + q] = step[:m, memory:-1], step[m:, memory:-1]
    return L.reshape(horizon * m, -1), g.ravel()
