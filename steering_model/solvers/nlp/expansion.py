"""Multiplies Pyomo expressions out into terms c p x y / z, and keeps whatever has no such form.

Pyomo's own visitors take ten times as long, and turn parameters into numbers. Here each of p, x, y and z is
an entry of the point, or None for 1. An entry is a variable, or a Param or an expression of Params; p is
never a variable.
"""

from collections.abc import Iterator
from typing import Any

from pyomo.core import expr as nodes
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import native_numeric_types, native_types

from steering_model.errors import SolverError

#: (c, p, x, y, z)
Term = tuple[float, Any, Any, Any, Any]

# Anything deeper would overflow Python's stack, and is kept whole.
_DEEPEST = 100
_MONOMIAL, _PRODUCT = nodes.MonomialTermExpression, nodes.ProductExpression


class Expansion:
    """The terms of many outputs. The lists are flat, since they turn into arrays fastest."""

    def __init__(self, within: "Expansion | None" = None) -> None:
        #: output, c, x
        self.linear: list[Any] = []
        #: output, c, p, x, y, z
        self.monomials: list[Any] = []
        #: output, c, p, any expression, z
        self.rest: list[Any] = []
        #: By id, each named Expression that was met.
        self.named: dict[int, Any] = within.named if within else {}
        self._shared: dict[int, tuple[list[Term], list[tuple[Any, ...]]]] = within._shared if within else {}

    def add(self, row: int, node: Any, c: float = 1.0, p: Any = None, z: Any = None, depth: int = 0) -> None:
        """Add c p node / z to an output."""
        if node.__class__ in native_types:
            if node:
                self._add_term(row, c * node, p, None, None, z)
        elif not node.is_expression_type():
            if node.is_variable_type():
                self._add_term(row, c, p, node, None, z)
            else:
                self._add_term(row, c, _times(p, node), None, None, z)
        elif depth > _DEEPEST:
            self.rest += (row, c, p, node, z)
        elif isinstance(node, nodes.SumExpression):
            self._add_sum(row, node.args, c, p, z, depth + 1)
        elif node.is_named_expression_type():
            self._add_named(row, node, c, p, z, depth + 1)
        elif not self._add_operation(row, node, c, p, z, depth + 1):
            if node.is_potentially_variable():
                self.rest += (row, c, p, node, z)
            else:
                self._add_term(row, c, _times(p, node), None, None, z)

    def _add_term(self, row: int, c: float, p: Any, x: Any, y: Any, z: Any) -> None:
        if p is None and y is None and z is None:
            self.linear += (row, c, x)
        else:
            self.monomials += (row, c, p, x, y, z)

    def _add_sum(self, row: int, terms: Any, c: float, p: Any, z: Any, depth: int) -> None:
        """Nearly every term of a model passes here, so the common ones are taken without a call."""
        linear, monomials, is_plain = self.linear, self.monomials, p is None and z is None
        for term in terms:
            kind, y = term.__class__, None
            x = term
            if kind is _PRODUCT and term.args[1].__class__ is VarData:
                x, y = term.args
                kind = x.__class__
            if kind is _MONOMIAL and x.args[0].__class__ in native_numeric_types:
                weight, x = x.args
                weight *= c
            elif kind is VarData:
                weight = c
            else:
                self.add(row, term, c, p, z, depth)
                continue
            if is_plain and y is None:
                linear += (row, weight, x)
            else:
                monomials += (row, weight, p, x, y, z)

    def _add_named(self, row: int, node: Any, c: float, p: Any, z: Any, depth: int) -> None:
        body, key = node.expr, id(node)
        if body is None:
            raise SolverError(f"the Expression {node.name} has no value")
        is_new = key not in self.named
        self.named[key] = node
        if body.__class__ is VarData:
            self._add_term(row, c, p, body, None, z)
        elif is_new:
            self.add(row, body, c, p, z, depth)
        else:
            # Expressions that are built of each other would otherwise take exponential time.
            if key not in self._shared:
                part = self._part(body, depth)
                self._shared[key] = _merged(part.terms()), _merged(_chunks(part.rest, 5))
            terms, rest = self._shared[key]
            if z is not None and any(term[-1] is not None for term in (*terms, *rest)):
                self.rest += (row, c, p, node, z)
                return
            for weight, factor, x, y, divisor in terms:
                self._add_term(row, c * weight, _times(p, factor), x, y, _either(z, divisor))
            for weight, factor, other, divisor in rest:
                self.rest += (row, c * weight, _times(p, factor), other, _either(z, divisor))

    def _add_operation(self, row: int, node: Any, c: float, p: Any, z: Any, depth: int) -> bool:
        if isinstance(node, nodes.NegationExpression):
            self.add(row, node.args[0], -c, p, z, depth)
            return True
        if isinstance(node, _PRODUCT):
            left, right = node.args
            for factor, other in ((left, right), (right, left)):
                if factor.__class__ in native_types:
                    if factor:
                        self.add(row, other, c * factor, p, z, depth)
                    return True
                if not factor.is_potentially_variable():
                    self.add(row, other, c, _times(p, factor), z, depth)
                    return True
            return self._add_product(row, left, right, c, p, z, depth)
        if isinstance(node, nodes.DivisionExpression):
            return self._add_ratio(row, node, c, p, z, depth)
        if isinstance(node, nodes.PowExpression):
            base, power = node.args
            is_square = power.__class__ in native_types and power == 2
            return is_square and self._add_product(row, base, base, c, p, z, depth)
        return False

    def _add_ratio(self, row: int, node: Any, c: float, p: Any, z: Any, depth: int) -> bool:
        numerator, divisor = node.args
        if divisor.__class__ is _MONOMIAL and divisor.args[0].__class__ in native_types and divisor.args[0]:
            c, divisor = c / divisor.args[0], divisor.args[1]
        if divisor.__class__ in native_types:
            self.add(row, numerator, c / divisor, p, z, depth)
        elif not divisor.is_potentially_variable():
            self.add(row, numerator, c, _times(p, 1 / divisor), z, depth)
        elif z is None and divisor.is_variable_type():
            self.add(row, numerator, c, p, divisor, depth)
        else:
            return False
        return True

    def _add_product(self, row: int, left: Any, right: Any, c: float, p: Any, z: Any, depth: int) -> bool:
        first = self._affine(left, depth)
        second = first if right is left or first is None else self._affine(right, depth)
        if first is None or second is None:
            return False
        for i, (a, factor, x, _, _) in enumerate(first):
            for j, (b, other, y, _, _) in enumerate(second[: i + 1] if second is first else second):
                weight = c * a * b * (2 if second is first and i != j else 1)
                one, two = (y, None) if x is None else (x, y)
                self._add_term(row, weight, _times(p, _times(factor, other)), one, two, z)
        return True

    def _affine(self, node: Any, depth: int) -> list[Term] | None:
        if node.__class__ is VarData:
            return [(1.0, None, node, None, None)]
        part = self._part(node, depth)
        terms = list(part.terms())
        return None if part.rest or any(y is not None or z is not None for *_, y, z in terms) else terms

    def _part(self, node: Any, depth: int) -> "Expansion":
        part = Expansion(self)
        part.add(0, node, depth=depth)
        return part

    def terms(self) -> Iterator[Term]:
        yield from ((c, None, x, None, None) for c, x in _chunks(self.linear, 3))
        yield from _chunks(self.monomials, 6)


def _chunks(flat: list[Any], width: int) -> Iterator[Any]:
    """The records of a flat list, less their outputs."""
    return zip(*(flat[first::width] for first in range(1, width)), strict=True)


def _merged(terms: Iterator[Any]) -> list[Any]:
    sums: dict[tuple[int, ...], Any] = {}
    for c, *entries in terms:
        key = tuple(map(id, entries))
        sums[key] = (c + sums[key][0] if key in sums else c, *entries)
    return list(sums.values())


def _times(p: Any, factor: Any) -> Any:
    return _either(p, factor) if p is None or factor is None else p * factor


def _either(first: Any, second: Any) -> Any:
    return second if first is None else first
