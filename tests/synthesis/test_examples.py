"""The shipped problems, against the best objectives known for them."""

import pytest
from examples import in_other_units, shipped

import steering_model as sm

BEST_KNOWN = {
    "paper_gaussian": 67.00,
    "paper_laplace": 71.53,
    "paper_mixture": 93.76,
    "paper_gaussian_free_vy": 49.15,
    "long_gaussian": 61.00,
    "long_laplace": 62.44,
    "long_mixture": 80.32,
    "dubins": 19.07,
    "rendezvous": 21.88,
    "uniform_gamma": 138_568,
    "gusts": 86.90,
}


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_within_half_a_percent_of_the_best_known(name):
    problem = shipped(name)
    solution = sm.solve(problem, solver="ipopt_embedded")
    assert (solution.status, solution.missed_targets) == ("certified", [])
    assert solution.objective == pytest.approx(BEST_KNOWN[name], rel=0.005)
    run = solution.certificate.monte_carlo
    assert run.state_violation.interval(1e-3)[0] <= problem.state_rows.budget
    assert run.input_violation.interval(1e-3)[0] <= problem.input_rows.budget


def test_the_papers_bare_weights_give_up_on_y(caplog):
    solution = sm.solve(shipped("paper_gaussian", {"target.weights": [10, 1, 10, 1]}))
    assert solution.status == "certified"
    assert "y" in solution.missed_targets
    assert solution.objective < 53.58 * 1.005
    assert "The target of y is missed" in caplog.text


def test_open_loop_rendezvous_matches_the_published_success_rate():
    solution = sm.solve(shipped("rendezvous", {"policy": "open_loop"}), minimize="risk", samples=100_000)
    assert solution.status == "certified"
    assert not solution.controller.L.any()
    assert solution.certificate.monte_carlo.state_violation.rate < 0.14
    assert "over the problem's budget" in solution.warnings[0]


@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_units_do_not_matter(factor):
    problem = shipped("paper_laplace")
    plain, scaled = sm.solve(problem), sm.solve(in_other_units(problem, factor))
    assert scaled.status == "certified"
    assert scaled.objective == pytest.approx(plain.objective, rel=1e-5)
    assert scaled.controller.g / factor == pytest.approx(plain.controller.g, rel=1e-2, abs=1e-2)


def test_measured_noise_says_what_its_size_supports():
    solution = sm.solve(shipped("measured_gusts"))
    assert solution.status == "certified"
    assert "2,000 observations" in solution.warnings[0]
    (warning,) = sm.solve(shipped("measured_gusts", {"state_constraints.risk": 1e-4})).warnings[:1]
    assert "too few" in warning
