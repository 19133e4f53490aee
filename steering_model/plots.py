"""Plot a solution with matplotlib.

Each function draws on `ax`, or else on a new pyplot figure, and returns the axes. None of them shows
the figure or changes matplotlib's settings. States, inputs and goals are given by name or by index.
"""

from collections.abc import Callable, Iterable, Sequence
from numbers import Integral

import numpy as np
from matplotlib.axes import Axes

from steering_model.loop.responses import KINDS, Kind
from steering_model.report.drawing.choice import main_states, ranked_states
from steering_model.report.drawing.history import draw_history
from steering_model.report.drawing.labels import Entries, add_legend, add_legend_below
from steering_model.report.drawing.plane import draw_trajectories
from steering_model.report.drawing.risk import draw_risk
from steering_model.report.drawing.terminal import draw_terminal
from steering_model.report.findings import caveat
from steering_model.solution import Solution
from steering_model.verification.certificate import Certificate

__all__ = ["plot_inputs", "plot_risk", "plot_states", "plot_terminal", "plot_trajectories"]


def plot_trajectories(
    solution: Solution, states: Sequence[str | int] | str | int | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot sample runs and their mean in a plane, with the walls, the reference and the target.

    Shading is forbidden at every step. Walls that stand only at some steps are hatched on their
    forbidden side. Walls that involve other states are not drawn, and a note counts them.

    Parameters
    ----------
    solution : Solution
    states : two names or indices, optional
        The horizontal and the vertical axis. One state alone is drawn against the step. The default
        follows the walls.
    ax : matplotlib.axes.Axes, optional
    """
    certificate, problem = _certificate(solution), solution.problem
    if states is None:
        chosen = main_states(problem, certificate)
    else:
        given = states if isinstance(states, Iterable) and not isinstance(states, str) else [states]
        chosen = tuple(_index(state, problem.states, "state") for state in given)
    if len(chosen) not in (1, 2) or len(set(chosen)) < len(chosen):
        raise ValueError(f"states: expected one state or two different ones, found {states!r}")
    return _plot(solution, ax, lambda ax: draw_trajectories(ax, problem, certificate, chosen))


def plot_states(solution: Solution, state: str | int | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot one state against the step, with its bounds, its reference and its target.

    Parameters
    ----------
    solution : Solution
    state : name or index, optional
        The default is the state whose walls carry the most risk.
    ax : matplotlib.axes.Axes, optional
    """
    certificate, problem = _certificate(solution), solution.problem
    index = (
        ranked_states(problem, certificate)[0] if state is None else _index(state, problem.states, "state")
    )
    a = np.eye(problem.n)[index]
    return _plot(solution, ax, lambda ax: draw_history(ax, problem, certificate, "state", a))


def plot_inputs(solution: Solution, input: str | int = 0, *, ax: Axes | None = None) -> Axes:
    """Plot one input against the step, with its limits.

    Parameters
    ----------
    solution : Solution
    input : name or index, optional
    ax : matplotlib.axes.Axes, optional
    """
    certificate, problem = _certificate(solution), solution.problem
    a = np.eye(problem.m)[_index(input, problem.inputs, "input")]
    return _plot(solution, ax, lambda ax: draw_history(ax, problem, certificate, "input", a))


def plot_terminal(solution: Solution, goal: str | int = 0, *, ax: Axes | None = None) -> Axes:
    """Plot one terminal density against its target.

    Parameters
    ----------
    solution : Solution
    goal : name or index, optional
        One of ``solution.problem.goals``: the states that have a target, then the projections.
    ax : matplotlib.axes.Axes, optional
    """
    fits = _certificate(solution).fits
    if not fits:
        raise ValueError("the problem has no target to plot")
    fit = fits[_index(goal, [fit.goal.name for fit in fits], "goal")]
    return _plot(solution, ax, lambda ax: draw_terminal(ax, fit))


def plot_risk(solution: Solution, kind: Kind | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot each wall's true risk by step, and the running sum against the budget.

    Parameters
    ----------
    solution : Solution
    kind : {"state", "input"}, optional
        The default is the states, unless only the inputs have constraints.
    ax : matplotlib.axes.Axes, optional
    """
    certificate, problem = _certificate(solution), solution.problem
    if kind is not None and kind not in KINDS:
        raise ValueError(f"kind: expected 'state' or 'input', found {kind!r}")
    kinds = [each for each in KINDS if kind in (each, None) and len(certificate.risks(each).rows)]
    if not kinds:
        raise ValueError(f"the problem has no {kind or 'state or input'} constraints, so no risk to plot")
    return _plot(solution, ax, lambda ax: draw_risk(ax, problem, certificate, kinds[0]))


def _certificate(solution: Solution) -> Certificate:
    if not isinstance(solution, Solution):
        raise TypeError(f"expected a Solution, found {type(solution).__name__}; see solve and verify")
    if solution.certificate is None:
        raise ValueError(f"nothing to plot: this {solution.status} solution has no certificate")
    return solution.certificate


def _index(choice: object, names: Sequence[str], noun: str) -> int:
    if isinstance(choice, str) and choice in names:
        return names.index(choice)
    if isinstance(choice, Integral) and -len(names) <= int(choice) < len(names):
        return int(choice) % len(names)
    raise ValueError(
        f"unknown {noun} {choice!r}; expected one of {', '.join(names)}, or an index below {len(names)}"
    )


def _plot(solution: Solution, ax: Axes | None, draw: Callable[[Axes], Entries]) -> Axes:
    if ax is not None:
        # The space around a caller's axes is not ours to use.
        add_legend(ax, draw(ax), caveat(solution), loc="best")
        return ax
    # Callers who bring their own axes never load pyplot.
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(layout="constrained")
    add_legend_below(figure, draw(ax), caveat(solution))
    return ax
