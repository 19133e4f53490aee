"""A closed loop, as each signal's mean and its response to each whitened source."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from steering_model.base.arrays import Array
from steering_model.controller import Controller
from steering_model.loop.noise import Noise
from steering_model.problem import Problem, Rows

Kind = Literal["state", "input"]
KINDS: tuple[Kind, Kind] = ("state", "input")


def rows_of(problem: Problem, kind: Kind) -> Rows:
    return problem.state_rows if kind == "state" else problem.input_rows


@dataclass(frozen=True, eq=False)
class Signal:
    """s_k = mean[k] + response[k] @ xi."""

    mean: Array
    response: Array

    @property
    def std(self) -> Array:
        return np.linalg.norm(self.response, axis=2)

    def along(self, rows: Rows) -> tuple[Array, Array]:
        """The mean and the response of each row's a @ s_k."""
        mean = np.einsum("ri,ri->r", rows.a, self.mean[rows.steps])
        return mean, np.einsum("ri,ris->rs", rows.a, self.response[rows.steps])

    def expected_square(self, weights: Array, centre: Array | float = 0.0) -> float:
        """sum_k E (s_k - centre_k)' weights_k (s_k - centre_k)."""
        moments = np.concatenate([(self.mean - centre)[..., None], self.response], axis=2)
        return float(np.sum(moments * (weights @ moments)))


@dataclass(frozen=True, eq=False)
class Responses:
    state: Signal
    input: Signal

    def __getitem__(self, kind: Kind) -> Signal:
        return self.state if kind == "state" else self.input

    def cost(self, problem: Problem) -> float:
        tracking = self.state.expected_square(state_weights(problem), problem.reference)
        return tracking + self.input.expected_square(problem.R)


def state_weights(problem: Problem) -> Array:
    """Q_0 .. Q_N."""
    return np.concatenate([problem.Q, problem.Q_final[None]])


def overflows(responses: Responses) -> bool:
    """Whether some signal is too large to square."""
    parts = (part for kind in KINDS for part in (responses[kind].mean, responses[kind].response))
    return not all(np.all(np.abs(part) < 1e120) for part in parts)


@np.errstate(over="ignore", invalid="ignore")
def close_loop(problem: Problem, noise: Noise, controller: Controller) -> Responses:
    """Run U = L X + g through the plant. Column 0 carries the mean."""
    horizon, n, m = problem.horizon, problem.n, problem.m
    states = np.zeros((horizon + 1, n, 1 + noise.count))
    inputs = np.zeros((horizon, m, 1 + noise.count))
    states[:, :, 0] = noise.offsets
    for k, (gain, arriving) in enumerate(zip(noise.gains, noise.arriving, strict=True)):
        states[k, :, 1:][:, arriving] = gain
    for k in range(horizon):
        now = slice(k * m, (k + 1) * m)
        inputs[k] = controller.L[now, : (k + 1) * n] @ states[: k + 1].reshape((k + 1) * n, -1)
        inputs[k, :, 0] += controller.g[now]
        states[k + 1] += problem.A[k] @ states[k] + problem.B[k] @ inputs[k]
    return Responses(Signal(states[..., 0], states[..., 1:]), Signal(inputs[..., 0], inputs[..., 1:]))
