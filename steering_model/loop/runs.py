"""Runs of the loop on noise that is drawn from the laws themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steering_model.base.arrays import Array, Mask
from steering_model.controller import Controller
from steering_model.laws import Law
from steering_model.loop.stepping import Feedback, step_through
from steering_model.problem import Problem

# Numbers in a batch of runs: few enough for the cache, unless that leaves so few runs that calls cost most.
_USUAL_NUMBERS, _MOST_NUMBERS, _ENOUGH_RUNS = 1 << 20, 1 << 23, 2000


@dataclass(frozen=True, eq=False)
class Draws:
    """x_0 and what is added to each later state, and the sensors' errors, as (step, entry, run)."""

    pushes: Array
    errors: Array | None

    def only(self, runs: Mask) -> "Draws":
        errors = None if self.errors is None else self.errors.compress(runs, axis=2)
        return Draws(self.pushes.compress(runs, axis=2), errors)


def batch_size(problem: Problem) -> int:
    """How many runs to hold in memory at once."""
    numbers = (problem.horizon + 1) * (problem.n + problem.m)
    return max(_USUAL_NUMBERS // numbers, min(_ENOUGH_RUNS, _MOST_NUMBERS // numbers), 100)


def draw(problem: Problem, rng: np.random.Generator, runs: int, sensor_stds: Array | None = None) -> Draws:
    """`sensor_stds` are those of further normal noise on the sensors."""

    def sample(laws: Sequence[Law]) -> Array:
        return np.concatenate([law.sample(rng, runs).T for law in laws])

    pushes = np.empty((problem.horizon + 1, problem.n, runs))
    pushes[0] = sample(problem.initial)
    for k, laws in enumerate(problem.disturbance):
        np.add(np.dot(problem.D[k], sample(laws)), problem.offset[k, :, None], out=pushes[k + 1])
    if sensor_stds is None and not any(problem.sensor_noise):
        return Draws(pushes, None)
    errors = np.zeros((problem.horizon, problem.q, runs))
    for k, laws in enumerate(problem.sensor_noise):
        errors[k] = sample(laws) if laws else 0
    if sensor_stds is not None:
        errors += sensor_stds[:, None] * rng.standard_normal(errors.shape)
    return Draws(pushes, errors)


def run_loop(problem: Problem, controller: Controller | Feedback, draws: Draws) -> Array:
    """The signals of each run, as (step, signal, run)."""
    feedback = controller if isinstance(controller, Feedback) else Feedback.of(controller)
    steps, n, runs = draws.pushes.shape
    signals = np.zeros((steps, n + 2 * problem.m, runs))
    signals[:, :n] = draws.pushes
    step_through(problem, feedback, signals, draws.errors, runs, [runs] * steps)
    return signals
