"""A file that holds a table: text, or a workbook whose sheets are turned into text."""

import contextlib
import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from drivers.errors import InputError, nearest
from drivers.files.cells import csv_text
from drivers.files.encodings import OFFICE_SIGNATURE, ZIP_SIGNATURE
from drivers.files.names import fold
from drivers.files.text import MAX_BYTES, MAX_MIB, decode_file, read_bytes
from drivers.files.workbook_survey import (
    Survey,
    check_ods_extent,
    check_unpacked_size,
    survey_sheet,
)

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

#: A workbook with a password is wrapped in an old Office file, in a part with this name.
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_LOCKED = "is locked with a password; save a copy without one"
#: This is written for a cell that holds an error, or a formula with no value.
_NO_VALUE = "#N/A"
#: A spreadsheet shows a whole number in full up to this size, and beyond it with an exponent.
_LARGEST_WHOLE = 1e15


class Sheet(NamedTuple):
    """One table as text: a whole text file, or a sheet of a workbook written as CSV."""

    #: Each row of a workbook keeps its number as a line of this text.
    text: str
    #: The Windows code page, if one had to be guessed.
    guess: str | None = None
    #: The sheet's name in its workbook. None for a text file.
    name: str | None = None
    is_hidden: bool = False
    survey: Survey = Survey()
    #: The message for a sheet that could not be read. It matters only if no other sheet will do.
    refusal: str = ""


def read_sheets(path: Path, expected: Sequence[str] = (), name: str | None = None) -> list[Sheet]:
    """Return the sheets of a workbook, or a text file as one sheet. There is always at least one.

    Args:
        path: The workbook (.xlsx, .xls or .ods) or the text file.
        expected: Names that a text file should hold. They help to tell code pages apart.
        name: The sheet to read. By default, all are read that hold something, the hidden ones last.
    """
    raw = read_bytes(path)
    is_workbook = _is_xlsx(raw) or _is_ods(raw) or raw.startswith(OFFICE_SIGNATURE)
    if len(raw) > MAX_BYTES or not is_workbook:
        decoded = decode_file(raw, path, expected)  # This also refuses a file that is too large.
        return [Sheet(decoded.text, decoded.guess)]

    from python_calamine import CalamineWorkbook

    with _explained(str(path)):
        if raw.startswith(ZIP_SIGNATURE):
            check_unpacked_size(raw)
        elif _ENCRYPTED in raw:
            raise InputError(_LOCKED)
        if _is_ods(raw):
            check_ods_extent(raw)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        chosen = _chosen_sheets(book, name)

    sheets = []
    characters = 0
    with book:
        for sheet in chosen:
            try:
                with _explained(f"{path}, sheet {sheet.name!r}"):
                    _check_room(characters)
                    sheet = _filled(sheet, book, raw)
            except InputError as error:
                sheet = sheet._replace(refusal=str(error))
            characters += len(sheet.text)
            if sheet.text.strip() or sheet.refusal or name is not None:
                sheets.append(sheet)
    if not sheets:
        return [Sheet("")]
    return sheets


def _is_xlsx(raw: bytes) -> bool:
    return raw.startswith(ZIP_SIGNATURE) and b"xl/workbook.xml" in raw


def _is_ods(raw: bytes) -> bool:
    return raw.startswith(ZIP_SIGNATURE) and b"content.xml" in raw and not _is_xlsx(raw)


@contextlib.contextmanager
def _explained(source: str) -> Iterator[None]:
    """Turn any failure to read `source`, a workbook or one of its sheets, into an `InputError`."""
    from python_calamine import PasswordError

    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except PasswordError:
        raise InputError(f"{source}: {_LOCKED}") from None
    except BaseException as error:
        # A damaged part fails in the zip, the XML or the reader, each in many ways. A panic in the
        # reader, which is written in Rust, is no `Exception` and has no class that can be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{source}: is a damaged workbook ({error!s:.100}); save it again, or as CSV"
        ) from None


def _chosen_sheets(book: "CalamineWorkbook", name: str | None) -> list[Sheet]:
    """Return the sheets that are to be read, as yet without their text."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [
        Sheet("", name=sheet.name, is_hidden=sheet.visible != SheetVisibleEnum.Visible)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]
    if name is None:
        return sorted(sheets, key=lambda sheet: sheet.is_hidden)

    titles = [str(sheet.name) for sheet in sheets]
    if name in titles:
        return [Sheet("", name=name)]
    named = [Sheet("", name=title) for title in titles if fold(title) == fold(name)]
    if not named:
        raise InputError(f"has no sheet {name!r:.60}; {nearest(name, titles)}")
    return named


def _check_room(characters_so_far: int) -> None:
    if characters_so_far > MAX_BYTES:
        raise InputError(
            f"comes after more than the limit of {MAX_MIB} MiB as text; ask for it by its name"
        )


def _filled(sheet: Sheet, book: "CalamineWorkbook", raw: bytes) -> Sheet:
    """Return the sheet with its text, and with what is amiss in it."""
    assert sheet.name is not None
    survey = Survey()
    if _is_xlsx(raw):
        survey = survey_sheet(raw, sheet.name)
    text = csv_text(_rows(book.get_sheet_by_name(sheet.name), survey))
    return sheet._replace(text=text, survey=survey)


def _rows(cells: "CalamineSheet", survey: Survey) -> Iterator[list[object]]:
    """Yield each row from the sheet's first, with each of its cells from column A."""
    if cells.start is None:
        return
    _, first_column = cells.start
    gaps_by_line = defaultdict(list)
    for flaw in survey.flaws:
        if not flaw.has_value:
            gaps_by_line[flaw.cell.line].append(flaw.cell.column)

    for line, values in enumerate(cells.iter_rows(), start=1):
        if values.count("") == len(values) and line not in gaps_by_line:
            yield []
            continue
        row: list[object] = [None] * first_column
        row += map(_as_shown, values)
        for column in gaps_by_line.get(line, ()):
            if column < len(row):
                row[column] = _NO_VALUE
        yield row


def _as_shown(value: object) -> object:
    """Return a cell's value, with a whole number as an `int` and an empty cell as None."""
    if isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_WHOLE:
        return int(value)
    if value == "":
        return None
    return value
