"""Covariance steering by ADMM, in numpy: the engine behind the start.

Each wall is a cone on (mean, response), as if the noise were Gaussian, and each target a sphere. In the
regulator's coordinates the cost is a plain square, so an iteration is two products and a projection.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from steering_model.base.arrays import Array, Mask
from steering_model.formulation.plan import RowKey, read
from steering_model.formulation.structure import Structure
from steering_model.loop.responses import KINDS, Kind, Responses, rows_of
from steering_model.synthesis.regulator import Regulator

_ITERATIONS, _ITERATIONS_PER_TURN = 15, 5
_RELAXATION = 1.6
# Stiffness of a wall that is slack, of one that presses, and of a target, whose sphere is not convex.
_SLACK, _FIRM, _AIM, _STIFFEST = 0.05, 10.0, 100.0, 1e4
_LEAST_SHARE = 1e-3
# The most that a response turns in one iteration, in radians.
_LARGEST_TURN = 0.04


@dataclass(frozen=True)
class Aim:
    """A target's moments, and the price of each unit of distance from them."""

    goal: int
    mean: float
    std: float
    mean_price: float
    std_price: float
    #: Whether a spread above `std` is free.
    may_be_wider: bool = False
    #: Whether to start from the opposite of the cheapest response. A skewed law may need that.
    is_mirrored: bool = False
    #: The gradient of the target's penalty by the response, where the shape of the law depends on it.
    shape_gradient: Callable[[Array], Array] | None = None


class Splitting:
    """minimise |Y|^2 + penalties(W) subject to W = base + levers Y, with one row of W for each probe."""

    def __init__(
        self, structure: Structure, regulator: Regulator, levels: dict[Kind, float], aims: list[Aim]
    ) -> None:
        problem, self._regulator, self._aims = structure.problem, regulator, aims
        self.keys: list[RowKey] = [
            (kind, r) for kind in KINDS for r, probe in enumerate(structure.rows[kind]) if probe.is_movable
        ]
        self._walls = walls = len(self.keys)
        probes = [structure.rows[kind][r] for kind, r in self.keys] + [
            structure.goals[aim.goal] for aim in aims
        ]
        levers = np.array([regulator.lever(probe) for probe in probes])
        reach = np.maximum(np.linalg.norm(levers, axis=1), 1e-150)
        self._levers, self._aim_reach = levers / reach[:, None], reach[walls:]
        self._base = np.array([np.append(*read(probe, regulator.base)) for probe in probes])
        self._base[:, 0] -= [rows_of(problem, kind).b[r] for kind, r in self.keys] + [
            aim.mean for aim in aims
        ]
        self._base /= reach[:, None]
        self._stds = np.array([aim.std for aim in aims]) / self._aim_reach
        self._prices = (
            np.array([[aim.mean_price, aim.std_price] for aim in aims]).reshape(-1, 2).T * self._aim_reach
        )
        self._least_widening = np.array([0 if aim.may_be_wider else -np.inf for aim in aims])
        steps = np.repeat(np.arange(problem.horizon), problem.m)[:, None]
        self._causal = np.hstack([steps >= 0, structure.is_observed & (structure.arrival <= steps)])
        self._revealed = structure.innovations.T @ structure.innovations
        self._is_shapeable = np.array([probe.is_shapeable for probe in probes])
        self._groups = [
            (np.array([key[0] == kind for key in self.keys], bool), levels[kind]) for kind in KINDS
        ]
        #: The risk that each wall is given.
        self.risks = np.zeros(walls)
        for members, level in self._groups:
            self.risks[members] = level / max(members.sum(), 1)
        self._least_stiffness = np.where(np.arange(len(probes)) < walls, _FIRM, _AIM)
        self._stiffness = self._least_stiffness.copy()
        self._wanted, self._multipliers = self._base.copy(), np.zeros_like(self._base)

    def nudge(self, rng: np.random.Generator, size: float) -> None:
        """Lets a response at zero grow. Pushing through the inputs keeps the targets' cheap correlations."""
        moves = self._causal[:, 1:] * (rng.standard_normal(self._causal[:, 1:].shape) @ self._revealed)
        pushes = self._levers[self._walls :] @ moves
        lengths = np.maximum(np.linalg.norm(pushes, axis=1), 1e-300)
        self._wanted[self._walls :, 1:] += size * (self._stds / lengths)[:, None] * pushes

    def mirror(self) -> None:
        for row, aim in enumerate(self._aims, start=self._walls):
            if aim.is_mirrored:
                self._wanted[row, 1:] *= -1
                self._multipliers[row, 1:] = 0

    def run_period(self, *, shapes: bool) -> bool:
        """Iterate at fixed risks and stiffnesses, then adapt them. True once nothing moves any more."""
        stiffness = self._stiffness[:, None]
        hessian = 2 * np.eye(self._levers.shape[1]) + self._levers.T @ (stiffness * self._levers)
        # Each trailing block of this upper factor is the factor of a causal sub-problem.
        self._root = linalg.cholesky(hessian[::-1, ::-1], lower=True)[::-1, ::-1]
        scatter = linalg.solve_triangular(self._root, self._levers.T)
        gather, scaled = scatter * self._stiffness, self._multipliers / stiffness
        thresholds, turns = -special.ndtri(np.minimum(self.risks, 0.49)), np.zeros_like(scaled)
        for iteration in range(_ITERATIONS):
            if shapes and iteration % _ITERATIONS_PER_TURN == 0:
                turns = self._turns()
            self._reduced = self._causal * (gather @ (self._wanted - scaled - self._base))
            self._reached = self._base + scatter.T @ self._reduced
            point = _RELAXATION * self._reached + (1 - _RELAXATION) * self._wanted + scaled
            before, self._wanted = self._wanted, self._project(point + turns, thresholds)
            scaled = point - self._wanted
        self._multipliers = scaled * stiffness
        self._gaps, drifts = (
            np.linalg.norm(self._wanted - other, axis=1) for other in (self._reached, before)
        )
        balance = np.clip(np.sqrt((self._gaps + 1e-300) / (drifts + 1e-300)), 0.5, 3)
        firm = np.clip(self._stiffness * balance, self._least_stiffness, _STIFFEST)
        is_slack = np.append(~self.is_pressing, np.zeros(len(self._aims), bool))
        self._stiffness = np.where(is_slack, np.maximum(self._stiffness / 4, _SLACK), firm)
        has_settled = self._share_out_risk(thresholds)
        return has_settled and max(self._gaps.max(), drifts.max()) <= 3e-4 * np.linalg.norm(self._reduced)

    def _turns(self) -> Array:
        """A gradient step along each target's sphere, toward a law of the target's shape."""
        turns = np.zeros_like(self._wanted)
        for row, (aim, reach) in enumerate(zip(self._aims, self._aim_reach, strict=True), start=self._walls):
            response = self._wanted[row, 1:]
            length = np.linalg.norm(response)
            if aim.shape_gradient and length:
                step = -aim.shape_gradient(response * aim.std / length) * reach / self._stiffness[row]
                step -= response * (step @ response) / length**2
                turns[row, 1:] = step * min(1, _LARGEST_TURN * length / max(np.linalg.norm(step), 1e-300))
        return turns

    def _project(self, point: Array, thresholds: Array) -> Array:
        walls = self._walls
        mean, spread = point[:, 0], np.sqrt(np.einsum("rs,rs->r", point[:, 1:], point[:, 1:]))
        new_mean, new_spread = mean.copy(), spread.copy()
        excess = np.maximum(mean[:walls] + thresholds * spread[:walls], 0)
        eased = np.maximum(spread[:walls] - thresholds * excess / (1 + thresholds**2), 0)
        new_spread[:walls] = np.where(self._is_shapeable[:walls], eased, spread[:walls])
        new_mean[:walls] = np.minimum(mean[:walls], -thresholds * new_spread[:walls])
        mean_step, spread_step = self._prices / self._stiffness[walls:]
        widening = np.maximum(self._stds - spread[walls:], self._least_widening) * self._is_shapeable[walls:]
        new_mean[walls:] -= np.clip(mean[walls:], -mean_step, mean_step)
        new_spread[walls:] += np.clip(widening, -spread_step, spread_step)
        projected = point * np.divide(new_spread, spread, out=np.ones(len(spread)), where=spread > 0)[:, None]
        projected[:, 0] = new_mean
        return projected

    @property
    def is_pressing(self) -> Mask:
        """Which walls hold the design back."""
        return self._multipliers[: self._walls, 0] > 0

    @property
    def seems_infeasible(self) -> bool:
        """Whether some wall is still crossed by far, however hard it pushes."""
        is_stuck = (self._stiffness == _STIFFEST) & (self._gaps > 0.01 * np.linalg.norm(self._reduced))
        return bool(is_stuck[: self._walls].any())

    def _share_out_risk(self, thresholds: Array) -> bool:
        """At the optimum, a row's risk is about proportional to its multiplier times its spread over z."""
        spread = np.linalg.norm(self._reached[: self._walls, 1:], axis=1)
        worth = np.maximum(self._multipliers[: self._walls, 0], 0) * spread / (thresholds + 0.5)
        before = self.risks.copy()
        for members, level in self._groups:
            if worth[members].any():
                fair = level * worth[members] / worth[members].sum()
                step = np.clip(np.sqrt(fair / self.risks[members]), 0.5, 3)
                risks = np.maximum(self.risks[members] * step, _LEAST_SHARE * level / members.sum())
                self.risks[members] = risks * level / risks.sum()
        return bool(np.allclose(self.risks, before, rtol=0, atol=0.02 * self.risks.max(initial=0)))

    def design(self) -> Responses:
        moves = linalg.solve_triangular(self._root, self._reduced, trans="T")
        moves[:, 1:] = moves[:, 1:] @ self._revealed
        return self._regulator.design(moves)
