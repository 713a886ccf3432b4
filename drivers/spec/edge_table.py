"""Read edges from a table with a column for each end, as Gephi, R and pandas save one."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from drivers.errors import InputError
from drivers.files.names import fold_key, tidy
from drivers.spec.edge_lines import (
    HEADER_WITHIN_LINES,
    NUMBER,
    WORD,
    EdgeLine,
    is_header,
    node_name,
)

#: The headings that the two columns of an edge's ends may have, in order of preference.
_END_HEADINGS = (
    ("source", "target"),
    ("from", "to"),
    ("start", "end"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("src", "dst"),
    ("u", "v"),
    ("v1", "v2"),
    ("endnodes1", "endnodes2"),
)
_WEIGHT_HEADINGS = ("weight", "value", "resistance", "ohms", "conductance", "r")
_SEPARATORS = ",;\t| "
#: The first row is looked for in this many lines below the header, since some may be blank.
_FIRST_ROW_WITHIN_LINES = 5


class Header(NamedTuple):
    """The line of headings above a table of edges."""

    #: Its line in the file, counted from 1.
    number: int
    separator: str
    headings: list[str]
    #: The two columns that hold an edge's ends.
    ends: tuple[int, int]


class _Row(NamedTuple):
    #: The line on which the row begins, counted from 1.
    number: int
    cells: list[str]


def find_header(lines: list[str]) -> Header | None:
    """Return the header of the table of edges in these lines, or None if they hold no table."""
    for header in _possible_headers(lines):
        first_row = _first_row(lines, header)
        if _fits_under(header, first_row) and not _is_plain_list(lines, header, first_row):
            return header
    return None


def table_lines(lines: list[str], header: Header, path: Path) -> Iterator[EdgeLine]:
    """Yield the edge in each row below the header. `path` is for messages."""
    rows = [row for row in _rows(lines, header, path) if _holds_data(row, lines, header)]
    has_row_names = _has_row_names(rows, lines, header, path)
    weight_column = _weight_column(header)
    padding = [""] * len(header.headings)

    for row in rows:
        cells = row.cells[1:] if has_row_names else row.cells
        cells = cells + padding
        names = [node_name(cells[end].partition("#")[0].strip()) for end in header.ends]
        edge = "-".join(names) if any(names) else ""
        weight = "" if weight_column is None else cells[weight_column]
        yield EdgeLine(row.number, tidy(lines[row.number - 1]), edge, weight)


def _possible_headers(lines: list[str]) -> Iterator[Header]:
    """Yield each way to split one of the first lines that shows a heading for both ends."""
    for number, line in enumerate(lines[:HEADER_WITHIN_LINES], start=1):
        if line.lstrip().startswith("#"):
            continue
        for separator in _SEPARATORS:
            headings = [fold_key(cell).replace("_", "") for cell in _cells(line, separator)]
            for first, second in _END_HEADINGS:
                if first in headings and second in headings:
                    ends = (headings.index(first), headings.index(second))
                    yield Header(number, separator, headings, ends)


def _first_row(lines: list[str], header: Header) -> list[str]:
    for line in lines[header.number : header.number + _FIRST_ROW_WITHIN_LINES]:
        if line.strip():
            return _cells(line, header.separator)
    return []


def _fits_under(header: Header, first_row: list[str]) -> bool:
    """Say whether the first row has the cells that this header promises."""
    if header.separator == " ":
        # Split at spaces, a title such as "from A to B" would pass for a header. A true header has
        # its two ends side by side, and a heading for each cell but perhaps the row's name.
        first_end, second_end = header.ends
        spare_cells = len(first_row) - len(header.headings)
        if second_end != first_end + 1 or spare_cells not in (0, 1):
            return False
    return not first_row or len(first_row) > max(header.ends)


def _is_plain_list(lines: list[str], header: Header, first_row: list[str]) -> bool:
    """Say whether this supposed header belongs to a plain list, as its header or as an edge.

    The line `u,v`, for example, may be an edge between two nodes that have those names.
    """
    line = lines[header.number - 1]
    words = WORD.findall(re.split("[{#]", line)[0])
    names = [word for word in words if not NUMBER.fullmatch(word)]
    if len(names) > 2 or max(header.ends) > 1:
        return False  # A plain list has only two names on a line, and they come first.
    if is_header(words):  # Such as `source,target`, which heads a plain list if it has two columns.
        return max(len(header.headings), len(first_row)) == 2

    other_lines = [WORD.findall(other.partition("#")[0]) for other in lines if other != line]
    has_edges_above = any(len(other) == 2 for other in other_lines[: header.number - 1])
    if not first_row or has_edges_above:
        return True

    # The two words are nodes if another edge names one of them.
    ends = {fold_key(word) for word in words[:2]}
    return any(not ends.isdisjoint(map(fold_key, other)) for other in other_lines)


def _holds_data(row: _Row, lines: list[str], header: Header) -> bool:
    """Say whether the row is more than a blank, a comment or a repeat of the header."""
    if not any(row.cells) or row.cells[0].startswith("#"):
        return False
    return lines[row.number - 1] != lines[header.number - 1]


def _weight_column(header: Header) -> int | None:
    for column, heading in enumerate(header.headings):
        if heading in _WEIGHT_HEADINGS:
            return column
    return None


def _has_row_names(rows: list[_Row], lines: list[str], header: Header, path: Path) -> bool:
    """Say whether each row begins with a name that has no heading, as R writes it.

    Such a row has one cell more than the header. Unless the name is in quotes, that cell could also
    be a last column. Raises if nothing tells the two apart.
    """
    if not rows:
        return False
    first_row = rows[0]
    first_line = lines[first_row.number - 1]
    width = len(header.headings) + 1
    has_extra_cell = len(first_row.cells) == width and first_row.cells[-1] != ""
    if not has_extra_cell or "#" in first_line:  # After a #, the extra cell may be a comment.
        return False
    if first_line.startswith('"'):
        return True

    # Names without quotes are row numbers: every row has one, and they all differ.
    row_names = [row.cells[0] for row in rows]
    if any(len(row.cells) != width for row in rows) or len(set(row_names)) < len(rows):
        return False
    if not all(name.isdecimal() for name in row_names):
        return False

    # If the first cells are row numbers, the ends stand one column further right. Accept that if
    # both ends are then words in every row. If the second is always a number, it may be a weight.
    first_end, second_end = header.ends
    first_is_number = [row.cells[first_end + 1].isdecimal() for row in rows]
    second_is_number = [row.cells[second_end + 1].isdecimal() for row in rows]
    if not any(first_is_number) and not any(second_is_number):
        return True
    if not all(second_is_number):
        return False
    raise InputError(
        f"{path}, line {first_row.number}: has one cell more than the header, "
        "which may be the row's name or a last column; give that column a heading"
    )


def _rows(lines: list[str], header: Header, path: Path) -> Iterator[_Row]:
    """Yield the rows below the header. A label in quotes may go on over several lines."""
    below = (_for_csv_reader(line, header.separator) for line in lines[header.number :])
    reader = csv.reader(below, delimiter=header.separator, skipinitialspace=True)
    number = header.number + 1
    try:
        for cells in reader:
            if any(_has_swallowed_a_row(cell, header) for cell in cells):
                raise csv.Error
            yield _Row(number, [tidy(cell) for cell in cells])
            number = header.number + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, line {number}: a quote is not closed, and takes in the rows below; "
            "close or remove it"
        ) from None


def _for_csv_reader(line: str, separator: str) -> str:
    """Return the line without spare spaces and with its line end, or nothing for a comment."""
    line = tidy(line) if separator == " " else line.strip(" ")
    return "" if line.startswith("#") else line + "\n"


def _has_swallowed_a_row(cell: str, header: Header) -> bool:
    """Say whether a later line of this cell has as many separators as a whole row."""
    later_lines = cell.split("\n")[1:]
    return any(line.count(header.separator) >= len(header.headings) - 1 for line in later_lines)


def _cells(line: str, separator: str) -> list[str]:
    """Split one line into cells. A line that is not valid CSV is a single cell."""
    if separator == " ":
        line = tidy(line)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [tidy(cell) for cell in cells]
