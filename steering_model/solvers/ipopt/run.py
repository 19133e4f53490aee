"""One call of IPOPT on a program."""

import os
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from steering_model.base.arrays import Array
from steering_model.errors import SolverError
from steering_model.solvers.ipopt.callbacks import Callbacks
from steering_model.solvers.ipopt.library import load_library
from steering_model.solvers.ipopt.settings import set_options
from steering_model.solvers.nlp.program import Program
from steering_model.solvers.progress import Progress
from steering_model.solvers.threads import one_blas_thread

_INVALID_OPTION = -12
# MUMPS is not thread-safe.
_ONE_AT_A_TIME = threading.Lock()


@dataclass
class Iterate:
    """A point with its multipliers. IPOPT starts from it, and writes over it."""

    x: Array
    rows: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Run:
    status: int
    iterations: int
    evaluation_seconds: float


def run_ipopt(program: Program, iterate: Iterate, options: Mapping[str, Any], progress: Progress) -> Run:
    callbacks = Callbacks(program, progress)
    status = _solve(program, iterate, options, callbacks)
    if status == _INVALID_OPTION:
        # IPOPT gives its reason only to a file, and gives it again at once.
        with tempfile.TemporaryDirectory() as folder:
            errors = Path(folder, "errors")
            _solve(program, iterate, options, callbacks, errors)
            reason = " ".join(errors.read_text(errors="replace").rpartition("message:")[2].split())
        wanted = options["linear_solver"]
        hint = f"this build has no linear_solver={wanted}; it has mumps" if wanted != "mumps" else reason
        raise SolverError(f"ipopt_embedded refuses its options: {hint}")
    return Run(status, callbacks.iterations, callbacks.seconds)


def _solve(
    program: Program,
    iterate: Iterate,
    options: Mapping[str, Any],
    callbacks: Callbacks,
    errors: Path | None = None,
) -> int:
    library = load_library()
    handle = library.CreateIpoptProblem(
        len(program.variables),
        *_addresses(program.lower, program.upper),
        len(program.constraints),
        *_addresses(program.row_lower, program.row_upper),
        len(program.jacobian_pattern[0]),
        len(program.hessian_pattern[0]),
        0,
        *callbacks.evaluators,
    )
    if not handle:
        raise SolverError("ipopt_embedded needs a free variable in the constraints of a model that has any")
    with _ONE_AT_A_TIME:
        try:
            set_options(handle, options)
            if errors:
                library.OpenIpoptOutputFile(handle, os.fsencode(errors), 1)
            library.SetIntermediateCallback(handle, callbacks.progress)
            x, *multipliers = _addresses(iterate.x, iterate.rows, iterate.lower, iterate.upper)
            with callbacks.catching_interrupts(), one_blas_thread(in_ipopt=True), np.errstate(all="ignore"):
                return int(library.IpoptSolve(handle, x, None, None, *multipliers, None))
        finally:
            library.FreeIpoptProblem(handle)


def _addresses(*arrays: Array) -> list[int]:
    return [array.ctypes.data for array in arrays]
