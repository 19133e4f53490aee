"""Runs any other `SolverFactory` solver: solve, check how it ended, and only then load."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.tee import capture_output
from pyomo.contrib.solver.solvers.ipopt import ipopt_command_line_options
from pyomo.opt import SolverFactory, TerminationCondition

from steering_model.errors import SolverError
from steering_model.solvers.discovery import SolverEntry, library_environment
from steering_model.solvers.nlp.program import objective_scale
from steering_model.solvers.outcome import Ending, Outcome
from steering_model.solvers.quiet import pyomo_messages

_ENDINGS: dict[Any, Ending] = {
    TerminationCondition.optimal: "converged",
    TerminationCondition.locallyOptimal: "converged",
    TerminationCondition.globallyOptimal: "converged",
    TerminationCondition.feasible: "acceptable",
    TerminationCondition.minStepLength: "acceptable",
    TerminationCondition.infeasible: "infeasible",
    TerminationCondition.maxIterations: "limit",
    TerminationCondition.maxTimeLimit: "limit",
    TerminationCondition.maxEvaluations: "limit",
}
#: IPOPT's suffixes: where each kind of multiplier comes out, and where a guess for it goes in.
MULTIPLIERS = {"dual": "dual", "ipopt_zL_out": "ipopt_zL_in", "ipopt_zU_out": "ipopt_zU_in"}
_ABOUT_AN_OPTION = re.compile(r"option|keyword|linear.?solver|ma\d\d|hsl", re.IGNORECASE)
_A_REFUSAL = re.compile(
    r"unknown|invalid|not (a )?valid|not available|unsupported|failed|cannot", re.IGNORECASE
)


def run_external(entry: SolverEntry, model: pyo.ConcreteModel, options: Mapping[str, Any]) -> Outcome:
    with _scaled_objective(model), _environment(library_environment(entry.location or "")):
        return _solve_and_load(entry, model, options)


def _solve_and_load(entry: SolverEntry, model: pyo.ConcreteModel, options: Mapping[str, Any]) -> Outcome:
    is_ours = entry.name == "ipopt" and entry.location is not None
    with pyomo_messages() as logged, capture_output() as printed:
        try:
            solver = SolverFactory(entry.name, **({"executable": entry.location} if is_ours else {}))
            results = solver.solve(
                model,
                options=_as_keywords(options) if is_ours else dict(options),
                load_solutions=False,
                tee=True,
            )
        except Exception as error:  # Plug-ins fail in ways of their own.
            results, crash = None, str(error)
    log = printed.getvalue() + logged.getvalue()
    ending = "failed" if results is None else _ENDINGS.get(results.solver.termination_condition, "failed")
    said = crash if results is None else str(results.solver.message or results.solver.termination_condition)
    said = " ".join(said.replace("\\x3a", ":").split())
    if ending == "failed":
        _raise_if_refused(entry.name, f"{log}\n{said}", options)
    if results is None:
        raise SolverError(f"{entry.name} did not finish: {said} {' '.join(log.split())[-300:]}".strip())
    if ending == "converged" and "acceptable" in said.lower():
        ending = "acceptable"
    counted = re.search(r"Number of Iterations\.*: *(\d+)", log)
    outcome = Outcome(ending, f'ended with "{said}"', int(counted.group(1)) if counted else 0)
    if outcome.has_point:
        if not len(results.solution):
            return Outcome("failed", f"{outcome.message}, but returned no point", outcome.iterations)
        with pyomo_messages():
            model.solutions.load_from(results)
    return outcome


def _as_keywords(options: Mapping[str, Any]) -> dict[str, Any]:
    """IPOPT 3.13 takes only some options on its command line. Pyomo writes those marked OF_ to a file."""
    keywords = {key: value for key, value in options.items() if key in ipopt_command_line_options}
    if "option_file_name" in options:
        # IPOPT reads one file only, and the user's has the place.
        return keywords
    others = {key.removeprefix("OF_"): value for key, value in options.items() if key not in keywords}
    return keywords | {f"OF_{key}": value for key, value in others.items()}


def _raise_if_refused(name: str, log: str, options: Mapping[str, Any]) -> None:
    lines = [" ".join(line.split()) for line in log.splitlines()]
    refusals = [line for line in lines if _ABOUT_AN_OPTION.search(line) and _A_REFUSAL.search(line)]
    if refusals:
        chosen = f" (linear_solver={options['linear_solver']})" if "linear_solver" in options else ""
        raise SolverError(f"{name} refuses its options{chosen}: {refusals[0]:.400}")


@contextmanager
def _scaled_objective(model: pyo.ConcreteModel) -> Iterator[None]:
    """Few solvers read scaling factors, so the objective and multipliers are scaled for a while."""
    originals = [(data, data.expr) for data in model.component_data_objects(pyo.Objective, active=True)]
    scale = objective_scale(model, originals[0][0]) if originals else 1.0

    def scale_multipliers(factor: float) -> None:
        for name in {*MULTIPLIERS, *MULTIPLIERS.values()}:
            suffix = model.component(name) or {}
            suffix.update([(data, factor * value) for data, value in suffix.items()])

    try:
        for objective, expression in originals:
            objective.expr = scale * expression
        scale_multipliers(scale)
        yield
    finally:
        scale_multipliers(1 / scale)
        for objective, expression in originals:
            objective.expr = expression


@contextmanager
def _environment(additions: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in additions}
    os.environ.update(additions)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
