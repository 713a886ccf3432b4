"""A table in memory, such as a DataFrame or a dictionary of arrays.

It is turned into CSV, and then read as a file would be.
"""

import os
from collections.abc import Iterator, Mapping, Sequence, Sized, ValuesView
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drivers.errors import InputError
from drivers.files.cells import MAX_COLUMNS, MAX_LINES, csv_text
from drivers.files.paths import user_path
from drivers.files.values import has_unit

#: A path, or any table that `as_source` takes. pandas is optional, so its type cannot be named.
TableLike = Any
#: This stands for the file's name among the keys of a task whose data have none.
IN_MEMORY = "<a table in memory>"

#: To save memory, only this many rows are turned into Python objects at a time.
_ROWS_AT_ONCE = 10_000
#: Python refuses to write out a very long whole number, so one with more bits counts as infinite.
_MOST_BITS = 1000


@dataclass(frozen=True)
class MemoryTable:
    """A copy of a table that was given in memory."""

    #: The table as CSV, with the names of the columns on the first line.
    text: str


class _Column(NamedTuple):
    name: Any
    values: Any


def as_source(table: TableLike, what: str) -> Path | MemoryTable:
    """Return a path as a `Path`, and a table as a copy that later changes to it do not reach.

    Args:
        table: A path or a table.
        what: What an error calls the table.
    """
    if isinstance(table, MemoryTable):
        return table
    if isinstance(table, str | os.PathLike):
        return user_path(table, what)
    try:
        return MemoryTable(csv_text(_rows(_columns(table))))
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def _columns(table: Any) -> list[_Column]:
    """Take any kind of table apart into its columns."""
    if isinstance(table, Mapping):
        return _aligned(table)
    if hasattr(table, "iloc"):
        return _pandas_columns(table)
    fields = getattr(getattr(table, "dtype", None), "names", None)
    if fields:  # This is a structured NumPy array.
        return [_Column(name, np.atleast_1d(table[name])) for name in fields]
    if hasattr(table, "columns"):  # This is a table like Arrow's.
        names = getattr(table, "column_names", table.columns)
        return [_Column(name, table[name]) for name in names]

    if isinstance(table, list | tuple) and table:
        if all(hasattr(row, "_asdict") for row in table):
            return _record_columns([row._asdict() for row in table])
        if all(isinstance(row, Mapping) for row in table):
            return _record_columns(table)
    if isinstance(table, list | tuple | np.ndarray):
        array = _as_array(table)
        if array.ndim == 2 and array.shape[1] <= MAX_COLUMNS:
            numbered = enumerate(array.T, start=1)
            return [_Column(f"column {number}", values) for number, values in numbered]
    raise InputError(
        f"this {type(table).__name__} is not a table; give a path, a DataFrame, "
        "a dictionary of columns, or an array with a row for each example "
        f"and at most {MAX_COLUMNS:,} columns"
    )


def _as_array(rows: Any) -> np.ndarray[Any, Any]:
    if isinstance(rows, np.matrix):
        return np.asarray(rows)
    if isinstance(rows, np.ndarray):
        return rows
    return np.array(rows, dtype=object)


def _record_columns(rows: Sequence[Mapping[Any, Any]]) -> list[_Column]:
    """Return a column for every key that any of these rows has."""
    names = dict.fromkeys(name for row in rows for name in row)
    columns = []
    for name in names:
        columns.append(_Column(name, [row.get(name) for row in rows]))
    return columns


def _aligned(table: Mapping[Any, Any]) -> list[_Column]:
    """Return a dictionary's columns, with their rows paired by name where they have names.

    A pandas Series names its rows, and so does each column from `DataFrame.to_dict()`.
    """
    # This is the first column that names its rows, with those names as its values.
    first: _Column | None = None
    columns = []
    for name, values in table.items():
        if isinstance(values, Mapping) or (hasattr(values, "iloc") and values.ndim == 1):
            if first is None:
                first = _Column(name, list(values.keys()))
            values = _in_order_of(first, _Column(name, values))
        columns.append(_Column(name, values))
    return columns


def _in_order_of(first: _Column, column: _Column) -> Any:
    """Return the values of a column with named rows, in the order of the names in `first`."""
    row_names = list(column.values.keys())
    # A difference in length is refused later, as it is for any other columns.
    if row_names == first.values or len(row_names) != len(first.values):
        if isinstance(column.values, Mapping):
            return list(column.values.values())
        return column.values

    if len(set(row_names)) < len(row_names) or set(row_names) != set(first.values):
        raise InputError(
            f"columns {first.name!r:.60} and {column.name!r:.60} have different indexes; "
            "make them agree, or give arrays to have the rows paired in order"
        )
    by_row_name = dict(column.values.items())
    return [by_row_name[row_name] for row_name in first.values]


def _pandas_columns(frame: Any) -> list[_Column]:
    """Return a DataFrame's columns, and then its index if that is more than the rows' numbers."""
    if frame.ndim == 1:
        # A Series whose index is text is one row, as from `frame.iloc[0]`. Any other is a column.
        is_row = all(isinstance(name, str) for name in frame.index)
        frame = frame.to_frame()
        if is_row:
            frame = frame.T

    columns = []
    for name, cells in frame.items():
        if isinstance(name, tuple):
            name = " ".join(map(str, name))
        columns.append(_Column(name, cells))
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        only_numbers_rows = name is None and values.dtype.kind in "iu"
        if name not in frame.columns and not only_numbers_rows:
            columns.append(_Column("" if name is None else name, values))
    return [_Column(name, cells.to_numpy(dtype=object, na_value=None)) for name, cells in columns]


def _rows(columns: list[_Column]) -> Iterator[Sequence[object]]:
    """Yield the columns' names, and then each row's cells."""
    if not 0 < len(columns) <= MAX_COLUMNS:
        raise InputError(
            f"has {len(columns):,} columns; give between 1 and the limit of {MAX_COLUMNS:,}"
        )
    columns = [_Column(name, _column_array(name, values)) for name, values in columns]
    length = _common_length(columns)
    # A single value holds for every row, as it does in pandas.
    arrays = [np.broadcast_to(column.values, length) for column in columns]

    yield [column.name for column in columns]
    for start in range(0, length, _ROWS_AT_ONCE):
        parts = [array[start : start + _ROWS_AT_ONCE].tolist() for array in arrays]
        yield from zip(*(map(_cell, part) for part in parts), strict=True)


def _common_length(columns: list[_Column]) -> int:
    """Return how many rows these arrays have, or raise if they differ. Single values fit any."""
    name_by_length = {len(array): name for name, array in columns if array.ndim}
    if len(name_by_length) > 1:
        one, other, *_ = name_by_length
        raise InputError(
            f"column {name_by_length[one]!r:.60} has {one:,} rows and "
            f"{name_by_length[other]!r:.60} has {other:,}; make them agree"
        )
    return max(name_by_length, default=1)


def _column_array(name: object, values: Any) -> np.ndarray[Any, Any]:
    """Return a column's values as an array of one dimension, or of none for a single value."""
    if isinstance(values, ValuesView):
        values = list(values)
    if isinstance(values, range):
        values = values[:MAX_LINES]  # A longer range may have no length that Python can give.
    _check_column(name, values)

    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    array = values
    if type(array) is not np.ndarray:
        array = np.array(values, dtype=object)
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim > 1:
        raise InputError(
            f"column {name!r:.60} has the shape {array.shape}; give one value for each row"
        )
    return array


def _check_column(name: object, values: Any) -> None:
    if has_unit(values):
        raise InputError(
            f"column {name!r:.60} has a unit attached; "
            "give bare numbers, in volts if they are voltages"
        )
    has_length = isinstance(values, Sized) and getattr(values, "ndim", None) != 0
    if has_length and len(values) >= MAX_LINES:
        raise InputError(f"has more than the limit of {MAX_LINES:,} rows; use a sample of them")
    if isinstance(values, set | frozenset | Iterator):
        raise InputError(
            f"column {name!r:.60} is a {type(values).__name__}; give a list or an array"
        )


def _cell(value: object) -> object:
    """Return a value as it is to be written in the CSV."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if type(value) is int and value.bit_length() > _MOST_BITS:
        return float("inf")
    if value is None or (isinstance(value, str) and not value.strip()):
        # A gap is spelled out, because a row of empty cells would be skipped and not counted.
        return "NA"
    return value
