"""Where the risk lies: by step and wall, against the budget."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from steering_model.base.arrays import Array
from steering_model.loop.responses import Kind
from steering_model.problem import Problem
from steering_model.report.drawing import style
from steering_model.report.drawing.labels import Entries, add_notes, label_axes
from steering_model.report.drawing.view import set_step_axis
from steering_model.report.findings import risk_sum
from steering_model.report.walls import Wall, walls_of
from steering_model.report.wording import number
from steering_model.verification.certificate import Certificate

# The axis reaches this far below the total, but not into the error of the inversion.
_DEPTH, _RESOLVED = 1e-4, 1e-9


def draw_risk(ax: Axes, problem: Problem, certificate: Certificate, kind: Kind) -> Entries:
    risks = certificate.risks(kind)
    steps = np.arange(problem.horizon) + (kind == "state")
    floor = min(max(_DEPTH * risks.total, _RESOLVED), _DEPTH * risks.budget)

    def by_step(walls: list[Wall]) -> Array:
        """The walls' summed risk; NaN, which breaks the line, where it is under the floor."""
        rows = np.concatenate([wall.rows for wall in walls])
        sums = np.bincount(risks.rows.steps[rows] - steps[0], risks.risks[rows], len(steps))
        return np.where(sums >= floor, sums, np.nan)

    walls = sorted(walls_of(problem, kind), key=lambda wall: -risks.risks[wall.rows].sum())
    named = [wall for wall in walls if risks.risks[wall.rows].max() >= floor][: len(style.SERIES)]
    others = [wall for wall in walls if wall not in named]
    marks: dict[str, Any] = {"markersize": 4 if len(steps) <= 25 else 2.5, "linewidth": 0.7}
    entries: Entries = {"budget": ax.axhline(risks.budget, color=style.INK, linestyle="--", linewidth=0.9)}
    if risks.total >= floor:
        running = np.cumsum(np.bincount(risks.rows.steps - steps[0], risks.risks, len(steps)))
        edges = np.append(steps, steps[-1] + 1) - 0.5
        entries["running sum"] = ax.stairs(running, edges, baseline=floor, fill=True, color="#E4E4E4")
    else:
        ax.text(0.5, 0.45, "too small to show", color=style.MUTED, ha="center", transform=ax.transAxes)
    for wall, (colour, marker) in zip(named, style.SERIES, strict=False):
        label = wall.name
        while label in entries:
            label += " "
        (entries[label],) = ax.plot(steps, by_step([wall]), color=colour, marker=marker, **marks)
    if others and np.isfinite(rest := by_step(others)).any():
        (entries["other walls, summed"],) = ax.plot(steps, rest, color=style.MUTED, marker="x", **marks)

    ax.set_ylim(floor, 2.5 * max(risks.budget, risks.total))
    ax.set_yscale("log")
    ax.yaxis.set(major_locator=LogLocator(numticks=6), minor_locator=NullLocator())
    # The default labels need the mathtext parser, which is slow to start.
    ax.yaxis.set_major_formatter("{x:g}")
    set_step_axis(ax, steps[0] - 0.5, steps[-1] + 0.5)
    label_axes(ax, "step", f"{kind} risk")
    add_notes(ax, [f"sum {risk_sum(risks, 4)}, budget {number(risks.budget)}"])
    return entries
