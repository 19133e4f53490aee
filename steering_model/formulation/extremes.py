"""Rows that withstand every value of a source in an interval, as a hard limit must.

    extreme >= low response,   extreme >= high response.

An infinite end allows only responses of the other sign, and a column that is unbounded both ways none.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from steering_model.base.arrays import Array
from steering_model.formulation.algebra import equations, index
from steering_model.formulation.plan import Plan, RowPlan
from steering_model.formulation.signals import Signals


def add_extremes(model: pyo.ConcreteModel, signals: Signals, plan: Plan) -> dict[int, list[Any]]:
    """Returns each such row's extremes, in the unit of its spread."""
    rows = {r: row for r, row in plan.rows.items() if row.intervals is not None}
    keys = [(r, source) for r, row in rows.items() for source in row.output.sources.tolist()]
    model.withstood = index(keys, 2, "(row, source)")
    model.extreme = pyo.Var(model.withstood, doc="the most that a source adds to a row, scaled")
    signals.algebra.fill(
        model.extreme, lambda plan: np.concatenate([[], *(_extremes(plan, plan.rows[r]) for r in rows)])
    )
    bodies = {}
    for r, row in rows.items():
        responses = signals.source_responses(row.output, row.spread_unit)
        ends, moves = (
            np.asarray(row.intervals).tolist(),
            (np.count_nonzero(row.output.loading, axis=0) > 0).tolist(),
        )
        for source, response, interval, is_free in zip(
            row.output.sources.tolist(), responses, ends, moves, strict=True
        ):
            model.extreme[r, source].fixed = not is_free
            for side, end in enumerate(interval * is_free):
                is_open = math.isinf(end)
                body = (
                    math.copysign(1, end) * response if is_open else end * response - model.extreme[r, source]
                )
                bodies[r, source, side] = body
    model.interval_ends = index(bodies, 3, "(row, source, side)")
    model.extreme_covers_end = pyo.Constraint(
        model.interval_ends, rule=lambda _, *key: (None, bodies[key], 0), doc="extreme >= end * response"
    )
    silenced = [(r, c) for r, row in rows.items() for c in row.silenced.tolist()]
    model.silenced = index(silenced, 2, "(row, position of an unbounded column)")
    model.ignores_unbounded_noise = equations(
        model.silenced,
        (
            body
            for row in rows.values()
            for body in signals.column_responses(row.output, row.silenced, row.spread_unit)
        ),
        "response = 0",
    )
    return {
        r: [model.extreme[r, source] for source in row.output.sources.tolist()] for r, row in rows.items()
    }


def _extremes(plan: Plan, row: RowPlan) -> Array:
    responses = row.output.coefficients(plan.start, plan.loops, 0.0)[1:, None] / row.spread_unit
    ends = np.asarray(row.intervals)
    return np.max(responses * np.where(np.isinf(ends), 0, ends), axis=1, initial=0)
