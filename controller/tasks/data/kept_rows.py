"""Which rows of a table are examples, and an account of those that are left out."""

from collections import Counter
from collections.abc import Iterable
from itertools import compress

import numpy as np

from controller.tasks.data import labels, numbers
from controller.tasks.data.sheet import Row
from controller.tasks.data.source import Source
from controller.tasks.data.summaries import summary_rows
from drivers.errors import InputError
from drivers.ports import Floats

#: Origin writes a row of units and one of comments under the names, and may add more.
_ROWS_OF_UNITS = 3


class KeptRows:
    """The rows still kept, as cells by column: the numeric columns, any label, and then unused ones."""

    def __init__(
        self, rows: Iterable[Row], wanted: list[str], numeric: int, source: Source
    ) -> None:
        self._wanted = wanted
        self._numeric = numeric
        self._source = source
        self.lines: list[int] = []
        self._with_gaps: list[int] = []
        self._gaps: Counter[str] = Counter()
        self._overloaded = False
        self._warnings: list[str] = []
        #: Each row that has an empty line above it.
        self._set_apart: list[int] = []
        kept: list[str] = []
        last_line = 0
        width = used = len(wanted)
        for number, (line, cells) in enumerate(rows):
            values = [cell.lower() for cell in cells[:numeric]]
            width = len(cells)
            if line > last_line + 1 and self.lines:
                self._set_apart.append(len(self.lines))
            last_line = line
            if (
                number < _ROWS_OF_UNITS
                and number == len(self._warnings)
                and numbers.are_units(values)
            ):
                self._warnings.append(
                    f"{source.at(line)}: holds no numbers, so it was taken for units and left out"
                )
            elif numbers.MISSING.isdisjoint(values) and labels.MISSING.isdisjoint(
                cells[numeric:used]
            ):
                self.lines.append(line)
                kept += cells
            else:
                self._with_gaps.append(line)
                self._gaps.update(
                    name
                    for name, cell in zip(wanted, values, strict=False)
                    if cell in numbers.MISSING
                )
                self._gaps.update(
                    wanted[-1] for cell in cells[numeric:used] if cell in labels.MISSING
                )
        self.cells = [kept[column::width] for column in range(width)]

    def drop_summaries(self) -> None:
        numeric = self._numeric
        used = len(self._wanted)
        # Empty lines all through a table mark no foot.
        foot = self._set_apart[0] if len(self._set_apart) == 1 else len(self.lines)
        if rows := summary_rows(
            self.cells[:numeric], self.cells[numeric:used], self.cells[used:], foot
        ):
            where = self._source.several(self._drop(rows))
            self._warnings.append(
                f"{self._source}: left out {where} as a summary of the other rows, such as their mean or total; "
                "if it is an example, give it another name"
            )
        del self.cells[used:]

    def numbers(self, *, keep_overloads: bool) -> dict[str, Floats]:
        """The numeric columns, less the rows in which a meter was overloaded."""
        cells = dict(zip(self._wanted[: self._numeric], self.cells, strict=False))
        columns = numbers.read_numbers(cells, self.lines, self._source)
        if keep_overloads:
            return columns
        overloaded = np.zeros(len(self.lines), bool)
        for name, values in columns.items():
            if (marked := numbers.is_overload(values)).any():
                self._gaps[name] += int(marked.sum())
                overloaded |= marked
        if not overloaded.any():
            return columns
        self._overloaded = True
        self._with_gaps = sorted(self._with_gaps + self._drop(np.flatnonzero(overloaded).tolist()))
        return {name: values[~overloaded] for name, values in columns.items()}

    def account(self) -> list[str]:
        """Warnings about the rows that were left out. It is an error if none is left."""
        source = self._source
        gaps = self._gaps
        left_out = self._with_gaps
        names = " or ".join(repr(name) for name, _ in gaps.most_common(4)) + " or others" * (
            len(gaps) > 4
        )
        cause = (
            "an empty or NA value"
            + ", or a meter's overload," * self._overloaded
            + f" in column {names}"
        )
        if not self.lines and left_out:
            formulas = ", or if they hold formulas, save the workbook from a spreadsheet so that it has their values"
            raise InputError(
                f"{source}: every row has {cause}; fill them in{formulas * source.is_sheet}"
            )
        if not self.lines:
            raise InputError(f"{source}: has no rows of data; add some under the header")
        if not left_out:
            return self._warnings
        count = f"{len(left_out)} of {len(left_out) + len(self.lines)} rows"
        return [
            *self._warnings,
            f"{source}: left out {count} for {cause} ({source.several(left_out)})",
        ]

    def _drop(self, rows: list[int]) -> list[int]:
        """Return their lines."""
        dropped = [self.lines[row] for row in rows]
        keep = [True] * len(self.lines)
        for row in rows:
            keep[row] = False
        self.lines = list(compress(self.lines, keep))
        self.cells = [list(compress(column, keep)) for column in self.cells]
        return dropped
