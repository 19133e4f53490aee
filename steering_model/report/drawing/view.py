"""How much of an axis to show: the runs, and whatever else lies near enough not to flatten them."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from steering_model.base.arrays import Array
from steering_model.loop.responses import state_weights
from steering_model.problem import Problem

Limits = tuple[float, float]

# Heavy tails may leave the view.
_OUTLYING = 0.01
# In spans of the runs.
_NEAR, _MARGIN = 1.5, 0.1


def view_limits(runs: Array, mean: Array, landmarks: Iterable[float], needed: Iterable[float] = ()) -> Limits:
    """`runs` is (run, step). The landmarks are walls, references and targets; the needed ones always show."""
    bulk = np.concatenate([*np.quantile(runs, [_OUTLYING, 1 - _OUTLYING], axis=0), mean, list(needed)])
    bulk = bulk[np.isfinite(bulk)]
    low, high = (bulk.min(), bulk.max()) if len(bulk) else (0.0, 0.0)
    if high - low <= 1e-12 * max(abs(low), abs(high)):
        pad = 0.5 * abs(high) or 1.0
        low, high = low - pad, high + pad
    reach = _NEAR * (high - low)
    shown = [low, high, *(value for value in landmarks if low - reach <= value <= high + reach)]
    margin = _MARGIN * np.ptp(shown)
    return float(min(shown) - margin), float(max(shown) + margin)


def within(values: Array | float, limits: Limits) -> bool:
    """Whether any of the values is in view."""
    return bool(np.any((limits[0] <= values) & (values <= limits[1])))


def is_tracked(problem: Problem, state: int) -> bool:
    """A reference means nothing for a state that the cost never weighs."""
    return bool(state_weights(problem)[:, state, state].any())


def set_step_axis(ax: Axes, first: float, last: float) -> None:
    ax.set_xlim(first, last)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
