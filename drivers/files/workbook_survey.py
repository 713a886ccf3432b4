"""What calamine does not tell about a workbook, read from the workbook's own XML.

calamine sets aside memory for the whole rectangle around a sheet's values, and ends the process if
there is too little. It also shows an error, or a formula with no value, as an empty cell.
"""

import io
import re
import zipfile
from pathlib import PurePosixPath
from typing import NamedTuple
from xml.etree import ElementTree

from drivers.errors import InputError
from drivers.files.cells import Cell
from drivers.files.text import MAX_MIB

#: The most cells in the rectangle around a sheet's values. calamine takes 1 GiB for so many.
MAX_CELLS = 2**25
#: The most XML that is unpacked at once. It is several times as long as the same table as text.
_MAX_UNPACKED_MIB = 4 * MAX_MIB
#: The parts of a workbook that calamine reads whichever sheet is asked for.
_SHARED_PARTS = re.compile(r"(sharedstrings|styles|workbook|content)\.xml(\.rels)?$", re.IGNORECASE)

#: The start of a tag, with any prefix for its namespace.
_TAG = rb"<(?:\w+:)?"
#: A cell's opening tag. It captures the letters and the digits of the address.
_CELL = _TAG + rb"""c\s(?:[^>]*?\s)??r=["']([A-Za-z]{1,7})(\d{1,10})["']"""
_FILLED_CELL = re.compile(_CELL + rb"[^>]*(?<!/)>(?!\s*</)")
_CELL_WITHOUT_ADDRESS = re.compile(_TAG + rb"c(?=[\s>])(?![^>]*\sr=)")
_ANY_CELL = re.compile(_TAG + rb"c[\s/>]")
_ROW = re.compile(_TAG + rb"""row\b(?:[^>]*?\sr=["'](\d{1,10}))?""")
_HIDDEN_ROW = re.compile(_ROW.pattern + rb"""(?<=\d)["'][^>]*\shidden=["'](?:1|true)""")
#: The start of a formula, and the mark of a cell that holds an error.
_FORMULA_OR_ERROR = re.compile(rb"""[<:]f[\s/>]|t=["']e["']""")
#: A whole cell. After the address it captures the other attributes, and the content.
_WHOLE_CELL = re.compile(_CELL + rb"([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_FORMULA = re.compile(_TAG + rb"f[\s/>]")
_VALUE = re.compile(_TAG + rb"v(?:\s[^>]*)?>([^<]+)")
_TYPE = re.compile(rb"""\st=["'](\w+)""")
_ZERO = re.compile(rb"0(\.0*)?")

#: In an .ods file, the opening tag of a sheet, a row or a cell. It captures the attributes too.
_ODS_TAG = re.compile(rb"<\w+:(?:covered-)?(table|table-row|table-cell)(?=[\s/>])([^>]*)>")
_ODS_REPEATS = re.compile(rb"""-repeated=["'](\d{1,18})""")

_UNCALCULATED = (
    "holds a formula that has not been calculated; "
    "open the workbook in a spreadsheet, recalculate it and save it"
)
_STALE = (
    "holds a formula that the workbook marks for recalculation, so its value may be out of date; "
    "open the workbook in a spreadsheet, recalculate it and save it"
)


class Flaw(NamedTuple):
    """A cell whose value is missing or doubtful."""

    cell: Cell
    #: The rest of a sentence that begins with the cell's name.
    problem: str
    has_value: bool = False


class Survey(NamedTuple):
    """What is amiss in one sheet."""

    flaws: tuple[Flaw, ...] = ()
    hidden_lines: tuple[int, ...] = ()


def check_unpacked_size(raw: bytes) -> None:
    """Raise if the parts that all sheets share, in an .xlsx or .ods file, would fill the memory."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        _check_parts([part for part in archive.infolist() if _SHARED_PARTS.search(part.filename)])


def check_ods_extent(raw: bytes) -> None:
    """Raise if the values in an .ods file reach too far. calamine reads all its sheets at once."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        xml = archive.read("content.xml")

    earlier_cells = 0
    line = column = last_line = width = 0
    for tag in _ODS_TAG.finditer(xml):
        kind, attributes = tag.groups()
        repeated = _ODS_REPEATS.search(attributes)
        count = int(repeated[1]) if repeated else 1
        if kind == b"table":
            earlier_cells += last_line * width
            line = last_line = width = 0
        elif kind == b"table-row":
            line += count
            column = 0
        else:
            column += count
            if b"value" in attributes or b"formula" in attributes:
                last_line = line
                width = max(width, column)
                _check_cells(last_line, width, earlier_cells)


def survey_sheet(raw: bytes, name: str) -> Survey:
    """Return what is amiss in a sheet of an .xlsx file, or raise if it is too large to be read."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        book = ElementTree.fromstring(archive.read(_part(archive, "workbook.xml")))
        links = ElementTree.fromstring(archive.read(_part(archive, "workbook.xml.rels")))
        part = _part(archive, _sheet_path(book, links, name))
        _check_parts([part])
        xml = archive.read(part)

    _check_extent(xml)
    marks = [settings.get("fullCalcOnLoad") for settings in book.iterfind("{*}calcPr")]
    flaws = _flaws(xml, wants_recalculation="1" in marks or "true" in marks)
    return Survey(tuple(flaws), tuple(map(int, _HIDDEN_ROW.findall(xml))))


def _check_parts(parts: list[zipfile.ZipInfo]) -> None:
    if sum(part.file_size for part in parts) > _MAX_UNPACKED_MIB * 2**20:
        raise InputError(
            f"is larger than the limit of {_MAX_UNPACKED_MIB} MiB once unpacked; "
            "save the sheet as CSV"
        )


def _part(archive: zipfile.ZipFile, ending: str) -> zipfile.ZipInfo:
    """Return the part whose path ends so. Programs differ in its letter case and its slashes."""
    for part in archive.infolist():
        path = PurePosixPath(part.filename.replace("\\", "/").lower())
        if path.match(ending.lower()):
            return part
    raise LookupError(f"it has no {ending}")


def _sheet_path(book: ElementTree.Element, links: ElementTree.Element, name: str) -> str:
    """Follow the workbook's link from a sheet's name to the part that holds its cells."""
    sheet = next(sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == name)
    link_id = next(value for key, value in sheet.items() if key.endswith("}id"))
    link = next(link for link in links if link.get("Id") == link_id)
    return link.attrib["Target"].lstrip("./")


def _check_extent(xml: bytes) -> None:
    """Raise if the sheet's values reach too far. A cell that is only formatted does not count."""
    last_line = 0
    letters = set()
    for match in _FILLED_CELL.finditer(xml):
        letters.add(match[1])
        last_line = max(last_line, int(match[2]))
    width = max((_column(name) + 1 for name in letters), default=0)

    # A cell with no address follows the one before it, and so does a row with no number.
    if _CELL_WITHOUT_ADDRESS.search(xml):
        _, *numbers_and_rows = _ROW.split(xml)
        line = 0
        for number in numbers_and_rows[::2]:
            line = int(number or line + 1)
            last_line = max(last_line, line)
        width += max((len(_ANY_CELL.findall(row)) for row in numbers_and_rows[1::2]), default=0)

    _check_cells(last_line, width)


def _check_cells(last_line: int, width: int, earlier_cells: int = 0) -> None:
    if earlier_cells + last_line * width > MAX_CELLS:
        raise InputError(
            f"has values as far out as {Cell(last_line, width - 1)}, which is past the limit of "
            f"{MAX_CELLS:,} cells; delete any that lie far from the table, or save it as CSV"
        )


def _flaws(xml: bytes, *, wants_recalculation: bool) -> list[Flaw]:
    """Return the cells that hold an error, or a formula whose value cannot be trusted."""
    if not _FORMULA_OR_ERROR.search(xml):
        return []

    flaws = []
    stale_cells = []
    columns_with_results = set()
    for match in _WHOLE_CELL.finditer(xml):
        if not _FORMULA_OR_ERROR.search(match[0]):
            continue
        cell = Cell(int(match[2]), _column(match[1]))
        types = _TYPE.findall(match[0].partition(b">")[0])
        value = _VALUE.search(match[4])
        if value is None:
            if types != [b"str"]:  # Otherwise the formula's result is an empty text.
                flaws.append(Flaw(cell, _UNCALCULATED))
        elif types == [b"e"]:
            error = value[1].decode(errors="replace")
            flaws.append(Flaw(cell, f"holds the error {error:.20}; correct it"))
        elif wants_recalculation and _FORMULA.search(match[4]):
            stale_cells.append(cell)
            if not _ZERO.fullmatch(value[1]):
                columns_with_results.add(cell.column)

    # A program that cannot calculate stores 0 for every formula, and asks for a recalculation.
    for cell in stale_cells:
        if cell.column in columns_with_results:
            flaws.append(Flaw(cell, _STALE, has_value=True))
        else:
            flaws.append(Flaw(cell, _UNCALCULATED))
    return flaws


def _column(letters: bytes) -> int:
    """Return the place of the column with these letters, counted from 0."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number - 1
