import csv
import logging
import shutil
import sys

import numpy as np
import pytest
from sweeps.mishaps import solve_or_die
from tiny_problem import snapshot, tiny_problem, write_tiny_problem

import steering_model as sm
from steering_model.sweeps import api

QUICK = {"samples": 200, "plots": False}
RISK = "state_constraints.risk"


@pytest.fixture
def solved(monkeypatch):
    """The names of the points that were really solved. They are solved in this process, which is quick."""
    names = []

    def in_process(work, jobs, _):
        for name, job in jobs.items():
            names.append(name)
            yield name, work(job)

    monkeypatch.setattr(api, "run_locally", in_process)
    return names


def table(out):
    with (out / "sweep.csv").open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_each_point_is_a_row_and_a_result_folder(serial):
    rows = table(serial[0].folder.parent)
    assert [(row["state_constraints.upper.x"], row[RISK], row["status"]) for row in rows] == [
        ("1", "0.02", "certified"),
        ("1", "0.05", "certified"),
        ("-5", "0.02", "infeasible"),
        ("-5", "0.05", "infeasible"),
    ]
    assert [row["folder"] for row in rows] == [point.folder.name for point in serial]
    assert float(rows[0]["objective"]) > float(rows[1]["objective"])
    alone = sm.solve(tiny_problem(state_constraints={"risk": 0.05, "upper": [1]}), samples=200)
    assert float(rows[1]["objective"]) == pytest.approx(alone.objective, rel=1e-6)
    assert float(rows[1]["distance.x"]) == serial[1].summary["distance"][0]
    assert "The target of x is missed" in rows[0]["warnings"]
    assert sm.load_solution(serial[1].folder).problem == alone.problem


def test_two_processes_give_the_same_numbers_as_one(tmp_path, serial, vary, numbers, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    path = write_tiny_problem(tmp_path / "tiny.json")
    assert numbers(sm.sweep(path, vary, tmp_path / "out", jobs=2, **QUICK)) == numbers(serial)


def test_a_point_that_kills_its_process_is_a_row_and_is_tried_again(tmp_path, monkeypatch, request):
    with monkeypatch.context() as patch:
        patch.setattr(api, "solve_job", solve_or_die)
        crashed, _ = sm.sweep(tiny_problem(), {RISK: [0.05, 0.1]}, tmp_path, jobs=2, **QUICK)
    assert [row["status"] for row in table(tmp_path)] == ["failed", "certified"]
    assert "signal 9" in sm.load_solution(crashed.folder).message

    solved = request.getfixturevalue("solved")
    sm.sweep(tiny_problem(), {RISK: [0.05, 0.1]}, tmp_path, **QUICK)
    assert solved == [crashed.folder.name]
    assert [row["status"] for row in table(tmp_path)] == ["certified", "certified"]


def test_a_rerun_solves_only_what_is_missing(tmp_path, serial, vary, solved):
    out = shutil.copytree(serial[0].folder.parent, tmp_path / "moved")
    (out / serial[1].folder.name / "controller.npz").unlink()
    untouched = snapshot(out / serial[0].folder.name)
    points = sm.sweep(tiny_problem(), vary, out, **QUICK)
    assert solved == [points[1].folder.name]
    assert snapshot(points[0].folder) == untouched


def test_a_longer_grid_reuses_its_points_and_a_repeated_value_is_solved_once(tmp_path, solved):
    sm.sweep(tiny_problem(), {RISK: np.array([0.1])}, tmp_path, **QUICK)
    assert len(sm.sweep(tiny_problem(), {RISK: [0.05, 0.1, 0.05]}, tmp_path, **QUICK)) == 3
    assert len(solved) == 2


@pytest.mark.parametrize(
    "change",
    [
        "comment",
        "side file",
        {"overrides": {"cost.Q": 2}},
        {"seed": 1},
        {"options": {"tol": 1e-7}},
        {"time_limit": 600},
    ],
)
def test_a_change_is_noticed(tmp_path, solved, caplog, change):
    path = write_tiny_problem(tmp_path / "tiny.yaml", cost={"Q": 1, "R": {"file": "R.csv"}})
    (tmp_path / "R.csv").write_text("0.1\n")
    (first,) = sm.sweep(path, {RISK: [0.1]}, tmp_path / "out", **QUICK)
    if change == "comment":
        path.write_text("# The same problem.\n" + path.read_text())
    if change == "side file":
        (tmp_path / "R.csv").write_text("0.2\n")
    with caplog.at_level(logging.WARNING):
        settings = change if isinstance(change, dict) else {}
        (second,) = sm.sweep(path, {RISK: [0.1]}, tmp_path / "out", **QUICK, **settings)
    has_changed = change != "comment"
    assert len(solved) == 1 + has_changed
    assert ("have changed" in caplog.text) == has_changed
    assert [row["folder"] for row in table(tmp_path / "out")] == [second.folder.name]
    assert sm.load_solution(first.folder).status == "certified"


def test_a_missing_solver_is_a_failed_row(tmp_path, solved):
    (point,) = sm.sweep(tiny_problem(), {RISK: [0.1]}, tmp_path, solver="ipotp", **QUICK)
    assert point.status == "failed"
    assert "ipotp" in point.summary["message"]


@pytest.mark.parametrize(
    ("vary", "settings", "message"),
    [
        ({}, {}, "at least one dotted path"),
        ({RISK: []}, {}, "one or more values"),
        ({RISK: 0.1}, {}, "one or more values"),
        ({"policy": "feedback"}, {}, "one or more values"),
        ({RISK: [object()]}, {}, "as a problem file holds them"),
        ({RISK: [0.1, 10, -1]}, {}, "(?s)10.*-1"),
        ({"state_constraints.rsk": [0.1]}, {}, "rsk"),
        ({"horizon.x": [1]}, {}, "has no part"),
        ({RISK: range(101), "horizon": range(100)}, {}, "the limit is 10,000"),
        ({RISK: [0.1]}, {"jobs": 0}, "jobs: expected"),
        ({RISK: [0.1]}, {"jobs": 1, "scheduler": "tcp://127.0.0.1:0"}, "not both"),
        ({RISK: [0.1]}, {"time_limit": -1}, "time_limit: expected"),
        ({RISK: [0.1]}, {"minimize": "risk:wall"}, "minimize"),
        ({RISK: [0.1]}, {"samples": 0}, "samples: expected"),
    ],
)
def test_bad_input_is_refused_before_any_solve(tmp_path, solved, vary, settings, message):
    with pytest.raises(sm.ProblemError, match=message):
        sm.sweep(tiny_problem(), vary, tmp_path / "out", **settings)
    assert (solved, snapshot(tmp_path)) == ([], {})


def test_a_users_table_is_refused_before_any_solve(tmp_path, solved):
    (tmp_path / "sweep.csv").write_text("mine")
    with pytest.raises(FileExistsError, match="sweep.csv"):
        sm.sweep(tiny_problem(), {RISK: [0.1]}, tmp_path)
    assert (solved, snapshot(tmp_path)) == ([], {"sweep.csv": b"mine"})
