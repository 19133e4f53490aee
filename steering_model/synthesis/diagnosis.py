"""What to do when the first search finds nothing: find out why, and try again where there is hope."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from steering_model.formulation.structure import Structure
from steering_model.responses import KINDS, rows_of
from steering_model.solution import Status
from steering_model.solvers.outcome import Outcome
from steering_model.solvers.runner import Manner
from steering_model.synthesis.planner import Task
from steering_model.synthesis.rounds import Found, Workshop
from steering_model.synthesis.start import Start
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
    warnings: tuple[str, ...] = ()


def find_controller(workshop: Workshop, task: Task) -> Result:
    proof = _proof_of_infeasibility(workshop, task)
    if proof:
        return proof
    first, *rivals = workshop.starts(task)
    # A solver takes long to give up on a hopeless problem. The least risk tells sooner.
    is_doubtful = first.seems_infeasible and task.minimize == "cost"
    if is_doubtful and not workshop.structure.noise.families:
        return _recover(workshop, task, first, None)
    # The start took the noise for Gaussian, so its doubt may be wrong.
    found = workshop.search(task, first, manner="brief" if is_doubtful else "cold")
    if not found.safe:
        return _stopped_by_user(workshop, found) or _recover(workshop, task, first, found)
    best, outcome = found.safe, found.outcome
    for start in rivals:
        logger.info("Trying a start that holds other targets.")
        rival = workshop.search(task, start)
        if rival.safe and rival.safe.objective < best.objective:
            best, outcome = rival.safe, rival.outcome
    is_rough = outcome.ending == "acceptable"
    return Result(best, message=f"{_ending(workshop, outcome)} The certificate holds." if is_rough else "")


def _stopped_by_user(workshop: Workshop, found: Found) -> Result | None:
    is_stopped = not found.safe and found.outcome.ending == "limit" and workshop.runner.has_own_limit
    return _failure(workshop, found.outcome) if is_stopped else None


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
                f"No controller {'exists' if is_proved else 'found'}: rows that no input can move carry a "
                f"least {kind} risk of {fixed.total:.4g}, against a budget of {fixed.budget:g}. They are: "
                f"{carriers(fixed)}. Move those walls, leave out those steps, or raise "
                f"{kind}_constraints.risk."
            )
            return Result(any_design, "infeasible", message)
    for probe, fit in zip(structure.goals, any_design.fits, strict=True):
        if not probe.is_movable and not fit.holds:
            return Result(
                any_design, "infeasible", f"No input can move {fit.goal.name}. {_unmet(any_design)}"
            )
    return None


def _recover(workshop: Workshop, task: Task, start: Start, tried: Found | None) -> Result:
    """Ask for one thing after another: the budgets, then the tolerances, then the objective."""

    def keeps_states(assessment: Assessment) -> bool:
        return task.minimize == "risk" or assessment.state.holds

    logger.info("Looking for the least risk.")
    enough = workshop.structure.problem.state_rows.budget / 2 if task.minimize == "cost" else 0.0
    has_walls, goal_count = len(workshop.structure.problem.state_rows) > 0, len(task.weights)
    safety = Task("risk" if has_walls else "cost", (0.0,) * goal_count, (None,) * goal_count, enough)
    least = _search_twice(workshop, safety, good_enough=keeps_states)
    if stopped := _stopped_by_user(workshop, least):
        return stopped
    if least.safe and not keeps_states(least.safe):
        return _too_risky(least.safe, _closed_gaps(workshop.structure))
    fallback = least.safe
    if fallback and not all(fit.holds for fit in fallback.fits):
        logger.info("Looking for the least distance to the targets that have a tolerance.")
        scale = _INSISTENCE * (start.design.cost(workshop.structure.problem) or 1.0)
        weights = tuple(scale / fit.height if fit.goal.tolerance else 0.0 for fit in fallback.fits)
        insistent = replace(safety, minimize="cost", weights=weights)
        fallback = _search_twice(workshop, insistent, good_enough=lambda found: found.holds).safe or fallback
        if not all(fit.holds for fit in fallback.fits):
            return Result(
                fallback, "infeasible", f"No controller found that keeps the tolerances. {_unmet(fallback)}"
            )
    if not fallback and (least.outcome.ending == "infeasible" or _closed_gaps(workshop.structure)):
        message = (
            "No controller found: the input constraints, with any added ones, seem to contradict each other."
        )
        return Result(
            None,
            "infeasible",
            f"{message} {_ending(workshop, least.outcome)}{_closed_gaps(workshop.structure)}",
        )
    logger.info("Solving again from another start.")
    attempts: list[tuple[Start, Manner]] = [(start, "cautious")]
    if fallback:
        attempts += [(Start(fallback.responses), "cold"), (Start(fallback.responses), "cautious")]
    for other, manner in attempts:
        found = workshop.search(task, other, manner=manner)
        if found.safe:
            return Result(found.safe)
    tried = tried or found
    if fallback:
        warning = f"{_ending(workshop, tried.outcome)} This controller is safe, but not optimised."
        return Result(fallback, warnings=(warning,))
    return Result(tried.last) if tried.last and tried.outcome.has_point else _failure(workshop, tried.outcome)


def _search_twice(workshop: Workshop, task: Task, good_enough: Callable[[Assessment], bool]) -> Found:
    start = workshop.starts(task)[0]
    found = workshop.search(task, start, good_enough=good_enough)
    return found if found.safe else workshop.search(task, start, manner="cautious", good_enough=good_enough)


def _too_risky(least: Assessment, remark: str) -> Result:
    message = (
        "No controller found that keeps the state constraints. The least state risk found is "
        f"{least.state.total:.4g}, against a budget of {least.state.budget:g}. It lies in: "
        f"{carriers(least.state)}. Move those walls, allow larger inputs, or raise state_constraints.risk."
    )
    return Result(least, "infeasible", message + remark)


def _closed_gaps(structure: Structure) -> str:
    """Names two opposite walls that touch or overlap, if there are any."""
    for kind in KINDS:
        rows = rows_of(structure.problem, kind)
        seen: dict[tuple[float, ...], tuple[float, str]] = {}
        for probe, bound, name in zip(structure.rows[kind], rows.b, rows.names, strict=True):
            if probe.is_movable:
                size = np.abs(probe.a).max()
                other, other_name = seen.get((probe.step, *(-probe.a / size)), (np.inf, ""))
                if bound / size + other <= 0:
                    return (
                        f" The walls {other_name} and {name} leave no room between them at step {probe.step}."
                    )
                seen[probe.step, *(probe.a / size)] = bound / size, name
    return ""


def _unmet(assessment: Assessment) -> str:
    return " ".join(
        f"The least distance found for {fit.goal.name} is {fit.distance:.4g}, against a tolerance of "
        f"{fit.goal.tolerance:g}; raise that tolerance or change its target."
        for fit in assessment.fits
        if not fit.holds
    )


def _ending(workshop: Workshop, outcome: Outcome) -> str:
    return f"The solver {workshop.runner.entry.name} {outcome.message}."


def _failure(workshop: Workshop, outcome: Outcome) -> Result:
    advice = "Raise the limit" if outcome.ending == "limit" else "Try another solver or other options"
    return Result(None, "failed", f"{_ending(workshop, outcome)} No controller is returned. {advice}.")
