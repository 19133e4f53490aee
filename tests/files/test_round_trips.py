import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from steering_model import laws
from steering_model.files.problems import (
    load_problem,
    problem_from_document,
    problem_to_document,
    save_problem,
)
from steering_model.problem import Constraints, Halfspace, Problem, Projection, Sensors, Target

NUMBERS = st.floats(-1e20, 1e20) | st.sampled_from([0.1, 1e-5, 1e16, 1 / 3])
MODERATE = st.floats(-1e3, 1e3).filter(lambda number: number == 0 or abs(number) > 1e-30)
POSITIVE = st.floats(1e-6, 1e6)
AWKWARD = [
    "x",
    "X",
    "no",
    "null",
    "1",
    "1e3",
    "law",
    "file",
    "param",
    "set",
    ".",
    "*",
    "a b",
    "a-b",
    "<<",
    "inf",
]
LETTERS = st.sampled_from("aZ0 _.,:;#'\"\\[]{}=*/<>$&-éß壁🚧")
NAMES = st.sampled_from(AWKWARD) | st.text(LETTERS, min_size=1, max_size=5).filter(
    lambda name: name == name.strip()
)


def lists(elements, size, **rules):
    return st.lists(elements, min_size=size, max_size=size, **rules)


def matrices(rows, columns, elements=NUMBERS):
    return lists(lists(elements, columns), rows)


SIMPLE_LAWS = st.one_of(
    NUMBERS,
    st.builds(laws.Normal, MODERATE, POSITIVE),
    st.builds(laws.Normal, MODERATE, variance=POSITIVE),
    *(st.builds(law, POSITIVE, MODERATE) for law in (laws.Laplace, laws.Logistic, laws.Exponential)),
    st.builds(laws.Gamma, st.floats(0.5, 9), POSITIVE, MODERATE),
    st.builds(laws.Uniform, st.floats(-9, -1), POSITIVE),
    st.builds(laws.Triangular, st.floats(-9, -1), st.just(0), POSITIVE),
    st.sampled_from([laws.Scipy("t", {"df": 5, "scale": 0.1}), laws.Scipy("arcsine", {})]),
    st.builds(laws.Samples, matrices(3, 1, MODERATE)),
)
SCALAR_LAWS = st.recursive(
    SIMPLE_LAWS, lambda inner: st.builds(laws.Mixture, st.just([0.3, 0.7]), lists(inner, 2)), max_leaves=3
)
NORMAL_PAIRS = st.builds(laws.MultivariateNormal, lists(MODERATE, 2), st.just([[2, 0.1], [0.1, 1 / 3]]))
PAIR_LAWS = st.one_of(
    NORMAL_PAIRS,
    st.builds(laws.Mixture, st.just([0.5, 0.5]), lists(NORMAL_PAIRS, 2)),
    st.builds(laws.Samples, matrices(3, 2, MODERATE)),
)


def blocks(size):
    scalars = lists(SCALAR_LAWS, size)
    if size < 2:
        return scalars
    return scalars | st.tuples(PAIR_LAWS, lists(SCALAR_LAWS, size - 2)).map(
        lambda parts: [parts[0], *parts[1]]
    )


def constraints(size, steps):
    chosen_steps = st.none() | st.lists(st.sampled_from(steps), min_size=1, unique=True)
    wall = st.builds(Halfspace, lists(NUMBERS, size), NUMBERS, chosen_steps, st.none() | NAMES)
    lower, upper = lists(st.none() | st.floats(-9, 0), size), lists(st.none() | POSITIVE, size)
    return st.none() | st.builds(Constraints, st.floats(1e-6, 0.5), st.lists(wall, max_size=2), lower, upper)


def groups(signals, horizon):
    def series(numbers):
        return numbers | lists(numbers, horizon)

    names = st.sampled_from(signals)
    wall = st.builds(Halfspace, st.dictionaries(names, NUMBERS), series(NUMBERS))
    group = st.builds(
        Constraints,
        st.floats(0, 0.5),
        st.lists(wall, max_size=2),
        upper=st.dictionaries(names, series(st.none() | NUMBERS)),
        name=NAMES.filter(lambda name: name not in ("state", "input")),
        per=st.sampled_from(["run", "step", "row"]),
    )
    return st.lists(group, max_size=2, unique_by=lambda group: group.name)


@st.composite
def targets(draw, n):
    marginals = draw(lists(st.none() | SCALAR_LAWS, n))
    tolerances = [None if law is None else draw(st.none() | POSITIVE) for law in marginals]
    projection = st.builds(Projection, lists(POSITIVE, n), SCALAR_LAWS, POSITIVE, st.none() | POSITIVE)
    named = st.builds(Projection, lists(POSITIVE, n), SCALAR_LAWS, name=st.just("miss distance"))
    projections = draw(st.lists(projection, max_size=1)) + draw(st.lists(named, max_size=1))
    return Target(marginals, draw(lists(POSITIVE, n)), tolerances, projections)


@st.composite
def problems(draw):
    horizon, n, m, p = (draw(st.integers(1, 3)) for _ in range(4))

    def once_or_by_step(one, count=horizon):
        return draw(one | lists(one, count))

    def weights(size):
        return lists(POSITIVE, size).map(lambda diagonal: np.diag(diagonal) + 1 / 3)

    names = draw(lists(NAMES, n + m, unique=True))
    states, inputs = draw(st.sampled_from([(None, None), (names[:n], names[n:])]))
    signals = names if states else [*(f"x{i}" for i in range(n)), *(f"u{i}" for i in range(m))]
    sensors = Sensors(
        once_or_by_step(matrices(p, n)),
        once_or_by_step(blocks(p)),
        draw(st.none() | lists(NAMES, p, unique=True)),
    )
    return Problem(
        horizon=horizon,
        states=states,
        inputs=inputs,
        policy=draw(st.sampled_from(["feedback", "open_loop"])),
        A=once_or_by_step(matrices(n, n)),
        B=once_or_by_step(matrices(n, m)),
        D=once_or_by_step(matrices(n, p)),
        initial=draw(blocks(n)),
        disturbance=once_or_by_step(blocks(p)),
        Q=once_or_by_step(weights(n)),
        R=once_or_by_step(weights(m)),
        Q_final=draw(st.none() | weights(n)),
        reference=once_or_by_step(lists(NUMBERS, n), horizon + 1),
        state_constraints=draw(constraints(n, range(1, horizon + 1))),
        input_constraints=draw(constraints(m, range(horizon))),
        offset=once_or_by_step(lists(NUMBERS, n)),
        previous_input=draw(st.none() | lists(NUMBERS, m)),
        sensors=draw(st.sampled_from([None, sensors])),
        constraints=draw(groups(signals, horizon)),
        target=draw(st.none() | targets(n)),
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round_trips")


@settings(
    max_examples=35, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(problem=problems())
def test_any_problem_is_the_same_after_saving_and_loading(problem, folder):
    assert (
        problem_from_document(json.loads(json.dumps(problem_to_document(problem), allow_nan=False)))
        == problem
    )
    for suffix in (".yaml", ".json", ".toml", ".dat"):
        save_problem(problem, folder / f"problem{suffix}")
        assert load_problem(folder / f"problem{suffix}") == problem, suffix
