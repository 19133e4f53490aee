"""The best design without walls or targets, and coordinates about it in which the cost is a plain square."""

import numpy as np
from scipy import linalg

from steering_model.arrays import Array
from steering_model.controller import Controller
from steering_model.formulation.structure import Probe, Structure
from steering_model.problem import Problem
from steering_model.responses import KINDS, Kind, Responses, Signal, close_loop, state_weights


class Regulator:
    """Any design is `base` plus `levers @ Y`, and costs that of `base` plus |Y|^2.

    Y has a row for each input at each step. Its first column moves the means, the others the responses.
    """

    def __init__(self, structure: Structure) -> None:
        problem = structure.problem
        horizon, n, m = problem.horizon, problem.n, problem.m
        self.gains, feedforward, roots = _riccati(problem, structure.noise.offsets)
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
            inputs[k, :, k * m : (k + 1) * m] = linalg.solve_triangular(roots[k], np.eye(m))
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


def _riccati(problem: Problem, offsets: Array) -> tuple[Array, Array, Array]:
    """u_k = gains_k x_k + feedforward_k, and the upper Cholesky factors of R + B' P B."""
    weights = state_weights(problem)
    P, slope = weights[-1], -weights[-1] @ problem.reference[-1]
    gains, feedforward, roots = [], [], []
    for k in reversed(range(problem.horizon)):
        A, B, R = problem.A[k], problem.B[k], problem.R[k]
        curvature = R + B.T @ P @ B
        # Rounding can hide a very small R.
        root = linalg.cholesky(curvature + 1e-14 * np.diag(np.diag(curvature)))
        ahead = P @ offsets[k + 1] + slope
        gain = -linalg.cho_solve((root, False), B.T @ P @ A)
        gains.append(gain)
        feedforward.append(-linalg.cho_solve((root, False), B.T @ ahead))
        roots.append(root)
        closed = A + B @ gain
        P = weights[k] + gain.T @ R @ gain + closed.T @ P @ closed
        slope = closed.T @ ahead - weights[k] @ problem.reference[k]
    return np.array(gains[::-1]), np.array(feedforward[::-1]), np.array(roots[::-1])
