"""Find a table's separator and its header, or find that it has no header."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from controller.tasks.data import labview, numbers
from controller.tasks.data.header import (
    COMMENT,
    ColumnNumber,
    Header,
    column_number,
    counts_from_zero,
    is_number,
    split,
)
from drivers.errors import InputError
from drivers.files.names import fold_key

#: Only the head of a table is searched, which is this many lines
HEADER_WITHIN_LINES = 200
#: or this many characters, whichever is less.
_HEAD_CHARACTERS = 2**20

#: The separators to try on a header. One that fits several has one column, and then the semicolon
#: is the best choice, as it leaves decimal commas whole.
_SEPARATORS = ";,\t|"
#: The separators to try on rows of numbers. The comma comes last, since it may be decimal.
_SEPARATORS_OF_NUMBERS = ";\t| ,"
#: Excel's way for a file to declare its separator on its first line.
_DECLARED = re.compile(r'\s*"?sep=([^\w\n"])', re.IGNORECASE)
#: MATLAB, COMSOL and gnuplot users write the names as a comment, with or without a space after
#: its mark.
_COMMENT_MARK = re.compile(r"^[#%]+ *", re.MULTILINE)
#: A first cell in quotes, and the separator after it.
_QUOTED_FIRST = re.compile(r'"[^"]*"([,;\t| ])')


def find_header(text: str, wanted: Sequence[str], numeric: int) -> Header:
    """Return the header that best fits the wanted columns. It may still lack some of them.

    Args:
        text: The whole table.
        wanted: The columns, each by its name or by its number.
        numeric: How many of them, from the first, hold numbers.
    """
    lines = text[:_HEAD_CHARACTERS].split("\n", HEADER_WITHIN_LINES)
    head = "\n".join(lines[:HEADER_WITHIN_LINES])
    declared = _DECLARED.match(text)

    separators = declared[1] if declared else _SEPARATORS
    header = _by_names(head, separators, wanted)
    evenly_marked = _COMMENT_MARK.sub("# ", head)
    if not _has_all(header, wanted) and evenly_marked != head:
        commented = _by_names(evenly_marked, separators, wanted)
        if _has_all(commented, wanted):
            header = commented

    if all(column_number(name) for name in wanted):
        separators = declared[1] if declared else _SEPARATORS_OF_NUMBERS
        header = _by_numbers(head, separators, wanted, numeric, header)
    if header.written:
        header = _with_row_names(head, header)
    return header


def _rows(head: str, separator: str) -> list[Header]:
    """Return each row that is not empty as a possible header, as far as the text can be split."""
    rows = []
    with contextlib.suppress(InputError):
        for line, cells in split(head, separator, ""):
            if any(cells):
                rows.append(Header(separator, line, cells))
    return rows


def _has_all(header: Header, wanted: Sequence[str]) -> bool:
    return set(map(fold_key, wanted)) <= set(map(fold_key, header.names))


def _is_comment(row: Header) -> bool:
    return row.cells[0].startswith(("#", "%"))


# Columns that are asked for by name.


def _by_names(head: str, separators: str, wanted: Sequence[str]) -> Header:
    """Return the first row that holds the most of the wanted names. Any row above is a title."""
    keys = {fold_key(name) for name in wanted}

    def names_found(row: Header) -> int:
        return len(keys.intersection(map(fold_key, row.names)))

    def merit(row: Header) -> tuple[int, int, int]:
        """Rank a row by the names that it holds, then by how early and how wide it is."""
        found = names_found(row)
        if found:
            return found, -row.line, len(row.cells)
        # With no name to go by, the widest row is the likeliest one to show in the message.
        return 0, len(row.cells), -row.line

    rows = (row for separator in separators for row in _rows(head, separator))
    best = max(rows, key=merit, default=Header(",", 1, [""]))
    most_found = names_found(best)
    if most_found == len(keys):
        return best

    # Spaces are tried last, since a title such as "y against x" has them too. The row below must
    # be as wide, or else have one more cell for its name.
    spaced = _rows(head, " ")
    for extra_cells in (0, 1):
        for row, below in pairwise(spaced):
            if len(row.names) + extra_cells == len(below.cells) and names_found(row) > most_found:
                best = row
                most_found = names_found(row)
    return best


# Columns that are asked for by number.


class _NumberedColumns:
    """Columns that are all asked for by number, of which the first `numeric` hold numbers."""

    def __init__(self, wanted: Sequence[str], numeric: int) -> None:
        asked: list[ColumnNumber] = list(filter(None, map(column_number, wanted)))
        self.places = [number.place for number in asked]
        #: Whether they are all written like "3", which could also be a name in a header.
        self.are_bare = all(number.is_bare for number in asked)
        self._numeric_places = self.places[:numeric]

    def is_data(self, row: Header) -> bool:
        """Say whether the row has a number, or else words for a gap, in the numeric columns."""
        if _is_comment(row):
            return False
        cells = [row.cells[at].strip() for at in self._numeric_places if 0 <= at < len(row.cells)]
        if any(is_number(cell) for cell in cells):
            return True
        return any(cells) and all(cell.lower() in numbers.MISSING for cell in cells)

    def merit(self, rows: list[Header]) -> tuple[int, int]:
        """Rate one way of splitting the table: by its rows of data, and then by their numbers."""
        data = [row for row in rows if self.is_data(row)]
        cells = []
        for row in data:
            cells += row.cells[: max(self.places) + 1]
        return len(data), len(list(filter(is_number, cells)))


def _by_numbers(
    head: str, separators: str, wanted: Sequence[str], numeric: int, named: Header
) -> Header:
    """Return the header, or a blank one, of a table whose columns are all asked for by number.

    `named` is the row that would serve if those numbers were names.
    """
    columns = _NumberedColumns(wanted, numeric)
    rows = max((_rows(head, separator) for separator in separators), key=columns.merit)
    data = [row for row in rows if columns.is_data(row)]
    if not data:
        return named
    # The data begin at the first row that has at least the usual number of cells.
    ((width, _),) = Counter(len(row.cells) for row in data).most_common(1)
    first = next(row for row in data if len(row.cells) >= width)
    only_counts_columns = len(first.cells) == width and counts_from_zero(first.cells)

    # The numbers are names after all, unless they are bare and turned up further down the data.
    if _has_all(named, wanted) and (named.line <= first.line or not columns.are_bare):
        could_be_data = columns.are_bare and named.line == first.line and not only_counts_columns
        if could_be_data and all(0 <= at < width for at in columns.places):
            doubt = 'was taken for the header; if it is data, name the columns like "column 1"'
            return named._replace(doubt=doubt)
        return named

    above = [row for row in rows if row.line < first.line and not _is_comment(row)]
    if above:
        row = above[-1]
        if len(row.cells) == width or row.cells[0] == labview.FIRST_COLUMN:
            return row
        if not columns.is_data(row) and _with_row_names(head, row).row_names:
            return row

    doubt = ""
    if only_counts_columns and width > 2:
        doubt = "the first row was taken for data; if it only numbers the columns, remove it"
    return Header(first.separator, first.line - 1, [""] * width, written=False, doubt=doubt)


# Rows that begin with a name.


def _with_row_names(head: str, header: Header) -> Header:
    """Return the header, marked if each row under it begins with a name that has no heading.

    R's `write.table` writes such tables. Every row has one cell more than the header, and that
    cell is different in every row.
    """
    separator_after_quote = _separator_after_quoted_name(head, header)
    separator = header.separator
    if separator_after_quote and len(header.cells) == 1:
        separator = separator_after_quote  # A header of one name shows no separator itself.

    below = _cells_below(head, separator, header.line)
    width = len(header.names) + 1
    wider = [cells for cells in below if len(cells) == width]
    first_cells = [cells[0] for cells in wider]
    most_are_wider = len(wider) > len(below) / 2
    are_distinct = len(set(first_cells)) == len(first_cells)
    only_end_in_separator = bool(header.cells[-1]) and not any(cells[-1] for cells in wider)
    if not most_are_wider or not are_distinct or only_end_in_separator:
        return header
    if separator_after_quote:
        return header._replace(separator=separator, row_names=True)

    # Without quotes, the extra cell could also be a last column with no name, or come from a
    # decimal comma.
    if len(wider) < len(below) or not _are_row_names(first_cells):
        return header
    if header.separator == "," and all(_may_have_decimal_comma(cells) for cells in wider):
        return header
    doubt = "has one name too few, so each row's first cell was taken for its name"
    return header._replace(row_names=True, doubt=doubt)


def _separator_after_quoted_name(head: str, header: Header) -> str | None:
    """If the header and the first row both begin with a quote, return that row's separator."""
    from_header = head.split("\n")[header.line - 1 :]
    lines = [line for line in from_header if line.strip() and not line.startswith("# ")]
    if len(lines) < 2 or not lines[0].startswith('"'):
        return None
    quoted = _QUOTED_FIRST.match(lines[1])
    return quoted[1] if quoted else None


def _cells_below(head: str, separator: str, line: int) -> list[list[str]]:
    """Return the cells of each row under this line that has several, and is no comment."""
    below = [
        row.cells
        for row in _rows(head, separator)
        if row.line > line and len(row.cells) > 1 and not COMMENT.match(row.cells[0])
    ]
    if len(head) >= _HEAD_CHARACTERS:
        return below[:-1]  # The last row may have been cut short.
    return below


def _are_row_names(cells: list[str]) -> bool:
    """Say whether these cells are all words, or else count at least two rows from 1."""
    if not any(is_number(cell) for cell in cells):
        return True
    return len(cells) >= 2 and cells == [str(row + 1) for row in range(len(cells))]


def _may_have_decimal_comma(cells: list[str]) -> bool:
    """Say whether two neighbouring cells could be one number that was split at its comma."""
    return any(
        is_number(whole) and "." not in whole and decimals.isdigit()
        for whole, decimals in pairwise(cells)
    )
