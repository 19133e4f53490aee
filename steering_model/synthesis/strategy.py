"""Which searches to run: the problem as it stands first, and easier ones if that finds nothing."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from steering_model.solution import Status
from steering_model.solvers.outcome import OUT_OF_TIME, Outcome
from steering_model.solvers.runner import Manner
from steering_model.synthesis import bounds, diagnosis
from steering_model.synthesis.atoms import in_whole_atoms
from steering_model.synthesis.context import Task
from steering_model.synthesis.rounds import Candidate, Search, better_of
from steering_model.synthesis.settings import SETTINGS
from steering_model.synthesis.stages import Stages
from steering_model.synthesis.start import Start, start_from
from steering_model.verification.assessment import Assessment

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Result:
    """A design to certify; or, with a status, the reason that there is none and the nearest miss."""

    assessment: Assessment | None
    status: Status | None = None
    #: What the headline must say too.
    message: str = ""
    warnings: tuple[str, ...] = ()
    #: The search that found it, which can go on.
    search: Search | None = field(default=None, repr=False)


def find_controller(stages: Stages, task: Task) -> Result:
    if result := _ruled_out(stages, task):
        return result
    first, *rivals = stages.starts(task)
    # A solver takes long to give up on a hopeless problem. The least risk tells sooner.
    is_doubtful = first.seems_infeasible and not task.minimised
    if is_doubtful and not stages.context.structure.plant.noise.families:
        return _recover(stages, task, first, None)
    # The start took the noise for Gaussian, so its doubt may be wrong.
    best = steady_search(stages, task, first, "brief" if is_doubtful or first.misses_tolerance else "cold")
    for start in rivals if best.safe or stages.context.walls.regions else ():
        logger.info("Trying another start.")
        best = better_of(best, steady_search(stages, task, start))
    if best.safe and _doubt(best):
        logger.info("The rounds disagree. Solving again, with more care.")
        best = better_of(
            best, steady_search(stages, best.task, start_from(stages.context, best.safe.design), "cautious")
        )
    if best.safe and not task.minimised and not stages.customize:
        best = better_of(best, in_whole_atoms(best))
    return (
        result_of(best) if best.safe else _stopped(stages, task, best) or _recover(stages, task, first, best)
    )


def steady_search(stages: Stages, task: Task, start: Start, manner: Manner = "cold") -> Search:
    """Where the gains of the optimum do not survive rounding, put a rising price on gain until they do."""
    search = Search(stages, task, start, manner).run()
    ideal = search.runaway
    for noise in (noise for noise in SETTINGS.gain_noises if noise > task.gain_noise):
        if search.runaway is None or search.safe:
            break
        logger.info("Solving again, with a price on gain.")
        priced = replace(task, gain_noise=noise)
        search = Search(stages, priced, stages.starts(priced)[0], manner).run()
    search.runaway = search.runaway if ideal is None else ideal
    return search


def _doubt(search: Search) -> str:
    """Why the safe design may be far from the best. Empty if the model and all rounds agree."""
    safe = search.safe
    if safe is None or search.task.minimised or search.stages.customize:
        return ""
    scale = search.planner.scale(safe.assessment)
    if abs(safe.score - safe.expected) > SETTINGS.disagreement * scale:
        return (
            f"The model expected an objective of {safe.expected:.6g}, and the certificate finds "
            f"{safe.score:.6g}"
        )
    if safe.score - search.nearly_safe > SETTINGS.setback * scale / (1 + SETTINGS.setback):
        return (
            f"An earlier design, only just unsafe, had an objective of {search.nearly_safe:.6g}, against "
            f"{safe.score:.6g}"
        )
    return ""


def result_of(search: Search) -> Result:
    assert search.safe
    stages, safe, sentences = search.stages, search.safe, []
    if search.outcome.message == OUT_OF_TIME:
        sentences.append(
            "The time limit ended the search: this is the best controller so far, and may not be optimal."
        )
    elif search.outcome.ending == "acceptable":
        sentences.append(f"{_ending(stages, search.outcome)} The certificate holds.")
    if doubt := _doubt(search):
        sentences.append(f"{doubt}, so a better controller may exist.")
    if search.task.gain_noise and search.runaway is not None and not search.task.minimised:
        sentences.append(
            "The best design had gains that do not survive rounding, so gain was given a price: the "
            f"objective is {safe.score:.6g}, where those gains promised {search.runaway:.6g}."
        )
    return Result(safe.assessment, message=" ".join(sentences), search=search)


def _ruled_out(stages: Stages, task: Task) -> Result | None:
    context = stages.context
    if not (task.minimised or stages.customize) and (reason := bounds.runaway_input(context)):
        return Result(None, "failed", reason)
    reason = bounds.unreachable_moments(context)
    if (
        not reason
        and diagnosis.has_fixed_parts(context)
        and (plain := stages.certify(context.regulator.design()))
    ):
        reason = diagnosis.beyond_control(context, task, plain)
    if not reason:
        return None
    nearest = _safest(stages, replace(task, has_moments=False)).safe
    return Result(nearest.assessment if nearest else None, "infeasible", reason)


def _recover(stages: Stages, task: Task, start: Start, tried: Search | None) -> Result:
    """Ask for one thing after another: the budgets and moments, then the tolerances, then the objective."""
    safest = _safest(stages, task)
    if stopped := _stopped(stages, task, safest):
        return stopped
    fallback = safest.safe
    if not fallback and safest.outcome.ending == "failed" and not stages.runner.has_kernels:
        # An executable that fails even here may be broken, which a fallback would hide.
        return _failure(stages, safest.outcome)
    if not fallback or not _keeps_budgets(fallback.assessment, task):
        # Extreme laws can mislead every model, where doing nothing special is safe.
        fallback = _ready_made(stages, replace(task, tolerances=(None,) * len(task.weights)))
    if not fallback and (refusal := _refusal(stages, task, safest)):
        return refusal
    if fallback and not all(fit.holds for fit in fallback.assessment.all_fits):
        fallback = _closest(stages, task, start, fallback)
        if not all(fit.holds for fit in fallback.assessment.all_fits):
            reason = diagnosis.too_distant(fallback.assessment)
            return _out_of_time(stages, task) or Result(
                fallback.assessment, "infeasible", reason + _sensor_blame(stages, task)
            )
    found = _try_again(stages, task, start, fallback)
    if found.safe:
        return result_of(found)
    tried = tried or found
    if fallback and not task.minimised and (plain := _ready_made(stages, task)):
        fallback = min(fallback, plain, key=lambda each: each.assessment.objective)
    if fallback and _is_unbeatable(tried, fallback):
        return Result(fallback.assessment)
    if fallback:
        warning = "This controller is safe, but not optimised."
        return Result(
            fallback.assessment, message=warning, warnings=(f"{_ending(stages, tried.outcome)} {warning}",)
        )
    if tried.last and tried.outcome.has_point:
        return Result(tried.last.assessment)
    return _failure(stages, tried.outcome)


def _is_unbeatable(search: Search, safe: Candidate) -> bool:
    """It costs no more than the best design without any walls."""
    context = search.stages.context
    if search.task.minimised or search.stages.customize:
        return False
    excess = safe.assessment.objective - context.regulator.design().cost(context.structure)
    return abs(excess) <= SETTINGS.small_cost_gain * search.planner.scale(safe.assessment)


def _keeps_budgets(assessment: Assessment, task: Task) -> bool:
    return all(risks.holds or index in task.minimised for _, index, risks in assessment.promises())


def _refusal(stages: Stages, task: Task, safest: Search) -> Result | None:
    """The reason, where even the search for the least risk keeps no promise."""
    context, relaxed = stages.context, safest.task.minimised
    if safest.safe:
        reason = diagnosis.too_risky(
            context, safest.safe.assessment, tuple(set(relaxed) - set(task.minimised))
        )
        return Result(safest.safe.assessment, "infeasible", reason + _sensor_blame(stages, task))
    if context.moments(task).layout != context.moments(replace(task, has_moments=False)).layout:
        without = _safest(stages, replace(task, has_moments=False)).safe
        if without and not without.assessment.moments.holds:
            reason = diagnosis.unreached_moments(context, without.assessment)
            return Result(without.assessment, "infeasible", reason + _sensor_blame(stages, task))
    if safest.outcome.ending == "infeasible" or diagnosis.closed_gap(context):
        held = [index for index in range(len(context.problem.groups)) if index not in relaxed]
        return Result(None, "infeasible", diagnosis.contradictory(context, held))
    return None


def _sensor_blame(stages: Stages, task: Task) -> str:
    """Whether the same problem has a controller once its state is measured exactly."""
    problem = stages.context.problem
    if problem.sensors is None or problem.policy != "feedback":
        return ""
    logger.info("Looking whether the sensors stand in the way.")
    plain = problem.replace(cases=None) if problem.case_problems else None
    for trial, is_exact in ((plain, False), (problem.replace(cases=None, sensors=None), True)):
        if trial is not None:
            other = Stages(trial, stages.runner, stages.customize, deadline=stages.deadline)
            if bool(steady_search(other, task, other.starts(task)[0], "brief").safe) != is_exact:
                return ""
    return " The sensors stand in the way: with the whole state measured exactly, there is a controller."


def _safest(stages: Stages, task: Task) -> Search:
    """Leave the targets aside, and lower the risks until they are well within their budgets.

    A group that inputs alone decide is held to its budget, which it can keep unless it contradicts itself.
    """
    logger.info("Looking for the least risk.")
    walls, size, count = stages.context.walls, stages.context.problem.n, len(task.weights)
    is_exposed = np.count_nonzero(walls.a[:, :size], axis=1) > 0
    for region in walls.regions:
        is_exposed[region.rows] = region.event.select[:, :size].any()
    relaxed = tuple(sorted({*np.unique(walls.group[is_exposed]).tolist(), *task.minimised}))
    enough = 0.0 if relaxed == task.minimised else 0.5
    safety = replace(
        task, weights=(0.0,) * count, tolerances=(None,) * count, minimised=relaxed, enough=enough
    )
    return _search_twice(stages, safety, lambda found: _keeps_budgets(found, task))


def _closest(stages: Stages, task: Task, start: Start, safe: Candidate) -> Candidate:
    logger.info("Looking for the least distance to the targets that have a tolerance.")
    scale = SETTINGS.insistence * (abs(start.design.cost(stages.context.structure)) or 1.0)
    weights = tuple(scale / fit.height if fit.goal.tolerance else 0.0 for fit in safe.assessment.all_fits)
    insistent = Task(weights, (None,) * len(weights), gain_noise=task.gain_noise)
    return _search_twice(stages, insistent, lambda found: found.holds).safe or safe


def _search_twice(stages: Stages, task: Task, good_enough: Callable[[Assessment], bool]) -> Search:
    search = Search(stages, task, stages.starts(task)[0], "cold", good_enough).run()
    if search.safe or search.outcome.is_proven:
        return search
    task = task if search.runaway is None else replace(task, gain_noise=SETTINGS.gain_noises[-3])
    return Search(stages, task, stages.starts(task)[0], "cautious", good_enough).run()


def _try_again(stages: Stages, task: Task, start: Start, safe: Candidate | None) -> Search:
    logger.info("Solving again, now that the problem may be feasible.")
    attempts: list[tuple[Start, Manner]] = [(start, "cautious")]
    if safe:
        # Only the safe design is known to keep the tolerances.
        attempts.insert(0 if any(task.tolerances) else 1, (start_from(stages.context, safe.design), "cold"))
    for other, manner in attempts:
        if (found := steady_search(stages, task, other, manner)).safe:
            break
    return found


def _ready_made(stages: Stages, task: Task) -> Candidate | None:
    """The first of some ever more cautious starts that happens to keep every promise."""
    # Only the first one pays for matching the targets.
    untargeted = replace(task, weights=(0.0,) * len(task.weights), tolerances=(None,) * len(task.weights))
    tries = (task, 1.0), (untargeted, 30.0), (untargeted, 1e4), (untargeted, None)
    for each, caution in () if stages.customize else tries:
        design = stages.starts(each, caution)[0].design if caution else stages.context.regulator.design()
        found = stages.certify(design)
        if found and _keeps_budgets(found, task) and found.moments.holds and found.is_reproducible:
            fits = zip(task.tolerances, found.all_fits, strict=True)
            if all(limit is None or fit.holds for limit, fit in fits):
                return Candidate(design, found, found.objective, found.objective)
    return None


def _out_of_time(stages: Stages, task: Task) -> Result | None:
    if stages.seconds_left > 0:
        return None
    if found := _ready_made(stages, task):
        return Result(
            found.assessment,
            message="The time limit ended the search: this controller is safe, but not optimised.",
        )
    return Result(
        None, "failed", "The time limit ended the search before any controller was certified. Raise it."
    )


def _stopped(stages: Stages, task: Task, search: Search) -> Result | None:
    """The end, if a limit of the user's or a contradiction in their own constraints stopped the search."""
    if search.safe and _keeps_budgets(search.safe.assessment, task):
        return None
    if search.outcome.is_proven:
        return Result(None, "infeasible", f"No controller exists. {_ending(stages, search.outcome)}")
    is_limited = not search.safe and search.outcome.ending == "limit" and stages.runner.has_own_limit
    return _out_of_time(stages, task) or (_failure(stages, search.outcome) if is_limited else None)


def _ending(stages: Stages, outcome: Outcome) -> str:
    return f"The solver {stages.runner.entry.name} {outcome.message}."


def _failure(stages: Stages, outcome: Outcome) -> Result:
    if outcome.has_point:
        return Result(
            None,
            "failed",
            "No gains were found that survive rounding. The loop may be too unstable for this horizon.",
        )
    advice = "Raise the limit" if outcome.ending == "limit" else "Try another solver or other options"
    return Result(None, "failed", f"{_ending(stages, outcome)} No controller is returned. {advice}.")
