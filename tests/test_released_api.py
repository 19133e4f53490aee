"""Every public name, argument and flag of release fa0603d. This file must pass unchanged, for ever."""

import json
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from scipy import signal, stats

import steering_model as sm
from steering_model import plots
from steering_model.cli import main

ALWAYS = """format_version status message warnings solver minimize cost objective state_risk input_risk
distance deviation missed_targets monte_carlo iterations seconds timings state_risk_error input_risk_error
state_rows input_rows targets joint_distance joint_distance_error joint_distance_smoothed
terminal_correlation"""
SIMULATED = """samples seed cost cost_interval state_violation state_violation_interval input_violation
input_violation_interval"""
ARGUMENTS = {
    "horizon": 2,
    "A": [[1, 0.5], [0, 1]],
    "B": [0.125, 0.5],
    "D": [0.125, 0.5],
    "initial": [sm.Normal(0, 0.1), 0],
    "disturbance": [stats.laplace(0, 0.1)],
    "Q": [1, 0.1],
    "R": 0.5,
    "Q_final": [4, 0.1],
    "reference": {"p": 2},
    "state_constraints": sm.Constraints(
        risk=0.05, halfspaces=[sm.Halfspace(a={"p": 1}, b=0.6, steps=[2], name="wall")], lower=None
    ),
    "input_constraints": sm.Constraints(0.05, (), [-3], {"f": 3}),
    "target": sm.Target(
        marginals={"p": sm.Normal(0.45, 0.08)},
        weights=[1, 1],
        tolerances=[5, None],
        projections=[sm.Projection(a=[1, 1], law=sm.Normal(1, 0.3), weight=0.1, tolerance=None, name="sum")],
    ),
    "states": ["p", "v"],
    "inputs": ["f"],
    "policy": "feedback",
    "sampling_period": None,
}


@pytest.fixture(scope="module")
def problem():
    return sm.Problem(**ARGUMENTS)


@pytest.fixture(scope="module")
def solution(problem):
    settings = {
        "options": {"max_iter": 500},
        "customize": None,
        "minimize": "cost",
        "samples": 500,
        "seed": 1,
    }
    return sm.solve(problem=problem, solver="ipopt_embedded", **settings)


@pytest.mark.parametrize(
    ("kind", "arguments", "mean"),
    [
        (sm.Normal, {"mean": 1, "std": 2, "variance": None}, 1),
        (sm.Normal, {"mean": 1, "std": None, "variance": 4}, 1),
        (sm.MultivariateNormal, {"mean": [1], "covariance": [[4]]}, 1),
        (sm.Mixture, {"weights": [0.5, 0.5], "components": [0, sm.Normal(4, 1)]}, 2),
        (sm.Laplace, {"scale": 2, "loc": 1}, 1),
        (sm.Logistic, {"scale": 2, "loc": 1}, 1),
        (sm.Exponential, {"scale": 2, "loc": 1}, 3),
        (sm.Gamma, {"shape": 3, "scale": 2, "loc": 1}, 7),
        (sm.Uniform, {"low": 1, "high": 3}, 2),
        (sm.Triangular, {"low": 0, "mode": 1, "high": 5}, 2),
        (sm.Scipy, {"name": "t", "parameters": {"df": 5, "loc": 2}}, 2),
        (sm.Samples, {"values": [1, 2, 6]}, 3),
    ],
)
def test_laws(kind, arguments, mean):
    law = kind(**arguments)
    assert isinstance(law, sm.Law)
    assert law.describe() == kind(*arguments.values()).describe()
    assert (law.size, law.covariance.shape, law.mean[0]) == (1, (1, 1), pytest.approx(mean))
    assert law.sample(rng=np.random.default_rng(0), count=3).shape == (3, 1)


def test_problems(problem, tmp_path):
    assert (problem.horizon, problem.n, problem.m, problem.p) == (2, 2, 1, 1)
    assert (problem.states, problem.inputs, problem.policy) == (("p", "v"), ("f",), "feedback")
    shapes = [getattr(problem, name).shape for name in ("A", "B", "D", "Q", "R", "Q_final", "reference")]
    assert shapes == [(2, 2, 2), (2, 2, 1), (2, 2, 1), (2, 2, 2), (2, 1, 1), (2, 2), (3, 2)]
    assert (len(problem.initial), len(problem.disturbance), len(problem.disturbance[0])) == (2, 2, 1)
    wall, limits, target = problem.state_constraints.halfspaces[0], problem.input_constraints, problem.target
    assert wall == sm.Halfspace((1, 0), 0.6, (2,), "wall")
    assert (limits.risk, limits.lower, limits.upper) == (0.05, (-3,), (3,))
    assert (target.marginals[1], target.weights, target.tolerances) == (None, (1, 1), (5, None))
    assert target.projections[0] == sm.Projection((1, 1), sm.Normal(1, 0.3), 0.1, None, "sum")
    assert problem.replace(policy="open_loop") != problem
    for suffix in ("yaml", "yml", "json", "toml", "dat"):
        sm.save_problem(problem=problem, path=tmp_path / f"p.{suffix}")
        assert sm.load_problem(tmp_path / f"p.{suffix}") == problem
    changed = sm.load_problem(path=tmp_path / "p.yaml", overrides={"state_constraints.risk": 0.2})
    assert changed.state_constraints.risk == 0.2
    system = signal.StateSpace([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], [[0]])
    rest = {
        name: value for name, value in ARGUMENTS.items() if name not in ("A", "B", "D", "sampling_period")
    }
    sampled = sm.Problem.from_system(system=system, D=[0, 1], sampling_period=0.5, **rest)
    np.testing.assert_allclose(sampled.B, problem.B)


def test_errors(problem):
    with pytest.raises(sm.ProblemError) as caught:
        problem.replace(horizon=0)
    fault = caught.value.faults[0]
    assert isinstance(caught.value, ValueError)
    assert (fault.key, fault.file, fault.line, bool(fault.message)) == (("horizon",), None, None, True)
    with pytest.raises(sm.SolverError):
        sm.solve(problem, solver="no_such_solver")


def test_solutions(problem, solution):
    assert isinstance(solution, sm.Solution)
    assert (solution.status, solution.solver, solution.minimize) == ("certified", "ipopt_embedded", "cost")
    assert solution.problem == problem
    assert 0 < solution.cost < solution.objective
    assert max(solution.state_risk, solution.input_risk) <= 0.05
    assert min(solution.iterations, solution.seconds, len(solution.message)) > 0
    assert all(isinstance(text, str) for text in (*solution.warnings, *solution.missed_targets))
    summary = solution.summary()
    assert set(ALWAYS.split()) <= summary.keys()
    assert set(SIMULATED.split()) <= summary["monte_carlo"].keys()
    assert {"build", "derivatives", "solver", "certificate"} <= summary["timings"].keys()
    assert {"name", "step", "risk"} <= summary["state_rows"][0].keys()
    fitted = {"name", "tolerance", "distance", "error", "deviation", "mean", "std", "smoothing"}
    assert fitted <= summary["targets"][0].keys()
    again = sm.verify(problem=problem, controller=solution.controller, minimize="risk", samples=10, seed=2)
    assert (again.status, again.cost) == ("certified", pytest.approx(solution.cost))
    assert sm.solve(problem.replace(target=None), minimize="risk").state_risk < 1e-4


def test_controllers_and_folders(problem, solution, tmp_path):
    law = solution.controller
    assert (law.horizon, law.n, law.m, law.L.shape, law.K.shape) == (2, 2, 1, (2, 6), (2, 6))
    assert law(states_so_far=[[0.1, 0]]) == pytest.approx(law.L[:1, :2] @ [0.1, 0] + law.g[0])
    assert sm.Controller.from_gains(A=problem.A, B=problem.B, L=law.L, g=law.g).v == pytest.approx(law.v)
    assert sm.Controller(L=law.L, g=law.g, K=law.K, v=law.v, horizon=2)([0, 0]) == law([0, 0])
    assert sm.Controller(law.L, law.g, law.K, law.v, 2).n == 2
    sm.save_controller(controller=law, path=tmp_path / "c.npz")
    assert np.array_equal(sm.load_controller(tmp_path / "c.npz").K, law.K)
    sm.save_solution(solution=solution, folder=tmp_path / "result", plots=False)
    assert np.array_equal(sm.load_controller(path=tmp_path / "result", problem=problem).L, law.L)
    assert sm.load_solution(folder=tmp_path / "result").cost == pytest.approx(solution.cost)


def test_the_pyomo_model(problem):
    def gentle(model):
        model.gentle = pyo.Constraint(expr=model.input_mean[0, 0] <= 0.5)
        model.objective.expr += 0.01 * model.input_variance[1, 0]

    assert sm.solve(problem, customize=gentle).controller([0, 0])[0] == pytest.approx(0.5, abs=1e-3)
    model = sm.build_model(problem=problem, minimize="cost")
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    gentle(model)
    settings = {"options": {"max_iter": 500}, "tee": False, "timelimit": 600, "load_solutions": True}
    assert pyo.check_optimal_termination(pyo.SolverFactory("ipopt_embedded").solve(model, **settings))
    found = sm.read_solution(model=model, samples=10, seed=3)
    assert (found.status, found.cost) == ("certified", pytest.approx(pyo.value(model.cost)))
    assert model.dual[model.gentle] < 0
    sets = model.time, model.stages, model.states, model.inputs
    assert [list(each) for each in sets] == [[0, 1, 2], [0, 1], [0, 1], [0]]
    end = found.summary()["targets"][0]
    moments = pyo.value(model.state_mean[2, 0]), pyo.value(model.state_variance[2, 0])
    assert moments == pytest.approx((end["mean"], end["std"] ** 2), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "choice"),
    [
        ("plot_trajectories", {"states": ["p", 1]}),
        ("plot_states", {"state": "v"}),
        ("plot_inputs", {"input": 0}),
        ("plot_terminal", {"goal": "sum"}),
        ("plot_risk", {"kind": "state"}),
        ("plot_risk", {"kind": "input"}),
    ],
)
def test_plots(solution, name, choice):
    ax = Figure().subplots()
    assert getattr(plots, name)(solution=solution, **choice, ax=ax) is ax
    assert ax.has_data()


def test_sweeps(problem, tmp_path):
    settings = {"solver": "ipopt_embedded", "options": {}, "minimize": "cost", "samples": 10, "seed": 0}
    where = {"out": tmp_path, "jobs": 1, "scheduler": None, "plots": False}
    (point,) = sm.sweep(
        problem=problem, vary={"state_constraints.risk": [0.1]}, overrides={"cost.R": 1}, **where, **settings
    )
    assert isinstance(point, sm.SweepPoint)
    assert (point.values, point.status) == ({"state_constraints.risk": 0.1}, "certified")
    assert sm.load_solution(point.folder).cost == pytest.approx(point.summary["cost"])
    header = (tmp_path / "sweep.csv").read_text(encoding="utf-8-sig").splitlines()[0].split(",")
    columns = "status objective cost state_risk input_risk distance.p seconds folder message warnings"
    assert set(columns.split()) <= set(header)


def test_commands(problem, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sm.save_problem(problem, "p.yaml")
    certificate = "--set cost.reference.v=0.2 --no-plots --json --minimize cost --samples 10 --seed 1"
    solver = "--solver ipopt_embedded --option max_iter=500"
    for command in (
        f"solve p.yaml --out a {certificate} {solver}",
        f"verify p.yaml a --out b {certificate}",
        f"sweep p.yaml --vary cost.R=1 --jobs 1 --out c {certificate} {solver}",
    ):
        assert main(command.split()) == 0
        assert json.loads(capsys.readouterr().out)["status"] == "certified"
    for command in (
        "new q.yaml",
        "check q.yaml --set horizon=4",
        "export p.yaml p.nl --minimize risk",
        "solvers",
    ):
        assert main(command.split()) == 0
    written = "a/summary.json a/problem.json a/controller.npz b/report.html c/sweep.csv p.nl p.row p.col"
    assert all(Path(name).is_file() for name in written.split())
    assert main(["check", "absent.yaml"]) == 2
    assert main(["verify", "p.yaml", "a", "--set", "state_constraints.risk=1e-9"]) == 3
    assert main(["solve", "p.yaml", "--solver", "no_such_solver"]) == 4
    for command, text in ((["--version"], sm.__version__), (["sweep", "--help"], "--scheduler")):
        try:
            code = main(command)
        except SystemExit as ending:
            code = ending.code
        assert (code, text in capsys.readouterr().out) == (0, True)
