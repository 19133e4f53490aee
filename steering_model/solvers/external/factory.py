"""Runs any other `SolverFactory` solver: solve, check how it ended, and only then load."""

import math
import subprocess
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import SolverStatus, TerminationCondition

from steering_model.errors import SolverError
from steering_model.solvers.discovery import SolverEntry, create
from steering_model.solvers.external.logs import count_iterations, last_words, raise_if_refused
from steering_model.solvers.idaes_binaries import with_libraries
from steering_model.solvers.outcome import OUT_OF_TIME, Ending, Outcome
from steering_model.solvers.progress import Progress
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


def run_from_factory(
    entry: SolverEntry, model: pyo.ConcreteModel, options: Mapping[str, Any], progress: Progress
) -> tuple[Outcome, Callable[[], None] | None]:
    """How it ended, and what loads its last iterate."""
    with pyomo_messages() as logged, with_libraries(entry.location):
        solver, seconds = create(entry), progress.seconds_left
        limit = {"timelimit": max(seconds, 1e-3)} if math.isfinite(seconds) else {}
        try:
            shows = bool(options.get("print_level"))
            results = solver.solve(model, options=dict(options), load_solutions=False, tee=shows, **limit)
        except subprocess.TimeoutExpired:
            return Outcome("limit", OUT_OF_TIME), None
        except Exception as error:  # Plug-ins fail in ways of their own.
            cause = f"{type(error).__name__}: {error}"
            raise_if_refused(entry.name, f"{logged.getvalue()}\n{cause}", options)
            raise SolverError(
                f"{entry.name} did not finish: {cause:.400} {last_words(logged.getvalue())}".strip()
            ) from error
    # Only Pyomo's shell solvers keep a log.
    log, report = f"{getattr(solver, '_log', None) or ''}\n{logged.getvalue()}", results.solver
    texts = (report.message, report.termination_message, str(report.termination_condition))
    said = " ".join(
        next(text for text in texts if text and isinstance(text, str)).replace("\\x3a", ":").split()
    )
    ending = _ENDINGS.get(report.termination_condition, "failed")
    if ending == "failed":
        raise_if_refused(entry.name, f"{log}\n{said}", options)
    if ending == "converged" and "acceptable" in said.lower():
        ending = "acceptable"
    outcome = Outcome(ending, f'ended with "{said}"', count_iterations(log))
    return outcome, partial(_load, model, results) if len(results.solution) else None


def _load(model: pyo.ConcreteModel, results: Any) -> None:
    # The ending has been judged already.
    results.solver.status = SolverStatus.ok
    with pyomo_messages():
        model.solutions.load_from(results)
