"""The laws that the final state should have: as a user writes them, and as a flat list of goals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from steering_model.base.arrays import Array, frozen
from steering_model.errors import Key
from steering_model.laws import Law
from steering_model.problem.limits import MAX_PROJECTIONS
from steering_model.problem.names import Names, linear_form, read_entries, read_name, read_row
from steering_model.problem.noise import read_law
from steering_model.problem.values import Faults, as_list, read_number, shown


@dataclass(frozen=True)
class Projection:
    """A target for the law of ``a @ x_N``.

    Parameters
    ----------
    a : list of float, or mapping from state name to float
    law : Law, float or frozen scipy.stats law
    weight : float
        What the objective pays for each unit of distance from `law`.
    tolerance : float, optional
        A hard bound on that distance.
    name : str, optional
        What messages and reports call it. The default is its formula.
    """

    a: Any
    law: Any
    weight: float = 1.0
    tolerance: float | None = None
    name: str | None = None


@dataclass(frozen=True)
class Target:
    """Objective = cost + sum of weight_i * D_i, subject to D_i <= tolerance_i.

    Parameters
    ----------
    marginals : list of laws, or mapping from state name to law, optional
        None, or a name left out, leaves that state free.
    weights, tolerances : list of float, or mapping from state name to float, optional
        A weight defaults to 1, and a tolerance to none.
    projections : list of Projection
    """

    marginals: Any = None
    weights: Any = None
    tolerances: Any = None
    projections: Sequence[Projection] = ()


@dataclass(frozen=True, eq=False)
class Goal:
    """``a @ x_N`` should follow `law`. `state` is the index of a marginal, and None for a projection."""

    name: str
    a: Array
    law: Law
    weight: float
    tolerance: float | None
    state: int | None


def read_target(value: Any, states: Names | None, faults: Faults) -> Target | None:
    """A target with every vector in full and in order; None if it asks for nothing."""
    if value is not None and not isinstance(value, Target):
        faults.add(("target",), f"expected Target(marginals, ...), found {shown(value)}")
        return None
    if value is None or states is None:
        return None
    before = len(faults)
    marginals = tuple(
        None if entry is None else _read_scalar_law(entry, place, faults)
        for place, entry in read_entries(value.marginals, ("target", "marginals"), states, faults)
    )
    marginals_known = len(faults) == before
    weights = tuple(
        _read_weight(entry, place, faults)
        for place, entry in read_entries(value.weights, ("target", "weights"), states, faults)
    )
    tolerances = []
    entries = read_entries(value.tolerances, ("target", "tolerances"), states, faults)
    for state, marginal, (place, entry) in zip(states, marginals, entries, strict=True):
        tolerances.append(_read_tolerance(entry, place, faults))
        if marginals_known and marginal is None and tolerances[-1] is not None:
            faults.add(place, f"{state} has a tolerance but no marginal to measure it from")
    projections = _read_projections(value.projections, states, faults)
    if not projections and all(marginal is None for marginal in marginals):
        return None
    return Target(marginals, weights, tuple(tolerances), projections)


def _read_scalar_law(value: Any, key: Key, faults: Faults) -> Law | None:
    law = read_law(value, key, faults)
    if law is not None and law.size != 1:
        faults.add(key, f"a target must be a scalar law, found one of size {law.size}")
    return law


def _read_weight(value: Any, key: Key, faults: Faults) -> float:
    weight = None if value is None else read_number(value, key, faults)
    if weight is not None and weight < 0:
        faults.add(key, f"a weight cannot be negative, found {weight:g}")
    return 1.0 if weight is None else weight


def _read_tolerance(value: Any, key: Key, faults: Faults) -> float | None:
    if value is None or (isinstance(value, float) and value == np.inf):
        return None
    tolerance = read_number(value, key, faults)
    if tolerance is not None and tolerance <= 0:
        faults.add(key, f"a tolerance must be positive, found {tolerance:g}")
    return tolerance


def _read_projections(value: Any, states: Names, faults: Faults) -> tuple[Projection, ...]:
    items = as_list(() if value is None else value)
    if items is None or len(items) > MAX_PROJECTIONS:
        found = shown(value) if items is None else len(items)
        faults.add(("target", "projections"), f"expected a list of up to {MAX_PROJECTIONS}, found {found}")
        return ()
    projections = []
    taken = set(states)
    for index, item in enumerate(items):
        key: Key = ("target", "projections", index)
        if not isinstance(item, Projection):
            faults.add(key, f"expected Projection(a, law), found {shown(item)}")
            continue
        a = read_row(item.a, (*key, "a"), states, faults)
        if a is not None and not any(a):
            faults.add((*key, "a"), "is all zeros, so it projects nothing")
        name = None if item.name is None else read_name(item.name, (*key, "name"), faults)
        if name in taken:
            faults.add((*key, "name"), f"{name!r} already names a state or another projection")
        elif name is not None:
            taken.add(name)
        law = _read_scalar_law(item.law, (*key, "law"), faults)
        weight = _read_weight(item.weight, (*key, "weight"), faults)
        tolerance = _read_tolerance(item.tolerance, (*key, "tolerance"), faults)
        projections.append(Projection(a, law, weight, tolerance, name))
    return tuple(projections)


def expand_goals(target: Target | None, states: Names) -> tuple[Goal, ...]:
    """The marginals that have a target, then the projections. No two have the same name."""
    if target is None:
        return ()
    axes = np.eye(len(states))
    goals = [
        Goal(states[i], frozen(axes[i]), law, target.weights[i], target.tolerances[i], i)
        for i, law in enumerate(target.marginals)
        if law is not None
    ]
    taken = {*states, *(projection.name for projection in target.projections)}
    for index, projection in enumerate(target.projections):
        name = projection.name or linear_form(projection.a, states)
        if projection.name is None and name in taken:
            name = f"{name} (projection {index})"
        taken.add(name)
        goals.append(
            Goal(name, frozen(projection.a), projection.law, projection.weight, projection.tolerance, None)
        )
    return tuple(goals)
