"""Read the rows that a trained network is to answer, and find those outside its range."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.records.run import Run
from controller.tasks.data.dataset import Dataset, read_dataset
from controller.tasks.data.frames import TableLike, as_source
from controller.tasks.volts import Units
from drivers.errors import InputError
from drivers.ports import Floats, Mask
from drivers.spec.rig_file import Limits

#: A value that is outside its range by less than this share of the range is only round-off.
_ROUND_OFF = 1e-9


class NewRows(NamedTuple):
    """A table of new rows, ready to be applied."""

    data: Dataset
    #: The inputs' voltages for each row.
    volts: Floats
    #: Whether each row has a value outside its column's range.
    outside: Mask


class _Range(NamedTuple):
    """The values of one column that need no extrapolation, in the column's own units."""

    least: float
    greatest: float
    #: What a message calls the range.
    description: str

    def excludes(self, values: Floats) -> Mask:
        """Say which of these values lie outside the range."""
        slack = _ROUND_OFF * (self.greatest - self.least)
        return (values < self.least - slack) | (values > self.greatest + slack)


def read_new_rows(
    run: Run, rows: TableLike, limits: Limits, *, sheet: str | None, extrapolate: bool
) -> NewRows:
    """Read a table of new rows, and work out each row's input voltages.

    Args:
        run: The run, whose task says which column feeds which input. An allostery task has no
            data of its own, so it takes a column that is named for each input node.
        rows: A file, or a table in memory.
        limits: The rig's limits.
        sheet: The sheet of a workbook. By default, it is the first that has the columns.
        extrapolate: Whether to accept a row with a value outside its column's range.
    """
    task = run.task
    columns = task.inputs
    if task.data is not None:
        # An input is fed by a column, or is held at a fixed voltage.
        named = [source for source in task.table.inputs.values() if isinstance(source, str)]
        columns = list(dict.fromkeys(named))
    data = _read(rows, columns, sheet)
    if task.data is not None:
        _check_told_apart(columns, task.data, data)

    units = Units(task, limits)
    if task.data is None:
        volts = np.column_stack([data.columns[node] for node in columns])
    else:
        volts = units.input_volts(data)

    ranges = {column: _range_of(column, units, limits) for column in columns}
    excluded = {column: ranges[column].excludes(data.columns[column]) for column in columns}
    outside = np.any(list(excluded.values()), axis=0)
    if outside.any() and not extrapolate:
        row = int(outside.argmax())
        column = next(column for column in columns if excluded[column][row])
        raise InputError(_refusal(NewRows(data, volts, outside), row, column, ranges[column]))
    return NewRows(data, volts, outside)


def count_outside(rows: NewRows) -> str:
    """Say how many rows are outside the range, and which, as in "1 of 20 rows (line 4)"."""
    data = rows.data
    if len(data) == 1:
        return f"the only row ({data.source.several(data.lines)})"
    lines = [data.lines[row] for row in np.flatnonzero(rows.outside)]
    return f"{len(lines):,} of {len(data):,} rows ({data.source.several(lines)})"


def _read(rows: TableLike, columns: list[str], sheet: str | None) -> Dataset:
    source = as_source(rows, "data")
    if sheet is not None and not isinstance(sheet, str):
        raise InputError(f"sheet: is {sheet!r:.60}; give the name on the sheet's tab, as text")
    data = read_dataset(source, columns, sheet=sheet, to_answer=True)
    if sheet is not None and not data.source.is_sheet:
        kind = "a text file" if isinstance(source, Path) else "in memory"
        raise InputError(
            f"{data.source}: is {kind}, so it has no sheet {sheet!r:.60}; "
            "give the workbook's path, or name no sheet"
        )
    return data


def _check_told_apart(columns: list[str], trained: Dataset, new: Dataset) -> None:
    """Raise if one new column would stand for two that were trained on, such as "t" and "T"."""
    trained_by_new: dict[str, str] = {}
    for column in columns:
        heading = trained.heading(column)
        earlier = trained_by_new.setdefault(new.heading(column), heading)
        if earlier != heading:
            raise InputError(
                f"{new.source}: has only {new.heading(column)!r}, where the run needs both "
                f"{earlier!r} and {heading!r}; add the other column"
            )


def _range_of(column: str, units: Units, limits: Limits) -> _Range:
    """Return the range that the column was scaled by, or the rig's limits if it is in volts."""
    scale = units.inputs.get(column)
    if scale is None:
        description = f"the rig's limits of {limits.min_volts:g} to {limits.max_volts:g} V"
        return _Range(limits.min_volts, limits.max_volts, description)
    span = f"{scale.least:.12g} to {scale.greatest:.12g}"
    return _Range(scale.least, scale.greatest, f"the training range of {span}")


def _refusal(rows: NewRows, row: int, column: str, allowed: _Range) -> str:
    """Word the refusal of a table, by the first of its values that is outside the range."""
    data = rows.data
    return (
        f"{data.source.at(data.lines[row])}: column {data.heading(column)!r} holds "
        f"{data.columns[column][row]:.12g}, outside {allowed.description}. "
        f"No row was answered, because of {count_outside(rows)}. "
        "If the values are right, run this again with --extrapolate (in Python, extrapolate=True). "
        "That answers every row, and names those that are outside; "
        "the further out a row is, the less sure is its answer"
    )
