"""How far a terminal law is from its target: the L1 distance of the CFs, and the density gap."""

import math
from dataclasses import dataclass

import numpy as np

from steering_model.base.arrays import Array
from steering_model.loop.noise import Noise
from steering_model.loop.responses import Signal
from steering_model.problem import Goal, Problem
from steering_model.verification.cf_integral import cf_distance
from steering_model.verification.combination import Combination
from steering_model.verification.smoothing import blur_cf, blur_width, goal_smoothing, is_integrable

#: A target is missed when its distance is more than this share of the target's own height.
MISSED_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class TargetFit:
    """The law of a @ x_N beside its target."""

    goal: Goal
    #: D = (1 / 2 pi) int |CF - target's CF| dt, which bounds the density gap.
    distance: float
    error: float
    #: The same integral of the target's CF alone: a normal target's peak density.
    height: float
    #: The standard deviation of the Gaussian that blurs both laws first; zero if none does.
    smoothing: float
    mean: float
    std: float
    #: Both densities, at `values`.
    values: Array
    density: Array
    target_density: Array

    @property
    def deviation(self) -> float:
        """The largest gap between the two densities."""
        return float(np.abs(self.density - self.target_density).max())

    @property
    def holds(self) -> bool:
        return self.goal.tolerance is None or self.distance + self.error <= self.goal.tolerance

    @property
    def shown_distance(self) -> str:
        """D in words, with its error where that alone breaks the tolerance."""
        is_doubtful = not self.holds and self.distance <= (self.goal.tolerance or 0.0)
        return f"{self.distance:.4g}" + f" plus an error of up to {self.error:.2g}" * is_doubtful

    @property
    def missed(self) -> bool:
        if self.goal.tolerance is not None:
            return not self.holds
        return self.distance > MISSED_SHARE * self.height


def assess_goal(problem: Problem, noise: Noise, goal: Goal, state: Signal) -> TargetFit:
    reached, wanted = Combination.of_sources(noise, goal.a @ state.response[-1]), Combination.of_law(goal.law)
    smoothing = goal_smoothing(problem, noise, goal)
    if not smoothing and not is_integrable(reached):
        smoothing = blur_width(problem, noise, goal)
    mean, target_mean = float(goal.a @ state.mean[-1]), float(goal.law.mean[0])
    distance, error, height = cf_distance(reached, wanted, mean - target_mean, smoothing)
    (x, density), (target_x, target_density) = _density(reached, smoothing), _density(wanted, smoothing)
    values = np.union1d(mean + x, target_mean + target_x)
    return TargetFit(
        goal,
        distance,
        error,
        height,
        smoothing,
        mean,
        reached.std,
        values,
        np.interp(values, mean + x, density, left=0, right=0),
        np.interp(values, target_mean + target_x, target_density, left=0, right=0),
    )


def _density(law: Combination, smoothing: float) -> tuple[Array, Array]:
    """The density on an even grid, by an FFT of the CF."""
    width = math.hypot(law.std, smoothing)
    half_range = min(law.reach(1e-7), 60 * width) + 6 * smoothing
    step, count = math.pi / half_range, 64
    while True:
        t = step * np.arange(count, dtype=float)
        cf = law.cf(t) * blur_cf(smoothing, t)
        left = max(np.abs(cf[count // 2 :]).max(), law.envelope(t[-1]) * float(blur_cf(smoothing, t[-1])))
        if left < 1e-7 or count >= 1 << 15 or 2 * t[-1] > law.bandwidth:
            break
        count *= 2
    size = max(4 * count, 8192)
    density = np.fft.fftshift(np.fft.irfft(cf.conj(), size)) * size / (2 * half_range)
    return np.linspace(-half_range, half_range, size, endpoint=False), np.maximum(density, 0)
