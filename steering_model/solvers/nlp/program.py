"""minimise f(x) subject to bounds on x and on g(x), with exact sparse derivatives."""

from contextlib import ExitStack
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from steering_model.base.arrays import Array, IndexArray
from steering_model.errors import SolverError
from steering_model.formulation.model import origin_of
from steering_model.solvers.nlp.splitting import Splitter
from steering_model.solvers.nlp.terms import Pattern


class _Assembly:
    """Adds up entries that fall on the same place of a sparse matrix, and drops those outside it."""

    def __init__(self, rows: IndexArray, columns: IndexArray, width: int) -> None:
        self._kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        places, self._slots = np.unique(rows[self._kept] * width + columns[self._kept], return_inverse=True)
        self.rows, self.columns = np.divmod(places, max(width, 1))

    def __call__(self, entries: list[Array]) -> Array:
        return np.bincount(self._slots, np.concatenate(entries)[self._kept], len(self.rows)).astype(
            float, copy=False
        )


class Program:
    """The active part of a Pyomo model. Its last output is the objective, scaled and to be minimised.

    With `kernels`, CF Expressions are evaluated as products in numpy, whether written out or not.
    """

    def __init__(self, model: pyo.Block, *, kernels: bool = True) -> None:
        splitter, bounds = self._split(model, kernels)
        self._terms = splitter.nonlinear_terms()
        known = splitter.variables[1:]
        self.variables = [variable for variable in known if not variable.fixed]
        _refuse_discrete(self.variables)
        self._free = np.flatnonzero([False, *(not variable.fixed for variable in known)])
        self._point = np.array([1.0, *(variable.value or 0.0 for variable in known)], float)
        self.start = self._point[self._free]
        self.lower, self.upper = _limits([variable.bounds for variable in self.variables])
        self.row_lower, self.row_upper = _limits(bounds)
        rows, numbers, coefficients = np.array(splitter.linear, float).reshape(-1, 3).T
        self._coefficients, pattern = coefficients, (rows.astype(np.intp), numbers.astype(np.intp))
        self._linear = sparse.csr_array((coefficients, pattern), (len(bounds) + 1, len(self._point)))
        self._rows = np.concatenate([terms.rows for terms in self._terms])
        self._lay_out(pattern)
        self._seen = b""
        self._cache: dict[str, Array] = {}

    def _split(self, model: pyo.Block, kernels: bool) -> tuple[Splitter, list[Any]]:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise SolverError(f"the model has {len(objectives)} active objectives; deactivate all but one")
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        #: The program's objective over the model's.
        self.objective_scale = (
            objective_scale(model, objectives[0]) * int(objectives[0].sense) if objectives else 1.0
        )
        origins = [origin for block in model.block_data_objects() if kernels and (origin := origin_of(block))]
        splitter, bounds = Splitter([block for origin in origins for block in origin.cfs.blocks]), []
        with ExitStack() as stack:
            for origin in origins:
                stack.enter_context(origin.cfs.as_placeholders())
            for row, constraint in enumerate(self.constraints):
                lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
                bounds.append((lower, upper))
                splitter.add(row, body)
            for objective in objectives:
                splitter.add(len(bounds), objective.expr, self.objective_scale)
        return splitter, bounds

    def _lay_out(self, linear: Pattern) -> None:
        size = len(self.variables)
        column_of = np.full(len(self._point), -1)
        column_of[self._free] = np.arange(size)
        rows, numbers = np.hstack([linear, *(terms.jacobian_pattern for terms in self._terms)])
        self._jacobian = _Assembly(rows, column_of[numbers], size)
        pairs = column_of[np.hstack([terms.hessian_pattern for terms in self._terms])]
        self._hessian = _Assembly(pairs.max(axis=0), pairs.min(axis=0), size)
        # The objective's entries come last.
        self._entries = int(np.searchsorted(self._jacobian.rows, len(self.constraints)))
        self.jacobian_pattern = self._jacobian.rows[: self._entries], self._jacobian.columns[: self._entries]
        self.hessian_pattern = self._hessian.rows, self._hessian.columns

    def _move_to(self, x: Array) -> Array:
        if (seen := x.tobytes()) != self._seen:
            self._point, self._seen = self._point.copy(), seen
            self._point[self._free] = x
            self._cache = {}
        return self._point

    def _outputs(self, x: Array) -> Array:
        point = self._move_to(x)
        if "outputs" not in self._cache:
            values = np.concatenate([terms.values(point) for terms in self._terms])
            self._cache["outputs"] = self._linear @ point + np.bincount(
                self._rows, values, self._linear.shape[0]
            )
        return self._cache["outputs"]

    def _slopes(self, x: Array) -> Array:
        point = self._move_to(x)
        if "slopes" not in self._cache:
            entries = [self._coefficients, *(terms.jacobian(point) for terms in self._terms)]
            self._cache["slopes"] = self._jacobian(entries)
        return self._cache["slopes"]

    def objective(self, x: Array) -> Array:
        return self._outputs(x)[-1:]

    def rows(self, x: Array) -> Array:
        return self._outputs(x)[:-1]

    def gradient(self, x: Array) -> Array:
        gradient = np.zeros(len(x))
        gradient[self._jacobian.columns[self._entries :]] = self._slopes(x)[self._entries :]
        return gradient

    def jacobian(self, x: Array) -> Array:
        return self._slopes(x)[: self._entries]

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        """The lower triangle of the Lagrangian's Hessian."""
        point, weights = self._move_to(x), np.append(multipliers, objective_factor)
        return self._hessian([terms.hessian(point, weights) for terms in self._terms])


def objective_scale(model: pyo.Block, objective: Any) -> float:
    factors = model.component("scaling_factor")
    return float(factors.get(objective, 1.0)) if isinstance(factors, pyo.Suffix) else 1.0


def _limits(pairs: list[Any]) -> tuple[Array, Array]:
    lower, upper = np.array(pairs, float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _refuse_discrete(variables: list[Any]) -> None:
    for variable in variables:
        if not variable.is_continuous():
            raise SolverError(
                f"ipopt_embedded takes continuous variables only, and {variable.name} is not one"
            )
