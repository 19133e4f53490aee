"""A problem as tables of text, with what is long summarised."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from steering_model.base.arrays import Array
from steering_model.laws import Law, Samples
from steering_model.loop.responses import KINDS, Kind, rows_of
from steering_model.problem import Problem
from steering_model.problem.names import linear_form
from steering_model.report.walls import as_written, names_of, walls_of
from steering_model.report.wording import Sheet, counted, number, shortened, step_ranges

_MOST_ROWS = 40
_MOST_ENTRIES = 6
_LONGEST_LAW = 120
_POLICIES = {"feedback": "feedback, affine in the state history", "open_loop": "open loop"}


def problem_sheets(problem: Problem, widest_matrix: int) -> list[Sheet]:
    sheets = [
        _outline(problem),
        _matrices("Dynamics", {"A": problem.A, "B": problem.B, "D": problem.D}, widest_matrix),
        _initial(problem),
        _disturbance(problem),
        _cost(problem, widest_matrix),
        *(_constraints(problem, kind) for kind in KINDS),
        _goals(problem),
    ]
    return [sheet.limited(_MOST_ROWS) for sheet in sheets if sheet.rows]


def _outline(problem: Problem) -> Sheet:
    rows: list[tuple[str, ...]] = [
        ("horizon", counted(problem.horizon, "step")),
        ("states", f"{problem.n}: {', '.join(problem.states)}"),
        ("inputs", f"{problem.m}: {', '.join(problem.inputs)}"),
        ("disturbances", str(problem.p)),
        ("policy", _POLICIES[problem.policy]),
    ]
    for kind in KINDS:
        walls = rows_of(problem, kind)
        budget = f"{number(walls.budget, 6)}, shared by {counted(len(walls), 'row')}"
        rows.append((f"{kind} risk", budget if len(walls) else "no constraints"))
    rows.append(("targets", str(len(problem.goals) or "none")))
    return Sheet("Outline", (), rows, text_columns=(0, 1))


def _vector(values: Sequence[float] | Array, most: int = _MOST_ENTRIES) -> str:
    entries = [number(value) for value in values]
    return ", ".join(entries if len(entries) <= most else [*entries[: most - 2], "...", entries[-1]])


def _matrix(matrix: Array, widest: int) -> str:
    if matrix.ndim == 1 or matrix.size == 1:
        return _vector(matrix.ravel(), 2 * widest)
    height, width = matrix.shape
    if not matrix.any():
        return f"0 ({height} x {width})"
    if height == width and np.array_equal(matrix, np.diag(np.diag(matrix))):
        return f"diag({_vector(np.diag(matrix), 2 * widest)})"
    if width > widest or height > 2 * widest:
        return f"{height} x {width}, with {np.count_nonzero(matrix):,} entries that are not 0"
    columns = [[number(value) for value in column] for column in matrix.T]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(row) for row in zip(*padded, strict=True))


def _matrices(title: str, series: dict[str, Array], widest: int) -> Sheet:
    """Each series by the steps that share a value; only its two ends if it takes many values."""
    rows: list[tuple[str, ...]] = []
    for name, matrices in series.items():
        sharing = defaultdict(list)
        for step, matrix in enumerate(matrices):
            sharing[matrix.tobytes()].append(step)
        groups = list(sharing.values())
        lines = [(f"{name}[{step_ranges(steps)}]", _matrix(matrices[steps[0]], widest)) for steps in groups]
        if len(lines) == 1:
            rows.append((name, lines[0][1]))
        elif len(lines) <= _MOST_ENTRIES:
            rows += lines
        else:
            rows += [lines[0], ("...", f"{len(lines) - 2} other values of {name}"), lines[-1]]
    return Sheet(title, (), rows, text_columns=(0, 1), is_preformatted=True)


def _cost(problem: Problem, widest: int) -> Sheet:
    series = {"Q": problem.Q, "Q_final": problem.Q_final[None], "R": problem.R}
    return _matrices("Cost", series | {"reference": problem.reference}, widest)


def _law(law: Law) -> str:
    if isinstance(law, Samples):
        return f"samples ({counted(len(law.values), 'observation')})"
    description = law.describe()
    if not isinstance(description, dict):
        return "exact"
    name = description["law"]
    if name == "mixture":
        parts = ", ".join(dict.fromkeys(map(_law, law.parts)))
        return shortened(f"mixture (weights {_vector(description['weights'])}) of {parts}", _LONGEST_LAW)
    parameters: dict[str, Any] = description
    if name == "scipy":
        name, parameters = f"scipy {description['name']}", description.get("parameters", {})
    scalars = [
        f"{key} {number(value)}" for key, value in parameters.items() if isinstance(value, int | float)
    ]
    return f"{name} ({', '.join(scalars)})" if scalars else name


def _law_cells(law: Law) -> tuple[str, str, str]:
    return _law(law), _vector(law.mean), _vector(np.sqrt(np.diag(law.covariance)))


def _blocks(laws: Sequence[Law], names: Sequence[str]) -> list[tuple[str, ...]]:
    ends = np.cumsum([law.size for law in laws])
    return [
        (", ".join(names[end - law.size : end]), *_law_cells(law))
        for law, end in zip(laws, ends, strict=True)
    ]


def _initial(problem: Problem) -> Sheet:
    rows = _blocks(problem.initial, problem.states)
    return Sheet("Initial state", ("", "law", "mean", "std"), rows, text_columns=(0, 1))


def _disturbance(problem: Problem) -> Sheet:
    names = [f"w{index}" for index in range(problem.p)]
    sharing = defaultdict(list)
    for step, laws in enumerate(problem.disturbance):
        sharing[laws].append(step)
    rows: list[tuple[str, ...]] = [
        (name, step_ranges(steps), *cells)
        for laws, steps in sharing.items()
        for name, *cells in _blocks(laws, names)
    ]
    return Sheet("Disturbance", ("", "steps", "law", "mean", "std"), rows, text_columns=(0, 1, 2))


def _constraints(problem: Problem, kind: Kind) -> Sheet:
    rows: list[tuple[str, ...]] = []
    for wall in walls_of(problem, kind):
        left, sign = as_written(wall.a, names_of(problem, kind))
        bounds = sign * wall.b + 0.0
        formula = f"{left} b[k]" if np.ptp(bounds) else f"{left} {bounds[0]:g}"
        text = formula if wall.name == formula else f"{wall.name}: {formula}"
        if np.ptp(bounds):
            text += f", with b = {_vector(bounds, 4)}"
        rows.append((text, step_ranges(wall.steps)))
    title = f"{kind.capitalize()} constraints, risk {number(rows_of(problem, kind).budget, 6)}"
    return Sheet(title, ("wall", "steps"), rows, text_columns=(0, 1))


def _goals(problem: Problem) -> Sheet:
    rows: list[tuple[str, ...]] = []
    for goal in problem.goals:
        formula = linear_form(list(goal.a), problem.states)
        name = goal.name if formula in goal.name else f"{goal.name} = {formula}"
        rows.append((name, *_law_cells(goal.law), number(goal.weight), number(goal.tolerance)))
    return Sheet("Targets", ("", "law", "mean", "std", "weight", "tolerance"), rows, text_columns=(0, 1))
