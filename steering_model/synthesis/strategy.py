"""Which searches to run: the problem as it stands first, and easier ones if that finds nothing."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from steering_model.loop.responses import KINDS
from steering_model.solution import Status
from steering_model.solvers.outcome import Outcome
from steering_model.solvers.runner import Manner
from steering_model.synthesis import diagnosis
from steering_model.synthesis.planner import Task
from steering_model.synthesis.rounds import Found, Workshop
from steering_model.synthesis.start import Start
from steering_model.verification.certificate import Assessment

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
    if reason := _beyond_control(workshop, task):
        return Result(_safest(workshop, task).safe, "infeasible", reason)
    first, *rivals = workshop.starts(task)
    # A solver takes long to give up on a hopeless problem. The least risk tells sooner.
    is_doubtful = first.seems_infeasible and task.minimize == "cost"
    if is_doubtful and not workshop.structure.noise.families:
        return _recover(workshop, task, first, None)
    # The start took the noise for Gaussian, so its doubt may be wrong.
    found = workshop.search(task, first, manner="brief" if is_doubtful or first.misses_tolerance else "cold")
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


def _beyond_control(workshop: Workshop, task: Task) -> str:
    structure = workshop.structure
    if all(probe.is_movable for probes in (*structure.rows.values(), structure.goals) for probe in probes):
        return ""
    kinds = KINDS[1:] if task.minimize == "risk" else KINDS
    return diagnosis.beyond_control(structure, workshop.assess(workshop.regulator.base), kinds)


def _recover(workshop: Workshop, task: Task, start: Start, tried: Found | None) -> Result:
    """Ask for one thing after another: the budgets, then the tolerances, then the objective."""
    structure, safest = workshop.structure, _safest(workshop, task)
    if stopped := _stopped_by_user(workshop, safest):
        return stopped
    fallback = safest.safe
    if not fallback and (safest.outcome.ending == "infeasible" or diagnosis.closed_gap(structure)):
        return Result(None, "infeasible", diagnosis.contradictory(structure))
    if fallback and task.minimize == "cost" and not fallback.state.holds:
        # Extreme laws can mislead every model, where doing nothing special is safe.
        plain = workshop.assess(workshop.regulator.base)
        if workshop.is_customized or not (plain.state.holds and plain.input.holds):
            return Result(fallback, "infeasible", diagnosis.too_risky(structure, fallback))
        fallback = plain
    if fallback and not all(fit.holds for fit in fallback.fits):
        fallback = _closest(workshop, start, fallback)
        if not all(fit.holds for fit in fallback.fits):
            return Result(fallback, "infeasible", diagnosis.too_distant(fallback))
    found = _try_again(workshop, task, start, fallback)
    if found.safe:
        return Result(found.safe)
    tried = tried or found
    if fallback:
        warning = f"{_ending(workshop, tried.outcome)} This controller is safe, but not optimised."
        return Result(fallback, warnings=(warning,))
    return Result(tried.last) if tried.last and tried.outcome.has_point else _failure(workshop, tried.outcome)


def _safest(workshop: Workshop, task: Task) -> Found:
    """Leave the targets aside, and lower the state risk until it is well within its budget."""
    logger.info("Looking for the least risk.")
    rows, count = workshop.structure.problem.state_rows, len(task.weights)
    enough = rows.budget / 2 if task.minimize == "cost" else 0.0
    safety = Task("risk" if len(rows) else "cost", (0.0,) * count, (None,) * count, enough)
    return _search_twice(workshop, safety, lambda found: task.minimize == "risk" or found.state.holds)


def _closest(workshop: Workshop, start: Start, safe: Assessment) -> Assessment:
    logger.info("Looking for the least distance to the targets that have a tolerance.")
    scale = _INSISTENCE * (start.design.cost(workshop.structure.problem) or 1.0)
    weights = tuple(scale / fit.height if fit.goal.tolerance else 0.0 for fit in safe.fits)
    insistent = Task("cost", weights, (None,) * len(weights))
    return _search_twice(workshop, insistent, lambda found: found.holds).safe or safe


def _search_twice(workshop: Workshop, task: Task, good_enough: Callable[[Assessment], bool]) -> Found:
    start = workshop.starts(task)[0]
    found = workshop.search(task, start, good_enough=good_enough)
    return found if found.safe else workshop.search(task, start, manner="cautious", good_enough=good_enough)


def _try_again(workshop: Workshop, task: Task, start: Start, safe: Assessment | None) -> Found:
    logger.info("Solving again, now that the problem may be feasible.")
    attempts: list[tuple[Start, Manner]] = [(start, "cautious")]
    if safe:
        # Only the safe design is known to keep the tolerances.
        position = 0 if any(task.tolerances) else 1
        attempts.insert(position, (_from_safe_design(workshop, safe), "cold"))
    for other, manner in attempts:
        found = workshop.search(task, other, manner=manner)
        if found.safe:
            break
    return found


def _from_safe_design(workshop: Workshop, safe: Assessment) -> Start:
    """The optimum may lie far from this design, so no row can be screened out by it."""
    rows = workshop.structure.rows
    movable = frozenset((kind, r) for kind in KINDS for r, probe in enumerate(rows[kind]) if probe.is_movable)
    return Start(safe.responses, needed=movable)


def _stopped_by_user(workshop: Workshop, found: Found) -> Result | None:
    is_stopped = not found.safe and found.outcome.ending == "limit" and workshop.runner.has_own_limit
    return _failure(workshop, found.outcome) if is_stopped else None


def _ending(workshop: Workshop, outcome: Outcome) -> str:
    return f"The solver {workshop.runner.entry.name} {outcome.message}."


def _failure(workshop: Workshop, outcome: Outcome) -> Result:
    advice = "Raise the limit" if outcome.ending == "limit" else "Try another solver or other options"
    return Result(None, "failed", f"{_ending(workshop, outcome)} No controller is returned. {advice}.")
