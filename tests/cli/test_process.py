"""What only a real process shows: its imports, its pipes and its signals."""

import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from tiny_problem import snapshot, with_status, write_tiny_problem

import steering_model as sm

COMMAND = [sys.executable, "-m", "steering_model"]


def start(words, **settings):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*COMMAND, *words.split()], text=True, **streams | settings)


def test_help_imports_nothing_slow():
    out, err = start("solve --help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).communicate()
    imported = {line.rpartition("|")[2].strip() for line in err.splitlines()}
    assert "--option KEY=VALUE" in out
    assert "argparse" in imported
    assert not imported & {"pyomo", "scipy", "matplotlib", "numpy", "pydantic"}


def test_a_closed_pipe_is_quiet_and_does_not_cost_the_result():
    reader, writer = os.pipe()
    os.close(reader)
    with start("solve tiny.yaml --no-plots", stdout=writer, stderr=writer) as process:
        os.close(writer)
    assert process.returncode == 141
    assert sm.load_solution("results/tiny").status == "certified"


def test_a_closed_standard_error_leaves_the_json_alone():
    words = ["sh", "-c", '"$@" solve tiny.yaml --json --no-plots 2>&-', "sh", *COMMAND]
    assert json.loads(subprocess.check_output(words))["status"] == "certified"


def test_a_terminal_without_unicode_gets_escapes():
    write_tiny_problem(Path("greek.json"), states=["θ"])
    process = start("check greek.json", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "\\u03b8" in process.communicate()[0]
    assert process.returncode == 0


def interrupt_after(process, text):
    assert any(text in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate()
    assert (process.returncode, err.splitlines()[-1]) == (130, "error: interrupted")
    assert "Traceback" not in err
    return out


@pytest.fixture
def hears_ctrl_c():
    """A test run in the background ignores SIGINT, and its children would inherit that."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_ctrl_c_in_a_solve_leaves_the_earlier_result(hears_ctrl_c):
    sm.save_solution(with_status("certified"), "old", plots=False)
    before = snapshot(Path("old"))
    out = interrupt_after(start("solve tiny.yaml --out old --json --samples 1000000000"), "")
    assert json.loads(out) == {"status": "failed", "message": "interrupted"}
    assert snapshot(Path("old")) == before


def test_an_interrupted_sweep_resumes(run, hears_ctrl_c):
    words = "sweep tiny.yaml --vary horizon=2,3,4,5 --jobs 1 --no-plots --out study"
    interrupt_after(start(words), "[1/4]")
    finished = {folder: snapshot(folder) for folder in Path("study").iterdir()}
    assert 1 <= len(finished) < 4

    result = run(words)
    assert f"{len(finished)} finished earlier" in result.err
    assert {folder: snapshot(folder) for folder in finished} == finished
    rows = csv.DictReader(Path("study/sweep.csv").read_text().splitlines())
    assert [row["status"] for row in rows] == ["certified"] * 4
