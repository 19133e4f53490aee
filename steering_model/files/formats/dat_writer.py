"""From a document to the sets and params of a .dat file."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from steering_model.files.formats.dat_reader import LAW_NUMBERS
from steering_model.problem.names import default_names
from steering_model.problem.values import parse_number

_KEYWORDS = (
    "set",
    "param",
    "default",
    "data",
    "end",
    "include",
    "load",
    "import",
    "namespace",
    "table",
    "store",
)


def render(document: dict[str, Any]) -> str:
    return _Writer(document).text()


def _word(value: Any) -> str:
    if value is None:
        return "."
    if not isinstance(value, str):
        return repr(value)
    if (
        re.fullmatch(r"[A-Za-z_]\w*", value, re.A)
        and value.lower() not in _KEYWORDS
        and parse_number(value) is None
    ):
        return value
    return '"' + value.replace('"', '""') + '"'


def _words(values: Iterable[Any]) -> str:
    return " ".join(map(_word, values))


def _aligned(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Rows under a head line that ends in `:=`."""
    table = [list(head), *([_word(cell) for cell in row] for row in rows)]
    widths = [max(len(row[column]) for row in table) for column in range(len(head))]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    return "\n".join([lines[0] + " :=", *lines[1:]])


def _table(rows: Iterable[Any], columns: Iterable[Any], matrix: list[list[float]]) -> str:
    labelled = ([label, *row] for label, row in zip(rows, matrix, strict=True))
    return ":\n" + _aligned(["", *map(_word, columns)], labelled)


def _row_slices(first: Any, rows: Iterable[Any], columns: Sequence[Any], matrix: list[list[float]]) -> str:
    """One matrix of a param with three indices. Pyomo itself cannot read a table inside a slice."""
    return "\n".join(
        f"[{_word(first)},{_word(label)},*] {_pairs(zip(columns, row, strict=True))}"
        for label, row in zip(rows, matrix, strict=True)
    )


def _size(law: Any) -> int:
    if not isinstance(law, dict):
        return 1
    if "components" in law:
        return _size(law["components"][0])
    return int(np.size(law["values"][0] if "values" in law else law.get("mean", 0)))


class _Writer:
    def __init__(self, document: dict[str, Any]) -> None:
        self._document = document
        n, m = np.shape(document["dynamics"]["B"])[-2:]
        self._states = document.get("states", default_names("x", n))
        self._inputs = document.get("inputs", default_names("u", m))
        self._noises = default_names("w", np.shape(document["dynamics"]["D"])[-1])
        self._statements: list[str] = []
        self._law_labels: dict[str, str] = {}
        self._law_rows: list[tuple[tuple[Any, ...], dict[str, Any]]] = []
        self._component_rows: list[tuple[tuple[Any, ...], dict[str, Any]]] = []
        self._law_slices: dict[str, list[str]] = defaultdict(list)

    def text(self) -> str:
        document, states, inputs = self._document, self._states, self._inputs
        head = [f"param {name} := {_word(document[name])};" for name in ("version", "horizon", "policy")]
        sets = {"states": states, "inputs": inputs, "noises": self._noises}
        head += [f"set {name} := {_words(labels)};" for name, labels in sets.items()]
        matrices = document["dynamics"] | document["cost"]
        for name in ("A", "B", "D", "Q", "R", "Q_final"):
            columns = {"B": inputs, "R": inputs, "D": self._noises}.get(name, states)
            if name in matrices:
                self._matrix(name, inputs if name == "R" else states, columns, matrices[name])
        self._reference(matrices.get("reference"))
        self._noise()
        self._constraints("state", states)
        self._constraints("input", inputs)
        self._target(document.get("target", {}))
        self._side_by_side(self._law_rows)
        self._side_by_side(self._component_rows)
        for name, slices in self._law_slices.items():
            self._slices(name, slices)
        return "\n\n".join(["\n".join(head), *self._statements]) + "\n"

    def _slices(self, name: str, slices: Iterable[str]) -> None:
        self._statements.append("\n".join([f"param {name} :=", *slices]) + ";")

    def _side_by_side(self, rows: Iterable[tuple[tuple[Any, ...], dict[str, Any]]]) -> None:
        """Params with the same indices, each in a column. Empty rows and columns are left out."""
        filled = [(index, row) for index, row in rows if any(item is not None for item in row.values())]
        names = list(dict.fromkeys(name for _, row in filled for name in row if row[name] is not None))
        if filled:
            table = ([*index, *map(row.get, names)] for index, row in filled)
            self._statements.append("param:\n" + _aligned([""] * len(filled[0][0]) + names, table) + ";")

    def _matrix(self, name: str, rows: Sequence[str], columns: Sequence[str], matrix: list[Any]) -> None:
        if np.ndim(matrix) == 2:
            self._statements.append(f"param {name}{_table(rows, columns, matrix)};")
        else:
            slices = (_row_slices(k, rows, columns, step) for k, step in enumerate(matrix))
            self._slices(f"{name}_by_step", slices)

    def _reference(self, reference: list[Any] | None) -> None:
        if reference and isinstance(reference[0], list):
            table = _table(range(len(reference)), self._states, reference)
            self._statements.append(f"param reference_by_step{table};")
        elif reference:
            self._statements.append(
                f"param reference := {_pairs(zip(self._states, reference, strict=True))};"
            )

    def _noise(self) -> None:
        self._statements.append(f"param initial := {self._blocks(self._document['initial'], self._states)};")
        disturbance = self._document["disturbance"]
        if isinstance(disturbance, list):
            self._statements.append(f"param disturbance := {self._blocks(disturbance, self._noises)};")
        else:
            steps = enumerate(disturbance["steps"])
            slices = [f"[{k},*] {self._blocks(blocks, self._noises)}" for k, blocks in steps]
            self._slices("disturbance_by_step", slices)

    def _blocks(self, blocks: list[Any], names: Sequence[str]) -> str:
        starts = np.cumsum([0, *map(_size, blocks[:-1])])
        return _pairs((names[start], self._law(law)) for start, law in zip(starts, blocks, strict=True))

    def _law(self, law: Any) -> Any:
        """The label of a law, whose parameters are written later. A number stands for itself."""
        if not isinstance(law, dict):
            return law
        description = repr(law)
        if description not in self._law_labels:
            self._law_labels[description] = f"law{len(self._law_labels) + 1}"
            self._record_law(self._law_labels[description], law)
        return self._law_labels[description]

    def _record_law(self, label: str, law: dict[str, Any]) -> None:
        numbers = {name: law[name] for name in LAW_NUMBERS if name in law and not isinstance(law[name], list)}
        self._law_rows.append(((label,), {"law": law["law"], "scipy_name": law.get("name"), **numbers}))
        slices = self._law_slices
        if "covariance" in law:
            axis = range(len(law["mean"]))
            slices["mean_vector"].append(f"[{label},*] {_pairs(enumerate(law['mean']))}")
            slices["covariance"].append(_row_slices(label, axis, axis, law["covariance"]))
        if law.get("parameters"):
            slices["scipy_parameter"].append(f"[{label},*] {_pairs(law['parameters'].items())}")
        if "values" in law:
            rows, columns = range(len(law["values"])), range(_size(law))
            slices["observation"].append(_row_slices(label, rows, columns, law["values"]))
        for i, component in enumerate(law.get("components", ())):
            row = {"component_law": self._law(component), "component_weight": law["weights"][i]}
            self._component_rows.append(((label, i), row))

    def _constraints(self, kind: str, names: Sequence[str]) -> None:
        constraints = self._document.get(f"{kind}_constraints")
        if constraints is None:
            return
        self._statements.append(f"param {kind}_risk := {_word(constraints['risk'])};")
        walls = {f"wall{i + 1}": wall for i, wall in enumerate(constraints.get("halfspaces", ()))}
        self._rows(kind, walls, names, ("b", "name"))
        steps = {label: wall["steps"] for label, wall in walls.items() if "steps" in wall}
        if steps:
            sets = (f"set {kind}_steps[{label}] := {_words(members)};" for label, members in steps.items())
            self._statements.append("\n".join(sets))
        self._by_name(names, {f"{kind}_{side}": constraints.get(side) for side in ("lower", "upper")})

    def _rows(self, kind: str, rows: dict[str, Any], names: Sequence[str], parts: Sequence[str]) -> None:
        """The `a` of walls or projections as one table, and their other parts as another."""
        if rows:
            self._statements.append(
                f"param {kind}_a{_table(rows, names, [row['a'] for row in rows.values()])};"
            )
        self._side_by_side(
            ((label,), {f"{kind}_{part}": self._law(row.get(part)) for part in parts})
            for label, row in rows.items()
        )

    def _by_name(self, names: Sequence[str], vectors: dict[str, Any]) -> None:
        mappings = {
            param: dict(zip(names, vector, strict=True)) if isinstance(vector, list) else vector or {}
            for param, vector in vectors.items()
        }
        self._side_by_side(
            ((name,), {param: self._law(mapping.get(name)) for param, mapping in mappings.items()})
            for name in names
        )

    def _target(self, target: dict[str, Any]) -> None:
        keys = {"target": "marginals", "weight": "weights", "tolerance": "tolerances"}
        self._by_name(self._states, {param: target.get(key) for param, key in keys.items()})
        projections = {f"projection{i + 1}": item for i, item in enumerate(target.get("projections", ()))}
        self._rows("projection", projections, self._states, ("law", "weight", "tolerance", "name"))


def _pairs(pairs: Iterable[tuple[Any, Any]]) -> str:
    return "  ".join(map(_words, pairs))
