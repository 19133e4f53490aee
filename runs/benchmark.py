"""Time the tuned path, the expanded model on an NL solver, and a Gaussian program in CVXPY.

    python runs/benchmark.py [--repeats 3] [--cap 120] [PROBLEM ...]

Each measurement runs alone in a fresh process, after its imports. Figures are medians, printed as Markdown.
"""

import argparse
import json
import os
import platform
import resource
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

from manoeuvre import DATA, laplace_manoeuvre

import steering_model as sm

NOISES = ("gaussian", "laplace", "mixture")
PROBLEMS = [
    *(f"paper_{noise}" for noise in (*NOISES, "gaussian_free_vy")),
    *(f"long_{noise}" for noise in NOISES),
    "dubins",
    *(f"laplace_{horizon}" for horizon in (5, 10, 20, 50)),
]
SWEEP_POINTS = 8
LONG_SECONDS = 30
IMPORT_SECONDS = 5
Figures = dict[str, Any]


def load(name: str) -> sm.Problem:
    if name.startswith("laplace_"):
        return laplace_manoeuvre(int(name.removeprefix("laplace_")))
    return sm.load_problem(DATA / f"{name}.yaml")


def measure_here(name: str, route: str) -> Figures:
    problem, solve = load(name), sm.solve
    if route == "cvxpy":
        from gaussian_program import steer_gaussian

        started = time.perf_counter()
        controller = steer_gaussian(problem)
        seconds = time.perf_counter() - started
        figures = sm.verify(problem, controller).summary() if controller else {"status": "infeasible"}
    else:
        if route == "pounce":
            import pyomo_pounce  # noqa: F401
        figures = solve(problem, solver=route).summary()
        seconds = figures["seconds"]
    peaks = (resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    megabytes = sum(peaks) / (1e6 if sys.platform == "darwin" else 1e3)
    return figures | {"seconds": seconds, "megabytes": megabytes}


def measure_apart(name: str, route: str, cap: float | None) -> Figures | None:
    """None if the run passes the cap."""
    command = [sys.executable, __file__, "--one", route, name]
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"TMPDIR": scratch}
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, env=environment, start_new_session=True
        ) as child:
            try:
                return json.loads(child.communicate(timeout=cap and cap + IMPORT_SECONDS)[0])
            except subprocess.TimeoutExpired:
                return None
            finally:
                if child.poll() is None:
                    os.killpg(child.pid, signal.SIGKILL)


def measure(name: str, caps: dict[str, float | None], repeats: int) -> list[Figures | None]:
    """Each route's run of median time, or None if one passes its cap.

    Routes take turns, so that a drift in the machine's speed leaves their ratios alone.
    """
    runs: dict[str, list[Figures]] = {route: [] for route in caps}
    for _ in range(repeats):
        for route, done in list(runs.items()):
            if done and done[0]["seconds"] > LONG_SECONDS:
                continue
            if run := measure_apart(name, route, caps[route]):
                done.append(run)
            else:
                del runs[route]
    ordered = (sorted(runs.get(route, []), key=lambda run: run["seconds"]) for route in caps)
    return [done[(len(done) - 1) // 2] if done else None for done in ordered]


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")
    print(flush=True)


def objective_of(run: Figures) -> str:
    return f"{run['objective']:.2f}" if run["status"] == "certified" else run["status"]


def tuned_row(run: Figures) -> list[str]:
    parts = [f"{seconds:.2f}" for seconds in run["timings"].values()]
    share = f"{run['timings']['solver'] / run['seconds']:.0%}"
    return [
        f"{run['seconds']:.2f}",
        *parts,
        share,
        str(run["iterations"]),
        f"{run['megabytes']:.0f}",
        objective_of(run),
    ]


def expanded_row(run: Figures | None, tuned: Figures, cap: float) -> list[str]:
    if run is None:
        return [f"over {cap:.0f}", *[""] * 6, f"over {cap / tuned['seconds']:.1f}"]
    parts = [f"{run['timings'][part]:.2f}" for part in ("build", "solver", "certificate")]
    rest = [str(run["iterations"]), f"{run['megabytes']:.0f}", objective_of(run)]
    return [f"{run['seconds']:.2f}", *parts, *rest, f"{run['seconds'] / tuned['seconds']:.1f}"]


def cvxpy_row(run: Figures | None, tuned: Figures) -> list[str]:
    if run is None or "objective" not in run:
        return ["no solution", *[""] * 7]
    rates = [f"{run['monte_carlo'][f'{kind}_violation']:.4f}" for kind in ("state", "input")]
    figures = [f"{run['cost']:.2f}", f"{run['objective']:.2f}", *rates, run["status"]]
    return [
        f"{run['seconds']:.2f}",
        f"{run['megabytes']:.0f}",
        *figures,
        f"{tuned['seconds'] / run['seconds']:.1f}",
    ]


def sweep_seconds(jobs: int) -> float:
    risks = [0.03 + 0.01 * point for point in range(SWEEP_POINTS)]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        sm.sweep(
            DATA / "long_laplace.yaml", {"state_constraints.risk": risks}, Path(folder, "sweep"), jobs=jobs
        )
        return time.perf_counter() - started


def describe_machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "pyomo", "casadi", "cvxpy", "clarabel")
    )
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores of {model}, {system}, {packages}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", help="the default is all of them, and a sweep")
    parser.add_argument("--repeats", type=int, default=3, help=f"a solve of over {LONG_SECONDS} s runs once")
    parser.add_argument("--cap", type=float, default=120, help="seconds allowed to the NL solver")
    parser.add_argument("--nl-solver", default="pounce")
    parser.add_argument("--one", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        print(json.dumps(measure_here(arguments.problems[0], arguments.one)))
        return
    caps = {"ipopt_embedded": None, arguments.nl_solver: arguments.cap, "cvxpy": None}
    tables: list[list[list[str]]] = [[], [], []]
    for name in arguments.problems or PROBLEMS:
        print(f"measuring {name}", file=sys.stderr, flush=True)
        tuned, expanded, gaussian = measure(name, caps, arguments.repeats)
        assert tuned is not None
        rows = tuned_row(tuned), expanded_row(expanded, tuned, arguments.cap), cvxpy_row(gaussian, tuned)
        for table, row in zip(tables, rows, strict=True):
            table.append([f"`{name}`", *row])
    print(describe_machine(), end="\n\n")
    headers = [
        "seconds, build, derivatives, IPOPT, certificate, IPOPT's share, iterations, MB, objective",
        f"seconds, build, {arguments.nl_solver}, certificate, iterations, MB, objective, ratio to tuned",
        "seconds, MB, cost, objective, state violations, input violations, verdict, tuned path over this",
    ]
    for header, table in zip(headers, tables, strict=True):
        print_table(["problem", *header.split(", ")], table)
    if not arguments.problems:
        pairs = [(sweep_seconds(1), sweep_seconds(2)) for _ in range(arguments.repeats)]
        one, two = map(statistics.median, zip(*pairs, strict=True))
        print(
            f"{SWEEP_POINTS} points: {one:.1f} s on one job, {two:.1f} s on two, a ratio of {one / two:.2f}."
        )


if __name__ == "__main__":
    main()
