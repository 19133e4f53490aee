"""One law of each kind, with scipy's account of the scalar ones as outside truth."""

import numpy as np
from scipy import stats

from steering_model import laws

_RNG = np.random.default_rng(7)

WITH_SCIPY_TWIN = {
    "normal": (laws.Normal(1, 2), stats.norm(1, 2)),
    "laplace": (laws.Laplace(0.5, -1), stats.laplace(-1, 0.5)),
    "logistic": (laws.Logistic(0.7, 2), stats.logistic(2, 0.7)),
    "exponential": (laws.Exponential(0.3, 1), stats.expon(1, 0.3)),
    "gamma": (laws.Gamma(2.5, 0.4), stats.gamma(2.5, 0, 0.4)),
    "uniform": (laws.Uniform(-1, 3), stats.uniform(-1, 4)),
    "triangular": (laws.Triangular(-1, 0, 3), stats.triang(0.25, -1, 4)),
    "ramp": (laws.Triangular(0, 0, 2), stats.triang(0, 0, 2)),
    **{
        frozen.dist.name: (laws.as_law(frozen), frozen)
        for frozen in (
            stats.t(4, loc=1, scale=0.5),
            stats.weibull_min(1.5),
            stats.beta(2, 5),
            stats.arcsine(),
            stats.lognorm(0.5),
            stats.chi2(3),
        )
    },
}

SCALAR = {
    **{name: law for name, (law, _) in WITH_SCIPY_TWIN.items()},
    "two_modes": laws.Mixture([0.5, 0.5], [laws.Normal(-1, 0.3), laws.Normal(1, 0.3)]),
    "mixed_kinds": laws.Mixture([0.5, 0.3, 0.2], [laws.Uniform(0, 1), laws.Laplace(0.4, 2), -1.0]),
    "samples": laws.Samples(_RNG.gamma(2.0, size=300)),
    "poisson": laws.as_law(stats.poisson(5, loc=-2)),
    "histogram": laws.as_law(
        stats.rv_histogram(np.histogram(stats.gamma(3).ppf(np.arange(1, 400) / 400), 12))
    ),
}

VECTOR = {
    "normal_vector": laws.MultivariateNormal([1, -1], [[1, 0.6], [0.6, 2]]),
    "vector_mixture": laws.Mixture(
        [0.3, 0.7],
        [laws.MultivariateNormal([0, 1], [[1, 0.4], [0.4, 0.5]]), laws.MultivariateNormal([2, 0], [0.3, 1])],
    ),
    "vector_samples": laws.Samples(_RNG.exponential(size=(200, 2)) @ [[1, 0.5], [0, 1]]),
}

ALL = {**SCALAR, **VECTOR}
