"""The L1 distance between each terminal CF and its target's, as an epigraph.

    re + i im = phi_q - target_q,   size >= (re^2 + im^2 + eps^2) / size,   D = sum_q w_q (size - eps).

This form of size >= |re + i im| is convex and smooth, and takes IPOPT the fewest iterations.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from steering_model.base.arrays import Array
from steering_model.formulation.characteristic import CharacteristicFunctions
from steering_model.formulation.plan import FLOOR, Plan
from steering_model.formulation.quadrature import DistanceRule
from steering_model.formulation.signals import Signals


def add_targets(model: pyo.ConcreteModel, signals: Signals, plan: Plan, cfs: CharacteristicFunctions) -> None:
    model.goals = pyo.Set(initialize=list(plan.goals), doc="positions in problem.goals")
    _add_terminal_laws(model, signals, plan, cfs)
    _add_epigraph(model, plan)
    _add_distances(model, plan)


def _add_terminal_laws(
    model: pyo.ConcreteModel, signals: Signals, plan: Plan, cfs: CharacteristicFunctions
) -> None:
    starts = {g: goal.arguments(plan.start) for g, goal in plan.goals.items()}
    entries = {(g, e): b for g, (_, values) in starts.items() for e, b in enumerate(values.tolist())}
    model.goal_entries = pyo.Set(initialize=list(entries), dimen=2, doc="entry 0 is the Gaussian part")
    model.goal_response = pyo.Var(model.goal_entries, initialize=entries, doc="in units of the target")
    errors = {g: error for g, (error, _) in starts.items()}
    model.resolved_error = pyo.Var(model.goals, initialize=errors, doc="the mean error that the CF sees")
    ties, products = {}, {}
    for g, goal in plan.goals.items():
        probe, unit = goal.probe, goal.rule.unit
        variables = [model.goal_response[g, e] for e in range(len(starts[g][1]))]
        products[g,] = goal.rule.product, [model.resolved_error[g], *variables]
        if probe.is_shapeable:
            for e, response in enumerate(signals.response(probe, probe.others, unit), start=1):
                ties[g, e] = response
            if len(probe.gaussian):
                ties[g, 0] = signals.gaussian_variance(probe, unit) / variables[0]
                variables[0].setlb(FLOOR / 2)
        for e, variable in enumerate(variables):
            variable.fixed = (g, e) not in ties
    cfs.declare("goal", products, width=1)

    def mean_error(_: Any, g: int) -> Any:
        return signals.mean(plan.goals[g].probe, plan.goals[g].mean, plan.goals[g].rule.unit)

    def resolved(_: Any, g: int) -> Any:
        return model.resolved_error[g] - plan.goals[g].resolve(model.mean_error[g]), 0

    def tied(_: Any, g: int, e: int) -> Any:
        return model.goal_response[g, e] - ties[g, e], 0

    model.mean_error = pyo.Expression(model.goals, rule=mean_error, doc="in units of the target")
    model.error_is_resolved = pyo.Constraint(model.goals, rule=resolved, doc="keeps the grid from aliasing")
    model.tied_entries = pyo.Set(initialize=list(ties), dimen=2, doc="those that feedback can change")
    model.goal_follows_state = pyo.Constraint(model.tied_entries, rule=tied, doc="the response of a @ x_N")


def _add_epigraph(model: pyo.ConcreteModel, plan: Plan) -> None:
    def by_node(values: Callable[[DistanceRule], Array], doc: str) -> pyo.Param:
        table = {
            (g, q): value
            for g, goal in plan.goals.items()
            for q, value in enumerate(values(goal.rule).tolist())
        }
        return pyo.Param(model.goal_nodes, initialize=table, doc=doc)

    model.target_real = by_node(lambda rule: rule.target.real, "Re(target's CF)")
    model.target_imag = by_node(lambda rule: rule.target.imag, "Im(target's CF)")
    model.gap_real = pyo.Var(model.goal_nodes, doc="Re(CF - target's CF)")
    model.gap_imag = pyo.Var(model.goal_nodes, doc="Im(CF - target's CF)")
    model.gap_size = pyo.Var(model.goal_nodes, doc="bounds |CF - target's CF|")
    for g, goal in plan.goals.items():
        for q, gap in enumerate(goal.residuals(plan.start).tolist()):
            model.gap_real[g, q].value, model.gap_imag[g, q].value = gap.real, gap.imag
            model.gap_size[g, q].setlb(goal.rounding / 2)
            model.gap_size[g, q].value = float(np.hypot(abs(gap), goal.rounding))

    def real(_: Any, g: int, q: int) -> Any:
        return model.goal_cf_real[g, q] - model.gap_real[g, q], model.target_real[g, q]

    def imaginary(_: Any, g: int, q: int) -> Any:
        return model.goal_cf_imag[g, q] - model.gap_imag[g, q], model.target_imag[g, q]

    def epigraph(_: Any, g: int, q: int) -> Any:
        squares = model.gap_real[g, q] ** 2 + model.gap_imag[g, q] ** 2 + plan.goals[g].rounding ** 2
        return None, squares / model.gap_size[g, q] - model.gap_size[g, q], 0

    model.real_gap_is_tied = pyo.Constraint(model.goal_nodes, rule=real, doc="defines gap_real")
    model.imaginary_gap_is_tied = pyo.Constraint(model.goal_nodes, rule=imaginary, doc="defines gap_imag")
    model.gap_epigraph = pyo.Constraint(model.goal_nodes, rule=epigraph, doc="size >= |gap|")


def _add_distances(model: pyo.ConcreteModel, plan: Plan) -> None:
    def distance(_: Any, g: int) -> Any:
        goal = plan.goals[g]
        weights = enumerate(goal.rule.weights.tolist())
        return pyo.quicksum(weight * (model.gap_size[g, q] - goal.rounding) for q, weight in weights)

    def within(_: Any, g: int) -> Any:
        limit = plan.goals[g].limit
        return pyo.Constraint.Skip if limit is None else (None, model.distance[g] * (1 / limit), 1)

    def penalty(g: int) -> Any:
        goal, resolved = plan.goals[g], model.resolved_error[g]
        # D is flat once the laws stop overlapping. This term grows with the error from there on.
        unresolved = (model.mean_error[g] - resolved) * resolved / goal.rule.resolved
        return goal.weight * model.distance[g] + goal.pull * unresolved

    model.distance = pyo.Expression(model.goals, rule=distance, doc="D, times the target's unit")
    model.distance_within_tolerance = pyo.Constraint(model.goals, rule=within, doc="D <= tolerance")
    model.target_penalty = pyo.Expression(expr=sum(map(penalty, model.goals)), doc="sum_i weight_i D_i")
