"""The blur that keeps a CF distance finite where a density has a jump or a law has atoms."""

import numpy as np

from steering_model.base.arrays import Array
from steering_model.laws import Samples
from steering_model.loop.noise import Noise
from steering_model.problem import Goal, Problem
from steering_model.verification.combination import Combination

#: The blur, as a share of the target's standard deviation.
DEFAULT_SHARE = 0.1


def blur_cf(smoothing: float, t: Array | float) -> Array:
    return np.exp(-0.5 * np.square(smoothing * t))


def is_integrable(law: Combination) -> bool:
    """Whether the integral of |CF| is finite. The margin leaves out powers too close to 1 to sum."""
    return law.decay > 1.05


def blur_width(problem: Problem, noise: Noise, goal: Goal) -> float:
    """The standard deviation of the Gaussian that blurs both laws, when they need it."""
    std = goal.law.spread(np.ones(1))
    if std and isinstance(goal.law, Samples):
        # Silverman's bandwidth: finer detail in a sample is chance.
        return std * max(DEFAULT_SHARE, 1.06 * len(goal.law.values) ** -0.2)
    uncontrolled = float(np.linalg.norm(_influence(problem, noise, goal)[0]))
    return DEFAULT_SHARE * (std or uncontrolled or abs(float(goal.law.mean[0])) or 1.0)


def goal_smoothing(problem: Problem, noise: Noise, goal: Goal) -> float:
    """The blur that the problem itself calls for: zero where the distance can be finite without one."""
    uncontrolled, can_respond = _influence(problem, noise, goal)
    reached = Combination.of_sources(noise, np.where(can_respond, 1.0, uncontrolled))
    if any(term.law.is_fitted and not term.law.decay for term in reached.terms):
        # Feedback may cancel the smooth sources and lay bare the samples, which no stand-in shows.
        reached = Combination.of_sources(noise, np.where(can_respond, 0.0, uncontrolled))
    if is_integrable(reached) and is_integrable(Combination.of_law(goal.law)):
        return 0.0
    return blur_width(problem, noise, goal)


def _influence(problem: Problem, noise: Noise, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
    """The goal's response to each source without feedback, and whether feedback can change it."""
    uncontrolled, can_respond = np.zeros(noise.count), np.zeros(noise.count, bool)
    weight, is_steerable = goal.a, False
    for k in range(problem.horizon, -1, -1):
        uncontrolled[noise.arriving[k]] = weight @ noise.gains[k]
        can_respond[noise.arriving[k]] = is_steerable & noise.gains[k].any(axis=0)
        if k:
            is_steerable |= problem.policy == "feedback" and bool(np.any(weight @ problem.B[k - 1]))
            weight = weight @ problem.A[k - 1]
    return uncontrolled, can_respond
