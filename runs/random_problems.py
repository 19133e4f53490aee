"""Solve seeded random problems that are feasible by construction, and try to refute each answer.

    python runs/random_problems.py --count 200

Each problem is built around a witness controller: its walls stand where the witness uses part of each
budget, and its reference lies beyond them. Then every state and input gets a unit of its own.
"""

import argparse
import multiprocessing
import sys
import time
import traceback
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import steering_model as sm
from steering_model.formulation.structure import Structure
from steering_model.loop.responses import Signal
from steering_model.synthesis.recovery import recover_controller
from steering_model.synthesis.regulator import Regulator
from steering_model.verification.risk import row_inversion

Random = np.random.Generator


def scalar_law(rng: Random, mean: float, size: float) -> sm.Law:
    """A law of any kind, located near `mean` with a spread of about `size`."""

    def from_scipy(name: str, **shape: float) -> sm.Law:
        return sm.Scipy(name, {**shape, "loc": mean, "scale": size})

    makers = [
        lambda: sm.Normal(mean, size),
        lambda: sm.Normal(mean, size),
        lambda: sm.Laplace(size, mean),
        lambda: sm.Logistic(size / 2, mean),
        lambda: sm.Exponential(size, mean - size),
        lambda: sm.Gamma(rng.uniform(0.5, 5), size / 2, mean - size),
        lambda: sm.Uniform(mean - 2 * size, mean + 2 * size),
        lambda: sm.Triangular(mean - 2 * size, mean + rng.uniform(-2, 2) * size, mean + 2 * size),
        lambda: sm.Mixture([0.4, 0.6], [sm.Normal(mean - size, size / 2), sm.Normal(mean + size, size / 3)]),
        lambda: sm.Mixture([0.98, 0.02], [sm.Laplace(size / 2, mean), sm.Normal(mean + 5 * size, size)]),
        lambda: from_scipy("t", df=rng.uniform(4, 10)),
        lambda: from_scipy("weibull_min", c=rng.uniform(1, 3)),
        lambda: from_scipy("beta", a=rng.uniform(0.5, 4), b=rng.uniform(0.5, 4)),
        lambda: from_scipy("lognorm", s=rng.uniform(0.2, 0.6)),
        lambda: sm.Samples(mean + size * rng.gumbel(size=500)),
    ]
    return makers[rng.integers(len(makers))]()


def blocks(rng: Random, units: np.ndarray, size: float, exact_share: float) -> list[Any]:
    laws: list[Any] = []
    left = list(units)
    while left:
        if len(left) > 1 and rng.random() < 0.15:
            pair = size * np.array([left.pop(0), left.pop(0)])
            roots = pair[:, None] * (0.6 * np.eye(2) + 0.4 * rng.normal(size=(2, 2, 2)))
            normals = [sm.MultivariateNormal(pair * rng.normal(size=2), root @ root.T) for root in roots]
            observed = sm.Samples(rng.exponential(size=(300, 2)) @ roots[0].T)
            laws.append([normals[0], sm.Mixture([0.3, 0.7], normals), observed][rng.integers(3)])
        else:
            unit = left.pop(0)
            mean = unit * size * rng.normal()
            is_exact = rng.random() < exact_share
            laws.append(mean if is_exact else scalar_law(rng, mean, unit * size * rng.uniform(0.3, 1)))
    return laws


def random_plant(rng: Random) -> tuple[sm.Problem, np.ndarray, np.ndarray]:
    """A problem without walls or targets, and the units of its states and inputs."""
    n, horizon = int(rng.integers(1, 7)), int(rng.integers(1, 13))
    m, p = int(rng.integers(1, min(n, 3) + 1)), int(rng.integers(1, min(n + 1, 4) + 1))
    x, u, w = (10 ** rng.uniform(-3, 3, size) for size in (n, m, p))
    A = np.eye(n) + 0.4 * rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.6)
    A *= rng.uniform(0.7, 1.2) / np.abs(np.linalg.eigvals(A)).max()
    drift = 0.03 * rng.normal(size=(horizon, n, n)) * (rng.random() < 0.3)
    B, D = (rng.normal(size=(n, k)) * (rng.random((n, k)) < 0.7) + 0.5 * np.eye(n, k) for k in (m, p))
    if p > 1 and rng.random() < 0.15:
        D[:, -1] = 2 * D[:, 0]
    changes = rng.random() < 0.15 and horizon < 6
    weights = np.diag(rng.uniform(0.1, 3, n) * (rng.random(n) < 0.85) / x**2)
    problem = sm.Problem(
        horizon=horizon,
        A=x[:, None] * (A + drift) / x,
        B=x[:, None] * B / u,
        D=x[:, None] * D / w,
        initial=blocks(rng, x, 0.3, exact_share=0.4),
        disturbance={"steps": [blocks(rng, w, 0.1, 0.1) for _ in range(horizon)]}
        if changes
        else blocks(rng, w, 0.1, 0.05),
        Q=weights,
        Q_final=weights,
        R=np.diag(10 ** rng.uniform(-1.5, 0.5, m) / u**2),
        reference=x * rng.normal(size=n),
        policy="open_loop" if rng.random() < 0.15 else "feedback",
    )
    return problem, x, u


def walls(
    rng: Random, structure: Structure, signal: Signal, directions: list[np.ndarray], first: int
) -> sm.Constraints:
    budget = 10 ** (rng.uniform(-6, -3) if rng.random() < 0.15 else rng.uniform(-3, np.log10(0.5)))
    steps = range(first, len(signal.mean))
    count = len(directions) * len(steps)
    each = rng.uniform(0.2, 0.8) * budget / count
    halfspaces = []
    for a in directions:
        size = np.abs(a) @ np.max(np.abs(signal.mean) + signal.std, axis=0)
        quantiles = [
            row_inversion(structure.noise, a @ signal.response[k], budget, count).quantile(each)
            for k in steps
        ]
        bounds = signal.mean[first:] @ a + quantiles + 0.01 * (size or 1.0)
        if rng.random() < 0.5:
            halfspaces.append(sm.Halfspace(a, bounds.max()))
        else:
            halfspaces += [sm.Halfspace(a, bound, [k]) for k, bound in zip(steps, bounds, strict=True)]
    return sm.Constraints(budget, halfspaces)


def random_problem(seed: int) -> sm.Problem:
    rng = np.random.default_rng(seed)
    plant, x, u = random_plant(rng)
    structure = Structure(plant)
    regulator = Regulator(structure)
    witness, controller = regulator.base, recover_controller(structure, regulator.gains, regulator.base)
    directions = [
        rng.normal(size=plant.n) * (rng.random(plant.n) < 0.6) / x for _ in range(rng.integers(1, 4))
    ]
    directions = [a if a.any() else np.eye(plant.n)[0] / x for a in directions]
    limits = [sign * row / u for row in np.eye(plant.m) for sign in (1, -1)]
    problem = plant.replace(
        reference=plant.reference + 2 * x * rng.normal(size=plant.n),
        state_constraints=walls(rng, structure, witness.state, directions, 1) if rng.random() < 0.9 else None,
        input_constraints=walls(rng, structure, witness.input, limits, 0) if rng.random() < 0.7 else None,
    )
    if rng.random() < 0.5:
        return problem
    means, stds = witness.state.mean[-1], witness.state.std[-1]
    sizes = np.maximum(stds, 0.02 * x) * rng.uniform(0.7, 1.5, plant.n)
    is_aimed = rng.random(plant.n) < 0.6
    marginals = [scalar_law(rng, means[i], sizes[i]) if is_aimed[i] else None for i in range(plant.n)]
    weights = (witness.cost(problem) + 1) * sizes * 10 ** rng.uniform(-1.5, 1, plant.n)
    a = rng.normal(size=plant.n) / x
    spread = float(np.linalg.norm(a @ witness.state.response[-1])) + 0.02
    projections = [sm.Projection(a, sm.Normal(a @ means, spread), 5 * spread)] if rng.random() < 0.25 else []
    problem = problem.replace(target=sm.Target(marginals, weights, None, projections))
    if rng.random() < 0.7 or not is_aimed.any():
        return problem
    distances = sm.verify(problem, controller, samples=1).summary()["distance"]
    tolerances = [distance and 1.2 * distance for distance in distances]
    return problem.replace(target=sm.Target(marginals, weights, tolerances, projections))


def violations(problem: sm.Problem, controller: sm.Controller, runs: int) -> list[int]:
    """Counts of runs that cross a state wall and an input wall. Only the samplers are the package's."""
    rng = np.random.default_rng(12345)

    def draw(laws: Any) -> np.ndarray:
        return np.hstack([law.sample(rng, runs) for law in laws])

    states, inputs = [draw(problem.initial)], []
    for k in range(problem.horizon):
        now, history = slice(k * problem.m, (k + 1) * problem.m), np.hstack(states)
        inputs.append(history @ controller.L[now, : history.shape[1]].T + controller.g[now])
        noise = draw(problem.disturbance[k]) @ problem.D[k].T
        states.append(states[k] @ problem.A[k].T + inputs[k] @ problem.B[k].T + noise)
    return [
        int(
            np.any(
                [paths[k] @ a > b for a, b, k in zip(rows.a, rows.b, rows.steps, strict=True)], axis=0
            ).sum()
        )
        for rows, paths in ((problem.state_rows, states), (problem.input_rows, inputs))
    ]


@dataclass(frozen=True)
class Trial:
    seed: int
    #: A status; or "refuted", "traceback", or "not optimised" for a certified fallback.
    verdict: str
    seconds: float
    detail: str


def run_trial(seed: int, runs: int = 200_000) -> Trial:
    started = time.perf_counter()
    try:
        problem = random_problem(seed)
        solution = sm.solve(problem)
        verdict: str = solution.status
        if solution.status == "certified" and solution.controller:
            budgets = problem.state_rows.budget, problem.input_rows.budget
            counts = violations(problem, solution.controller, runs)
            if any(
                stats.binom.sf(count - 1, runs, budget) < 1e-6
                for count, budget in zip(counts, budgets, strict=True)
            ):
                verdict = "refuted"
            elif any("not optimised" in warning for warning in solution.warnings):
                verdict = "not optimised"
        size = f"n={problem.n} N={problem.horizon}"
        detail = f"{size}, {solution.iterations} iterations, objective {solution.objective:.6g}"
        detail += "" if verdict == "certified" else f". {solution.message}"
    except Exception:
        verdict, detail = "traceback", traceback.format_exc()
    return Trial(seed, verdict, time.perf_counter() - started, detail)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    trials = []
    with multiprocessing.get_context("spawn").Pool(arguments.jobs) as pool:
        for trial in pool.imap_unordered(
            run_trial, range(arguments.first, arguments.first + arguments.count)
        ):
            trials.append(trial)
            print(f"seed {trial.seed}: {trial.verdict} in {trial.seconds:.1f} s; {trial.detail}", flush=True)
        # Workers that are terminated instead would leave their semaphores behind.
        pool.close()
        pool.join()
    verdicts = Counter(trial.verdict for trial in trials)
    seconds = np.percentile([trial.seconds for trial in trials], [50, 90, 100])
    print(dict(verdicts), "seconds: median {:.1f}, 90% {:.1f}, most {:.1f}".format(*seconds))
    return int(
        bool(verdicts["refuted"] or verdicts["traceback"] or verdicts["certified"] < 0.98 * len(trials))
    )


if __name__ == "__main__":
    sys.exit(main())
