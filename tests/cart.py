"""A small problem for tests of the input to vary."""

import pytest

import steering_model as sm

CART = {
    "horizon": 3,
    "states": ["p", "v"],
    "inputs": ["f"],
    "A": [[1, 0.5], [0, 1]],
    "B": [0.125, 0.5],
    "D": [1, 0],
    "initial": [0, sm.Normal(0, 1)],
    "disturbance": [sm.Laplace(0.1)],
    "Q": [10, 1],
    "R": 2,
}


def cart(**changes):
    return sm.Problem(**CART | changes)


def faults(**changes):
    with pytest.raises(sm.ProblemError) as caught:
        cart(**changes)
    return [str(fault) for fault in caught.value.faults]
