"""Gaussian covariance steering in CVXPY: what a Python user would write without this package.

It treats all noise as Gaussian with the true moments, splits each budget evenly over its rows, fixes each
terminal mean, and bounds each terminal variance from above. That makes it one second-order cone program.
"""

import warnings

import cvxpy as cp
import numpy as np
from scipy import stats

import steering_model as sm
from steering_model.formulation.structure import Structure
from steering_model.loop.responses import Responses, Signal, state_weights
from steering_model.synthesis.recovery import recover_controller

# Optima put rows of zero spread on their walls, where solver tolerance alone would cross them.
CLEARANCE = 1e-5


def _root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))).T[values > 0]


def steer_gaussian(problem: sm.Problem) -> sm.Controller | None:
    """Column 0 of each variable is a mean, and the others are responses to the sources so far.

    Tying them step by step keeps the program sparse, which Clarabel solves faster than the stacked form.
    """
    structure = Structure(problem)
    noise = structure.noise
    states, inputs = [cp.Constant(np.column_stack([noise.offsets[0], noise.gains[0]]))], []
    constraints = []
    for k in range(problem.horizon):
        inputs.append(cp.Variable((problem.m, states[k].shape[1])))
        carried = cp.Variable(states[k].shape)
        offset = np.outer(noise.offsets[k + 1], np.eye(carried.shape[1])[0])
        constraints.append(carried == problem.A[k] @ states[k] + problem.B[k] @ inputs[k] + offset)
        states.append(cp.hstack([carried, noise.gains[k + 1]]))
    for rows, signal in ((problem.state_rows, states), (problem.input_rows, inputs)):
        z = stats.norm.isf(rows.budget / max(len(rows), 1))
        for k in np.unique(rows.steps):
            values, bounds = rows.a[rows.steps == k] @ signal[k], rows.b[rows.steps == k]
            spread = cp.norm(values[:, 1:], axis=1) if values.shape[1] > 1 else 0
            constraints.append(values[:, 0] + z * spread <= bounds - CLEARANCE)
    for goal in problem.goals:
        end = goal.a @ states[-1]
        constraints += [end[0] == goal.law.mean[0], cp.norm(end[1:]) <= goal.law.covariance[0, 0] ** 0.5]
    cost = sum(cp.sum_squares(_root(R) @ u) for R, u in zip(problem.R, inputs, strict=True))
    for Q, x, reference in zip(state_weights(problem), states, problem.reference, strict=True):
        if Q.any():
            cost += cp.sum_squares(_root(Q) @ (x - np.outer(reference, np.eye(x.shape[1])[0])))
    program = cp.Problem(cp.Minimize(cost), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program.solve(solver=cp.CLARABEL)
    if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None

    def signal_of(variables: list[cp.Expression]) -> Signal:
        padded = np.array([np.pad(v.value, ((0, 0), (0, 1 + noise.count - v.shape[1]))) for v in variables])
        return Signal(padded[..., 0], padded[..., 1:])

    no_gains = np.zeros((problem.horizon, problem.m, problem.n))
    return recover_controller(structure, no_gains, Responses(signal_of(states), signal_of(inputs)))
