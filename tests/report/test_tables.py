import io
import re
from dataclasses import replace

import pytest
from rich.console import Console
from scipy import stats

import steering_model as sm
from steering_model.cli.terminal import show
from steering_model.problem.keys import QUANTITIES
from steering_model.report.tables import problem_view, solution_view
from steering_model.report.wording import interval, number, step_ranges


def lines(view):
    """The view at 80 columns, with each run of spaces as one."""
    console = Console(width=80, file=io.StringIO(), color_system=None)
    console.print(view)
    return [" ".join(line.split()) for line in console.file.getvalue().split("\n")]


def table(title, view):
    """The rows of the table with that title in its corner."""
    (block,) = (block for block in "\n".join(lines(view)).split("\n\n") if block.startswith(f"{title} "))
    return block.split("\n")[2:]


def line_starting(start, view):
    """The first such line below the verdict."""
    return next(line for line in lines(view)[lines(view).index("") :] if line.startswith(start))


def test_the_verdict_comes_first_and_each_risk_and_target_has_a_line(walled):
    view = solution_view(walled)
    assert lines(view)[0].startswith("Certified, but it misses the target of y. The controller keeps")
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
        "w2 0..1, 3 uniform (low 0, high 1) 0.5 0.2887",
        "w2 2 scipy t (df 4) 0 1.414",
        "Q diag(1, 1, 1)",
        "x >= b[k], with b = 1, 2, 3, 4 1..4",
        "roof: 2 y <= 9 2..3",
        "gap = x - y exact 0.5 0 3 -",
    }
    assert expected - set(lines(problem_view(problem))) == set()


def test_only_a_result_without_reservations_reads_as_a_plain_success(verified, fragile):
    assert lines(solution_view(verified()))[0] == "Certified. The controller keeps every constraint."
    assert lines(solution_view(fragile))[0].startswith("Certified, but fragile.")


def test_each_case_stands_under_its_group(with_cases):
    view = solution_view(with_cases)
    rows = [row.split() for row in table("Risk", view)[:3]]
    assert [(row[0], row[-1]) for row in rows] == [("roof", "kept"), ("weak", "kept"), ("<b>strong", "over")]
    assert [float(row[1]) for row in rows] == pytest.approx(stats.norm.sf([2.5, 4.5, 0.5]), abs=1e-6)


def test_the_stress_names_the_fault_that_breaks_a_group(fragile):
    view = solution_view(fragile)
    assert "1% stress sensor noise weak actuators strong actuators saturated" in lines(view)
    assert table("1% stress", view)[0].endswith(" 1 - fragile")


def test_the_lines_of_a_warning_can_be_pasted_from_a_narrow_terminal(fragile, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    show(solution_view(fragile))
    (warning,) = (warning for warning in fragile.warnings if "fragile" in warning)
    pasted = warning.partition("\n")[2].strip("\n")
    assert max(map(len, pasted.split("\n"))) > 30
    assert f"\n{pasted}\n" in capsys.readouterr().out


def test_a_sampled_risk_is_named_with_its_confidence_and_count(verified):
    # The four steps cross together, so the sum is four times the true risk of 0.023.
    wall = sm.Constraints(0.05, upper={"z": 2}, bound="joint", name="side")
    solution = verified(initial=[0, sm.Normal(0, 1), 0], disturbance=[0, 0, 0], constraints=[wall])
    (group,) = solution.summary()["constraints"]
    text = " ".join(lines(solution_view(solution)))
    assert f"side is an upper bound at 99.9% confidence, from {group['count']:,} runs" in text
    assert re.search(r"side < 0\.0[234]\d* sampled 0\.05 ", text)


def test_moments_are_set_beside_what_is_required(verified):
    solution = verified(target=sm.Target(mean={"x": 4, "y": 3}, std={"z": 0.1}, covariance=[0.08, 1, 1]))
    assert table("Moments", solution_view(solution))[:4] == [
        "mean of x 4 = 4 kept",
        "mean of y 4 = 3 off",
        "std of z 0.2 <= 0.1 over",
        "covariance / cap 0.5 <= 1 kept",
    ]


def test_a_joint_target_has_its_bound_and_a_chosen_weight_its_mark(jointly_aimed):
    view = solution_view(jointly_aimed)
    assert lines(view)[0].startswith("Certified, but it misses the target of (x, y)")
    distance, bound = re.fullmatch(
        r"\(x, y\) (\S+) \S+ - 1\* < (\S+) missed", table("Targets", view)[1]
    ).groups()
    peak_gap = stats.norm.pdf(0, 0, 0.2) ** 2 - stats.norm.pdf(0.1, 0, 0.2) * stats.norm.pdf(0, 0, 0.4)
    assert peak_gap < float(distance) <= float(bound) < 1.5 * peak_gap


def test_the_weights_that_a_solve_chose_are_shown(verified):
    target = sm.Target({"x": sm.Normal(4, std=0.15)}, weights="auto")
    solution = sm.solve(verified().problem.replace(target=target), samples=100)
    assert solution.weights["x"] != 1
    assert f" {number(solution.weights['x'])}* " in table("Targets", solution_view(solution))[0]


def test_every_declared_array_is_described():
    values = {declared.name: 7.25 for declared in QUANTITIES}
    problem = sm.Problem(horizon=2, initial=[0], disturbance=[0], **values)
    assert {f"{name} 7.25" for name in values} - set(lines(problem_view(problem))) == set()


def test_sensors_groups_moments_cases_and_notes_are_described(verified):
    round_ones = {
        "norms": [sm.Norm(["x"], 2, [-1], {"y": -0.5}, name="cone")],
        "obstacles": [
            sm.Obstacle(["x", "y"], [[0, 1], [2, 3]], [1, 2], steps=[1, 2]),
            sm.Obstacle(["x", "y"], lower=[1, None], upper=[2, 0], name="shed"),
        ],
    }
    problem = verified().problem.replace(
        sensors=sm.Sensors([1, 0, 0], [sm.Uniform(0, 1)], ["radar"]),
        constraints=[
            sm.Constraints(0, rates={"u": 2}, name="ramp"),
            sm.Constraints(0.1, per="step", name="site", **round_ones),
        ],
        target=sm.Target(mean={"x": 4}, std={"y": 1}, covariance=[1, 2, 3]),
        cases=[
            sm.Case("blind", {"sensors.C": [0, 0, 0], "initial": [1, 0, 0], "dynamics.offset": [0, 0, 2]})
        ],
        Q=[[0.333333, 0.666667, 0], [0.666667, 1.333333, 0], [0, 0, 1]],
    )
    shown = lines(problem_view(problem))
    expected = {
        "sensors 1: radar",
        "C 1 0 0",
        "radar 0..3 uniform (low 0, high 1) 0.5 0.2887",
        "ramp risk 0: a hard limit, on 6 rows",
        "change of u >= -2 1..3",
        "site risk 0.1, at each step, over 10 events, as a joint probability",
        "cone: |x + 1| <= 2 - 0.5 y 1..4",
        "shed: stay out of x >= 1, x <= 2 and y <= 0 1..4",
        "mean x = 4",
        "std y <= 1",
        "covariance cap diag(1, 2, 3)",
        "Case blind",
        "offset 0, 0, 2",
        "C 0 (1 x 3)",
        "initial x exact; mean 1; std 0",
    }
    assert expected - set(shown) == set()
    assert "|(x, y) - c[k]| >= r[k], with c from (0, 1) to (2, 3)" in " ".join(shown)
    assert any(line.startswith("Note: cost.Q") for line in shown)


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
