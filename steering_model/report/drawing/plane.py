"""Trajectories in the plane of two states.

Shading means forbidden at every step. A wall that stands only at some steps is a hatched line, since
runs may pass it at the others; dots of its colour are the runs at those steps. A wall that involves a
third state has no place in the plane.
"""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.patheffects import withTickedStroke

from steering_model.base.arrays import Array
from steering_model.problem import Problem
from steering_model.report.drawing import style
from steering_model.report.drawing.history import draw_history, draw_target, target_range
from steering_model.report.drawing.labels import Entries, add_notes, label_axes
from steering_model.report.drawing.view import Limits, is_tracked, view_limits, within
from steering_model.report.walls import walls_of
from steering_model.report.wording import at_steps, counted
from steering_model.verification.certificate import Certificate

#: (a_x, a_y, b), for a_x x + a_y y <= b.
HalfPlane = tuple[float, float, float]
#: Walls, and the steps at which they stand.
Stage = tuple[list[HalfPlane], list[int]]

_STAGE_COLOURS = (style.GREEN, style.PURPLE, style.ORANGE, style.MUTED, style.VERMILION)


def draw_trajectories(
    ax: Axes, problem: Problem, certificate: Certificate, states: tuple[int, ...]
) -> Entries:
    """The plane of two states, or one state against the step."""
    axes = np.eye(problem.n)[list(states)]
    if len(states) == 1:
        return draw_history(ax, problem, certificate, "state", axes[0])
    paths, mean = certificate.monte_carlo.states @ axes.T, certificate.responses.state.mean @ axes.T
    has_reference = all(is_tracked(problem, state) for state in states)
    reference = problem.reference @ axes.T if has_reference else np.empty((0, 2))
    targets = [target_range(problem, a) for a in axes]
    permanent, stages = _walls_in_plane(problem, states)
    shown_stages = _spread_out(stages)
    feet = _nearest_points([(permanent, list(range(1, len(mean)))), *shown_stages], mean)
    limits = [
        view_limits(paths[..., i], mean[:, i], np.concatenate([reference[:, i], targets[i], feet[:, i]]))
        for i in (0, 1)
    ]
    is_random = bool(np.any(axes @ certificate.responses.state.response))
    entries = _draw_runs(ax, paths, mean, is_random) | _draw_aims(ax, reference, targets, limits)
    notes = ["reference out of view"] if has_reference and "reference" not in entries else []
    if any(map(len, targets)) and not any(label.startswith("target") for label in entries):
        notes.append("target out of view")

    frame = _frame(limits)
    entries |= _draw_permanent_walls(ax, permanent, frame)
    for (walls, steps), colour in zip(shown_stages, _STAGE_COLOURS[-len(shown_stages) :], strict=False):
        entries |= _draw_stage(ax, walls, steps, frame, paths, colour)
    if len(shown_stages) < len(stages):
        notes.append("walls at other steps are not drawn")
    hidden = sum(
        bool(np.delete(wall.a, states).any() or np.all(frame @ (axes @ wall.a) <= wall.b.min()))
        for wall in walls_of(problem, "state")
    )
    if hidden:
        notes.append(f"{counted(hidden, 'wall')} outside this view or plane")
    ax.set(xlim=limits[0], ylim=limits[1])
    label_axes(ax, *(problem.states[state] for state in states))
    add_notes(ax, notes)
    return entries


def _walls_in_plane(problem: Problem, states: tuple[int, ...]) -> tuple[list[HalfPlane], list[Stage]]:
    """The walls that stand at every step; and each set of other walls, with the steps at which it stands."""
    rows = problem.state_rows
    standing: dict[int, set[HalfPlane]] = {step: set() for step in range(1, problem.horizon + 1)}
    for a, b, step in zip(rows.a, rows.b, rows.steps, strict=True):
        if a.any() and not np.delete(a, states).any():
            standing[step].add((a[states[0]], a[states[1]], b))
    permanent = set.intersection(*standing.values())
    stages = defaultdict(list)
    for step, walls in standing.items():
        if walls - permanent:
            stages[frozenset(walls - permanent)].append(step)
    return sorted(permanent), [(sorted(walls), steps) for walls, steps in stages.items()]


def _spread_out(stages: list[Stage]) -> list[Stage]:
    most = len(_STAGE_COLOURS)
    if len(stages) <= most:
        return stages
    return [stages[len(stages) * (index + 1) // most - 1] for index in range(most)]


def _nearest_points(stages: list[Stage], mean: Array) -> Array:
    """Where each wall comes nearest to the mean while it stands, with both axes scaled alike."""
    scales = np.where(np.ptp(mean, axis=0) > 0, np.ptp(mean, axis=0), 1.0) ** 2
    points = []
    for walls, steps in stages:
        for *normal, b in walls:
            a = np.array(normal)
            margins = b - mean[steps] @ a
            nearest = np.abs(margins).argmin()
            points.append(mean[steps[nearest]] + margins[nearest] * a * scales / (a**2 @ scales))
    return np.reshape(points, (-1, 2))


def _draw_runs(ax: Axes, paths: Array, mean: Array, is_random: bool) -> Entries:
    entries: Entries = {}
    if is_random:
        ax.add_collection(LineCollection(list(paths[: style.SHOWN_RUNS]), **style.RUNS), autolim=False)
        entries["sample runs"] = style.runs_handle()
    (entries["mean"],) = ax.plot(*mean.T, marker=style.mean_marker(len(mean)), **style.MEAN)
    (entries["start"],) = ax.plot(*mean[0], "o", **style.START)
    return entries


def _draw_aims(ax: Axes, reference: Array, targets: list[Array], limits: list[Limits]) -> Entries:
    entries: Entries = {}
    if any(within(x, limits[0]) and within(y, limits[1]) for x, y in reference):
        is_fixed = not np.ptp(reference, axis=0).any()
        (entries["reference"],) = ax.plot(*reference.T, **(style.SET_POINT if is_fixed else style.REFERENCE))
    seen = [len(target) and within(target.mean(), view) for target, view in zip(targets, limits, strict=True)]
    if all(seen):
        entries[style.TARGET_LABEL] = draw_target(ax, *targets)
    elif any(seen) and not all(map(len, targets)):
        # The other state is free, so the target is a line.
        line, target = (ax.axvline, targets[0]) if seen[0] else (ax.axhline, targets[1])
        entries["target mean"] = line(target.mean(), color=style.ORANGE, linestyle="-.", linewidth=1.1)
    return entries


def _frame(limits: list[Limits]) -> Array:
    """The corners of the view, anticlockwise."""
    (left, right), (bottom, top) = limits
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]])


def _cut(polygon: Array, wall: HalfPlane) -> Array:
    """The part of a convex polygon that a wall allows."""
    excess = polygon @ wall[:2] - wall[2]
    corners = []
    for this in range(len(polygon)):
        following = (this + 1) % len(polygon)
        if excess[this] <= 0:
            corners.append(polygon[this])
        if (excess[this] <= 0) != (excess[following] <= 0):
            share = excess[this] / (excess[this] - excess[following])
            corners.append(polygon[this] + share * (polygon[following] - polygon[this]))
    return np.reshape(corners, (-1, 2))


def _edges(walls: list[HalfPlane], frame: Array) -> list[Array]:
    """Where the walls bound the allowed part of the view. Each edge has its forbidden side on the right."""
    allowed = frame
    for wall in walls:
        allowed = _cut(allowed, wall)
    # Walls that leave no room are each drawn in full.
    pieces = [(allowed if len(allowed) else _cut(frame, wall), wall) for wall in walls]
    edges = []
    for polygon, wall in pieces:
        is_on = np.abs(polygon @ wall[:2] - wall[2]) <= 1e-6 * np.ptp(frame @ wall[:2])
        starts = np.flatnonzero(is_on & np.roll(is_on, -1))
        edges += [polygon[[start, (start + 1) % len(polygon)]] for start in starts]
    return [edge for edge in edges if np.ptp(edge, axis=0).any()]


def _draw_permanent_walls(ax: Axes, walls: list[HalfPlane], frame: Array) -> Entries:
    regions = [region for x, y, b in walls if len(region := _cut(frame, (-x, -y, -b)))]
    for region in regions:
        ax.add_patch(Polygon(region, **style.FORBIDDEN))
    for edge in _edges(walls, frame):
        ax.plot(*edge.T, **style.WALL)
    return {"forbidden": style.forbidden_handle()} if regions else {}


def _draw_stage(
    ax: Axes, walls: list[HalfPlane], steps: list[int], frame: Array, paths: Array, colour: str
) -> Entries:
    """Walls that stand at some steps, and in the same colour where the runs are at those steps."""
    edges = _edges(walls, frame)
    if not edges:
        return {}
    hatched = [withTickedStroke(angle=-60, spacing=4, length=0.8, linewidth=0.5)]
    for edge in edges:
        ax.plot(*edge.T, color=colour, linewidth=1, zorder=3, path_effects=hatched)
    positions = paths[: max(style.SHOWN_RUNS // len(steps), 20), steps].reshape(-1, 2)
    ax.plot(*positions.T, ".", color=colour, markersize=2.5, markeredgewidth=0, zorder=4.5)
    return {f"walls {at_steps(steps)}": Line2D([], [], color=colour, linewidth=1, marker=".")}
