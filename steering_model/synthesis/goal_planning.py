"""How each target enters the start and the models: its grid, its weight, and its tolerance."""

import math
from dataclasses import replace

import numpy as np

from steering_model.base.arrays import Array
from steering_model.formulation.plan import FLOOR, GoalPlan, read
from steering_model.formulation.product import Derivatives
from steering_model.formulation.quadrature import DistanceRule, coefficients
from steering_model.formulation.structure import Structure
from steering_model.loop.responses import Responses
from steering_model.synthesis.splitting import Aim
from steering_model.verification.combination import Combination
from steering_model.verification.distance import TargetFit
from steering_model.verification.smoothing import goal_smoothing

_ROUNDING, _ROUNDING_IN_THE_START = 1e-3, 1e-2
# Beside a normal target of unit spread, D grows at about this rate with an error in mean or spread.
_SLOPE = 0.35
# Bringing a far target within range earns this share of its whole distance.
_PULL = 0.25
_MOST_REGRIDS = 3
_SKEWED = 0.02


class GoalPlanner:
    def __init__(self, structure: Structure, index: int, weight: float, tolerance: float | None) -> None:
        self._noise, self.index = structure.noise, index
        self._goal, self._probe = structure.problem.goals[index], structure.goals[index]
        self._weight, self.tolerance = weight, tolerance
        self._smoothing = goal_smoothing(structure.problem, structure.noise, self._goal)
        self._mean, self._std = float(self._goal.law.mean[0]), self._goal.law.spread(np.ones(1))
        self._unit = math.hypot(self._std, self._smoothing)
        self._is_fitted = any(family.law.is_fitted for family in structure.noise.families)
        self._rule: DistanceRule | None = None
        self._fineness, self._regrids = 1.0, 0
        #: The true distance less the model's, at the last solution.
        self._offset: float | None = None
        #: The share of the tolerance that is held back.
        self._margin = 2e-3

    @property
    def stake(self) -> float:
        """About what it costs to give the target up."""
        return self._weight * 0.4 / self._unit

    def aim(self) -> Aim:
        price = self._weight * _SLOPE / self._unit**2 if self.tolerance is None else np.inf
        aim = Aim(self.index, self._mean, self._std, price, price)
        if not (self._probe.blocks and self._probe.is_shapeable and self._std):
            return aim
        even = np.zeros(self._noise.count)
        even[self._probe.others] = self._std / math.sqrt(len(self._probe.others))
        rule = self._grid(even, fineness=0.5)
        return replace(aim, shape_gradient=lambda response: self._shape_gradient(rule, response))

    def release(self, unsteered: Responses) -> Aim:
        """Let the mean go. A narrow law is still far from any target, so the spread is held up."""
        price = self._weight * _SLOPE / self._unit**2
        pull = price * _PULL / self._range(unsteered, 5.0)
        return Aim(self.index, self._mean, self._std, pull, price / 2, may_be_wider=True)

    def _range(self, design: Responses, least: float) -> float:
        return max(abs(read(self._probe, design)[0] - self._mean) / self._unit, least)

    def _shape_gradient(self, rule: DistanceRule, response: Array) -> Array:
        direction = coefficients(self._probe, response, FLOOR * self._unit) / self._unit
        gaps = rule.residuals(0.0, direction)
        weights = rule.weights * gaps.conj() / np.hypot(np.abs(gaps), _ROUNDING_IN_THE_START)
        slopes = Derivatives(rule.product, np.append(0.0, direction)[None]).jacobian(weights[None, None])[
            0, 0
        ]
        gradient = np.zeros(len(response))
        gradient[self._probe.others] = slopes[2:]
        gradient[self._probe.gaussian] = (
            slopes[1] * response[self._probe.gaussian] / (direction[0] * self._unit)
        )
        return self._weight * gradient / self._unit**2

    def _distance(self, design: Responses) -> float:
        """D, as a model would see it."""
        rule = self._grid(read(self._probe, design)[1], fineness=1.0)
        return (
            GoalPlan(self._probe, self._mean, rule, 0.0, 0.0, 0.0, None).rounded_distance(design) / self._unit
        )

    def penalty(self, design: Responses) -> float:
        return self._weight * self._distance(design)

    def excess(self, design: Responses) -> float:
        """By what share the distance is over its tolerance."""
        return 0.0 if self.tolerance is None else max(self._distance(design) / self.tolerance - 1, 0)

    def may_prefer_mirror(self, design: Responses) -> bool:
        """Whether the target is far off, and it and some source are skewed, so that signs matter."""
        t = np.array([0.5, 1.0, 2.0])
        cfs = [shape.values(np.outer(t, np.ones(shape.width))) for shape, _ in self._probe.blocks]
        has_skew = any(np.abs(cf.imag).max() > _SKEWED for cf in cfs)
        wants_skew = np.abs(self._goal.law.cf(np.ones(1) / self._unit, t).imag).max() > _SKEWED
        if not (self._probe.is_shapeable and has_skew and wants_skew):
            return False
        return self._distance(design) * self._unit > _SKEWED

    def _grid(self, response: Array, fineness: float) -> DistanceRule:
        return DistanceRule.around(self._probe, response, self._goal.law, self._smoothing, fineness)

    def _calibrated(self, plan: GoalPlan, rule: DistanceRule, design: Responses) -> GoalPlan:
        """Move the target by the stand-ins' error, so that the gaps are the true ones at this design."""
        plan = replace(plan, rule=rule)
        if not self._is_fitted:
            return plan
        t, (error, direction) = rule.product.phases, plan.arguments(design)
        fitted = rule.product.values(np.append(error, direction)[None])[0]
        true = Combination.of_sources(self._noise, read(self._probe, design)[1]).cf(t / self._unit)
        return replace(plan, rule=replace(rule, target=rule.target + fitted - true * np.exp(1j * error * t)))

    def plan(self, design: Responses, unsteered: Responses) -> GoalPlan:
        rule = self._rule = self._rule or self._grid(read(self._probe, design)[1], self._fineness)
        weight, rounding, limit = self._weight / self._unit, _ROUNDING, None
        if self.tolerance is not None:
            band = float(rule.weights[np.abs(rule.target) > 1e-3].sum())
            limit = self.tolerance * self._unit * (1 - self._margin)
            rounding = min(_ROUNDING, 0.03 * limit / band)
            limit = max(limit - (rounding * band if self._offset is None else self._offset), 0.1 * limit)
        pull = _PULL * weight * rule.height / self._range(unsteered, rule.resolved)
        return self._calibrated(
            GoalPlan(self._probe, self._mean, rule, weight, pull, rounding, limit), rule, design
        )

    def learn(self, plan: GoalPlan, design: Responses, fit: TargetFit, objective: float) -> tuple[bool, bool]:
        """Take in a solution. Returns whether another round could gain, and whether it keeps the grid."""
        response, rule = read(self._probe, design)[1], self._rule or plan.rule
        finer = self._calibrated(plan, self._grid(response, 2 * self._fineness), design)
        following = self._calibrated(plan, rule, design)
        seen, on_grid, resolved = (
            replace(each, rounding=0.0).rounded_distance(design) for each in (plan, following, finer)
        )
        has_moved = not 0.67 < (finer.rule.spread + 0.01) / (rule.spread + 0.01) < 1.5
        is_coarse = plan.weight * abs(on_grid - resolved) > (2e-4 if has_moved else 2e-3) * objective
        regrids = is_coarse and self._regrids < _MOST_REGRIDS
        if regrids:
            self._regrids += 1
            self._fineness *= 1 if has_moved else 2
            self._rule = self._grid(response, self._fineness)
            following = self._calibrated(plan, self._rule, design)
        can_gain = regrids or plan.weight * abs(seen - on_grid) > 2e-3 * objective
        if plan.limit is not None and self.tolerance is not None:
            if not fit.holds and self._offset is not None:
                self._margin = min(4 * self._margin, 0.3)
            self._offset = (fit.distance + fit.error) * self._unit - following.rounded_distance(design)
            is_binding = plan.rounded_distance(design) > 0.999 * plan.limit
            can_gain |= is_binding and fit.distance + fit.error < (0.99 - self._margin) * self.tolerance
        return can_gain, not regrids
