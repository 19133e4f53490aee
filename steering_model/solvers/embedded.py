"""`ipopt_embedded`: the IPOPT of the casadi wheel, run in process on any smooth Pyomo model."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from steering_model.errors import SolverError
from steering_model.formulation.model import origin_of
from steering_model.solvers.ipopt_library import Iterate, library_version, run_ipopt
from steering_model.solvers.nlp.program import Program
from steering_model.solvers.options import EMBEDDED_ONLY, TUNED
from steering_model.solvers.outcome import Ending, Outcome
from steering_model.solvers.registration import EMBEDDED

_ENDINGS: dict[int, tuple[Ending, str]] = {
    0: ("converged", "converged"),
    1: ("acceptable", 'stopped at its "acceptable" level'),
    2: ("infeasible", "converged to a point of local infeasibility"),
    3: ("acceptable", "stopped when its steps became too small"),
    4: ("failed", "diverged"),
    6: ("converged", "found a feasible point"),
    -1: ("limit", "reached its iteration limit (max_iter)"),
    -2: ("failed", "failed in its restoration phase"),
    -3: ("failed", "could not compute a step"),
    -4: ("limit", "reached its time limit (max_cpu_time)"),
    -5: ("limit", "reached its time limit (max_wall_time)"),
    -10: ("failed", "found more equations than variables"),
    -11: ("infeasible", "found bounds that contradict each other"),
    -13: ("failed", "met a value that is not a number"),
    -102: ("failed", "ran out of memory"),
}
_REPORTS = {
    "converged": (SolverStatus.ok, TerminationCondition.optimal),
    "acceptable": (SolverStatus.ok, TerminationCondition.feasible),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "limit": (SolverStatus.warning, TerminationCondition.maxIterations),
    "failed": (SolverStatus.error, TerminationCondition.internalSolverError),
}
_QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}


class EmbeddedRun:
    """One solve. The model is unchanged until `load`.

    Multipliers use the suffixes and signs of the IPOPT executable: `dual`, and `ipopt_zL` and `ipopt_zU`
    with `_in` or `_out`.
    """

    def __init__(self, model: pyo.Block, options: Mapping[str, Any]) -> None:
        started = time.perf_counter()
        with PauseGC():
            self._model, self.program = model, Program(model)
        program, scale = self.program, self.program.objective_scale
        self.iterate = Iterate(
            program.start.copy(),
            -scale * self._read("dual", program.constraints),
            scale * self._read("ipopt_zL_in", program.variables),
            -scale * self._read("ipopt_zU_in", program.variables),
        )
        translated = time.perf_counter() - started
        defaults = {**_QUIET, **TUNED, **EMBEDDED_ONLY} if origin_of(model) else _QUIET
        run = run_ipopt(program, self.iterate, {**defaults, **options})
        ending, message = _ENDINGS.get(run.status, ("failed", f"stopped with IPOPT's status {run.status}"))
        self.outcome = Outcome(ending, message, run.iterations, translated, run.evaluation_seconds)

    def _read(self, name: str, components: list[Any]) -> np.ndarray:
        suffix = self._model.component(name)
        if not isinstance(suffix, pyo.Suffix) or not len(suffix):
            return np.zeros(len(components))
        return np.array([suffix.get(component, 0.0) for component in components], float)

    def multipliers(self) -> list[tuple[str, list[Any], list[float]]]:
        program, scale = self.program, self.program.objective_scale
        return [
            ("dual", program.constraints, (-self.iterate.rows / scale).tolist()),
            ("ipopt_zL_out", program.variables, (self.iterate.lower / scale).tolist()),
            ("ipopt_zU_out", program.variables, (-self.iterate.upper / scale).tolist()),
        ]

    def load(self) -> None:
        for variable, value in zip(self.program.variables, self.iterate.x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        for name, components, values in self.multipliers():
            suffix = self._model.component(name)
            if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
                suffix.update(zip(components, values, strict=True))


class EmbeddedIpopt:
    """What `SolverFactory("ipopt_embedded")` returns. It loads a point only if IPOPT converged."""

    name = EMBEDDED

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> "EmbeddedIpopt":
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to release."""

    def available(self, exception_flag: bool = False) -> bool:
        try:
            library_version()
        except SolverError:
            if exception_flag:
                raise
            return False
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return library_version()

    def solve(
        self,
        model: pyo.Block,
        *,
        tee: bool = False,
        options: Mapping[str, Any] | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
        **_: Any,
    ) -> SolverResults:
        asked = {"print_level": 5} if tee else {}
        limit = {"max_wall_time": timelimit} if timelimit else {}
        run = EmbeddedRun(model, {**asked, **limit, **self.options, **(options or {})})
        results = SolverResults()
        results.solver.name, results.solver.iterations = EMBEDDED, run.outcome.iterations
        results.solver.status, results.solver.termination_condition = _REPORTS[run.outcome.ending]
        results.solver.message = f"IPOPT {run.outcome.message}"
        if not load_solutions:
            _attach_solution(results, run)
        elif run.outcome.has_point:
            run.load()
        return results


def _attach_solution(results: SolverResults, run: EmbeddedRun) -> None:
    """Lets `model.solutions.load_from(results)` load the point later."""
    solution, symbols = Solution(), SymbolMap()
    solution.status = SolutionStatus.feasible if run.outcome.has_point else SolutionStatus.stoppedByLimit
    columns = [("Value", run.program.variables, run.iterate.x.tolist()), *run.multipliers()]
    for name, components, values in columns:
        prefix, table = ("c", solution.constraint) if name == "dual" else ("v", solution.variable)
        for position, (component, value) in enumerate(zip(components, values, strict=True)):
            symbol = f"{prefix}{position}"
            if symbol not in table:
                symbols.addSymbol(component, symbol)
                table[symbol] = {}
            table[symbol]["Dual" if name == "dual" else name] = value
    results.solution.insert(solution)
    results._smap = symbols
