"""Which rows of a table are examples, and an account of those that are left out."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np

from controller.tasks.data import labels, numbers
from controller.tasks.data.sheet import Row
from controller.tasks.data.source import Source
from controller.tasks.data.summaries import summary_rows
from drivers.errors import InputError
from drivers.ports import Floats

#: Up to this many rows under the names may hold words. Origin writes a row of units and one of
#: comments there, and may add more.
_ROWS_OF_UNITS = 3
#: A message names at most this many of the columns that have gaps.
_MOST_COLUMNS_LISTED = 4


class KeptRows:
    """The rows that are still kept. Rows of units, and rows with a gap, are left out at once.

    Args:
        rows: Each row's cells: the numeric columns, any label, and then some unused columns.
        wanted: The names of the numeric columns, and then of any label.
        numeric: How many columns are numeric.
        source: The table's name, for messages.
        to_answer: Whether these are new rows to be answered, and not examples to learn from.
    """

    def __init__(
        self,
        rows: Iterable[Row],
        wanted: list[str],
        numeric: int,
        source: Source,
        *,
        to_answer: bool,
    ) -> None:
        self._to_answer = to_answer
        self._wanted = wanted
        self._numeric = numeric
        self._source = source
        #: The line of each row that is kept.
        self.lines: list[int] = []
        #: The line of each row that is left out, for whatever reason.
        self.left_out: list[int] = []
        #: The place among the kept rows of each one that has an empty line above it.
        self._set_apart: list[int] = []

        self._lines_with_gaps: list[int] = []
        self._gaps_by_column: Counter[str] = Counter()
        self._has_overloads = False
        self._warnings: list[str] = []
        #: The kept rows' cells, column by column.
        self.cells = self._take(rows)

    def drop_summaries(self) -> None:
        """Leave out the rows that sum up the others, and then forget the unused columns."""
        numeric = self._numeric
        used = len(self._wanted)
        # One empty line sets off the table's foot. Empty lines all through a table mark nothing.
        foot = len(self.lines)
        if len(self._set_apart) == 1:
            foot = self._set_apart[0]

        rows = summary_rows(self.cells[:numeric], self.cells[numeric:used], self.cells[used:], foot)
        if self._to_answer:
            # A mean can be answered like any other row, unless a word stands among its numbers.
            rows = [row for row in rows if self._has_word(row)]
        if rows:
            where = self._source.several(self._drop(rows))
            self._warnings.append(
                f"{self._source}: left out {where} as a summary of the other rows, "
                "such as their mean or total; if it is an example, give it another name"
            )
        del self.cells[used:]

    def numbers(self, *, keep_overloads: bool) -> dict[str, Floats]:
        """Return the numeric columns, and leave out rows with a meter's overload unless told."""
        cells = dict(zip(self._wanted[: self._numeric], self.cells, strict=False))
        columns = numbers.read_numbers(cells, self.lines, self._source)
        if keep_overloads:
            return columns

        overloaded = np.zeros(len(self.lines), bool)
        for name, values in columns.items():
            marked = numbers.is_overload(values)
            if marked.any():
                self._gaps_by_column[name] += int(marked.sum())
                overloaded |= marked
        if not overloaded.any():
            return columns

        self._has_overloads = True
        dropped_lines = self._drop(np.flatnonzero(overloaded).tolist())
        self._lines_with_gaps = sorted(self._lines_with_gaps + dropped_lines)
        return {name: values[~overloaded] for name, values in columns.items()}

    def account(self) -> list[str]:
        """Return warnings about the rows that were left out, or raise if no row is left."""
        source = self._source
        left_out = self._lines_with_gaps
        if not self.lines and left_out:
            cure = "fill them in"
            if source.is_sheet:
                cure += (
                    ", or if they hold formulas, "
                    "save the workbook from a spreadsheet so that it has their values"
                )
            raise InputError(f"{source}: every row has {self._cause_of_gaps()}; {cure}")
        if not self.lines:
            refusal = f"{source}: has no rows of data; add some under the header"
            raise InputError(". Note: ".join([refusal, *self._warnings[:1]]))
        if not left_out:
            return self._warnings

        count = f"{len(left_out)} of {len(left_out) + len(self.lines)} rows"
        return [
            *self._warnings,
            f"{source}: left out {count} for {self._cause_of_gaps()} ({source.several(left_out)})",
        ]

    def _take(self, rows: Iterable[Row]) -> list[list[str]]:
        """Note where each row belongs, and return the cells of those that are kept, by column."""
        numeric = self._numeric
        used = len(self._wanted)
        width = used
        # One flat list takes far less memory than a list for each row.
        kept: list[str] = []
        last_line = 0
        rows_of_units = 0

        for number, (line, cells, _) in enumerate(self._without_headers(rows)):
            width = len(cells)
            if line > last_line + 1 and self.lines:
                self._set_apart.append(len(self.lines))
            last_line = line

            values = [cell.lower() for cell in cells[:numeric]]
            label_cells = cells[numeric:used]
            may_be_units = number < _ROWS_OF_UNITS and number == rows_of_units
            if may_be_units and numbers.are_units(values):
                rows_of_units += 1
                self.left_out.append(line)
                self._warnings.append(
                    f"{self._source.at(line)}: holds no numbers, "
                    "so it was taken for units and left out"
                )
            elif numbers.MISSING.isdisjoint(values) and labels.MISSING.isdisjoint(label_cells):
                self.lines.append(line)
                kept += cells
            else:
                self._note_gaps(line, values, label_cells)
        return [kept[column::width] for column in range(width)]

    def _without_headers(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield the rows, but for examples that could be a repeat of a header of numbers."""
        for row in rows:
            if self._to_answer or not row.is_like_header:
                yield row
                continue
            self.left_out.append(row.line)
            self._warnings.append(
                f"{self._source.at(row.line)}: is the same as the header, so it was left out; "
                "if it is an example, give the columns names that are not numbers"
            )

    def _has_word(self, row: int) -> bool:
        """Say whether this kept row has a word in a numeric column."""
        return any(numbers.are_units([cells[row].lower()]) for cells in self.cells[: self._numeric])

    def _note_gaps(self, line: int, values: list[str], label_cells: list[str]) -> None:
        self.left_out.append(line)
        self._lines_with_gaps.append(line)
        for name, value in zip(self._wanted, values, strict=False):
            if value in numbers.MISSING:
                self._gaps_by_column[name] += 1
        if not labels.MISSING.isdisjoint(label_cells):
            self._gaps_by_column[self._wanted[-1]] += 1

    def _cause_of_gaps(self) -> str:
        commonest = self._gaps_by_column.most_common(_MOST_COLUMNS_LISTED)
        columns = [repr(name) for name, _ in commonest]
        if len(self._gaps_by_column) > _MOST_COLUMNS_LISTED:
            columns.append("others")
        cause = "an empty or NA value"
        if self._has_overloads:
            cause += ", or a meter's overload,"
        return f"{cause} in column {' or '.join(columns)}"

    def _drop(self, rows: list[int]) -> list[int]:
        """Leave out the rows at these places, and return their lines."""
        dropped_lines = [self.lines[row] for row in rows]
        self.left_out += dropped_lines
        keep = [True] * len(self.lines)
        for row in rows:
            keep[row] = False
        self.lines = list(compress(self.lines, keep))
        self.cells = [list(compress(column, keep)) for column in self.cells]
        return dropped_lines
