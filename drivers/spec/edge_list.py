"""Read a file of edges, which is either a plain list or a table with headings."""

import logging
import re
from pathlib import Path

from drivers.errors import InputError
from drivers.files.workbook import Sheet, read_sheets
from drivers.spec.edge_lines import EdgeLine, plain_lines
from drivers.spec.edge_table import find_header, table_lines
from drivers.spec.network import MAX_EDGES

_EDGE = re.compile(r"\w+-\w+")
#: The largest network, with ample room for comments and blank lines.
_MAX_LINES = MAX_EDGES + 100_000
#: This many lines of a sheet hold any header and the first row below it.
_PREVIEW_LINES = 50

_TABLE_CURE = "give it a node at each end, named with letters, digits or _"
_LIST_CURE = (
    'write two node names, such as "A-B", put # before a title, '
    "or head the columns source and target"
)

_log = logging.getLogger("twinrig")


def read_edges(path: Path) -> list[str]:
    """Return the edges in a text file or a workbook, each written as `A-B`."""
    sheets = read_sheets(path)
    visible = [sheet for sheet in sheets if not sheet.is_hidden]
    sheet = _sheet_with_edges(visible or sheets)
    if sheet.refusal:
        raise InputError(sheet.refusal)
    if sheet.text.count("\n") > _MAX_LINES:
        raise InputError(
            f"{path}: has too many lines for the limit of {MAX_EDGES:,} edges; "
            "use a smaller network"
        )

    lines = sheet.text.split("\n")
    header = find_header(lines)
    if header:
        edge_lines = [line for line in table_lines(lines, header, path) if line.edge]
        _check_edges(edge_lines, sheet, path, _TABLE_CURE)
    else:
        edge_lines = [line for line in plain_lines(lines) if line.edge]
        _check_edges(edge_lines, sheet, path, _LIST_CURE)
        _refuse_title(edge_lines, path)

    weights = {line.weight for line in edge_lines if line.weight}
    if len(weights) > 1:
        _log.warning("%s: its weights are not used: every edge starts at mid-scale", path)
    return [line.edge for line in edge_lines]


def _sheet_with_edges(sheets: list[Sheet]) -> Sheet:
    """Return the first sheet that has a table of edges, or else the first of all."""
    for sheet in sheets:
        if find_header(sheet.text.split("\n", _PREVIEW_LINES)):
            return sheet
    return sheets[0]


def _check_edges(lines: list[EdgeLine], sheet: Sheet, path: Path, cure: str) -> None:
    """Raise at the first line that is no edge, or whose letters rest on a guessed encoding."""
    for line in lines:
        if sheet.guess and not line.edge.isascii():
            raise InputError(
                f"{path}, line {line.number}: is not UTF-8, so {line.edge!r:.60} is only a guess; "
                "save it as UTF-8"
            )
        if not _EDGE.fullmatch(line.edge):
            raise InputError(
                f"{path}, line {line.number}: {line.text!r:.60} is not an edge; {cure}"
            )


def _refuse_title(lines: list[EdgeLine], path: Path) -> None:
    """Raise if the first edge may be a title of two words, as no other edge has its nodes."""
    if len(lines) < 2:
        return
    first, *others = lines
    words = set(first.edge.split("-"))
    is_isolated = all(words.isdisjoint(line.edge.split("-")) for line in others)
    if is_isolated and "-" not in first.text:
        raise InputError(
            f"{path}, line {first.number}: {first.text!r:.60} joins no other edge, "
            f"so it may be a title; put # before it, or write it as {first.edge:.60}"
        )
