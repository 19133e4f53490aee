"""Any continuous `scipy.stats` law with a finite variance."""

import difflib
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from steering_model.base.arrays import Array, ComplexArray
from steering_model.errors import Fault, ProblemError
from steering_model.laws.base import Law, ScalarLaw
from steering_model.laws.cf_table import CfTable
from steering_model.laws.checks import Checks
from steering_model.laws.closed_forms import ClosedForm, Gamma, Laplace, Logistic, Triangular, Uniform
from steering_model.laws.gaussian import STANDARD_NORMAL, Exact, MultivariateNormal
from steering_model.laws.panels import PanelDensity
from steering_model.laws.shape import Shape
from steering_model.laws.stand_in import fit_stand_in

# By scipy's name, from its shape parameters. Location and scale vanish on standardising.
_CLOSED_FORMS: dict[str, Callable[..., ClosedForm]] = {
    "norm": lambda: STANDARD_NORMAL,
    "laplace": lambda: Laplace(1),
    "logistic": lambda: Logistic(1),
    "uniform": lambda: Uniform(0, 1),
    "expon": lambda: Gamma(1, 1),
    "gamma": lambda a: Gamma(a, 1),
    "erlang": lambda a: Gamma(a, 1),
    "chi2": lambda df: Gamma(df / 2, 1),
    "triang": lambda c: Triangular(0, c, 1),
}
_IGNORED_MASS, _LARGEST_ERROR = 1e-14, 1e-4
_LADDER = 2.0 ** (np.arange(-8, 200) / 4)


@contextmanager
def _quietly() -> Iterator[None]:
    """Far in their tails, scipy's laws warn of overflows that do no harm here."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


class Scipy(ScalarLaw):
    """The law `scipy.stats.<name>(**parameters)`."""

    def __init__(self, name: str, parameters: Mapping[str, float] | None = None) -> None:
        self.name, family = name, _family(name)
        self.parameters = _checked_parameters(family, parameters or {})
        shapes = {key: value for key, value in self.parameters.items() if key not in ("loc", "scale")}
        self._loc, self._scale = self.parameters.get("loc", 0.0), self.parameters.get("scale", 1.0)
        with _quietly():
            self._unit = family(**shapes)
            self._centre, self._unit_std = _checked_moments(name, self._unit)
        super().__init__(self._loc + self._scale * self._centre, self._scale * self._unit_std)
        low, high = (self._scale * (float(end) - self._centre) for end in self._unit.support())
        self.ends = (low, high)
        self._closed = _CLOSED_FORMS[name](**shapes) if name in _CLOSED_FORMS else None
        if self._closed:
            self.is_gaussian, self.decay = self._closed.is_gaussian, self._closed.decay
            return
        self.is_fitted, self.bandwidth = True, 1024.0
        self._support = [(end - self._centre) / self._unit_std for end in self._unit.support()]
        with _quietly():
            self._ladder_tails = self._tails_on_ladder()
            ends = self.standard_reach(_IGNORED_MASS)
            low, high = max(self._support[0], -ends), min(self._support[1], ends)
            self._density = PanelDensity(self._pdf, self._cdf, low, high)
            self.decay = round(min(self._decay_from_edges(), self._decay_as_seen()), 2)
        if not self._density.error < _LARGEST_ERROR:
            reason = "with these parameters has a density that does not integrate to 1; use samples of it"
            raise ProblemError([Fault(("name",), f"{name} {reason}")])
        self.cf_error = self._density.error + 5e-12

    def _pdf(self, z: Array) -> Array:
        return self._unit.pdf(self._centre + self._unit_std * z) * self._unit_std

    def _cdf(self, z: Any) -> Any:
        return self._unit.cdf(self._centre + self._unit_std * z)

    def _sf(self, z: Any) -> Any:
        return self._unit.sf(self._centre + self._unit_std * z)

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
        if self._closed:
            return self._closed.shape
        points, masses = self._density.points()
        return fit_stand_in(points[:, None], masses)

    def standard_cf(self, u: Array) -> ComplexArray:
        return self._closed.standard_cf(u) if self._closed else self._table(u)

    def above(self, z: float) -> float:
        with _quietly():
            return float(self._sf(z))

    def below(self, z: float) -> float:
        with _quietly():
            return float(self._cdf(z))

    def standard_reach(self, mass: float) -> float:
        if self._closed:
            return self._closed.standard_reach(mass)
        rung = min(int(np.sum(self._ladder_tails > mass)), len(self._ladder_tails) - 1)
        return float(min(_LADDER[rung], max(-self._support[0], self._support[1])))

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return self._loc + self._scale * self._unit.rvs(size=(count, 1), random_state=rng)

    def describe(self) -> dict[str, Any]:
        return {"law": "scipy", "name": self.name, "parameters": dict(self.parameters)}


def _family(name: str) -> Any:
    from scipy import stats

    families = {key: value for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)}
    if isinstance(name, str) and name in families:
        return families[name]
    nearest = difflib.get_close_matches(str(name).lower(), families, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    raise ProblemError([Fault(("name",), f"scipy.stats has no continuous law {name!r}{hint}")])


def _shape_names(family: Any) -> list[str]:
    return family.shapes.replace(",", " ").split() if family.shapes else []


def _checked_parameters(family: Any, given: Mapping[str, float]) -> dict[str, float]:
    known = [*_shape_names(family), "loc", "scale"]
    try:
        with Checks() as check:
            for key in _shape_names(family):
                if key not in given:
                    check.fail(key, f"is missing; {family.name} takes {', '.join(known)}")
            for key in given:
                if key not in known:
                    check.fail(key, f"is unknown; {family.name} takes {', '.join(known)}")
            checkers = {"scale": check.positive}
            return {key: checkers.get(key, check.number)(key, given[key]) for key in known if key in given}
    except ProblemError as error:
        raise ProblemError(fault.under("parameters") for fault in error.faults) from None


def _checked_moments(name: str, unit: Any) -> tuple[float, float]:
    if np.isnan(unit.support()).any():
        raise ProblemError([Fault(("parameters",), f"are outside the range that scipy.stats.{name} allows")])
    mean, variance = (float(moment) for moment in unit.stats("mv"))
    if not (math.isfinite(mean) and 0 < variance < math.inf):
        reason = (
            "has no finite variance with these parameters, so the expected quadratic cost would be infinite"
        )
        raise ProblemError([Fault(("name",), f"{name} {reason}")])
    return mean, math.sqrt(variance)


def as_law(given: Any) -> Law:
    """A law from a `Law`, a number, or a frozen `scipy.stats` law."""
    if isinstance(given, Law):
        return given
    if isinstance(given, Real):
        return Exact(float(given) if not isinstance(given, bool) else given)
    if type(given).__name__ == "multivariate_normal_frozen":
        return MultivariateNormal(given.mean, given.cov)
    if all(hasattr(given, member) for member in ("dist", "args", "kwds")):
        family = _family(given.dist.name)
        if type(family) is type(given.dist):
            positional = zip([*_shape_names(family), "loc", "scale"], given.args, strict=False)
            return Scipy(family.name, {**dict(positional), **given.kwds})
    raise ProblemError(
        f"expected a law, a number or a frozen scipy.stats law such as t(df=5), found {given!r:.60}"
    )
