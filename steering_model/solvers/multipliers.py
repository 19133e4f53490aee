"""IPOPT's multipliers, which live in a model's suffixes under the names that its executable uses."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

#: Where each kind of multiplier comes out, and where a guess for it goes in.
MULTIPLIERS = {"dual": "dual", "ipopt_zL_out": "ipopt_zL_in", "ipopt_zU_out": "ipopt_zU_in"}


def declare_multipliers(model: pyo.ConcreteModel) -> None:
    for result, guess in MULTIPLIERS.items():
        both = pyo.Suffix.IMPORT_EXPORT
        directions = (
            {result: both} if result == guess else {result: pyo.Suffix.IMPORT, guess: pyo.Suffix.EXPORT}
        )
        for name, direction in directions.items():
            if model.component(name) is None:
                model.add_component(name, pyo.Suffix(direction=direction))


def store_multipliers(model: pyo.Block, name: str, pairs: Iterable[tuple[Any, float]]) -> None:
    """If the model asks for them."""
    suffix = model.component(name)
    if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
        suffix.clear()
        suffix.update(pairs)


def carry_multipliers(previous: pyo.ConcreteModel, model: pyo.ConcreteModel) -> None:
    """The results of one model become the guesses of the next, or of itself, by name and index."""
    twins: dict[int, Any] = {}
    for result, guess in MULTIPLIERS.items():
        results, guesses = previous.component(result), model.component(guess)
        if results is None or results is guesses:
            continue
        guesses.clear()
        for data, value in results.items():
            if previous is not model:
                component = data.parent_component()
                if id(component) not in twins:
                    twin = model.find_component(component)
                    is_alike = twin is not None and twin.ctype is component.ctype
                    twins[id(component)] = dict(twin.items()) if is_alike else {}
                data = twins[id(component)].get(data.index())
            if value and data is not None:
                guesses[data] = value
