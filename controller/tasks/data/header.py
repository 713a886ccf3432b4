"""How a table is laid out: its separator, its header or the lack of one, and where each wanted column stands."""

import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from controller.tasks.data import labview, numbers
from drivers.errors import InputError, nearest
from drivers.files.cells import MAX_COLUMNS, unshielded
from drivers.files.encodings import UNREADABLE
from drivers.files.names import fold_key, tidy

HEADER_WITHIN_LINES = 200

# Where a header fits several, it has one column. The semicolon then leaves decimal commas whole.
_SEPARATORS = ";,\t|"
_DECLARED = re.compile(r'\s*"?sep=([^\w\n"])', re.IGNORECASE)
_NUMBER = re.compile(r"\s*[+−-]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eE][+-]?\d+)?\s*")
_COLUMN_NUMBER = re.compile(r"(?P<word>col(?:umn)?_?|#)?(?P<number>[0-9]{1,9})")
#: MATLAB, COMSOL and gnuplot users write the names as a comment, with or without a space after its mark.
_COMMENT_MARK = re.compile(r"^[#%]+ *", re.MULTILINE)
_QUOTED_FIRST = re.compile(r'"[^"]*"([,;\t| ])')


class MissingColumnError(InputError):
    def __init__(self, message: str, column: str) -> None:
        super().__init__(message)
        self.column = column


class Header(NamedTuple):
    separator: str
    #: The rows of data begin after this line.
    line: int
    cells: list[str]
    #: False if the file has no header, and `cells` are only as many blanks as it has columns.
    written: bool = True
    #: Each row begins with a name that has no heading, as R writes it.
    row_names: bool = False
    #: What was taken for granted, for a warning.
    doubt: str = ""

    @property
    def names(self) -> list[str]:
        """Less the # that `numpy.savetxt` puts before a header."""
        first, *rest = self.cells
        if self.separator == " " and first == "#":
            return rest
        return [tidy(unshielded(name)) for name in (first.removeprefix("# "), *rest)]


def split(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line, and its cells."""

    def lines() -> Iterator[str]:
        for number, line in enumerate(io.StringIO(text), start=1):
            if (
                len(line) > MAX_COLUMNS
                and line.count(separator) >= MAX_COLUMNS
                and separator != " "
            ):
                raise InputError(
                    f"{source}, line {number}: has more than the limit of {MAX_COLUMNS:,} columns"
                )
            yield line.replace("\t", " ").strip() + "\n" if separator == " " else line

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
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
    """Of a table from memory, where nothing need be guessed."""
    return Header(",", *next(split(text.partition("\n")[0], ",", source), (1, [""])))


def find_header(text: str, wanted: Sequence[str], numeric: int) -> Header:
    """The first `numeric` of the wanted columns hold numbers."""
    head = "\n".join(text[: 2**20].split("\n", HEADER_WITHIN_LINES)[:HEADER_WITHIN_LINES])
    declared = _DECLARED.match(text)
    separators = declared[1] if declared else _SEPARATORS
    header = _by_names(head, separators, wanted)
    if not _has_all(header, wanted) and (marked := _COMMENT_MARK.sub("# ", head)) != head:
        commented = _by_names(marked, separators, wanted)
        header = commented if _has_all(commented, wanted) else header
    if all(map(_column_number, wanted)):
        header = _by_numbers(head, declared[1] if declared else ";\t| ,", wanted, numeric, header)
    return _with_row_names(head, header) if header.written else header


def place(header: Header, name: str, source: str) -> int:
    """The column spelled just so, or else the one that differs only in case and spacing, or else that of its number."""
    names = header.names
    key = fold_key(name)
    places = [i for i, found in enumerate(names) if found == tidy(name)]
    places = places or [
        i for i, found in enumerate(names) if fold_key(found) in (key, f"column_{key}")
    ]
    if len(places) == 1:
        return places[0]
    if places:
        raise InputError(
            f"{source}, line {header.line}: columns {places[0] + 1} and {places[1] + 1} are both called {name!r}; "
            f'rename one, or ask for "column {places[0] + 1}"'
        )
    # Under a header, a bare number is more likely a voltage in quotes.
    if (number := _column_number(name)) and (number["word"] or not header.written):
        if 1 <= int(number["number"]) <= len(names):
            return int(number["number"]) - 1
        cure = f"its columns are numbered from 1 to {len(names)}"
    elif sum(map(_is_number, names)) >= len(names) / 2 and names != list(
        map(str, range(len(names)))
    ):
        cure = 'it has no header, so name each column by its number, such as "column 1", or add a line of names'
    elif any(UNREADABLE in found for found in names):
        cure = "its header has letters in another encoding, so retype them and save it as UTF-8"
    else:
        cure = nearest(name, filter(None, names))
    raise MissingColumnError(f"{source} has no column {name!r:.60}; {cure}", name)


def _has_all(header: Header, wanted: Sequence[str]) -> bool:
    return set(map(fold_key, wanted)) <= set(map(fold_key, header.names))


def _by_names(head: str, separators: str, wanted: Sequence[str]) -> Header:
    """The first row that holds the most of the wanted names. Whatever stands above it is a title."""
    keys = {fold_key(name) for name in wanted}

    def merit(row: Header) -> tuple[int, int, int]:
        found = len(keys.intersection(map(fold_key, row.names)))
        # With no name to go by, the widest row is the likeliest one to show in the message.
        return (found, -row.line, len(row.cells)) if found else (0, len(row.cells), -row.line)

    best = max(
        (row for mark in separators for row in _rows(head, mark)),
        key=merit,
        default=Header(",", 1, [""]),
    )
    if (found := merit(best)[0]) < len(keys):
        # Spaces come last, and only over a row as wide, since a title such as "y against x" has them too.
        spaced = _rows(head, " ")
        for row_names in (0, 1):
            for row, below in pairwise(spaced):
                if len(row.names) + row_names == len(below.cells) and merit(row)[0] > found:
                    best = row
                    found = merit(row)[0]
    return best


def _by_numbers(
    head: str, separators: str, wanted: Sequence[str], numeric: int, named: Header
) -> Header:
    """Every column was asked for by number. `named` is the row that would serve if those numbers were names."""
    asked = [number for number in map(_column_number, wanted) if number]
    places = [int(number["number"]) - 1 for number in asked]
    bare = not any(number["word"] for number in asked)

    def is_data(row: Header) -> bool:
        cells = [row.cells[i].strip() for i in places[:numeric] if 0 <= i < len(row.cells)]
        is_gap = all(cell.lower() in numbers.MISSING for cell in cells) and any(cells)
        return (any(map(_is_number, cells)) or is_gap) and not row.cells[0].startswith(("#", "%"))

    def merit(rows: list[Header]) -> tuple[int, int]:
        data = list(filter(is_data, rows))
        return len(data), sum(
            _is_number(cell) for row in data for cell in row.cells[: max(places) + 1]
        )

    rows = max((_rows(head, mark) for mark in separators), key=merit)
    data = list(filter(is_data, rows))
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0] if data else 0
    first = next((row for row in data if len(row.cells) >= width), None)
    if first is None:
        return named
    counted = first.cells == list(map(str, range(width)))
    if _has_all(named, wanted) and (named.line <= first.line or not bare):
        if (
            bare
            and named.line == first.line
            and not counted
            and all(0 <= i < width for i in places)
        ):
            return named._replace(
                doubt='was taken for the header; if it is data, name the columns like "column 1"'
            )
        return named
    above = [
        row for row in rows if row.line < first.line and not row.cells[0].startswith(("#", "%"))
    ]
    for row in above[-1:]:
        fits = len(row.cells) == width or row.cells[0] == labview.FIRST_COLUMN
        if fits or (not is_data(row) and _with_row_names(head, row).row_names):
            return row
    doubt = "the first row was taken for data; if it only numbers the columns, remove it" * (
        counted and width > 2
    )
    return Header(first.separator, first.line - 1, [""] * width, written=False, doubt=doubt)


def _with_row_names(head: str, header: Header) -> Header:
    """R's `write.table` gives every row one cell more than the header: its name, which no other row has."""
    lines = [
        line
        for line in head.split("\n")[header.line - 1 :]
        if line.strip() and not line.startswith("# ")
    ]
    quoted = _QUOTED_FIRST.match(lines[1]) if lines[1:] and lines[0].startswith('"') else None
    named = header._replace(separator=quoted[1]) if quoted and len(header.cells) == 1 else header
    below = [
        row.cells
        for row in _rows(head, named.separator)
        if row.line > header.line and len(row.cells) > 1
    ]
    below = [cells for cells in below if not re.match("#( |$)", cells[0])]
    below = below[:-1] if len(head) >= 2**20 else below  # The last may have been cut short.
    width = len(header.names) + 1
    wider = [cells for cells in below if len(cells) == width]
    firsts = [cells[0] for cells in wider]
    only_ragged = header.cells[-1] and not any(cells[-1] for cells in wider)
    if len(wider) <= len(below) / 2 or len(set(firsts)) < len(firsts) or only_ragged:
        return header
    if quoted:
        return named._replace(row_names=True)
    # Without quotes, the extra cell could also be a last column with no name, or come from a decimal comma.
    are_names = not any(map(_is_number, firsts)) or firsts == [
        str(n + 1) for n in range(max(len(firsts), 2))
    ]
    split_numbers = header.separator == "," and all(
        any(_is_number(a) and "." not in a and b.isdigit() for a, b in pairwise(cells))
        for cells in wider
    )
    if not are_names or split_numbers or len(wider) < len(below):
        return header
    return header._replace(
        row_names=True,
        doubt="has one name too few, so each row's first cell was taken for its name",
    )


def _rows(head: str, separator: str) -> list[Header]:
    rows = []
    with contextlib.suppress(InputError):
        for line, cells in split(head, separator, ""):
            if any(cells):
                rows.append(Header(separator, line, cells))
    return rows


def _column_number(name: str) -> re.Match[str] | None:
    return _COLUMN_NUMBER.fullmatch(fold_key(name))


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))
