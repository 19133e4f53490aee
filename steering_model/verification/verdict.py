"""A certificate in words: the promises that it does not keep, and what else a user should know."""

import math
from typing import Literal

import numpy as np

from steering_model.laws import Samples
from steering_model.loop.responses import KINDS, Kind, rows_of
from steering_model.problem import Problem
from steering_model.verification.certificate import Certificate
from steering_model.verification.distance import TargetFit
from steering_model.verification.risk import RowRisks
from steering_model.verification.simulation import Frequency

Minimize = Literal["cost", "risk"]


def carriers(risks: RowRisks, count: int = 5) -> str:
    """The rows that carry the most risk, by name and step."""
    carrying = risks.largest(len(risks.risks))
    named = "; ".join(f"{name} at step {step} ({risk:.3g})" for name, step, risk in carrying[:count])
    return f"{named}; and {len(carrying) - count} more" if len(carrying) > count else named


def broken_promises(certificate: Certificate, minimize: Minimize) -> list[str]:
    """One sentence for each broken promise. Where risk is minimised, the state budget is not one."""
    simulation = certificate.monte_carlo
    witnesses: dict[Kind, Frequency] = {
        "state": simulation.state_violation,
        "input": simulation.input_violation,
    }
    broken = []
    for kind in KINDS[1:] if minimize == "risk" else KINDS:
        risks = certificate.risks(kind)
        if risks.total <= risks.budget and not risks.holds:
            broken.append(
                f"The {kind} risk {risks.total:.6g} cannot be shown to be within its budget "
                f"{risks.budget:g}: its error may be as large as {risks.error:.1g}."
            )
        elif not risks.holds:
            broken.append(
                f"The {kind} risk {risks.total:.6g} (error {risks.error:.1g}) is over its budget "
                f"{risks.budget:g}. Most of it lies in: {carriers(risks)}."
            )
        elif witnesses[kind].refutes(risks.budget):
            broken.append(
                f"The simulation breaks the {kind} constraints in {witnesses[kind].rate:.3g} of its runs, "
                f"against a budget of {risks.budget:g}. The loop may amplify rounding errors."
            )
    return broken + [
        f"The distance of {fit.goal.name} from its target, {fit.shown_distance}, is over its tolerance "
        f"{fit.goal.tolerance:g}."
        for fit in certificate.fits
        if not fit.holds
    ]


def cautions(problem: Problem, certificate: Certificate, minimize: Minimize) -> list[str]:
    """What a certified result still leaves open."""
    notes = []
    if minimize == "risk" and not certificate.state.holds:
        notes.append(
            f"The least state risk found, {certificate.state.total:.4g}, is over the problem's budget "
            f"{certificate.state.budget:g}. Most of it lies in: {carriers(certificate.state)}."
        )
    for fit in certificate.fits:
        if fit.missed and fit.holds:
            advice = (
                _advice_on(fit) if minimize == "cost" else "Weights do not count while risk is minimised."
            )
            notes.append(
                f"The target of {fit.goal.name} is missed: it ends with mean {fit.mean:.4g} and std "
                f"{fit.std:.3g}, against {fit.goal.law.mean[0]:.4g} and "
                f"{fit.goal.law.covariance[0, 0] ** 0.5:.3g}, at distance {fit.distance:.3g}. {advice}"
            )
        if fit.smoothing:
            notes.append(
                f"The plain distance of {fit.goal.name} can be infinite: a law has a jump, spike or atom. "
                f"Its figures compare both laws blurred by a normal of std {fit.smoothing:.3g}."
            )
    return notes + _sample_support(problem)


def _advice_on(fit: TargetFit) -> str:
    if fit.std > 2 * math.hypot(fit.goal.law.spread(np.ones(1)), fit.smoothing):
        return (
            "If the target is out of reach, more weight only widens the law, since a wide law is nearer to "
            "any target than a narrow one beside it. A tolerance shows whether it can be reached."
        )
    return "Raise its weight, or give it a tolerance to see whether it can be reached."


def _sample_support(problem: Problem) -> list[str]:
    """How far the smallest set of observations can support the smaller budget."""
    blocks = [law for laws in (problem.initial, *problem.disturbance) for law in laws]
    sizes = [len(part.values) for law in blocks for part in law.parts if isinstance(part, Samples)]
    if not sizes:
        return []
    count = min(sizes)
    unseen = 1 - 0.05 ** (1 / count)
    budgets = [(kind, rows.budget) for kind in KINDS if len(rows := rows_of(problem, kind))]
    if not budgets:
        return []
    kind, budget = min(budgets, key=lambda pair: pair[1])
    upper = Frequency(int(budget * count), count).interval(doubt=0.1)[1]
    too_few = f" That is too few to support the budget; bring {30 / budget:,.0f}." * (upper > 2 * budget)
    return [
        f"The risks are those of the {count:,} observations as given. At 95% confidence, an event that they "
        f"show at the rate of the {kind} budget, {budget:g}, may have a true rate of {upper:.2g}, and one "
        f"that they never show {unseen:.2g}.{too_few}"
    ]
