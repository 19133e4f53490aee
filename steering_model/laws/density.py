"""A continuous law that is known only through scipy's density."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from steering_model.base.arrays import Array, ComplexArray
from steering_model.laws.base import ScalarLaw
from steering_model.laws.cf_table import CfTable
from steering_model.laws.panels import PanelDensity
from steering_model.laws.scipy_families import checked_moments, has_sampler, quietly, refusal
from steering_model.laws.shape import Shape
from steering_model.laws.stand_in import fit_stand_in

_IGNORED_MASS, _LARGEST_ERROR = 1e-14, 1e-4
_LADDER = 2.0 ** (np.arange(-8, 200) / 4)


class Density(ScalarLaw):
    """The part of a `Scipy` law that does its work, where no closed form does."""

    is_fitted, bandwidth = True, 1024.0

    def __init__(self, name: str, frozen: Any) -> None:
        self._name, self._frozen = name, frozen
        self._centre, std = checked_moments(name, frozen)
        super().__init__(self._centre, std)
        first, last = (float(end) - self._centre for end in frozen.support())
        self.ends, self._support = (first, last), (first / std, last / std)
        self._ladder_tails = self._tails_on_ladder()
        reach = self.standard_reach(_IGNORED_MASS)
        low, high = max(self._support[0], -reach), min(self._support[1], reach)
        self._density = PanelDensity(self._pdf, self._cdf, low, high)
        if not self._density.error < _LARGEST_ERROR:
            reason = "with these parameters has a density that does not integrate to 1; use samples of it"
            raise refusal("name", f"{name} {reason}")
        self.decay = round(min(self._decay_from_edges(), self._decay_as_seen()), 2)
        self.cf_error = self._density.error + 5e-12

    def _pdf(self, z: Array) -> Array:
        return self._frozen.pdf(self._centre + self.std * z) * self.std

    def _cdf(self, z: Any) -> Any:
        return self._frozen.cdf(self._centre + self.std * z)

    def _sf(self, z: Any) -> Any:
        return self._frozen.sf(self._centre + self.std * z)

    def _tails_on_ladder(self) -> Array:
        """P(|Z| > z) on a geometric ladder, until it is negligible or scipy loses its digits."""
        tails = [1.0]
        for z in _LADDER[1:]:
            tail = float(self._cdf(-z) + self._sf(z))
            stalled = tails[-1] < 1e-7 and not tail < tails[-1]
            tails.append(0.0 if stalled else min(tail, 1 / z**2))
            if tails[-1] < _IGNORED_MASS:
                break
        return np.array(tails)

    def _decay_from_edges(self) -> float:
        """Mass that grows as distance ** a from an edge of the support makes the CF fall as t ** -a."""
        low, high = self._support
        gaps = np.array([1e-5, 1e-7])
        near = [self._cdf(low + gaps)] if math.isfinite(low) else []
        near += [self._sf(high - gaps)] if math.isfinite(high) else []
        powers = [math.log(wide / thin) / math.log(100) for wide, thin in near if wide > thin > 1e-14]
        # A kink inside the support would give 2, and nothing here rules one out.
        return min([2.0, *powers])

    def _decay_as_seen(self) -> float:
        """Catches a spike inside the support, and a peak that is narrow beside the tails."""
        band = np.linspace(1, 1.25, 24)
        slow, fast = (np.abs(self._density.cf(start * band)).max() for start in (64, 512))
        return max(math.log(slow / fast) / math.log(8), 0.01) if fast > 1e-4 else 2.0

    @cached_property
    def _table(self) -> CfTable:
        return CfTable(self._density.cf, 0.5, decays=True)

    @cached_property
    def shape(self) -> Shape:
        points, masses = self._density.points()
        return fit_stand_in(points[:, None], masses)

    def standard_cf(self, u: Array) -> ComplexArray:
        return self._table(u)

    def above(self, z: float) -> float:
        with quietly():
            return float(self._sf(z))

    def below(self, z: float) -> float:
        with quietly():
            return float(self._cdf(z))

    def standard_reach(self, mass: float) -> float:
        rung = min(int(np.sum(self._ladder_tails > mass)), len(self._ladder_tails) - 1)
        return float(min(_LADDER[rung], max(-self._support[0], self._support[1])))

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        if has_sampler(self._frozen.dist):
            return self._frozen.rvs(size=(count, 1), random_state=rng)
        return self._centre + self.std * np.interp(rng.random((count, 1)), *self._distribution)

    @cached_property
    def _distribution(self) -> tuple[Array, Array]:
        return self._density.distribution()

    def describe(self) -> dict[str, Any]:
        return {"law": "density", "name": self._name, "mean": self._centre, "std": self.std}
