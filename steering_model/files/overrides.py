"""Change a document before it is validated, as `--set PATH=VALUE` does."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from steering_model.errors import Fault, Key, ProblemError
from steering_model.files.formats.source import folded_key
from steering_model.files.sections import entry
from steering_model.problem.limits import MAX_DIMENSION
from steering_model.problem.names import default_names
from steering_model.problem.values import match_word, shown, suggestion

_BY_NAME = ("a", "lower", "upper", "marginals", "weights", "tolerances", "reference")
_DIAGONALS = (("cost", "q"), ("cost", "q_final"), ("cost", "r"))
_BLOCKS = (("initial",), ("disturbance",))


class Overrides:
    """A document with its overrides applied, and the faults of those that led nowhere."""

    def __init__(self, document: Any, overrides: Mapping[str, Any]) -> None:
        self.document = document
        self.faults: list[Fault] = []
        self._paths: dict[Key, str] = {}
        for path, value in overrides.items():
            parts = [part.strip() for part in re.sub(r"\[([^]]*)]", r".\1", path).split(".")]
            try:
                if not all(parts):
                    raise ProblemError("expected a dotted path such as state_constraints.risk")
                self.document = self._with_value(self.document, (), parts, _plain(value), path)
            except ProblemError as error:
                self.faults.append(Fault((), str(error), file=f"override {path}"))

    def blame(self, fault: Fault) -> Fault:
        """A fault in a value that an override set names the override, since the file does not show it."""
        key = folded_key(fault.key)
        for changed, path in reversed(self._paths.items()):
            if fault.file is None and fault.line is None and key[: len(changed)] == changed:
                return replace(fault, file=f"override {path}")
        return fault

    def _with_value(self, node: Any, key: Key, parts: list[str], value: Any, path: str) -> Any:
        """Copy each container on the way, because YAML aliases share theirs."""
        if not parts or node is None:
            self._paths[folded_key(key)] = path
        if not parts:
            return value
        # A lone law is written with no list, but is still block 0.
        if folded_key(key) in _BLOCKS and parts[0] == "0" and isinstance(node, dict) and entry(node, "law"):
            node = [node]
        names = self._names(key, node)
        if node is None or isinstance(node, dict):
            node = dict(node or {})
            word = parts[0]
            if word.isdecimal() and word not in names and len(word) < 9 and int(word) < len(names):
                word = names[int(word)]
            word = match_word(word, node) or word
            node[word] = self._with_value(node.get(word), (*key, word), parts[1:], value, path)
        elif isinstance(node, list):
            node = list(node)
            index = _index(parts[0], node, names, key)
            node[index] = self._with_value(node[index], (*key, index), parts[1:], value, path)
        else:
            raise ProblemError(
                f"{_dotted(key) or 'the file'} is {shown(node)}, which has no part {parts[0]!r}"
            )
        return node

    def _names(self, key: Key, node: Any) -> list[str]:
        """The names that stand for the positions of the vector at `key`, if it is one by state or input."""
        key = folded_key(key)
        is_per_signal = isinstance(node, list) and key in (*_DIAGONALS, ("initial",))
        if not is_per_signal and (not key or key[-1] not in _BY_NAME or key[0] == "dynamics"):
            return []
        if key[-1] == "weights" and key != ("target", "weights"):
            return []
        is_by_input = key[0] == "input_constraints" or key == ("cost", "r")
        kind, prefix = ("inputs", "u") if is_by_input else ("states", "x")
        names = entry(self.document, kind)
        # If one law covers several states, the positions of the laws are not those of the states.
        if key == ("initial",) and not (isinstance(names, list) and len(names) == len(node)):
            return []
        return [
            str(name) for name in (names if isinstance(names, list) else default_names(prefix, MAX_DIMENSION))
        ]


def _index(part: str, items: list[Any], names: list[str], key: Key) -> int:
    # The items of a reference with one row for each step are steps, not states.
    if any(isinstance(item, list) for item in items):
        names = []
    name = match_word(part, names)
    if name is None and not (part.isdecimal() and len(part) < 9):
        hint = f", or a name: {suggestion(part, names[: len(items)])}" if names else ""
        raise ProblemError(f"{_dotted(key)} is a list, so {part!r} must be an index from 0{hint}")
    index = int(part) if name is None else names.index(name)
    if index >= len(items):
        raise ProblemError(
            f"{_dotted(key)} has {len(items)} entries, numbered from 0, so {part} is past its end"
        )
    return index


def _dotted(key: Key) -> str:
    return ".".join(str(part) for part in key)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value
