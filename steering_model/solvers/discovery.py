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
from typing import Any

from pyomo.opt import SolverFactory

from steering_model.errors import SolverError
from steering_model.solvers import EMBEDDED
from steering_model.solvers.idaes_binaries import (
    HOW_TO_GET,
    idaes_folder,
    is_preferred,
    library_environment,
    with_libraries,
)
from steering_model.solvers.ipopt.library import library_path, library_version
from steering_model.solvers.quiet import pyomo_messages

logger = logging.getLogger(__name__)

NOT_INSTALLED = "not installed"
IDAES = "IDAES binaries"
#: Pyomo's names for its interfaces to the one executable.
_IPOPT_NAMES = ("ipopt", "ipopt_v2", "appsi_ipopt")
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

    @property
    def is_ipopt(self) -> bool:
        """Whether it takes IPOPT's options."""
        return "ipopt" in self.name or self.name == "pounce"

    @property
    def is_executable(self) -> bool:
        """Whether it is an IPOPT that reads an NL file."""
        return self.name in (*_IPOPT_NAMES, "pounce")


def survey() -> list[SolverEntry]:
    """The candidates for the default, in order of preference, then the plug-ins."""
    entries = list(_candidates(embedded=True))
    first = next((position for position, entry in enumerate(entries) if not entry.trouble), None)
    entries = [replace(entry, is_default=position == first) for position, entry in enumerate(entries)]
    return entries + [_by_name(name) for name in _PLUGINS]


def choose(name: str | None) -> SolverEntry:
    """The solver of that name, or the best one that runs. Passing over a broken one is logged."""
    if name not in (None, *_IPOPT_NAMES):
        entry = _embedded() if name == EMBEDDED else _by_name(str(name))
        if entry.trouble:
            raise SolverError(f"The solver {name!r} cannot run: {entry.trouble}.{_nearest(str(name))}")
        return entry
    broken: list[str] = []
    for entry in _candidates(embedded=name is None):
        if not entry.trouble:
            for reason in broken:
                logger.warning("%s Falling back to %s (%s).", reason, entry.name, entry.origin)
            return replace(entry, name=name or entry.name)
        if entry.trouble != NOT_INSTALLED:
            broken.append(f"{entry.location or entry.name} cannot run: {entry.trouble}.")
    reasons = " ".join(broken) or "No ipopt executable is in the IDAES binaries or on PATH."
    raise SolverError(f"{reasons} {HOW_TO_GET}, or use --solver {EMBEDDED}.")


def _nearest(name: str) -> str:
    known = [other for other in {*SolverFactory, *_PLUGINS} if not other.startswith("_")]
    close = [] if name in known else difflib.get_close_matches(name.lower(), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"{hint} 'steering-model solvers' lists what is installed."


def _candidates(*, embedded: bool) -> Iterator[SolverEntry]:
    """Looked up afresh each time, since Pyomo remembers a failed search for ever."""
    from_idaes, on_path, is_first = _locate("ipopt")
    if is_first:
        yield _executable(IDAES, from_idaes)
    yield _executable("PATH", on_path)
    if embedded:
        yield _embedded()
    if not is_first:
        yield _executable(f"{IDAES}, last since use_idaes_solvers is false", from_idaes)


def _locate(name: str) -> tuple[str | None, str | None, bool]:
    """An executable among the IDAES binaries, one elsewhere on PATH, and whether the first comes first."""
    folder = idaes_folder()
    elsewhere = os.pathsep.join(entry for entry in os.get_exec_path() if Path(entry) != folder)
    from_idaes = shutil.which(name, path=folder) if folder else None
    return from_idaes, shutil.which(name, path=elsewhere), not (folder and from_idaes) or is_preferred(folder)


def _executable(origin: str, location: str | None) -> SolverEntry:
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


def create(entry: SolverEntry) -> Any:
    """Pyomo's own object for a solver."""
    return SolverFactory(entry.name, **({"executable": entry.location} if entry.origin == IDAES else {}))


def _by_name(name: str) -> SolverEntry:
    entry = SolverEntry(name, "SolverFactory")
    if name in _PLUGINS:
        entry = SolverEntry(name, _PLUGINS[name].replace("_", "-"))
        if importlib.util.find_spec(_PLUGINS[name]) is None:
            return replace(entry, trouble=f"{NOT_INSTALLED} (pip install {entry.origin})")
        importlib.import_module(_PLUGINS[name])
    elif not os.path.dirname(name):
        from_idaes, on_path, is_first = _locate(name)
        if from_idaes and (is_first or not on_path):
            entry = SolverEntry(name, IDAES, from_idaes)
    with pyomo_messages(), with_libraries(entry.location):
        try:
            solver = create(entry)
            if not solver.available(exception_flag=False):
                return replace(entry, trouble=_why_unavailable(name, solver))
            location = solver.executable() if hasattr(solver, "executable") else None
            version = solver.version() if hasattr(solver, "version") else None
        except Exception as error:  # Plug-ins fail in ways of their own.
            return replace(entry, trouble=str(error) or type(error).__name__)
    return replace(entry, location=location, version=".".join(map(str, version[:3])) if version else None)


def _why_unavailable(name: str, solver: Any) -> str:
    if name not in SolverFactory:
        return "Pyomo knows no such solver"
    try:
        solver.available(exception_flag=True)
    except Exception as error:  # Only an exception carries the cause, such as a missing licence.
        return f"{NOT_INSTALLED} ({' '.join(str(error).split()):.300})"
    return NOT_INSTALLED
