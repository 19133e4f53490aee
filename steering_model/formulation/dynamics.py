"""The plant, step by step, for the means and for the responses."""

from typing import Any

import pyomo.environ as pyo

from steering_model.formulation.signals import Signals, linear, nonzeros
from steering_model.loop.responses import KINDS


def add_mean_dynamics(model: pyo.ConcreteModel, signals: Signals) -> None:
    """E x_(k+1) = A_k E x_k + B_k E u_k + D_k E w_k."""
    problem, units, start = signals.structure.problem, signals.units.mean, signals.start

    def rule(_: Any, k: int, i: int) -> Any:
        A, B, unit = problem.A[k, i], problem.B[k, i], units["state"][k + 1, i]
        arrives = (
            A @ start.state.mean[k] + B @ start.input.mean[k] + signals.structure.noise.offsets[k + 1, i]
        )
        terms = [(-1.0, model.state_offset[k + 1, i])]
        terms += [(w, model.state_offset[k, j]) for j, w in nonzeros(A * units["state"][k] / unit)]
        terms += [(w, model.input_offset[k, j]) for j, w in nonzeros(B * units["input"][k] / unit)]
        return linear(terms), float((start.state.mean[k + 1, i] - arrives) / unit)

    model.mean_dynamics = pyo.Constraint(model.stages, model.states, rule=rule, doc=add_mean_dynamics.__doc__)


def add_response_dynamics(model: pyo.ConcreteModel, signals: Signals) -> None:
    """dx_(k+1)/dxi_s = A_k dx_k/dxi_s + B_k du_k/dxi_s, for each source s that has arrived by step k."""
    problem, units = signals.structure.problem, signals.units.response
    weights = {
        (k + 1, i): [
            nonzeros(matrix[k, i] * units[kind][k] / units["state"][k + 1, i])
            for kind, matrix in zip(KINDS, (problem.A, problem.B), strict=True)
        ]
        for k in model.stages
        for i in model.states
    }

    def rule(_: Any, k: int, i: int, source: int) -> Any:
        carried, constant = signals.response_terms("state", k - 1, weights[k, i][0], source)
        driven, _ = signals.response_terms("input", k - 1, weights[k, i][1], source)
        return linear([(-1.0, model.state_response[k, i, source]), *carried, *driven]), -constant

    model.response_dynamics = pyo.Constraint(
        model.state_response_index, rule=rule, doc=add_response_dynamics.__doc__
    )
