"""The closed loop's variables: each signal's mean and its response to each past source."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression

from steering_model.base.arrays import Array
from steering_model.formulation.plan import FLOOR, Plan
from steering_model.formulation.structure import Probe, Structure
from steering_model.loop.responses import KINDS, Kind, Responses, Signal

Terms = list[tuple[float, Any]]


def linear(terms: Iterable[tuple[float, Any]], constant: float = 0.0) -> Any:
    """constant + sum of coefficient * variable, built in one piece, which is much faster than by sums."""
    return LinearExpression([constant, *map(MonomialTermExpression, terms)])


def nonzeros(values: Array) -> list[tuple[int, float]]:
    return [(index, value) for index, value in enumerate(values.tolist()) if value]


class Signals:
    """Declares the variables, and writes linear combinations of them.

    Variables are scaled, and means are offsets from the start. `state_mean`, `input_mean`,
    `state_variance` and `input_variance` are Expressions in the user's units.
    """

    def __init__(self, model: pyo.ConcreteModel, structure: Structure, plan: Plan) -> None:
        self.structure, self.start, self.units = structure, plan.start, plan.units
        problem = structure.problem
        model.time = pyo.RangeSet(0, problem.horizon, doc="steps 0..N")
        model.stages = pyo.RangeSet(0, problem.horizon - 1, doc="steps 0..N-1, which have an input")
        model.states = pyo.RangeSet(0, problem.n - 1, doc="components of the state")
        model.inputs = pyo.RangeSet(0, problem.m - 1, doc="components of the input")
        model.state_offset = pyo.Var(model.time, model.states, initialize=0.0, doc="scaled change of E x")
        model.input_offset = pyo.Var(model.stages, model.inputs, initialize=0.0, doc="scaled change of E u")
        model.state_offset[0, :].fix()
        for k, j in np.argwhere(~structure.is_free).tolist():
            model.input_offset[k, j].fix()
        self.offsets = {"state": model.state_offset, "input": model.input_offset}
        self._declare_responses(model)
        self._innovations_of = [nonzeros(column) for column in structure.innovations.T]
        for kind, steps, components in (
            ("state", model.time, model.states),
            ("input", model.stages, model.inputs),
        ):
            self._declare_moments(model, kind, steps, components)

    def _declare_responses(self, model: pyo.ConcreteModel) -> None:
        structure = self.structure
        steerable = structure.steerable_entries()
        gains = self.start.input.response @ structure.innovations.T
        is_causal = structure.innovation_step <= np.arange(len(gains))[:, None, None]
        #: Scaled responses, as [k, component, source or innovation]: a variable, or a number.
        self.responses: dict[Kind, np.ndarray] = {}
        self.is_variable = {"state": steerable, "input": is_causal & structure.is_free[..., None]}
        starts = self.start.state.response, gains
        docs = "scaled response of x[k, i] to a source", "scaled response of u[k, j] to an innovation"
        for kind, values, doc in zip(KINDS, starts, docs, strict=True):
            scaled, is_variable = values / self.units.response[kind][..., None], self.is_variable[kind]
            keys = list(map(tuple, np.argwhere(is_variable).tolist()))
            index = pyo.Set(initialize=keys, dimen=3, doc="the responses that feedback can change")
            variable = pyo.Var(index, doc=doc)
            model.add_component(f"{kind}_response_index", index)
            model.add_component(f"{kind}_response", variable)
            table = self.responses[kind] = scaled.astype(object)
            for key, data in variable.items():
                data.set_value(table[key], skip_validation=True)
                table[key] = data

    def _declare_moments(self, model: pyo.ConcreteModel, kind: Any, steps: Any, components: Any) -> None:
        def mean(_: Any, k: int, i: int) -> Any:
            term = float(self.units.mean[kind][k, i]), self.offsets[kind][k, i]
            return linear([term], float(self.start[kind].mean[k, i]))

        def variance(_: Any, k: int, i: int) -> Any:
            return self.covariance(kind, k, i, i)

        model.add_component(f"{kind}_mean", pyo.Expression(steps, components, rule=mean, doc="user's units"))
        model.add_component(
            f"{kind}_variance", pyo.Expression(steps, components, rule=variance, doc="user's units")
        )

    def covariance(self, kind: Kind, k: int, i: int, j: int) -> Any:
        table, units = self.responses[kind][k], self.units.response[kind][k]
        is_variable = self.is_variable[kind][k, i] | self.is_variable[kind][k, j]
        fixed = float(table[i, ~is_variable] @ table[j, ~is_variable] or 0)
        products = [a * b for a, b in zip(table[i, is_variable], table[j, is_variable], strict=True)]
        return float(units[i] * units[j]) * SumExpression([fixed, *products])

    def mean(self, probe: Probe, origin: float, unit: float) -> Any:
        """(the probe's mean - origin) / unit."""
        weights = nonzeros(probe.a * self.units.mean[probe.kind][probe.step] / unit)
        constant = (probe.a @ self.start[probe.kind].mean[probe.step] - origin) / unit
        return linear([(w, self.offsets[probe.kind][probe.step, i]) for i, w in weights], float(constant))

    def response_terms(
        self, kind: Kind, k: int, weights: list[tuple[int, float]], source: int
    ) -> tuple[Terms, float]:
        """sum_i weights_i * (scaled response of component i at step k to the source)."""
        table = self.responses[kind][k]
        columns = [(source, 1.0)] if kind == "state" else self._innovations_of[source]
        terms, constant = [], 0.0
        for i, weight in weights:
            for column, share in columns:
                entry = table[i, column]
                if type(entry) is float:
                    constant += weight * share * entry
                else:
                    terms.append((weight * share, entry))
        return terms, constant

    def response(self, probe: Probe, sources: Iterable[int], unit: float) -> list[Any]:
        """The probe's response to each source, over unit."""
        weights = nonzeros(probe.a * self.units.response[probe.kind][probe.step] / unit)
        return [linear(*self.response_terms(probe.kind, probe.step, weights, source)) for source in sources]

    def gaussian_variance(self, probe: Probe, unit: float) -> Any:
        """The variance that the Gaussian sources and the floor give the probe, over unit squared."""
        return pyo.quicksum(a**2 for a in self.response(probe, probe.gaussian, unit)) + FLOOR**2

    def design(self) -> Responses:
        """The variables' present values, in the user's units."""
        signals = []
        for kind in KINDS:
            start, table = self.start[kind], self.responses[kind].copy()
            offsets = np.reshape([data.value for data in self.offsets[kind].values()], start.mean.shape)
            table[self.is_variable[kind]] = [data.value for data in table[self.is_variable[kind]]]
            response = table.astype(float) * self.units.response[kind][..., None]
            if kind == "input":
                response = response @ self.structure.innovations
            signals.append(Signal(start.mean + offsets.astype(float) * self.units.mean[kind], response))
        return Responses(*signals)
