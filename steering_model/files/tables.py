"""Numbers from a CSV file as instruments, scripts and spreadsheets write it."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steering_model.arrays import Array
from steering_model.errors import Fault, ProblemError
from steering_model.files.spellings import cell_value, decimal_mark, is_numeric
from steering_model.files.text import refusal
from steering_model.problem.limits import MAX_ARRAY_ENTRIES
from steering_model.problem.values import match_word, shown, suggestion

_MAX_FAULTS = 10
_ROWS_TO_SURVEY = 200
_QUOTED = re.compile(r'"[^"]*"')
_COMMA_NUMBER = re.compile(r"[-+−]?\d+(,\d+)?(e[-+]?\d+)?", re.I)
_ONLY_DECIMAL = re.compile(r"[-−]0,.*|.*,0\d.*")
# A first observation that is missing or mistyped must not pass for a header.
_DAMAGED = re.compile(r"[-+]?[.,]?\d\S*|n/?a|null|none|#[a-z/0]+[!?]|#n/a|[-?]", re.I)
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|mean|average", re.I)


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_table(
    text: str,
    columns: Sequence[int | str] | None,
    decimal: str | None,
    *,
    samples: bool,
    names: Sequence[str] | None = None,
) -> Array:
    """The chosen columns, or all of them. A header that holds exactly `names` puts them in that order."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    if not lines:
        raise refusal("is empty")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" "), re.I):
        delimiter, lines = declared[1], lines[1:]
    else:
        delimiter = _delimiter(lines, decimal, samples)
    headings, body = _split_off_headings(lines, delimiter)
    width = max(len(row.cells) for row in body[:_ROWS_TO_SURVEY])
    if columns is not None:
        chosen = [_find_column(column, headings, width) for column in columns]
    else:
        chosen = _data_columns(headings, body, width, names)
    if len(body) * len(chosen) > MAX_ARRAY_ENTRIES:
        raise refusal(f"has {len(body) * len(chosen):,} entries; the limit is {MAX_ARRAY_ENTRIES:,}")
    if samples and not headings:
        _refuse_numbered_header(body)
    cells = ((row.line, row.cell(column)) for row in body for column in chosen)
    return _numbers(body, chosen, decimal or decimal_mark(cells, delimiter), headings)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not _DAMAGED.fullmatch(
        re.split("[,;\t]", line.strip())[0]
    )


def _delimiter(lines: list[tuple[int, str]], decimal: str | None, samples: bool) -> str:
    """What separates the cells of the last lines, which titles cannot confuse. A line end for one column."""
    data = [
        _QUOTED.sub("0", line).strip(" ") for _, line in lines[-_ROWS_TO_SURVEY:] if not _is_comment(line)
    ]
    data = [line for line in data if any(map(is_numeric, re.split(r"[\s,;|]+", line)))]
    # A title may hold a year, but it is the lines without words that are surely data.
    data = [line for line in data if not re.search(r"[^\W\d_]{2}", line)] or data
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line.strip() for line in data) > len(data):
            return delimiter
    data = [line.strip(" \t;|") for line in data]
    if decimal != "," and any("," in line for line in data):
        if decimal == "." or not all(_COMMA_NUMBER.fullmatch(word) for line in data for word in line.split()):
            return ","
        if not any(" " in line for line in data) and _commas_separate(lines, samples):
            return ","
    if any(" " in line for line in data):
        return " "
    return next((mark for mark in ";\t" if any(mark in line for _, line in lines[-_ROWS_TO_SURVEY:])), "\n")


def _commas_separate(lines: list[tuple[int, str]], samples: bool) -> bool:
    """Every line is like "1,5": two whole numbers, or one number with a decimal comma?"""
    stripped = [(number, line.strip(" \t;")) for number, line in lines]
    data = [(number, line) for number, line in stripped if _COMMA_NUMBER.fullmatch(line)]
    if not data:
        return True
    if any(_ONLY_DECIMAL.fullmatch(line) for _, line in data):
        return False
    above = [_QUOTED.sub("", line) for number, line in stripped if number < data[0][0]]
    if above and "," in above[-1]:
        return True
    if not samples:
        # A matrix that is read in the wrong way has the wrong shape, and is refused for that.
        return all("," in line for _, line in data)
    if above:
        return False
    number, line = next(((number, line) for number, line in data if "," in line), data[0])
    raise refusal(
        f'{line!r} may be one number with a decimal comma, or two columns; add decimal: "," or decimal: "."',
        number,
    )


def _cells(number: int, line: str, delimiter: str) -> _Row:
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        try:
            separator = "\t" if delimiter == "\n" else delimiter
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise refusal(f"is not valid CSV: {error}", number) from None
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return _Row(number, cells)


def _split_off_headings(lines: list[tuple[int, str]], delimiter: str) -> tuple[list[_Row], list[_Row]]:
    """The titles, comments and headers above the numbers, and the rows from there on."""
    rows = [_cells(number, line, delimiter) for number, line in lines if not _is_comment(line)]
    patterns = Counter(
        tuple(column for column, cell in enumerate(row.cells) if is_numeric(cell))
        for row in reversed(rows[-_ROWS_TO_SURVEY:])
    )
    numeric = max(patterns, key=lambda pattern: (bool(pattern), patterns[pattern], len(pattern)), default=())
    if not numeric:
        raise refusal("holds no rows of numbers", lines[-1][0] if lines else 1)
    start = next(index for index, row in enumerate(rows) if all(is_numeric(row.cell(c)) for c in numeric))
    # pandas heads its index with nothing, and columns that have no names with 0, 1, ...
    counting = ["", *map(str, range(len(rows[start].cells) - 1))]
    if start > 0 and rows[start - 1].cells == counting:
        return rows[:start], rows[start:]
    while start > 0 and any(_is_data(rows[start - 1].cell(column)) for column in numeric):
        start -= 1
    comments = [
        _cells(number, line.lstrip("#% "), delimiter)
        for number, line in lines[:_ROWS_TO_SURVEY]
        if number < rows[start].line and _is_comment(line)
    ]
    return comments + rows[:start], rows[start:]


def _is_data(cell: str) -> bool:
    return is_numeric(cell) or _DAMAGED.fullmatch(cell) is not None


def _find_column(column: int | str, headings: list[_Row], width: int) -> int:
    if isinstance(column, int):
        if not 0 <= column < width:
            raise refusal(f"has columns 0 to {width - 1}, so there is no column {column}")
        return column
    for row in reversed(headings):
        if (name := match_word(column, dict.fromkeys(row.cells))) is not None:
            if row.cells.count(name) > 1:
                raise refusal(f"has two columns called {name!r}; choose by index", row.line)
            return row.cells.index(name)
    if not headings:
        raise refusal(f"has no header, so no column {column!r}; choose by index, from 0")
    header = max(reversed(headings), key=lambda row: len(row.cells))
    raise refusal(f"has no column {column!r}; {suggestion(column, filter(None, header.cells))}", header.line)


def _data_columns(
    headings: list[_Row], body: list[_Row], width: int, names: Sequence[str] | None
) -> list[int]:
    """Every column but the empty ones, and row labels that stand under an empty heading."""
    chosen = [column for column in range(width) if any(row.cell(column) for row in body)]
    header = headings[-1] if headings else _Row(0, [])
    if len(chosen) > 1 and not header.cell(chosen[0]) and all(header.cell(column) for column in chosen[1:]):
        labels = [row.cell(chosen[0]) for row in body]
        if all(label.isdigit() or not _is_data(label) for label in labels):
            chosen = chosen[1:]
    headed = {match_word(header.cell(column), names or ()): column for column in chosen}
    if names and len(chosen) == len(names) and headed.keys() == set(names):
        return [headed[name] for name in names]
    return chosen


def _refuse_numbered_header(body: list[_Row]) -> None:
    first, rest = body[0], body[1:_ROWS_TO_SURVEY]
    counting = first.cells == [str(column) for column in range(len(first.cells))]
    if counting and rest and not any(cell.isdigit() for row in rest for cell in row.cells):
        raise refusal(
            "this row may be a header of column numbers; delete it, or write 0.0 if it is an observation",
            first.line,
        )


def _numbers(body: list[_Row], chosen: list[int], decimal: str, headings: list[_Row]) -> Array:
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    widest = max(usual, len(headings[-1].cells) if headings else 0)
    table = []
    faults: list[Fault] = []
    for row in body:
        values = [cell_value(row.cell(column), decimal) for column in chosen]
        if len(row.cells) > widest or len(row.cells) <= max(chosen):
            complaint = f"ragged rows: expected {max(usual, max(chosen) + 1)} cells, found {len(row.cells)}"
        elif None in values:
            complaint = _bad_cell(row, chosen[values.index(None)], decimal, body)
        elif len(row.cells) > len(chosen) and _is_summary(row, body):
            complaint = "this row looks like a summary of the others; delete it"
        else:
            table.append(values)
            continue
        if not faults or complaint != faults[-1].message:
            faults.append(Fault((), complaint, line=row.line))
        if len(faults) == _MAX_FAULTS:
            break
    if faults:
        raise ProblemError(faults)
    return np.array(table, dtype=float)


def _is_summary(row: _Row, body: list[_Row]) -> bool:
    return row.line >= body[-min(3, len(body))].line and any(map(_SUMMARY.fullmatch, row.cells))


def _bad_cell(row: _Row, column: int, decimal: str, body: list[_Row]) -> str:
    if not any(is_numeric(other.cell(column)) for other in body[:_ROWS_TO_SURVEY]):
        return f"column {column} does not hold numbers; choose those that do with `columns`"
    cell = row.cell(column)
    other_mark = cell_value(cell, "." if decimal == "," else ",") is not None
    hint = f"; the decimal mark of this file is {decimal!r}" if other_mark else ""
    return f"column {column}: expected a finite number, found {shown(cell or None)}{hint}"
