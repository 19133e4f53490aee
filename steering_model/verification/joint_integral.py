"""The L1 distance between two joint CFs, in two or three dimensions.

Each law has its own grid, whitened by it and spaced logarithmically far out. Smooth weights hand each
frequency to the grid that is denser there, so one law may be far thinner or wider than the other.
"""

import math

import numpy as np
from scipy import linalg, special

from steering_model.base.arrays import Array
from steering_model.verification.cubature import integrate
from steering_model.verification.joint_law import HIGHEST_TABULATED, JointLaw
from steering_model.verification.spreads import length, square_root

# The error to aim for: of the distance, and of the target's height.
_RELATIVE, _ABSOLUTE = 1e-3, 1e-6
# What the refinement of one grid may spend: in evaluations of a source's CF, but within a range of points.
_WORK, _POINTS = 4e6, {2: (5e3, 6e4), 3: (2e4, 2e5)}
# Whitened frequencies: the first boxes' edges, and the highest.
_EDGES, _HIGHEST = (0.0, 0.8, 2.0, 4.0, 8.0, 32.0), 1e6
# The last two shells are this much wider each than the one before. What lies beyond is forecast from them.
_SHELL, _SLOWEST_RATIO = 3.0, 0.95
# Laws this many standard deviations apart are at a distance that no longer depends on how far.
_APART = 30.0


def joint_cf_distance(reached: JointLaw, wanted: JointLaw, offset: Array) -> tuple[float, float, float]:
    """(2 pi)^-d int |CF gap| dt, its error, and the target's height. `offset` is the gap of the means."""
    both = square_root(np.hstack([reached.root, wanted.root]))
    is_apart = length(linalg.solve_triangular(both, offset, lower=True)) > _APART
    frames = [wanted.axes(), reached.axes()]

    def gaps(t: Array) -> Array:
        first, second = reached.cf(t), wanted.cf(t)
        if not is_apart:
            return np.abs([first * np.exp(1j * (t @ offset)) - second, second]).T
        # The phase turns so fast that only the gap's mean over a turn counts.
        a, b = np.abs(first), np.abs(second)
        total = np.maximum(a + b, 1e-300)
        return np.array([2 / np.pi * total * special.ellipe(1 - ((a - b) / total) ** 2), b]).T

    d, work = len(offset), reached.work + wanted.work + 4
    most = float(np.clip(_WORK / work, *_POINTS[d]))
    log_sizes = [float(np.linalg.slogdet(frame)[1]) for frame in frames]
    floor = _ABSOLUTE * (2 * np.pi) ** (-d / 2) * math.exp(-log_sizes[0])
    distance = error = height = 0.0
    for own, law in enumerate((wanted, reached)):
        inverse, other = np.linalg.inv(frames[own]), frames[1 - own]
        # A CF at -t is the conjugate of that at t, so half of the space is enough.
        volume = 2 * math.exp(-log_sizes[own]) / (2 * np.pi) ** d
        advantage = log_sizes[own] - log_sizes[1 - own]

        def integrand(
            s: Array, inverse: Array = inverse, other: Array = other, advantage: float = advantage
        ) -> Array:
            u = np.sinh(s)
            t, log_stretch = u @ inverse, np.log1p(u * u).sum(axis=1)
            share = special.expit(advantage - log_stretch + np.log1p(np.square(t @ other)).sum(axis=1))
            return gaps(t) * (share * np.exp(log_stretch / 2))[:, None]

        half = np.arcsinh(_edges(law))
        edges = [half] + [np.append(-half[:0:-1], half)] * (d - 1)
        centres, integrals, errors = integrate(integrand, edges, _RELATIVE, floor / volume, most)
        shells = np.searchsorted(half[-3:-1], np.abs(centres).max(axis=1))
        inner, outer = (np.maximum(integrals[shells == shell].sum(axis=0), 0) for shell in (1, 2))
        ratio = np.minimum(outer / np.maximum(inner, 1e-300), _SLOWEST_RATIO)
        beyond = outer * ratio / (1 - ratio)
        totals = volume * (integrals.sum(axis=0) + beyond)
        distance, height = distance + totals[0], height + totals[1]
        error += volume * (errors.sum() + 0.3 * beyond[0])
    return max(float(distance), 0.0), float(error), float(height)


def _edges(law: JointLaw) -> Array:
    """Whitened frequencies, out to where a Gaussian part ends the CF or a table ends."""
    is_tabulated = any(family.is_fitted for family, _ in law.families)
    highest = HIGHEST_TABULATED if is_tabulated else _HIGHEST
    core = square_root(linalg.solve_triangular(law.root, law.normal, lower=True))
    # Even where its own CF has ended, a grid keeps a share of the other's, which falls as a power.
    highest = min(highest, 400 / max(np.linalg.svd(core, compute_uv=False)[-1], 1e-300))
    shells = highest / _SHELL ** np.arange(2, -1, -1)
    between = np.geomspace(_EDGES[-1], shells[0], math.ceil(math.log(shells[0] / _EDGES[-1]) / 4) + 1)
    return np.concatenate([_EDGES, between[1:-1], shells])
