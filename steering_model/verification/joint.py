"""The distance between the joint terminal CF and the product of the targets' CFs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from steering_model.base.arrays import Array, ComplexArray
from steering_model.laws import Law, Samples
from steering_model.loop.noise import Noise
from steering_model.loop.responses import Signal
from steering_model.verification.distance import TargetFit
from steering_model.verification.smoothing import DEFAULT_SHARE

MOST_STATES = 6
_FEWEST_POINTS, _MOST_POINTS = 1 << 8, 1 << 15
# Evaluations of a source's CF that the estimate may take.
_WORK = 8e5
# Tabulated CFs are costly beyond this frequency, and hardly a point is drawn there.
_HIGHEST_TABULATED = 1024.0


@dataclass(frozen=True)
class JointDistance:
    """(2 pi) ** -n int |joint CF - product of target CFs| dt: a bound on the joint density gap."""

    value: float
    #: Three standard errors of the estimate.
    error: float
    #: Whether both laws were blurred first, because the plain integral is infinite.
    is_smoothed: bool


def joint_distance(noise: Noise, state: Signal, fits: list[TargetFit], seed: int) -> JointDistance:
    """Estimate the integral by importance sampling. `fits` holds every state's marginal, in order."""
    if len(fits) == 1:
        return JointDistance(fits[0].distance, fits[0].error, bool(fits[0].smoothing))
    laws = [fit.goal.law for fit in fits]
    units = np.array([math.hypot(fit.goal.law.spread(np.ones(1)), fit.smoothing) for fit in fits])
    response = state.response[-1] / units[:, None]
    offset = (state.mean[-1] - [law.mean[0] for law in laws]) / units
    blur = np.array([fit.smoothing for fit in fits]) / units
    if not _is_integrable(noise, response):
        blur = np.maximum(blur, DEFAULT_SHARE)
    covariance = response @ response.T + np.diag(blur**2)
    t, proposal = _draw(np.random.default_rng(seed), covariance, _affordable_points(noise))

    reached = np.exp(1j * t @ offset - 0.5 * np.sum((t @ response[:, noise.is_gaussian]) ** 2, axis=1))
    for family in noise.families:
        for sources in family.sources:
            reached *= _whitened_cf(family.law, t @ response[:, sources])
    wanted = np.ones(len(t), complex)
    for i, law in enumerate(laws):
        if law.root.size:
            wanted *= _whitened_cf(law, t[:, [i]] * law.root / units[i])
    ratios = np.abs(reached - wanted) * np.exp(-0.5 * t**2 @ blur**2) / proposal
    ratios /= np.prod(2 * np.pi * units)
    return JointDistance(float(ratios.mean()), float(3 * ratios.std() / math.sqrt(len(t))), bool(blur.any()))


def _is_integrable(noise: Noise, response: Array) -> bool:
    """A sufficient test: the sources with integrable CFs alone give x_N a density."""
    is_smooth = noise.is_gaussian.copy()
    for family in noise.families:
        is_smooth[family.sources] = family.law.decay > 1
    if np.linalg.matrix_rank(response[:, is_smooth], tol=1e-6) == len(response):
        return True
    # Two sources with jumps fall as fast as one smooth source. This asks for two such sets.
    has_density = is_smooth.copy()
    for family in noise.families:
        has_density[family.sources] = family.law.decay > 0.5
    steps = np.repeat(np.arange(len(noise.arriving)), [part.stop - part.start for part in noise.arriving])
    halves = [response[:, is_smooth | (has_density & (steps % 2 == parity))] for parity in (0, 1)]
    return all(np.linalg.matrix_rank(half, tol=1e-6) == len(response) for half in halves)


def _affordable_points(noise: Noise) -> int:
    def work(law: Law) -> float:
        # A block of samples has no table, and is summed observation by observation.
        return (
            len(law.values) / 20 if isinstance(law, Samples) and law.size > 1 else law.size * len(law.parts)
        )

    total = sum(len(family.sources) * work(family.law) for family in noise.families)
    # The integrand of a Gaussian problem is smooth, and needs few points.
    return int(np.clip(_WORK / total, _FEWEST_POINTS, _MOST_POINTS)) if total else _MOST_POINTS // 4


def _draw(rng: np.random.Generator, covariance: Array, count: int) -> tuple[Array, Array]:
    """Frequencies and their density: half suit the reached law, half the target. Both have heavy tails."""
    n, half = len(covariance), count // 2
    root = np.linalg.cholesky(covariance + 1e-14 * np.diag(np.diag(covariance)))
    spherical = rng.standard_normal((half, n)) / np.abs(rng.standard_normal((half, 1)))
    t = np.vstack([np.linalg.solve(root.T, spherical.T).T, rng.standard_cauchy((half, n))])
    constant = special.gamma((n + 1) / 2) / np.pi ** ((n + 1) / 2) * np.prod(np.diag(root))
    for_reached = constant * (1 + np.sum((t @ root) ** 2, axis=1)) ** (-(n + 1) / 2)
    for_wanted = np.prod(1 / (np.pi * (1 + t**2)), axis=1)
    return t, (for_reached + for_wanted) / 2


def _whitened_cf(law: Law, u: Array) -> ComplexArray:
    if not law.is_fitted:
        return law.whitened_cf(u)
    within = np.abs(u).max(axis=1) < _HIGHEST_TABULATED
    return within * law.whitened_cf(u * within[:, None])
