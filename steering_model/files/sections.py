"""Check one section of a document against its model, and keep reading after a fault."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from steering_model.errors import Key, ProblemError
from steering_model.files import schema
from steering_model.files.side_files import read_matrix
from steering_model.problem.values import Faults, match_word, shown, suggestion

# Stands in for a part whose fault is already recorded, so that the rest can still be checked.
FAULTY: Any = object()
# Textbook symbols. Likeness of spelling would lead from these to no key, or to the wrong one.
_OTHER_NAMES = {
    "n": "horizon",
    "x0": "initial",
    "noise": "disturbance",
    "qf": "q_final",
    "qn": "q_final",
    "ref": "reference",
    "mu": "mean",
    "sigma": "std",
}


class Reading:
    """The faults of one document, and the folder that its side files are relative to."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.faults = Faults()
        self._given_up: set[Key] = set()

    def give_up(self, key: Key, message: str | None = None) -> Any:
        """Mark a part as faulty, so that nothing more is said about it."""
        if message is not None:
            self.faults.add(key, message)
        self._given_up.add(key)
        return FAULTY

    def take_faults(self, error: ProblemError, key: Key = ()) -> Any:
        """Record the faults of the part at `key`, except those that only repeat what is known."""
        for fault in (fault.under(*key) for fault in error.faults):
            if not any(fault.key[:end] in self._given_up for end in range(len(fault.key) + 1)):
                self.faults.append(fault)
        return self.give_up(key)

    def section(self, value: Any, model: type[schema.Section], key: Key) -> dict[str, Any]:
        """Every key of the model: its value, its default if it is absent or null, or else FAULTY."""
        fields = {field.alias or name: field for name, field in model.model_fields.items()}
        if value is FAULTY:
            return dict.fromkeys(fields, FAULTY)
        if not isinstance(value, Mapping):
            needed = [name for name, field in fields.items() if field.is_required()] or list(fields)
            self.give_up(key, f"expected a mapping with {', '.join(needed)}, found {shown(value)}")
            return dict.fromkeys(fields, FAULTY)
        given: dict[str, Any] = {}
        for word, item in value.items():
            name = match_word(word, fields) or str(word)
            if name in given:
                self.faults.add((*key, name), f"duplicate key; {word!r} is another spelling of it")
            given.setdefault(name, item)
        section = {
            name: field.default if given.get(name) is None else given[name] for name, field in fields.items()
        }
        try:
            model.model_validate(
                {name: item for name, item in given.items() if item is not None or name not in fields}
            )
        except ValidationError as error:
            for name in self._explain(error, given, list(fields), key):
                section[name] = self.give_up((*key, name))
        return section

    def _explain(self, error: ValidationError, given: dict[str, Any], names: list[str], key: Key) -> set[str]:
        """Record pydantic's findings in plain words, and return the keys that they leave unusable."""
        findings = {str(finding["loc"][0]): finding for finding in error.errors() if finding["loc"]}
        unknown = [word for word in given if word not in names]
        absent = {name.casefold(): name for name in names if name not in given}
        meant = set()
        for word in unknown:
            if word.casefold() in ("dt", "ts") and "sampling_period" in names:
                # Renaming it blindly would sample a discrete-time plant a second time.
                advice = "leave it out if A, B and D are in discrete time, else write `sampling_period`"
                self.faults.add((*key, word), f"unknown key; {advice}")
                continue
            spelling = _OTHER_NAMES.get(word.casefold())
            matches = [spelling] if spelling in absent else get_close_matches(word.casefold(), absent, n=1)
            nearest = [absent[match] for match in matches]
            meant.update(nearest)
            self.faults.add((*key, word), _unknown_key(word, nearest, names))
        for name in names:
            if name in findings and name not in meant:
                missing = findings[name]["type"] == "missing"
                message = findings[name]["msg"].replace("Input should be", "expected")
                if findings[name]["type"] == "list_type":
                    message = "expected a list in square brackets"
                absence = "has no value" if name in given else "is missing"
                self.faults.add(
                    (*key, name), absence if missing else f"{message}, found {shown(findings[name]['input'])}"
                )
        return meant | (findings.keys() & names)

    def numbers(self, value: Any, key: Key, names: Any = None) -> Any:
        """The value, with each side file in it read. `names` may put the columns of a CSV file in order."""
        if isinstance(value, list) and any(is_side_file(item) for item in value):
            items = [self.side_file(item, (*key, index), flatten=False) for index, item in enumerate(value)]
            return self.give_up(key) if any(item is FAULTY for item in items) else items
        return self.side_file(value, key, flatten=True, names=names)

    def side_file(self, value: Any, key: Key, flatten: bool, names: Any = None) -> Any:
        if not is_side_file(value):
            if isinstance(value, str) and Path(value).suffix.lower() in (".csv", ".npy", ".npz", ".mat"):
                return self.give_up(key, f"to read a file, write {{file: {value}}}")
            return value
        before = len(self.faults)
        request = self.section(value, schema.SideFile, key)
        if len(self.faults) > before:
            return self.give_up(key)
        try:
            matrix = read_matrix(self.folder, schema.SideFile(**request), names)
        except ProblemError as error:
            return self.take_faults(error, key)
        # CSV and MATLAB cannot tell a flat list from a matrix of one row or one column.
        return matrix.ravel() if flatten and matrix.ndim == 2 and 1 in matrix.shape else matrix


def is_side_file(value: Any) -> bool:
    """Whether this is {file: ...}, and not a row by name with a state that is called "file"."""
    return isinstance(value, Mapping) and isinstance(entry(value, "file"), str)


def entry(mapping: Mapping[Any, Any], name: str) -> Any:
    """The value of a key however it is spelt, or None."""
    return next((item for word, item in mapping.items() if match_word(word, [name])), None)


def _unknown_key(word: str, nearest: list[str], names: list[str]) -> str:
    if word.isdigit():
        return "unknown key; is it the end of a number with a decimal comma? Write a decimal point"
    if ":" in word or "=" in word:
        return "unknown key; write `key: value`, with a space after the colon"
    if nearest:
        return f"unknown key; did you mean {nearest[0]!r}?"
    return f"unknown key; {suggestion(word, [name for name in names if name != '$schema'])}"
