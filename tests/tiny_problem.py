"""A problem that solves in a moment, and results for it that need no solver."""

import json
from dataclasses import replace

import numpy as np

import steering_model as sm
from steering_model.files.problems import problem_from_document

DOCUMENT = {
    "horizon": 2,
    "states": ["x"],
    "inputs": ["u"],
    "dynamics": {"A": 1, "B": 1, "D": 1},
    "initial": [{"law": "normal", "mean": 0, "std": 0.1}],
    "disturbance": [{"law": "normal", "mean": 0, "std": 0.1}],
    "cost": {"Q": 1, "R": 0.1, "Q_final": 1, "reference": [1]},
    "state_constraints": {"risk": 0.1, "upper": [1]},
    "input_constraints": {"risk": 0.1, "lower": [-2], "upper": [2]},
    "target": {"marginals": [{"law": "normal", "mean": 0.8, "std": 0.12}], "weights": [0.1]},
}
#: Changes that give it a sensor, a case, and a named group in place of its wall.
HARDWARE = {
    "sensors": {"noise": [{"law": "normal", "mean": 0, "std": 0.02}], "names": ["gauge"]},
    "cases": [{"name": "strong", "set": {"dynamics.B": 1.1}}],
    "state_constraints": None,
    "constraints": [{"name": "wall", "risk": 0.1, "upper": {"x": 1}}],
}
#: No input within its limits reaches this wall.
UNREACHABLE_WALL = -5


def tiny_problem(**changes):
    return problem_from_document(DOCUMENT | changes)


def write_tiny_problem(path, **changes):
    path.write_text(json.dumps(DOCUMENT | changes))
    return path


def steered_to(level, problem=None, **settings):
    """The verdict on the law u = level - x. It is certified if `level` is well short of the wall at 1."""
    problem = problem or tiny_problem()
    controller = sm.Controller.from_gains(problem.A, problem.B, -np.eye(2, 3), [level, level])
    return sm.verify(problem, controller, **{"samples": 200} | settings)


def with_status(status):
    if status == "failed":
        return sm.Solution(tiny_problem(), "failed", "The solver gave up.")
    if status == "infeasible":
        return replace(steered_to(1.0), status="infeasible", message="Nothing keeps the wall.")
    return steered_to({"certified": 0.5, "uncertified": 1.0}[status])


def snapshot(folder):
    """Everything under a folder, hidden or not."""
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}
