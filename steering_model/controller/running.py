"""Run a controller one measurement at a time, as its C code does."""

import numpy as np
from numpy.typing import ArrayLike

from steering_model.base.arrays import Array
from steering_model.controller.recursion import Recursion


class ControlLoop:
    """One run of a controller, from `Controller.start`. `k` counts the steps that it has taken."""

    def __init__(self, L: Array, g: Array, horizon: int, recursion: Recursion | None) -> None:
        self._L, self._g = L.reshape(horizon, -1, L.shape[1]), g.reshape(horizon, -1)
        self._q = L.shape[1] // (horizon + 1)
        self._steps = None if recursion is None else recursion.step_matrices()
        self._size = 0 if recursion is None else recursion.memory
        self.reset()

    def reset(self) -> None:
        """Forget every measurement, and return to step 0."""
        self.k = 0
        self._memory = np.zeros(self._size)

    def step(self, y: ArrayLike) -> Array:
        """u_k, from this step's measurement.

        Raises
        ------
        ValueError
            After the last step, for a measurement of the wrong size or that is not finite, and for one
            so large that the input overflows. The loop is then as it was before the call.
        """
        horizon, m = self._g.shape
        if self.k >= horizon:
            raise ValueError(f"the controller has taken all of its {horizon} steps; reset() starts a new run")
        measurement = np.asarray(y, float)
        if measurement.size != self._q or measurement.squeeze().ndim > 1:
            raise ValueError(
                f"y: expected one measurement of size {self._q}, found shape {measurement.shape}"
            )
        if not np.isfinite(measurement).all():
            raise ValueError("y: holds a value that is not a finite number")
        memory = np.append(self._memory, measurement)
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            if self._steps is None:
                u = self._L[self.k, :, : memory.size] @ memory + self._g[self.k]
            else:
                u, memory = np.split(self._steps[self.k] @ np.append(memory, 1.0), [m])
        if not (np.isfinite(u).all() and np.isfinite(memory).all()):
            raise ValueError("y: is so large that the controller overflows")
        self.k, self._memory = self.k + 1, memory
        return u
