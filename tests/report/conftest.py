"""Solutions with hand-made controllers, so that these tests need no solver."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import steering_model as sm

ODD_NAMES = ["<b>x</b>", "$\\bad{$", "[red]", "_leading", "位置"]


def _verified(gain=0.0, **changes):
    """A point in the plane that moves from (0, 0) to (4, 4), and a third state that stays near 0.

    Each input is 1, plus `gain` times the first state at step 0.
    """
    arguments = {
        "horizon": 4,
        "states": ["x", "z", "y"],
        "inputs": ["u"],
        "A": np.eye(3),
        "B": [1, 0, 1],
        "D": np.eye(3),
        "initial": [0, 0, 0],
        "disturbance": [sm.Normal(0, std=0.1)] * 3,
        "Q": [1, 1, 1],
        "R": 1,
    }
    problem = sm.Problem(**(arguments | changes))
    gains = np.zeros((problem.horizon * problem.m, (problem.horizon + 1) * problem.n))
    gains[:, 0] = gain
    controller = sm.Controller.from_gains(problem.A, problem.B, gains, np.ones(len(gains)))
    return sm.verify(problem, controller, samples=500)


@pytest.fixture(scope="session")
def verified():
    return _verified


@pytest.fixture(scope="session")
def walled():
    return _verified(
        state_constraints=sm.Constraints(0.1, [sm.Halfspace({"x": 1, "y": 1}, 8.5)]),
        input_constraints=sm.Constraints(0.05, lower=[-1e6], upper=[1.5]),
        target=sm.Target({"x": sm.Normal(4, std=0.2), "y": sm.Normal(3.5, std=0.2)}),
    )


@pytest.fixture(scope="session")
def jointly_aimed(walled):
    """The final x and y are independent, with a std of 0.2. Their target is wider in y, and off in x."""
    law = [sm.Normal(4.1, std=0.2), sm.Normal(4, std=0.4)]
    target = sm.Target({"z": sm.Normal(0, std=0.2)}, joint=sm.JointTarget(["x", "y"], law), weights="auto")
    return _verified(state_constraints=walled.problem.state_constraints, target=target)


@pytest.fixture(scope="session")
def saturated():
    """As an interior-point solver leaves an input on its limit: just inside, with a trace of feedback."""
    return _verified(
        1e-6, initial=[sm.Normal(0, 1), 0, 0], input_constraints=sm.Constraints(0.1, upper=[1.0001])
    )


@pytest.fixture(scope="session")
def oddly_named():
    solution = _verified(
        states=ODD_NAMES,
        inputs=["[/u]"],
        A=np.eye(5),
        B=np.ones(5),
        D=np.eye(5),
        initial=[0] * 5,
        disturbance=[sm.Normal(0, std=0.1)] * 5,
        Q=[1] * 5,
        state_constraints=sm.Constraints(0.5, upper=[4.3] * 5),
        target=sm.Target([sm.Normal(4, std=0.2), None, None, None, sm.Normal(4, std=0.2)]),
    )
    return replace(solution, solver="<i>\x1b[2J", warnings=("<script>\x07\u202e",))


@pytest.fixture(scope="session")
def failed(walled):
    return sm.Solution(walled.problem, "failed", "The solver stopped.", solver="ipopt")


@pytest.fixture(scope="session")
def nearest_miss(walled):
    return replace(walled, status="infeasible", message="No controller keeps the budget.")


@pytest.fixture(scope="session")
def with_cases():
    """x ends at 4, 3.6 and 4.4, each with a std of 0.2."""
    return _verified(
        constraints=[sm.Constraints(0.1, upper={"x": 4.5}, name="roof")],
        cases=[
            sm.Case("weak", {"dynamics.B": [0.9, 0, 0.9]}),
            sm.Case("<b>strong", {"dynamics.B": [1.1, 0, 1.1]}),
        ],
    )


@pytest.fixture(scope="session")
def fragile():
    """x ends at 4 with a std of 0.002, so that 1% more thrust takes it through the wall."""
    return _verified(
        disturbance=[sm.Normal(0, std=0.001)] * 3, state_constraints=sm.Constraints(0.1, upper={"x": 4.01})
    )


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture
def saved(monkeypatch):
    """The figures that were saved, by the stem of their file."""
    figures, save = {}, Figure.savefig

    def record(figure, path, **options):
        figures[path.stem] = figure
        save(figure, path, **options)

    monkeypatch.setattr(Figure, "savefig", record)
    return figures
