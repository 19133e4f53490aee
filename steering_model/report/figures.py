"""The figures of a result folder."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from steering_model.loop.responses import KINDS, Kind
from steering_model.problem import Problem
from steering_model.report.canvas import add_panels, grid_shape, saved_figure
from steering_model.report.drawing.choice import combined_directions, main_states
from steering_model.report.drawing.history import draw_history
from steering_model.report.drawing.labels import Entries, add_legend, add_legend_below
from steering_model.report.drawing.plane import draw_trajectories
from steering_model.report.drawing.risk import draw_risk
from steering_model.report.drawing.terminal import draw_terminal
from steering_model.report.findings import caveat
from steering_model.report.walls import names_of
from steering_model.solution import Solution
from steering_model.verification.certificate import Certificate

Panel = Callable[[Axes], Entries]

FIGURES = ("trajectories.png", "states.png", "inputs.png", "terminal.png", "risk.png")
_TRAJECTORIES, _STATES, _INPUTS, _TERMINAL, _RISK = FIGURES

_MOST_PANELS = 24
_MOST_COMBINATIONS = 4
# Widths and heights in inches, without legends.
_MAIN_SIZE, _LONE_SIZE, _PANEL_SIZE, _RISK_SIZE = (4.2, 3.1), (4.2, 2.4), (2.5, 1.8), (3.6, 2.1)


def write_figures(solution: Solution, folder: Path | str) -> list[Path]:
    """Write the figures that have something to show into a folder, and return their paths."""
    problem, certificate, folder = solution.problem, solution.certificate, Path(folder)
    if certificate is None:
        return []
    folder.mkdir(parents=True, exist_ok=True)
    states = main_states(problem, certificate)
    figures: dict[str, Sequence[Panel]] = {
        _TRAJECTORIES: [partial(draw_trajectories, problem=problem, certificate=certificate, states=states)],
        _STATES: _histories(problem, certificate, "state") if problem.n > 1 else [],
        _INPUTS: _histories(problem, certificate, "input"),
        _TERMINAL: [partial(draw_terminal, fit=fit) for fit in certificate.fits],
    }
    paths = []
    for name, panels in figures.items():
        if panels:
            paths.append(folder / name)
            lone_size = _MAIN_SIZE if name == _TRAJECTORIES else _LONE_SIZE
            _write_panels(paths[-1], panels, _PANEL_SIZE if len(panels) > 1 else lone_size, caveat(solution))
    if kinds := [kind for kind in KINDS if len(certificate.risks(kind).rows)]:
        paths.append(folder / _RISK)
        _write_risks(paths[-1], problem, certificate, kinds, caveat(solution))
    return paths


def _histories(problem: Problem, certificate: Certificate, kind: Kind) -> list[Panel]:
    singles = np.eye(len(names_of(problem, kind)))
    return [
        partial(draw_history, problem=problem, certificate=certificate, kind=kind, a=a)
        for a in (*singles, *combined_directions(certificate, kind, _MOST_COMBINATIONS))
    ]


def _write_panels(path: Path, panels: Sequence[Panel], size: tuple[float, float], title: str) -> None:
    shown = panels[:_MOST_PANELS]
    if len(shown) < len(panels):
        title = f"The first {len(shown)} of {len(panels)} panels. {title}".strip()
    rows, columns = grid_shape(len(shown))
    with saved_figure(path, columns * size[0], rows * size[1]) as figure:
        entries: Entries = {}
        for ax, draw in zip(add_panels(figure, len(shown)), shown, strict=True):
            ax.locator_params(nbins=5 if len(shown) > 1 else 7)
            entries |= draw(ax)
        add_legend_below(figure, entries, title)


def _write_risks(
    path: Path, problem: Problem, certificate: Certificate, kinds: list[Kind], title: str
) -> None:
    """Each budget has walls of its own, so each panel has its own legend, at its side."""
    width, height = _RISK_SIZE
    with saved_figure(path, width, height * len(kinds)) as figure:
        legend_widths = []
        for index, kind in enumerate(kinds):
            ax = figure.add_subplot(len(kinds), 1, index + 1)
            entries = draw_risk(ax, problem, certificate, kind)
            legend = add_legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1.05), frameon=False)
            legend_widths.append(legend.get_window_extent().width / figure.dpi)
        figure.set_figwidth(width + max(legend_widths))
        if title:
            figure.supxlabel(title, fontsize="small")
