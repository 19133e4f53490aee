"""Seeded problems with every kind of limit, at any scale, under controllers that need not be any good."""

import numpy as np
import pytest

import steering_model as sm
from steering_model.report.figures import write_figures
from steering_model.report.page import render_page

pytestmark = pytest.mark.filterwarnings("error")


def random_group(rng, name, states, inputs, horizon, scale):
    def signals(most):
        names = states if rng.random() < 0.6 else states + inputs
        return [str(each) for each in rng.permutation(names)[: rng.integers(1, most + 1)]]

    def size():
        return float(rng.choice([scale * rng.uniform(0.1, 3), 1e30, 1.7e308], p=[0.8, 0.1, 0.1]))

    of, ball, box, faces = signals(3), signals(3), signals(3), signals(3)
    parts = {
        "halfspaces": [
            sm.Halfspace({each: rng.normal() for each in signals(3)}, [size() for _ in range(horizon)])
        ],
        "lower": {each: -size() for each in signals(2)},
        "rates": {inputs[0]: size()},
        "norms": [sm.Norm(of, size(), slope={signals(1)[0]: 1} if rng.random() < 0.5 else None)],
        "obstacles": [
            sm.Obstacle(ball, scale * rng.normal(size=(horizon, len(ball))), scale),
            sm.Obstacle(box, lower=[0] * len(box), upper=[size() for _ in box]),
            sm.Obstacle(faces, a=rng.normal(size=(4, len(faces))), b=scale * rng.normal(size=4)),
        ][rng.integers(3) :],
    }
    chosen = {key: part for key, part in parts.items() if rng.random() < 0.5} or {"norms": parts["norms"]}
    per = str(rng.choice(["run", "step", "row"]))
    return sm.Constraints(float(rng.choice([0, 1e-6, 0.1])), name=name, per=per, bound="sum", **chosen)


def random_solution(seed):
    rng = np.random.default_rng(seed)
    horizon, n, m = int(rng.choice([1, 2, 6])), int(rng.integers(1, 4)), int(rng.integers(1, 3))
    states, inputs, scale = list("xyz"[:n]), list("uv"[:m]), 10.0 ** rng.choice([-8, 0, 0, 9])
    laws = [sm.Normal(0, std=scale) if rng.random() < 0.7 else 0 for _ in states]
    aims = [
        {},
        {"mean": {"x": scale}, "covariance": [scale**2] * n, "std": {states[-1]: 0}},
        {"joint": sm.JointTarget(states[:2], [sm.Normal(0, std=scale)] * 2)} if n > 1 else {},
    ]
    problem = sm.Problem(
        horizon=horizon,
        states=states,
        inputs=inputs,
        A=rng.normal(size=(n, n)),
        B=rng.normal(size=(n, m)),
        D=np.eye(n),
        initial=[0] * n,
        disturbance=laws,
        Q=rng.integers(2, size=n),
        R=[1] * m,
        input_reference=scale * rng.integers(2, size=m),
        previous_input=[scale] * m if rng.random() < 0.5 or horizon == 1 else None,
        constraints=[random_group(rng, name, states, inputs, horizon, scale) for name in "ab"],
        target=sm.Target(**aims[rng.integers(3)]),
        cases=[
            sm.Case(f"c{i}", {"dynamics.B": rng.normal(size=(n, m))}) for i in range(rng.choice([0, 1, 10]))
        ],
    )
    gains = np.kron(np.eye(horizon, horizon + 1), rng.normal(size=(m, n)) * rng.integers(2))
    offsets = scale * rng.normal(size=horizon * m) * rng.integers(2)
    controller = sm.Controller.from_gains(problem.A, problem.B, gains, offsets)
    return sm.verify(problem, controller, samples=int(rng.choice([1, 50])))


@pytest.mark.parametrize("seed", range(4))
def test_every_view_is_finite_and_every_group_is_on_the_page(seed, tmp_path, saved):
    solution = random_solution(seed)
    page = render_page(solution, write_figures(solution, tmp_path))
    views = np.array([ax.axis() for figure in saved.values() for ax in figure.axes])
    assert np.all(np.abs(views) < 1e20)
    assert np.all(views[:, ::2] < views[:, 1::2])
    assert all(f"<h3>Group {group.name}</h3>" in page for group in solution.problem.groups)
