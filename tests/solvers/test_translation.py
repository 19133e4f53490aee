"""A program's numbers, against Pyomo's own evaluation and against finite differences."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from steering_model.solvers.nlp.program import Program


def random_model(rng):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5), initialize=lambda *_: rng.uniform(1, 2))
    model.x[4].fix()
    model.p = pyo.Param(range(2), initialize=lambda *_: rng.uniform(1, 2), mutable=True)
    model.named = pyo.Expression(pyo.Any)

    def leaf():
        choices = [*model.x.values(), *model.p.values(), float(rng.uniform(1, 2))]
        return choices[rng.integers(len(choices))]

    def grow(depth):
        if depth == 0:
            return leaf()
        a, b = grow(depth - 1), grow(rng.integers(depth))
        makers = [
            lambda: a + b + 2 * leaf() * leaf(),
            lambda: a - b,
            lambda: -a * b / 3,
            lambda: a / leaf(),
            lambda: a / (2 * leaf()),
            lambda: a / (1 + b**2),
            lambda: a**2 / 9,
            lambda: leaf() ** leaf() + pyo.sin(a),
            lambda: model.named.add(len(model.named), a),
            lambda: b + model.named[rng.integers(len(model.named))] / leaf() if len(model.named) else b,
        ]
        return makers[rng.integers(len(makers))]()

    model.rows = pyo.Constraint(range(12), rule=lambda _, i: grow(1 + i % 3) + model.x[i % 4] <= model.p[0])
    model.objective = pyo.Objective(expr=grow(2) + model.x[0])
    return model


def check(program, model, rng):
    x, weights = program.start, rng.normal(size=len(program.constraints))
    assert program.rows(x) == pytest.approx([pyo.value(row.body) for row in program.constraints], abs=1e-11)
    assert program.objective(x)[0] == pytest.approx(pyo.value(model.objective))
    assert program.row_upper == pytest.approx([row.ub for row in program.constraints])

    def lagrangian(x):
        return 0.7 * program.objective(x)[0] + weights @ program.rows(x)

    def slopes(x):
        jacobian = sparse.coo_array((program.jacobian(x), program.jacobian_pattern), (len(weights), len(x)))
        return 0.7 * program.gradient(x) + weights @ jacobian

    def differences(function):
        return np.array([(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))])

    lower = sparse.coo_array((program.hessian(x, weights, 0.7), program.hessian_pattern), (len(x),) * 2)
    assert slopes(x) == pytest.approx(differences(lagrangian), rel=1e-6, abs=1e-6)
    assert lower.toarray() == pytest.approx(np.tril(differences(slopes)), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(30))
def test_random_expressions_before_and_after_their_values_change(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    program = Program(model)
    check(program, model, rng)
    for entry in (*model.x.values(), *model.p.values()):
        entry.value = rng.uniform(1, 2)
    assert program.fits(model)
    program.read_values()
    check(program, model, rng)


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.x[4].unfix(),
        lambda model: model.x[0].fix(),
        lambda model: model.rows[3].deactivate(),
        lambda model: model.rows[3].set_value(model.x[0] <= 1),
        lambda model: model.add_component("more", pyo.Constraint(expr=model.x[0] <= 1)),
        lambda model: model.objective.set_sense(pyo.maximize),
        lambda model: model.inner.set_value(model.x[1]),
    ],
)
def test_a_change_of_form_needs_a_new_translation(change):
    model = random_model(np.random.default_rng(0))
    model.inner = pyo.Expression(expr=model.x[0] * model.x[4])
    model.outer = pyo.Constraint(expr=pyo.exp(model.inner) <= 99)
    program = Program(model)
    change(model)
    assert not program.fits(model)


def test_a_long_chain_of_expressions_that_share_their_parts():
    model, turn = pyo.ConcreteModel(), np.array([[0.6, 0.8], [-0.8, 0.6]])
    model.x = pyo.Var(range(2), initialize={0: 1.0, 1: 2.0})
    model.state, last = pyo.Expression(pyo.Any), list(model.x.values())
    for k in range(400):
        last = [model.state.add((k, i), a * last[0] + b * last[1]) for i, (a, b) in enumerate(turn.tolist())]
    model.objective = pyo.Objective(expr=last[0])
    program = Program(model)
    assert program.objective(program.start)[0] == pytest.approx(np.linalg.matrix_power(turn, 400)[0] @ [1, 2])


def test_casadi_is_imported_only_for_what_has_no_other_form():
    code = """
import sys, steering_model, pyomo.environ as pyo
model = pyo.ConcreteModel()
model.x, model.y = pyo.Var(initialize=1), pyo.Var(initialize=1, bounds=(0.1, 2))
model.objective = pyo.Objective(expr=(model.x - 3) ** 2 / model.y + model.x * model.y)
pyo.SolverFactory("ipopt_embedded").solve(model)
assert model.x.value != 1 and "casadi" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
