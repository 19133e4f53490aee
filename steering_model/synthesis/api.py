"""`solve`, and its two halves for users who run a solver themselves."""

import logging
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from steering_model.errors import ProblemError
from steering_model.formulation.model import formulate, origin_of
from steering_model.formulation.structure import Structure
from steering_model.loop.noise import Noise
from steering_model.problem import Problem
from steering_model.solution import Judge, Solution
from steering_model.solvers.runner import Runner
from steering_model.solvers.threads import one_blas_thread
from steering_model.synthesis.planner import Planner, Task, goal_planners
from steering_model.synthesis.recovery import recover_controller
from steering_model.synthesis.regulator import Regulator
from steering_model.synthesis.rounds import Customize, Workshop
from steering_model.synthesis.row_planning import Care
from steering_model.synthesis.start import find_starts
from steering_model.synthesis.strategy import Result, find_controller
from steering_model.verification.certificate import assess
from steering_model.verification.simulation import DEFAULT_SAMPLES
from steering_model.verification.verdict import Minimize

logger = logging.getLogger(__name__)

# A model that is solved only once cannot be corrected afterwards.
_ONE_SHOT = Care(smoothing=0.12, margin=0.015)
_CONSTRAINT_TOLERANCE = 1e-5


def solve(
    problem: Problem,
    *,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    customize: Customize | None = None,
    minimize: Minimize = "cost",
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
) -> Solution:
    """Minimise cost + sum_i weight_i D_i within the risk budgets, and certify the controller.

    Parameters
    ----------
    solver, options
        A `SolverFactory` name and its options. The default is the best IPOPT that runs.
    customize
        Called with each model that is built, to add constraints or costs.
    minimize
        "risk" finds the least state risk that the input budget allows, instead.
    samples, seed
        Of the Monte Carlo run in the certificate.

    Raises
    ------
    SolverError
        If the solver is missing or refuses an option. Any other ending is the solution's `status`.
    """
    started = time.perf_counter()
    judge = Judge(problem, minimize, samples, seed)
    runner = Runner(solver, options, is_customized=customize is not None)
    logger.info("Solver: %s %s (%s).", runner.entry.name, runner.entry.version or "", runner.entry.origin)
    with one_blas_thread():
        workshop = Workshop(problem, runner, customize, advise=solver is None)
        result = find_controller(workshop, _task(problem, minimize))
        with workshop.timing("certificate"):
            solution = _conclude(judge, workshop.structure.noise, result)
    timings = {name: workshop.timings[name] for name in ("build", "derivatives", "solver", "certificate")}
    solution = replace(solution, solver=runner.entry.name, iterations=workshop.iterations, timings=timings)
    return _finish(solution, started)


def build_model(problem: Problem, *, minimize: Minimize = "cost") -> pyo.ConcreteModel:
    """The whole program, with every row and every CF written out, started near its solution.

    It holds back 1.5% of each budget, since no second round can correct its quadrature.
    """
    Judge(problem, minimize)
    with one_blas_thread(), PauseGC():
        structure = Structure(problem)
        regulator, task = Regulator(structure), _task(problem, minimize)
        planner = Planner(structure, regulator, task, _ONE_SHOT)
        planner.begin(find_starts(structure, regulator, goal_planners(structure, task))[0], every_row=True)
        return formulate(structure, planner.plan(), expand=True)


def read_solution(model: pyo.ConcreteModel, *, samples: int = DEFAULT_SAMPLES, seed: int = 0) -> Solution:
    """Certify the controller that a model from `build_model` holds now. Added constraints must hold too."""
    started, origin = time.perf_counter(), origin_of(model)
    if origin is None:
        raise ProblemError("read_solution takes a model from build_model")
    structure = origin.signals.structure
    judge = Judge(structure.problem, "cost" if "state" in origin.plan.allowances else "risk", samples, seed)
    with one_blas_thread():
        controller = recover_controller(structure, Regulator(structure).gains, origin.signals.design())
        solution = judge.solution(structure.noise, assess(structure.problem, structure.noise, controller))
    broken = [
        data.name
        for constraint in model.component_objects(pyo.Constraint, active=True)
        if constraint.name not in origin.own_components
        for data in constraint.values()
        if data.active and data.slack() < -_CONSTRAINT_TOLERANCE * (1 + abs(pyo.value(data.body)))
    ]
    if broken:
        message = f"The model's point breaks the added constraints {', '.join(broken[:5])}. Was it solved?"
        solution = replace(solution, status="uncertified", message=message)
    elif origin.is_unsolved:
        message = "The model still holds its starting point. Solve it, and check that the solver converged."
        solution = replace(solution, status="uncertified", message=message)
    elif solution.status == "uncertified":
        advice = (
            "If the solver converged, solve(problem, customize=...) can correct the model and solve again."
        )
        solution = replace(solution, message=f"{solution.message} {advice}")
    return _finish(solution, started)


def _conclude(judge: Judge, noise: Noise, result: Result) -> Solution:
    if result.status or result.assessment is None:
        nearest = judge.certificate(noise, result.assessment) if result.assessment else None
        return Solution(
            judge.problem, result.status or "failed", result.message, nearest, minimize=judge.minimize
        )
    solution = judge.solution(noise, result.assessment)
    message, warnings = f"{solution.message} {result.message}".strip(), (*result.warnings, *solution.warnings)
    return replace(solution, message=message, warnings=warnings)


def _task(problem: Problem, minimize: Minimize) -> Task:
    weights = tuple(goal.weight if minimize == "cost" else 0.0 for goal in problem.goals)
    return Task(minimize, weights, tuple(goal.tolerance for goal in problem.goals))


def _finish(solution: Solution, started: float) -> Solution:
    for warning in solution.warnings:
        logger.warning("%s", warning, extra={"in_solution": True})
    return replace(solution, seconds=time.perf_counter() - started)
