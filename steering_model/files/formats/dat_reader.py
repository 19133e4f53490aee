"""From the sets and params of a .dat file to a document. docs/dat-format.md describes each of them."""

from typing import Any

from steering_model.errors import Fault, Key, ProblemError
from steering_model.files.formats.dat_entries import Entries, value_of
from steering_model.files.formats.dat_syntax import Index, read_statements
from steering_model.files.formats.source import Source
from steering_model.files.limits import MAX_DEPTH, TOO_DEEP
from steering_model.files.text import refusal
from steering_model.problem.limits import MAX_DIMENSION

LAW_NUMBERS = ("mean", "std", "variance", "loc", "scale", "shape", "low", "mode", "high")
_KINDS = ("state", "input")
_AXES = {
    "A": ("states", "states"),
    "B": ("states", "inputs"),
    "D": ("states", "noises"),
    "Q": ("states", "states"),
    "R": ("inputs", "inputs"),
    "Q_final": ("states", "states"),
    "reference": ("states",),
}


# The number of indices of each name.
SETS = {"states": 0, "inputs": 0, "noises": 0, "state_steps": 1, "input_steps": 1, "columns": 1}
PARAMS = {
    **dict.fromkeys(("version", "horizon", "policy", "sampling_period", "state_risk", "input_risk"), 0),
    **{name: len(axes) for name, axes in _AXES.items()},
    **{f"{name}_by_step": len(axes) + 1 for name, axes in _AXES.items() if name != "Q_final"},
    **dict.fromkeys(("initial", "disturbance", "law", "scipy_name", *LAW_NUMBERS), 1),
    **dict.fromkeys(("file", "variable", "decimal", "target", "weight", "tolerance"), 1),
    **{f"{kind}_{part}": 1 for kind in _KINDS for part in ("b", "name", "lower", "upper")},
    **{f"projection_{part}": 1 for part in ("law", "weight", "tolerance", "name")},
    **dict.fromkeys(("state_a", "input_a", "projection_a", "disturbance_by_step"), 2),
    **dict.fromkeys(("mean_vector", "component_law", "component_weight", "scipy_parameter"), 2),
    **dict.fromkeys(("covariance", "observation"), 3),
}


def parse(text: str) -> Source:
    statements = read_statements(text, PARAMS, SETS)
    entries = Entries(statements)
    document = _Reader(entries).document() if statements.lines else None
    return Source(document, lambda: entries.places, entries.faults)


def _present(**items: Any) -> dict[str, Any]:
    return {name: item for name, item in items.items() if item is not None}


class _Reader:
    def __init__(self, entries: Entries) -> None:
        self._entries = entries
        self._sets = {
            name: [token.text for token in entries.members(name, (), (name,)) or ()]
            for name in ("states", "inputs", "noises")
        }
        faults = [
            Fault(
                (name,), f"expected `set {name} := ...;` with 1 to {MAX_DIMENSION} distinct names", line=line
            )
            for name, labels in self._sets.items()
            for line in [entries.line(name) or 1]
            if not 0 < len(labels) == len(set(labels)) <= MAX_DIMENSION
        ]
        if faults:
            raise ProblemError(faults + entries.faults)

    def document(self) -> dict[str, Any]:
        entries = self._entries
        period = entries.number("sampling_period", (), ("dynamics", "sampling_period"))
        document = _present(
            version=entries.number("version", (), ("version",)),
            horizon=entries.number("horizon", (), ("horizon",)),
            states=self._sets["states"],
            inputs=self._sets["inputs"],
            policy=entries.text("policy", (), ("policy",)),
            dynamics=self._matrices("dynamics", "A", "B", "D") | _present(sampling_period=period),
            initial=self._blocks("initial", (), "states", ("initial",)),
            disturbance=self._disturbance(),
            cost=self._matrices("cost", "Q", "R", "Q_final", "reference"),
            state_constraints=self._constraints("state"),
            input_constraints=self._constraints("input"),
            target=self._target(),
        )
        entries.report_unused([label for labels in self._sets.values() for label in labels])
        return document

    def _matrices(self, section: str, *names: str) -> dict[str, Any]:
        return _present(**{name: self._matrix(name, (section, name)) for name in names})

    def _matrix(self, name: str, key: Key) -> Any:
        axes = [self._sets[axis] for axis in _AXES[name]]
        if self._entries.declares(f"{name}_by_step"):
            name = f"{name}_by_step"
            axes.insert(0, self._steps(name))
        elif not self._entries.declares(name):
            return self._side_file(name, key) or None
        self._entries.mark(key, name)
        return self._entries.array(name, (), axes, key)

    def _steps(self, name: str) -> list[str]:
        """Every step must appear, since one that was forgotten would be read as zeros."""
        written = self._entries.labels(name)
        steps = [str(step) for step in range(len(written))]
        if missing := sorted(set(steps) - set(written), key=int):
            message = f"steps are numbered from 0 and each needs an entry, but step {missing[0]} has none"
            raise ProblemError([Fault((name,), message, line=self._entries.line(name))])
        return steps

    def _side_file(self, label: str, key: Key) -> dict[str, Any]:
        columns = self._entries.members("columns", (label,), (*key, "columns"))
        return _present(
            **{
                name: self._entries.text(name, (label,), (*key, name))
                for name in ("file", "variable", "decimal")
            },
            columns=columns and [value_of(token) for token in columns],
        )

    def _blocks(self, name: str, start: Index, axis: str, key: Key) -> list[Any] | None:
        """Each law is given at the first state or noise that it covers."""
        if not self._entries.declares(name):
            return None
        self._entries.mark(key, name)
        written = self._entries.labels(name, *start)
        firsts = [label for label in self._sets[axis] if label in written]
        return [self._law(name, (*start, label), (*key, i)) for i, label in enumerate(firsts)]

    def _disturbance(self) -> Any:
        name, key = "disturbance_by_step", ("disturbance", "steps")
        if not self._entries.declares(name):
            return self._blocks("disturbance", (), "noises", ("disturbance",))
        self._entries.mark(key, name)
        return {
            "steps": [self._blocks(name, (step,), "noises", (*key, int(step))) for step in self._steps(name)]
        }

    def _law(self, name: str, index: Index, key: Key) -> Any:
        """The law whose label stands at `name[index]`, or the number that stands there."""
        entries = self._entries
        token = entries.token(name, index, key)
        if token is None:
            return None
        if len(key) > MAX_DEPTH:
            raise refusal(f"{TOO_DEEP}; is a mixture its own component?", token.line)
        label = token.text
        kind = entries.text("law", (label,), (*key, "law"))
        if kind is None:
            return value_of(token) if not isinstance(value_of(token), str) else {}
        law = {name: self._given_number(name, (label,), (*key, name)) for name in LAW_NUMBERS}
        law |= {"law": kind, "name": entries.text("scipy_name", (label,), (*key, "name"))}
        return _present(**law | self._law_tables(label, key)) | self._side_file(label, key)

    def _given_number(self, name: str, index: Index, key: Key) -> Any:
        token = self._entries.token(name, index, key)
        return None if token is None else value_of(token)

    def _law_tables(self, label: str, key: Key) -> dict[str, Any]:
        entries = self._entries
        law: dict[str, Any] = {}
        if axis := entries.labels("mean_vector", label):
            law["mean"] = entries.array("mean_vector", (label,), [axis], (*key, "mean"))
            if entries.labels("covariance", label):
                law["covariance"] = entries.array("covariance", (label,), [axis, axis], (*key, "covariance"))
        if axis := entries.labels("component_law", label):
            law["weights"] = entries.array("component_weight", (label,), [axis], (*key, "weights"), gap=None)
            law["components"] = [
                self._law("component_law", (label, part), (*key, "components", i))
                for i, part in enumerate(axis)
            ]
        if axis := entries.labels("scipy_parameter", label):
            law["parameters"] = {
                name: entries.number("scipy_parameter", (label, name), (*key, "parameters", name))
                for name in axis
            }
        if rows := entries.labels("observation", label):
            axes = [rows, entries.labels("observation", label, rows[0])]
            law["values"] = entries.array("observation", (label,), axes, (*key, "values"), gap=None)
        return law

    def _vector(self, name: str, axis: str, key: Key) -> Any:
        if not self._entries.declares(name):
            return None
        self._entries.mark(key, name)
        return self._entries.array(name, (), [self._sets[axis]], key, gap=None)

    def _constraints(self, kind: str) -> dict[str, Any] | None:
        entries, axis, key = self._entries, f"{kind}s", (f"{kind}_constraints",)
        entries.mark((*key, "risk"), f"{kind}_risk")
        walls = []
        for i, label in enumerate(entries.labels(f"{kind}_a")):
            place = (*key, "halfspaces", i)
            entries.mark(place, f"{kind}_a")
            steps = entries.members(f"{kind}_steps", (label,), (*place, "steps"))
            wall = _present(
                a=entries.array(f"{kind}_a", (label,), [self._sets[axis]], (*place, "a")),
                b=entries.number(f"{kind}_b", (label,), (*place, "b")),
                steps=steps and [value_of(token) for token in steps],
                name=entries.text(f"{kind}_name", (label,), (*place, "name")),
            )
            walls.append(wall)
        constraints = _present(
            risk=entries.number(f"{kind}_risk", (), (*key, "risk")),
            halfspaces=walls or None,
            lower=self._vector(f"{kind}_lower", axis, (*key, "lower")),
            upper=self._vector(f"{kind}_upper", axis, (*key, "upper")),
        )
        return constraints or None

    def _target(self) -> dict[str, Any]:
        entries, states = self._entries, self._sets["states"]
        entries.mark(("target", "marginals"), "target")
        return _present(
            marginals=[self._law("target", (x,), ("target", "marginals", i)) for i, x in enumerate(states)],
            weights=self._vector("weight", "states", ("target", "weights")),
            tolerances=self._vector("tolerance", "states", ("target", "tolerances")),
            projections=[
                self._projection(label, ("target", "projections", i))
                for i, label in enumerate(entries.labels("projection_a"))
            ],
        )

    def _projection(self, label: str, key: Key) -> dict[str, Any]:
        entries = self._entries
        entries.mark(key, "projection_a")
        return _present(
            a=entries.array("projection_a", (label,), [self._sets["states"]], (*key, "a")),
            law=self._law("projection_law", (label,), (*key, "law")),
            weight=entries.number("projection_weight", (label,), (*key, "weight")),
            tolerance=entries.number("projection_tolerance", (label,), (*key, "tolerance")),
            name=entries.text("projection_name", (label,), (*key, "name")),
        )
