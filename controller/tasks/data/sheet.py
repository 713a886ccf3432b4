"""The cells of a table that stand under the columns that are wanted."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.tasks.data.comments import CommentMarks
from controller.tasks.data.header import COMMENT, Header, is_number, split
from controller.tasks.data.source import Source
from drivers.errors import InputError
from drivers.files.cells import unshielded

#: The first two characters of a cell that begins a comment.
_COMMENT_STARTS = ("#", "# ", "%", "% ")


class Row(NamedTuple):
    """Some cells of one row, and the line on which the row begins."""

    line: int
    cells: list[str]
    #: Whether the row equals a header of numbers, so that it could be data or a repeat of it.
    is_like_header: bool = False


def read_rows(
    text: str,
    header: Header,
    places: Sequence[int],
    source: Source,
    numeric: int,
    marks: CommentMarks,
    first_line: int,
) -> Iterator[Row]:
    """Yield each row under the header, apart from empty rows, comments and repeats of the header.

    Args:
        text: The whole table.
        header: How the table is laid out.
        places: The columns to keep, counted from 0. A row's name with no heading is column -1.
        source: The table's name, for messages.
        numeric: How many of `places`, from the first, hold numbers.
        marks: Is told how each row begins.
        first_line: The line of the text that the rows' numbers count from.
    """
    names = len(header.names)
    width = names
    if header.row_names:
        width += 1
        places = [place + 1 for place in places]
    repeated_header = header.cells if header.written else None
    may_be_shielded = "'" in text
    # Only where a number belongs is "# 12" surely a comment. Elsewhere it may name a row or class.
    begins_with_number = 0 in places[:numeric]

    for line, cells in split(text, header.separator, str(source)):
        whole = "".join(cells)
        if line <= header.line or not whole.strip():
            continue
        is_like_header = cells == repeated_header
        if is_like_header and not all(map(is_number, filter(None, cells))):
            continue
        line -= first_line
        if begins_with_number and cells[0][:2] in _COMMENT_STARTS:
            continue
        if "\n" in whole:
            _refuse_open_quote(cells, names, header.separator, source.at(line))
        if len(cells) != width:
            if COMMENT.match(cells[0]):
                continue
            _refuse_shifted(cells, width, header, source.at(line))
            cells += [""] * (width - len(cells))

        kept = [cells[place].strip() for place in places]
        if may_be_shielded:
            kept = [unshielded(cell) for cell in kept]
        marks.note(line, cells)
        yield Row(line, kept, is_like_header)


def _refuse_shifted(cells: list[str], width: int, header: Header, where: str) -> None:
    """Raise if a row that has the wrong number of cells may have shifted its columns.

    Spreadsheets leave out or add empty cells at the end of a row, and that alone is harmless.
    """
    has_extra_values = bool("".join(cells[width:]).strip())
    # Between spaces an empty cell leaves no trace, so any of the cells could be the missing one.
    is_spaced = header.separator == " "
    may_lack_its_name = header.row_names and len(cells) == width - 1
    if not (has_extra_values or is_spaced or may_lack_its_name):
        return

    cure = "make them agree"
    if header.separator == "," and len(cells) > width:
        cure = (
            "put quotes around a cell with a comma in it, "
            "or use semicolons between numbers with decimal commas"
        )
    others_have = "the other rows have"
    if header.written and not header.row_names:
        others_have = "the header has"
    raise InputError(f"{where}: has {len(cells)} cells, but {others_have} {width}; {cure}")


def _refuse_open_quote(cells: list[str], names: int, separator: str, where: str) -> None:
    """Raise if a cell of several lines holds what looks like a row of `names` cells.

    A stray quote makes one cell of the rows below it, which would be lost without a word.
    """
    for cell in cells:
        for line in cell.split("\n")[1:]:
            if line.count(separator) >= names - 1 and re.search(r"\d", line):
                raise InputError(
                    f"{where}: a quote is not closed, and takes in the rows below; "
                    "close or remove it"
                )
