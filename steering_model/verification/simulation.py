"""A seeded Monte Carlo run of the closed loop, step by step, in bounded memory."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from steering_model.base.arrays import Array, IndexArray
from steering_model.controller import Controller
from steering_model.loop.noise import Noise
from steering_model.loop.responses import Responses, path_costs
from steering_model.loop.runs import batch_size, draw, run_loop
from steering_model.loop.stepping import Feedback
from steering_model.problem import Group, Problem
from steering_model.verification.events import is_broken
from steering_model.verification.row_risk import crossing_bounds

DEFAULT_SAMPLES = 10_000
_KEPT_PATHS, _KEPT_CASE_PATHS = 400, 100
_NUMBERS_AT_ONCE = 1 << 17


@dataclass(frozen=True)
class Frequency:
    """In how many of the runs at least one event of a pool happened."""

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
    #: For each group, its worst pool.
    violations: tuple[Frequency, ...]
    #: The first few hundred runs, as (run, step, state) and (run, step, input).
    states: Array
    inputs: Array
    #: `violations` on the same draws with the inputs clipped at their bounds, if that was asked for.
    saturated: tuple[Frequency, ...] | None = None


class Watch:
    """Finds the runs that break each pool of a group."""

    def __init__(self, group: Group, responses: Responses, noise: Noise) -> None:
        self._group, rows, size = group, group.rows, responses.mean.shape[1]
        self._bounds = crossing_bounds(rows, responses, noise)[:, None]
        index, signal = np.nonzero(rows.a)
        entries = rows.a[index, signal], (index, rows.steps[index] * size + signal)
        self._walls = sparse.csr_array(entries, shape=(len(rows), responses.mean.size))
        self._order = np.argsort(group.pools, kind="stable")
        self._ends = np.cumsum(np.bincount(group.pools))

    def counts(self, signals: Array) -> IndexArray:
        """For each pool. A run that has overflowed counts as broken."""
        group, runs = self._group, signals.shape[2]
        broken, flat = np.empty((len(group), runs), bool), signals.reshape(-1, runs)
        at_once = max(_NUMBERS_AT_ONCE // runs, 32)
        for first in range(0, len(group.rows), at_once):
            rows = slice(first, min(first + at_once, len(group.rows)))
            walls = self._walls if len(group.rows) <= at_once else self._walls[rows]
            broken[rows] = ~(walls @ flat <= self._bounds[rows])
        for index, event in enumerate((*group.norms, *group.obstacles), len(group.rows)):
            broken[index] = is_broken(event, signals[event.step])
        if len(self._ends) == len(group):
            return np.count_nonzero(broken, axis=1)[self._order]
        pools = np.split(self._order, self._ends[:-1])
        return np.array([np.count_nonzero(broken[pool].any(axis=0)) for pool in pools])


def input_limits(problem: Problem) -> Array | None:
    """The least and the greatest input at each step, from the rows that bound one input alone."""
    n, m = problem.n, problem.m
    limits = np.full((2, problem.horizon, m), np.inf)
    for rows in (group.rows for group in problem.groups):
        is_bound = (np.count_nonzero(rows.a, axis=1) == 1) & (rows.steps < problem.horizon)
        index, inputs = np.nonzero(rows.a[:, n : n + m] * is_bound[:, None])
        slopes = rows.a[index, n + inputs]
        with np.errstate(over="ignore"):
            np.minimum.at(
                limits, ((slopes > 0) * 1, rows.steps[index], inputs), rows.b[index] / np.abs(slopes)
            )
    limits[0] *= -1
    return limits if np.isfinite(limits).any() else None


@np.errstate(over="ignore", invalid="ignore")
def simulate(
    problem: Problem,
    noise: Noise,
    controller: Controller,
    responses: Responses,
    samples: int,
    seed: int,
    *,
    is_case: bool = False,
) -> Simulation:
    rng, batch, n, m = np.random.default_rng(seed), batch_size(problem), problem.n, problem.m
    watches = [Watch(group, responses, noise) for group in problem.groups]
    limits = None if is_case else input_limits(problem)
    counts = [np.zeros((2, group.pools.max() + 1), int) for group in problem.groups]
    # Sums are taken about the exact cost, which keeps the digits of a small variance.
    expected, gap_sum, gap_squares = responses.cost(problem), 0.0, 0.0
    for first in range(0, samples, batch):
        draws = draw(problem, rng, min(batch, samples - first))
        signals = run_loop(problem, controller, draws)
        if first == 0:
            kept = signals[..., : _KEPT_CASE_PATHS if is_case else _KEPT_PATHS].transpose(2, 0, 1).copy()
        gaps = path_costs(problem, signals) - expected
        gap_sum, gap_squares = gap_sum + gaps.sum(), gap_squares + float(gaps @ gaps)
        for count, watch in zip(counts, watches, strict=True):
            count += watch.counts(signals)
        if limits is not None:
            # Clipping changes only the runs in which an input passes a bound.
            inputs = signals[:-1, n : n + m]
            is_outside = (inputs < limits[0, ..., None]) | (inputs > limits[1, ..., None])
            clips = np.asarray(is_outside.any(axis=(0, 1)))
            if clips.any():
                free = signals.compress(clips, axis=2)
                clipped = run_loop(problem, Feedback.of(controller, limits=limits), draws.only(clips))
                for count, watch in zip(counts, watches, strict=True):
                    count[1] += watch.counts(clipped) - watch.counts(free)
    cost = float(expected + gap_sum / samples)
    margin = 1.96 * math.sqrt(max(gap_squares - gap_sum**2 / samples, 0) / max(samples - 1, 1) / samples)
    violations, saturated = (tuple(Frequency(int(each[i].max()), samples) for each in counts) for i in (0, 1))
    return Simulation(
        samples,
        seed,
        cost,
        (cost - margin, cost + margin),
        violations,
        kept[..., :n],
        kept[:, :-1, n : n + m],
        None if limits is None else saturated,
    )
