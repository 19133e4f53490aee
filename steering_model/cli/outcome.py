"""How `solve` and `verify` end."""

from argparse import Namespace
from pathlib import Path

from steering_model.cli import exit_codes, terminal
from steering_model.report.tables import solution_view
from steering_model.results.layout import REPORT
from steering_model.results.saving import BetterResultExists, save_solution
from steering_model.solution import Solution


def conclude(solution: Solution, out: Path | None, arguments: Namespace) -> int:
    """Save first, so that a closed pipe cannot cost the result."""
    code, ending = exit_codes.BY_STATUS[solution.status], None
    if out is not None:
        try:
            save_solution(solution, out, plots=arguments.plots)
            ending = f"Wrote {out}; open {out / REPORT} for the report."
        except BetterResultExists as error:
            ending = f"warning: {terminal.file_trouble(error)}"
        except OSError:
            if not arguments.json:
                terminal.show(solution_view(solution))
            raise
    if arguments.json:
        terminal.say_json(solution.summary())
    else:
        terminal.show(solution_view(solution))
    if ending:
        terminal.tell(ending)
    return code
