"""Constraint rows, gathered into the walls that a reader has in mind."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from steering_model.base.arrays import Array, IndexArray
from steering_model.loop.responses import Kind, rows_of
from steering_model.problem import Problem
from steering_model.problem.names import Names, linear_form

# A signal rests on a wall when its margin is under this share of its travel, or of the size of its limit.
TOUCHING = 5e-4

# More parallel walls than this, each at steps of its own, read better as one wall that moves.
_MOST_SEPARATE = 3


@dataclass(frozen=True, eq=False)
class Wall:
    """``a @ s[steps[i]] <= b[i]``, which is row `rows[i]` of the problem. The steps rise."""

    name: str
    a: Array
    b: Array
    steps: IndexArray
    rows: IndexArray


def names_of(problem: Problem, kind: Kind) -> Names:
    return problem.states if kind == "state" else problem.inputs


def as_written(a: Array, names: Names) -> tuple[str, float]:
    """The left side and relation of ``a @ s <= b`` without a needless minus, and the sign that b takes."""
    if a.min() < 0 and a.max() <= 0:
        return f"{linear_form(list(-a), names)} >=", -1.0
    return f"{linear_form(list(a), names)} <=", 1.0


def walls_of(problem: Problem, kind: Kind) -> list[Wall]:
    rows = rows_of(problem, kind)
    constraints = problem.state_constraints if kind == "state" else problem.input_constraints
    chosen_names = {halfspace.name for halfspace in constraints.halfspaces} if constraints else set()
    parallel: dict[tuple[str, bytes], dict[float, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, name in enumerate(rows.names):
        direction = (rows.a[row] + 0.0).tobytes()
        parallel[name if name in chosen_names else "", direction][rows.b[row]].append(row)

    def wall(name: str, members: list[int]) -> Wall:
        ordered = np.array(members)[np.argsort(rows.steps[members], kind="stable")]
        return Wall(name, rows.a[ordered[0]], rows.b[ordered], rows.steps[ordered], ordered)

    walls = []
    for (chosen_name, _), by_bound in parallel.items():
        members = [row for group in by_bound.values() for row in group]
        if len(by_bound) > _MOST_SEPARATE and len(set(rows.steps[members])) == len(members):
            left, _sign = as_written(rows.a[members[0]], names_of(problem, kind))
            walls.append(wall(chosen_name or f"{left} b[k]", members))
        else:
            walls += [wall(rows.names[group[0]], group) for group in by_bound.values()]
    return walls
