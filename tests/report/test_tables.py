import io
import re
from dataclasses import replace

import pytest
from rich.console import Console

import steering_model as sm
from steering_model.report.tables import problem_view, solution_view
from steering_model.report.wording import interval, number, step_ranges


def lines(view):
    """The view at 80 columns, with each run of spaces as one."""
    console = Console(width=80, file=io.StringIO(), color_system=None)
    console.print(view)
    return [" ".join(line.split()) for line in console.file.getvalue().split("\n")]


def line_starting(start, view):
    (line,) = (line for line in lines(view) if line.startswith(start))
    return line


def test_the_verdict_comes_first_and_each_risk_and_target_has_a_line(walled):
    view = solution_view(walled)
    assert lines(view)[0] == "Certified. The controller keeps every constraint."
    assert re.fullmatch(r"state 0\.03854\d* \S+ 0\.1 0\.0\d+ \S+ to \S+ kept", line_starting("state", view))
    assert line_starting("x ", view).endswith("met")
    assert line_starting("y ", view).endswith("missed")
    assert line_starting("Warning", view).startswith("Warning: The target of y is missed")


def test_a_broken_budget_is_over_unless_the_risk_was_minimised(verified):
    solution = verified(state_constraints=sm.Constraints(0.1, upper={"x": 4}))
    assert line_starting("state", solution_view(solution)).endswith("over")
    assert line_starting("state", solution_view(replace(solution, minimize="risk"))).endswith("minimised")


def test_a_risk_under_its_own_error_is_shown_as_a_bound(verified):
    solution = verified(state_constraints=sm.Constraints(0.1, upper={"x": 5.5}))
    assert line_starting("state", solution_view(solution)).startswith("state < ")


def test_a_failure_shows_no_numbers(failed):
    assert lines(solution_view(failed)) == ["Failed. The solver stopped.", "", "solver ipopt", ""]


def test_names_stay_text(oddly_named):
    text = "\n".join(lines(solution_view(oddly_named)) + lines(problem_view(oddly_named.problem)))
    assert "5: <b>x</b>, $\\bad{$, [red], _leading, 位置" in text
    assert "1: [/u]" in text
    assert "<i>\\x1b[2J" in text
    assert text.replace("\n", "").isprintable()


def test_a_problem_is_described_as_it_was_understood(verified):
    calm, gusty = [0, 0, sm.Uniform(0, 1)], [0, 0, sm.Scipy("t", {"df": 4})]
    walls = [sm.Halfspace({"x": -1}, -step, steps=[step]) for step in range(1, 5)]
    problem = verified().problem.replace(
        policy="open_loop",
        disturbance={"steps": [calm, calm, gusty, calm]},
        state_constraints=sm.Constraints(0.1, [*walls, sm.Halfspace({"y": 2}, 9, [2, 3], name="roof")]),
        target=sm.Target(projections=[sm.Projection({"x": 1, "y": -1}, 0.5, weight=3, name="gap")]),
    )
    expected = {
        "policy open loop",
        "state risk 0.1, shared by 6 rows",
        "input risk no constraints",
        "w2 0..1, 3 uniform (low 0, high 1) 0.5 0.2887",
        "w2 2 scipy t (df 4) 0 1.414",
        "Q diag(1, 1, 1)",
        "x >= b[k], with b = 1, 2, 3, 4 1..4",
        "roof: 2 y <= 9 2..3",
        "gap = x - y exact 0.5 0 3 -",
    }
    assert expected - set(lines(problem_view(problem))) == set()


@pytest.mark.parametrize(
    ("value", "text"),
    [(138568.2, "138,568"), (-0.0, "0"), (1.23456e-7, "1.235e-07"), (None, "-"), (float("nan"), "-")],
)
def test_numbers(value, text):
    assert number(value) == text


def test_many_scattered_steps_are_cut_short():
    assert step_ranges(range(1, 100, 2)) == "1, 3, 5, 7, ..., 99"


def test_the_ends_of_a_narrow_interval_differ():
    assert interval((0.99963, 1.0), 2) == "0.9996 to 1"
