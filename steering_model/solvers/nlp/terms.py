"""The kinds of term that a constraint is split into. Each kind is evaluated in one pass over arrays.

A point holds the constant 1, then all variables, fixed ones too. Entries that refer to anything but a
free variable are dropped when the matrices are assembled.
"""

from typing import Protocol

import numpy as np

from steering_model.base.arrays import Array, ComplexArray, IndexArray
from steering_model.formulation.product import Derivatives, Product

Pattern = tuple[IndexArray, IndexArray]


class Terms(Protocol):
    #: The output that each value adds to.
    rows: IndexArray
    #: (output, variable) of each Jacobian entry, and (variable, variable) of each entry of one triangle.
    jacobian_pattern: Pattern
    hessian_pattern: Pattern

    def values(self, point: Array) -> Array: ...

    def jacobian(self, point: Array) -> Array: ...

    def hessian(self, point: Array, multipliers: Array) -> Array: ...


class Monomials:
    """Terms c x_i x_j / x_k, where any of the three may be the constant 1."""

    def __init__(
        self, rows: IndexArray, coefficients: Array, i: IndexArray, j: IndexArray, k: IndexArray
    ) -> None:
        self.rows, self._coefficients, self._indices = rows, coefficients, (i, j, k)
        self.jacobian_pattern = np.tile(rows, 3), np.concatenate([i, j, k])
        self.hessian_pattern = np.concatenate([i, i, j, k]), np.concatenate([j, k, k, k])
        # A mixed derivative that lands on the diagonal counts twice.
        self._repeats = np.concatenate([1 + (i == j), 1 + (i == k), 1 + (j == k), np.ones(len(k))])

    def values(self, point: Array) -> Array:
        a, b, divisor = (point[index] for index in self._indices)
        return self._coefficients * a * b / divisor

    def jacobian(self, point: Array) -> Array:
        a, b, divisor = (point[index] for index in self._indices)
        scale = self._coefficients / divisor
        return np.concatenate([scale * b, scale * a, -scale * a * b / divisor])

    def hessian(self, point: Array, multipliers: Array) -> Array:
        a, b, divisor = (point[index] for index in self._indices)
        scale = multipliers[self.rows] * self._coefficients / divisor
        a, b = a / divisor, b / divisor
        return self._repeats * np.concatenate([scale, -scale * b, -scale * a, 2 * scale * a * b])


class CfSums:
    """Terms Re sum_q weights[block, output, q] phi_q(arguments[block]), for blocks of one product."""

    def __init__(
        self, product: Product, arguments: IndexArray, rows: IndexArray, weights: ComplexArray
    ) -> None:
        self._product, self._arguments, self._rows, self._weights = product, arguments, rows, weights
        self.rows = rows.ravel()
        outputs, variables = np.broadcast_arrays(rows[:, :, None], arguments[:, None, :])
        self.jacobian_pattern = outputs.ravel(), variables.ravel()
        self._triangle = np.tril_indices(arguments.shape[1])
        self.hessian_pattern = (
            arguments[:, self._triangle[0]].ravel(),
            arguments[:, self._triangle[1]].ravel(),
        )
        self._latest: tuple[Array, Derivatives] | None = None

    def _derivatives(self, point: Array) -> Derivatives:
        if self._latest is None or self._latest[0] is not point:
            self._latest = point, Derivatives(self._product, point[self._arguments])
        return self._latest[1]

    def values(self, point: Array) -> Array:
        return (self._weights @ self._product.values(point[self._arguments])[..., None]).real.ravel()

    def jacobian(self, point: Array) -> Array:
        return self._derivatives(point).jacobian(self._weights).ravel()

    def hessian(self, point: Array, multipliers: Array) -> Array:
        weights = (multipliers[self._rows][:, None] @ self._weights)[:, 0]
        return self._derivatives(point).hessian(weights)[:, *self._triangle].ravel()
