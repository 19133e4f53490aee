"""The model's quadrature rules: one for a row's tail, one for a target's distance."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from steering_model.base.arrays import Array, ComplexArray
from steering_model.formulation.product import Product
from steering_model.formulation.structure import Probe
from steering_model.laws import Law
from steering_model.laws.gaussian import STANDARD_NORMAL
from steering_model.laws.shape import Shape

# The share of a budget that a tail rule may overlook.
_OVERLOOKED = 2e-4
# Nodes times smoothing. Past it, heavy tails get more smoothing instead of more nodes.
_NODE_ALLOWANCE = 32


def _groups(probe: Probe) -> tuple[tuple[Shape, int], ...]:
    return (STANDARD_NORMAL.shape, 1), *((shape, len(sources)) for shape, sources in probe.blocks)


def coefficients(probe: Probe, response: Array, floor: float) -> Array:
    """A response as a product takes it: the Gaussian sources and the floor as one spread, then the rest."""
    return np.append(
        math.hypot(float(np.linalg.norm(response[probe.gaussian])), floor), response[probe.others]
    )


@dataclass(frozen=True, eq=False)
class TailRule:
    """P(Y > z) = 1/2 + sum_q weights_q Im phi_q(z, b), for Y = b @ xi with a unit direction b.

    It is the Gil-Pelaez integral by the midpoint rule, for c Y + s G in place of Y. The Gaussian G makes
    the CF decay, and keeps the tail positive and monotone; c^2 + s^2 = 1 keeps the variance.
    """

    product: Product
    weights: Array
    #: The rule holds for thresholds up to this one, where the tail is negligible.
    reach: float

    @classmethod
    def for_probe(cls, probe: Probe, level: float, smoothing: float) -> "TailRule":
        """A rule for risks of about `level`, with s at least `smoothing` unless the laws are that smooth."""
        mass = _OVERLOOKED * level
        shapes = [shape for shape, _ in probe.blocks]
        # Several rare jumps can add up to more than one alone.
        reach = max([STANDARD_NORMAL.standard_reach(mass), *(1.25 * shape.reach(mass) for shape in shapes)])
        core = min([1.0, *(shape.core for shape in shapes)])
        cutoff = math.sqrt(-2 * math.log(10 * mass))
        needed = smoothing * max(1.0, cutoff * reach / (math.pi * _NODE_ALLOWANCE))
        s = math.sqrt(max(needed**2 - core, 0.0))
        c = math.sqrt(1 - min(s, 0.5) ** 2)
        reach += 2 * s
        step = math.pi / reach
        index = np.arange(math.ceil(cutoff / (step * math.sqrt(c * c * core + s * s)))) + 0.5
        t = step * index
        return cls(Product(-t, c * t, _groups(probe)), np.exp(-0.5 * (s * t) ** 2) / (math.pi * index), reach)

    def along(self, direction: Array) -> "Tail":
        return Tail(self, self.weights * self.product.values(np.append(0.0, direction)[None])[0])


@dataclass(frozen=True, eq=False)
class Tail:
    """A tail rule along one direction, as a function of the threshold."""

    rule: TailRule
    terms: ComplexArray

    def __call__(self, z: float) -> float:
        z = min(max(z, -self.rule.reach), self.rule.reach)
        return 0.5 + float((self.terms @ np.exp(1j * z * self.rule.product.phases)).imag)

    def threshold(self, risk: float) -> float:
        low, high = -self.rule.reach / 2, self.rule.reach
        if self(high) >= risk or self(low) <= risk:
            return high if self(high) >= risk else low
        return optimize.brentq(lambda z: self(z) - risk, low, high, xtol=1e-9)


@dataclass(frozen=True, eq=False)
class DistanceRule:
    """D = sum_q weights_q |phi_q(error, b) - target_q| / unit.

    Here a @ x_N = the target's mean + unit (error + b @ xi).
    """

    product: Product
    weights: Array
    target: ComplexArray
    unit: float
    #: The spread, in units, of the design that the nodes were laid out for.
    spread: float
    #: The largest mean error, in units, that the nodes resolve.
    resolved: float

    @classmethod
    def around(
        cls, probe: Probe, response: Array, law: Law, smoothing: float, fineness: float
    ) -> "DistanceRule":
        """Nodes that suit both the target and the present response: dense near zero, sparser as they fade."""
        unit = math.hypot(law.spread(np.ones(1)), smoothing)
        x = np.append(0.0, coefficients(probe, response, 0.0) / unit)[None]
        spread = float(np.linalg.norm(x))
        width = max(1.0, spread, law.reach(np.ones(1), 0.02) / (3 * unit))

        def sample(edges: Array) -> tuple[Product, Array, ComplexArray]:
            t = (edges[1:] + edges[:-1]) / 2
            weights = np.diff(edges) * np.exp(-0.5 * (smoothing * t / unit) ** 2) / math.pi
            return Product(t, t, _groups(probe)), weights, law.cf(np.ones(1) / unit, t)

        highest = 4.5 * unit / smoothing if smoothing else min(300 / max(spread, 1e-3), law.bandwidth / 4)
        survey = np.append(0.0, np.geomspace(0.1 / width, max(highest, 8.0), 200))
        product, weights, target = sample(survey)
        sizes = weights * (np.abs(target) + np.abs(product.values(x)[0]))
        remaining = np.cumsum(sizes[::-1])[::-1] / sizes.sum()
        edges, guards = [0.0], 2
        # The last, wide nodes see a design that narrows far below its target.
        while guards and edges[-1] < survey[-1]:
            left = np.interp(edges[-1], survey[:-1], remaining)
            growth = 0.12 if left > 1e-2 else 0.25 if left > 1e-3 else 0.5
            guards -= left < 1e-4
            step = max(0.2 / width, growth * edges[-1]) / fineness
            edges.append(edges[-1] + (edges[-1] if left < 1e-4 else step))
        return cls(*sample(np.array(edges)), unit, spread, 5 * width)

    @cached_property
    def height(self) -> float:
        """The distance of the target from nothing at all, in units."""
        return float(self.weights @ np.abs(self.target))

    def residuals(self, error: float, direction: Array) -> ComplexArray:
        return self.product.values(np.append(error, direction)[None])[0] - self.target
