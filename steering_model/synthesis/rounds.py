"""Solve, certify, correct the model, and solve again."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from steering_model.formulation.model import formulate
from steering_model.formulation.plan import Plan
from steering_model.formulation.structure import Structure
from steering_model.loop.responses import Kind, Responses
from steering_model.problem import Problem
from steering_model.solvers.outcome import Outcome
from steering_model.solvers.registration import EMBEDDED
from steering_model.solvers.runner import Manner, Runner
from steering_model.synthesis.planner import Planner, Task, goal_planners
from steering_model.synthesis.recovery import recover_controller
from steering_model.synthesis.regulator import Regulator
from steering_model.synthesis.start import Start, find_starts
from steering_model.verification.certificate import Assessment, assess

logger = logging.getLogger(__name__)

Customize = Callable[[pyo.ConcreteModel], object]

_MOST_ROUNDS, _MOST_SAFE_ROUNDS = 14, 5
# A round that gains less than this share of the objective is the last.
_SMALL_GAIN = {"cost": 2e-4, "risk": 5e-3}
# Factors of the CFs, over all nodes, from which writing them out takes seconds.
_LARGE_EXPANSION = 10_000


@dataclass(frozen=True, eq=False)
class Found:
    """The end of a search: its best safe design, its last design, and how the last solve ended."""

    safe: Assessment | None
    last: Assessment | None
    outcome: Outcome


class Workshop:
    """Runs the searches of one solve, and keeps count of their time and iterations."""

    def __init__(
        self, problem: Problem, runner: Runner, customize: Customize | None, *, advise: bool
    ) -> None:
        self.timings: dict[str, float] = defaultdict(float)
        self.iterations = 0
        self.runner, self._customize, self._advise = runner, customize, advise and not runner.has_kernels
        with self.timing("build"):
            self.structure = Structure(problem)
            self.regulator = Regulator(self.structure)

    @property
    def is_customized(self) -> bool:
        return self._customize is not None

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.timings[name] += time.perf_counter() - started

    def assess(self, design: Responses) -> Assessment:
        with self.timing("certificate"):
            controller = recover_controller(self.structure, self.regulator.gains, design)
            return assess(self.structure.problem, self.structure.noise, controller)

    def starts(self, task: Task) -> list[Start]:
        with self.timing("build"):
            starts = find_starts(self.structure, self.regulator, goal_planners(self.structure, task))
        # A user's own costs are not in the objective, so rival solutions could not be compared.
        return starts[:1] if self.is_customized else starts

    def search(
        self,
        task: Task,
        start: Start,
        *,
        manner: Manner = "cold",
        good_enough: Callable[[Assessment], bool] | None = None,
    ) -> Found:
        """With `good_enough` the search is a diagnosis: it stops early, and leaves out a user's costs."""
        with self.timing("build"):
            planner = Planner(self.structure, self.regulator, task)
            planner.begin(start)
        safe = last = model = None
        first_manner, safe_rounds = manner, 0
        for number in range(1, _MOST_ROUNDS + 1):
            with self.timing("build"):
                plan = planner.plan()
            outcome, model = self._solve(plan, manner, model, keep_objective=good_enough is not None)
            if not outcome.has_point and manner == "warm":
                outcome, model = self._solve(plan, first_manner, None, keep_objective=good_enough is not None)
            if not outcome.has_point:
                logger.info("Round %d: %s %s.", number, self.runner.entry.name, outcome.message)
                break
            last = self.assess(model.origin.signals.design())
            _log_round(number, plan, outcome, last)
            with self.timing("build"):
                lesson = planner.learn(plan, last, _budget_prices(model))
            manner = "warm" if lesson.is_similar else first_manner
            if not planner.accepts(last):
                continue
            gain = 1 - planner.score(last) / max(planner.score(safe), 1e-300) if safe else 1.0
            # A user's own costs are not in the score, so there the later round is the better one.
            safe, safe_rounds = last if gain > 0 or self.is_customized else safe, safe_rounds + 1
            # Risk can rise for a round while its calibration settles.
            has_stalled = (abs(gain) if task.minimize == "risk" else gain) < _SMALL_GAIN[task.minimize]
            is_done = not lesson.can_improve or has_stalled or safe_rounds == _MOST_SAFE_ROUNDS
            if is_done or (good_enough and safe and good_enough(safe)):
                break
        return Found(safe, last, outcome)

    def _solve(
        self, plan: Plan, manner: Manner, previous: pyo.ConcreteModel | None, *, keep_objective: bool
    ) -> tuple[Outcome, pyo.ConcreteModel]:
        self._advise_once(plan)
        with self.timing("build"), PauseGC():
            model = formulate(self.structure, plan, expand=not self.runner.has_kernels)
            self._apply_customization(model, keep_objective)
        with self.timing("solver"):
            outcome = self.runner.run(model, manner, previous)
        self.iterations += outcome.iterations
        self.timings["solver"] -= outcome.translation_seconds + outcome.evaluation_seconds
        self.timings["build"] += outcome.translation_seconds
        self.timings["derivatives"] += outcome.evaluation_seconds
        return outcome, model

    def _apply_customization(self, model: pyo.ConcreteModel, keep_objective: bool) -> None:
        if self._customize is None:
            return
        objective, expression = model.objective, model.objective.expr
        self._customize(model)
        if keep_objective:
            for other in model.component_objects(pyo.Objective):
                other.deactivate()
            model.del_component(objective)
            model.diagnosis = pyo.Objective(expr=expression)
            model.scaling_factor[model.diagnosis] = model.scaling_factor.pop(objective)

    def _advise_once(self, plan: Plan) -> None:
        rules = [row.rule for row in plan.rows.values() if row.rule] + [
            goal.rule for goal in plan.goals.values()
        ]
        factors = sum(len(rule.weights) * sum(count for _, count in rule.product.groups) for rule in rules)
        if self._advise and factors > _LARGE_EXPANSION:
            logger.warning(
                "This model is large once its CFs are written out: --solver %s is faster.", EMBEDDED
            )
            self._advise = False


def _budget_prices(model: pyo.ConcreteModel) -> dict[Kind, float]:
    duals = model.component("dual") or {}
    return {kind: abs(duals[budget]) for kind, budget in model.risk_within_budget.items() if budget in duals}


def _log_round(number: int, plan: Plan, outcome: Outcome, assessment: Assessment) -> None:
    logger.info(
        "Round %d: %d rows, %d iterations%s; objective %.6g, state risk %.4g, input risk %.4g.",
        number,
        len(plan.rows),
        outcome.iterations,
        ' to the "acceptable" level' if outcome.ending == "acceptable" else "",
        assessment.objective,
        assessment.state.total,
        assessment.input.total,
    )
