"""The expected quadratic cost, and the objective."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from steering_model.formulation.plan import Plan
from steering_model.formulation.signals import Signals
from steering_model.loop.responses import state_weights

# While risk is minimised, the cost only breaks ties, and leaving a wall is the last resort.
_TIE_BREAK = 1e-4
_OVERSHOOT_PRICE = 100.0


def add_cost(model: pyo.ConcreteModel, signals: Signals) -> None:
    """J = sum_k E[(x_k - r_k)' Q_k (x_k - r_k) + u_k' R_k u_k]."""
    problem = signals.structure.problem

    def expected_square(kind: Any, weights: np.ndarray, centre: np.ndarray) -> Any:
        mean, variance = model.component(f"{kind}_mean"), model.component(f"{kind}_variance")
        return pyo.quicksum(
            float(weights[k, i, j] * (1 if i == j else 2))
            * (
                (mean[k, i] - float(centre[k, i])) * (mean[k, j] - float(centre[k, j]))
                + (variance[k, i] if i == j else signals.covariance(kind, k, i, j))
            )
            for k, i, j in np.argwhere(np.tril(weights)).tolist()
        )

    tracking = expected_square("state", state_weights(problem), problem.reference)
    effort = expected_square("input", problem.R, np.zeros((problem.horizon, problem.m)))
    model.cost = pyo.Expression(expr=tracking + effort, doc=add_cost.__doc__)


def add_objective(model: pyo.ConcreteModel, plan: Plan) -> None:
    """J + sum_i weight_i D_i in the user's units; or else the state risk."""
    if "state" in plan.allowances:
        objective, unit = model.cost + model.target_penalty, plan.units.objective
    else:
        risk = pyo.quicksum(model.risk[row] for row in model.random_rows if row[0] == "state")
        model.excess_risk = pyo.Var(bounds=(0, None), doc="state risk beyond what is enough, over its level")
        unit = plan.levels["state"]
        model.excess_risk.value = max(pyo.value(risk) - plan.enough_risk / unit, 0)
        model.excess_covers_risk = pyo.Constraint(
            expr=risk - model.excess_risk <= plan.enough_risk / unit, doc="defines excess_risk"
        )
        overshoot = _OVERSHOOT_PRICE * pyo.quicksum(model.overshoot.values())
        tie_break = _TIE_BREAK / plan.units.objective * model.cost
        objective = unit * (model.excess_risk + tie_break + overshoot)
    model.objective = pyo.Objective(expr=objective, doc=add_objective.__doc__)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL, doc="brings the objective to order one")
    model.scaling_factor[model.objective] = 1 / unit
