import errno
import hashlib
import itertools
import json
import os
import signal

import numpy as np
import pytest
from tiny_problem import snapshot, steered_to, with_status

import steering_model as sm
from steering_model.files.problems import problem_from_document, starter_text
from steering_model.report.figures import FIGURES
from steering_model.results.layout import result_files

CORE = {".result-files.json", "problem.json", "report.html", "summary.json"}


def save(solution, folder):
    sm.save_solution(solution, folder, plots=False)


@pytest.fixture
def earlier(tmp_path):
    save(steered_to(0.5), tmp_path)
    return snapshot(tmp_path)


@pytest.mark.parametrize(
    ("status", "gains"),
    [
        ("certified", {"controller.npz"}),
        ("uncertified", {"controller.npz"}),
        ("infeasible", {"nearest_miss.npz"}),
        ("failed", set()),
    ],
)
def test_a_folder_offers_a_controller_only_if_the_solution_does(tmp_path, status, gains):
    folder = tmp_path / "new" / "result"
    save(with_status(status), folder)
    assert set(snapshot(folder)) == CORE | gains
    summary = json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["status"] == status


def test_a_new_result_leaves_nothing_of_the_old_one_and_all_of_the_users(tmp_path):
    (tmp_path / "problem.yaml").write_text("mine")
    sm.save_solution(steered_to(0.5), tmp_path)
    edited, *others = sorted(tmp_path.glob("*.png"))
    assert others
    edited.write_text("annotated")
    save(steered_to(0.6), tmp_path)
    assert set(snapshot(tmp_path)) == CORE | {"controller.npz", "problem.yaml", edited.name}
    assert (tmp_path / "problem.yaml").read_text() == "mine"
    assert sm.load_controller(tmp_path).g[0] == 0.6
    with pytest.raises(FileExistsError, match=edited.name):
        sm.save_solution(steered_to(0.5), tmp_path)


def test_the_names_that_are_checked_before_a_solve_are_those_of_the_figures(tmp_path):
    problem = problem_from_document(json.loads(starter_text(".json")))
    steps, n, m = problem.B.shape
    gains = np.zeros((steps * m, (steps + 1) * n)), np.zeros(steps * m)
    idle = sm.Controller.from_gains(problem.A, problem.B, *gains)
    sm.save_solution(sm.verify(problem, idle, samples=20), tmp_path)
    assert set(snapshot(tmp_path)) - CORE == {"controller.npz", *FIGURES}


@pytest.mark.parametrize("status", ["uncertified", "infeasible", "failed"])
def test_a_worse_result_does_not_replace_a_certified_one(tmp_path, earlier, status):
    with pytest.raises(FileExistsError, match=f"keeps its earlier certified result, and this {status} one"):
        save(with_status(status), tmp_path)
    assert snapshot(tmp_path) == earlier


def test_each_result_replaces_one_that_is_no_better(tmp_path):
    for status in ("infeasible", "failed", "uncertified", "uncertified", "certified"):
        save(with_status(status), tmp_path)
        assert sm.load_solution(tmp_path).status == status


@pytest.mark.parametrize("name", [*sorted(CORE), "controller.npz"])
@pytest.mark.parametrize("kind", ["file", "folder", "link", "broken link"])
def test_a_name_that_is_taken_is_refused(tmp_path, name, kind):
    folder, elsewhere = tmp_path / "result", tmp_path / "elsewhere"
    folder.mkdir()
    if kind == "file":
        (folder / name).write_text("mine")
    elif kind == "folder":
        (folder / name).mkdir()
    else:
        (folder / name).symlink_to(elsewhere)
    if kind == "link":
        elsewhere.write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(FileExistsError, match=name):
        save(with_status("failed"), folder)
    assert snapshot(tmp_path) == before


def test_an_edited_file_is_the_users(tmp_path, earlier):
    (tmp_path / "problem.json").write_bytes(earlier["problem.json"] + b"\n")
    before = snapshot(tmp_path)
    with pytest.raises(FileExistsError, match="problem.json"):
        save(steered_to(0.6), tmp_path)
    assert snapshot(tmp_path) == before


def test_a_record_cannot_claim_files_outside_its_folder(tmp_path):
    folder, outside = tmp_path / "result", tmp_path / "outside"
    outside.write_bytes(b"mine")
    save(steered_to(0.5), folder)
    record = json.loads((folder / ".result-files.json").read_text())
    record["sha256"]["../outside"] = hashlib.sha256(b"mine").hexdigest()
    (folder / ".result-files.json").write_text(json.dumps(record))
    save(steered_to(0.6), folder)
    assert outside.read_bytes() == b"mine"


def before_call(monkeypatch, name, number, action):
    real, calls = getattr(os, name), itertools.count()

    def patched(*arguments):
        if next(calls) == number:
            action()
        return real(*arguments)

    monkeypatch.setattr(os, name, patched)


def fill_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(("call", "count"), [("fsync", 6), ("rename", 10)])
def test_a_full_disk_at_any_step_leaves_the_earlier_result(tmp_path, earlier, monkeypatch, call, count):
    solution = steered_to(0.6)
    for number in range(count):
        with monkeypatch.context() as patch:
            before_call(patch, call, number, fill_disk)
            with pytest.raises(OSError, match="No space left"):
                save(solution, tmp_path)
        assert snapshot(tmp_path) == earlier


def test_ctrl_c_while_writing_leaves_no_new_folder(tmp_path, monkeypatch):
    before_call(monkeypatch, "fsync", 3, press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        save(steered_to(0.5), tmp_path / "results" / "new")
    assert snapshot(tmp_path) == {}


def test_ctrl_c_waits_for_the_renames(tmp_path, earlier, monkeypatch):
    before_call(monkeypatch, "rename", 6, press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        save(steered_to(0.6), tmp_path)
    assert set(snapshot(tmp_path)) == set(earlier)
    assert sm.load_solution(tmp_path).controller.g[0] == 0.6


def test_a_summary_is_never_seen_beside_half_a_result(tmp_path, earlier, monkeypatch):
    seen, rename = [], os.rename

    def watched(*paths):
        rename(*paths)
        seen.append(((tmp_path / "summary.json").exists(), result_files(tmp_path).is_intact()))

    monkeypatch.setattr(os, "rename", watched)
    save(steered_to(0.6), tmp_path)
    assert seen == [(False, False)] * 9 + [(True, True)]
