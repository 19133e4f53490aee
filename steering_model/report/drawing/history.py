"""One state, one input or one combination of them, against the step."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.container import ErrorbarContainer

from steering_model.base.arrays import Array
from steering_model.loop.responses import Kind, rows_of
from steering_model.problem import Problem, Rows
from steering_model.problem.names import linear_form
from steering_model.report.drawing import style
from steering_model.report.drawing.labels import Entries, add_notes, label_axes
from steering_model.report.drawing.view import Limits, is_tracked, set_step_axis, view_limits, within
from steering_model.report.walls import TOUCHING, names_of
from steering_model.report.wording import number, runs
from steering_model.verification.certificate import Certificate

# A wall on a state stands at whole steps. It is drawn this much wider, so that one step alone shows.
_OVERHANG = 0.15


def draw_history(ax: Axes, problem: Problem, certificate: Certificate, kind: Kind, a: Array) -> Entries:
    """Draw ``a @ s_k``, with the walls that bound exactly that quantity."""
    simulation, signal = certificate.monte_carlo, certificate.responses[kind]
    paths, mean = (simulation.states if kind == "state" else simulation.inputs) @ a, signal.mean @ a
    bounds = {side: _tightest_bounds(rows_of(problem, kind), side * a, len(mean)) * side for side in (1, -1)}
    reference = target = np.empty(0)
    if kind == "state":
        if all(is_tracked(problem, int(state)) for state in np.flatnonzero(a)):
            reference = problem.reference @ a
        target = target_range(problem, a)
    limits = _limits(kind, paths, mean, bounds, np.concatenate([*bounds.values(), reference, target]))

    entries: Entries = {}
    notes = []
    if np.any(a @ signal.response):
        lines = [np.column_stack(_points(kind, path)) for path in paths[: style.SHOWN_RUNS]]
        ax.add_collection(LineCollection(lines, **style.RUNS), autolim=False)
        entries["sample runs"] = style.runs_handle()
    marker = style.mean_marker(len(mean)) if kind == "state" else ""
    (entries["mean"],) = ax.plot(*_points(kind, mean), marker=marker, **style.MEAN)
    if within(reference, limits):
        (entries["reference"],) = ax.plot(reference, **style.REFERENCE)
    elif len(reference):
        notes.append("reference out of view")
    if len(target) and within(target.mean(), limits):
        entries[style.TARGET_LABEL] = draw_target(ax, np.full(2, problem.horizon), target)
    elif len(target):
        notes.append(f"target out of view, at {number(target.mean())}")
    far = []
    for side, bound in bounds.items():
        if np.any(side * bound < side * limits[side > 0]):
            _draw_wall(ax, kind, bound, side, limits)
            entries["forbidden"] = style.forbidden_handle()
        elif np.isfinite(bound).any():
            far.append(number(side * np.min(side * bound)))
    if far:
        notes.append(f"out of view: limit{'s' * (len(far) - 1)} {', '.join(reversed(far))}")

    overhang = max(_OVERHANG, 0.04 * problem.horizon) if kind == "state" else 0
    set_step_axis(ax, -overhang, problem.horizon + overhang)
    ax.set_ylim(limits)
    label_axes(ax, "step", linear_form(list(a), names_of(problem, kind)))
    add_notes(ax, notes)
    return entries


def _limits(kind: Kind, paths: Array, mean: Array, bounds: dict[int, Array], landmarks: Array) -> Limits:
    for bound in bounds.values():
        # All that moves in a saturated input is the solver's rounding, which must not fill the view.
        if kind == "input" and np.allclose(paths, bound, rtol=TOUCHING, atol=0):
            return view_limits(bound[None], bound, landmarks)
    crossed = [bound[side * mean > side * bound] for side, bound in bounds.items()]
    return view_limits(paths, mean, landmarks, np.concatenate(crossed))


def target_range(problem: Problem, a: Array) -> Array:
    """The two ends of the bar that marks the target of ``a @ x_N``; empty if it has none."""
    for goal in problem.goals:
        if np.array_equal(goal.a, a):
            return goal.law.mean[0] + style.TARGET_STDS * goal.law.spread(np.ones(1)) * np.array([-1, 1])
    return np.empty(0)


def draw_target(ax: Axes, x: Array, y: Array) -> ErrorbarContainer:
    """A mark at the centre of two ranges, with a bar along each that has any length."""
    x_error, y_error = np.ptp(x) / 2 or None, np.ptp(y) / 2 or None
    return ax.errorbar(
        x.mean(), y.mean(), y_error, x_error, "D", markersize=4, linewidth=0.9, capsize=2, **style.TARGET
    )


def _tightest_bounds(rows: Rows, a: Array, count: int) -> Array:
    """The least b with a wall ``a @ s_k <= b`` at each step; infinite where there is none."""
    scales = rows.a @ a / (a @ a)
    is_parallel = (scales > 0) & np.isclose(rows.a, scales[:, None] * a, rtol=1e-9, atol=0).all(axis=1)
    bounds = np.full(count, np.inf)
    np.minimum.at(bounds, rows.steps[is_parallel], rows.b[is_parallel] / scales[is_parallel])
    return bounds


def _points(kind: Kind, values: Array, first: int = 0) -> tuple[Array, Array]:
    """States are joined by straight lines. An input is held until the next step."""
    steps = first + np.arange(len(values), dtype=float)
    if kind == "state":
        return steps, values
    return np.column_stack([steps, steps + 1]).ravel(), np.repeat(values, 2)


def _draw_wall(ax: Axes, kind: Kind, bound: Array, side: int, limits: Limits) -> None:
    for first, last in runs(np.flatnonzero(np.isfinite(bound))):
        x, y = _points(kind, bound[first : last + 1], first)
        if kind == "state":
            x, y = np.r_[first - _OVERHANG, x, last + _OVERHANG], np.r_[y[0], y, y[-1]]
        beyond = side * max(np.max(side * y), side * limits[side > 0])
        ax.fill_between(x, y, beyond, **style.FORBIDDEN)
        ax.plot(x, y, **style.WALL)
