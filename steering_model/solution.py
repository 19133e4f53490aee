"""The outcome of a solve, and the check of any controller against any problem."""

import math
import time
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, Literal

from steering_model.controller import Controller
from steering_model.errors import Fault, ProblemError
from steering_model.loop.noise import Noise
from steering_model.loop.responses import KINDS, close_loop, overflows
from steering_model.problem import Problem
from steering_model.verification.certificate import Assessment, Certificate, assess, complete
from steering_model.verification.simulation import DEFAULT_SAMPLES
from steering_model.verification.verdict import Minimize, broken_promises, cautions

FORMAT_VERSION = 1
Status = Literal["certified", "uncertified", "infeasible", "failed"]


@dataclass(frozen=True, eq=False)
class Solution:
    """A verdict with its evidence.

    `controller` is None when the status is "infeasible" or "failed". The certificate of an infeasible
    problem, if there is one, describes the nearest miss.
    """

    problem: Problem = field(repr=False)
    status: Status
    message: str
    certificate: Certificate | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = ()
    solver: str | None = None
    minimize: Minimize = "cost"
    iterations: int = 0
    seconds: float = 0.0
    #: Seconds spent on "build", "derivatives", "solver" and "certificate".
    timings: dict[str, float] = field(default_factory=dict, repr=False)

    @property
    def controller(self) -> Controller | None:
        is_offered = self.certificate is not None and self.status in ("certified", "uncertified")
        return self.certificate.controller if self.certificate and is_offered else None

    @property
    def cost(self) -> float:
        return self.certificate.cost if self.certificate else math.nan

    @property
    def objective(self) -> float:
        return self.certificate.objective if self.certificate else math.nan

    @property
    def state_risk(self) -> float:
        return self.certificate.state.total if self.certificate else math.nan

    @property
    def input_risk(self) -> float:
        return self.certificate.input.total if self.certificate else math.nan

    @property
    def missed_targets(self) -> list[str]:
        return [fit.goal.name for fit in self.certificate.fits if fit.missed] if self.certificate else []

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`. A figure that does not exist is None."""
        summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "status": self.status,
            "message": self.message,
            "warnings": list(self.warnings),
            "solver": self.solver,
            "minimize": self.minimize,
            "cost": self.cost,
            "objective": self.objective,
            "state_risk": self.state_risk,
            "input_risk": self.input_risk,
            "distance": [None] * self.problem.n,
            "deviation": [None] * self.problem.n,
            "missed_targets": self.missed_targets,
            "monte_carlo": None,
            "iterations": self.iterations,
            "seconds": self.seconds,
            "timings": dict(self.timings),
        }
        if self.certificate:
            summary |= _evidence(self.problem, self.certificate)
        return _without_nan(summary)


def _evidence(problem: Problem, certificate: Certificate) -> dict[str, Any]:
    marginals = {fit.goal.state: fit for fit in certificate.fits}
    simulation, joint = certificate.monte_carlo, certificate.joint_distance
    evidence: dict[str, Any] = {
        "distance": [marginals[i].distance if i in marginals else None for i in range(problem.n)],
        "deviation": [marginals[i].deviation if i in marginals else None for i in range(problem.n)],
        "targets": [
            {"name": fit.goal.name, "tolerance": fit.goal.tolerance}
            | {
                key: getattr(fit, key)
                for key in ("distance", "error", "deviation", "mean", "std", "smoothing")
            }
            for fit in certificate.fits
        ],
        "joint_distance": joint and joint.value,
        "joint_distance_error": joint and joint.error,
        "joint_distance_smoothed": joint and joint.is_smoothed,
        "terminal_correlation": certificate.terminal_correlation.tolist(),
        "monte_carlo": {
            "samples": simulation.samples,
            "seed": simulation.seed,
            "cost": simulation.cost,
            "cost_interval": simulation.cost_interval,
            "state_violation": simulation.state_violation.rate,
            "state_violation_interval": simulation.state_violation.interval(),
            "input_violation": simulation.input_violation.rate,
            "input_violation_interval": simulation.input_violation.interval(),
        },
    }
    for kind in KINDS:
        risks = certificate.risks(kind)
        evidence[f"{kind}_risk_error"] = risks.error
        evidence[f"{kind}_rows"] = [
            {"name": name, "step": int(step), "risk": risk}
            for name, step, risk in zip(risks.rows.names, risks.rows.steps, risks.risks, strict=True)
        ]
    return evidence


def _without_nan(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _without_nan(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_without_nan(value) for value in data]
    if isinstance(data, float):
        return float(data) if math.isfinite(data) else None
    return data


@dataclass(frozen=True)
class Judge:
    """Turns an assessment into a verdict. Its arguments are checked before any long work starts."""

    problem: Problem
    minimize: Minimize = "cost"
    samples: int = DEFAULT_SAMPLES
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise TypeError(f"expected a Problem, found {type(self.problem).__name__}; see load_problem")
        faults = [
            Fault((name,), f"expected a whole number of at least {least}, found {value!r}")
            for name, value, least in (("samples", self.samples, 1), ("seed", self.seed, 0))
            if not isinstance(value, Integral) or value < least
        ]
        if self.minimize not in ("cost", "risk"):
            faults.append(Fault(("minimize",), f"expected 'cost' or 'risk', found {self.minimize!r}"))
        elif self.minimize == "risk" and not len(self.problem.state_rows):
            faults.append(Fault(("minimize",), "there is no risk to minimise without state_constraints"))
        if faults:
            raise ProblemError(faults)

    def certificate(self, noise: Noise, assessment: Assessment) -> Certificate:
        return complete(self.problem, noise, assessment, int(self.samples), int(self.seed))

    def solution(self, noise: Noise, assessment: Assessment) -> Solution:
        certificate = self.certificate(noise, assessment)
        broken = broken_promises(certificate, self.minimize)
        kept, risks = "The controller keeps every constraint.", certificate.state
        if self.minimize == "risk":
            least = f"{risks.total:.4g}" if risks.total > risks.error else f"below {2 * risks.error:.1g}"
            kept = f"The least state risk found within the input budget is {least}."
        return Solution(
            self.problem,
            "uncertified" if broken else "certified",
            " ".join(broken) or kept,
            certificate,
            tuple(cautions(self.problem, certificate, self.minimize)),
            minimize=self.minimize,
        )


def verify(
    problem: Problem,
    controller: Controller,
    *,
    minimize: Minimize = "cost",
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
) -> Solution:
    """Certify and simulate a controller against a problem, which need not be the one it was made for.

    With `minimize="risk"` the state risk is reported, and not held to its budget.
    """
    started = time.perf_counter()
    judge = Judge(problem, minimize, samples, seed)
    if not isinstance(controller, Controller):
        raise TypeError(f"expected a Controller, found {type(controller).__name__}; see load_controller")
    noise = Noise(problem)
    fitted = Controller.from_gains(problem.A, problem.B, controller.L, controller.g)
    if overflows(close_loop(problem, noise, fitted)):
        return Solution(
            problem, "uncertified", "The closed loop diverges until its numbers overflow.", minimize=minimize
        )
    solution = judge.solution(noise, assess(problem, noise, fitted))
    return replace(solution, seconds=time.perf_counter() - started)
