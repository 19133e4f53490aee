"""How spreadsheets spell numbers: with a decimal point or comma, and with marks between thousands."""

import math
import re
from collections.abc import Iterable

from steering_model.files.text import refusal
from steering_model.problem.values import parse_number

_GROUPED = {
    ".": re.compile(r"[-+−]?[1-9]\d{0,2}([,'’ \u202f])\d{3}(\1\d{3})*(\.\d*)?"),
    ",": re.compile(r"[-+−]?[1-9]\d{0,2}([.'’ \u202f])\d{3}(\1\d{3})*(,\d*)?"),
}


def _parse(cell: str, decimal: str) -> float | None:
    if grouped := _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    if decimal == ",":
        return None if "." in cell else parse_number(cell.replace(",", "."))
    return parse_number(cell)


def cell_value(cell: str, decimal: str) -> float | None:
    """The finite number in a cell, if it holds one."""
    number = _parse(cell, decimal)
    return number if number is not None and math.isfinite(number) else None


def is_numeric(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark. NaN counts, so that it is never a header."""
    return _parse(cell, ".") is not None or _parse(cell, ",") is not None


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The mark of the first cell that can be read in only one way. Cells come with their lines."""
    doubtful = None
    for line, cell in cells:
        point, comma = cell_value(cell, "."), cell_value(cell, ",")
        if (point is None) != (comma is None):
            return "," if point is None else "."
        if point != comma:
            doubtful = doubtful or (line, cell)
    # Semicolons go with decimal commas, and every other delimiter with decimal points.
    usual = "," if delimiter == ";" else "."
    if doubtful is not None and usual not in doubtful[1]:
        line, cell = doubtful
        raise refusal(
            f"{cell!r} may be {cell_value(cell, '.'):g} or {cell_value(cell, ','):g}; "
            'add decimal: "." for the first or decimal: "," for the second',
            line,
        )
    return usual
