"""Which solvers are installed, and which one a run gets."""

import difflib
import importlib
import importlib.util
import logging
import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from pyomo.opt import SolverFactory

from steering_model.errors import SolverError
from steering_model.solvers.ipopt_library import library_path, library_version
from steering_model.solvers.quiet import pyomo_messages
from steering_model.solvers.registration import EMBEDDED

logger = logging.getLogger(__name__)

NOT_INSTALLED = "not installed"
_PLUGINS = {"pounce": "pyomo_pounce"}


@dataclass(frozen=True)
class SolverEntry:
    name: str
    origin: str
    location: str | None = None
    version: str | None = None
    #: Why it cannot run.
    trouble: str | None = None
    is_default: bool = False


def survey() -> list[SolverEntry]:
    """The candidates for the default, in order of preference, then the plug-ins."""
    entries = list(_defaults())
    first = next((position for position, entry in enumerate(entries) if not entry.trouble), None)
    entries = [replace(entry, is_default=position == first) for position, entry in enumerate(entries)]
    return entries + [_by_name(name) for name in _PLUGINS]


def choose(name: str | None) -> SolverEntry:
    """The solver of that name, or the best one that runs. Passing over a broken one is logged."""
    if name not in (None, "ipopt"):
        entry = _embedded() if name == EMBEDDED else _by_name(str(name))
        if entry.trouble:
            raise SolverError(f"The solver {name!r} cannot run: {entry.trouble}.{_nearest(str(name))}")
        return entry
    broken: list[str] = []
    for entry in _defaults() if name is None else _executables():
        if not entry.trouble:
            for reason in broken:
                logger.warning("%s Falling back to %s (%s).", reason, entry.name, entry.origin)
            return entry
        if entry.trouble != NOT_INSTALLED:
            broken.append(f"{entry.location or entry.name} cannot run: {entry.trouble}.")
    reasons = " ".join(broken) or "No ipopt executable is in the IDAES binaries or on PATH."
    raise SolverError(f"{reasons} Run 'idaes get-extensions' to get one, or use --solver {EMBEDDED}.")


def _nearest(name: str) -> str:
    known = [other for other in {*SolverFactory, *_PLUGINS} if not other.startswith("_")]
    close = [] if name in known else difflib.get_close_matches(name.lower(), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"{hint} 'steering-model solvers' lists what is installed."


def _defaults() -> Iterator[SolverEntry]:
    yield from _executables()
    yield _embedded()


def _executables() -> Iterator[SolverEntry]:
    """Looked up afresh each time, since Pyomo remembers a failed search for ever."""
    folder = _idaes_folder()
    yield _executable("IDAES binaries", folder)
    elsewhere = [entry for entry in os.get_exec_path() if Path(entry) != folder]
    yield _executable("PATH", os.pathsep.join(elsewhere))


def _idaes_folder() -> Path:
    """`idaes.bin_directory`. Importing idaes would fix it for good, edit PATH, and can raise."""
    usual = Path(os.environ.get("LOCALAPPDATA", ""), "idaes") if os.name == "nt" else Path.home() / ".idaes"
    return Path(os.environ.get("IDAES_DATA") or usual) / "bin"


def library_environment(executable: str) -> dict[str, str]:
    """The IDAES binaries keep their shared libraries beside them."""
    folder = Path(executable).parent
    if folder != _idaes_folder():
        return {}
    names = ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH")
    return {name: os.pathsep.join(filter(None, [os.environ.get(name), str(folder)])) for name in names}


def _executable(origin: str, search_path: Path | str) -> SolverEntry:
    location = shutil.which("ipopt", path=search_path)
    if location is None:
        return SolverEntry("ipopt", origin, trouble=NOT_INSTALLED)
    environment = os.environ | library_environment(location)
    try:
        run = subprocess.run(
            [location, "-v"], capture_output=True, text=True, errors="replace", timeout=20, env=environment
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return SolverEntry("ipopt", origin, location, trouble=str(error))
    said = " ".join((run.stdout + run.stderr).split())
    if run.returncode:
        return SolverEntry(
            "ipopt", origin, location, trouble=f"it exits with code {run.returncode} ({said:.300})"
        )
    version = re.search(r"\d+(\.\d+)+", said)
    return SolverEntry("ipopt", origin, location, version and version.group())


def _embedded() -> SolverEntry:
    try:
        version = ".".join(map(str, library_version())) or None
        return SolverEntry(EMBEDDED, "casadi wheel", str(library_path()), version)
    except SolverError as error:
        return SolverEntry(EMBEDDED, "casadi wheel", trouble=str(error))


def _by_name(name: str) -> SolverEntry:
    origin = "SolverFactory"
    if name in _PLUGINS:
        origin = _PLUGINS[name].replace("_", "-")
        if importlib.util.find_spec(_PLUGINS[name]) is None:
            return SolverEntry(name, origin, trouble=f"{NOT_INSTALLED} (pip install {origin})")
        importlib.import_module(_PLUGINS[name])
    with pyomo_messages():
        try:
            solver = SolverFactory(name)
            is_available = bool(solver.available(exception_flag=False))
            location = solver.executable() if is_available and hasattr(solver, "executable") else None
            version = solver.version() if is_available and hasattr(solver, "version") else None
        except Exception as error:  # Plug-ins fail in ways of their own.
            return SolverEntry(name, origin, trouble=str(error))
    if not is_available:
        return SolverEntry(
            name, origin, trouble=NOT_INSTALLED if name in SolverFactory else "Pyomo knows no such solver"
        )
    return SolverEntry(name, origin, location, ".".join(map(str, version[:3])) if version else None)
