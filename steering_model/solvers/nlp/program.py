"""minimise f(x) subject to bounds on x and on g(x), with exact sparse derivatives."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from operator import is_
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import native_types

from steering_model.base.arrays import Array, IndexArray
from steering_model.errors import SolverError
from steering_model.formulation.model import origin_of
from steering_model.solvers.nlp.expansion import Expansion
from steering_model.solvers.nlp.terms import LinearTerms
from steering_model.solvers.nlp.translation import Translation

_NO_PATTERN = np.zeros((2, 0), np.intp)


class _Assembly:
    """Adds up entries that fall on the same place of a sparse matrix, and drops those outside it."""

    def __init__(self, rows: IndexArray, columns: IndexArray, width: int) -> None:
        # Those outside go to one more place at the end.
        outside = np.iinfo(np.intp).max
        keys = np.where((rows >= 0) & (columns >= 0), rows * width + columns, outside)
        places, self._slots = np.unique(keys, return_inverse=True)
        self.rows, self.columns = np.divmod(places[places != outside], max(width, 1))

    def __call__(self, entries: list[Array]) -> Array:
        return np.bincount(self._slots, _joined(entries))[: len(self.rows)].astype(float, copy=False)


class Program:
    """The active part of a Pyomo model. Its last output is the objective, scaled and to be minimised.

    With `kernels`, CF Expressions are evaluated as products in numpy, whether written out or not.
    Parameters, fixed values, bounds and the start can change afterwards: see `read_values`.
    """

    def __init__(self, model: pyo.Block, *, kernels: bool = True) -> None:
        self._kernels = kernels
        self.constraints, objectives = _active(model, pyo.Constraint), _active(model, pyo.Objective)
        if len(objectives) > 1:
            raise SolverError(f"the model has {len(objectives)} active objectives; deactivate all but one")
        #: The program's objective over the model's.
        self.objective_scale = _signed_scale(model, objectives)
        expansion = Expansion()
        self._row_bounds: list[Any] = []
        with self._placeholders(model) as blocks:
            for row, constraint in enumerate(self.constraints):
                lower, body, upper = constraint.to_bounded_expression()
                self._row_bounds += (lower, upper)
                expansion.add(row, body)
            for objective in objectives:
                expansion.add(len(self.constraints), objective.expr, self.objective_scale)
            translation = Translation(expansion, blocks)
            self._terms, self._named = translation.terms, translation.named
            self._entries = translation.entries[1:]
            self._form = self._form_of([*self.constraints, *objectives], blocks)
        self._is_free = _are_free(self._entries)
        self._free = np.flatnonzero([False, *self._is_free])
        self.variables = [self._entries[number - 1] for number in self._free.tolist()]
        self._lay_out()
        self.read_values()

    @contextmanager
    def _placeholders(self, model: pyo.Block) -> Iterator[list[Any]]:
        """Gives the CF blocks, with their placeholders in place."""
        origins = [origin_of(block) for block in model.block_data_objects()] if self._kernels else []
        with ExitStack() as stack:
            for origin in filter(None, origins):
                stack.enter_context(origin.cfs.as_placeholders())
            yield [block for origin in filter(None, origins) for block in origin.cfs.blocks]

    def _form_of(self, outputs: list[Any], blocks: list[Any]) -> list[Any]:
        bodies = [output.expr for output in outputs] + [named.expr for named in self._named]
        return outputs + bodies + [block.product for block in blocks]

    def fits(self, model: pyo.Block) -> bool:
        """Whether this is the model that was translated, with nothing changed but values."""
        objectives = _active(model, pyo.Objective)
        with self._placeholders(model) as blocks:
            form = self._form_of(_active(model, pyo.Constraint) + objectives, blocks)
        return (
            len(form) == len(self._form)
            and all(map(is_, form, self._form))
            and _are_free(self._entries) == self._is_free
            and _signed_scale(model, objectives) == self.objective_scale
        )

    def read_values(self) -> None:
        """Take the parameters, fixed values, bounds and start that the model holds now."""
        values = [
            entry.value or 0.0 if is_free else _value(entry)
            for entry, is_free in zip(self._entries, self._is_free, strict=True)
        ]
        self._point = np.array([1.0, *values], float)
        self.start = self._point[self._free]
        self.lower, self.upper = _limits([bound for variable in self.variables for bound in variable.bounds])
        self.row_lower, self.row_upper = _limits(
            [bound if bound.__class__ in native_types else _value(bound) for bound in self._row_bounds]
        )
        for terms in self._terms:
            terms.read_parameters(self._point)
        self._seen: bytes | None = None
        self._cache: dict[str, Array] = {}

    def _lay_out(self) -> None:
        size = len(self.variables)
        column_of = np.full(len(self._entries) + 1, -1)
        column_of[self._free] = np.arange(size)
        self._rows = np.concatenate([_NO_PATTERN[0], *(terms.rows for terms in self._terms)])
        rows, numbers = np.hstack([_NO_PATTERN, *(terms.jacobian_pattern for terms in self._terms)])
        self._jacobian = _Assembly(rows, column_of[numbers], size)
        pairs = column_of[np.hstack([_NO_PATTERN, *(terms.hessian_pattern for terms in self._terms)])]
        self._hessian = _Assembly(pairs.max(axis=0), pairs.min(axis=0), size)
        # The objective's entries come last.
        self._count = int(np.searchsorted(self._jacobian.rows, len(self.constraints)))
        self.jacobian_pattern = self._jacobian.rows[: self._count], self._jacobian.columns[: self._count]
        self.hessian_pattern = self._hessian.rows, self._hessian.columns
        is_curved = np.zeros(len(self.constraints) + 1, bool)
        for terms in self._terms:
            if not isinstance(terms, LinearTerms):
                rows, numbers = terms.jacobian_pattern
                is_curved[rows[column_of[numbers] >= 0]] = True
        #: For each constraint; a product with a fixed variable counts as not linear.
        self.is_linear = ~is_curved[:-1]

    def _move_to(self, x: Array) -> Array:
        if (seen := x.tobytes()) != self._seen:
            self._point, self._seen = self._point.copy(), seen
            self._point[self._free] = x
            self._cache = {}
        return self._point

    def _outputs(self, x: Array) -> Array:
        point = self._move_to(x)
        if "outputs" not in self._cache:
            values = _joined([terms.values(point) for terms in self._terms])
            outputs = np.bincount(self._rows, values, len(self.constraints) + 1)
            self._cache["outputs"] = outputs.astype(float, copy=False)
        return self._cache["outputs"]

    def _slopes(self, x: Array) -> Array:
        point = self._move_to(x)
        if "slopes" not in self._cache:
            self._cache["slopes"] = self._jacobian([terms.jacobian(point) for terms in self._terms])
        return self._cache["slopes"]

    def objective(self, x: Array) -> Array:
        return self._outputs(x)[-1:]

    def rows(self, x: Array) -> Array:
        return self._outputs(x)[:-1]

    def gradient(self, x: Array) -> Array:
        gradient = np.zeros(len(x))
        gradient[self._jacobian.columns[self._count :]] = self._slopes(x)[self._count :]
        return gradient

    def jacobian(self, x: Array) -> Array:
        return self._slopes(x)[: self._count]

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        """The lower triangle of the Lagrangian's Hessian."""
        point, weights = self._move_to(x), np.append(multipliers, objective_factor)
        return self._hessian([terms.hessian(point, weights) for terms in self._terms])


def objective_scale(model: pyo.Block, objective: Any) -> float:
    factors = model.component("scaling_factor")
    return float(factors.get(objective, 1.0)) if isinstance(factors, pyo.Suffix) else 1.0


def refuse_discrete(variables: list[Any], solver: str) -> None:
    for variable in variables:
        if not variable.is_continuous():
            raise SolverError(f"{solver} takes continuous variables only, and {variable.name} is not one")


def _signed_scale(model: pyo.Block, objectives: list[Any]) -> float:
    return objective_scale(model, objectives[0]) * int(objectives[0].sense) if objectives else 1.0


def _active(model: pyo.Block, kind: type) -> list[Any]:
    return list(model.component_data_objects(kind, active=True))


def _are_free(entries: list[Any]) -> list[bool]:
    return [entry.is_variable_type() and not entry.fixed for entry in entries]


def _value(entry: Any) -> float:
    try:
        value = entry(exception=False)
    except (ArithmeticError, ValueError):
        value = None
    if value is None or isinstance(value, complex) or math.isnan(value):
        raise SolverError(f"the model holds {entry!s:.200} fixed, but it has no value")
    return value


def _joined(parts: list[Array]) -> Array:
    return np.concatenate([np.zeros(0), *parts])


def _limits(bounds: list[Any]) -> tuple[Array, Array]:
    lower, upper = np.array(bounds, float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
