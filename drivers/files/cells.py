"""Turn rows of values, from a workbook or from memory, into CSV text.

The readers of tables take such text, and a run keeps a copy of it.
"""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from string import ascii_uppercase
from typing import NamedTuple

from drivers.errors import InputError
from drivers.files.text import MAX_BYTES, MAX_MIB

#: The most rows of a table, which is a little more than a full spreadsheet has.
MAX_LINES = 1_100_000
#: The most columns of a table, which is several times what a spreadsheet has.
MAX_COLUMNS = 100_000

#: Characters that would break a line, or that could not be saved and read back as UTF-8.
_UNSAFE_CHARACTERS = re.compile("[\x00-\x1f\ufeff\ud800-\udfff]")
#: How a formula begins. Apostrophes before it count too, so that `unshielded` can undo the shield.
_FORMULA = re.compile(r"'*[=+@-]")
_SIGNED_NUMBER = re.compile(r"[+-](?:[\d.,]+(?:[eE][+-]?\d+)?|inf)")


class Cell(NamedTuple):
    """A place in a sheet. As text it is the address that a spreadsheet shows, such as B3."""

    #: The row's number, counted from 1.
    line: int
    #: The column's place, counted from 0.
    column: int

    def __str__(self) -> str:
        letters = ""
        number = self.column + 1
        while number > 0:
            number, letter = divmod(number - 1, len(ascii_uppercase))
            letters = ascii_uppercase[letter] + letters
        return f"{letters}{self.line}"


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Return the rows as CSV, one to a line.

    Text that a spreadsheet would take for a formula is shielded by an apostrophe before it.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    characters = 0
    for line, row in enumerate(rows, start=1):
        if line > MAX_LINES:
            raise InputError(f"has more than the limit of {MAX_LINES:,} rows; use a sample of them")
        cells = [cell if type(cell) in (float, int) else _shielded(cell) for cell in row]
        characters += writer.writerow(cells)
        if characters > MAX_BYTES:
            break  # The text is refused below, so the other rows need not be written.

    if len(text.getvalue().encode()) > MAX_BYTES:
        raise InputError(
            f"is larger than the limit of {MAX_MIB} MiB as text; use fewer rows or columns"
        )
    return text.getvalue()


def unshielded(cell: str) -> str:
    """Return the cell without the apostrophe that `csv_text` puts before a seeming formula."""
    if cell.startswith("'") and _FORMULA.match(cell):
        return cell[1:]
    return cell


def _shielded(value: object) -> str:
    if value is None:
        return ""
    cell = _UNSAFE_CHARACTERS.sub(" ", str(value)).strip()
    if _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell
