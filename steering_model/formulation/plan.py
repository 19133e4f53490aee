"""The numbers that turn a problem into one model: its start, its units, its rows and its grids."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from steering_model.base.arrays import Array, ComplexArray
from steering_model.formulation.quadrature import DistanceRule, TailRule, coefficients
from steering_model.formulation.structure import Probe
from steering_model.loop.responses import Kind, Responses

RowKey = tuple[Kind, int]
#: The Gaussian floor on a spread, as a share of its unit. It keeps derivatives finite at zero spread.
FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class Units:
    """The sizes that make the variables of order one, as [step, component]."""

    mean: dict[Kind, Array]
    response: dict[Kind, Array]
    objective: float


@dataclass(frozen=True, eq=False)
class RowPlan:
    """One wall at one step. Without a rule it is deterministic."""

    probe: Probe
    bound: float
    #: The size of plausible changes in its mean, and of its spread.
    mean_unit: float
    spread_unit: float
    rule: TailRule | None
    lowest_threshold: float = 0.0
    #: Added to the threshold, so that the model's risk matches the true one.
    shift: float = 0.0
    #: The starting threshold.
    threshold: float = 0.0

    @property
    def floor(self) -> float:
        return FLOOR * self.spread_unit if self.probe.is_shapeable else 0.0

    def standardise(self, response: Array) -> tuple[float, Array]:
        """The spread sigma and the unit direction b of a response."""
        scaled = coefficients(self.probe, response, self.floor)
        spread = float(np.linalg.norm(scaled))
        return spread, scaled / spread


@dataclass(frozen=True, eq=False)
class GoalPlan:
    """One target. Distances are in the rule's units."""

    probe: Probe
    mean: float
    rule: DistanceRule
    #: The objective's weight on the distance.
    weight: float
    #: The objective's weight on mean error that the rule does not resolve.
    pull: float
    #: Rounds the corner of the absolute value.
    rounding: float
    limit: float | None

    def resolve(self, error: Any) -> Any:
        """The mean error, levelled off smoothly where the nodes would alias it."""
        return error / (1 + (error / self.rule.resolved) ** 8) ** 0.125

    def arguments(self, design: Responses) -> tuple[float, Array]:
        """The resolved mean error and the coefficients of a design."""
        mean, response = read(self.probe, design)
        unit = self.rule.unit
        return self.resolve((mean - self.mean) / unit), coefficients(
            self.probe, response, FLOOR * unit
        ) / unit

    def residuals(self, design: Responses) -> ComplexArray:
        return self.rule.residuals(*self.arguments(design))

    def rounded_distance(self, design: Responses) -> float:
        sizes = np.hypot(np.abs(self.residuals(design)), self.rounding)
        return float(self.rule.weights @ (sizes - self.rounding))


@dataclass(frozen=True, eq=False)
class Plan:
    start: Responses
    units: Units
    rows: dict[RowKey, RowPlan]
    #: Risks are measured in these units.
    levels: dict[Kind, float]
    #: The risk that the model's rows may take. Where the state's is missing, it is minimised instead.
    allowances: dict[Kind, float]
    #: By position in `problem.goals`.
    goals: dict[int, GoalPlan]
    #: Where the state risk is minimised, going below this gains nothing.
    enough_risk: float = 0.0


def read(probe: Probe, design: Responses) -> tuple[float, Array]:
    """A probe's mean and response under a design."""
    signal = design[probe.kind]
    return float(probe.a @ signal.mean[probe.step]), probe.a @ signal.response[probe.step]
