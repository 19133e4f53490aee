"""First designs, computed in numpy. The problem is not convex, so the start picks the optimum."""

from dataclasses import dataclass, field, replace

import numpy as np

from steering_model.formulation.plan import RowKey
from steering_model.formulation.structure import Structure
from steering_model.loop.responses import KINDS, Responses, rows_of
from steering_model.synthesis.goal_planning import GoalPlanner
from steering_model.synthesis.regulator import Regulator
from steering_model.synthesis.splitting import Aim, Splitting

_MOMENT_PERIODS, _SHAPE_PERIODS, _GLANCE_PERIODS = 14, 12, 4
_NUDGE = 0.05
# A start that scores within this share of a target's stake of the best one may still end up better.
_CLOSE_CALL = 0.15
_MOST_STARTS = 3


@dataclass(frozen=True, eq=False)
class Start:
    design: Responses
    #: The risk that each movable row was given, and the rows that a model must have.
    risks: dict[RowKey, float] = field(default_factory=dict)
    needed: frozenset[RowKey] = frozenset()
    seems_infeasible: bool = False
    misses_tolerance: bool = False


def find_starts(structure: Structure, regulator: Regulator, goals: list[GoalPlanner]) -> list[Start]:
    """The starts that are worth a solve, best first.

    D is flat far from a target, so holding a target and letting it go are separate local optima. So are
    a response and its opposite.
    """
    problem = structure.problem
    least_cost = regulator.base.cost(problem)

    def attempt(aims: list[Aim]) -> tuple[float, Start]:
        start = _steer(structure, regulator, aims, _MOMENT_PERIODS, _SHAPE_PERIODS)
        return start.design.cost(problem) + sum(goal.penalty(start.design) for goal in goals), start

    def with_aim(aim: Aim) -> list[Aim]:
        return [aim if other.goal == aim.goal else other for other in aims]

    aims = [goal.aim() for goal in goals]
    best_score, best = attempt(aims)
    for position, goal in enumerate(goals):
        if goal.may_prefer_mirror(best.design):
            mirrored = with_aim(replace(aims[position], is_mirrored=True))
            score, start = attempt(mirrored)
            if (goal.excess(start.design), score) < (goal.excess(best.design), best_score):
                aims, best_score, best = mirrored, score, start
    rivals: list[tuple[float, Start]] = []
    for goal in sorted(goals, key=lambda goal: goal.stake):
        if goal.tolerance is not None or best.seems_infeasible or best_score - least_cost < goal.stake:
            continue
        released = with_aim(goal.release(regulator.base))
        glance = _steer(structure, regulator, released, _GLANCE_PERIODS, 0)
        if best_score - glance.design.cost(problem) < 0.9 * goal.stake:
            continue
        was_missed = goal.penalty(best.design) > 0.8 * goal.stake
        score, start = attempt(released)
        if score < best_score:
            (best_score, best), (score, start) = (score, start), (best_score, best)
            aims = released
        if not was_missed:
            rivals.append((score - _CLOSE_CALL * goal.stake, start))
    close = [start for score, start in sorted(rivals, key=lambda rival: rival[0]) if score < best_score]
    best = replace(best, misses_tolerance=any(goal.excess(best.design) > 0.5 for goal in goals))
    return [best, *close][:_MOST_STARTS]


def _steer(
    structure: Structure, regulator: Regulator, aims: list[Aim], moment_periods: int, shape_periods: int
) -> Start:
    """Match the targets' moments, then turn the responses toward the targets' shapes."""
    if not aims and not any(probe.is_movable for kind in KINDS for probe in structure.rows[kind]):
        return Start(regulator.base)
    levels = {kind: rows_of(structure.problem, kind).budget for kind in KINDS}
    splitting, rng = Splitting(structure, regulator, levels, aims), np.random.default_rng(0)
    has_shapes = any(aim.shape_gradient for aim in aims)
    for shapes, periods in ((False, moment_periods), (True, shape_periods * has_shapes)):
        if shapes:
            splitting.mirror()
        splitting.nudge(rng, _NUDGE)
        for _ in range(periods):
            if splitting.run_period(shapes=shapes):
                break
    risks = dict(zip(splitting.keys, splitting.risks.tolist(), strict=True))
    pressing = frozenset(
        key for key, presses in zip(splitting.keys, splitting.is_pressing, strict=True) if presses
    )
    return Start(splitting.design(), risks, pressing, splitting.seems_infeasible)
