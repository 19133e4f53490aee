import sys

import numpy as np
import pytest
from scipy import sparse

import steering_model as sm
from steering_model.problem import BallEvent, PolytopeEvent

PLANE = {
    "horizon": 3,
    "states": ["x", "y"],
    "inputs": ["f"],
    "A": np.eye(2),
    "B": [1, 0],
    "D": [0, 1],
    "initial": [0, 0],
    "disturbance": [sm.Normal(0, 1)],
    "Q": [1, 1],
    "R": 1,
}


def plane(**changes):
    return sm.Problem(**PLANE | changes)


def group(previous_input=None, **keys):
    return plane(constraints=[sm.Constraints(0.1, **keys)], previous_input=previous_input).groups[0]


def test_groups_come_in_order_with_their_names_and_keys():
    problem = plane(
        constraints=[sm.Constraints(0, upper={"y": 1}, name="roof"), sm.Constraints(0.3, upper={"f": 1})],
        input_constraints=sm.Constraints(0.2, upper=1),
    )
    assert [(item.name, item.key, item.budget) for item in problem.groups] == [
        ("input", "input_constraints", 0.2),
        ("roof", "constraints.0", 0),
        ("group 1", "constraints.1", 0.3),
    ]


def test_a_row_on_states_starts_at_step_1_and_one_with_an_input_at_step_0():
    rows = group(halfspaces=[sm.Halfspace({"x": 1}, 2), sm.Halfspace({"y": 2, "f": -1}, [5, 6, 7])]).rows
    assert rows.steps.tolist() == [1, 2, 3, 0, 1, 2]
    assert rows.a[3].tolist() == [0, 2, -1, 0]
    assert rows.names[3:] == ("2 y - f <= 5", "2 y - f <= 6", "2 y - f <= 7")


def test_each_bound_stays_with_its_step_when_the_steps_are_out_of_order():
    rows = group(halfspaces=[sm.Halfspace({"x": 1}, [30, 10], steps=[3, 1])]).rows
    assert dict(zip(rows.steps, rows.b, strict=True)) == {1: 10, 3: 30}
    ball = sm.Obstacle(["x", "y"], center=[[3, 0], [1, 0]], radius=[0.3, 0.1], steps=[3, 1])
    events = group(obstacles=[ball]).obstacles
    assert [(event.step, event.center[0], event.radius) for event in events] == [(1, 1, 0.1), (3, 3, 0.3)]


@pytest.mark.parametrize(
    "upper", [{"y": [4, None, 6]}, [[None, 4], [None, np.inf], [None, 6]], [None, [4, "inf", 6], None]]
)
def test_a_bound_may_vary_and_skip_a_step(upper):
    rows = group(upper=upper).rows
    assert (rows.steps.tolist(), rows.b.tolist(), rows.a[:, 1].tolist()) == ([1, 3], [4, 6], [1, 1])


@pytest.mark.parametrize(("previous", "steps"), [(None, [1, 2]), (0, [0, 1, 2])])
def test_a_rate_limit_starts_where_there_is_a_previous_input(previous, steps):
    rows = group(previous, rates={"f": [1, 2, 3]}).rows
    assert rows.steps.tolist() == steps * 2
    assert rows.b.tolist() == [step + 1 for step in steps] * 2
    assert (rows.a[0].tolist(), rows.a[-1].tolist()) == ([0, 0, -1, 1], [0, 0, 1, -1])


@pytest.mark.parametrize(("per", "pools"), [("run", [0] * 4), ("step", [1, 0, 1, 0]), ("row", [0, 1, 2, 3])])
def test_events_share_budgets_as_per_says(per, pools):
    walls = [sm.Halfspace({"x": 1}, 1, [3]), sm.Halfspace({"y": 1}, 1, [1, 3])]
    assert group(halfspaces=walls, norms=[sm.Norm(["x"], 1, steps=[1])], per=per).pools.tolist() == pools


def test_a_cone_and_its_default_bound():
    cone = group(norms=[sm.Norm(["y", "x"], 2, center={"x": 1}, slope={"f": 0.5})])
    event = cone.norms[0]
    assert (cone.bound, cone.steps.tolist(), group(upper=[1, 1]).bound) == ("joint", [0, 1, 2], "sum")
    assert (event.select @ [7, 8, 9, 0] - event.center).tolist() == [8, 6]
    assert event.radius + event.slope @ [7, 8, 9, 0] == 6.5


def test_a_box_is_the_polytope_with_its_sides():
    box = sm.Obstacle(["x", "y"], lower=[0, None], upper={"x": 1, "y": 2})
    events = group(obstacles=[box, sm.Obstacle(["x"], center=0, radius=1)]).obstacles
    assert [type(event) for event in events] == [PolytopeEvent] * 3 + [BallEvent] * 3
    inside = [(events[0].a @ point < events[0].b).all() for point in ([0.5, -9], [0.5, 3], [-1, 0], [2, 0])]
    assert inside == [True, False, False, False]


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, lambda a: np.array(a, np.float32)])
def test_a_polytope_is_its_walls(form):
    H, h = [[1, 0], [0, -1], [1, 1]], [[1], [2], [3]]
    walls = [sm.Halfspace(row, b[0]) for row, b in zip(H, h, strict=True)]
    whole = sm.Constraints(0.1, [sm.Halfspace(form(H), form(h))])
    assert plane(state_constraints=whole) == plane(state_constraints=sm.Constraints(0.1, walls))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("far", [1e20, 1e30, sys.float_info.max, np.finfo(np.float32).max])
def test_a_far_bound_is_kept_without_overflow(far):
    rows = group(lower={"x": -far}, upper={"x": far}, rates={"f": far}).rows
    assert set(rows.b) == {float(far)}


def ball(**keys):
    return {"obstacles": [sm.Obstacle(**{"of": ["x", "y"], "center": [0, 0], "radius": 1} | keys)]}


def shape(**keys):
    return ball(center=None, radius=None, **keys)


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"per": "steps"}, "per", "did you mean 'step'?"),
        ({"bound": "union"}, "bound", "choose from sum, joint"),
        ({"upper": {"z": 1}}, "upper.z", "choose from x, y, f"),
        ({"upper": {"x": [1, 2]}}, "upper.x", "or 3 (steps 1..3), found 2"),
        ({"lower": {"f": [0, 2, 0]}, "upper": {"f": 1}}, "lower", "at step 1"),
        ({"rates": {"x": 1}}, "rates.x", "choose from f"),
        ({"rates": {"f": -1}}, "rates.f", "negative"),
        ({"halfspaces": [sm.Halfspace({"f": 1}, 1, [3])]}, "halfspaces.0.steps.0", "outside 0..2"),
        ({"halfspaces": [sm.Halfspace({"x": 1}, [1, 2, 3], [1, 2])]}, "halfspaces.0.b", "found 3"),
        ({"halfspaces": [sm.Halfspace(np.eye(2), [1, 2, 3])]}, "halfspaces.0.b", "each row of a"),
        ({"norms": [sm.Norm(["x"], -1)]}, "norms.0.radius", "negative"),
        ({"norms": [sm.Norm(["x", "x"], 1)]}, "norms.0.of.1", "twice"),
        ({"norms": [sm.Norm(["x"], 1, slope={"z": 1})]}, "norms.0.slope.z", "unknown name"),
        (ball(radius=-1), "obstacles.0.radius", "negative"),
        (ball(radius=None), "obstacles.0.radius", "is missing"),
        (ball(of=["x", "z"]), "obstacles.0.of.1", "unknown name"),
        (ball(center=[[0, 0], [1, 1]]), "obstacles.0.center", "3 rows of 2"),
        (ball(lower=[0, 0]), "obstacles.0", "a ball and a box together"),
        (shape(lower=[0, 2], upper=[1, 1]), "obstacles.0.lower", "inside out"),
        (shape(a=[[1, 0], [0, 0]], b=[1, 1]), "obstacles.0.a.1", "all zeros"),
        (shape(a=np.eye(2), b=[1, 1, 1]), "obstacles.0.b", "expected 2"),
        ({"obstacles": ball()["obstacles"] * 101}, "obstacles", "the limit is 100"),
    ],
)
def test_a_mistake_in_a_group_gives_one_fault_at_its_key(keys, key, words):
    with pytest.raises(sm.ProblemError) as caught:
        group(**keys)
    (fault,) = map(str, caught.value.faults)
    assert fault.startswith(f"constraints.0.{key}: ")
    assert words in fault


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"constraints": [sm.Constraints(0.1, name="a")] * 2},
            "constraints.1.name: the name 'a' is used twice",
        ),
        ({"constraints": [sm.Constraints(0.1)] * 101}, "constraints: has 101 entries; the limit is 100"),
        ({"constraints": [sm.Constraints(0.1)], "inputs": ["x"]}, "both a state and an input"),
        ({"state_constraints": sm.Constraints(0.1, rates=1)}, "state_constraints.rates: limits inputs"),
    ],
)
def test_groups_that_do_not_fit_together_are_refused(changes, words):
    with pytest.raises(sm.ProblemError, match=words):
        plane(**changes)
