"""`steering-model solve`."""

from argparse import Namespace
from pathlib import Path

from steering_model.cli import terminal
from steering_model.cli.outcome import conclude
from steering_model.cli.values import problem_of, solve_settings
from steering_model.results.saving import check_folder
from steering_model.synthesis.api import solve


def run(arguments: Namespace) -> int:
    problem = problem_of(arguments)
    out = arguments.out or Path("results", arguments.file.stem)
    check_folder(out, arguments.plots)
    with terminal.output_as_progress():
        solution = solve(problem, **solve_settings(arguments))
    return conclude(solution, out, arguments)
