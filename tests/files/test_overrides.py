from pathlib import Path

import numpy as np
import pytest

from steering_model.errors import ProblemError
from steering_model.files.problems import load_problem, parse_value, starter_text

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture
def starter(tmp_path):
    path = tmp_path / "starter.yaml"
    path.write_text(starter_text(".yaml"))
    return path


@pytest.mark.parametrize("suffix", [".yaml", ".json", ".toml", ".dat"])
def test_overrides_reach_keys_indices_and_names_in_every_format(suffix):
    overrides = {
        "State_Constraints.risk": np.float64(0.03),
        "target.weights.0": 5,
        "target.weights.vy": 6,
        "target.tolerances.2": 0.5,
        "cost.Q[1][1]": 7,
        "cost.Q_final": (1, 2, 3, 4),
        "initial.0.scale": 2,
        "input_constraints": None,
    }
    problem = load_problem(DATA / f"paper_laplace{suffix}", overrides)
    assert problem.groups[0].budget == 0.03
    assert problem.target.weights == (5, 6.2832, 62.8319, 6)
    assert problem.target.tolerances == (None, None, 0.5, None)
    assert (problem.Q[0, 1, 1], problem.Q_final[3, 3], len(problem.groups)) == (7, 4, 1)
    assert problem.initial[0].describe()["scale"] == 2


def test_an_index_reaches_a_vector_that_is_written_by_name(starter):
    problem = load_problem(starter, {"target.weights.0": 9, "input_constraints.upper.0": 3})
    assert (problem.goals[0].weight, problem.input_constraints.upper) == (9, (3,))


def test_a_name_reaches_a_diagonal_and_the_initial_law_of_a_state(starter):
    overrides = {"cost.Q.speed": 3, "cost.R": [1], "cost.R.force": 4, "initial.speed.mean": 5}
    problem = load_problem(starter, overrides)
    assert (problem.Q[0, 1, 1], problem.R[0, 0, 0], problem.initial[1].mean[0]) == (3, 4, 5)


def test_a_name_does_not_reach_a_law_of_several_states(starter):
    joint = {"law": "multivariate_normal", "mean": [0, 0], "covariance": [1, 1]}
    with pytest.raises(ProblemError, match="'position' must be an index"):
        load_problem(starter, {"initial": [joint], "initial.position.mean": [1, 1]})


@pytest.mark.parametrize("path", ["disturbance.0.scale", "disturbance.scale"])
def test_a_lone_law_is_reached_with_or_without_its_index(path, starter):
    problem = load_problem(starter, {"disturbance": {"law": "laplace", "scale": 1}, path: 2})
    assert problem.disturbance[0][0].describe()["scale"] == 2


def test_an_override_leaves_other_uses_of_an_alias_alone(starter):
    text = starter.read_text().replace("B: [", "B: &column [").replace("D: [0.125, 0.5]", "D: *column")
    starter.write_text(text)
    problem = load_problem(starter, {"dynamics.D.0": 9})
    assert (problem.B[0, 0, 0], problem.D[0, 0, 0]) == (0.125, 9)


def test_an_override_can_mend_a_file(starter):
    starter.write_text(starter.read_text().replace("horizon: 6", "horizon: -1"))
    assert load_problem(starter, {"horizon": 2}).horizon == 2


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("state_constraints.risk", 10, "write 0.1"),
        ("state_constraint.risk", 0.1, "did you mean 'state_constraints'?"),
        ("target.weights.sped", 1, "did you mean 'speed'?"),
        ("initial.2.std", 1, "past its end"),
        ("initial.first", 1, "must be an index"),
        ("horizon.steps", 1, "horizon is 6, which has no part"),
        ("cost..R", 1, "dotted path"),
    ],
)
def test_a_fault_in_an_override_names_it(path, value, words, starter):
    with pytest.raises(ProblemError) as caught:
        load_problem(starter, {path: value})
    (fault,) = caught.value.faults
    assert str(fault).startswith(f"override {path}: ")
    assert words in fault.message


@pytest.mark.parametrize(
    ("text", "value"),
    [("1e-3", 0.001), ("5", 5), ("null", None), ("no", "no"), ("[1, .5]", [1, 0.5]), ("{x: -2}", {"x": -2})],
)
def test_command_line_text_is_read_as_yaml(text, value):
    assert repr(parse_value(text)) == repr(value)


@pytest.mark.parametrize("text", ["[1, 2", "{x: 1, x: 2}"])
def test_bad_command_line_text_is_quoted_in_its_fault(text):
    with pytest.raises(ProblemError) as caught:
        parse_value(text)
    assert text in str(caught.value)
