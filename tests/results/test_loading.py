import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny_problem import HARDWARE, steered_to, tiny_problem, with_status

import steering_model as sm

FORMAT_1 = Path(__file__).with_name("format_1")


@pytest.fixture
def folder(tmp_path):
    sm.save_solution(steered_to(0.5), tmp_path, plots=False)
    return tmp_path


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes, indent=2))


@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(
    level=st.floats(-1, 1.5),
    seed=st.integers(0, 2**70),
    samples=st.integers(1, 300),
    minimize=st.sampled_from(["cost", "risk"]),
    text=st.text(),
)
def test_a_solution_comes_back_whole(tmp_path_factory, level, seed, samples, minimize, text):
    saved = replace(
        steered_to(level, seed=seed, samples=samples, minimize=minimize),
        message=text,
        warnings=(text,),
        solver=text,
        iterations=7,
        timings={"solver": 0.25},
    )
    folder = tmp_path_factory.mktemp("result")
    sm.save_solution(saved, folder, plots=False)
    loaded = sm.load_solution(folder)
    assert loaded.problem == saved.problem
    assert loaded.summary() == saved.summary()


@pytest.mark.parametrize("status", ["infeasible", "failed"])
def test_a_solution_without_a_controller_comes_back_too(tmp_path, status):
    saved = with_status(status)
    sm.save_solution(saved, tmp_path, plots=False)
    assert sm.load_solution(tmp_path).summary() == saved.summary()
    with pytest.raises(sm.ProblemError, match="holds no controller.npz"):
        sm.load_controller(tmp_path)


def test_a_stored_folder_of_format_1_opens():
    stored = json.loads((FORMAT_1 / "summary.json").read_text())
    solution = sm.load_solution(FORMAT_1)
    assert (stored["format_version"], solution.status, solution.solver) == (1, "certified", stored["solver"])
    for key in ("cost", "objective", "state_risk", "input_risk"):
        assert getattr(solution, key) == pytest.approx(stored[key], rel=1e-5, abs=1e-7)
    assert pytest.approx(solution.controller.K) == sm.load_controller(FORMAT_1).K


def test_a_stored_folder_with_sensors_cases_and_groups_opens():
    folder = FORMAT_1.with_name("format_1_hardware")
    stored, loaded = json.loads((folder / "summary.json").read_text()), sm.load_solution(folder).summary()
    assert (loaded["status"], loaded["weights"]) == ("certified", stored["weights"])
    assert loaded["objective"] == pytest.approx(stored["objective"], rel=1e-5)
    for then, now in zip([stored, *stored["cases"]], [loaded, *loaded["cases"]], strict=True):
        assert now["cost"] == pytest.approx(then["cost"], rel=1e-9)
        assert [group["name"] for group in now["constraints"]] == ["wall", "motor"]
    assert sm.load_controller(folder).recursion is not None


def test_a_stored_folder_whose_gains_fail_the_rounding_test_opens_uncertified():
    """It was saved as certified, with gains of 8e15 whose cost depends on the order of a sum."""
    folder = FORMAT_1.with_name("format_1_runaway")
    solution = sm.load_solution(folder)
    assert json.loads((folder / "summary.json").read_text())["status"] == "certified"
    assert (solution.status, solution.summary()["reproducible"]) == ("uncertified", False)
    assert (solution.controller.L == sm.load_controller(folder).L).all()


@pytest.mark.parametrize("minimize", ["cost", "risk:wall"])
def test_sensors_cases_chosen_weights_and_the_attempt_come_back(tmp_path, minimize):
    # Two copies of the wall take the sum over the budget, so the risk is found by sampling.
    walls = [{"a": {"x": 1}, "b": 1, "name": name} for name in "ab"]
    group = {"name": "wall", "risk": 0.1, "bound": "joint", "halfspaces": walls}
    target = {"marginals": [{"law": "normal", "mean": 0.8, "std": 0.12}], "weights": "auto"}
    problem = tiny_problem(**HARDWARE | {"constraints": [group], "target": target})
    saved = steered_to(0.775, problem.with_weights({"x": 7}), minimize=minimize, attempt=2)
    sm.save_solution(replace(saved, problem=problem), tmp_path, plots=False)
    loaded = sm.load_solution(tmp_path)
    assert (loaded.problem, loaded.weights, loaded.summary()) == (problem, {"x": 7}, saved.summary())
    assert "sampling" in json.dumps(loaded.summary()["cases"])


def test_a_stored_folder_of_format_1_can_be_written_over(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "copy")
    sm.save_solution(steered_to(0.5), folder, plots=False)
    assert sm.load_controller(folder).g[0] == 0.5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_summary_that_an_editor_saved_again_opens(folder, encoding):
    path = folder / "summary.json"
    edit(path, a_later_key=1)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert sm.load_solution(folder).cost == steered_to(0.5).cost


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2, "status": "novel"}, "has format version 2.*upgrade"),
        ({"status": "fine"}, r"summary.json:3: status: input should be 'certified'"),
        ({"monte_carlo": {"samples": 0, "seed": 0}}, "monte_carlo.samples"),
        ({"monte_carlo": None}, "monte_carlo: is null"),
        ({"minimize": "risks"}, "summary.json:.*minimize"),
        ({"minimize": "risk:wal"}, "minimize"),
        ({"attempt": -1}, "summary.json:.*attempt"),
        ({"cost": 99.0}, "do not belong together"),
    ],
)
def test_a_wrong_summary_is_named(folder, changes, message):
    edit(folder / "summary.json", **changes)
    with pytest.raises(sm.ProblemError, match=message):
        sm.load_solution(folder)


@pytest.mark.parametrize("name", ["summary.json", "problem.json", "controller.npz"])
@pytest.mark.parametrize("content", [None, b"", b"[1]", b'{"format_version": 1, "sta'])
def test_a_missing_or_damaged_file_is_named(folder, name, content):
    (folder / name).unlink()
    if content is not None:
        (folder / name).write_bytes(content)
    with pytest.raises(sm.ProblemError, match=name):
        sm.load_solution(folder)


def test_a_stored_verdict_is_not_taken_on_trust(folder):
    edit(folder / "problem.json", state_constraints={"risk": 0.1, "upper": [0.5]})
    solution = sm.load_solution(folder)
    assert solution.status == "uncertified"
    assert "over its budget" in solution.message
