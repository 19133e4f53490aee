import errno
import json
import logging
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from tiny_problem import UNREACHABLE_WALL, snapshot, with_status

import steering_model as sm
from steering_model.cli import terminal
from steering_model.cli.commands import solve as solve_command

QUICK = "solve tiny.yaml --no-plots --samples 200"


@pytest.fixture
def calls(monkeypatch):
    """The arguments of each solve, which is replaced by a ready result."""
    seen = []

    def record(problem, **settings):
        seen.append(settings)
        return with_status("certified")

    monkeypatch.setattr(solve_command, "solve", record)
    return seen


def test_solve_shows_a_table_and_writes_the_default_folder(run):
    result = run("solve tiny.yaml --set target.weights=[0] --set target.marginals.x.mean=-3")
    solution = sm.load_solution("results/tiny")
    assert (result.code, solution.status) == (0, "certified")
    assert "certified" in result.out.lower()
    assert str(Path("results/tiny/report.html")) in result.err
    assert list(Path("results/tiny").glob("*.png"))
    assert (result.out + result.err).count("The target of x is missed") == 1


def test_json_is_the_summary_alone_however_loud_the_solver(run):
    result = run(
        f"{QUICK} --json --out here --seed 3 --set state_constraints.risk=2e-2 --option print_level=5"
    )
    summary = json.loads(result.out)
    assert "Number of Iterations" in result.err
    assert summary == json.loads(Path("here/summary.json").read_text())
    assert summary["state_risk"] == pytest.approx(0.02, rel=0.02)
    assert (summary["monte_carlo"]["samples"], summary["monte_carlo"]["seed"]) == (200, 3)


def test_flags_reach_the_solve_with_their_types(run, calls):
    run(f"{QUICK} --solver s --minimize risk --option a=5 --option b=1e-3 --option c=yes --option d=x=1")
    options = {"a": 5, "b": 0.001, "c": "yes", "d": "x=1"}
    assert calls == [{"solver": "s", "options": options, "minimize": "risk", "samples": 200, "seed": 0}]
    assert type(calls[0]["options"]["a"]) is int
    run(f"{QUICK} --time-limit 2.5 --minimize", "risk:hard limit")
    assert (calls[1]["time_limit"], calls[1]["minimize"]) == (2.5, "risk:hard limit")


def test_a_long_solve_says_how_long_it_has_run(run, monkeypatch):
    def solve(*_, **__):
        logging.getLogger("steering_model").info("Early.")
        clock.monotonic = lambda: 65.0
        logging.getLogger("steering_model").info("Late.")
        return with_status("certified")

    monkeypatch.setattr(terminal, "time", clock := SimpleNamespace(monotonic=lambda: 0.0))
    monkeypatch.setattr(solve_command, "solve", solve)
    assert run(QUICK).err.splitlines()[:2] == ["Early.", "(1:05) Late."]


@pytest.mark.parametrize(
    ("flags", "code", "status"),
    [
        (f"--set state_constraints.upper.x={UNREACHABLE_WALL}", 3, "infeasible"),
        ("--option max_iter=1", 4, "failed"),
    ],
)
def test_a_solve_without_a_controller_fills_a_new_folder_and_spares_an_old_one(run, flags, code, status):
    assert run(f"{QUICK} --out new {flags}").code == code
    assert sm.load_solution("new").status == status
    assert not Path("new/controller.npz").exists()

    sm.save_solution(with_status("certified"), "old", plots=False)
    before = snapshot(Path("old"))
    result = run(f"{QUICK} --out old --json {flags}")
    assert (result.code, json.loads(result.out)["status"]) == (code, status)
    assert "old: keeps its earlier certified result" in result.err
    assert snapshot(Path("old")) == before


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("--set risk", 2, "--set: expected a name, an = and a value"),
        ("--set cost.Q=[1", 2, "--set cost.Q"),
        ("--set cost.Z=1", 2, "cost.Z"),
        ("--set state_constraints.risk=10", 2, "state_constraints.risk"),
        ("--option tol=", 2, "--option: expected"),
        ("--samples many", 2, "--samples"),
        ("--samples 0", 2, "samples: expected"),
        ("--time-limit 0", 2, "--time-limit: expected a number of seconds above 0"),
        ("--time-limit nan", 2, "--time-limit: expected"),
        ("--minimize time", 2, "invalid choice"),
        ("--minimize risk:stat", 2, "'state'"),
        ("--sol ipopt", 2, "unrecognized"),
        ("--out=", 2, "expected a path"),
        ("--solver ipotp", 4, "ipotp"),
        ("--option max_itr=5", 4, "max_itr"),
    ],
)
def test_an_error_is_a_message_and_a_json_object(run, flags, code, message):
    result = run(f"{QUICK} --json {flags}")
    printed = json.loads(result.out)
    assert (result.code, printed["status"]) == (code, "failed")
    assert message in printed["message"]
    assert f"error: {printed['message']}" in result.err
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("tiny.yaml", "tiny.yaml: is not a folder"),
        ("tiny.yaml/below", "tiny.yaml: is not a folder"),
        ("broken", "broken: is not a folder"),
        (".", "holds report.html"),
    ],
)
def test_a_folder_that_will_not_do_is_refused_before_the_solve(run, calls, out, message):
    Path("report.html").write_text("mine")
    Path("broken").symlink_to("nowhere")
    before = snapshot(Path())
    result = run(f"{QUICK} --out {out}")
    assert (result.code, calls, snapshot(Path())) == (2, [], before)
    assert message in result.err


def test_the_working_folder_and_a_link_to_a_folder_will_do(run, calls):
    Path("link").symlink_to(".")
    mine = Path("tiny.yaml").read_bytes()
    assert [run(f"{QUICK} --out {out}").code for out in (".", "link")] == [0, 0]
    assert Path("link").is_symlink()
    assert Path("tiny.yaml").read_bytes() == mine
    assert sm.load_solution(".").status == "certified"


def test_a_disk_that_fills_during_the_solve_still_shows_the_verdict(run, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def solve(*_, **__):
        monkeypatch.setattr(os, "fsync", full)
        return with_status("certified")

    monkeypatch.setattr(solve_command, "solve", solve)
    result = run(f"{QUICK} --out here")
    assert (result.code, result.err) == (2, "error: here: cannot be written: No space left on device\n")
    assert "certified" in result.out.lower()
    assert not Path("here").exists()
