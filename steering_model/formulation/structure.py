"""What the states reveal and what the inputs can change. It follows from the plant alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steering_model.base.arrays import Array, IndexArray, Mask
from steering_model.laws.shape import Shape
from steering_model.loop.noise import Noise
from steering_model.loop.responses import KINDS, Kind, rows_of
from steering_model.problem import Problem

# Telling apart sources that differ by less than this would take gains that amplify rounding.
_DISTINCT = 1e-6
_CANCELLED = 1e-12


@dataclass(frozen=True, eq=False)
class Probe:
    """The scalar a @ x_k or a @ u_k, on which a wall or a target acts."""

    kind: Kind
    step: int
    a: Array
    #: Whether any input changes it.
    is_movable: bool
    #: Whether feedback changes its response to some source.
    is_shapeable: bool
    #: The Gaussian sources that it can depend on.
    gaussian: IndexArray
    #: The other blocks that it can depend on: each shape, with one row of sources for each block.
    blocks: tuple[tuple[Shape, IndexArray], ...]

    @cached_property
    def others(self) -> IndexArray:
        """The sources of `blocks`, in order."""
        return np.concatenate([np.zeros(0, np.intp), *(sources.ravel() for _, sources in self.blocks)])


class Structure:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.noise = problem, Noise(problem)
        noise = self.noise
        #: The step at which each source first shows in the state.
        self.arrival = np.repeat(np.arange(problem.horizon + 1), [gain.shape[1] for gain in noise.gains])
        #: For each step, orthonormal rows: the combinations of its new sources that x_k reveals.
        self.revealed = [_revealed(gain) for gain in noise.gains]
        #: All those rows over all sources. Inputs respond to these innovations, and to nothing else.
        self.innovations, self.innovation_step = self._innovations()
        #: The value of each input whose limits leave it no choice, as [k, j]; NaN for the others.
        self.pinned = _pinned_inputs(problem)
        self.is_free = np.isnan(self.pinned)
        self._free_B = problem.B * self.is_free[:, None]
        self._shapes = self._blocks_by_shape()
        self.rows = {kind: self._row_probes(kind) for kind in KINDS}
        self.goals = [self._state_probe(problem.horizon, goal.a) for goal in problem.goals]

    def _innovations(self) -> tuple[Array, IndexArray]:
        usable = self.revealed[:-1] if self.problem.policy == "feedback" else []
        steps = np.repeat(np.arange(len(usable)), [len(basis) for basis in usable]).astype(np.intp)
        innovations = np.zeros((len(steps), self.noise.count))
        for step, basis in enumerate(usable):
            innovations[steps == step, self.noise.arriving[step]] = basis
        return innovations, steps

    @cached_property
    def is_observed(self) -> Mask:
        """Whether an input can respond to each source."""
        return np.count_nonzero(self.innovations, axis=0) > 0

    def _blocks_by_shape(self) -> list[tuple[Shape, IndexArray]]:
        groups: dict[object, tuple[Shape, list[IndexArray]]] = {}
        for family in self.noise.families:
            groups.setdefault(family.law.shape.key, (family.law.shape, []))[1].append(family.sources)
        return [(shape, np.vstack(sources)) for shape, sources in groups.values()]

    def _row_probes(self, kind: Kind) -> list[Probe]:
        rows = rows_of(self.problem, kind)
        probe = self._state_probe if kind == "state" else self._input_probe
        return [probe(int(step), a) for step, a in zip(rows.steps, rows.a, strict=True)]

    def _input_probe(self, step: int, a: Array) -> Probe:
        return self._probe(
            "input", step, a, step if a[self.is_free[step]].any() else -1, np.zeros(self.noise.count, bool)
        )

    def _state_probe(self, step: int, a: Array) -> Probe:
        """Walk back from the step to the last input that has any effect, noting the sources passed."""
        felt, weight = np.zeros(self.noise.count, bool), a
        for k in range(step, 0, -1):
            felt[self.noise.arriving[k]] = _has_effect(weight, self.noise.gains[k])
            if _has_effect(weight, self._free_B[k - 1]).any():
                return self._probe("state", step, a, k - 1, felt | self._felt_before(weight, k))
            weight = weight @ self.problem.A[k - 1] * _has_effect(weight, self.problem.A[k - 1])
        felt[self.noise.arriving[0]] = _has_effect(weight, self.noise.gains[0])
        return self._probe("state", step, a, -1, felt)

    def _felt_before(self, weight: Array, step: int) -> Mask:
        """The earlier sources that reach weight @ x_step without feedback."""
        felt = np.zeros(self.noise.count, bool)
        if self.problem.policy == "open_loop":
            for k in range(step - 1, -1, -1):
                weight = weight @ self.problem.A[k]
                felt[self.noise.arriving[k]] = _has_effect(weight, self.noise.gains[k])
        return felt

    def _probe(self, kind: Kind, step: int, a: Array, last_lever: int, felt: Mask) -> Probe:
        steerable = self.is_observed & (self.arrival <= last_lever)
        felt = felt | steerable
        blocks = [(shape, sources[felt[sources].any(axis=1)]) for shape, sources in self._shapes]
        return Probe(
            kind,
            step,
            a,
            is_movable=last_lever >= 0,
            is_shapeable=bool(steerable.any()),
            gaussian=np.flatnonzero(felt & self.noise.is_gaussian),
            blocks=tuple((shape, sources) for shape, sources in blocks if len(sources)),
        )

    def steerable_entries(self) -> Mask:
        """Whether feedback can change the response of state i at step k to source s, as [k, i, s]."""
        problem = self.problem
        steerable = np.zeros((problem.horizon + 1, problem.n, self.noise.count), bool)
        for k in range(problem.horizon):
            fed_back = np.outer(self._free_B[k].any(axis=1), self.is_observed & (self.arrival <= k))
            steerable[k + 1] = fed_back | ((problem.A[k] != 0) @ steerable[k])
        return steerable


def _pinned_inputs(problem: Problem) -> Array:
    """No spread and no clearance fit between equal limits, so such an input is set instead of solved for."""
    lower, upper = (np.full((problem.horizon, problem.m), bound) for bound in (-np.inf, np.inf))
    rows = problem.input_rows
    for a, b, k in zip(rows.a, rows.b, rows.steps, strict=True):
        if np.count_nonzero(a) == 1:
            (j,) = np.flatnonzero(a)
            if a[j] > 0:
                upper[k, j] = min(upper[k, j], b / a[j])
            else:
                lower[k, j] = max(lower[k, j], b / a[j])
    return np.where(lower == upper, upper, np.nan)


def _has_effect(weight: Array, matrix: Array) -> Mask:
    return np.abs(weight @ matrix) > _CANCELLED * (np.abs(weight) @ np.abs(matrix))


def _revealed(gain: Array) -> Array:
    present = gain.any(axis=0)
    if not present.any():
        return np.zeros((0, gain.shape[1]))
    sizes = np.linalg.norm(gain, axis=1, keepdims=True)
    _, strengths, directions = np.linalg.svd(gain / np.where(sizes > 0, sizes, 1))
    rank = np.count_nonzero(strengths > _DISTINCT)
    return np.eye(gain.shape[1])[present] if rank == present.sum() else directions[:rank] * present
