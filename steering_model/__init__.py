"""Certified distribution steering for linear systems with non-Gaussian noise.

Names load on first use, so that `--help` starts quickly and a saved controller needs only numpy.
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from steering_model.solvers.registration import register_with_pyomo

if TYPE_CHECKING:
    from steering_model.codegen.api import generate_c
    from steering_model.controller import Controller
    from steering_model.errors import ProblemError, SolverError
    from steering_model.files.controllers import load_controller, save_controller
    from steering_model.files.problems import load_problem, save_problem
    from steering_model.laws import (
        Exponential,
        Gamma,
        Laplace,
        Law,
        Logistic,
        Mixture,
        MultivariateNormal,
        Normal,
        Samples,
        Scipy,
        Triangular,
        Uniform,
    )
    from steering_model.problem import (
        Case,
        Constraints,
        Halfspace,
        JointTarget,
        Norm,
        Obstacle,
        Problem,
        Projection,
        Sensors,
        Target,
    )
    from steering_model.results.loading import load_solution
    from steering_model.results.saving import save_solution
    from steering_model.solution import Solution, verify
    from steering_model.sweeps.api import sweep
    from steering_model.sweeps.point import SweepPoint
    from steering_model.synthesis.api import build_model, read_solution, solve
    from steering_model.synthesis.replanner import Replanner

__version__ = "0.1.0"

__all__ = [
    "Case",
    "Constraints",
    "Controller",
    "Exponential",
    "Gamma",
    "Halfspace",
    "JointTarget",
    "Laplace",
    "Law",
    "Logistic",
    "Mixture",
    "MultivariateNormal",
    "Norm",
    "Normal",
    "Obstacle",
    "Problem",
    "ProblemError",
    "Projection",
    "Replanner",
    "Samples",
    "Scipy",
    "Sensors",
    "Solution",
    "SolverError",
    "SweepPoint",
    "Target",
    "Triangular",
    "Uniform",
    "build_model",
    "generate_c",
    "load_controller",
    "load_problem",
    "load_solution",
    "read_solution",
    "save_controller",
    "save_problem",
    "save_solution",
    "solve",
    "sweep",
    "verify",
]

_HOMES = {
    "codegen.api": "generate_c",
    "controller": "Controller",
    "errors": "ProblemError SolverError",
    "files.controllers": "load_controller save_controller",
    "files.problems": "load_problem save_problem",
    "laws": "Exponential Gamma Laplace Law Logistic Mixture MultivariateNormal Normal Samples Scipy "
    "Triangular Uniform",
    "problem": "Case Constraints Halfspace JointTarget Norm Obstacle Problem Projection Sensors Target",
    "results.loading": "load_solution",
    "results.saving": "save_solution",
    "solution": "Solution verify",
    "sweeps.api": "sweep",
    "sweeps.point": "SweepPoint",
    "synthesis.api": "build_model read_solution solve",
    "synthesis.replanner": "Replanner",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)


logging.getLogger(__name__).addHandler(logging.NullHandler())
register_with_pyomo()
