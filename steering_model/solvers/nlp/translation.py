"""Sorts a model's terms into monomials, sums of CFs and a symbolic rest, over one numbered point."""

from collections import defaultdict
from itertools import count
from typing import Any

import numpy as np

from steering_model.base.arrays import Array, IndexArray
from steering_model.formulation.characteristic import CfBlock
from steering_model.solvers.nlp.expansion import Expansion
from steering_model.solvers.nlp.terms import CfSums, Coefficients, LinearTerms, Products, Ratios, Terms


class Translation:
    """Entries of the point are numbered as met, after the constant 1. CF placeholders count down from -1."""

    def __init__(self, expansion: Expansion, blocks: list[CfBlock]) -> None:
        self._blocks = blocks
        self._placeholders = [placeholder for block in blocks for placeholder in block.placeholders]
        sizes = np.array([len(block.placeholders) for block in blocks], np.intp)
        self._block_of, self._firsts = np.repeat(np.arange(len(blocks)), sizes), np.cumsum(sizes) - sizes
        self.entries: list[Any] = [None]
        self._numbers = {id(None): 0, **dict(zip(map(id, self._placeholders), count(-1, -1)))}

        linear, monomials = expansion.linear, expansion.monomials
        rows = np.array(linear[::3] + monomials[::6], np.intp)
        c = np.array(linear[1::3] + monomials[1::6], float)
        x = self._number(linear[2::3] + monomials[3::6])
        ones = np.zeros(len(linear) // 3, np.intp)
        p, y, z = (np.concatenate([ones, self._number(monomials[first::6])]) for first in (2, 4, 5))

        is_linear, has_cf = (y == 0) & (z == 0), (x < 0) | (y < 0) | (z < 0)
        plain = ~has_cf & (c != 0)
        self.terms: list[Terms] = []
        if (at := plain & is_linear).any():
            self.terms.append(LinearTerms(rows[at], Coefficients(c[at], p[at]), x[at]))
        if (at := plain & ~is_linear & (z == 0)).any():
            self.terms.append(Products(rows[at], Coefficients(c[at], p[at]), x[at], y[at]))
        if (at := plain & (z != 0)).any():
            self.terms.append(Ratios(rows[at], Coefficients(c[at], p[at]), x[at], y[at], z[at]))
        if (at := has_cf & is_linear).any():
            self._add_cf_sums(rows[at], c[at], p[at], ~x[at])
        rest = list(expansion.rest)
        for i in np.flatnonzero(has_cf & ~is_linear):
            factor, first, second, divisor = (self._entry(numbers[i]) for numbers in (p, x, y, z))
            rest += (rows[i], c[i], factor, first * second, divisor)
        #: The named Expressions that the terms stand on.
        self.named = list(expansion.named.values())
        if rest:
            self._add_rest(rest)

    def _number(self, entries: list[Any]) -> IndexArray:
        keys, numbers = list(map(id, entries)), self._numbers
        new = {
            key: entry for key, entry in dict(zip(keys, entries, strict=True)).items() if key not in numbers
        }
        numbers.update(zip(new, count(len(self.entries))))
        self.entries += new.values()
        return np.fromiter(map(numbers.__getitem__, keys), np.intp, len(keys))

    def _entry(self, number: int) -> Any:
        return self._placeholders[~number] if number < 0 else self.entries[number] if number else 1.0

    def _add_cf_sums(self, rows: IndexArray, c: Array, p: IndexArray, placeholders: IndexArray) -> None:
        """Blocks with one product, and as many outputs, are evaluated together."""
        owners = self._block_of[placeholders]
        height = rows.max() + 1
        pairs, pair_of = np.unique(owners * height + rows, return_inverse=True)
        used, first_pairs, widths = np.unique(pairs // height, return_index=True, return_counts=True)
        batches = defaultdict(list)
        for position, (block, width) in enumerate(zip(used.tolist(), widths.tolist(), strict=True)):
            batches[self._blocks[block].product.signature, width].append(position)
        batch_of, place_of = np.empty((2, len(pairs)), np.intp)
        members = [
            first_pairs[positions][:, None] + np.arange(width) for (_, width), positions in batches.items()
        ]
        for batch, own in enumerate(members):
            batch_of[own], place_of[own.ravel()] = batch, np.arange(own.size)
        order = np.argsort(batch_of[pair_of], kind="stable")
        shares = np.split(order, np.cumsum(np.bincount(batch_of[pair_of]))[:-1])
        for positions, own, at in zip(batches.values(), members, shares, strict=True):
            blocks = [self._blocks[block] for block in used[positions]]
            arguments = self._number([argument for block in blocks for argument in block.arguments])
            places = place_of[pair_of[at]] * len(blocks[0].placeholders)
            places += placeholders[at] - self._firsts[owners[at]]
            self.terms.append(
                CfSums(
                    blocks[0].product,
                    arguments.reshape(len(blocks), -1),
                    pairs[own] % height,
                    Coefficients(c[at], p[at]),
                    places,
                )
            )

    def _definition(self, variable: Any) -> Any:
        number = self._numbers.get(id(variable), 0)
        if number >= 0:
            return None
        owner = self._block_of[~number]
        node, part = divmod(~number - int(self._firsts[owner]), 2)
        return self._blocks[owner].written_out(node)[part]

    def _add_rest(self, rest: list[Any]) -> None:
        # CasADi takes longer to import than most models take to solve.
        from steering_model.solvers.nlp.symbolic import SymbolicTerms, Translator

        translator = Translator(self._definition)
        expressions = []
        for first in range(0, len(rest), 5):
            factor, node, divisor = (
                1.0 if part is None else translator.walk_expression(part)
                for part in rest[first + 2 : first + 5]
            )
            expressions.append(float(rest[first + 1]) * factor * node / divisor)
        self.named += translator.named
        self.terms.append(SymbolicTerms(rest[::5], expressions, translator, self._number(translator.entries)))
