"""How each target enters a model: its grid, its weight, and its tolerance."""

import math
from dataclasses import replace

import numpy as np

from steering_model.formulation.plan import GoalPlan, read
from steering_model.formulation.quadrature import DistanceRule
from steering_model.formulation.structure import Structure
from steering_model.responses import Responses
from steering_model.synthesis.start import Aim
from steering_model.verification.distance import TargetFit
from steering_model.verification.smoothing import goal_smoothing

_ROUNDING = 1e-3
# Beside a normal target of unit spread, D grows at about this rate with an error in mean or spread.
_SLOPE = 0.35
# Bringing a far target within range earns this share of its whole distance.
_PULL = 0.25
_MOST_REGRIDS = 3


class GoalPlanner:
    def __init__(self, structure: Structure, index: int, weight: float, tolerance: float | None) -> None:
        self._structure, self.index = structure, index
        self._goal, self._probe = structure.problem.goals[index], structure.goals[index]
        self.weight, self.tolerance = weight, tolerance
        self._smoothing = goal_smoothing(structure.problem, structure.noise, self._goal)
        self._mean, self._std = float(self._goal.law.mean[0]), self._goal.law.spread(np.ones(1))
        self._unit = math.hypot(self._std, self._smoothing)
        self._rule: DistanceRule | None = None
        self._fineness, self._regrids = 1.0, 0
        #: The true distance less the model's, at the last solution, and the share of the tolerance held back.
        self._offset: float | None = None
        self.margin = 2e-3

    @property
    def stake(self) -> float:
        """About what it costs to give the target up."""
        return self.weight * 0.5 / self._unit

    def aim(self, keenness: float = 1.0) -> Aim:
        price = keenness * self.weight * _SLOPE / self._unit**2
        return Aim(self.index, self._mean, self._std, price if self.tolerance is None else np.inf)

    def gaussian_penalty(self, design: Responses) -> float:
        """weight * D, if both laws were normal."""
        mean, response = read(self._probe, design)
        spread = max(math.hypot(float(np.linalg.norm(response)), self._smoothing) / self._unit, 1e-6)
        t = np.geomspace(1e-3 / max(spread, 1), 6 / min(spread, 1), 400)
        reached = np.exp(1j * t * (mean - self._mean) / self._unit - 0.5 * (spread * t) ** 2)
        return (
            self.weight * float(np.trapezoid(np.abs(reached - np.exp(-0.5 * t**2)), t)) / (np.pi * self._unit)
        )

    def error(self, design: Responses) -> float:
        """The mean error, in units."""
        return abs(read(self._probe, design)[0] - self._mean) / self._unit

    def _grid(self, design: Responses, fineness: float) -> DistanceRule:
        response = read(self._probe, design)[1]
        return DistanceRule.around(self._probe, response, self._goal.law, self._smoothing, fineness)

    def plan(self, design: Responses, unsteered: Responses) -> GoalPlan:
        rule = self._rule = self._rule or self._grid(design, self._fineness)
        weight, rounding, limit = self.weight / rule.unit, _ROUNDING, None
        if self.tolerance is not None:
            band = float(rule.weights[np.abs(rule.target) > 1e-3].sum())
            limit = self.tolerance * rule.unit * (1 - self.margin)
            rounding = min(_ROUNDING, 0.03 * limit / band)
            limit = max(limit - (rounding * band if self._offset is None else self._offset), 0.1 * limit)
        pull = _PULL * weight * rule.height / max(rule.resolved, self.error(unsteered))
        return GoalPlan(self._probe, self._mean, rule, weight, pull, rounding, limit)

    def learn(self, plan: GoalPlan, design: Responses, fit: TargetFit, objective: float) -> tuple[bool, bool]:
        """Take in a solution. Returns whether the grid changes, and whether the tolerance can be eased."""
        finer = replace(plan, rule=self._grid(design, 2 * self._fineness))
        seen, resolved = (float(each.rule.weights @ np.abs(each.residuals(design))) for each in (plan, finer))
        has_moved = not 0.67 < (finer.rule.spread + 0.01) / (plan.rule.spread + 0.01) < 1.5
        is_wrong = plan.weight * abs(seen - resolved) > (2e-4 if has_moved else 2e-3) * objective
        regrids = is_wrong and self._regrids < _MOST_REGRIDS
        if regrids:
            self._regrids += 1
            self._fineness *= 1 if has_moved else 2
            self._rule = self._grid(design, self._fineness)
        if plan.limit is None or self.tolerance is None:
            return regrids, False
        is_binding = plan.rounded_distance(design) > 0.999 * plan.limit
        if not fit.holds and self._offset is not None:
            self.margin = min(4 * self.margin, 0.3)
        following = replace(plan, rule=self._rule or plan.rule)
        self._offset = (fit.distance + fit.error) * plan.rule.unit - following.rounded_distance(design)
        return regrids, is_binding and fit.distance + fit.error < (1 - 0.01 - self.margin) * self.tolerance
