"""Joint chance constraints: as a user writes them, and as one row for each wall and step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from steering_model.base.arrays import Array, IndexArray, frozen
from steering_model.errors import Key
from steering_model.problem.limits import MAX_ROWS
from steering_model.problem.names import Names, linear_form, read_entries, read_name, read_row
from steering_model.problem.values import Faults, as_float, as_list, read_integer, read_number, shown


@dataclass(frozen=True)
class Halfspace:
    """The wall ``a @ x <= b``.

    Parameters
    ----------
    a : list of float, or mapping from name to float
        Names that a mapping leaves out count as 0.
    b : float
    steps : list of int, optional
        The steps at which the wall stands. The default is all of them.
    name : str, optional
        What messages and reports call it. The default is its inequality.
    """

    a: Any
    b: float
    steps: Sequence[int] | None = None
    name: str | None = None


@dataclass(frozen=True)
class Constraints:
    """P(any wall or bound is crossed at any step) <= risk.

    Parameters
    ----------
    risk : float
        Strictly between 0 and 1.
    halfspaces : list of Halfspace
    lower, upper : list of float, or mapping from name to float, optional
        Bounds at every step. None, an infinity or a name left out means unbounded.
    """

    risk: float
    halfspaces: Sequence[Halfspace] = ()
    lower: Any = None
    upper: Any = None


@dataclass(frozen=True, eq=False)
class Rows:
    """Row r is ``a[r] @ x[steps[r]] <= b[r]``. All rows share one risk budget."""

    budget: float
    a: Array
    b: Array
    steps: IndexArray
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.names)


def read_constraints(
    value: Any, key: Key, names: Names | None, steps: range | None, faults: Faults
) -> Constraints | None:
    """Constraints with every vector in full and in order; None if they hold no wall."""
    if value is None:
        return None
    if not isinstance(value, Constraints):
        faults.add(key, f"expected Constraints(risk, ...), found {shown(value)}")
        return None
    risk = _read_risk(value.risk, (*key, "risk"), faults)
    given = as_list(() if value.halfspaces is None else value.halfspaces)
    if given is None:
        faults.add((*key, "halfspaces"), f"expected a list, found {shown(value.halfspaces)}")
    if len(given or ()) > MAX_ROWS:
        faults.add((*key, "halfspaces"), f"has more than {MAX_ROWS:,} walls, which is the limit")
        return None
    read = [
        _read_halfspace(wall, (*key, "halfspaces", index), names, steps, faults)
        for index, wall in enumerate(given or ())
    ]
    if names is None:
        return None
    lower = _read_bounds(value.lower, (*key, "lower"), names, -math.inf, faults)
    upper = _read_bounds(value.upper, (*key, "upper"), names, math.inf, faults)
    for name, low, high in zip(names, lower or (), upper or (), strict=False):
        if low is not None and high is not None and low > high:
            faults.add(
                (*key, "lower"), f"the lower bound of {name}, {low:g}, is above its upper bound, {high:g}"
            )
    if risk is None or steps is None:
        return None
    constraints = Constraints(risk, tuple(wall for wall in read if wall is not None), lower, upper)
    count = sum(len(wall.steps or steps) for wall in _walls(constraints, len(names)))
    if count > MAX_ROWS:
        faults.add(key, f"has {count:,} rows (walls times steps); the limit is {MAX_ROWS:,}")
    return constraints if count else None


def _read_risk(value: Any, key: Key, faults: Faults) -> float | None:
    risk = read_number(value, key, faults)
    if risk is None or 0 < risk < 1:
        return risk
    hint = f"; for {risk:g}% write {risk / 100:g}" if 1 <= risk < 100 else ""
    faults.add(key, f"must be a probability strictly between 0 and 1, found {risk:g}{hint}")
    return None


def _read_halfspace(
    value: Any, key: Key, names: Names | None, allowed: range | None, faults: Faults
) -> Halfspace | None:
    if not isinstance(value, Halfspace):
        faults.add(key, f"expected Halfspace(a, b), found {shown(value)}")
        return None
    a = None if names is None else read_row(value.a, (*key, "a"), names, faults)
    b = read_number(value.b, (*key, "b"), faults)
    steps = None if value.steps is None else _read_steps(value.steps, (*key, "steps"), allowed, faults)
    name = None if value.name is None else read_name(value.name, (*key, "name"), faults)
    return None if a is None or b is None else Halfspace(a, b, steps, name)


def _read_steps(value: Any, key: Key, allowed: range | None, faults: Faults) -> tuple[int, ...] | None:
    items = as_list(value)
    if not items:
        found = shown(value) if items is None else "an empty list"
        faults.add(
            key, f"expected a list of steps, such as [1, 2], found {found}; leave it out for all steps"
        )
        return None
    steps: set[int] = set()
    for index, item in enumerate(items):
        step = read_integer(item, (*key, index), faults)
        if step is None:
            continue
        if allowed is not None and step not in allowed:
            span = f"{allowed[0]}..{allowed[-1]}"
            faults.add(
                (*key, index), f"step {step} is outside {span}, the steps that these constraints cover"
            )
            return None
        if step in steps:
            faults.add((*key, index), f"step {step} is listed twice")
        steps.add(step)
    return tuple(sorted(steps))


def _read_bounds(
    value: Any, key: Key, names: Names, unbounded: float, faults: Faults
) -> tuple[float | None, ...] | None:
    bounds = tuple(
        None if entry is None or as_float(entry) == unbounded else read_number(entry, place, faults)
        for place, entry in read_entries(value, key, names, faults)
    )
    return bounds if any(bound is not None for bound in bounds) else None


def _walls(constraints: Constraints, size: int) -> list[Halfspace]:
    """The halfspaces, then the lower bounds, then the upper bounds."""
    walls = list(constraints.halfspaces)
    for sign, bounds in ((-1.0, constraints.lower), (1.0, constraints.upper)):
        for index, bound in enumerate(bounds or ()):
            if bound is not None:
                walls.append(Halfspace([sign if i == index else 0.0 for i in range(size)], sign * bound))
    return walls


def _inequality(wall: Halfspace, names: Names) -> str:
    # Adding to 0.0 keeps "-0" out of the name.
    if min(wall.a) < 0 and max(wall.a) <= 0:
        return f"{linear_form([-entry for entry in wall.a], names)} >= {0.0 - wall.b:g}"
    return f"{linear_form(wall.a, names)} <= {0.0 + wall.b:g}"


def expand_rows(constraints: Constraints | None, names: Names, steps: range) -> Rows:
    """One row for each wall at each of its steps, wall by wall."""
    walls = [] if constraints is None else _walls(constraints, len(names))
    labels = [wall.name or _inequality(wall, names) for wall in walls]
    pairs = [(index, step) for index, wall in enumerate(walls) for step in wall.steps or steps]
    row_steps = np.array([step for _, step in pairs], dtype=np.intp)
    row_steps.flags.writeable = False
    return Rows(
        budget=1.0 if constraints is None else constraints.risk,
        a=frozen(np.reshape([walls[index].a for index, _ in pairs], (len(pairs), len(names)))),
        b=frozen([walls[index].b for index, _ in pairs]),
        steps=row_steps,
        names=tuple(labels[index] for index, _ in pairs),
    )
