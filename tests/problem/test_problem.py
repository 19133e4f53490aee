import copy
import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from cart import cart, faults
from scipy import stats

from steering_model.errors import ProblemError
from steering_model.laws import Exact, Laplace, MultivariateNormal, Normal
from steering_model.problem import Constraints, Halfspace, Problem, Projection, Target

UNIT = Normal(0, 1)


def test_shorthands_become_one_full_matrix_for_each_step():
    problem = cart(reference={"v": 3})
    assert (problem.n, problem.m, problem.p) == (2, 1, 1)
    assert problem.B.tolist() == [[[0.125], [0.5]]] * 3
    assert problem.Q.tolist() == [[[10, 0], [0, 1]]] * 3
    assert problem.R.tolist() == [[[2]]] * 3
    assert problem.Q_final.tolist() == [[0, 0], [0, 0]]
    assert problem.reference.tolist() == [[0, 3]] * 4
    assert problem.initial[0] == Exact(0)


def test_a_plant_with_one_state_takes_flat_lists_as_rows_and_as_a_path():
    problem = Problem(
        horizon=2, A=1, B=[1, 2], D=1, initial=0, disturbance=UNIT, Q=1, R=[1, 1], reference=[1, 2, 3]
    )
    assert problem.B[0].tolist() == [[1, 2]]
    assert problem.reference.tolist() == [[1], [2], [3]]
    assert (problem.states, problem.inputs) == (("x0",), ("u0", "u1"))


def test_rows_list_each_wall_at_each_of_its_steps():
    walls = [Halfspace({"p": 1, "v": -0.1}, 8.75), Halfspace([0, 0], 1, steps=[3, 1], name="void")]
    problem = cart(
        state_constraints=Constraints(0.1, walls),
        input_constraints=Constraints(0.2, lower={"f": 0}, upper=[np.inf]),
    )
    states, inputs = (group.rows for group in problem.groups)
    assert states.names == ("p - 0.1 v <= 8.75",) * 3 + ("void",) * 2
    assert states.steps.tolist() == [1, 2, 3, 1, 3]
    assert states.a.tolist() == [[1, -0.1, 0, 0]] * 3 + [[0, 0, 0, 0]] * 2
    assert (problem.groups[1].budget, inputs.names, inputs.steps.tolist()) == (
        0.2,
        ("f >= 0",) * 3,
        [0, 1, 2],
    )


def test_a_lower_bound_is_a_row_with_both_signs_flipped():
    rows = cart(state_constraints=Constraints(0.1, lower=[None, -4])).groups[0].rows
    assert (rows.a[0].tolist(), rows.b[0], rows.names[0]) == ([0, -1, 0, 0], 4, "v >= -4")


def test_no_walls_give_no_group():
    problem = cart(state_constraints=Constraints(0.1))
    assert problem.state_constraints is None
    assert problem.groups == ()


def test_goals_are_marginals_then_projections_with_distinct_names():
    projections = [Projection({"p": 1, "v": 2}, 4, weight=0), Projection([0, 1], UNIT)]
    goals = cart(target=Target({"v": stats.t(df=5)}, {"v": 7}, [None, 0.1], projections)).goals
    assert [(goal.name, goal.a.tolist(), goal.weight, goal.tolerance, goal.state) for goal in goals] == [
        ("v", [0, 1], 7, 0.1, 1),
        ("p + 2 v", [1, 2], 0, None, None),
        ("v (projection 1)", [0, 1], 1, None, None),
    ]
    assert goals[0].law.covariance[0, 0] == pytest.approx(5 / 3)


def test_equal_laws_at_different_steps_are_one_object():
    steps = [[Laplace(1)], [Laplace(2)], [Laplace(1)]]
    problem = cart(disturbance=steps)
    assert problem == cart(disturbance={"steps": steps})
    assert problem.disturbance[0][0] is problem.disturbance[2][0]
    assert problem.disturbance[1][0] == Laplace(2)


@pytest.mark.parametrize("clone", [lambda p: p, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_problem_and_its_copies_are_equal_and_frozen(clone):
    original = cart(state_constraints=Constraints(0.1, upper=[1, 2]), target=Target([UNIT, None]))
    problem = clone(original)
    assert problem == original
    assert hash(problem) == hash(original)
    with pytest.raises(FrozenInstanceError):
        problem.horizon = 4
    for array in (problem.A, problem.groups[0].rows.steps, problem.groups[0].rows.b, problem.goals[0].a):
        assert not array.flags.writeable


def test_a_problem_does_not_share_the_callers_array():
    A = np.eye(2)
    problem = cart(A=A, horizon=1)
    A[0, 0] = 9
    assert problem.A[0, 0, 0] == 1


@pytest.mark.parametrize(
    "change",
    [
        {"R": 3},
        {"Q_final": [1, 0]},
        {"policy": "open_loop"},
        {"states": ["a", "b"]},
        {"disturbance": [Laplace(0.2)]},
        {"target": Target([UNIT, None])},
        {"input_constraints": Constraints(0.1, upper=1)},
    ],
)
def test_replace_changes_one_thing_and_equality_sees_it(change):
    assert cart().replace(**change) == cart(**change)
    assert cart(**change) != cart()
    assert cart() != cart(**change)


def test_what_all_steps_share_follows_a_new_horizon():
    longer = cart(state_constraints=Constraints(0.1, [Halfspace([1, 0], 2)])).replace(horizon=5)
    assert longer.groups[0].rows.steps.tolist() == [1, 2, 3, 4, 5]
    assert len(longer.disturbance) == 5


def walls(**wall):
    return {"state_constraints": Constraints(0.1, [Halfspace(**{"a": [1, 0], "b": 1} | wall)])}


@pytest.mark.parametrize(
    ("change", "start", "words"),
    [
        ({"horizon": 0}, "horizon", "from 1 to 1000"),
        ({"horizon": 2.5}, "horizon", "whole number"),
        ({"horizon": True}, "horizon", "whole number"),
        ({"horizon": 10**400}, "horizon", "enormous"),
        ({"A": [[1, 0], [0]]}, "dynamics.A.1", "ragged rows: expected 2"),
        ({"A": np.array([[1, 0], [np.nan, 1]])}, "dynamics.A.1.0", "NaN"),
        ({"A": np.ones((2, 3))}, "dynamics.A", "square matrix, found a 2 x 3"),
        ({"A": np.ones((2, 2, 2))}, "dynamics.A", "or 3 (one for each step), found 2"),
        ({"A": np.broadcast_to(0.0, (10**5, 10**5))}, "dynamics.A", "limit"),
        ({"B": [[1, 2]]}, "dynamics.B", "transposed"),
        ({"B": [1j, 1]}, "dynamics.B.0", "expected a number"),
        ({"D": []}, "dynamics.D", "empty"),
        ({"D": np.ones((2, 101))}, "dynamics.D", "limit is 100"),
        ({"states": ["p", "p"]}, "states.1", "twice"),
        ({"states": ["p"]}, "states", "expected 2 names"),
        ({"states": ["p"] * 101}, "states", "limit is 100"),
        ({"inputs": ["a\nb"]}, "inputs.0", "one line"),
        ({"policy": "openloop"}, "policy", "'open_loop'?"),
        ({"initial": [0]}, "initial", "add up to 2"),
        ({"initial": [0, stats.cauchy()]}, "initial.1", "variance"),
        ({"disturbance": [[UNIT], [UNIT]]}, "disturbance", "expected 3 lists"),
        ({"disturbance": {"steps": [[0], [0, 0], [0]]}}, "disturbance.steps.1", "add up to 1"),
        ({"Q": 1}, "cost.Q", "2 x 2 matrix or its diagonal, found one number"),
        ({"Q": [[1, 1], [0, 1]]}, "cost.Q", "symmetric"),
        ({"Q": [[0, 1], [1, 5]]}, "cost.Q", "semidefinite"),
        ({"R": [[[1]], [[-1]], [[1]]]}, "cost.R.1", "positive semidefinite"),
        ({"reference": np.zeros((3, 2))}, "cost.reference", "4 rows of 2"),
        ({"state_constraints": Constraints(10)}, "state_constraints.risk", "for 10% write 0.1"),
        ({"state_constraints": Constraints(-0.1)}, "state_constraints.risk", "at least 0"),
        ({"state_constraints": 0.1}, "state_constraints", "Constraints("),
        ({"input_constraints": Constraints(0.1, lower=2, upper=1)}, "input_constraints.lower", "above"),
        ({"input_constraints": Constraints(0.1, lower=[np.inf])}, "input_constraints.lower.0", "finite"),
        (walls(steps=[4]), "state_constraints.halfspaces.0.steps.0", "outside 1..3"),
        (walls(steps=[0]), "state_constraints.halfspaces.0.steps.0", "outside 1..3"),
        (walls(steps=[1, 1]), "state_constraints.halfspaces.0.steps.1", "twice"),
        (walls(steps=[]), "state_constraints.halfspaces.0.steps", "empty"),
        (walls(a={"pp": 1}), "state_constraints.halfspaces.0.a.pp", "did you mean 'p'?"),
        (walls(a=[1, 0, 0]), "state_constraints.halfspaces.0.a", "expected 2 entries (p, v), found 3"),
        (walls(a=[1, None]), "state_constraints.halfspaces.0.a.1", "expected a number"),
        ({"target": Target([UNIT, None], weights=[-1, 1])}, "target.weights.0", "negative"),
        ({"target": Target([UNIT, None], tolerances={"p": 0})}, "target.tolerances.p", "positive"),
        ({"target": Target([UNIT, None], tolerances={"v": 1})}, "target.tolerances.v", "no marginal"),
        ({"target": Target({"p": MultivariateNormal([0, 0], [1, 1])})}, "target.marginals.p", "scalar"),
        ({"target": Target(projections=[Projection([0, 0], UNIT)])}, "target.projections.0.a", "zeros"),
        (
            {"target": Target(projections=[Projection([1, 1], 0, name="p")])},
            "target.projections.0.name",
            "already",
        ),
    ],
)
def test_one_mistake_gives_one_fault_at_its_key(change, start, words):
    (fault,) = faults(**change)
    assert fault.startswith(start)
    assert words in fault


def test_all_faults_come_at_once_even_when_the_plant_is_unreadable():
    found = faults(A="?", Q=[1, 2, 3], R=-1, initial=[0], state_constraints=Constraints(5))
    keys = {fault.split(":")[0] for fault in found}
    assert keys == {"dynamics.A", "cost.Q", "cost.R", "initial", "state_constraints.risk"}


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_definiteness_does_not_depend_on_units(unit):
    def scaled(correlation):
        return [[unit**2, correlation * unit], [correlation * unit, 1]]

    two_inputs = {"B": np.eye(2), "inputs": None}
    assert cart(Q=scaled(1), R=scaled(0.999), **two_inputs).R[0, 0, 0] == unit**2
    assert "negative eigenvalue" in faults(Q=scaled(1.3))[0]
    assert cart(R=scaled(1), **two_inputs).notes == ()


def full_plant(horizon, n):
    eye = np.eye(n)
    return Problem(
        horizon=horizon, A=eye, B=eye, D=eye, initial=[0] * n, disturbance=[UNIT] * n, Q=eye, R=eye
    )


def test_long_problems_are_allowed_and_enormous_ones_are_refused():
    assert full_plant(200, 4).A.shape == (200, 4, 4)
    with pytest.raises(ProblemError, match="the limit is 60,000,000"):
        full_plant(1000, 100)
    many = Constraints(0.1, [Halfspace([1, 0], 1)] * 201)
    assert "100,500 rows" in faults(horizon=500, state_constraints=many)[0]
