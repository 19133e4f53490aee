import csv
import io
import json
from pathlib import Path

import pytest
from tiny_problem import HARDWARE, steered_to, tiny_problem, with_status

from steering_model.sweeps.grid import folder_stem
from steering_model.sweeps.overview import table_text
from steering_model.sweeps.point import SweepPoint


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        (-1.5, "-1.5"),
        (-1e-9, "-1e-09"),
        (None, "null"),
        ([-1, 2], "[-1, 2]"),
        ('open, "loop"', 'open, "loop"'),
        ("=1+1", "'=1+1"),
        ("+A1", "'+A1"),
        ("-A1", "'-A1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("a;=1+1", "a;'=1+1"),
    ],
)
def test_text_cannot_become_a_formula_and_numbers_stay_numbers(value, cell):
    point = SweepPoint({"=path": value}, Path("folder"), with_status("failed").summary() | {"message": "=A1"})
    (row,) = csv.DictReader(io.StringIO(table_text([point])))
    assert (row["'=path"], row["message"], row["cost"]) == (cell, "'=A1", "")


def test_points_with_other_groups_and_older_summaries_share_one_table():
    older = json.loads((Path(__file__).parents[1] / "results" / "format_1" / "summary.json").read_text())
    newer = steered_to(0.7, tiny_problem(**HARDWARE)).summary()
    points = [SweepPoint({"horizon": 2}, Path("folder"), summary) for summary in (older, newer)]
    first, second = csv.DictReader(io.StringIO(table_text(points)))
    released = "status objective cost state_risk input_risk distance.x seconds folder message warnings"
    assert list(first)[1:11] == released.split()
    assert (float(first["risk.state"]), first["risk.wall"], second["risk.state"]) == (
        older["state_risk"],
        "",
        "",
    )
    (case,) = newer["cases"]
    assert float(second["case.strong.cost"]) == case["cost"]
    assert (
        float(second["case.strong.risk.wall"]) == case["constraints"][1]["risk"] > float(second["risk.wall"])
    )


def test_a_value_cannot_lead_a_folder_astray():
    assert folder_stem({"states.0": "/../a b", "target.weights": [1, 2]}) == "0=..ab_weights=1,2"
    assert len(folder_stem({"cost.Q": list(range(500))})) == 60
