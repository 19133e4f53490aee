"""Assembles the program."""

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from steering_model.formulation.chance import add_chance_constraints
from steering_model.formulation.characteristic import CharacteristicFunctions
from steering_model.formulation.cost import add_cost, add_objective
from steering_model.formulation.dynamics import add_mean_dynamics, add_response_dynamics
from steering_model.formulation.plan import Plan
from steering_model.formulation.signals import Signals
from steering_model.formulation.structure import Structure
from steering_model.formulation.terminal import add_targets


@dataclass(frozen=True, eq=False)
class Origin:
    """What a model was built from, kept on the model as `origin`."""

    plan: Plan
    signals: Signals
    cfs: CharacteristicFunctions
    #: The names of the components built here; any others are a user's.
    own_components: frozenset[str]
    #: The starting values of the variables that any solver moves; none if the start is already optimal.
    witnesses: tuple[tuple[Any, float], ...]

    @property
    def is_unsolved(self) -> bool:
        return bool(self.witnesses) and all(variable.value == start for variable, start in self.witnesses)


def formulate(structure: Structure, plan: Plan, *, expand: bool) -> pyo.ConcreteModel:
    """Minimise the cost and the weighted distances, subject to the plant and the risk budgets.

    Without `expand` the CFs stay placeholders, which only a solver with kernels can evaluate.
    """
    model = pyo.ConcreteModel(name="distribution_steering")
    signals, cfs = Signals(model, structure, plan), CharacteristicFunctions(model)
    add_mean_dynamics(model, signals)
    add_response_dynamics(model, signals)
    add_chance_constraints(model, signals, plan, cfs)
    add_targets(model, signals, plan, cfs)
    add_cost(model, signals)
    add_objective(model, plan)
    if expand:
        cfs.expand()
    moving = [*model.threshold.values(), *model.gap_size.values()]
    witnesses = tuple((variable, variable.value) for variable in moving)
    model.origin = Origin(plan, signals, cfs, frozenset(model.component_map()), witnesses)
    return model


def origin_of(model: pyo.Block) -> Origin | None:
    origin = getattr(model, "origin", None)
    return origin if isinstance(origin, Origin) else None
