"""Tail probabilities by Gil-Pelaez inversion, each with an error estimate."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import optimize, special

from steering_model.base.arrays import Array
from steering_model.verification.combination import Combination

_MOST_NODES = 1 << 17
_MOST_NODES_FOR_ATOMS = 1 << 14
_MOST_ATOMS = 250_000
# Reaches, in standard deviations, past which heavy tails cost accuracy instead of time.
_COMFORTABLE_REACH, _LONGEST_REACH = 300.0, 5000.0
_ROUNDING = 1e-14


@lru_cache(maxsize=16)
def _windows(count: int) -> Array:
    """Smooth steps from 1 to 0, over all the nodes and over the first half."""
    return special.erfc(11 * (np.outer([1, 2], np.arange(count) + 0.5) / count - 0.5)) / 2


class Inversion:
    """P(Y > y) = 1/2 + (1 / pi) int_0^inf Im(exp(-i t y) phi(t)) / t dt, by the midpoint rule.

    The step is set by a proven reach of Y, which bounds the aliasing. A smooth window ends the sum, and
    its length doubles until the result stands still. `tolerance` is the error to aim for; heavy tails
    may relax it as far as `acceptable`.
    """

    def __init__(self, law: Combination, tolerance: float = 1e-10, acceptable: float = 0.0) -> None:
        self._law, self._tolerance, self._acceptable = law, tolerance, acceptable
        self._weighted_cf = np.zeros(0, complex)

    @cached_property
    def _reach(self) -> tuple[float, float]:
        """How far Y reaches, and the probability that it goes farther."""
        mass = self._tolerance / 10
        while True:
            reach = self._law.reach(mass)
            limit = _COMFORTABLE_REACH if 10 * mass <= self._acceptable else _LONGEST_REACH
            if reach <= limit * self._law.std:
                return reach, mass
            mass *= 10

    @cached_property
    def _atoms(self) -> tuple[Array, Array] | None:
        return self._law.atoms(_MOST_ATOMS)

    def tail(self, y: float) -> tuple[float, float]:
        """P(Y > y) and its error. A lone term or a small discrete law needs no inversion."""
        if self._law.count == 1:
            (term,) = self._law.terms
            return term.law.tail(term.directions[0], y), _ROUNDING
        if self._atoms is not None:
            values, masses = self._atoms
            return min(float(masses[values > y].sum()), 1.0), 0.0
        probability, error = self.integrate(y)
        if error > 100 * max(self._tolerance, self._reach[1]):
            # Beside a sharp edge the integral is slow, but the terms' own tails may bound the sum's.
            ceiling = next((mass for mass, reach in self._ceilings if y >= reach), 1.0)
            probability = min(probability, ceiling)
            error = min(error, max(probability, ceiling - probability))
        return probability, error

    @cached_property
    def _ceilings(self) -> list[tuple[float, float]]:
        return [(mass, self._law.upper_reach(mass)) for mass in (1e-12, 1e-9, 1e-7, 1e-5, 1e-3)]

    def integrate(self, y: float) -> tuple[float, float]:
        """P(Y > y) and its error, from the CF."""
        law, (reach, aliased) = self._law, self._reach
        if abs(y) >= reach:
            return float(y < 0), aliased
        step = math.pi / reach
        is_atomic = law.blur < 2e-3 * law.std
        most = _MOST_NODES_FOR_ATOMS * max(reach / (20 * law.std), 1) if is_atomic else _MOST_NODES
        most = int(min(most, _MOST_NODES, law.bandwidth / step))
        count, enough = min(math.ceil(48 / (law.std * step)), most), max(self._tolerance, aliased)
        while True:
            whole, change = self._windowed_sums(y, step, count)
            if count == most or (change <= enough and not self._may_revive(step, count, enough)):
                break
            count = min(2 * count, most)
        probability = min(max(0.5 + whole, 0.0), 1.0)
        if min(probability, 1 - probability) < aliased:
            probability = float(round(probability))
        return probability, change + 2 * aliased + law.cf_error + _ROUNDING

    def _may_revive(self, step: float, count: int, negligible: float) -> bool:
        """The CF of a near-lattice fades and then comes back, so a calm stretch alone proves nothing."""
        index = np.arange(count // 4, count // 2)
        seen = np.abs(self._weighted_cf[index] * math.pi * (index + 0.5)).max()
        return self._law.envelope(step * count / 2) > max(negligible, 2 * seen)

    def _windowed_sums(self, y: float, step: float, count: int) -> tuple[float, float]:
        """The integral over `count` nodes, and its error as told by a window of half that length."""
        index = np.arange(count) + 0.5
        if count > len(self._weighted_cf):
            new = index[len(self._weighted_cf) :]
            self._weighted_cf = np.append(self._weighted_cf, self._law.cf(step * new) / (math.pi * new))
        terms = self._weighted_cf[:count] * np.exp(-1j * step * y * index)
        whole, half = _windows(count) @ terms.view(float).reshape(-1, 2) @ [1, 1j]
        # The real part sees a jump that lies right at y, which the imaginary part would miss.
        return float(whole.imag), 3 * abs(whole - half)

    def quantile(self, probability: float) -> float:
        """A threshold whose tail, error included, is at most `probability`, and not needlessly less."""
        std, (reach, _) = self._law.std, self._reach
        if std == 0:
            return 0.0

        def excess(z: float) -> float:
            return math.log(max(sum(self.tail(z * std)), 1e-300) / probability)

        # Cantelli's inequality brackets the answer.
        odds = math.sqrt(probability / (1 - probability))
        low, high = -odds - 0.01, min(1 / odds, reach / std) + 0.01
        if excess(high) >= 0:
            return high * std
        resolution = 1e-7 if self._law.count == 1 else 1e-5
        return (optimize.brentq(excess, low, high, xtol=resolution, disp=False) + 2 * resolution) * std
