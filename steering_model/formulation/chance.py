"""Joint chance constraints, split by Boole's inequality into rows that each own a share of the risk.

A row a @ s_k <= bound is standardised, so that one grid serves it wherever its wall is:

    mean + (z + shift) sigma <= bound,   b sigma = response,   |b| = 1,   tail(z, b) <= risk.

Gaussian sources enter b as one spread. If there are no others, that spread is sigma and b = 1.
"""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from steering_model.formulation.characteristic import CharacteristicFunctions
from steering_model.formulation.plan import FLOOR, Plan, RowKey, read
from steering_model.formulation.quadrature import TailRule
from steering_model.formulation.signals import Signals
from steering_model.loop.responses import KINDS, Kind

#: Deterministic rows keep this share of their unit clear of the wall, against solver tolerance.
CLEARANCE = 1e-7


def add_chance_constraints(
    model: pyo.ConcreteModel, signals: Signals, plan: Plan, cfs: CharacteristicFunctions
) -> None:
    _add_sets(model, plan)
    _add_variables(model, plan)
    _add_standardisation(model, signals, plan)
    _add_walls(model, signals, plan)
    _add_tails(model, plan, cfs)
    _add_budgets(model, plan)


def _add_sets(model: pyo.ConcreteModel, plan: Plan) -> None:
    def subset(keys: Iterable[RowKey], doc: str) -> pyo.Set:
        return pyo.Set(initialize=list(keys), dimen=2, doc=doc)

    random = {key: row.probe for key, row in plan.rows.items() if row.rule}
    shapeable = {key: probe for key, probe in random.items() if probe.is_shapeable}
    model.rows = subset(plan.rows, '("state" or "input", position among those rows)')
    model.elastic_rows = subset((key for key in plan.rows if key[0] not in plan.allowances), "with no budget")
    model.random_rows = subset(random, "the rows that noise can reach")
    model.cone_rows = subset(
        (key for key, probe in shapeable.items() if len(probe.gaussian)),
        "where feedback moves a Gaussian part",
    )
    model.turning_rows = subset(
        (key for key, probe in shapeable.items() if probe.blocks), "where feedback changes the direction"
    )
    entries = [(*key, e) for key, probe in random.items() for e in range(1 + len(probe.others))]
    model.row_entries = pyo.Set(initialize=entries, dimen=3, doc="of b; entry 0 is the Gaussian part")
    model.turning_entries = pyo.Set(initialize=[e for e in entries if e[:2] in model.turning_rows], dimen=3)


def _add_variables(model: pyo.ConcreteModel, plan: Plan) -> None:
    model.spread = pyo.Var(model.random_rows, doc="sigma, scaled")
    model.gaussian_spread = pyo.Var(model.turning_rows, bounds=(FLOOR / 2, None), doc="b_0 sigma, scaled")
    model.direction = pyo.Var(model.row_entries, doc="b")
    model.threshold = pyo.Var(model.random_rows, doc="z")
    model.risk = pyo.Var(model.random_rows, bounds=(0, None), doc="the row's risk, over its level")
    for key, row in plan.rows.items():
        if row.rule:
            _start_row(model, key, plan, row.rule)
    for kind, allowance in plan.allowances.items():
        # An interior-point method starts best with the unused budget spread over the rows.
        risks = _risks(model, kind)
        unused = max(allowance / plan.levels[kind] - sum(risk.value for risk in risks), 0)
        for risk in risks:
            risk.value += unused / (len(risks) + 1)


def _start_row(model: pyo.ConcreteModel, key: RowKey, plan: Plan, rule: TailRule) -> None:
    """Set a row's variables from the start, and fix those that no feedback can change."""
    row = plan.rows[key]
    spread, direction = row.standardise(read(row.probe, plan.start)[1])
    model.spread[key].value = spread / row.spread_unit
    model.spread[key].fixed = not row.probe.is_shapeable
    model.spread[key].setlb(FLOOR / 2 if row.probe.is_shapeable else None)
    for entry, value in zip(_direction(model, plan, key), direction.tolist(), strict=True):
        entry.value, entry.fixed = value, key not in model.turning_rows
    if key in model.turning_rows:
        model.gaussian_spread[key].value = model.spread[key].value * float(direction[0])
        model.gaussian_spread[key].fixed = key not in model.cone_rows
    model.threshold[key].bounds = row.lowest_threshold, rule.reach
    model.threshold[key].value = row.threshold
    model.risk[key].value = max(rule.along(direction)(row.threshold), 0) / plan.levels[key[0]]


def _direction(model: pyo.ConcreteModel, plan: Plan, key: RowKey) -> list[Any]:
    return [model.direction[(*key, e)] for e in range(1 + len(plan.rows[key].probe.others))]


def _risks(model: pyo.ConcreteModel, kind: Kind) -> list[Any]:
    return [model.risk[key] for key in model.random_rows if key[0] == kind]


def _add_standardisation(model: pyo.ConcreteModel, signals: Signals, plan: Plan) -> None:
    responses = {
        key: [model.gaussian_spread[key], *signals.response(row.probe, row.probe.others, row.spread_unit)]
        for key, row in plan.rows.items()
        if key in model.turning_rows
    }

    def cone(_: Any, kind: Kind, r: int) -> Any:
        row = plan.rows[kind, r]
        spread = (model.gaussian_spread if row.probe.blocks else model.spread)[kind, r]
        return None, signals.gaussian_variance(row.probe, row.spread_unit) / spread - spread, 0

    def along(_: Any, kind: Kind, r: int, e: int) -> Any:
        return model.direction[kind, r, e] * model.spread[kind, r] - responses[kind, r][e], 0

    def unit_length(_: Any, kind: Kind, r: int) -> Any:
        return pyo.quicksum(entry**2 for entry in _direction(model, plan, (kind, r))), 1

    model.spread_covers_gaussians = pyo.Constraint(model.cone_rows, rule=cone, doc="a second-order cone")
    model.direction_follows_response = pyo.Constraint(
        model.turning_entries, rule=along, doc="b sigma = response"
    )
    model.direction_has_unit_length = pyo.Constraint(model.turning_rows, rule=unit_length, doc="|b| = 1")


def _add_walls(model: pyo.ConcreteModel, signals: Signals, plan: Plan) -> None:
    shifts = {key: plan.rows[key].shift for key in model.random_rows}
    model.shift = pyo.Param(
        model.random_rows, initialize=shifts, doc="matches the model's quantile to the true one"
    )
    model.overshoot = pyo.Var(
        model.elastic_rows, bounds=(0, None), doc="lets a mean pass an unreachable wall"
    )

    def rule(_: Any, kind: Kind, r: int) -> Any:
        row = plan.rows[kind, r]
        excess = signals.mean(row.probe, row.bound, row.mean_unit)
        scale = row.spread_unit / row.mean_unit
        if row.rule:
            excess += scale * (model.threshold[kind, r] + model.shift[kind, r]) * model.spread[kind, r]
        if (kind, r) in model.elastic_rows:
            model.overshoot[kind, r].value = max(pyo.value(excess), 0) / scale
            excess -= scale * model.overshoot[kind, r]
        return None, excess, 0 if row.rule else -CLEARANCE

    model.clear_of_wall = pyo.Constraint(model.rows, rule=rule, doc="mean + (z + shift) sigma <= bound")


def _add_tails(model: pyo.ConcreteModel, plan: Plan, cfs: CharacteristicFunctions) -> None:
    rules = {key: row.rule for key, row in plan.rows.items() if row.rule}
    products = {
        key: (rule.product, [model.threshold[key], *_direction(model, plan, key)])
        for key, rule in rules.items()
    }
    cfs.declare("row", products, width=2)

    def tail(_: Any, kind: Kind, r: int) -> Any:
        weights = enumerate(rules[kind, r].weights.tolist())
        return 0.5 + pyo.quicksum(weight * model.row_cf_imag[kind, r, q] for q, weight in weights)

    def within(_: Any, kind: Kind, r: int) -> Any:
        return None, model.tail[kind, r] * (1 / plan.levels[kind]) - model.risk[kind, r], 0

    model.tail = pyo.Expression(
        model.random_rows, rule=tail, doc="the Gil-Pelaez quadrature of P(b @ xi > z)"
    )
    model.tail_within_risk = pyo.Constraint(model.random_rows, rule=within, doc="tail(z, b) <= risk")


def _add_budgets(model: pyo.ConcreteModel, plan: Plan) -> None:
    allowances = {
        kind: risk / plan.levels[kind] for kind, risk in plan.allowances.items() if _risks(model, kind)
    }
    model.budgets = pyo.Set(initialize=[kind for kind in KINDS if kind in allowances], doc='"state", "input"')
    model.allowance = pyo.Param(
        model.budgets, initialize=allowances, doc="the budget left to these rows, scaled"
    )

    def rule(_: Any, kind: Kind) -> Any:
        return None, pyo.quicksum(_risks(model, kind)), model.allowance[kind]

    model.risk_within_budget = pyo.Constraint(model.budgets, rule=rule, doc="Boole's inequality")
