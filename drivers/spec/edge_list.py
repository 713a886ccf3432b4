"""An edge-list file: two node names a line, or a table with a column for each end, as Gephi, R and pandas save it."""

import csv
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from drivers.errors import InputError
from drivers.files.names import fold_key, tidy
from drivers.files.workbook import read_sheets
from drivers.spec.network import MAX_EDGES

_NAME = re.compile(r"[^\s,;|\"'–—−-]+")
_EDGE = re.compile(r"\w+-\w+")
_HEADER = re.compile(r"edges?|source_target|from_to|start_end|node_?[1a]_node_?[2b]")
#: The headings of the two columns that hold an edge's ends.
_ENDS = [
    *[
        ("source", "target"),
        ("from", "to"),
        ("start", "end"),
        ("node1", "node2"),
        ("nodea", "nodeb"),
    ],
    *[("src", "dst"), ("u", "v"), ("v1", "v2"), ("endnodes1", "endnodes2")],
]
_NUMBER = r"[+-]?\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?"
_DECIMAL = re.compile(r"[0-9]{1,15}\.[0-9]+(?:[eE]\+[0-9]{1,3})?")
_WEIGHTED = re.compile(rf'"?(\w+)"?[ ,;|-]+"?(\w+)"?[ ,;|]+"?({_NUMBER})"?[ ,;|]*')
_WEIGHTS = ("weight", "value", "resistance", "ohms", "conductance", "r")
_HEADER_WITHIN_LINES = 20
_MAX_LINES = MAX_EDGES + 100_000


class _Line(NamedTuple):
    number: int
    text: str
    #: Empty if the line has nothing on it.
    edge: str
    weight: str = ""


def read_edges(path: Path) -> list[str]:
    """Of a workbook, the first sheet that has a table of edges, or else the first of all."""
    sheets = read_sheets(path)
    text, guess, _ = next(
        (sheet for sheet in sheets if _find_columns(sheet.text.split("\n", 50))), sheets[0]
    )
    if text.count("\n") > _MAX_LINES:
        raise InputError(
            f"{path}: has too many lines for the limit of {MAX_EDGES:,} edges; use a smaller network"
        )
    lines = text.split("\n")
    columns = _find_columns(lines)
    found = [
        line
        for line in (_table_lines(lines, columns, path) if columns else _bare_lines(lines))
        if line.edge
    ]
    for number, written, edge, _ in found:
        if guess and not edge.isascii():
            raise InputError(
                f"{path}, line {number}: is not UTF-8, so {edge!r:.60} is only a guess; save it as UTF-8"
            )
        if not _EDGE.fullmatch(edge):
            cure = (
                "give it a node at each end, named with letters, digits or _"
                if columns
                else 'write two node names, such as "A-B", put # before a title, or head the columns source and target'
            )
            raise InputError(f"{path}, line {number}: {written!r:.60} is not an edge; {cure}")
    if not columns:
        _refuse_title(found, path)
    if len({line.weight for line in found} - {""}) > 1:
        logging.getLogger("twinrig").warning(
            "%s: its weights are not used: every edge starts at mid-scale", path
        )
    return [line.edge for line in found]


class _Columns(NamedTuple):
    #: The header's line.
    line: int
    separator: str
    names: list[str]
    ends: tuple[int, int]


def _find_columns(lines: list[str]) -> _Columns | None:
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES], start=1):
        for separator in ",;\t| ":
            names = [fold_key(name).replace("_", "") for name in _cells(line, separator)]
            for first, second in _ENDS:
                # With spaces, "from A to B" is a title.
                if first in names and second in names and not line.lstrip().startswith("#"):
                    ends = names.index(first), names.index(second)
                    below = next(
                        (
                            _cells(row, separator)
                            for row in lines[number : number + 5]
                            if row.strip()
                        ),
                        [],
                    )
                    fits = separator != " " or (
                        ends[1] - ends[0] == 1 and 0 <= len(below) - len(names) <= 1
                    )
                    columns = _Columns(number, separator, names, ends)
                    if (
                        fits
                        and (len(below) > max(ends) or not below)
                        and not _is_list(lines, columns, below)
                    ):
                        return columns
    return None


def _is_list(lines: list[str], columns: _Columns, below: list[str]) -> bool:
    """Whether a line with the headings of the two ends belongs to a plain list, as its header or as an edge."""
    line = lines[columns.line - 1]
    words = _NAME.findall(re.split("[{#]", line)[0])
    if sum(not re.fullmatch(_NUMBER, word) for word in words) > 2 or max(columns.ends) > 1:
        return False
    if _HEADER.fullmatch(fold_key(" ".join(words))):
        return max(len(columns.names), len(below)) == 2
    others = [_NAME.findall(other.partition("#")[0]) for other in lines if other != line]
    ends = set(map(fold_key, words[:2]))
    has_edges_above = any(len(names) == 2 for names in others[: columns.line - 1])
    return (
        not below
        or has_edges_above
        or any(fold_key(name) in ends for names in others for name in names)
    )


def _table_lines(lines: list[str], columns: _Columns, path: Path) -> Iterator[_Line]:
    weight = next((place for place, name in enumerate(columns.names) if name in _WEIGHTS), None)
    rows = [
        (number, cells)
        for number, cells in _rows(lines, columns, path)
        if any(cells)
        and not cells[0].startswith("#")
        and lines[number - 1] != lines[columns.line - 1]
    ]
    has_row_names = bool(rows) and _has_row_names(rows, lines[rows[0][0] - 1], columns, path)
    for number, written in rows:
        cells = written[has_row_names:] + [""] * len(columns.names)
        edge = "-".join(_node(cells[end].partition("#")[0].strip()) for end in columns.ends)
        line = tidy(lines[number - 1])
        yield _Line(
            number, line, "" if edge == "-" else edge, "" if weight is None else cells[weight]
        )


def _has_row_names(
    rows: list[tuple[int, list[str]]], first_line: str, columns: _Columns, path: Path
) -> bool:
    """R gives each row a name, which has no heading. Without quotes, the extra cell could also be the last one."""
    number, cells = rows[0]
    if len(cells) != len(columns.names) + 1 or not cells[-1] or "#" in first_line:
        return False
    if first_line.startswith('"'):
        return True
    firsts = [cells[0] for _, cells in rows]
    if any(len(other) != len(cells) for _, other in rows) or len(set(firsts)) < len(firsts):
        return False
    if not all(map(str.isdecimal, firsts)):
        return False
    first, second = ([cells[end + 1] for _, cells in rows] for end in columns.ends)
    if not any(map(str.isdecimal, first)) and not any(map(str.isdecimal, second)):
        return True
    if not all(map(str.isdecimal, second)):
        return False
    raise InputError(
        f"{path}, line {number}: has one cell more than the header, which may be the row's name or a last column; "
        "give that column a heading"
    )


def _node(cell: str) -> str:
    """A column of numbers may have been saved as 1.0, or by MATLAB and NumPy as 1.000e+00."""
    is_whole = _DECIMAL.fullmatch(cell) and float(cell).is_integer()
    return str(int(float(cell))) if is_whole else cell


def _rows(lines: list[str], columns: _Columns, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line, and its cells. A label in quotes may go on over several lines."""
    below = (
        line.strip(" ") if columns.separator != " " else tidy(line)
        for line in lines[columns.line :]
    )
    below = ("" if line.startswith("#") else line + "\n" for line in below)
    reader = csv.reader(below, delimiter=columns.separator, skipinitialspace=True)
    number = columns.line + 1
    unclosed = "a quote is not closed, and takes in the rows below; close or remove it"
    try:
        for cells in reader:
            further = (line for cell in cells for line in cell.split("\n")[1:])
            if any(line.count(columns.separator) >= len(columns.names) - 1 for line in further):
                raise csv.Error
            yield number, [tidy(cell) for cell in cells]
            number = columns.line + reader.line_num + 1
    except csv.Error:
        raise InputError(f"{path}, line {number}: {unclosed}") from None


def _cells(line: str, separator: str) -> list[str]:
    line = tidy(line) if separator == " " else line
    try:
        return [
            tidy(cell)
            for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
    except csv.Error:
        return [line]


def _bare_lines(lines: list[str]) -> Iterator[_Line]:
    lines = ["" if line.startswith("%") else tidy(line.partition("#")[0]) for line in lines]
    for number in range(_header_lines(lines), len(lines)):
        # networkx ends each line with the edge's attributes in braces, or with its weight.
        line, _, attributes = (
            lines[number].partition("{") if lines[number].endswith("}") else (lines[number], "", "")
        )
        names = _NAME.findall(line)
        # Three whole numbers could be a node and two of its neighbours.
        if (
            len(names) > 2
            and (weighted := _WEIGHTED.fullmatch(line))
            and not "".join(names).isdigit()
        ):
            *names, attributes = weighted.groups()
        yield _Line(
            number + 1, lines[number], "-".join(map(_node, names)), attributes.removesuffix("}")
        )


def _header_lines(lines: list[str]) -> int:
    """How many lines go before the edges: a header such as `source,target` with all above it, or `sep=;`."""
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES], start=1):
        if "-" not in line and _HEADER.fullmatch(fold_key(" ".join(_NAME.findall(line)))):
            return number
    return int(lines[0].lower().startswith("sep="))


def _refuse_title(lines: list[_Line], path: Path) -> None:
    """A title of two words looks like an edge, but its "nodes" are in no other."""
    if len(lines) < 2:
        return
    first, *others = lines
    words = set(first.edge.split("-"))
    if "-" not in first.text and all(words.isdisjoint(line.edge.split("-")) for line in others):
        raise InputError(
            f"{path}, line {first.number}: {first.text!r:.60} joins no other edge, so it may be a title; "
            f"put # before it, or write it as {first.edge:.60}"
        )
