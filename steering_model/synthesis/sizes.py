"""The problem's own sizes. Scaling by them makes the model the same in any units."""

import math

import numpy as np

from steering_model.base.arrays import Array, IndexArray
from steering_model.formulation.design import Design
from steering_model.formulation.plan import Units
from steering_model.synthesis.regulator import Regulator


class Sizes:
    """A mean's unit is the change that a fair share of the objective buys. A spread's is what it is now."""

    def __init__(self, regulator: Regulator, design: Design, stakes: float) -> None:
        structure, plant = regulator.structure, regulator.structure.plant
        self._reach, self._mean, self._covariance = regulator.reach, design.mean, design.covariance(structure)
        noise_cost = float(np.sum(plant.weights * self._covariance))
        cost, excess = (
            abs(plant.mean_cost(design.mean)) + noise_cost,
            abs(regulator.excess(design.mean, self._covariance)),
        )
        # The cost that no controller avoids says little about what is at stake, and heavy weights must not
        # drown the cost, which decides among the designs that hit the targets.
        cost = min(cost, 1e6 * (excess + noise_cost) or cost)
        objective = excess + 0.05 * (cost + regulator.stake + min(stakes, 10 * cost or stakes)) or 1.0
        self._move = math.sqrt(objective / plant.horizon)
        self._noise_share = math.sqrt(np.clip(noise_cost / objective, 1e-8, 1))
        self.units = Units(*self._along(np.eye(plant.width)), objective)

    def of(self, a: Array, steps: IndexArray) -> tuple[Array, Array]:
        """The units of each row's mean and of its spread."""
        directions, which = np.unique(a, axis=0, return_inverse=True)
        mean, spread = self._along(directions)
        return mean[steps, which.ravel()], spread[steps, which.ravel()]

    def _along(self, directions: Array) -> tuple[Array, Array]:
        reach, spread = (
            np.sqrt(np.maximum(np.sum(directions @ table * directions, axis=2), 0))
            for table in (self._move**2 * self._reach, self._covariance)
        )
        # A spread that is zero now may not stay so. Much later steps are no guide: they may grow without bound.
        usual = np.maximum.accumulate(spread)[np.minimum(np.arange(len(spread)) + 1, len(spread) - 1)]
        spread = np.maximum(np.maximum(spread, 0.3 * usual), 0.01 * self._noise_share * reach)
        mean = np.maximum(reach, spread)
        fallback = np.abs(self._mean @ directions.T) + mean.max(axis=0)
        fallback = np.where(fallback > 0, fallback, 1.0)
        return np.where(mean > 0, mean, fallback), np.where(spread > 0, spread, fallback)
