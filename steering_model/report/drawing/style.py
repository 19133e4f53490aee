"""Colours and marks. The palette is Okabe and Ito's, which colour-blind readers can tell apart."""

from typing import Any

from matplotlib.lines import Line2D
from matplotlib.patches import Patch

BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, INK, MUTED = "#CC79A7", "#56B4E9", "#1A1A1A", "#666666"
SERIES = ((BLUE, "o"), (ORANGE, "s"), (GREEN, "^"), (PURPLE, "D"), (SKY, "v"), (VERMILION, "P"))

RUNS: dict[str, Any] = {"color": SKY, "linewidth": 0.5, "alpha": 0.35, "zorder": 2}
MEAN: dict[str, Any] = {"color": "#004C78", "linewidth": 1.4, "markersize": 3, "zorder": 4}
REFERENCE: dict[str, Any] = {"color": INK, "linewidth": 0.9, "linestyle": "--", "zorder": 3.5}
START: dict[str, Any] = MEAN | {"markersize": 5.5, "markerfacecolor": "white"}
SET_POINT: dict[str, Any] = {"color": INK, "marker": "x", "linestyle": "none", "zorder": 5}
_BARS: dict[str, Any] = {"color": INK, "markeredgewidth": 0.7, "linewidth": 0.9, "capsize": 2, "zorder": 5}
TARGET: dict[str, Any] = _BARS | {"fmt": "D", "markersize": 4, "markerfacecolor": ORANGE}
FINAL_MEAN: dict[str, Any] = _BARS | {"fmt": "+", "markersize": 6, "markeredgewidth": 1.0, "zorder": 5.5}
CAP_BAR: dict[str, Any] = _BARS | {"fmt": "none", "color": ORANGE, "linewidth": 1.3, "markeredgewidth": 1.3}
CAP: dict[str, Any] = {"color": ORANGE, "linewidth": 1.5, "zorder": 4.8}
REACHED: dict[str, Any] = {"color": INK, "linewidth": 0.8, "linestyle": ":", "zorder": 4.9}
SHADOW: dict[str, Any] = {"color": VERMILION, "linewidth": 0.9, "linestyle": "--", "zorder": 3}
WALL: dict[str, Any] = {"color": VERMILION, "linewidth": 1.1, "zorder": 3}
FORBIDDEN: dict[str, Any] = {"facecolor": "#F9E4D4", "linewidth": 0, "zorder": 0}

SHOWN_RUNS = 100
TARGET_STDS = 2
TARGET_LABEL = f"target ± {TARGET_STDS} std"
CAP_LABEL = f"cap, ± {TARGET_STDS} std"
FINAL_MEAN_LABEL = "required mean"
CASE_COLOURS = (PURPLE, GREEN, "#8C6D1F", "#5E3C99")
_CASE_DASHES = ((4, 1.5), (1, 1.2))
_NAMED_CASES = len(CASE_COLOURS) * len(_CASE_DASHES)


def case_look(index: int) -> dict[str, Any]:
    """Cases beyond those that can be told apart share one look, and one label."""
    if index >= _NAMED_CASES:
        return {"color": MUTED, "linewidth": 0.6, "zorder": 3.7}
    turn, place = divmod(index, len(CASE_COLOURS))
    return {"color": CASE_COLOURS[place], "dashes": _CASE_DASHES[turn], "linewidth": 1.1, "zorder": 4.2}


def case_label(index: int, name: str) -> str:
    return f"case {name}" if index < _NAMED_CASES else "other cases"


def runs_handle() -> Line2D:
    return Line2D([], [], color=SKY, linewidth=0.9)


def forbidden_handle() -> Patch:
    return Patch(facecolor=FORBIDDEN["facecolor"], edgecolor=VERMILION, linewidth=0.8)


def mean_marker(points: int) -> str:
    """Dots mark the steps while they are few enough to tell apart."""
    return "o" if points <= 25 else ""
