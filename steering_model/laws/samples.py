"""Measured noise: the empirical law of a set of observations."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steering_model.base.arrays import Array, ComplexArray, frozen
from steering_model.laws.base import Law
from steering_model.laws.cf_table import CfTable
from steering_model.laws.checks import Checks
from steering_model.laws.shape import Shape
from steering_model.laws.stand_in import fit_stand_in

_LARGEST_BLOCK = 1 << 20
# Half the support of the gridding kernel; 12 gives twelve digits.
_KERNEL_POINTS = 12


class Samples(Law):
    """Each row of `values` is one observation, and all are equally likely."""

    is_fitted, decay, bandwidth = True, 0.0, 8192.0

    def __init__(self, values: ArrayLike) -> None:
        with Checks() as check:
            table = check.array("values", values)
            if not check.faults and (table.ndim not in (1, 2) or len(table) < 2):
                check.fail(
                    "values", f"expected two or more observations, one a row, found shape {table.shape}"
                )
        self.values = frozen(table.reshape(len(table), -1))
        # Measured from one observation, a constant column has exactly no variance.
        offsets = self.values - self.values[0]
        self.mean = frozen(self.values[0] + offsets.mean(axis=0))
        self._points, counts = np.unique(offsets - offsets.mean(axis=0), axis=0, return_counts=True)
        self._masses = counts / len(table)
        self.covariance = frozen(self._points.T * self._masses @ self._points)

    @cached_property
    def shape(self) -> Shape:
        return fit_stand_in(self._points @ self.whitening.T, self._masses)

    @cached_property
    def _table(self) -> CfTable:
        points = self._points[:, 0]
        return CfTable(partial(_discrete_cf, points, self._masses), 4 / np.abs(points).max(), decays=False)

    def cf(self, direction: Array, t: Array) -> ComplexArray:
        if self.size == 1 and len(self._points) > _KERNEL_POINTS:
            return self._table(direction[0] * t)
        return _discrete_cf(self._points @ direction, self._masses, t)

    @cached_property
    def _peaks(self) -> tuple[Array, Array]:
        """Frequencies, and the largest |CF| from each one on. Rounded data bring it back to 1."""
        t = np.arange(0, self.bandwidth, 0.5) / self.spread(np.ones(1))
        sizes = np.abs(_discrete_cf(self._points[:, 0], self._masses, t))
        return t, np.minimum(1.05 * np.maximum.accumulate(sizes[::-1])[::-1], 1)

    def envelope(self, direction: Array, t: Array) -> Array:
        if self.size > 1 or len(self._points) == 1:
            return np.ones(t.shape)
        return np.interp(np.abs(direction[0] * t), *self._peaks)

    def whitened_cf(self, u: Array) -> ComplexArray:
        if self.size == 1:
            return super().whitened_cf(u)
        return _direct_cf(self._points @ self.whitening.T, self._masses, u)

    def tail(self, direction: Array, threshold: float) -> float:
        return float(self._masses[self._points @ direction > threshold].sum())

    def reach(self, direction: Array, mass: float) -> float:
        return float(np.abs(self._points @ direction).max())

    def support(self, direction: Array) -> tuple[float, float]:
        values = self._points @ direction
        return float(values.min()), float(values.max())

    def atoms(self, direction: Array) -> tuple[Array, Array]:
        return self._points @ direction, self._masses

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return self.values[rng.integers(len(self.values), size=count)]

    def describe(self) -> dict[str, Any]:
        return {"law": "samples", "values": self.values.tolist()}

    def __repr__(self) -> str:
        return f"Samples({len(self.values)} observations of size {self.size})"


def _discrete_cf(points: Array, masses: Array, t: Array) -> ComplexArray:
    """sum_j masses_j exp(i t points_j)."""
    if min(len(t), len(points)) > 2 * _KERNEL_POINTS:
        step = (t[-1] - t[0]) / (len(t) - 1)
        if np.allclose(t, t[0] + step * np.arange(len(t)), rtol=1e-14, atol=0):
            return _gridded_cf(points, masses, t[0], step, len(t))
    return _direct_cf(points[:, None], masses, t[:, None])


def _direct_cf(points: Array, masses: Array, u: Array) -> ComplexArray:
    pieces = np.array_split(u, min(len(u), len(u) * len(points) // _LARGEST_BLOCK) + 1)
    return np.concatenate([np.exp(1j * (piece @ points.T)) @ masses for piece in pieces])


def _gridded_cf(points: Array, masses: Array, first: float, step: float, count: int) -> ComplexArray:
    """The same sum on an even grid, by a non-uniform FFT (Greengard and Lee, SIAM Review 46, 2004)."""
    modes = np.arange(count) - count // 2
    size, variance = 2 * count, 2 * np.pi * _KERNEL_POINTS / (3 * count**2)
    amplitudes = masses * np.exp(1j * (first + step * (count // 2)) * points)
    cells = step * points * size / (2 * np.pi)
    nearest = np.floor(cells).astype(int)
    grid = np.zeros(size, complex)
    for offset in range(1 - _KERNEL_POINTS, _KERNEL_POINTS + 1):
        gap = (cells - nearest - offset) * 2 * np.pi / size
        np.add.at(grid, (nearest + offset) % size, amplitudes * np.exp(-(gap**2) / (2 * variance)))
    return np.fft.ifft(grid)[modes] * np.sqrt(2 * np.pi / variance) * np.exp(modes**2 * variance / 2)
