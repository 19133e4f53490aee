"""sum_j masses_j exp(i t points_j), by whichever way is quickest."""

import math

import numpy as np

from steering_model.base.arrays import Array, ComplexArray
from steering_model.laws.kernels import polar

_LARGEST_BLOCK = 1 << 14
# Half the support of the gridding kernel; 12 gives twelve digits.
_KERNEL_POINTS = 12
#: Up to this many points, a matrix product on an even grid beats both an FFT and a table.
FEW_POINTS = 200


def even_step(t: Array) -> float | None:
    """The spacing of a long and even grid."""
    if len(t) <= 2 * _KERNEL_POINTS:
        return None
    step = (t[-1] - t[0]) / (len(t) - 1)
    return step if np.all(np.abs(t[0] + step * np.arange(len(t)) - t) <= 1e-14 * np.abs(t)) else None


def discrete_cf(points: Array, masses: Array, t: Array) -> ComplexArray:
    if (step := even_step(t)) is None:
        return direct_cf(points[:, None], masses, t[:, None])
    return (_factored_cf if len(points) <= FEW_POINTS else _gridded_cf)(points, masses, t[0], step, len(t))


def direct_cf(points: Array, masses: Array, u: Array) -> ComplexArray:
    """For points and frequencies of any width, one a row."""
    values, rows = np.empty(len(u), complex), max(_LARGEST_BLOCK // len(points), 1)
    for first in range(0, len(u), rows):
        terms = polar(1.0, np.dot(points, u[first : first + rows].T))
        values[first : first + rows] = (masses @ terms.view(float)).view(complex)
    return values


def _factored_cf(points: Array, masses: Array, first: float, step: float, count: int) -> ComplexArray:
    """An even grid is a coarse one plus a fine one, and exp(i (a + b) x) = exp(i a x) exp(i b x)."""
    side = math.isqrt(count) + 1
    fine = step * np.arange(side)
    coarse = polar(masses, (first + side * fine)[:, None] * points)
    return (coarse @ polar(1.0, points[:, None] * fine)).ravel()[:count]


def _gridded_cf(points: Array, masses: Array, first: float, step: float, count: int) -> ComplexArray:
    """On an even grid, by a non-uniform FFT (Greengard and Lee, SIAM Review 46, 2004)."""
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
