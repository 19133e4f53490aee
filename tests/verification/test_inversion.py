import itertools

import numpy as np
import pytest
from law_zoo import SCALAR
from scipy import integrate, stats

from steering_model import laws
from steering_model.verification.combination import Combination, Terms
from steering_model.verification.inversion import Inversion


def inversion(*weighted):
    return Inversion(Combination([Terms(law, np.array([[weight]], float)) for weight, law in weighted]))


def far_mode_tail(y):
    return 0.99 * stats.norm.sf(y + 0.1, 0, 0.5) + 0.01 * stats.norm.sf(y + 0.1, 10, 0.2)


CLOSED_FORMS = {
    "normal": (laws.Normal(3, 2), stats.norm(0, 2).sf),
    "laplace": (laws.Laplace(0.7, -5), stats.laplace(0, 0.7).sf),
    "mixture": (laws.Mixture([0.99, 0.01], [laws.Normal(0, 0.5), laws.Normal(10, 0.2)]), far_mode_tail),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_integral_agrees_with_closed_forms(name):
    law, truth = CLOSED_FORMS[name]
    inverse = inversion((1, law))
    for y in (-6, -1, 0, 0.003, 0.4, 2, 5, 9.9, 12):
        tail, error = inverse.integrate(y)
        assert tail == pytest.approx(truth(y), abs=1e-7)
        assert abs(tail - truth(y)) <= error


@pytest.mark.parametrize("name", SCALAR)
def test_far_walls_keep_tails_monotone_and_within_bounds(name):
    law = SCALAR[name]
    inverse = inversion((1, law), (0.3, laws.Laplace(law.spread(np.ones(1)))))
    walls = np.array([-1e4, -100, -10, 0, 10, 100, 1e4]) * law.spread(np.ones(1))
    tails = [inverse.tail(wall)[0] for wall in walls]
    assert tails == sorted(tails, reverse=True)
    assert (tails[0], tails[-1]) == (1, 0)
    assert tails[2] > 0.999 > 0.001 > tails[4]


@pytest.mark.parametrize(
    ("freedoms", "q", "published"),
    [
        ((2, 2, 2), 2, 0.0064529),
        ((2, 2, 2), 20, 0.6002050),
        ((2, 2, 2), 60, 0.9838970),
        ((6, 4, 2), 10, 0.0026807),
        ((6, 4, 2), 50, 0.5647494),
        ((6, 4, 2), 120, 0.9912310),
    ],
)
def test_imhof_forms(freedoms, q, published):
    """Imhof's weighted sums of chi-squares, as tabulated by limix/chi2comb and refined by quadrature."""
    terms = [(weight, laws.as_law(stats.chi2(df))) for weight, df in zip((6, 3, 1), freedoms, strict=True)]
    tail, _ = inversion(*terms).tail(q - np.dot((6, 3, 1), freedoms))
    assert 1 - tail == pytest.approx(published, abs=1e-6)


@pytest.mark.parametrize("frozen", [stats.t(3), stats.lognorm(1), stats.arcsine(), stats.gamma(0.5)])
def test_awkward_laws_agree_with_a_direct_convolution(frozen):
    inverse = inversion((1, laws.as_law(frozen)), (1, laws.Uniform(-0.2, 0.2)))
    for level in (0.02, 0.6, 0.999):
        x = frozen.ppf(level)
        kinks = [x - end for end in frozen.support() if abs(x - end) < 0.2]
        truth = integrate.quad(lambda u, x=x: frozen.sf(x - u) / 0.4, -0.2, 0.2, points=kinks, epsabs=1e-12)[
            0
        ]
        tail, error = inverse.tail(x - frozen.mean())
        assert abs(tail - truth) <= error + 1e-10 < 1e-6


def test_errors_cover_the_atoms_of_a_lattice():
    die = laws.Samples(np.arange(30.0))
    masses = np.ones(1)
    for _ in range(5):
        masses = np.convolve(masses, np.full(30, 1 / 30))
    inverse = inversion(*[(1, die)] * 5)
    for total in (100 - 1e-9, 100, 100.001, 100.5):
        tail, error = inverse.tail(total - 72.5)
        assert abs(tail - masses[np.arange(len(masses)) > total].sum()) <= error
    assert error < 1e-7


def test_small_discrete_laws_are_counted_exactly():
    coin = laws.Mixture([0.5, 0.5], [-1, 1])
    sums = [np.dot(signs, (1, 2, 2.5)) for signs in itertools.product((-1, 1), repeat=3)]
    assert inversion((1, coin), (2, coin), (2.5, coin)).tail(1.5) == (np.mean(np.array(sums) > 1.5), 0)


@pytest.mark.parametrize("probability", [1e-6, 0.01, 0.5])
def test_quantiles_invert_tails(probability):
    inverse = inversion((1, laws.Exponential(1)), (1, laws.Exponential(1)))
    assert inverse.quantile(probability) + 2 == pytest.approx(stats.gamma(2).isf(probability), rel=1e-4)
