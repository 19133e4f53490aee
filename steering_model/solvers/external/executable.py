"""Runs an IPOPT executable, or pounce, on Pyomo's NL file.

Pyomo has three interfaces to it. Each loses something that the embedded route gives: the last iterate, the
bounds' multipliers, the reason for a stop, or safety in threads.
"""

import math
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.solver.solvers.ipopt import ipopt_command_line_options
from pyomo.repn.plugins.nl_writer import NLWriter

from steering_model.errors import SolverError
from steering_model.solvers.discovery import SolverEntry
from steering_model.solvers.external.logs import count_iterations, last_words, raise_if_refused
from steering_model.solvers.external.sol_file import SolFile, read_sol
from steering_model.solvers.idaes_binaries import library_environment
from steering_model.solvers.multipliers import store_multipliers
from steering_model.solvers.nlp.program import refuse_discrete
from steering_model.solvers.outcome import OUT_OF_TIME, Ending, Outcome
from steering_model.solvers.progress import Progress
from steering_model.solvers.quiet import pyomo_messages

#: By the hundreds of AMPL's code.
_ENDINGS: dict[int, Ending] = {0: "converged", 1: "acceptable", 2: "infeasible", 4: "limit"}
_GOOD_ENOUGH = re.compile(r"acceptable|direction ?becomes ?too ?small", re.IGNORECASE)
_ITERATION = re.compile(r"^ *(\d+)r? *(-?\d\.\d+e[-+]\d+) +(\d\.\d+e[-+]\d+) ", re.MULTILINE)
# Seconds past the time limit that a solver gets for writing its last iterate.
_GRACE = 1.0


def run_executable(
    entry: SolverEntry, model: pyo.ConcreteModel, options: Mapping[str, Any], progress: Progress, scale: float
) -> tuple[Outcome, Callable[[], None] | None]:
    """How it ended, and what loads its last iterate. `scale` is the factor on the objective."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        try:
            with pyomo_messages(), (folder / "model.nl").open("w", newline="") as file:
                written = NLWriter().write(model, file, linear_presolve=False, scale_model=False)
        except InfeasibleConstraintException as error:
            return Outcome("infeasible", f"found that the {error}".rstrip("."), is_proven=True), None
        except Exception as error:  # The writer refuses a model in many ways.
            raise SolverError(f"The model cannot be written for {entry.name}: {error}") from error
        refuse_discrete(written.variables, entry.name)
        if progress.seconds_left <= 0:
            return Outcome("limit", OUT_OF_TIME), None
        environment = os.environ | library_environment(entry.location)
        environment.pop(f"{Path(str(entry.location)).stem}_options", None)
        functions = [environment.get("AMPLFUNC"), environment.get("PYOMO_AMPLFUNC")]
        if functions := list(filter(None, [*functions, *written.external_function_libraries])):
            environment["AMPLFUNC"] = "\n".join(dict.fromkeys(map(str, functions)))
        arguments = _arguments(_with_time_limit(entry, options, progress), folder)
        command = [str(entry.location), str(folder / "model.nl"), "-AMPL", *arguments]
        code, log = _watch(
            command, environment, folder, progress, scale, shows=bool(options.get("print_level"))
        )
        path = folder / "model.sol"
        answer = read_sol(path.read_text(errors="replace")) if path.exists() else None
    outcome = _outcome(entry.name, answer, code, log, options, progress)
    if answer and len(answer.values) == len(written.variables) and all(map(math.isfinite, answer.values)):
        return outcome, partial(_load, model, written, answer)
    return outcome, None


def _with_time_limit(entry: SolverEntry, options: Mapping[str, Any], progress: Progress) -> dict[str, Any]:
    version = tuple(map(int, (entry.version or "0").split(".")))
    key = "max_wall_time" if version >= (3, 14) or entry.name == "pounce" else "max_cpu_time"
    own = options.get(key, math.inf)
    if isinstance(own, str) or own <= progress.seconds_left:
        return dict(options)
    return {**options, key: max(progress.seconds_left, 1e-3)}


def _arguments(options: dict[str, Any], folder: Path) -> list[str]:
    """IPOPT 3.13 takes only some options on its command line. The rest join the user's file, if any."""
    if options.get("print_level") == 0:
        # The log is hidden anyway, and it tells why a run failed.
        del options["print_level"]
    text = ""
    if name := options.pop("option_file_name", None):
        try:
            text = Path(name).read_text(errors="replace") + "\n"
        except OSError as error:
            raise SolverError(f"The option_file_name {name} cannot be read: {error.strerror}.") from None
    in_file = set(re.findall(r"^\s*(\w+)", text, re.MULTILINE))
    arguments = []
    for key, value in options.items():
        if key in in_file:
            continue
        has_spaces = len(str(value).split()) != 1
        if key in ipopt_command_line_options and not has_spaces:
            arguments.append(f"{key}={value}")
        else:
            text += f'{key} "{value}"\n' if has_spaces else f"{key} {value}\n"
    (folder / "model.opt").write_text(text)
    return [*arguments, f"option_file_name={folder / 'model.opt'}"]


def _watch(
    command: list[str],
    environment: dict[str, str],
    folder: Path,
    progress: Progress,
    scale: float,
    *,
    shows: bool,
) -> tuple[int | None, str]:
    """The exit code, or None if it had to be stopped, and the log."""
    path, log, code = folder / "log", "", None
    with path.open("wb") as output, path.open(errors="replace") as printed:
        try:
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=environment
            )
        except (OSError, ValueError) as error:
            raise SolverError(f"{command[0]} cannot run: {error}") from None
        try:
            while code is None and progress.seconds_left > -_GRACE:
                with suppress(subprocess.TimeoutExpired):
                    code = process.wait(0.25)
                news = printed.read()
                log += news
                if shows:
                    print(news, end="", flush=sys.stdout is not None)
                for iteration, objective, infeasibility in _ITERATION.findall(news)[-1:]:
                    progress.report(int(iteration), float(objective) / scale, float(infeasibility))
        finally:
            process.kill()
            process.wait()
    return code, log


def _outcome(
    name: str,
    answer: SolFile | None,
    code: int | None,
    log: str,
    options: Mapping[str, Any],
    progress: Progress,
) -> Outcome:
    if code is None:
        return Outcome("limit", OUT_OF_TIME)
    if answer is None:
        if "TOO_FEW_DOF" in log or "too few degrees of freedom" in log.lower():
            return Outcome("failed", "found more equations than variables")
        raise_if_refused(name, log, options)
        raise SolverError(f"{name} left no answer, and exited with code {code}: {last_words(log)}")
    ending = (
        "acceptable" if _GOOD_ENOUGH.search(answer.message) else _ENDINGS.get(answer.code // 100, "failed")
    )
    if ending == "failed":
        raise_if_refused(name, f"{log}\n{answer.message}", options)
    if ending == "limit" and "time" in answer.message.lower() and progress.seconds_left < _GRACE:
        return Outcome(ending, OUT_OF_TIME, count_iterations(log))
    # For many failures the answer says only "Unknown Error", and the log has the reason.
    reasons = re.findall(r"^EXIT: (.*)", log, re.MULTILINE)[-1:] if "Unknown" in answer.message else []
    return Outcome(ending, f'ended with "{": ".join([answer.message, *reasons])}"', count_iterations(log))


def _load(model: pyo.ConcreteModel, written: Any, answer: SolFile) -> None:
    for variable, value in zip(written.variables, answer.values, strict=True):
        variable.set_value(value, skip_validation=True)
    store_multipliers(model, "dual", zip(written.constraints, answer.duals, strict=False))
    for name, values in answer.suffixes.items():
        store_multipliers(model, name, ((written.variables[at], value) for at, value in values.items()))
