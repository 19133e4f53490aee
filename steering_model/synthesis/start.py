"""A first design in numpy: Gaussian covariance steering toward the targets' moments, by ADMM.

Each wall is a cone on (mean, response), and each target a sphere. In the regulator's coordinates the
cost is a plain square, so an iteration is two matrix products and a projection.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from steering_model.arrays import Array
from steering_model.formulation.plan import RowKey, read
from steering_model.formulation.structure import Structure
from steering_model.responses import KINDS, Kind, Responses, rows_of
from steering_model.synthesis.regulator import Regulator

_PERIODS, _ITERATIONS = 20, 15
_RELAXATION = 1.6
# Stiffness of a wall that is slack, of one that presses, and of a target, whose sphere is not convex.
_SLACK, _FIRM, _AIM, _STIFFEST = 0.05, 10.0, 100.0, 1e4
_LEAST_SHARE = 1e-3


@dataclass(frozen=True)
class Aim:
    """A target's moments, and the price of each unit of distance from them."""

    goal: int
    mean: float
    std: float
    price: float


@dataclass(frozen=True, eq=False)
class Start:
    design: Responses
    #: The risk that each movable row was given.
    risks: dict[RowKey, float]
    #: The rows that hold the design back.
    pressing: set[RowKey]


def gaussian_start(
    structure: Structure, regulator: Regulator, levels: dict[Kind, float], aims: list[Aim]
) -> Start:
    keys = [(kind, r) for kind in KINDS for r, probe in enumerate(structure.rows[kind]) if probe.is_movable]
    if not keys and not aims:
        return Start(regulator.base, {}, set())
    splitting = _Splitting(structure, regulator, keys, levels, aims)
    for _ in range(_PERIODS):
        if splitting.run_period():
            break
    risks = dict(zip(keys, splitting.risks.tolist(), strict=True))
    pressing = {key for key, pressure in zip(keys, splitting.pressure(), strict=False) if pressure > 0}
    return Start(regulator.design(splitting.moves()), risks, pressing)


class _Splitting:
    """minimise |Y|^2 + penalties(W) subject to W = base + levers Y, with one row of W for each probe."""

    def __init__(
        self,
        structure: Structure,
        regulator: Regulator,
        keys: list[RowKey],
        levels: dict[Kind, float],
        aims: list[Aim],
    ) -> None:
        problem = structure.problem
        probes = [structure.rows[kind][r] for kind, r in keys] + [structure.goals[aim.goal] for aim in aims]
        levers = np.array([regulator.lever(probe) for probe in probes])
        reach = np.maximum(np.linalg.norm(levers, axis=1), 1e-150)
        self._levers, self._walls = levers / reach[:, None], len(keys)
        origins = [rows_of(problem, kind).b[r] for kind, r in keys] + [aim.mean for aim in aims]
        self._base = np.array([np.append(*read(probe, regulator.base)) for probe in probes])
        self._base[:, 0] -= origins
        self._base /= reach[:, None]
        self._stds = np.array([aim.std for aim in aims]) / reach[len(keys) :]
        self._prices = np.array([aim.price for aim in aims]) * reach[len(keys) :]
        steps = np.repeat(np.arange(problem.horizon), problem.m)[:, None]
        self._causal = np.hstack([steps >= 0, structure.is_observed & (structure.arrival <= steps)])
        self._revealed = structure.innovations.T @ structure.innovations
        self._is_shapeable = np.array([probe.is_shapeable for probe in probes])
        self._groups = [(np.array([key[0] == kind for key in keys], bool), levels[kind]) for kind in KINDS]
        self.risks = np.zeros(len(keys))
        for members, level in self._groups:
            self.risks[members] = level / max(members.sum(), 1)
        self._least = np.where(np.arange(len(probes)) < len(keys), _FIRM, _AIM)
        self._stiffness = self._least.copy()
        self._wanted, self._multipliers = self._base.copy(), np.zeros_like(self._base)
        # A nudge, so that a response at zero can grow toward a wider target.
        nudge = np.random.default_rng(0).standard_normal((len(aims), structure.noise.count)) @ self._revealed
        self._wanted[len(keys) :, 1:] += 0.02 * self._stds[:, None] * nudge

    def run_period(self) -> bool:
        """Iterate at fixed risks and stiffnesses, then adapt them. True once nothing moves any more."""
        stiffness = self._stiffness[:, None]
        hessian = 2 * np.eye(self._levers.shape[1]) + self._levers.T @ (stiffness * self._levers)
        # Each trailing block of this upper factor is the factor of a causal sub-problem.
        self._root = linalg.cholesky(hessian[::-1, ::-1], lower=True)[::-1, ::-1]
        spread_out = linalg.solve_triangular(self._root, self._levers.T)
        gather, scaled = spread_out * self._stiffness, self._multipliers / stiffness
        thresholds = -special.ndtri(np.minimum(self.risks, 0.49))
        for _ in range(_ITERATIONS):
            self._reduced = self._causal * (gather @ (self._wanted - scaled - self._base))
            self._reached = self._base + spread_out.T @ self._reduced
            point = _RELAXATION * self._reached + (1 - _RELAXATION) * self._wanted + scaled
            before, self._wanted = self._wanted, self._project(point, thresholds)
            scaled = point - self._wanted
        self._multipliers = scaled * stiffness
        gaps, drifts = (np.linalg.norm(self._wanted - other, axis=1) for other in (self._reached, before))
        is_pressing = self.pressure() > 0
        balance = np.clip(np.sqrt((gaps + 1e-300) / (drifts + 1e-300)), 0.5, 3)
        firm = np.clip(self._stiffness * balance, self._least, _STIFFEST)
        self._stiffness = np.where(is_pressing, firm, np.maximum(self._stiffness / 4, _SLACK))
        has_settled = self._share_out_risk(thresholds)
        return has_settled and max(gaps.max(), drifts.max()) <= 3e-4 * np.linalg.norm(self._reduced)

    def _project(self, point: Array, thresholds: Array) -> Array:
        walls = self._walls
        mean, spread = point[:, 0], np.sqrt(np.einsum("rs,rs->r", point[:, 1:], point[:, 1:]))
        new_mean, new_spread = mean.copy(), spread.copy()
        excess = np.maximum(mean[:walls] + thresholds * spread[:walls], 0)
        eased = np.maximum(spread[:walls] - thresholds * excess / (1 + thresholds**2), 0)
        new_spread[:walls] = np.where(self._is_shapeable[:walls], eased, spread[:walls])
        new_mean[:walls] = np.minimum(mean[:walls], -thresholds * new_spread[:walls])
        widening = (self._stds - spread[walls:]) * self._is_shapeable[walls:]
        distance = np.maximum(np.hypot(mean[walls:], widening), 1e-300)
        closed = np.minimum(self._prices / self._stiffness[walls:], distance) / distance
        new_mean[walls:] *= 1 - closed
        new_spread[walls:] += closed * widening
        projected = point * np.divide(new_spread, spread, out=np.ones(len(spread)), where=spread > 0)[:, None]
        projected[:, 0] = new_mean
        return projected

    def pressure(self) -> Array:
        pressure = np.maximum(self._multipliers[:, 0], 0)
        pressure[self._walls :] = 1
        return pressure

    def _share_out_risk(self, thresholds: Array) -> bool:
        """At the optimum, a row's risk is about proportional to its multiplier times its spread over z."""
        spread = np.linalg.norm(self._reached[: self._walls, 1:], axis=1)
        worth = self.pressure()[: self._walls] * spread / (thresholds + 0.5)
        before = self.risks.copy()
        for members, level in self._groups:
            if worth[members].any():
                fair = level * worth[members] / worth[members].sum()
                step = np.clip(np.sqrt(fair / self.risks[members]), 0.5, 3)
                risks = np.maximum(self.risks[members] * step, _LEAST_SHARE * level / members.sum())
                self.risks[members] = risks * level / risks.sum()
        return bool(np.allclose(self.risks, before, rtol=0, atol=0.02 * self.risks.max(initial=0)))

    def moves(self) -> Array:
        moves = linalg.solve_triangular(self._root, self._reduced, trans="T")
        moves[:, 1:] = moves[:, 1:] @ self._revealed
        return moves
