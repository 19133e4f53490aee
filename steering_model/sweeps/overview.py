"""The files that show a sweep as a whole: `sweep.csv` and the trade-off figure."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from steering_model.files.atomic import scratch_folder
from steering_model.report.trade_off import write_trade_off
from steering_model.results.ownership import OwnedFiles
from steering_model.sweeps.grid import value_text
from steering_model.sweeps.point import SweepPoint

TABLE = "sweep.csv"
FIGURE = "trade_off.png"
FIGURES_OF_MERIT = ("objective", "cost", "state_risk", "input_risk")
# Where the list separator is a semicolon, a spreadsheet starts a cell after each one, quoted or not.
_FORMULA_START = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def overview_files(folder: Path) -> OwnedFiles:
    return OwnedFiles(folder, ".sweep-files.json")


def write_overview(folder: Path, points: Sequence[SweepPoint], plots: bool) -> None:
    files = {FIGURE: _figure(points)} if plots else {}
    overview_files(folder).replace(files | {TABLE: table_text(points).encode()})


def table_text(points: Sequence[SweepPoint]) -> str:
    goals = list(dict.fromkeys(name for point in points for name in _distances(point)))
    stream = io.StringIO()
    writer = csv.writer(stream)
    distances = [f"distance.{name}" for name in goals]
    notes = ("seconds", "folder", "message", "warnings")
    writer.writerow(map(_cell, [*points[0].values, "status", *FIGURES_OF_MERIT, *distances, *notes]))
    for point in points:
        row = [
            *(value_text(value) if value is None else value for value in point.values.values()),
            point.status,
            *(point.summary[key] for key in FIGURES_OF_MERIT),
            *map(_distances(point).get, goals),
            point.summary["seconds"],
            point.folder.name,
            point.summary["message"],
            " ".join(point.summary["warnings"]),
        ]
        writer.writerow(map(_cell, row))
    return stream.getvalue()


def _cell(value: Any) -> str:
    """Numbers stay numbers. An apostrophe goes before text that a spreadsheet would take for a formula."""
    if value is None:
        return ""
    text = value_text(value)
    return text if isinstance(value, int | float) else _FORMULA_START.sub(r"\1'", text)


def _distances(point: SweepPoint) -> dict[str, float | None]:
    return {target["name"]: target["distance"] for target in point.summary.get("targets", ())}


def _figure(points: Sequence[SweepPoint]) -> bytes:
    rows = [
        {key: point.summary[key] for key in ("status", *FIGURES_OF_MERIT)}
        | {"distance": _distances(point)}
        | point.values
        for point in points
    ]
    with scratch_folder() as scratch:
        path = scratch / FIGURE
        write_trade_off(path, list(points[0].values), rows)
        return path.read_bytes()
