"""The exact closed loop of a controller and a plant."""

import numpy as np

from steering_model.base.arrays import Array
from steering_model.controller import Controller
from steering_model.loop.noise import Noise
from steering_model.loop.responses import Responses
from steering_model.loop.stepping import Feedback, step_through
from steering_model.problem import Problem

_NUMBERS_AT_ONCE = 1 << 22


def close_loop(problem: Problem, noise: Noise, controller: Controller | Feedback) -> Responses:
    """Run U = L Y + g through the plant. Column 0 carries the mean, and each other column one source."""
    feedback = controller if isinstance(controller, Feedback) else Feedback.of(controller)
    horizon, n, m = problem.horizon, problem.n, problem.m
    signals = np.zeros((horizon + 1, n + 2 * m, 1 + noise.count))
    signals[:, :n, 0] = noise.offsets
    sources = np.arange(noise.count)
    signals[noise.arrival, :n, 1 + sources] = np.hstack(noise.gains).T
    errors, sensor_gains = None, np.hstack(noise.sensor_gains)
    if sensor_gains.any() or noise.sensor_offsets.any():
        errors = np.zeros((horizon + 1, problem.q, 1 + noise.count))
        errors[:-1, :, 0] = noise.sensor_offsets
        errors[noise.arrival, :, 1 + sources] = sensor_gains.T
    step_through(problem, feedback, signals, errors, 1, [1 + arrived.stop for arrived in noise.arriving])
    return Responses(signals[..., 0].copy(), signals[..., 1:], n, m)


@np.errstate(over="ignore", invalid="ignore")
def sensor_noise_roots(problem: Problem, feedback: Feedback, stds: Array) -> Array:
    """For each step, a square root of the covariance that white noise on the sensors adds to its signals.

    That noise can have far more sources than the problem itself, so they are taken a few steps at a time.
    """
    horizon, q, size = problem.horizon, problem.q, problem.n + 2 * problem.m
    covariances = np.zeros((horizon + 1, size, size))
    at_once = max(_NUMBERS_AT_ONCE // (horizon * max(size, q)), 1)
    for first in range(0, horizon * q, at_once):
        steps, sensors = np.divmod(np.arange(first, min(first + at_once, horizon * q)), q)
        signals, errors = np.zeros((horizon + 1, size, len(steps))), np.zeros((horizon, q, len(steps)))
        errors[steps, sensors, np.arange(len(steps))] = stds[sensors]
        live = np.maximum(np.searchsorted(steps, np.arange(horizon), side="right"), 1)
        step_through(problem, feedback, signals, errors, 0, live.tolist())
        covariances[steps[0] :] += signals[steps[0] :] @ signals[steps[0] :].transpose(0, 2, 1)
    if not np.isfinite(covariances).all():
        return np.full(covariances.shape, np.inf)
    spreads = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))[..., None]
    units = np.where(spreads > 0, spreads, 1.0)
    variances, directions = np.linalg.eigh(covariances / units / units.transpose(0, 2, 1))
    return spreads * directions * np.sqrt(np.maximum(variances, 0))[:, None]
