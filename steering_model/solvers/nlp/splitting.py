"""Splits a model's expressions into linear terms, monomials, sums of CFs, and a symbolic rest."""

from collections import defaultdict
from typing import Any

import numpy as np
from pyomo.core import SortComponents
from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import OrderedVarRecorder

from steering_model.formulation.characteristic import CfBlock
from steering_model.solvers.nlp.symbolic import SymbolicTerms, Translator
from steering_model.solvers.nlp.terms import CfSums, Monomials, Terms


class Splitter:
    """Takes one output after another. Variables are numbered as met, and 0 is the constant 1."""

    def __init__(self, blocks: list[CfBlock]) -> None:
        self._placeholders = {
            id(placeholder): (block, part)
            for block in blocks
            for part, placeholder in enumerate(block.placeholders)
        }
        self.variables: list[Any] = [None]
        self._numbers: dict[int, int] = {}
        # Pyomo's visitor names variables by id, and keeps the table back to them.
        self._met: dict[int, Any] = {}
        recorder = OrderedVarRecorder(self._met, {}, SortComponents.UNSORTED)
        self._visitor = QuadraticRepnVisitor({}, var_recorder=recorder)
        #: (output, variable, coefficient); a constant is a multiple of variable 0.
        self.linear: list[tuple[int, int, float]] = []
        self._monomials: list[tuple[int, float, int, int, int]] = []
        self._cf_weights: dict[CfBlock, dict[int, np.ndarray]] = defaultdict(dict)
        self._translator = Translator(self._definition)
        self._rest: list[tuple[int, Any]] = []

    def _number(self, identity: int) -> int:
        return self._numbers.get(identity) or self._numbers_of([self._met[identity]])[0]

    def _numbers_of(self, variables: list[Any]) -> list[int]:
        """Also for variables that the visitor has not met, or that are fixed."""
        for variable in variables:
            if id(variable) not in self._numbers:
                self._numbers[id(variable)] = len(self.variables)
                self.variables.append(variable)
        return [self._numbers[id(variable)] for variable in variables]

    def _definition(self, variable: Any) -> Any:
        if id(variable) not in self._placeholders:
            return None
        block, part = self._placeholders[id(variable)]
        return block.written_out(part // 2)[part % 2]

    def add(self, row: int, expression: Any, scale: float = 1.0) -> None:
        repn = self._visitor.walk_expression(expression)
        if repn.constant:
            self.linear.append((row, 0, scale * repn.constant))
        for identity, coefficient in repn.linear.items():
            if identity in self._placeholders:
                self._add_cf_part(row, identity, scale * coefficient)
            else:
                self.linear.append((row, self._number(identity), scale * coefficient))
        for (a, b), coefficient in (repn.quadratic or {}).items():
            if a in self._placeholders or b in self._placeholders:
                self._add_rest(row, self._met[a] * self._met[b], scale * coefficient)
            else:
                self._monomials.append((row, scale * coefficient, self._number(a), self._number(b), 0))
        if repn.nonlinear is not None:
            self._add_nonlinear(row, repn.nonlinear, scale)

    def _add_cf_part(self, row: int, identity: int, coefficient: float) -> None:
        block, part = self._placeholders[identity]
        weights = self._cf_weights[block]
        if row not in weights:
            weights[row] = np.zeros(len(block.placeholders))
        weights[row][part] += coefficient

    def _add_nonlinear(self, row: int, node: Any, scale: float) -> None:
        if isinstance(node, nodes.SumExpression):
            for term in node.args:
                self._add_nonlinear(row, term, scale)
        elif isinstance(node, nodes.NegationExpression):
            self._add_nonlinear(row, node.args[0], -scale)
        elif isinstance(node, nodes.ProductExpression) and type(node.args[0]) in native_numeric_types:
            self._add_nonlinear(row, node.args[1], scale * node.args[0])
        elif not (isinstance(node, nodes.DivisionExpression) and self._add_ratio(row, node, scale)):
            self._add_rest(row, node, scale)

    def _add_ratio(self, row: int, ratio: Any, scale: float) -> bool:
        """A quadratic over a variable, which is how the model writes its cones."""
        numerator, divisor = ratio.args
        if type(divisor) in native_numeric_types or not divisor.is_variable_type():
            return False
        repn = self._visitor.walk_expression(numerator)
        quadratic = repn.quadratic or {}
        identities = {id(divisor), *repn.linear, *(identity for pair in quadratic for identity in pair)}
        if repn.nonlinear is not None or not self._placeholders.keys().isdisjoint(identities):
            return False
        (k,) = self._numbers_of([divisor])
        self._monomials.append((row, scale * repn.constant, 0, 0, k))
        for a, coefficient in repn.linear.items():
            self._monomials.append((row, scale * coefficient, self._number(a), 0, k))
        for (a, b), coefficient in quadratic.items():
            self._monomials.append((row, scale * coefficient, self._number(a), self._number(b), k))
        return True

    def _add_rest(self, row: int, node: Any, scale: float) -> None:
        self._rest.append((row, scale * self._translator.walk_expression(node)))

    def nonlinear_terms(self) -> list[Terms]:
        """All that is not linear. Call it last, since it numbers the variables that only it uses."""
        rows, coefficients, *indices = np.array(self._monomials, float).reshape(-1, 5).T
        terms: list[Terms] = [Monomials(rows.astype(np.intp), coefficients, *np.array(indices, np.intp))]
        batches = defaultdict(list)
        for block, weights in self._cf_weights.items():
            batches[block.product.signature, len(weights)].append(block)
        for blocks in batches.values():
            arguments = np.array([self._numbers_of(block.arguments) for block in blocks])
            outputs = np.array([list(self._cf_weights[block]) for block in blocks])
            # Re((a - i b) phi) = a Re(phi) + b Im(phi).
            parts = np.array([list(self._cf_weights[block].values()) for block in blocks])
            terms.append(CfSums(blocks[0].product, arguments, outputs, parts.view(complex).conj()))
        if self._rest:
            columns = self._numbers_of(self._translator.variables)
            rest_rows, expressions = map(list, zip(*self._rest, strict=True))
            terms.append(SymbolicTerms(rest_rows, expressions, self._translator.symbols, columns))
        return terms
