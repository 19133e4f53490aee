"""A seeded Monte Carlo run of the closed loop, step by step, in bounded memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from steering_model.base.arrays import Array, Mask
from steering_model.controller import Controller
from steering_model.laws import Law
from steering_model.loop.responses import Responses, state_weights
from steering_model.problem import Problem, Rows
from steering_model.verification.risk import crossing_bounds

DEFAULT_SAMPLES = 10_000
_KEPT_PATHS = 400
_NUMBERS_PER_BATCH = 1 << 20


@dataclass(frozen=True)
class Frequency:
    """How many of the runs crossed at least one wall."""

    count: int
    runs: int

    @property
    def rate(self) -> float:
        return self.count / self.runs

    def interval(self, doubt: float = 0.05) -> tuple[float, float]:
        """The Clopper-Pearson interval, at confidence 1 - doubt."""
        hits, misses = self.count, self.runs - self.count
        low = special.betaincinv(hits, misses + 1, doubt / 2) if hits else 0.0
        high = special.betaincinv(hits + 1, misses, 1 - doubt / 2) if misses else 1.0
        return float(low), float(high)

    def refutes(self, budget: float) -> bool:
        """Whether chance alone could hardly give so many crossings within this budget."""
        return self.interval(doubt=1e-8)[0] > budget


@dataclass(frozen=True, eq=False)
class Simulation:
    samples: int
    seed: int
    cost: float
    #: A 95% interval.
    cost_interval: tuple[float, float]
    state_violation: Frequency
    input_violation: Frequency
    #: The first few hundred runs, as (run, step, state) and (run, step, input).
    states: Array
    inputs: Array


def simulate(
    problem: Problem, controller: Controller, responses: Responses, samples: int, seed: int
) -> Simulation:
    rng = np.random.default_rng(seed)
    state_bounds = crossing_bounds(problem.state_rows, responses.state)
    input_bounds = crossing_bounds(problem.input_rows, responses.input)
    batch = max(_NUMBERS_PER_BATCH // ((problem.horizon + 1) * (problem.n + problem.m)), _KEPT_PATHS)
    # Sums are taken about the exact cost, which keeps the digits of a small variance.
    expected, gap_sum, gap_squares = responses.cost(problem), 0.0, 0.0
    state_count = input_count = 0
    for first in range(0, samples, batch):
        states, inputs = _run(problem, controller, rng, min(batch, samples - first))
        if first == 0:
            kept = [paths[..., :_KEPT_PATHS].transpose(2, 0, 1).copy() for paths in (states, inputs)]
        errors = states - problem.reference[..., None]
        tracking = np.einsum("kir,kir->r", errors, state_weights(problem) @ errors)
        gaps = tracking + np.einsum("kir,kir->r", inputs, problem.R @ inputs) - expected
        gap_sum, gap_squares = gap_sum + gaps.sum(), gap_squares + gaps @ gaps
        state_count += int(_crossed(problem.state_rows, state_bounds, states).sum())
        input_count += int(_crossed(problem.input_rows, input_bounds, inputs).sum())
    cost = float(expected + gap_sum / samples)
    variance = max(gap_squares - gap_sum**2 / samples, 0) / max(samples - 1, 1)
    margin = 1.96 * math.sqrt(variance / samples)
    violations = Frequency(state_count, samples), Frequency(input_count, samples)
    return Simulation(samples, seed, cost, (cost - margin, cost + margin), *violations, kept[0], kept[1])


def _run(
    problem: Problem, controller: Controller, rng: np.random.Generator, runs: int
) -> tuple[Array, Array]:
    def draw(laws: Sequence[Law]) -> Array:
        return np.vstack([law.sample(rng, runs).T for law in laws])

    n, m = problem.n, problem.m
    states, inputs = np.empty((problem.horizon + 1, n, runs)), np.empty((problem.horizon, m, runs))
    states[0] = draw(problem.initial)
    for k in range(problem.horizon):
        now = slice(k * m, (k + 1) * m)
        history = states[: k + 1].reshape(-1, runs)
        inputs[k] = controller.L[now, : (k + 1) * n] @ history + controller.g[now, None]
        disturbance = problem.D[k] @ draw(problem.disturbance[k])
        states[k + 1] = problem.A[k] @ states[k] + problem.B[k] @ inputs[k] + disturbance
    return states, inputs


def _crossed(rows: Rows, bounds: Array, paths: Array) -> Mask:
    crossed = np.zeros(paths.shape[2], bool)
    for a, bound, step in zip(rows.a, bounds, rows.steps, strict=True):
        crossed |= ~(a @ paths[step] <= bound)
    return crossed
