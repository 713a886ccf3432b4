"""A file that holds a table: text, or an Excel workbook whose sheets are turned into text."""

import contextlib
import csv
import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from drivers.errors import InputError, nearest
from drivers.files.cells import csv_text
from drivers.files.encodings import ZIP_SIGNATURE
from drivers.files.names import fold
from drivers.files.text import MAX_BYTES, MAX_MIB, decode_file, read_bytes

_TOO_MUCH_TEXT = (
    f"is larger than the limit of {MAX_MIB} MiB as text; keep only the table that is needed"
)


class Sheet(NamedTuple):
    """One table as text: a whole text file, or a sheet of a workbook written as CSV."""

    #: Each row of a workbook keeps its number as a line of this text.
    text: str
    #: The Windows code page, if one had to be guessed.
    guess: str | None = None
    #: The sheet's name in its workbook. None for a text file.
    name: str | None = None


def read_sheets(path: Path, expected: Sequence[str] = (), name: str | None = None) -> list[Sheet]:
    """Return the sheets of a workbook, or a text file as one sheet. There is always at least one.

    Args:
        path: The workbook or the text file.
        expected: Names that a text file should hold. They help to tell code pages apart.
        name: The sheet to read. By default, all are read that are visible and hold something.
    """
    raw = read_bytes(path)
    if len(raw) > MAX_BYTES or not _is_workbook(raw):
        decoded = decode_file(raw, path, expected)  # This also refuses a file that is too large.
        return [Sheet(decoded.text, decoded.guess)]

    try:
        with warnings.catch_warnings():
            # openpyxl warns about styles, and other parts that hold no data.
            warnings.simplefilter("ignore")
            sheets = list(_workbook_sheets(raw, name))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:
        # A damaged part fails in the zip, the XML or the reader, each in many ways.
        raise InputError(
            f"{path}: is a damaged workbook ({error!s:.100}); save it again, or as CSV"
        ) from None
    if not sheets:
        return [Sheet("")]
    return sheets


def _is_workbook(raw: bytes) -> bool:
    return raw.startswith(ZIP_SIGNATURE) and b"xl/workbook.xml" in raw


def _workbook_sheets(raw: bytes, name: str | None) -> Iterator[Sheet]:
    _check_unpacked_size(raw)

    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    with contextlib.closing(book):
        characters = 0
        for sheet in _chosen_sheets(book.worksheets, name):
            sheet.reset_dimensions()  # Many programs state a sheet's size wrongly.
            text = _with_equal_rows(csv_text(sheet.iter_rows(values_only=True)))
            characters += len(text)
            if characters > MAX_BYTES:
                raise InputError(_TOO_MUCH_TEXT)
            if text.strip(',"\n'):
                yield Sheet(text, name=sheet.title)


def _check_unpacked_size(raw: bytes) -> None:
    # The sizes that the parts declare can be trusted, because zipfile never unpacks more.
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        unpacked_bytes = sum(part.file_size for part in archive.infolist())
    if unpacked_bytes > MAX_BYTES:
        raise InputError(
            f"is larger than the limit of {MAX_MIB} MiB once unpacked; save the sheet as CSV"
        )


def _with_equal_rows(text: str) -> str:
    """Pad each CSV row to the widest, so that a note beside the table shifts no column."""
    widths = [len(cells) for cells in csv.reader(io.StringIO(text))]
    widest = max(widths, default=0)
    added_commas = widest * len(widths) - sum(widths)
    if len(text) + added_commas > MAX_BYTES:
        raise InputError(_TOO_MUCH_TEXT)

    padded = []
    for line, width in zip(text.split("\n"), widths, strict=False):
        if width > 0:  # A blank line stays blank.
            line += "," * (widest - width)
        padded.append(line + "\n")
    return "".join(padded)


def _chosen_sheets(sheets: list[Any], name: str | None) -> list[Any]:
    if name is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    named = [sheet for sheet in sheets if fold(sheet.title) == fold(name)]
    if not named:
        titles = [sheet.title for sheet in sheets]
        raise InputError(f"has no sheet {name!r:.60}; {nearest(name, titles)}")
    return named
