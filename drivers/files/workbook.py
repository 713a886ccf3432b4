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
from drivers.files.names import fold
from drivers.files.text import MAX_BYTES, decode_file, read_bytes

_TOO_MUCH_TEXT = (
    f"is larger than the limit of {MAX_BYTES >> 20} MiB as text; keep only the table that is needed"
)


class Sheet(NamedTuple):
    #: A workbook's row 7 is line 7 of this.
    text: str
    #: The Windows code page, if one had to be guessed.
    guess: str | None = None
    #: None for a text file.
    name: str | None = None


def read_sheets(path: Path, expected: Sequence[str] = (), name: str | None = None) -> list[Sheet]:
    """A text file as one sheet. Of a workbook, the sheet with this name, or else all that show and hold something."""
    raw = read_bytes(path)
    if len(raw) > MAX_BYTES or not raw.startswith(b"PK\x03\x04") or b"xl/workbook.xml" not in raw:
        return [Sheet(*decode_file(raw, path, expected))]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore"
            )  # They are about styles and other parts that hold no data.
            return list(_sheets(raw, name)) or [Sheet("")]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (
        Exception
    ) as error:  # A damaged part fails in the zip, the XML or the reader, each in many ways.
        raise InputError(
            f"{path}: is a damaged workbook ({error!s:.100}); save it again, or as CSV"
        ) from None


def _sheets(raw: bytes, name: str | None) -> Iterator[Sheet]:
    # zipfile never unpacks more than the size that a part declares.
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise InputError(
                f"is larger than the limit of {MAX_BYTES >> 20} MiB once unpacked; save the sheet as CSV"
            )

    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    with contextlib.closing(book):
        size = 0
        for sheet in _chosen(book.worksheets, name):
            sheet.reset_dimensions()  # Many programs state them wrongly.
            text = _squared(csv_text(sheet.iter_rows(values_only=True)))
            if (size := size + len(text)) > MAX_BYTES:
                raise InputError(_TOO_MUCH_TEXT)
            if text.strip(',"\n'):
                yield Sheet(text, name=sheet.title)


def _squared(text: str) -> str:
    """With every row as wide as the widest, so that a note beside the table shifts no column."""
    widths = [len(cells) for cells in csv.reader(io.StringIO(text))]
    widest = max(widths, default=0)
    if len(text) + widest * len(widths) - sum(widths) > MAX_BYTES:
        raise InputError(_TOO_MUCH_TEXT)
    lines = zip(text.split("\n"), widths, strict=False)
    return "".join(line + "," * (widest - width) * bool(width) + "\n" for line, width in lines)


def _chosen(sheets: list[Any], name: str | None) -> list[Any]:
    if name is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    if found := [sheet for sheet in sheets if fold(sheet.title) == fold(name)]:
        return found
    raise InputError(
        f"has no sheet {name!r:.60}; {nearest(name, [sheet.title for sheet in sheets])}"
    )
