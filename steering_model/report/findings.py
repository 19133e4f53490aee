"""A solution as tables of text."""

import numpy as np

from steering_model.loop.responses import KINDS, Kind
from steering_model.report.walls import TOUCHING
from steering_model.report.wording import MISSING, Sheet, counted, interval, number, shortened
from steering_model.solution import Solution
from steering_model.verification.certificate import Certificate
from steering_model.verification.distance import TargetFit
from steering_model.verification.risk import RowRisks
from steering_model.verification.verdict import Minimize

_MOST_BINDING = 20
_MOST_CORRELATED = 12
# A row binds when it takes at least this share of what an even split of the risk would give it.
_BINDING_SHARE = 0.1


def headline(solution: Solution) -> str:
    if solution.status == "certified" and solution.minimize == "risk":
        return "Certified, with the state risk minimised"
    return {
        "certified": "Certified",
        "uncertified": "Not certified",
        "infeasible": "Infeasible",
        "failed": "Failed",
    }[solution.status]


def caveat(solution: Solution) -> str:
    """What a reader must know before trusting the numbers or the figures; empty if nothing."""
    if solution.certificate is None or solution.status == "certified":
        return ""
    if solution.status == "uncertified":
        return "This controller is not certified."
    return "This is the nearest miss, not a solution."


def run_sheet(solution: Solution) -> Sheet:
    effort = [counted(solution.iterations, "iteration")] if solution.iterations else []
    effort += [f"{number(solution.seconds, 3)} s"] if solution.seconds else []
    solver = solution.solver or ("none: a given controller was checked" if solution.controller else "none")
    rows: list[tuple[str, ...]] = [("solver", f"{solver} ({', '.join(effort)})" if effort else solver)]
    if solution.certificate:
        simulation = solution.certificate.monte_carlo
        simulated = f"{number(simulation.cost, 5)}, 95% interval {interval(simulation.cost_interval, 5)}"
        rows += [
            ("cost", f"{number(solution.cost, 6)} (simulated {simulated})"),
            ("objective", number(solution.objective, 6) + " (not minimised)" * (solution.minimize == "risk")),
            ("simulation", f"{counted(simulation.samples, 'run')}, seed {simulation.seed}"),
        ]
    note = "The cost is the exact expected cost. The objective adds each target's weighted distance."
    return Sheet("Result", (), rows, note if solution.certificate else "", text_columns=(0, 1))


def risk_sum(risks: RowRisks, digits: int) -> str:
    """A sum that is smaller than its own error has no digits worth showing."""
    if risks.total < risks.error:
        return f"< {number(2 * risks.error, 1)}"
    return number(risks.total, digits)


def risk_sheet(certificate: Certificate, minimize: Minimize) -> Sheet:
    rows: list[tuple[str, ...]] = []
    simulation = certificate.monte_carlo
    for kind, seen in zip(KINDS, (simulation.state_violation, simulation.input_violation), strict=True):
        risks = certificate.risks(kind)
        if not len(risks.rows):
            continue
        verdict = "over" if not risks.holds else "refuted" if seen.refutes(risks.budget) else "kept"
        if minimize == "risk" and kind == "state":
            verdict = "minimised"
        bound = risk_sum(risks, 6), number(risks.error, 1), number(risks.budget, 6)
        rows.append((kind, *bound, number(seen.rate, 3), interval(seen.interval(), 2), verdict))
    return Sheet(
        "Risk",
        ("", "risk", "error", "budget", "simulated", "95% interval", ""),
        rows,
        "The risk adds up the true probability of crossing each wall at each step, so it bounds the "
        "probability of any crossing. The simulated rate is the share of runs with a crossing. It is lower "
        "where one run tends to cross several times.",
        text_columns=(0, 6),
    )


def _fit_verdict(fit: TargetFit) -> str:
    return "over" if not fit.holds else "missed" if fit.missed else "met"


def target_sheet(certificate: Certificate) -> Sheet:
    rows: list[tuple[str, ...]] = [
        (
            fit.goal.name,
            number(fit.distance, 3),
            number(fit.error, 1),
            number(fit.goal.tolerance),
            number(fit.goal.weight),
            number(fit.deviation, 3),
            _fit_verdict(fit),
        )
        for fit in certificate.fits
    ]
    note = (
        "The distance D is the L1 distance between the characteristic functions, over 2 pi. "
        "It bounds the density gap, which is the largest difference between the two densities."
    )
    if joint := certificate.joint_distance:
        label = "joint, blurred" if joint.is_smoothed else "joint"
        rows.append((f"({label})", number(joint.value, 3), number(joint.error, 1), *[MISSING] * 3, ""))
        note += (
            " The joint distance compares the whole final state with independent targets, in the units "
            "of a joint density. It is reported, not optimised."
        )
    columns = ("", "distance", "error", "tolerance", "weight", "density gap", "")
    return Sheet("Targets", columns, rows, note, text_columns=(0, 6))


def moment_sheet(certificate: Certificate, states: tuple[str, ...]) -> Sheet:
    means, stds = certificate.responses.state.mean[-1], certificate.responses.state.std[-1]
    reached = {name: (means[i], stds[i]) for i, name in enumerate(states)}
    reached |= {fit.goal.name: (fit.mean, fit.std) for fit in certificate.fits}
    wanted = {
        fit.goal.name: (number(fit.goal.law.mean[0]), number(fit.goal.law.spread(np.ones(1))))
        for fit in certificate.fits
    }
    rows: list[tuple[str, ...]] = [
        (name, number(mean), number(std), *wanted.get(name, (MISSING, MISSING)))
        for name, (mean, std) in reached.items()
    ]
    columns = ("", "mean", "std", "target mean", "target std")[: 5 if wanted else 3]
    return Sheet("Final state", columns, [row[: len(columns)] for row in rows])


def correlation_sheet(certificate: Certificate, states: tuple[str, ...]) -> Sheet:
    """The whole matrix; with many states, the strongest pairs. States without spread have no entries."""
    title, matrix = "Final correlations", certificate.terminal_correlation
    note = "Targets fix each law alone. They leave the correlations free." if certificate.fits else ""
    pairs = [(i, j) for i in range(len(states)) for j in range(i) if np.isfinite(matrix[i, j])]
    rows: list[tuple[str, ...]]
    if pairs and len(states) <= _MOST_CORRELATED:
        rows = [(name, *map(_correlation, row)) for name, row in zip(states, matrix, strict=True)]
        return Sheet(title, ("", *(shortened(name, 16) for name in states)), rows, note)
    pairs.sort(key=lambda pair: -abs(matrix[pair]))
    rows = [(states[j], states[i], _correlation(matrix[i, j])) for i, j in pairs]
    return Sheet(title, ("state", "state", "correlation"), rows, note, (0, 1)).limited(_MOST_CORRELATED)


def _correlation(value: float) -> str:
    return MISSING if np.isnan(value) else f"{round(value, 2) + 0.0:.2f}"


def binding_sheet(certificate: Certificate, kind: Kind) -> Sheet:
    """The rows that use up the budget, and those that a signal without spread rests on."""
    risks = certificate.risks(kind)
    rows = risks.rows
    means, responses = certificate.responses[kind].along(rows)
    margins, spreads = rows.b - means, np.linalg.norm(responses, axis=1)
    carries = risks.risks * len(rows) > _BINDING_SHARE * max(risks.total, _BINDING_SHARE * risks.budget)
    travel = np.ptp(certificate.responses[kind].mean @ rows.a.T, axis=0)
    # An input that is saturated throughout travels nowhere, so the size of its limit counts too.
    is_sized = (spreads == 0) | (kind == "input")
    touches = margins <= TOUCHING * (travel + is_sized * np.abs(rows.b))
    lines: list[tuple[str, ...]] = [
        (
            rows.names[row],
            str(rows.steps[row]),
            number(risks.risks[row], 3),
            f"{risks.risks[row] / risks.budget:,.1%}",
            number(margins[row], 3),
            number(spreads[row], 3),
        )
        for row in np.argsort(-risks.risks, kind="stable")
        if carries[row] or touches[row]
    ]
    return Sheet(
        f"On the {kind}s",
        ("wall", "step", "risk", "of the budget", "margin", "std"),
        lines,
        "These rows carry the risk, or have the mean resting on them. "
        "The margin is how far the mean stays inside the wall, and std is the spread towards it. "
        "Both are in the units of the wall's inequality.",
    ).limited(_MOST_BINDING)
