"""Why there is no controller, and what would help."""

from dataclasses import replace

import numpy as np

from steering_model.formulation.structure import Structure
from steering_model.loop.responses import KINDS, Kind, rows_of
from steering_model.verification.certificate import Assessment
from steering_model.verification.risk import RowRisks
from steering_model.verification.verdict import carriers


def beyond_control(structure: Structure, any_design: Assessment, kinds: tuple[Kind, ...]) -> str:
    """What is broken under every controller, because no input can move it. Empty if nothing is."""
    for kind in kinds:
        risks = any_design.risks(kind)
        is_fixed = np.array([not probe.is_movable for probe in structure.rows[kind]], bool)
        fixed = replace(risks, risks=risks.risks * is_fixed, errors=risks.errors * is_fixed)
        if fixed.total - fixed.error > fixed.budget:
            # Only one row alone proves it; a sum is Boole's bound, not the joint risk.
            is_proved = (fixed.risks - fixed.errors).max() > fixed.budget
            return (
                f"No controller {'exists' if is_proved else 'found'}: rows that no input can move carry a "
                f"least {kind} risk of {fixed.total:.4g}, against a budget of {fixed.budget:g}. They are: "
                f"{carriers(fixed)}. Move those walls, or leave out those steps.{_budget_advice(kind, fixed)}"
            )
    for probe, fit in zip(structure.goals, any_design.fits, strict=True):
        if not probe.is_movable and not fit.holds:
            return (
                f"No controller found: no input can move {fit.goal.name}, whose distance of "
                f"{fit.shown_distance} is over its tolerance of {fit.goal.tolerance:g}."
            )
    return ""


def too_risky(structure: Structure, least: Assessment) -> str:
    state = least.state
    advice = "Move those walls, or allow larger inputs." if len(least.input.rows) else "Move those walls."
    return (
        "No controller found that keeps the state constraints. The least state risk found is "
        f"{state.total:.4g}, against a budget of {state.budget:g}. It lies in: {carriers(state)}. "
        f"{advice}{_budget_advice('state', state)}{closed_gap(structure)}"
    )


def _budget_advice(kind: Kind, risks: RowRisks) -> str:
    return f" Raising {kind}_constraints.risk above that figure would do too." if risks.total < 0.5 else ""


def too_distant(closest: Assessment) -> str:
    return "No controller found that keeps the tolerances. " + " ".join(
        f"The least distance found for {fit.goal.name} is {fit.shown_distance}, against a tolerance of "
        f"{fit.goal.tolerance:g}; raise that tolerance or change its target."
        for fit in closest.fits
        if not fit.holds
    )


def contradictory(structure: Structure) -> str:
    return (
        "No controller found: the input constraints, with any added ones, seem to contradict each other."
        + closed_gap(structure)
    )


def closed_gap(structure: Structure) -> str:
    """Names two opposite walls that touch or overlap, if there are any."""
    for kind in KINDS:
        rows = rows_of(structure.problem, kind)
        seen: dict[tuple[float, ...], tuple[float, str]] = {}
        for probe, bound, name in zip(structure.rows[kind], rows.b, rows.names, strict=True):
            if probe.is_movable:
                size = np.abs(probe.a).max()
                other_bound, other = seen.get((probe.step, *(-probe.a / size)), (np.inf, ""))
                if bound / size + other_bound <= 0:
                    return f" The walls {other} and {name} leave no room between them at step {probe.step}."
                seen[probe.step, *(probe.a / size)] = bound / size, name
    return ""
