"""The cells of a table that stand under the columns that are wanted."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.tasks.data.header import Header, split
from controller.tasks.data.source import Source
from drivers.errors import InputError
from drivers.files.cells import unshielded


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(
    text: str, header: Header, places: Sequence[int], source: Source, numeric: int
) -> Iterator[Row]:
    """Each row under the header that is not empty, cut down to these columns. A row's name is column -1.

    The first `numeric` of them hold numbers.
    """
    width = len(header.names) + header.row_names
    has_apostrophes = "'" in text
    places = [place + header.row_names for place in places]
    repeated = header.cells if header.written else None
    # Where most lines begin so, "# 12" is the name of a row.
    # In any other column, "# 12" may be the name of a row or of a class.
    begins_with_number = 0 in places[:numeric]
    for line, cells in split(text, header.separator, str(source)):
        whole = "".join(cells)
        if line <= header.line or not whole.strip() or cells == repeated:
            continue
        if begins_with_number and cells[0][:2] in ("#", "# ", "%", "% "):
            continue
        if "\n" in whole:
            _refuse_open_quote(cells, width - header.row_names, header.separator, source.at(line))
        if len(cells) != width:
            if re.match(r"#( |$)", cells[0]):
                continue
            _refuse_shifted(cells, width, header, source.at(line))
            kept = [cells[place].strip() if place < len(cells) else "" for place in places]
        else:
            kept = [cells[place].strip() for place in places]
        yield Row(line, list(map(unshielded, kept)) if has_apostrophes else kept)


def _refuse_shifted(cells: list[str], width: int, header: Header, where: str) -> None:
    """Spreadsheets leave out or add empty cells at the end of a row. Anything else has shifted the columns."""
    if (
        "".join(cells[width:]).strip()
        or header.separator == " "
        or (header.row_names and len(cells) == width - 1)
    ):
        cure = "make them agree"
        if header.separator == "," and len(cells) > width:
            cure = "put quotes around a cell with a comma in it, or use semicolons between numbers with decimal commas"
        others = (
            "the header has" if header.written and not header.row_names else "the other rows have"
        )
        raise InputError(f"{where}: has {len(cells)} cells, but {others} {width}; {cure}")


def _refuse_open_quote(cells: list[str], names: int, separator: str, where: str) -> None:
    """A stray quote makes one cell of the rows below it, which would be lost without a word."""
    for cell in cells:
        for line in cell.split("\n")[1:]:
            if line.count(separator) >= names - 1 and re.search(r"\d", line):
                raise InputError(
                    f"{where}: a quote is not closed, and takes in the rows below; close or remove it"
                )
