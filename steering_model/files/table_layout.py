"""The layout of a CSV file: its delimiter, its rows, and where the headings end and the numbers start."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from steering_model.files.spellings import is_numeric
from steering_model.files.text import refusal

ROWS_TO_SURVEY = 200
_QUOTED = re.compile(r'"[^"]*"')
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"(""|[^"])+$')
_LINES_PER_CELL = 20
_COMMA_NUMBER = re.compile(r"[-+−]?\d+(,\d+)?(e[-+]?\d+)?", re.I)
_ONLY_DECIMAL = re.compile(r"[-−]0,.*|.*,0\d.*")
# A first observation that is missing or mistyped must not pass for a header.
_DAMAGED = re.compile(
    r"[-+(<>~]?[.,]?\d\S*|(\S+ )?\W?\d+[.,]\d+( \S+)?|n/?a|null|none|#[a-z/0]+[!?]|#n/a|[-?]", re.I
)
_DIGIT_UNIT = re.compile(r"\(?(1 ?/ ?[^\W\d]\S*|10\^-?\d+ ?\S*)|\(1\)")
_SPREADSHEET_ERROR = re.compile(r"\s*#([A-Z/0]+[!?]|N/A)")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def split_table(text: str, decimal: str | None, samples: bool) -> tuple[list[Row], list[Row], str]:
    """The headings, the rows below them, and the delimiter. Empty rows and comments are left out."""
    lines = [(number, line) for number, line in _records(text) if line.strip(' \t,;|"')]
    if not lines:
        raise refusal("is empty")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" "), re.I):
        delimiter, lines = declared[1], lines[1:]
    else:
        delimiter = _delimiter(lines, decimal, samples)
    return *_split_off_headings(lines, delimiter), delimiter


def _records(text: str) -> Iterator[tuple[int, str]]:
    """The lines and their numbers, with those joined that a quoted cell runs over."""
    lines = text.split("\n")
    start = 0
    while start < len(lines):
        end = start
        if lines[start].count('"') % 2 and _OPEN_QUOTE.search(lines[start]):
            following = range(start + 1, min(start + _LINES_PER_CELL, len(lines)))
            end = next((index for index in following if lines[index].count('"') % 2), start)
        yield start + 1, " ".join(lines[start : end + 1])
        start = end + 1


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not _SPREADSHEET_ERROR.match(line)


def _delimiter(lines: list[tuple[int, str]], decimal: str | None, samples: bool) -> str:
    """What separates the cells of the last lines, which titles cannot confuse. A line end for one column."""
    data = [_QUOTED.sub("0", line).strip(" ") for _, line in lines[-ROWS_TO_SURVEY:] if not _is_comment(line)]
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
    return next((mark for mark in ";\t" if any(mark in line for _, line in lines[-ROWS_TO_SURVEY:])), "\n")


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
        # Whole numbers are usual in a matrix, and one that is misread is refused for its shape.
        if not all("," in line for _, line in data):
            return False
        like_fractions = any(re.fullmatch(r"0,\d\d+", line) for _, line in data)
        if not like_fractions or any(line.endswith("0") for _, line in data):
            return True
    elif above:
        return False
    number, line = next(((number, line) for number, line in data if "," in line), data[0])
    raise refusal(
        f'{line!r} may be one number with a decimal comma, or two columns; add decimal: "," or decimal: "."',
        number,
    )


def _cells(number: int, line: str, delimiter: str) -> Row:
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
    return Row(number, cells)


def _split_off_headings(lines: list[tuple[int, str]], delimiter: str) -> tuple[list[Row], list[Row]]:
    """The titles, comments and headers above the numbers, and the rows from there on."""
    rows = [_cells(number, line, delimiter) for number, line in lines if not _is_comment(line)]
    patterns = Counter(
        tuple(column for column, cell in enumerate(row.cells) if is_numeric(cell))
        for row in reversed(rows[-ROWS_TO_SURVEY:])
    )
    numeric = max(patterns, key=lambda pattern: (bool(pattern), patterns[pattern], len(pattern)), default=())
    if not numeric:
        raise refusal("holds no rows of numbers", lines[-1][0] if lines else 1)
    start = next(index for index, row in enumerate(rows) if all(is_numeric(row.cell(c)) for c in numeric))
    # pandas heads its index with nothing, and columns that have no names with 0, 1, ...
    counting = ["", *map(str, range(len(rows[start].cells) - 1))]
    if start > 0 and rows[start - 1].cells == counting:
        return rows[:start], rows[start:]
    while start > 0 and any(is_data(rows[start - 1].cell(column)) for column in numeric):
        if start > 1 and _is_units(rows[start - 1], rows[start - 2], numeric):
            break
        start -= 1
    comments = [
        _cells(number, line.lstrip("#% "), delimiter)
        for number, line in lines[:ROWS_TO_SURVEY]
        if number < rows[start].line and _is_comment(line)
    ]
    return comments + rows[:start], rows[start:]


def _is_units(row: Row, above: Row, numeric: tuple[int, ...]) -> bool:
    """Whether a row under a header holds units, though some of them, such as 1/s and -, look like data."""
    cells = [row.cell(column) for column in numeric]
    if any(is_data(above.cell(column)) for column in numeric):
        return False
    return any(_DIGIT_UNIT.fullmatch(cell) or (cell and not is_data(cell)) for cell in cells) and all(
        _DIGIT_UNIT.fullmatch(cell) or cell == "-" or not is_data(cell) for cell in cells
    )


def is_data(cell: str) -> bool:
    return is_numeric(cell) or _DAMAGED.fullmatch(cell) is not None
