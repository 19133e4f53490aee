"""The true probability of crossing each wall."""

from dataclasses import dataclass

import numpy as np

from steering_model.base.arrays import Array
from steering_model.loop.noise import Noise
from steering_model.loop.responses import Signal
from steering_model.problem import Rows
from steering_model.verification.combination import Combination
from steering_model.verification.inversion import Inversion

# A value that passes its bound by this share of the numbers involved has only been rounded.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class RowRisks:
    """Each row's tail probability. By Boole's inequality, their sum bounds the joint risk."""

    rows: Rows
    risks: Array
    errors: Array

    @property
    def budget(self) -> float:
        return self.rows.budget

    @property
    def total(self) -> float:
        return float(self.risks.sum())

    @property
    def error(self) -> float:
        return float(self.errors.sum())

    @property
    def holds(self) -> bool:
        return self.total + self.error <= self.budget

    def largest(self, count: int) -> list[tuple[str, int, float]]:
        """Name, step and risk of the rows that carry the most, leaving out those under 1% of the sum."""
        order = np.argsort(-self.risks, kind="stable")[:count]
        carrying = [row for row in order if self.risks[row] > 0.01 * self.total or row == order[0]]
        return [
            (self.rows.names[row], int(self.rows.steps[row]), float(self.risks[row]))
            for row in carrying
            if self.risks[row] > 0
        ]


def crossing_bounds(rows: Rows, signal: Signal) -> Array:
    """The bounds, eased by rounding: a signal that sits exactly on a wall has not crossed it."""
    largest_so_far = np.maximum.accumulate(np.abs(signal.mean))[rows.steps]
    rounding = _ROUNDING * (np.abs(rows.b) + np.sum(np.abs(rows.a) * largest_so_far, axis=1))
    spread = np.linalg.norm(signal.along(rows)[1], axis=1)
    # A real spread, however small beside the mean, must keep all of its risk.
    return rows.b + np.where(spread <= 1e-2 * rounding, rounding, np.minimum(rounding, 1e-10 * spread))


def row_inversion(noise: Noise, response: Array, level: float, row_count: int) -> Inversion:
    """An inversion that is accurate enough for `row_count` rows whose risks add up to `level`."""
    law = Combination.of_sources(noise, response)
    return Inversion(law, min(1e-8, 1e-4 * level / row_count), 5e-4 * level / row_count)


def assess_rows(rows: Rows, signal: Signal, noise: Noise) -> RowRisks:
    means, responses = signal.along(rows)
    tails = [
        row_inversion(noise, response, rows.budget, len(rows)).tail(margin)
        for response, margin in zip(responses, crossing_bounds(rows, signal) - means, strict=True)
    ]
    risks, errors = np.array(tails).reshape(-1, 2).T
    return RowRisks(rows, risks, errors)
