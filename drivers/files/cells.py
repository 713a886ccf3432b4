"""Rows of values, from a workbook or from memory, as the CSV text that the readers of tables take and a run keeps."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from drivers.errors import InputError
from drivers.files.text import MAX_BYTES

#: A little more than a full spreadsheet.
MAX_LINES = 1_100_000
MAX_COLUMNS = 100_000

_BREAKS = re.compile("[\x00-\x1f\ufeff\ud800-\udfff]")
_FORMULA = re.compile(r"'*[=+@-]")
_SIGNED_NUMBER = re.compile(r"[+-](?:[\d.,]+(?:[eE][+-]?\d+)?|inf)")


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """One line for each row. Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    text = io.StringIO()
    size = 0
    writer = csv.writer(text, lineterminator="\n")
    for line, row in enumerate(rows, start=1):
        if line > MAX_LINES:
            raise InputError(f"has more than the limit of {MAX_LINES:,} rows; use a sample of them")
        size += writer.writerow(
            [cell if type(cell) in (float, int) else _shielded(cell) for cell in row]
        )
        if size > MAX_BYTES:
            break
    if len(text.getvalue().encode()) > MAX_BYTES:
        raise InputError(
            f"is larger than the limit of {MAX_BYTES >> 20} MiB as text; use fewer rows or columns"
        )
    return text.getvalue()


def unshielded(cell: str) -> str:
    """The cell less such an apostrophe."""
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell


def _shielded(value: object) -> str:
    cell = "" if value is None else _BREAKS.sub(" ", str(value)).strip()
    return f"'{cell}" if _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell) else cell
