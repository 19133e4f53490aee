"""A certificate in words: the promises that it does not keep, and what else a user should know."""

from typing import Literal

from steering_model.laws import Samples
from steering_model.problem import Problem
from steering_model.responses import KINDS, Kind, rows_of
from steering_model.verification.certificate import Certificate
from steering_model.verification.risk import RowRisks
from steering_model.verification.simulation import Frequency

Minimize = Literal["cost", "risk"]


def carriers(risks: RowRisks, count: int = 5) -> str:
    """The rows that carry the most risk, by name and step."""
    return "; ".join(f"{name} at step {step} ({risk:.3g})" for name, step, risk in risks.largest(count))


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
        f"The distance of {fit.goal.name} from its target, {fit.distance:.4g}, is over its tolerance "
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
            advice = "Targets have no weight while risk is minimised."
            if minimize == "cost":
                advice = "Raise its weight or give it a tolerance; it may also be out of reach."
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


def _sample_support(problem: Problem) -> list[str]:
    """How far the smallest set of observations can support each budget."""
    blocks = [law for laws in (problem.initial, *problem.disturbance) for law in laws]
    sizes = [len(part.values) for law in blocks for part in law.parts if isinstance(part, Samples)]
    if not sizes:
        return []
    count = min(sizes)
    unseen = 1 - 0.05 ** (1 / count)
    notes = []
    for kind in KINDS:
        rows = rows_of(problem, kind)
        if len(rows):
            upper = Frequency(int(rows.budget * count), count).interval(doubt=0.1)[1]
            verdict = f"that is too few to support it; {30 / rows.budget:,.0f} would see 30 such events"
            notes.append(
                f"The {kind} risk is that of the {count:,} observations as given. At 95% confidence, an "
                f"event seen at the budget's rate of {rows.budget:g} may have a true rate of {upper:.2g}, "
                f"and one never seen {unseen:.2g}" + (f": {verdict}." if upper > 2 * rows.budget else ".")
            )
    return notes
