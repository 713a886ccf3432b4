"""What each column of a table holds, for a user who has not said which to use."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from controller.tasks.data import labview, numbers
from controller.tasks.data.dataset import locate_table
from controller.tasks.data.frames import MemoryTable
from controller.tasks.data.header import COMMENT, column_number, is_number, place, split

#: Columns are judged by about this many cells in all, from the top of the table.
_MOST_CELLS = 2_000_000
#: A column of numbers may have this many cells of text, such as units or a footer's words.
_STRAY_CELLS = 3
#: It may also have text in this share of its cells. Reading the column then names those slips.
_STRAY_SHARE = 0.02
#: A table to plan from has a target and at least one feature.
_LEAST_COLUMNS = 2
#: A row of data is known by a number in one of its first columns, of which this many suffice.
_MOST_PROBED = 10


class Column(NamedTuple):
    """One column of a table."""

    #: A name by which `read_dataset` finds it: its heading, or else such as "column 3".
    name: str
    heading: str
    #: The cells that hold a number, as they are written.
    numbers: list[str]
    #: The cells that hold other text.
    texts: list[str]
    #: How many cells are empty, or are marked as missing.
    gaps: int

    @property
    def is_numeric(self) -> bool:
        """Whether the column is one of numbers, though it may have a few slips."""
        allowed = max(_STRAY_CELLS, _STRAY_SHARE * len(self.numbers))
        return len(self.texts) < len(self.numbers) and len(self.texts) <= allowed


class Columns(NamedTuple):
    """All the columns of a table, with those that were asked for by name picked out."""

    every: list[Column]
    wanted: list[Column]
    #: The sheet that they are on, if the table is a workbook.
    sheet: str | None


def survey_columns(origin: Path | MemoryTable, wanted: Sequence[str], sheet: str | None) -> Columns:
    """Find the table that has the `wanted` columns, and sort the cells of all its columns."""
    probed = _columns_to_probe(wanted)
    table = locate_table(origin, [*probed, *wanted], len(probed), sheet)
    header = table.header
    source = str(table.source)
    places = [place(header, name, table.source) for name in wanted]

    names = header.names
    first = 1 if header.row_names else 0
    lines = split(labview.without_settings(table.sheet.text), header.separator, source)
    rows = [
        cells[first:]
        for line, cells in islice(lines, header.line + _MOST_CELLS // len(names))
        if line > header.line and any(cells) and not COMMENT.match(cells[0])
    ]

    columns = []
    for number, heading in enumerate(names):
        is_telling = heading and names.count(heading) == 1
        name = heading if is_telling else f"column {number + 1}"
        cells = [row[number].strip() if number < len(row) else "" for row in rows]
        columns.append(_sorted_cells(name, heading, cells))
    return Columns(columns, [columns[number] for number in places], table.sheet.name)


def _columns_to_probe(wanted: Sequence[str]) -> list[str]:
    """Return the columns in which a number shows that a row is data, and not the header.

    They are needed only if the columns are all asked for like "column 3", since the table may then
    have no header. The target may hold text, so the columns before it are probed too.
    """
    width = _LEAST_COLUMNS
    for name in wanted:
        number = column_number(name)
        if number is None or number.is_bare:
            return []
        width = max(width, number.place)
    return [f"column {at + 1}" for at in range(min(width, _MOST_PROBED))]


def _sorted_cells(name: str, heading: str, cells: list[str]) -> Column:
    """Sort a column's cells into numbers, texts and gaps. True and false count as numbers."""
    number_cells = []
    text_cells = []
    gaps = 0
    for cell in cells:
        word = cell.lower()
        if word in numbers.MISSING:
            gaps += 1
        elif is_number(cell) or word in ("true", "false"):
            number_cells.append(cell)
        else:
            text_cells.append(cell)
    return Column(name, heading, number_cells, text_cells, gaps)
