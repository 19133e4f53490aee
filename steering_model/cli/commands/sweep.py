"""`steering-model sweep`."""

from argparse import Namespace
from collections import Counter
from pathlib import Path

from rich import box
from rich.table import Table

from steering_model.cli import exit_codes, terminal
from steering_model.cli.values import overrides, solve_settings, varied
from steering_model.sweeps.api import sweep
from steering_model.sweeps.grid import value_text
from steering_model.sweeps.overview import FIGURES_OF_MERIT, TABLE
from steering_model.sweeps.point import SweepPoint


def run(arguments: Namespace) -> int:
    out = arguments.out or Path("results", f"{arguments.file.stem}_sweep")
    points = sweep(
        arguments.file,
        varied(arguments),
        out,
        overrides=overrides(arguments),
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        plots=arguments.plots,
        **solve_settings(arguments),
    )
    counts = Counter(point.status for point in points)
    # An infeasible point is an answer to a trade-off study, and a failed one is not.
    status = next(word for word in ("failed", "certified", "uncertified", "infeasible") if word in counts)
    message = ", ".join(f"{count} {word}" for word, count in counts.items())
    if arguments.json:
        rows = [{"values": at.values, "folder": str(at.folder), "summary": at.summary} for at in points]
        terminal.say_json({"status": status, "message": message, "points": rows})
    else:
        terminal.show(_table(points))
    for reason in dict.fromkeys(point.summary["message"] for point in points if point.status == "failed"):
        terminal.tell(f"error: {reason}")
    if cautioned := sum(bool(point.summary["warnings"]) for point in points):
        terminal.tell(f"warning: see the warnings in {TABLE} for {cautioned} of the points")
    terminal.tell(f"Wrote {out / TABLE}: {message}.")
    return exit_codes.BY_STATUS[status]


def _table(points: list[SweepPoint]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for path in points[0].values:
        table.add_column(terminal.printable(path).replace(".", ".\n"), overflow="fold")
    table.add_column("status", no_wrap=True)
    for key in FIGURES_OF_MERIT:
        table.add_column(key.replace("_", "\n"), justify="right", no_wrap=True)
    for point in points:
        values = (terminal.printable(value_text(value)) for value in point.values.values())
        figures = (_figure(key, point.summary[key]) for key in FIGURES_OF_MERIT)
        table.add_row(*values, point.status, *figures)
    return table


def _figure(key: str, value: float | None) -> str:
    return "" if value is None else format(value, ".3g" if key.endswith("risk") else ".6g")
