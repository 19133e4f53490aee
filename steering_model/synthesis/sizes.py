"""The problem's own sizes. Scaling by them makes the model the same in any units."""

import math

import numpy as np

from steering_model.base.arrays import Array
from steering_model.formulation.plan import Units
from steering_model.formulation.structure import Probe
from steering_model.loop.responses import KINDS, Kind, Responses, Signal
from steering_model.problem import Problem
from steering_model.synthesis.regulator import Regulator


class Sizes:
    """A mean's unit is the change that a fair share of the objective buys. A spread's is what it is now."""

    def __init__(self, problem: Problem, regulator: Regulator, design: Responses, penalties: float) -> None:
        self._regulator, self._design = regulator, design
        cost = design.cost(problem)
        # The cost that no controller avoids says little about what is at stake.
        objective = max(cost - regulator.base.cost(problem), 0) + 0.05 * (cost + penalties) or 1.0
        calm = Responses(*(Signal(design[kind].mean, 0 * design[kind].response) for kind in KINDS))
        self._move = math.sqrt(objective / problem.horizon)
        self._noise_share = math.sqrt(np.clip((cost - calm.cost(problem)) / objective, 1e-8, 1))
        tables = {kind: self._along(kind, np.eye(design[kind].mean.shape[1])) for kind in KINDS}
        self.units = Units(
            {kind: table[0] for kind, table in tables.items()},
            {kind: table[1] for kind, table in tables.items()},
            objective,
        )

    def of(self, probe: Probe) -> tuple[float, float]:
        """The units of a probe's mean and of its spread."""
        mean, spread = self._along(probe.kind, probe.a[None])
        return float(mean[probe.step, 0]), float(spread[probe.step, 0])

    def _along(self, kind: Kind, directions: Array) -> tuple[Array, Array]:
        reach = self._move * np.linalg.norm(directions @ self._regulator.levers[kind], axis=2)
        spread = np.linalg.norm(directions @ self._design[kind].response, axis=2)
        # A spread that is zero now may not stay so. Later states are no guide: they may grow without bound.
        usual = np.maximum.accumulate(spread) if kind == "state" else spread.max(axis=0)
        spread = np.maximum(np.maximum(spread, 0.3 * usual), 0.01 * self._noise_share * reach)
        mean = np.maximum(reach, spread)
        fallback = np.abs(self._design[kind].mean @ directions.T) + mean.max(axis=0)
        fallback = np.where(fallback > 0, fallback, 1.0)
        return np.where(mean > 0, mean, fallback), np.where(spread > 0, spread, fallback)
