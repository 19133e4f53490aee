"""Between a `Problem` and its document: the plain lists and dicts that every format holds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from steering_model.errors import Fault, Key, ProblemError
from steering_model.files import schema
from steering_model.files.formats.source import check_depth
from steering_model.files.law_entries import read_law
from steering_model.files.sections import FAULTY, Reading, entry
from steering_model.laws import Law
from steering_model.problem import Constraints, Halfspace, Problem, Projection, Target
from steering_model.problem.problem import shortest_arguments
from steering_model.problem.values import as_float, shown

VERSION = 1


def build_problem(document: Any, folder: Path) -> Problem:
    """The problem, or a ProblemError with the faults of its keys, side files, laws and shapes together."""
    if document is None:
        raise ProblemError("is empty; `steering-model new FILE` writes a problem to start from")
    check_depth(document)
    version = entry(document, "version") if isinstance(document, Mapping) else None
    if version is not None and as_float(version) != VERSION:
        message = f"this steering-model reads version {VERSION}, found {shown(version)}"
        raise ProblemError([Fault(("version",), message)])
    reading = Reading(folder)
    try:
        problem = Problem(**_arguments(document, reading))
    except ProblemError as error:
        reading.take_faults(error)
    if reading.faults:
        raise ProblemError(reading.faults)
    return problem


def _arguments(document: Any, reading: Reading) -> dict[str, Any]:
    top = reading.section(document, schema.ProblemFile, ())
    arguments = {name: top[name] for name in ("horizon", "states", "inputs", "policy")}
    for section, model in (("dynamics", schema.Dynamics), ("cost", schema.Cost)):
        for name, value in reading.section(top[section], model, (section,)).items():
            names = top["states"] if name == "reference" else None
            arguments[name] = reading.numbers(value, (section, name), names)
    return arguments | {
        "initial": _blocks(top["initial"], ("initial",), reading),
        "disturbance": _disturbance(top["disturbance"], reading),
        "state_constraints": _constraints(top["state_constraints"], ("state_constraints",), reading),
        "input_constraints": _constraints(top["input_constraints"], ("input_constraints",), reading),
        "target": _target(top["target"], reading),
    }


def _each(value: Any, key: Key, read: Callable[[Any, Key, Reading], Any], reading: Reading) -> Any:
    """Read the items of a list. Anything else is left for `Problem` to judge."""
    if not isinstance(value, list):
        return value
    return [read(item, (*key, index), reading) for index, item in enumerate(value)]


def _blocks(value: Any, key: Key, reading: Reading) -> Any:
    return _each(value, key, read_law, reading) if isinstance(value, list) else read_law(value, key, reading)


def _disturbance(value: Any, reading: Reading) -> Any:
    key = ("disturbance",)
    if isinstance(value, Mapping) and entry(value, "law") is None:
        steps = reading.section(value, schema.DisturbanceSteps, key)["steps"]
        return FAULTY if steps is FAULTY else {"steps": _each(steps, (*key, "steps"), _blocks, reading)}
    if isinstance(value, list) and all(isinstance(step, list) for step in value):
        return _each(value, key, _blocks, reading)
    return _blocks(value, key, reading)


def _constraints(value: Any, key: Key, reading: Reading) -> Constraints | None:
    if value is None:
        return None
    given = reading.section(value, schema.Constraints, key)
    given["halfspaces"] = _each(given["halfspaces"], (*key, "halfspaces"), _halfspace, reading)
    return Constraints(**given)


def _halfspace(value: Any, key: Key, reading: Reading) -> Halfspace:
    given = reading.section(value, schema.Halfspace, key)
    return Halfspace(**given | {"a": reading.numbers(given["a"], (*key, "a"))})


def _target(value: Any, reading: Reading) -> Target | None:
    if value is None:
        return None
    given = reading.section(value, schema.Target, ("target",))
    marginals, key = given["marginals"], ("target", "marginals")
    if isinstance(marginals, list):
        given["marginals"] = _each(marginals, key, _marginal, reading)
    elif isinstance(marginals, Mapping) and not isinstance(entry(marginals, "law"), str):
        given["marginals"] = {name: _marginal(law, (*key, name), reading) for name, law in marginals.items()}
    else:
        given["marginals"] = _marginal(marginals, key, reading)
    given["projections"] = _each(given["projections"], ("target", "projections"), _projection, reading)
    return Target(**given)


def _marginal(value: Any, key: Key, reading: Reading) -> Any:
    return None if value is None else read_law(value, key, reading)


def _projection(value: Any, key: Key, reading: Reading) -> Projection:
    given = reading.section(value, schema.Projection, key)
    a, law = reading.numbers(given["a"], (*key, "a")), read_law(given["law"], (*key, "law"), reading)
    return Projection(**given | {"a": a, "law": law})


def problem_to_document(problem: Problem) -> dict[str, Any]:
    """The problem as plain data in the layout of a problem file. It names no side file and holds no null."""
    arguments = shortest_arguments(problem)

    def pick(*names: str) -> dict[str, Any]:
        return {name: arguments[name] for name in names}

    document = _plain(
        {
            "version": VERSION,
            **pick("horizon", "states", "inputs", "policy"),
            "dynamics": pick("A", "B", "D"),
            **pick("initial", "disturbance"),
            "cost": pick("Q", "R", "Q_final", "reference"),
            **pick("state_constraints", "input_constraints", "target"),
        }
    )
    _write_gaps_by_name(document.get("state_constraints", {}), problem.states)
    _write_gaps_by_name(document.get("input_constraints", {}), problem.inputs)
    _write_gaps_by_name(document.get("target", {}), problem.states)
    return document


def _plain(value: Any) -> Any:
    if isinstance(value, Law):
        return value.describe()
    if isinstance(value, np.ndarray):
        return value.tolist()
    if is_dataclass(value):
        return _plain({field.name: getattr(value, field.name) for field in fields(value)})
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _write_gaps_by_name(section: dict[str, Any], names: Sequence[str]) -> None:
    """TOML has no null, so a list with gaps becomes a mapping, and a list with nothing in it goes."""
    for key, entries in list(section.items()):
        if not isinstance(entries, list):
            continue
        if all(item is None for item in entries):
            del section[key]
        elif None in entries:
            section[key] = {name: item for name, item in zip(names, entries, strict=True) if item is not None}
