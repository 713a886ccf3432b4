"""A user's table, read into the columns that a task uses."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from controller.tasks.data import labels, labview
from controller.tasks.data.frames import MemoryTable
from controller.tasks.data.header import (
    Header,
    MissingColumnError,
    find_header,
    first_line_header,
    place,
)
from controller.tasks.data.kept_rows import KeptRows
from controller.tasks.data.sheet import Row, read_rows
from controller.tasks.data.source import Source
from drivers.errors import InputError
from drivers.files.cells import MAX_LINES
from drivers.files.text import read_text, write_atomically
from drivers.files.workbook import Sheet, read_sheets
from drivers.ports import Floats

__all__ = ["Dataset", "MissingColumnError", "read_dataset"]

#: This many of the columns that a task does not use are looked at for the names of the rows.
_NAME_COLUMNS = 3


@dataclass(frozen=True)
class Dataset:
    #: None for a table that was given in memory.
    path: Path | None
    source: Source
    #: The whole table, for a run to keep a copy of.
    text: str
    #: The numeric columns, under the names that they were asked for by.
    columns: dict[str, Floats]
    labels: list[str]
    #: The line of the file that each row came from. For a table in memory, the row's position, from 0.
    lines: list[int]
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def copy_name(self) -> str:
        """The name that suits a copy, which is always text."""
        if self.path is None:
            return "data.csv"
        return self.path.name if self.source.unit == "line" else f"{self.path.stem}.csv"

    def place(self, row: int) -> str:
        return f"{self.source.unit} {self.lines[row]} of {self.source}"

    def copy_into(self, folder: Path, name: str) -> Path:
        """Put a UTF-8 copy there, under another name if a different file has this one."""
        wanted = path = folder / name
        number = 1
        while path.exists():
            with contextlib.suppress(InputError):
                if read_text(path) == self.text:
                    return path
            number += 1
            path = wanted.with_stem(f"{wanted.stem}-{number}")
        write_atomically(path, self.text)
        return path


def read_dataset(
    origin: Path | MemoryTable,
    numeric: Sequence[str],
    label: str | None = None,
    sheet: str | None = None,
    *,
    every_row: bool = False,
) -> Dataset:
    """The rows that are examples, and have a value in each of these columns. The others are counted in a warning.

    With `every_row`, summaries and overloads count as examples, as they did for runs that lack `data_screened`.
    """
    wanted = [*numeric] if label is None else [*numeric, label]
    if isinstance(origin, MemoryTable):
        path = None
        source = Source("the table", "row")
        table = Sheet(origin.text)
        header = first_line_header(table.text, str(source))
        warnings = list[str]()
        # A run reads its copy as a file, where numbers in the first line would be taken for data.
        if not find_header(table.text, wanted, len(numeric)).written:
            raise InputError(
                f"{source}: its columns have numbers for names; ask for them so, as {header.names[0]!r}"
            )
    else:
        path = origin
        source, table, header, warnings = _choose_sheet(origin, wanted, len(numeric), sheet)
    places = [place(header, name, str(source)) for name in wanted]
    if label is not None and places[-1] in places[:-1]:
        raise InputError(
            f"{source}: column {label!r} is also an input, which gives the answer away; remove it"
        )
    unused = [i for i in range(-header.row_names, len(header.names)) if i not in places]
    unused = list(dict.fromkeys([*unused[: _NAME_COLUMNS - 1], *unused[-1:]]))
    rows = read_rows(
        labview.without_settings(table.text), header, [*places, *unused], source, len(numeric)
    )
    if path is None:
        rows = (Row(line - 2, cells) for line, cells in rows)

    kept = KeptRows(rows, wanted, len(numeric), source)
    if not every_row:
        kept.drop_summaries()
    columns = kept.numbers(keep_overloads=every_row)
    warnings += kept.account()
    classes: list[str] = []
    if label is not None:
        classes, doubts = labels.read_labels(
            kept.cells[len(numeric)], kept.lines, label, source, table.guess
        )
        warnings += doubts
    return Dataset(path, source, table.text, columns, classes, kept.lines, tuple(warnings))


def _choose_sheet(
    path: Path, wanted: list[str], numeric: int, name: str | None
) -> tuple[Source, Sheet, Header, list[str]]:
    """The first that has the wanted columns, and warnings. A text file is one sheet."""
    fitting = []
    failures = []
    for sheet in read_sheets(path, wanted, name):
        source = (
            Source(str(path))
            if sheet.name is None
            else Source(f"{path}, sheet {sheet.name!r}", "row", True)
        )
        if sheet.text.count("\n") > MAX_LINES:
            raise InputError(
                f"{source}: has more than the limit of {MAX_LINES:,} lines; use a sample of the rows"
            )
        if sheet.text.isspace() or not sheet.text:
            raise InputError(
                f"{source}: is empty; give it a line of column names, and rows under that"
            )
        header = find_header(labview.without_settings(sheet.text), wanted, numeric)
        found = 0
        try:
            for column in wanted:
                place(header, column, str(source))
                found += 1
            fitting.append((source, sheet, header))
        except MissingColumnError as error:
            failures.append((found, error))
    if not fitting:
        raise max(failures, key=lambda failure: failure[0])[1]
    source, sheet, header = fitting[0]
    warnings = (
        [f"{source.at(header.line + (not header.written))}: {header.doubt}"] if header.doubt else []
    )
    if len(fitting) > 1:
        warnings.append(
            f"{source}: was read, but sheet {fitting[1][1].name!r} has the same columns and was not"
        )
    return source, sheet, header, warnings
