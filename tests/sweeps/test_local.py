import json
import os

import pytest
from sweeps.mishaps import obey, order, wait_for

from steering_model.sweeps.local import run_locally

DONE = {"done": b""}


def test_a_job_that_goes_wrong_costs_no_other(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    orders = {
        "dies": f"die {tmp_path / 'always'}",
        "is killed once": f"die-once {tmp_path / 'once'}",
        "raises": "raise",
        "prints": "print",
        "threads": "count-threads",
    }
    outcomes = dict(run_locally(obey, {name: order(text) for name, text in orders.items()}, 2))
    assert "was ended by signal 9" in outcomes["dies"].message
    assert "ZeroDivisionError: on purpose" in outcomes["raises"].message
    assert outcomes["is killed once"] == outcomes["prints"] == DONE
    assert set(outcomes["threads"]["threads"]) == {1}


def test_jobs_run_side_by_side_and_stop_when_the_sweep_does(tmp_path):
    note = tmp_path / "note"
    outcomes = run_locally(obey, {"slow": order(f"hang {note}"), "quick": order("rest")}, 2)
    assert next(outcomes) == ("quick", DONE)
    wait_for(note.exists)
    outcomes.close()
    with pytest.raises(ProcessLookupError):
        os.kill(json.loads(note.read_text())["child"], 0)
