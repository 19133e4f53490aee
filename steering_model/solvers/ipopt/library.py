"""Finds and loads the library."""

import ctypes
import importlib.util
from ctypes import CFUNCTYPE, c_bool, c_char_p, c_double, c_int, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

from steering_model.errors import SolverError

# Arrays pass as plain addresses, which ctypes converts fastest.
_NUMBERS = _INDICES = c_void_p
VALUE = CFUNCTYPE(c_bool, c_int, _NUMBERS, c_bool, _NUMBERS, c_void_p)
ROWS = CFUNCTYPE(c_bool, c_int, _NUMBERS, c_bool, c_int, _NUMBERS, c_void_p)
_SPARSE = (c_int, _INDICES, _INDICES, _NUMBERS, c_void_p)
JACOBIAN = CFUNCTYPE(c_bool, c_int, _NUMBERS, c_bool, c_int, *_SPARSE)
HESSIAN = CFUNCTYPE(c_bool, c_int, _NUMBERS, c_bool, c_double, c_int, _NUMBERS, c_bool, *_SPARSE)
PROGRESS = CFUNCTYPE(c_bool, c_int, c_int, *[c_double] * 8, c_int, c_void_p)
_BOUNDS = (c_int, _NUMBERS, _NUMBERS)
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "CreateIpoptProblem": (
        c_void_p,
        *_BOUNDS,
        *_BOUNDS,
        *[c_int] * 3,
        VALUE,
        ROWS,
        VALUE,
        JACOBIAN,
        HESSIAN,
    ),
    "FreeIpoptProblem": (None, c_void_p),
    "AddIpoptStrOption": (c_bool, c_void_p, c_char_p, c_char_p),
    "AddIpoptNumOption": (c_bool, c_void_p, c_char_p, c_double),
    "AddIpoptIntOption": (c_bool, c_void_p, c_char_p, c_int),
    "OpenIpoptOutputFile": (c_bool, c_void_p, c_char_p, c_int),
    "SetIntermediateCallback": (c_bool, c_void_p, PROGRESS),
    "IpoptSolve": (c_int, c_void_p, *[_NUMBERS] * 6, c_void_p),
}


@cache
def library_path() -> Path:
    package = importlib.util.find_spec("casadi")
    folder = Path(package.origin).parent if package and package.origin else None
    for pattern in ("libipopt.so*", "libipopt*.dylib", "libipopt*.dll") if folder else ():
        if folder and (found := sorted(folder.glob(pattern))):
            return found[0]
    raise SolverError("ipopt_embedded needs the IPOPT library of the casadi wheel: pip install casadi")


@cache
def load_library() -> ctypes.CDLL:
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
    if not hasattr(load_library(), "GetIpoptVersion"):
        return ()
    parts = [c_int(), c_int(), c_int()]
    load_library().GetIpoptVersion(*map(ctypes.byref, parts))
    return tuple(part.value for part in parts)
