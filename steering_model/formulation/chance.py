"""Joint chance constraints, split by Boole's inequality into rows that each own a share of the risk.

A row a @ s_k <= bound is standardised, so that one grid serves it wherever its wall is:

    mean + (z + shift) sigma <= bound,   b sigma = response,   |b| = 1,   tail(z, b) <= risk.

Gaussian sources enter b as one spread. If there are no others, that spread is sigma and b = 1.
"""

from typing import Any

import pyomo.environ as pyo

from steering_model.formulation.characteristic import CharacteristicFunctions
from steering_model.formulation.plan import FLOOR, Plan, read
from steering_model.formulation.signals import Signals
from steering_model.responses import KINDS, Kind

#: Deterministic rows keep this share of their unit clear of the wall, against solver tolerance.
CLEARANCE = 1e-7


def add_chance_constraints(
    model: pyo.ConcreteModel, signals: Signals, plan: Plan, cfs: CharacteristicFunctions
) -> None:
    _add_variables(model, plan)
    _add_standardisation(model, signals, plan)
    _add_walls(model, signals, plan)
    _add_tails(model, plan, cfs)
    _add_budgets(model, plan)


def _add_variables(model: pyo.ConcreteModel, plan: Plan) -> None:
    rules = {key: row.rule for key, row in plan.rows.items() if row.rule}
    model.rows = pyo.Set(
        initialize=list(plan.rows), dimen=2, doc='("state" or "input", position among its rows)'
    )
    model.random_rows = pyo.Set(initialize=list(rules), dimen=2, doc="the rows that noise can reach")
    starts = {key: plan.rows[key].standardise(read(plan.rows[key].probe, plan.start)[1]) for key in rules}
    entries = {
        (*key, e): b for key, (_, direction) in starts.items() for e, b in enumerate(direction.tolist())
    }
    model.row_entries = pyo.Set(initialize=list(entries), dimen=3, doc="entry 0 is the Gaussian part")
    model.spread = pyo.Var(model.random_rows, bounds=(FLOOR / 2, None), doc="sigma, scaled")
    model.direction = pyo.Var(model.row_entries, initialize=entries, doc="b")
    model.threshold = pyo.Var(model.random_rows, doc="z")
    model.risk = pyo.Var(model.random_rows, bounds=(0, None), doc="the row's risk, over its level")
    for key, (spread, direction) in starts.items():
        row = plan.rows[key]
        model.spread[key].set_value(spread / row.spread_unit, skip_validation=True)
        model.threshold[key].bounds = row.lowest_threshold, rules[key].reach
        model.threshold[key].value = row.threshold
        model.risk[key].value = max(rules[key].along(direction)(row.threshold), 0) / plan.levels[key[0]]
        if not row.probe.is_shapeable:
            model.spread[key].setlb(None)
            model.spread[key].fix()
        if not (row.probe.is_shapeable and row.probe.blocks):
            for e in range(len(direction)):
                model.direction[(*key, e)].fix()


def _add_standardisation(model: pyo.ConcreteModel, signals: Signals, plan: Plan) -> None:
    shapeable = {key: plan.rows[key] for key in model.random_rows if plan.rows[key].probe.is_shapeable}
    mixed = {key: row for key, row in shapeable.items() if row.probe.blocks}
    model.gaussian_spread = pyo.Var(list(mixed), bounds=(FLOOR / 2, None), doc="of the Gaussian part, scaled")
    responses = {}
    for key, row in mixed.items():
        spread = model.gaussian_spread[key]
        spread.value = model.spread[key].value * model.direction[(*key, 0)].value
        if not len(row.probe.gaussian):
            spread.fix()
        for e, response in enumerate(
            [spread, *signals.response(row.probe, row.probe.others, row.spread_unit)]
        ):
            responses[(*key, e)] = response

    def cone(_: Any, kind: Kind, r: int) -> Any:
        row = shapeable[kind, r]
        spread = (model.gaussian_spread if row.probe.blocks else model.spread)[kind, r]
        squares = pyo.quicksum(a**2 for a in signals.response(row.probe, row.probe.gaussian, row.spread_unit))
        return None, (squares + FLOOR**2) / spread - spread, 0

    def along(_: Any, kind: Kind, r: int, e: int) -> Any:
        return model.direction[kind, r, e] * model.spread[kind, r] - responses[kind, r, e], 0

    def unit_length(_: Any, kind: Kind, r: int) -> Any:
        entries = range(1 + len(mixed[kind, r].probe.others))
        return pyo.quicksum(model.direction[kind, r, e] ** 2 for e in entries), 1

    with_gaussians = [key for key, row in shapeable.items() if len(row.probe.gaussian)]
    model.spread_covers_gaussians = pyo.Constraint(with_gaussians, rule=cone, doc="a second-order cone")
    model.direction_follows_response = pyo.Constraint(list(responses), rule=along, doc="b sigma = response")
    model.direction_has_unit_length = pyo.Constraint(list(mixed), rule=unit_length, doc="|b| = 1")


def _add_walls(model: pyo.ConcreteModel, signals: Signals, plan: Plan) -> None:
    elastic = [key for key in plan.rows if key[0] not in plan.allowances]
    model.overshoot = pyo.Var(
        elastic, bounds=(0, None), initialize=0.0, doc="lets a mean pass an unreachable wall"
    )

    def rule(_: Any, kind: Kind, r: int) -> Any:
        row = plan.rows[kind, r]
        excess = signals.mean(row.probe, row.bound, row.mean_unit)
        scale = row.spread_unit / row.mean_unit
        if row.rule:
            excess += scale * (model.threshold[kind, r] + row.shift) * model.spread[kind, r]
        if kind not in plan.allowances:
            model.overshoot[kind, r].value = max(pyo.value(excess), 0) / scale
            excess -= scale * model.overshoot[kind, r]
        return None, excess, 0 if row.rule else -CLEARANCE

    model.clear_of_wall = pyo.Constraint(model.rows, rule=rule, doc="mean + (z + shift) sigma <= bound")


def _add_tails(model: pyo.ConcreteModel, plan: Plan, cfs: CharacteristicFunctions) -> None:
    rules = {key: row.rule for key, row in plan.rows.items() if row.rule}
    products = {}
    for key, rule in rules.items():
        direction = [model.direction[(*key, e)] for e in range(1 + len(plan.rows[key].probe.others))]
        products[key] = rule.product, [model.threshold[key], *direction]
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
    for kind, allowance in plan.allowances.items():
        # An interior-point method starts best with the unused budget spread over the rows.
        risks = [model.risk[key] for key in model.random_rows if key[0] == kind]
        unused = max(allowance / plan.levels[kind] - sum(risk.value for risk in risks), 0)
        for risk in risks:
            risk.value += unused / (len(risks) + 1)

    def rule(_: Any, kind: Kind) -> Any:
        risks = [model.risk[key] for key in model.random_rows if key[0] == kind]
        if not risks or kind not in plan.allowances:
            return pyo.Constraint.Skip
        return None, pyo.quicksum(risks), plan.allowances[kind] / plan.levels[kind]

    model.risk_within_budget = pyo.Constraint(KINDS, rule=rule, doc="Boole's inequality")
