"""Which rows a model gets, and how each is calibrated against the true law."""

from dataclasses import dataclass, replace

import numpy as np

from steering_model.base.arrays import Array, Mask
from steering_model.formulation.plan import Plan, RowKey, RowPlan, read
from steering_model.formulation.quadrature import TailRule
from steering_model.formulation.structure import Probe, Structure
from steering_model.loop.responses import Kind, Responses, rows_of
from steering_model.synthesis.sizes import Sizes
from steering_model.verification.combination import Combination
from steering_model.verification.inversion import Inversion
from steering_model.verification.risk import RowRisks

# Rows left out of a model may carry this share of the budget between them.
_LEFT_OUT = 5e-4
# Rows within this many spreads of their wall may come to matter.
_NEAR = 4.0
_FINEST_SMOOTHING = 0.04
# Smoothing is halved while that moves a row's threshold by more than this share.
_SMOOTHING_EFFECT = 0.03


@dataclass(frozen=True)
class Care:
    """How cautiously the rows of one kind are modelled."""

    smoothing: float = 0.2
    #: The share of the budget held back.
    margin: float = 3e-4
    #: Added to every threshold.
    padding: float = 1e-6
    #: Whether shifts may only grow. It ends a swing between two designs that each misjudge the other.
    ratchets: bool = False


class RowPlanner:
    """Plans the rows of one kind, round after round. A row that is once in the model stays there."""

    def __init__(self, structure: Structure, kind: Kind, care: Care) -> None:
        self._structure, self._kind, self.care = structure, kind, care
        self._rows, self._probes = rows_of(structure.problem, kind), structure.rows[kind]
        self.is_movable = np.array([probe.is_movable for probe in self._probes], bool)
        self.is_modelled = np.zeros(len(self._rows), bool)
        self._smoothing = np.full(len(self._rows), care.smoothing)
        self._shifts = np.full(len(self._rows), -np.inf)

    def screen(self, design: Responses, risks: RowRisks, sizes: Sizes, level: float) -> None:
        upper = np.where(self.is_movable & ~self.is_modelled, risks.risks + risks.errors, 0)
        order = np.argsort(upper)
        self.is_modelled[order[np.cumsum(upper[order]) > _LEFT_OUT * level]] = True
        for r in np.flatnonzero(self.is_movable & ~self.is_modelled).tolist():
            probe = self._probes[r]
            mean, response = read(probe, design)
            spread = max(float(np.linalg.norm(response)), sizes.of(probe)[1] if probe.is_shapeable else 0.0)
            self.is_modelled[r] = not spread or self._rows.b[r] - mean < _NEAR * spread

    def add_overrun_rows(self, risks: RowRisks) -> bool:
        """If the mean has passed a wall that was left out, add that wall at every step. True if so."""
        overrun = self.is_movable & ~self.is_modelled & (risks.risks > 0.5)
        same_wall = (self._rows.a[:, None] == self._rows.a[overrun]).all(axis=2).any(axis=1)
        self.is_modelled |= self.is_movable & same_wall
        return bool(overrun.any())

    def allowance(self, risks: RowRisks) -> float:
        """The budget, less what rows outside the model take now or may take after the next solve."""
        outside = ~self.is_modelled
        taken = float((risks.risks + risks.errors)[outside] @ np.where(self.is_movable[outside], 2.0, 1.0))
        return max(risks.budget - taken, 1e-6 * risks.budget) * (1 - self.care.margin)

    def unused_share(self, risks: RowRisks, modelled: Array, is_floored: Mask, allowance: float) -> float:
        """The share of the budget that bound the model, and that calibration could still win back."""
        if self.care.ratchets or modelled.sum() <= 0.99 * allowance:
            return 0.0
        used = float(np.where(is_floored, modelled, risks.risks + risks.errors).sum()) / risks.budget
        return 1 - used - self.care.margin

    def plan(
        self, design: Responses, sizes: Sizes, level: float, wanted: Array, allowance: float | None
    ) -> dict[RowKey, RowPlan]:
        """Calibrate each row at about its `wanted` risk, and start it within the allowance."""
        wanted = np.clip(wanted, 0, 0.3 if allowance is None else allowance)
        total = wanted[self.is_modelled].sum()
        if allowance is not None and total > allowance:
            wanted = wanted * allowance / total
        plans = {}
        for r in np.flatnonzero(self.is_modelled).tolist():
            probe = self._probes[r]
            row = RowPlan(probe, float(self._rows.b[r]), *sizes.of(probe), rule=None)
            if probe.is_shapeable or np.linalg.norm(read(probe, design)[1]) > 1e-9 * row.mean_unit:
                risk = max(wanted[r], 2e-3 * level / self.is_modelled.sum())
                row = replace(row, lowest_threshold=_lowest_threshold(probe, allowance))
                row = self._calibrated(r, row, design, level, risk)
            plans[self._kind, r] = row
        return plans

    def _calibrated(self, r: int, row: RowPlan, design: Responses, level: float, risk: float) -> RowPlan:
        """Shift the threshold so that the model's quantile at this risk is the true one."""
        mean, response = read(row.probe, design)
        spread, direction = row.standardise(response)
        rule = TailRule.for_probe(row.probe, level, self._smoothing[r])
        threshold, shift = rule.along(direction).threshold(risk), self.care.padding
        if row.probe.blocks:
            while risk > 0.01 * level and self._smoothing[r] > 2 * _FINEST_SMOOTHING:
                finer = TailRule.for_probe(row.probe, level, self._smoothing[r] / 2)
                finer_threshold = finer.along(direction).threshold(risk)
                if abs(finer_threshold - threshold) < _SMOOTHING_EFFECT * (1 + abs(threshold)):
                    break
                rule, threshold = finer, finer_threshold
                self._smoothing[r] /= 2
            true_spread = float(np.linalg.norm(response))
            if true_spread:
                inversion = Inversion(
                    Combination.of_sources(self._structure.noise, response), 1e-4 * risk, 1e-3 * risk
                )
                # Near zero spread the floor rules, and must not be calibrated away.
                shift += (inversion.quantile(risk) / true_spread - threshold) * (true_spread / spread) ** 2
        shift = self._shifts[r] = max(shift, float(self._shifts[r])) if self.care.ratchets else shift
        room = (row.bound - mean) / spread - shift
        # A far row starts halfway to its wall, well inside both of its constraints.
        start = min(max(threshold, (threshold + min(room, rule.reach)) / 2), rule.reach)
        return replace(row, rule=rule, shift=shift, threshold=max(start, row.lowest_threshold))


def modelled_risks(plan: Plan, kind: Kind, design: Responses, count: int) -> tuple[Array, Mask]:
    """The risk that a model sees in each row, and whether it owes much of that to the floor."""
    risks, is_floored = np.zeros(count), np.zeros(count, bool)
    for (row_kind, r), row in plan.rows.items():
        if row_kind == kind and row.rule:
            mean, response = read(row.probe, design)
            spread, direction = row.standardise(response)
            risks[r] = max(row.rule.along(direction)((row.bound - mean) / spread - row.shift), 0.0)
            is_floored[r] = spread < 30 * row.floor
    return risks, is_floored


def _lowest_threshold(probe: Probe, allowance: float | None) -> float:
    """Below zero, a cone is no longer convex. Otherwise Cantelli's inequality gives the bound."""
    if probe.is_shapeable and not probe.blocks:
        return 0.0
    if allowance is None:
        # Further down the tail is flat, and gives no hint of the way back.
        return -0.5 if probe.blocks else 0.0
    return -min(float(np.sqrt(allowance / (1 - allowance))), 3.0) - 0.05
