"""The cost as a function of the signals s[k] = [x[k], u[k], u[k-1]]: the only form used further on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from steering_model.base.arrays import Array, frozen


@dataclass(frozen=True, eq=False)
class Square:
    """The sum over k = 0..N of ``e' weight[k] e``, where ``e = select @ s[k] - centre[k]``."""

    select: Array
    weight: Array
    centre: Array


@dataclass(frozen=True, eq=False)
class CostTerms:
    """The cost is its squares, plus the sum over k = 0..N of ``price[k] @ s[k]``."""

    squares: tuple[Square, ...]
    price: Array


def cost_terms(given: Mapping[str, Any]) -> CostTerms:
    """The terms, from a problem's attributes."""
    N, n, m = given["horizon"], given["n"], given["m"]
    state, input_, previous = np.split(np.eye(n + 2 * m), [n, n + m])
    rate = _with_last_step(given["R_rate"])
    if given["previous_input"] is None:
        rate[0] = 0.0
    squares = (
        (state, np.concatenate([given["Q"], given["Q_final"][None]]), given["reference"]),
        (input_, _with_last_step(given["R"]), _with_last_step(given["input_reference"])),
        (input_ - previous, rate, np.zeros((N + 1, m))),
    )
    price = np.hstack([given["state_price"], _with_last_step(given["input_price"]), np.zeros((N + 1, m))])
    return CostTerms(tuple(Square(*map(frozen, parts)) for parts in squares if parts[1].any()), frozen(price))


def _with_last_step(steps: Array) -> Array:
    """There is no input at step N."""
    return np.concatenate([steps, np.zeros_like(steps[:1])])
