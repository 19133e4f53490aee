"""The scripts in runs/, and a quick slice of the random sweep."""

import importlib

import pytest
from examples import ROOT, shipped


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "runs")
    return importlib.import_module


@pytest.mark.parametrize("seed", [2, 3, 5, 8, 11, 12, 14, 16, 21, 22, 23, 24])
def test_random_problems_are_certified_and_survive_simulation(script, seed):
    trial = script("random_problems").run_trial(seed, runs=50_000)
    assert trial.verdict == "certified", trial.detail


def test_the_sweeps_own_simulation_can_refute(script):
    sweep, problem = script("random_problems"), shipped("gusts")
    lax = sweep.sm.solve(shipped("gusts", {"state_constraints.risk": 0.2})).controller
    assert sweep.violations(problem, lax, 5000)[0] > 5000 * 0.1


def test_the_manoeuvre_matches_the_shipped_files(script):
    manoeuvre = script("manoeuvre").laplace_manoeuvre
    assert (manoeuvre(5), manoeuvre(20)) == (shipped("paper_laplace"), shipped("long_laplace"))


def test_the_papers_tables_are_printed_beside_ours(script, capsys):
    script("reproduce_paper").main()
    printed = capsys.readouterr().out
    assert "53.17" in printed
    assert "66.9" in printed
    for bound in ("62.33", "42.08", "0.106"):
        assert bound in printed
        assert bound in (ROOT / "docs" / "model.md").read_text()


def test_the_manual_shows_what_the_gaussian_assumption_costs(script, capsys):
    script("gaussian_assumption").main()
    true_law, gaussian = (line.split(" | ") for line in capsys.readouterr().out.splitlines()[2:])
    assert float(true_law[4]) < 0.021 < 0.1 < float(gaussian[4])
    assert " | ".join(gaussian[:2]) in (ROOT / "docs" / "noise.md").read_text()
