"""The exact closed loop of a controller and a plant."""

import numpy as np

from steering_model.controller import Controller
from steering_model.loop.noise import Noise
from steering_model.loop.responses import Responses
from steering_model.loop.stepping import Feedback, step_through
from steering_model.problem import Problem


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
