"""What to do when the first search finds nothing: find out why, and try again where there is hope."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from steering_model.formulation.structure import Structure
from steering_model.responses import KINDS
from steering_model.solution import Status
from steering_model.synthesis.planner import Task
from steering_model.synthesis.rounds import Found, Workshop
from steering_model.verification.certificate import Assessment
from steering_model.verification.verdict import carriers

logger = logging.getLogger(__name__)

# To see how close a target can come, missing it is made this many times as dear as the cost.
_INSISTENCE = 300.0


@dataclass(frozen=True, eq=False)
class Result:
    """A design to certify; or, with a status, the reason that there is none and the nearest miss."""

    assessment: Assessment | None
    status: Status | None = None
    message: str = ""


def find_controller(workshop: Workshop, task: Task) -> Result:
    proof = _proof_of_infeasibility(workshop, task)
    if proof:
        return proof
    found = workshop.search(task)
    if found.safe:
        is_rough = found.outcome.ending == "acceptable"
        return Result(
            found.safe, message=f"{_ending(workshop, found)} The certificate holds." if is_rough else ""
        )
    if found.outcome.ending == "limit" and workshop.runner.has_own_limit:
        return _failure(workshop, found)
    return _recover(workshop, task, found)


def _proof_of_infeasibility(workshop: Workshop, task: Task) -> Result | None:
    """Rows and targets that no input can move are the same under every controller."""
    structure: Structure = workshop.structure
    if all(
        probe.is_movable for probe in [*structure.rows["state"], *structure.rows["input"], *structure.goals]
    ):
        return None
    any_design = workshop.assess(workshop.regulator.base)
    for kind in KINDS[1:] if task.minimize == "risk" else KINDS:
        risks = any_design.risks(kind)
        is_fixed = np.array([not probe.is_movable for probe in structure.rows[kind]], bool)
        fixed = replace(risks, risks=risks.risks * is_fixed, errors=risks.errors * is_fixed)
        if fixed.total - fixed.error > fixed.budget:
            # Only one row alone proves it; a sum is Boole's bound, not the joint risk.
            is_proved = (fixed.risks - fixed.errors).max() > fixed.budget
            message = (
                f"No controller {'exists' if is_proved else 'found'}: rows that no input can move carry a least "
                f"{kind} risk of {fixed.total:.4g}, against a budget of {fixed.budget:g}. They are: "
                f"{carriers(fixed)}. Move those walls, leave out those steps, or raise {kind}_constraints.risk."
            )
            return Result(any_design, "infeasible", message)
    for probe, fit in zip(structure.goals, any_design.fits, strict=True):
        if not probe.is_movable and not fit.holds:
            return Result(
                any_design, "infeasible", f"No input can move {fit.goal.name}. {_unmet(any_design)}"
            )
    return None


def _recover(workshop: Workshop, task: Task, first: Found) -> Result:
    """Ask for one thing after another: the budgets, then the tolerances, then the objective."""
    problem, goal_count = workshop.structure.problem, len(task.weights)

    def keeps_states(assessment: Assessment) -> bool:
        return task.minimize == "risk" or assessment.state.holds

    logger.info("Looking for the least risk.")
    safety = Task("risk" if len(problem.state_rows) else "cost", (0.0,) * goal_count, (None,) * goal_count)
    least = _search_twice(workshop, safety, good_enough=keeps_states)
    if least.safe and not keeps_states(least.safe):
        state = least.safe.state
        message = (
            f"No controller found that keeps the state constraints. The least state risk found is "
            f"{state.total:.4g}, against a budget of {state.budget:g}. It lies in: {carriers(state)}. "
            "Move those walls, allow larger inputs, or raise state_constraints.risk."
        )
        return Result(least.safe, "infeasible", message)
    fallback = least.safe
    if fallback and not all(fit.holds for fit in fallback.fits):
        logger.info("Looking for the least distance to the targets that have a tolerance.")
        scale = _INSISTENCE * ((first.last or fallback).cost or 1.0)
        weights = tuple(scale / fit.height * (1 if fit.goal.tolerance else 0) for fit in fallback.fits)
        closest = _search_twice(
            workshop, replace(safety, minimize="cost", weights=weights), good_enough=_holds
        )
        fallback = closest.safe or fallback
        if not all(fit.holds for fit in fallback.fits):
            return Result(
                fallback, "infeasible", f"No controller found that keeps the tolerances. {_unmet(fallback)}"
            )
    logger.info("Solving again from another start.")
    for design in [fallback.responses, None] if fallback else [None]:
        again = workshop.search(task, design, manner="cautious")
        if again.safe:
            return Result(again.safe)
    if fallback:
        return Result(
            fallback, message=f"{_ending(workshop, again)} This controller is safe, but not optimised."
        )
    if least.outcome.ending == "infeasible":
        message = (
            "No controller found: the input constraints, with any added ones, seem to contradict each other."
        )
        return Result(None, "infeasible", f"{message} {_ending(workshop, least)}")
    return Result(first.last) if first.last and first.outcome.has_point else _failure(workshop, first)


def _holds(assessment: Assessment) -> bool:
    return assessment.holds


def _search_twice(workshop: Workshop, task: Task, good_enough: Callable[[Assessment], bool]) -> Found:
    found = workshop.search(task, good_enough=good_enough)
    return found if found.safe else workshop.search(task, manner="cautious", good_enough=good_enough)


def _unmet(assessment: Assessment) -> str:
    return " ".join(
        f"The least distance found for {fit.goal.name} is {fit.distance:.4g}, against a tolerance of "
        f"{fit.goal.tolerance:g}; raise that tolerance or change its target."
        for fit in assessment.fits
        if not fit.holds
    )


def _ending(workshop: Workshop, found: Found) -> str:
    return f"The solver {workshop.runner.entry.name} {found.outcome.message}."


def _failure(workshop: Workshop, found: Found) -> Result:
    advice = "Raise the limit" if found.outcome.ending == "limit" else "Try another solver or other options"
    return Result(None, "failed", f"{_ending(workshop, found)} No controller is returned. {advice}.")
