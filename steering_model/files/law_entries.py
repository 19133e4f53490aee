"""From the description of a law in a document to the law."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from steering_model import laws
from steering_model.errors import Key, ProblemError
from steering_model.files import schema
from steering_model.files.sections import FAULTY, Reading, entry
from steering_model.files.side_files import read_samples
from steering_model.problem.limits import MAX_DIMENSION
from steering_model.problem.values import match_word, read_array, read_number, shown, suggestion

_LAWS: dict[str, tuple[type[schema.Section], Callable[..., laws.Law]]] = {
    "normal": (schema.Normal, laws.Normal),
    "multivariate_normal": (schema.MultivariateNormal, laws.MultivariateNormal),
    "mixture": (schema.Mixture, laws.Mixture),
    "laplace": (schema.LocationScale, laws.Laplace),
    "logistic": (schema.LocationScale, laws.Logistic),
    "exponential": (schema.LocationScale, laws.Exponential),
    "gamma": (schema.Gamma, laws.Gamma),
    "uniform": (schema.Uniform, laws.Uniform),
    "triangular": (schema.Triangular, laws.Triangular),
    "scipy": (schema.Scipy, laws.Scipy),
    "samples": (schema.SampleValues, laws.Samples),
}
# No likeness of spelling would lead from these to the law that is meant.
_OTHER_NAMES = {"gaussian": "normal", "gauss": "normal", "gmm": "mixture", "empirical": "samples"}


def read_law(value: Any, key: Key, reading: Reading) -> Any:
    """A law, a number for one that is exact, or FAULTY."""
    if value is FAULTY:
        return FAULTY
    if isinstance(value, list) or match_word(value, _LAWS):
        example = "{law: normal, mean: 0, std: 1}"
        return reading.give_up(key, f"expected a number or a law such as {example}, found {shown(value)}")
    if not isinstance(value, Mapping):
        number = read_number(value, key, reading.faults)
        return reading.give_up(key) if number is None else number
    word = entry(value, "law")
    name = match_word(word, _LAWS)
    if name is None:
        reading.faults.add((*key, "law"), _unknown_law(word))
        return reading.give_up(key)
    model, build = _LAWS[name]
    if name == "samples" and entry(value, "values") is None:
        model = schema.SampleFile
    before = len(reading.faults)
    spelt = {word: name if match_word(word, ["law"]) else item for word, item in value.items()}
    given = reading.section(spelt, model, key)
    del given["law"]
    if model is not schema.SampleFile:
        given = {word: _parameter(name, word, item, (*key, word), reading) for word, item in given.items()}
    if len(reading.faults) > before:
        return reading.give_up(key)
    try:
        if model is schema.SampleFile:
            given = {"values": read_samples(reading.folder, schema.SideFile(**given))}
        _check_size(given)
        return build(**given)
    except ProblemError as error:
        return reading.take_faults(error, key)


def _check_size(parameters: dict[str, Any]) -> None:
    """A law builds its covariance at once, which a table on its side would make enormous."""
    values = parameters.get("values")
    size = values.shape[1] if values is not None and values.ndim > 1 else np.size(parameters.get("mean", 0))
    if size > MAX_DIMENSION:
        hint = "" if values is None else ". Write one observation a row"
        raise ProblemError(f"has size {size}; the limit is {MAX_DIMENSION}{hint}")


def _unknown_law(word: Any) -> str:
    if word is None:
        return f"is missing; choose from {', '.join(_LAWS)}"
    hint = suggestion(_OTHER_NAMES.get(str(word).casefold(), word), _LAWS)
    if hint.startswith("choose"):
        hint += ". Any other law of scipy.stats is {law: scipy, name: ..., parameters: {...}}"
    return f"unknown law {shown(word)}; {hint}"


def _parameter(law: str, name: str, value: Any, key: Key, reading: Reading) -> Any:
    if value is None or value is FAULTY:
        return value
    if name == "components":
        if not isinstance(value, list):
            return reading.give_up(key, f"expected a list of laws, found {shown(value)}")
        return [read_law(item, (*key, index), reading) for index, item in enumerate(value)]
    if name == "name":
        if not isinstance(value, str):
            return reading.give_up(key, f"expected the name of a scipy.stats law, found {shown(value)}")
        return value.strip().lower()
    if name == "parameters":
        if not isinstance(value, Mapping):
            return reading.give_up(key, f"expected a mapping such as {{df: 5}}, found {shown(value)}")
        return {word: read_number(item, (*key, word), reading.faults) for word, item in value.items()}
    if law in ("multivariate_normal", "mixture", "samples"):
        value = reading.numbers(value, key)
        return value if value is FAULTY else read_array(value, key, reading.faults)
    return read_number(value, key, reading.faults)
