"""IPOPT's C interface, on the shared library inside the casadi wheel."""

import ctypes
import importlib.util
import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from ctypes import CFUNCTYPE, POINTER, c_bool, c_char_p, c_double, c_int, c_void_p
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.tee import capture_output

from steering_model.base.arrays import Array
from steering_model.errors import SolverError
from steering_model.solvers.nlp.program import Program
from steering_model.solvers.nlp.terms import Pattern
from steering_model.solvers.threads import one_blas_thread

_NUMBERS, _INDICES = POINTER(c_double), POINTER(c_int)
_VALUE = CFUNCTYPE(c_bool, c_int, _NUMBERS, c_bool, _NUMBERS, c_void_p)
_ROWS = CFUNCTYPE(c_bool, c_int, _NUMBERS, c_bool, c_int, _NUMBERS, c_void_p)
_SPARSE = (c_int, _INDICES, _INDICES, _NUMBERS, c_void_p)
_JACOBIAN = CFUNCTYPE(c_bool, c_int, _NUMBERS, c_bool, c_int, *_SPARSE)
_HESSIAN = CFUNCTYPE(c_bool, c_int, _NUMBERS, c_bool, c_double, c_int, _NUMBERS, c_bool, *_SPARSE)
_PROGRESS = CFUNCTYPE(c_bool, c_int, c_int, *[c_double] * 8, c_int, c_void_p)
_BOUNDS = (c_int, _NUMBERS, _NUMBERS)
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "CreateIpoptProblem": (
        c_void_p,
        *_BOUNDS,
        *_BOUNDS,
        *[c_int] * 3,
        _VALUE,
        _ROWS,
        _VALUE,
        _JACOBIAN,
        _HESSIAN,
    ),
    "FreeIpoptProblem": (None, c_void_p),
    "AddIpoptStrOption": (c_bool, c_void_p, c_char_p, c_char_p),
    "AddIpoptNumOption": (c_bool, c_void_p, c_char_p, c_double),
    "AddIpoptIntOption": (c_bool, c_void_p, c_char_p, c_int),
    "OpenIpoptOutputFile": (c_bool, c_void_p, c_char_p, c_int),
    "SetIntermediateCallback": (c_bool, c_void_p, _PROGRESS),
    "IpoptSolve": (c_int, c_void_p, *[_NUMBERS] * 6, c_void_p),
}
_INVALID_OPTION = -12
# MUMPS is not thread-safe.
_ONE_AT_A_TIME = threading.Lock()


def library_path() -> Path:
    package = importlib.util.find_spec("casadi")
    folder = Path(package.origin).parent if package and package.origin else None
    for pattern in ("libipopt.so*", "libipopt*.dylib", "libipopt*.dll") if folder else ():
        if folder and (found := sorted(folder.glob(pattern))):
            return found[0]
    raise SolverError("ipopt_embedded needs the IPOPT library of the casadi wheel: pip install casadi")


@cache
def _library() -> ctypes.CDLL:
    path = library_path()
    try:
        library = ctypes.CDLL(str(path))
    except OSError as error:
        raise SolverError(f"ipopt_embedded cannot load {path}: {error}") from None
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def library_version() -> tuple[int, ...]:
    """Empty for a library that is too old to tell."""
    if not hasattr(_library(), "GetIpoptVersion"):
        return ()
    parts = [c_int(), c_int(), c_int()]
    _library().GetIpoptVersion(*map(ctypes.byref, parts))
    return tuple(part.value for part in parts)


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


class _Callbacks:
    """An exception cannot cross the C library, so it is kept, and IPOPT is told to stop."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.error: BaseException | None = None
        self.iterations, self.seconds = 0, 0.0
        self.evaluators = (
            _VALUE(lambda n, x, _, out, __: self._write(out, program.objective, _view(x, n))),
            _ROWS(lambda n, x, _, __, out, ___: self._write(out, program.rows, _view(x, n))),
            _VALUE(lambda n, x, _, out, __: self._write(out, program.gradient, _view(x, n))),
            _JACOBIAN(self._jacobian),
            _HESSIAN(self._hessian),
        )
        self.progress = _PROGRESS(self._progress)

    def _write(self, out: Any, compute: Callable[..., Array], *arguments: Any) -> bool:
        started = time.perf_counter()
        try:
            values = compute(*arguments)
            _view(out, len(values))[:] = values
            return bool(np.isfinite(values).all())
        except BaseException as error:
            self.error = error
            return False
        finally:
            self.seconds += time.perf_counter() - started

    def _jacobian(
        self, n: int, x: Any, _new: bool, _m: int, _count: int, i: Any, j: Any, out: Any, _: Any
    ) -> bool:
        if not x:
            return _write_pattern(self._program.jacobian_pattern, i, j)
        return self._write(out, self._program.jacobian, _view(x, n))

    def _hessian(
        self, n: int, x: Any, _new: bool, factor: float, m: int, multipliers: Any, *rest: Any
    ) -> bool:
        i, j, out = rest[2:5]
        if not x:
            return _write_pattern(self._program.hessian_pattern, i, j)
        return self._write(out, self._program.hessian, _view(x, n), _view(multipliers, m), factor)

    def _progress(self, _mode: int, iteration: int, *_: Any) -> bool:
        self.iterations = iteration
        return self.error is None

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Ctrl-C may land between callbacks, where ctypes would swallow it. It stops the next iteration."""

        def interrupt(*_: Any) -> None:
            self.error = KeyboardInterrupt()

        is_main = threading.current_thread() is threading.main_thread()
        takes_over = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if takes_over:
            signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            if takes_over:
                signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.error:
            raise self.error


def _view(pointer: Any, size: int) -> Any:
    if not size:
        return np.zeros(0)
    array_type, dtype = _array_type(pointer._type_, size)
    return np.frombuffer(array_type.from_address(ctypes.addressof(pointer.contents)), dtype)


@lru_cache(maxsize=32)
def _array_type(item: Any, size: int) -> tuple[Any, np.dtype]:
    """Making a ctypes array type takes longer than most evaluations."""
    return item * size, np.dtype(item)


def _pointer(array: Array) -> Any:
    return array.ctypes.data_as(_NUMBERS)


def _write_pattern(pattern: Pattern, rows: Any, columns: Any) -> bool:
    for pointer, indices in zip((rows, columns), pattern, strict=True):
        _view(pointer, len(indices))[:] = indices
    return True


def run_ipopt(program: Program, iterate: Iterate, options: Mapping[str, Any]) -> Run:
    library, callbacks = _library(), _Callbacks(program)
    handle = library.CreateIpoptProblem(
        len(program.variables),
        *map(_pointer, (program.lower, program.upper)),
        len(program.constraints),
        *map(_pointer, (program.row_lower, program.row_upper)),
        len(program.jacobian_pattern[0]),
        len(program.hessian_pattern[0]),
        0,
        *callbacks.evaluators,
    )
    if not handle:
        raise SolverError("ipopt_embedded needs a model with a free variable in its objective or constraints")
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as folder:
        errors = Path(folder, "errors")
        try:
            _set_options(handle, options)
            library.OpenIpoptOutputFile(handle, os.fsencode(errors), 1)
            library.SetIntermediateCallback(handle, callbacks.progress)
            multipliers = map(_pointer, (iterate.rows, iterate.lower, iterate.upper))
            with callbacks.catching_interrupts(), one_blas_thread(in_ipopt=True), np.errstate(all="ignore"):
                status = library.IpoptSolve(handle, _pointer(iterate.x), None, None, *multipliers, None)
        finally:
            library.FreeIpoptProblem(handle)
        if status == _INVALID_OPTION:
            reason = " ".join(errors.read_text(errors="replace").rpartition("message:")[2].split())
            wanted = options.get("linear_solver", "mumps")
            hint = f"this build has no linear_solver={wanted}; it has mumps" if wanted != "mumps" else reason
            raise SolverError(f"ipopt_embedded refuses its options: {hint}")
    return Run(status, callbacks.iterations, callbacks.seconds)


def _set_options(handle: int, options: Mapping[str, Any]) -> None:
    # IPOPT explains a refusal only on the process's standard output.
    with capture_output(capture_fd=True) as said:
        refused = next((key for key, value in options.items() if not _set_option(handle, key, value)), None)
    if refused is not None:
        known = f"{refused}. It is not a valid option" not in said.getvalue()
        reason = f"does not accept {refused}={options[refused]}" if known else f"has no option {refused!r}"
        raise SolverError(f"ipopt_embedded {reason}. See https://coin-or.github.io/Ipopt/OPTIONS.html")


def _set_option(handle: int, key: str, value: Any) -> bool:
    library, name = _library(), str(key).encode()
    if isinstance(value, bool):
        value = "yes" if value else "no"
    try:
        number = float(value)
    except (TypeError, ValueError):
        return library.AddIpoptStrOption(handle, name, str(value).encode())
    is_whole = number.is_integer() and abs(number) < 2**31
    return (is_whole and library.AddIpoptIntOption(handle, name, int(number))) or library.AddIpoptNumOption(
        handle, name, number
    )
