"""From the end of the searches to a solution."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from steering_model.formulation.structure import UNLIMITED
from steering_model.problem import changed
from steering_model.solution import Solution, amended, certify
from steering_model.synthesis.context import Task, targets_of, with_weights_of
from steering_model.synthesis.settings import SETTINGS
from steering_model.synthesis.stages import Stages
from steering_model.synthesis.strategy import Result, steady_search
from steering_model.verification.assessment import Assessment, Minimize, assess
from steering_model.verification.verdict import listed

logger = logging.getLogger(__name__)


def conclude(
    stages: Stages,
    task: Task,
    result: Result,
    *,
    minimize: Minimize,
    samples: int,
    seed: int,
    advice: Mapping[str, str],
    lazy: bool = False,
) -> Solution:
    """A design that fails on the fresh draws is tightened, and tried on new ones."""
    problem, noise = stages.context.problem, stages.context.structure.plant.noise
    weighted = with_weights_of(problem, task) if problem.has_auto_weights and not task.minimised else problem

    def verdict(found: Assessment, attempt: int) -> Solution:
        with stages.timing("certificate"):
            if weighted is not problem:
                found = assess(weighted, noise, found.controller)
            found = replace(found, minimised=task.minimised[0] if task.minimised else None)
            return certify(
                problem,
                noise,
                found,
                minimize=minimize,
                samples=samples,
                seed=seed,
                attempt=attempt,
                lazy=lazy,
                advice=advice,
            )

    solution, search = verdict(result.assessment, 0) if result.assessment else None, result.search
    for attempt in range(1, SETTINGS.most_attempts):
        if not (search and solution and solution.certificate):
            break
        promises = solution.certificate.promises()
        failed = [index for _, index, risks in promises if risks.count and not risks.holds]
        if not failed:
            break
        logger.info("The fresh draws do not confirm the design. Tightening it.")
        search.planner.budgets.margins[failed] += SETTINGS.attempt_margin * attempt
        search.forget()
        if found := search.run().safe:
            solution = verdict(found.assessment, attempt)
    if result.status or solution is None:
        solution = Solution(
            problem,
            result.status or "failed",
            result.message,
            solution.certificate if solution else None,
            minimize=minimize,
        )
    else:
        solution = amended(solution, result.warnings, message=f"{solution.message} {result.message}".strip())
    return amended(
        solution, solver=stages.runner.entry.name, iterations=stages.iterations, timings=dict(stages.timings)
    )


def cost_of_hard_limits(stages: Stages, task: Task, result: Result) -> list[str]:
    """Where hard limits keep inputs from answering unbounded noise: what a small risk would save."""
    context, problem = stages.context, stages.context.problem
    if result.status or not result.assessment or task.minimised or context.walls.budgets.all():
        return []
    walls, plant = context.walls.facing(context.loops(context.regulator.design())), context.structure.plant
    is_muted = np.zeros(problem.m, bool)
    for r in np.flatnonzero(
        (walls.case == 0) & (walls.budgets[walls.group] == 0) & (walls.b < UNLIMITED / 10)
    ):
        if context.structure.couplings.open_sides[context.structure.innovations.step <= walls.step[r]].any():
            is_muted |= walls.a[r, plant.size :] != 0
    if not is_muted.any():
        return []
    is_open = context.structure.sources[0].open_sides > 0
    responses = abs(result.assessment.responses.input.response[..., is_open]).max(axis=(0, 2), initial=0)
    names = listed([problem.inputs[j] for j in np.flatnonzero(is_muted)])
    is_deaf = responses[is_muted].max() <= 1e-6 * abs(result.assessment.responses.input.mean).max(
        initial=1e-9
    )
    warning = (
        f"To keep the hard limits, {names} does not respond {'' if is_deaf else 'freely '}to unbounded noise."
    )
    hard = {f"{group.key}.risk": SETTINGS.soft_limit for group in problem.groups if not group.budget}
    logger.info("Looking for what the hard limits cost.")
    other = Stages(changed(problem, hard), stages.runner, stages.customize, deadline=stages.deadline)
    soft = steady_search(other, task, other.starts(task)[0]).safe
    if soft is None:
        return [warning]
    fits = zip(task.weights, result.assessment.all_fits, strict=True)
    own = result.assessment.cost + sum(weight * fit.distance for weight, fit in fits)
    what = "objective" if targets_of(problem) else "cost"
    return [
        f"{warning} That costs {max(own - soft.score, 0):.4g}: with a risk of {SETTINGS.soft_limit:g} in "
        f"place of 0, the {what} would be {soft.score:.6g}, and not {own:.6g}."
    ]
