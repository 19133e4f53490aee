"""Solve seeded random problems that are feasible by construction, and try to refute each answer.

    python runs/random_problems.py --family hardware --count 200

Each problem is built around a witness controller: its walls stand where the witness uses part of each
budget, and its reference lies beyond them. An answer must survive a simulation written apart from the
package, be no dearer than the witness, and not depend on a wall that cannot matter.
"""

import argparse
import importlib
import multiprocessing
import os
import sys
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np
from random_families import FAMILIES, Instance, random_instance
from refutation import refutations

import steering_model as sm

RUNS = 200_000
# Two objectives within this share of each other count as the same.
SAME = 0.005


@dataclass(frozen=True)
class Trial:
    seed: int
    #: A status; or "refuted", "traceback", "hung", "not optimised", "dearer than witness" or "twin differs".
    verdict: str
    #: Those of the solve.
    seconds: float
    detail: str


def judge(instance: Instance, solution: sm.Solution, runs: int, solver: str | None) -> tuple[str, str]:
    """The verdict, and the reason for any but "certified"."""
    problem = instance.problem
    if solution.status != "certified":
        return solution.status, solution.message
    if found := refutations(problem, solution.controller, runs, solution.cost):
        return "refuted", "; ".join(found)
    if any("not optimised" in warning for warning in solution.warnings):
        return "not optimised", solution.message
    # Prices can cancel the rest of an objective, so a floor keeps the comparison meaningful.
    allowed = SAME * max(abs(solution.objective), 0.01)
    witness = sm.verify(problem.with_weights(solution.weights), instance.witness, samples=1)
    if witness.status == "certified" and solution.objective > witness.objective + allowed:
        return "dearer than witness", f"the witness has {witness.objective:.6g}"
    if instance.twin is not None:
        twin = sm.solve(instance.twin, solver=solver, samples=1)
        if twin.status != "certified" or abs(twin.objective - solution.objective) > allowed:
            return "twin differs", f"without the far walls it is {twin.status} at {twin.objective}"
    return "certified", ""


def run_trial(seed: int, runs: int = RUNS, family: str = "plain", solver: str | None = None) -> Trial:
    seconds = 0.0
    try:
        if solver == "pounce":
            importlib.import_module("pyomo_pounce")
        instance = random_instance(seed, family)
        problem, started = instance.problem, time.perf_counter()
        solution = sm.solve(problem, solver=solver)
        seconds = time.perf_counter() - started
        verdict, reason = judge(instance, solution, runs * 40 // max(problem.horizon, 40), solver)
        objective = "none" if solution.objective is None else f"{solution.objective:.6g}"
        detail = f"n={problem.n} N={problem.horizon}, {solution.iterations} iterations, objective {objective}"
        return Trial(seed, verdict, seconds, f"{detail}. {reason}" if reason else detail)
    except Exception:
        return Trial(seed, "traceback", seconds, traceback.format_exc())


def _send_trial(pipe: Connection, seed: int, family: str, solver: str | None) -> None:
    pipe.send(run_trial(seed, RUNS, family, solver))


def run_apart(seed: int, family: str, solver: str | None, time_limit: float) -> Trial:
    """In a process of its own, so that a seed that hangs or crashes is reported, and stops no other."""
    context = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send_trial, args=(sender, seed, family, solver))
    process.start()
    sender.close()
    try:
        if receiver.poll(time_limit):
            return receiver.recv()
        return Trial(seed, "hung", time_limit, "stopped at the time limit")
    except EOFError:
        process.join()
        return Trial(seed, "traceback", 0.0, f"the process ended with code {process.exitcode}")
    finally:
        process.kill()
        process.join()
        receiver.close()


def run_family(family: str, arguments: argparse.Namespace) -> bool:
    """Print each trial and a summary. True if the family passes."""
    seeds = arguments.seeds or range(arguments.first, arguments.first + arguments.count)
    pool, trials = ThreadPoolExecutor(arguments.jobs), []
    try:
        waiting = [
            pool.submit(run_apart, seed, family, arguments.solver, arguments.time_limit) for seed in seeds
        ]
        for done in as_completed(waiting):
            trials.append(trial := done.result())
            line = f"{family} seed {trial.seed}: {trial.verdict} in {trial.seconds:.1f} s; {trial.detail}"
            print(line, flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    verdicts = Counter(trial.verdict for trial in trials)
    seconds = np.percentile([trial.seconds for trial in trials], [50, 90, 100])
    print(f"{family}:", dict(verdicts), "seconds: median {:.1f}, 90% {:.1f}, most {:.1f}".format(*seconds))
    if failed := sorted(trial.seed for trial in trials if trial.verdict != "certified"):
        print(f"to repeat: --family {family} --seeds", *failed)
    is_sound = not (verdicts["refuted"] or verdicts["traceback"])
    return is_sound and verdicts["certified"] >= FAMILIES[family][1] * len(trials)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--family", nargs="+", choices=[*FAMILIES, "all"], default=["plain"])
    parser.add_argument("--count", type=int, default=200, help="problems of each family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, nargs="+", help="just these")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--solver")
    parser.add_argument("--time-limit", type=float, default=300, help="seconds after which a seed has hung")
    arguments = parser.parse_args()
    if min(arguments.count, arguments.jobs) < 1:
        parser.error("--count and --jobs must be at least 1")
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if sys.platform != "win32":
        multiprocessing.set_forkserver_preload(["scipy.stats", "pyomo.environ"])
    families = FAMILIES if "all" in arguments.family else arguments.family
    return int(False in [run_family(family, arguments) for family in families])


if __name__ == "__main__":
    sys.exit(main())
