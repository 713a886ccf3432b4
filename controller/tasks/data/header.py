"""How a table is laid out: its separator, its header, and where each wanted column stands."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from controller.tasks.data.source import Source
from drivers.errors import InputError, nearest
from drivers.files.cells import MAX_COLUMNS, unshielded
from drivers.files.encodings import UNREADABLE
from drivers.files.names import fold_key, tidy

#: The start of a first cell that may make its row a comment.
COMMENT = re.compile(r"#( |$)")

_NUMBER = re.compile(r"\s*[+−-]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eE][+-]?\d+)?\s*")
#: "column 3", "col3", "#3" or a bare "3", once its case and spacing have been folded.
_COLUMN_NUMBER = re.compile(r"(?P<word>col(?:umn)?_?|#)?(?P<number>[0-9]{1,9})")


class MissingColumnError(InputError):
    """A table lacks a column that was asked for.

    Args:
        message: What went wrong, and what to do about it.
        column: The name that was asked for.
    """

    def __init__(self, message: str, column: str) -> None:
        super().__init__(message)
        self.column = column


class Header(NamedTuple):
    """The row that names a table's columns, or a row that might."""

    separator: str
    #: The rows of data begin after this line.
    line: int
    cells: list[str]
    #: False if the file has no header. Then `cells` are only as many blanks as it has columns.
    written: bool = True
    #: Whether each row begins with a name that has no heading, as R writes it.
    row_names: bool = False
    #: What was taken for granted, for a warning.
    doubt: str = ""

    @property
    def names(self) -> list[str]:
        """The columns' names, without the # that `numpy.savetxt` puts before a header."""
        first, *rest = self.cells
        if self.separator == " " and first == "#":
            return rest
        return [tidy(unshielded(name)) for name in (first.removeprefix("# "), *rest)]


class ColumnNumber(NamedTuple):
    """A column that is asked for by its number."""

    #: The column's place, counted from 0.
    place: int
    #: Whether it was written as "3", with no word such as "column".
    is_bare: bool


def column_number(name: str) -> ColumnNumber | None:
    """Read a name such as "column 3" as a column's number. Return None for any other name."""
    match = _COLUMN_NUMBER.fullmatch(fold_key(name))
    if match is None:
        return None
    return ColumnNumber(int(match["number"]) - 1, is_bare=not match["word"])


def is_number(cell: str) -> bool:
    """Say whether the cell looks like a number, with a decimal point or a decimal comma."""
    return bool(_NUMBER.fullmatch(cell))


def counts_from_zero(cells: list[str]) -> bool:
    """Say whether the cells are 0, 1, 2 and so on, as pandas heads columns that have no names."""
    return cells == [str(number) for number in range(len(cells))]


def split(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's first line, and its cells. `source` is what an error calls the table."""
    lines = _lines(text, separator, source)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {line}: a cell never ends; close its quote, or shorten it"
        ) from None


def first_line_header(text: str, source: str) -> Header:
    """Return the header of a table from memory, which is its first line, split at commas."""
    first_line, _, _ = text.partition("\n")
    line, cells = next(split(first_line, ",", source), (1, [""]))
    return Header(",", line, cells)


def place(header: Header, name: str, source: Source) -> int:
    """Return the place of the column that this name asks for, counted from 0.

    That is the column spelled just so, or else the one that differs only in case and spacing, or
    else the one that has this number.

    Raises:
        MissingColumnError: There is no such column. The message calls the table `source`.
        InputError: Two columns have this name.
    """
    names = header.names
    places = [at for at, found in enumerate(names) if found == tidy(name)]
    if not places:
        keys = (fold_key(name), f"column_{fold_key(name)}")
        places = [at for at, found in enumerate(names) if fold_key(found) in keys]
    if len(places) == 1:
        return places[0]
    if places:
        first = places[0] + 1
        second = places[1] + 1
        raise InputError(
            f"{source.at_header(header.line)}: columns {first} and {second} are both called "
            f'{name!r}; rename one, or ask for "column {first}"'
        )

    number = column_number(name)
    # Under a header, a bare number is more likely a voltage in quotes.
    if number is None or (number.is_bare and header.written):
        cure = _cure_for_missing(name, names)
    elif 0 <= number.place < len(names):
        return number.place
    else:
        cure = f"its columns are numbered from 1 to {len(names)}"
    raise MissingColumnError(f"{source} has no column {name!r:.60}; {cure}", name)


def _cure_for_missing(name: str, names: list[str]) -> str:
    """Say what the user can do about a name that is not among the header's."""
    numbers = [found for found in names if is_number(found)]
    if len(numbers) >= len(names) / 2 and not counts_from_zero(names):
        return (
            'it has no header, so name each column by its number, such as "column 1", '
            "or add a line of names"
        )
    if names == [f"column {number + 1}" for number in range(len(names))]:
        return (
            'its columns have no names, so ask for each by its number, such as "column 1", '
            "or give a dictionary of named columns"
        )
    if any(UNREADABLE in found for found in names):
        return "its header has letters in another encoding, so retype them and save it as UTF-8"
    return nearest(name, filter(None, names))


def _lines(text: str, separator: str, source: str) -> Iterator[str]:
    """Yield the lines for the CSV reader, and refuse one that has too many columns."""
    for number, line in enumerate(io.StringIO(text), start=1):
        if separator == " ":
            yield line.replace("\t", " ").strip() + "\n"
        elif len(line) > MAX_COLUMNS and line.count(separator) >= MAX_COLUMNS:
            raise InputError(
                f"{source}, line {number}: has more than the limit of {MAX_COLUMNS:,} columns"
            )
        else:
            yield line
