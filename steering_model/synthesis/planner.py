"""Turns a design, and what the certificate says of it, into the plan of the next model."""

from dataclasses import dataclass, replace

import numpy as np

from steering_model.formulation.plan import Plan, RowKey, RowPlan
from steering_model.formulation.structure import Structure
from steering_model.loop.responses import KINDS, Kind, rows_of
from steering_model.synthesis.goal_planning import GoalPlanner
from steering_model.synthesis.regulator import Regulator
from steering_model.synthesis.row_planning import Care, RowPlanner, modelled_risks
from steering_model.synthesis.sizes import Sizes
from steering_model.synthesis.start import Start
from steering_model.verification.certificate import Assessment
from steering_model.verification.risk import RowRisks, assess_rows
from steering_model.verification.verdict import Minimize

# Risks below this are past the accuracy of the certificate's sums.
_NEGLIGIBLE_RISK = 1e-7
# Another round needs this share of a budget to be unused, and that to be worth this share of the objective.
_UNUSED, _SMALL_SAVING = 0.005, 5e-4


@dataclass(frozen=True)
class Task:
    """What one search optimises: for each goal, a weight and a tolerance."""

    minimize: Minimize
    weights: tuple[float, ...]
    tolerances: tuple[float | None, ...]
    #: Where risk is minimised, going below this gains nothing.
    enough_risk: float = 0.0


@dataclass(frozen=True)
class Lesson:
    #: Whether another round could lower the objective.
    can_improve: bool
    #: Whether the next model is close enough to this one to reuse its multipliers.
    is_similar: bool


def goal_planners(structure: Structure, task: Task) -> list[GoalPlanner]:
    """One for each goal that matters and that an input can move."""
    return [
        GoalPlanner(structure, index, weight, tolerance)
        for index, (weight, tolerance) in enumerate(zip(task.weights, task.tolerances, strict=True))
        if structure.goals[index].is_movable and (weight or tolerance)
    ]


class Planner:
    def __init__(
        self, structure: Structure, regulator: Regulator, task: Task, care: Care | None = None
    ) -> None:
        self._structure, self._regulator, self._task = structure, regulator, task
        self._rows = {kind: RowPlanner(structure, kind, care or Care()) for kind in KINDS}
        self._goals = goal_planners(structure, task)
        self._levels = {kind: rows_of(structure.problem, kind).budget for kind in KINDS}
        self._failures = 0

    def begin(self, start: Start, *, every_row: bool = False) -> None:
        self._design = start.design
        self._risks = {
            kind: assess_rows(
                rows_of(self._structure.problem, kind), start.design[kind], self._structure.noise
            )
            for kind in KINDS
        }
        self._wanted = {kind: self._risks[kind].risks.copy() for kind in KINDS}
        for (kind, r), risk in start.risks.items():
            if kind == "input" or self._task.minimize == "cost":
                self._wanted[kind][r] = (
                    risk if (kind, r) in start.needed else min(risk, self._wanted[kind][r])
                )
        for kind, r in start.risks if every_row else start.needed:
            self._rows[kind].is_modelled[r] = True
        if self._task.minimize == "risk":
            # Safety is bought with input, until some limit binds.
            self._rows["input"].is_modelled |= self._rows["input"].is_movable
        self._resize()

    def _resize(self) -> None:
        stakes = sum(goal.stake for goal in self._goals)
        cost = self._design.cost(self._structure.problem)
        # Heavy weights must not drown the cost, which decides among the designs that hit the targets.
        self._sizes = Sizes(
            self._structure.problem, self._regulator, self._design, min(stakes, 10 * cost or stakes)
        )

    def plan(self) -> Plan:
        rows: dict[RowKey, RowPlan] = {}
        allowances: dict[Kind, float] = {}
        least = max(_NEGLIGIBLE_RISK, min(self._task.enough_risk, 0.5))
        for kind, planner in self._rows.items():
            risks = self._risks[kind]
            is_budgeted = kind == "input" or self._task.minimize == "cost"
            upper = risks.risks + risks.errors
            if is_budgeted:
                self._levels[kind] = max(risks.budget - upper[~planner.is_movable].sum(), 1e-3 * risks.budget)
            else:
                self._levels[kind] = float(np.clip(upper[planner.is_movable].sum(), least, 0.5))
            planner.screen(self._design, risks, self._sizes, self._levels[kind])
            if is_budgeted:
                allowances[kind] = planner.allowance(risks)
            rows |= planner.plan(
                self._design, self._sizes, self._levels[kind], self._wanted[kind], allowances.get(kind)
            )
        goals = {goal.index: goal.plan(self._design, self._regulator.base) for goal in self._goals}
        return Plan(
            self._design,
            self._sizes.units,
            rows,
            dict(self._levels),
            allowances,
            goals,
            self._task.enough_risk,
        )

    def learn(self, plan: Plan, assessment: Assessment, prices: dict[Kind, float]) -> Lesson:
        """`prices` tell what more of each budget would save, where the solver reports it."""
        design, can_improve, is_similar = assessment.responses, False, self._task.minimize == "cost"
        overrun = [planner.add_overrun_rows(assessment.risks(kind)) for kind, planner in self._rows.items()]
        if any(overrun) and not self.accepts(assessment):
            # The solution ran through walls that it could not see, and is a worse start than the last one.
            return Lesson(can_improve=True, is_similar=False)
        self._design = design
        for kind in KINDS:
            risks = self._risks[kind] = assessment.risks(kind)
            modelled, is_floored = modelled_risks(plan, kind, design, len(risks.risks))
            if kind in plan.allowances:
                self._wanted[kind] = np.maximum(modelled, np.minimum(risks.risks, plan.levels[kind] / 4))
                self._adjust_care(kind, risks, plan.allowances[kind])
                unused = self._rows[kind].unused_share(risks, modelled, is_floored, plan.allowances[kind])
                saving = unused * prices.get(kind, np.inf) if unused > _UNUSED else 0.0
                can_improve |= saving > _SMALL_SAVING * plan.units.objective
                is_similar &= risks.total < 2 * risks.budget
            else:
                # Beside a sharp edge the true risk swings from round to round, and calibration with it.
                before = np.maximum(self._wanted[kind], 1e-3 * risks.total)
                self._wanted[kind] = np.sqrt(before * np.maximum(risks.risks, modelled))
        for goal in self._goals:
            fit = assessment.fits[goal.index]
            can_gain, keeps_grid = goal.learn(plan.goals[goal.index], design, fit, self.score(assessment))
            can_improve, is_similar = can_improve or can_gain, is_similar and keeps_grid
        if self._task.minimize == "risk":
            self._resize()
            can_improve = assessment.state.total > _NEGLIGIBLE_RISK
        return Lesson(can_improve, is_similar)

    def _adjust_care(self, kind: Kind, risks: RowRisks, allowance: float) -> None:
        """Hold more back after a round that was unsafe."""
        planner = self._rows[kind]
        inside = float((risks.risks + risks.errors)[planner.is_modelled].sum())
        if not risks.holds and inside > allowance:
            # Calibration removes most of the excess; what it leaves is in proportion to it.
            self._failures += 1
            excess = min(inside / allowance - 1, 1.0)
            margin = min(0.03 * excess * 3.0 ** (self._failures - 1), 0.02 * self._failures)
            is_repeated = self._failures > 2
            padding = min(max(3 * planner.care.padding, 1e-3), 0.05) if is_repeated else planner.care.padding
            margin = max(margin, planner.care.margin)
            planner.care = replace(planner.care, margin=margin, padding=padding, ratchets=is_repeated)

    def score(self, assessment: Assessment) -> float:
        """What this search minimises."""
        if self._task.minimize == "risk":
            return assessment.state.total
        fits = zip(self._task.weights, assessment.fits, strict=True)
        return assessment.cost + sum(weight * fit.distance for weight, fit in fits)

    def accepts(self, assessment: Assessment) -> bool:
        """Whether the assessment keeps the promises that this search is held to."""
        fits = zip(self._task.tolerances, assessment.fits, strict=True)
        keeps_tolerances = all(tolerance is None or fit.holds for tolerance, fit in fits)
        keeps_states = self._task.minimize == "risk" or assessment.state.holds
        return keeps_tolerances and keeps_states and assessment.input.holds
