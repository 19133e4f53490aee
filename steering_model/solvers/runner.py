"""One way to run whichever solver was chosen, with warm starts from one model to the next."""

from collections.abc import Mapping
from typing import Any, Literal

import pyomo.environ as pyo

from steering_model.solvers.discovery import choose
from steering_model.solvers.embedded import EmbeddedRun
from steering_model.solvers.external import MULTIPLIERS, run_external
from steering_model.solvers.options import BRIEF, CAUTIOUS, IMPATIENT, PRECISE, TUNED, WARM
from steering_model.solvers.outcome import Outcome
from steering_model.solvers.registration import EMBEDDED

Manner = Literal["cold", "warm", "cautious", "brief"]
_OPTIONS: dict[Manner, dict[str, Any]] = {"cold": {}, "warm": WARM, "cautious": CAUTIOUS, "brief": BRIEF}


class Runner:
    def __init__(self, name: str | None, options: Mapping[str, Any] | None, *, is_customized: bool) -> None:
        self.entry, self.options = choose(name), dict(options or {})
        #: Whether it evaluates the CFs itself, so that they need not be written out.
        self.has_kernels = self.entry.name == EMBEDDED
        self._defaults = TUNED if is_customized or "tol" in self.options else TUNED | IMPATIENT
        self._is_ipopt = "ipopt" in self.entry.name or self.entry.name == "pounce"

    @property
    def has_own_limit(self) -> bool:
        """Whether the user set a limit. Reaching it then ends the solve."""
        return any("max_" in key or "limit" in key for key in self.options)

    def run(self, model: pyo.ConcreteModel, manner: Manner, previous: pyo.ConcreteModel | None) -> Outcome:
        """Solve, and load the point if there is one. A warm start takes the multipliers of `previous`."""
        options = self.options
        if self._is_ipopt:
            options = {**self._defaults, **({} if model.goals else PRECISE), **_OPTIONS[manner], **options}
            _declare_multipliers(model)
            if manner == "warm":
                _carry_multipliers(previous, model)
        if not self.has_kernels:
            return run_external(self.entry, model, options)
        run = EmbeddedRun(model, options)
        if run.outcome.has_point:
            run.load()
        return run.outcome


def _declare_multipliers(model: pyo.ConcreteModel) -> None:
    for result, guess in MULTIPLIERS.items():
        both = pyo.Suffix.IMPORT_EXPORT
        directions = (
            {result: both} if result == guess else {result: pyo.Suffix.IMPORT, guess: pyo.Suffix.EXPORT}
        )
        for name, direction in directions.items():
            if model.component(name) is None:
                model.add_component(name, pyo.Suffix(direction=direction))


def _carry_multipliers(previous: pyo.ConcreteModel, model: pyo.ConcreteModel) -> None:
    for result, guess in MULTIPLIERS.items():
        guesses = model.component(guess)
        for data, value in previous.component(result).items():
            twin = model.component(data.parent_component().local_name)
            if value and twin is not None and data.index() in twin:
                guesses[twin[data.index()]] = value
