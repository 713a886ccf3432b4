"""A user's table, read into the columns that a task uses."""

import contextlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from controller.tasks.data import labels, labview
from controller.tasks.data.class_values import ClassValues
from controller.tasks.data.comments import CommentMarks
from controller.tasks.data.frames import MemoryTable
from controller.tasks.data.header import Header, MissingColumnError, first_line_header, place
from controller.tasks.data.header_search import find_header
from controller.tasks.data.kept_rows import KeptRows
from controller.tasks.data.sheet import read_rows
from controller.tasks.data.source import Source
from drivers.errors import InputError
from drivers.files.cells import MAX_LINES
from drivers.files.text import read_text, write_atomically
from drivers.files.workbook import Sheet, read_sheets
from drivers.ports import Floats

__all__ = ["Dataset", "MissingColumnError", "locate_table", "read_dataset"]

#: The rows' names are looked for in this many of the first columns that the task does not use, and
#: in the last such column.
_LEADING_NAME_COLUMNS = 2
#: A table in memory is read as text, in which its row 0 is on this line.
_LINE_OF_ROW_ZERO = 2


@dataclass(frozen=True)
class Dataset:
    """The examples in a user's table."""

    #: The table's file, or None for a table that was given in memory.
    path: Path | None
    source: Source
    #: The whole table, for a run to keep a copy of.
    text: str
    #: The numeric columns, under the names that they were asked for by.
    columns: dict[str, Floats]
    #: Each row's class. The list is empty if no label was asked for.
    labels: list[str]
    #: The line of the file that each row came from. In memory it is the row's position, from 0.
    lines: list[int]
    warnings: tuple[str, ...] = ()
    #: The lines of the rows that were left out.
    left_out: tuple[int, ...] = ()
    #: What the table itself calls each column, by the name that it was asked for by.
    headings: Mapping[str, str] | None = None
    #: The table, if it was given in memory.
    memory: MemoryTable | None = None
    #: The classes as the caller had them, if the table was given in memory.
    class_values: ClassValues | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def copy_name(self) -> str:
        """The file name that suits a copy, which is text even if the original is a workbook."""
        if self.path is None:
            return "data.csv"
        if self.source.is_sheet:
            return f"{self.path.stem}.csv"
        return self.path.name

    def place(self, row: int) -> str:
        """Say where this row came from, as in "line 3 of data.csv"."""
        return f"{self.source.unit} {self.source.numbered(self.lines[row])} of {self.source}"

    def heading(self, name: str) -> str:
        """Return what the table itself calls the column that was asked for by this name."""
        if self.headings is None:
            return name
        return self.headings.get(name, name)

    def copy_into(self, folder: Path, name: str) -> Path:
        """See that the folder has a UTF-8 copy of the table, and return its path.

        If a different file has this name, the copy gets a number after it.
        """
        wanted = folder / name
        path = wanted
        number = 1
        while path.exists():
            with contextlib.suppress(InputError):
                if read_text(path) == self.text:
                    return path
            number += 1
            path = wanted.with_stem(f"{wanted.stem}-{number}")
        write_atomically(path, self.text)
        return path


class _Table(NamedTuple):
    """A table whose header has been found."""

    source: Source
    sheet: Sheet
    header: Header
    #: What was taken for granted in finding it.
    warnings: tuple[str, ...] = ()


def read_dataset(
    origin: Path | MemoryTable,
    numeric: Sequence[str],
    label: str | None = None,
    sheet: str | None = None,
    *,
    every_row: bool = False,
    to_answer: bool = False,
) -> Dataset:
    """Read the rows that are examples, and that have a value in each of these columns.

    The other rows are counted in a warning.

    Args:
        origin: A text file, a workbook or a table in memory.
        numeric: The columns of numbers, each by its name or as "column 1".
        label: The column of classes, if there is one.
        sheet: The sheet of a workbook. By default, it is the first that has these columns.
        every_row: Whether summaries and overloads count as examples, as they did in stored runs
            that lack the key `data_screened`.
        to_answer: Whether these are new rows to be answered. Then each is kept if it has numbers,
            even one that looks like a summary of the others.
    """
    wanted = list(numeric)
    if label is not None:
        wanted.append(label)
    path = None
    memory = None
    if isinstance(origin, MemoryTable):
        memory = origin
        table = _table_in_memory(origin, wanted, len(numeric))
    else:
        path = origin
        table = _choose_sheet(origin, wanted, len(numeric), sheet)
    source = table.source

    places = [place(table.header, name, source) for name in wanted]
    if label is not None and places[-1] in places[:-1]:
        raise InputError(
            f"{source}: column {label!r} is also an input, which gives the answer away; remove it"
        )
    if memory is not None:
        _check_usable(memory, places, source)
    headings = _headings(table.header, wanted, places)
    flaws = _sheet_warnings(table, places)

    marks = CommentMarks()
    text = labview.without_settings(table.sheet.text)
    with_names = places + _name_columns(table.header, places)
    first_line = 0 if memory is None else _LINE_OF_ROW_ZERO
    rows = read_rows(text, table.header, with_names, source, len(numeric), marks, first_line)
    shown_names = [headings[name] for name in wanted]
    kept = KeptRows(rows, shown_names, len(numeric), source, to_answer=to_answer)
    if not every_row:
        kept.drop_summaries()
    by_heading = kept.numbers(keep_overloads=every_row)
    try:
        warnings = [*table.warnings, *kept.account(), *flaws, *marks.warnings(kept.lines, source)]
    except InputError as error:
        raise InputError(". Note: ".join([str(error), *flaws])) from None

    classes: list[str] = []
    class_values = None
    if label is not None:
        cells = kept.cells[len(numeric)]
        guess = table.sheet.guess
        classes, doubts = labels.read_labels(cells, kept.lines, headings[label], source, guess)
        warnings += doubts
        if memory is not None:
            class_values = memory.class_values.get(places[-1])
    return Dataset(
        path,
        source,
        table.sheet.text,
        columns={name: by_heading[headings[name]] for name in numeric},
        labels=classes,
        lines=kept.lines,
        warnings=tuple(warnings),
        left_out=tuple(sorted(kept.left_out)),
        headings=headings,
        memory=memory,
        class_values=class_values,
    )


def _check_usable(memory: MemoryTable, places: list[int], source: Source) -> None:
    for column in places:
        if column in memory.problems:
            raise InputError(f"{source}: {memory.problems[column]}")


def _headings(header: Header, wanted: list[str], places: list[int]) -> dict[str, str]:
    """Return each wanted column's heading, or its wanted name if no heading tells it apart."""
    names = header.names
    headings = {}
    for name, column in zip(wanted, places, strict=True):
        heading = names[column]
        is_telling = heading and names.count(heading) == 1
        headings[name] = heading if is_telling else name
    return headings


def _sheet_warnings(table: _Table, places: list[int]) -> list[str]:
    """Return warnings about a workbook's errors, formulas and hidden rows in these columns."""
    source = table.source
    survey = table.sheet.survey
    cells_by_problem = defaultdict(list)
    for cell, problem, _ in survey.flaws:
        if cell.line > table.header.line and cell.column in places:
            cells_by_problem[problem].append(cell)

    warnings = []
    for problem, (first, *others) in cells_by_problem.items():
        more = f", like {len(others):,} more," if others else ""
        warnings.append(f"{source}: cell {first}{more} {problem}")
    hidden = [line for line in survey.hidden_lines if line > table.header.line]
    if hidden:
        warnings.append(
            f"{source}: hidden rows are read like any others ({source.several(hidden)}); "
            "to leave a row out, delete it"
        )
    return warnings


def locate_table(
    origin: Path | MemoryTable, wanted: list[str], numeric: int, sheet: str | None
) -> _Table:
    """Return the text and the header of the table that has the `wanted` columns.

    If a file has no header, its data begin where one of the first `numeric` of them holds a number.
    """
    if isinstance(origin, MemoryTable):
        return _table_in_memory(origin, wanted, numeric=0)
    return _choose_sheet(origin, wanted, numeric, sheet)


def _name_columns(header: Header, used: list[int]) -> list[int]:
    """Return the places of a few unused columns, in which the rows may have names."""
    first = -1 if header.row_names else 0
    unused = [column for column in range(first, len(header.names)) if column not in used]
    return sorted({*unused[:_LEADING_NAME_COLUMNS], *unused[-1:]})


def _table_in_memory(origin: MemoryTable, wanted: list[str], numeric: int) -> _Table:
    row_names = () if origin.index is None else tuple(origin.index)
    if all(type(name) is int and name == row for row, name in enumerate(row_names)):
        row_names = ()
    source = Source("the table", "row", row_names=row_names)
    header = first_line_header(origin.text, str(source))
    # A run reads its copy as a file, where numbers in the first line would be taken for data.
    if not find_header(origin.text, wanted, numeric).written:
        raise InputError(
            f"{source}: its columns have numbers for names; ask for them so, as {header.names[0]!r}"
        )
    return _Table(source, Sheet(origin.text), header)


def _choose_sheet(path: Path, wanted: list[str], numeric: int, name: str | None) -> _Table:
    """Return the first sheet that has the wanted columns. A text file is one sheet."""
    fitting = []
    # This holds the first error among the sheets that had so many of the wanted columns.
    errors: dict[int, MissingColumnError] = {}
    refusals = []
    for sheet in read_sheets(path, wanted, name):
        if sheet.refusal:
            refusals.append(sheet.refusal)
            continue
        table = _find_table(path, sheet, wanted, numeric)
        found = 0
        try:
            for column in wanted:
                place(table.header, column, table.source)
                found += 1
            fitting.append(table)
        except MissingColumnError as error:
            errors.setdefault(found, error)
    if not fitting and refusals:
        raise InputError(refusals[0])
    if not fitting:
        raise errors[max(errors)]

    chosen, *others = fitting
    warnings = list(chosen.warnings)
    if chosen.sheet.is_hidden:
        warnings.append(f"{chosen.source}: is hidden, but was read as no other has these columns")
    elif others and not others[0].sheet.is_hidden:
        warnings.append(
            f"{chosen.source}: was read, but sheet {others[0].sheet.name!r} has the same columns "
            "and was not; to choose, give a task the key `sheet`, or infer the option --sheet"
        )
    warnings += [f"{refusal}. Sheet {chosen.sheet.name!r} was read" for refusal in refusals]
    return chosen._replace(warnings=tuple(warnings))


def _find_table(path: Path, sheet: Sheet, wanted: list[str], numeric: int) -> _Table:
    """Check a sheet's size, and find its header."""
    source = Source(str(path))
    if sheet.name is not None:
        source = Source(f"{path}, sheet {sheet.name!r}", "row", is_sheet=True)
    if sheet.text.count("\n") > MAX_LINES:
        raise InputError(
            f"{source}: has more than the limit of {MAX_LINES:,} lines; use a sample of the rows"
        )
    if sheet.text.isspace() or not sheet.text:
        raise InputError(f"{source}: is empty; give it a line of column names, and rows under that")

    header = find_header(labview.without_settings(sheet.text), wanted, numeric)
    if not header.doubt:
        return _Table(source, sheet, header)
    # With no header, the doubt is about the first row of data.
    line = header.line if header.written else header.line + 1
    return _Table(source, sheet, header, (f"{source.at(line)}: {header.doubt}",))
