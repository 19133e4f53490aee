"""From responses back to the feedback law (L, g)."""

import numpy as np

from steering_model.base.arrays import Array
from steering_model.controller import Controller
from steering_model.formulation.structure import Structure
from steering_model.loop.responses import Responses


def recover_controller(structure: Structure, gains: Array, design: Responses) -> Controller:
    """u_k = mean_k + gains_k (x_k - E x_k) + sum_j C_kj e_j, with e_j the surprise in x_j.

    The responses do not say what to do about errors that no source can cause. The regulator's `gains` take
    care of those, so that rounding does not grow in an unstable plant.
    """
    problem, noise = structure.problem, structure.noise
    horizon, n, m = problem.horizon, problem.n, problem.m
    # Rows of [L | g].
    law = np.zeros((horizon, m, (horizon + 1) * n + 1))
    law[..., -1] = design.input.mean
    if problem.policy == "feedback":
        rest = design.input.response - gains @ design.state.response[:-1]
        sizes = np.max(np.abs(design.state.mean) + design.state.std, axis=0)
        for k in range(horizon):
            now = slice(k * n, (k + 1) * n)
            law[k, :, now] += gains[k]
            law[k, :, -1] -= gains[k] @ design.state.mean[k]
            surprise = np.zeros((n, law.shape[2]))
            surprise[:, now], surprise[:, -1] = np.eye(n), -noise.offsets[k]
            if k:
                surprise[:, (k - 1) * n : k * n] = -problem.A[k - 1]
                surprise -= problem.B[k - 1] @ law[k - 1]
            sources = _left_inverse(noise.gains[k], structure.revealed[k], sizes) @ surprise
            law[k:] += rest[k:, :, noise.arriving[k]] @ sources
    stacked = law.reshape(horizon * m, -1)
    return Controller.from_gains(problem.A, problem.B, stacked[:, :-1], stacked[:, -1])


def _left_inverse(gain: Array, revealed: Array, sizes: Array) -> Array:
    """Estimates a step's sources from its surprise, trusting each state to the same relative precision."""
    units = np.where(sizes > 0, sizes, 1.0)
    scaled = gain @ revealed.T / units[:, None]
    lengths = np.linalg.norm(scaled, axis=0)
    return revealed.T @ (np.linalg.pinv(scaled / lengths, rcond=1e-15) / lengths[:, None]) / units
