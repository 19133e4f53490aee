"""The best design without walls or targets, and coordinates about it in which the cost is a plain square."""

import numpy as np
from scipy import linalg

from steering_model.base.arrays import Array
from steering_model.controller import Controller
from steering_model.formulation.structure import Probe, Structure
from steering_model.loop.responses import KINDS, Kind, Responses, Signal, close_loop, state_weights


class Regulator:
    """Any design is `base` plus `levers @ Y`, and costs that of `base` plus |Y|^2.

    Y has a row for each input at each step. Its first column moves the means, the others the responses.
    """

    def __init__(self, structure: Structure) -> None:
        problem = structure.problem
        horizon, n, m = problem.horizon, problem.n, problem.m
        self.gains, feedforward, bases = _riccati(structure)
        L = np.hstack([linalg.block_diag(*self.gains), np.zeros((horizon * m, n))])
        controller = Controller.from_gains(problem.A, problem.B, L, feedforward.ravel())
        self.base = close_loop(problem, structure.noise, controller)
        if problem.policy == "open_loop":
            idle = Controller.from_gains(problem.A, problem.B, 0 * L, 0 * controller.g)
            drift = close_loop(problem, structure.noise, idle)
            self.base = Responses(*(Signal(self.base[kind].mean, drift[kind].response) for kind in KINDS))
        states, inputs = np.zeros((horizon + 1, n, horizon * m)), np.zeros((horizon, m, horizon * m))
        for k in range(horizon):
            inputs[k] = self.gains[k] @ states[k]
            inputs[k, :, k * m : (k + 1) * m] = bases[k]
            states[k + 1] = problem.A[k] @ states[k] + problem.B[k] @ inputs[k]
        self.levers: dict[Kind, Array] = {"state": states, "input": inputs}

    def lever(self, probe: Probe) -> Array:
        return probe.a @ self.levers[probe.kind][probe.step]

    def design(self, moves: Array) -> Responses:
        signals = []
        for kind in KINDS:
            change = self.levers[kind] @ moves
            signals.append(
                Signal(self.base[kind].mean + change[..., 0], self.base[kind].response + change[..., 1:])
            )
        return Responses(*signals)


def _riccati(structure: Structure) -> tuple[Array, Array, Array]:
    """u_k = gains_k x_k + feedforward_k, and the changes of u_k that each cost one, as columns."""
    problem, weights = structure.problem, state_weights(structure.problem)
    P, slope = weights[-1], -weights[-1] @ problem.reference[-1]
    gains, feedforward, bases = [], [], []
    for k in reversed(range(problem.horizon)):
        A, B, R = problem.A[k], problem.B[k], problem.R[k]
        curvature, free = R + B.T @ P @ B, np.ix_(structure.is_free[k], structure.is_free[k])
        basis = np.zeros_like(R)
        # Rounding can hide a very small R.
        basis[free] = np.linalg.inv(
            np.linalg.cholesky((curvature + 1e-14 * np.diag(np.diag(curvature)))[free]).T
        )
        pinned, ahead = np.nan_to_num(structure.pinned[k]), P @ structure.noise.offsets[k + 1] + slope
        gain = -basis @ (basis.T @ B.T @ P @ A)
        offset = pinned - basis @ (basis.T @ (B.T @ ahead + curvature @ pinned))
        closed = A + B @ gain
        slope = closed.T @ (ahead + P @ B @ offset) + gain.T @ R @ offset - weights[k] @ problem.reference[k]
        P = weights[k] + gain.T @ R @ gain + closed.T @ P @ closed
        gains.append(gain)
        feedforward.append(offset)
        bases.append(basis)
    return np.array(gains[::-1]), np.array(feedforward[::-1]), np.array(bases[::-1])
