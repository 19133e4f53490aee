import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from tiny_problem import HARDWARE, UNREACHABLE_WALL, snapshot, steered_to, tiny_problem, write_tiny_problem

import steering_model as sm


@pytest.mark.parametrize("suffix", [".yaml", ".json", ".toml", ".dat"])
def test_new_writes_a_problem_that_passes_check(run, suffix):
    assert run(f"new study/cart{suffix}").code == 0
    result = run(f"check study/cart{suffix}")
    assert result.code == 0
    assert "position" in result.out


@pytest.mark.parametrize("words", ["new tiny.yaml", "new link.yaml", "export tiny.yaml model.nl"])
def test_new_and_export_overwrite_nothing(run, words):
    Path("link.yaml").symlink_to("nowhere.yaml")
    Path("model.col").write_text("mine")
    before = snapshot(Path())
    result = run(words)
    assert (result.code, snapshot(Path())) == (2, before)
    assert "already exists" in result.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("new cart.txt", "must end in one of"),
        ("new tiny.yaml/cart.yaml", "cannot be written"),
        ("export tiny.yaml model.lp", "must end in .nl"),
        ("check absent.yaml", "absent.yaml: no such file"),
        ("verify tiny.yaml absent", "absent: no such file"),
        ("verify tiny.yaml .", "holds no controller.npz"),
        ("slove tiny.yaml", "invalid choice"),
        ("sweep tiny.yaml", "--vary"),
        ("sweep tiny.yaml --vary horizon=2,[3", "--vary horizon"),
        ("sweep tiny.yaml --vary horizon=2,soon", "soon"),
        ("sweep tiny.yaml --vary horizon=2 --vary horizon=3", "given twice"),
        ("sweep tiny.yaml --vary horizon=2 --scheduler=", "expected an address"),
        ("sweep tiny.yaml --vary horizon=2 --scheduler tcp://127.0.0.1:port", "cannot reach"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(run, words, message):
    result = run(words)
    assert (result.code, result.out, list(snapshot(Path()))) == (2, "", ["tiny.yaml"])
    assert message in result.err


def test_a_users_text_stays_text(run):
    write_tiny_problem(Path("[red]a.json"), states=["[bold]x[/red]"])
    result = run("check [red]a.json")
    assert "[bold]x[/red]" in result.out
    assert "[red]a.json is a valid problem" in result.out
    assert "[/red]\\x1b[2J.yaml: no such file" in run("check [/red]\x1b[2J.yaml").err


def test_export_writes_the_model_with_its_names(run):
    assert run("export tiny.yaml out/model.nl").code == 0
    header = Path("out/model.nl").read_text().splitlines()
    variables, constraints, objectives = map(int, header[1].split()[:3])
    assert header[0].startswith("g3")
    assert len(Path("out/model.col").read_text().splitlines()) == variables > 0
    assert len(Path("out/model.row").read_text().splitlines()) == constraints + objectives


def test_solvers_names_one_default(run):
    result = run("solvers")
    assert (result.code, result.out.count("the default")) == (0, 1)
    assert "ipopt_embedded" in result.out


def test_verify_tries_other_noise_and_leaves_the_folder_alone(run):
    sm.save_solution(steered_to(0.5), "saved", plots=False)
    before = snapshot(Path("saved"))
    assert run("verify tiny.yaml saved").code == 0
    result = run("verify tiny.yaml saved --set disturbance.0.std=0.5 --json --seed 4 --out rough --no-plots")
    summary = json.loads(result.out)
    assert (result.code, summary["status"], summary["monte_carlo"]["seed"]) == (3, "uncertified", 4)
    # At both steps the wall is one standard deviation away.
    assert summary["state_risk"] == pytest.approx(2 * 0.1586553, abs=1e-6)
    assert sm.load_solution("rough").summary() == summary
    for words in (
        "saved --out saved",
        "saved --out saved/again",
        "saved/controller.npz --out rough/../saved",
    ):
        assert run(f"verify tiny.yaml {words}").code == 2
    assert snapshot(Path("saved")) == before


@pytest.mark.parametrize("saved", ["gains", "gains/controller.npz"])
def test_verify_needs_only_l_and_g(run, saved):
    Path("gains").mkdir()
    np.savez("gains/controller.npz", L=-np.eye(2, 3), g=[0.5, 0.5])
    assert json.loads(run(f"verify tiny.yaml {saved} --json").out)["cost"] == steered_to(0.5).cost
    assert "expected shape (3, 4)" in run(f"verify tiny.yaml {saved} --set horizon=3").err


def test_verify_checks_each_case_and_the_size_of_a_measurement(run):
    write_tiny_problem(Path("hardware.yaml"), **HARDWARE)
    sm.save_solution(steered_to(0.7), "saved", plots=False)
    assert run("verify hardware.yaml saved").code == 0
    stronger = run("verify hardware.yaml saved --set cases.0.set.dynamics.B=1.5")
    assert (stronger.code, "strong" in stronger.out.splitlines()[0]) == (3, True)
    two_sensors = run("verify tiny.yaml saved --set sensors.C=[[1],[2]]")
    assert two_sensors.code == 2
    assert "takes measurements of size 1, and this plant gives 2" in two_sensors.err


def test_verify_takes_the_weights_that_the_solve_chose_only_under_auto(run):
    problem = tiny_problem()
    sm.save_solution(
        replace(steered_to(0.5, problem.with_weights({"x": 7})), problem=problem), "saved", plots=False
    )
    for flags, weight in (("", 0.1), ("--set target.weights=auto", 7)):
        assert json.loads(run(f"verify tiny.yaml saved --json {flags}").out)["weights"] == {"x": weight}


def test_a_sweep_goes_by_groups_and_cases(run):
    write_tiny_problem(Path("hardware.yaml"), **HARDWARE)
    axes = "--vary constraints.wall.risk=0.02,0.05 --vary cases.0.set.dynamics.B=1.05"
    result = run(f"sweep hardware.yaml {axes} --jobs 1 --samples 200 --time-limit 600 --no-plots --out study")
    assert (result.code, "wall" in result.out, "worst" in result.out) == (0, True, True)
    rows = list(csv.DictReader(Path("study/sweep.csv").read_text().splitlines()))
    assert [float(row["case.strong.risk.wall"]) for row in rows] == pytest.approx([0.02, 0.05], rel=0.05)
    assert float(rows[0]["risk.wall"]) < 0.95 * float(rows[0]["case.strong.risk.wall"])


def test_sweep_takes_lists_as_values_and_draws_the_trade_off(run):
    words = f"sweep tiny.yaml --jobs 1 --samples 200 --vary state_constraints.upper=[1],[{UNREACHABLE_WALL}]"
    result = run(words)
    assert result.code == 0
    assert "[2/2] state_constraints.upper=[-5]: infeasible" in result.err
    assert "[1]" in result.out
    assert Path("results/tiny_sweep/trade_off.png").read_bytes().startswith(b"\x89PNG")

    again = run(f"{words} --json")
    assert "0 to solve" in again.err
    assert [point["summary"]["status"] for point in json.loads(again.out)["points"]] == [
        "certified",
        "infeasible",
    ]
    assert run(words.replace("[1],", "")).code == 3


def test_a_sweep_with_a_failed_point_exits_4_and_says_why(run):
    result = run("sweep tiny.yaml --vary horizon=2 --solver ipotp --no-plots")
    assert result.code == 4
    assert "ipotp" in result.err
