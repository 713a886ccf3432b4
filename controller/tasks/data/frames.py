"""A table in memory, such as a DataFrame or a dictionary of arrays.

It is turned into CSV, and then read as a file would be.
"""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from controller.tasks.data.class_values import ClassValues
from controller.tasks.data.frame_columns import (
    ROWS_AT_ONCE,
    Column,
    PlainColumn,
    as_cell,
    class_values,
    is_pandas,
    plain_column,
)
from drivers.errors import InputError
from drivers.files.cells import MAX_COLUMNS, MAX_LINES, csv_text
from drivers.files.paths import user_path
from drivers.files.values import has_unit

#: A path, or any table that `as_source` takes. pandas is optional, so its type cannot be named.
TableLike = Any
#: This stands for the file's name among the keys of a task whose data have none.
IN_MEMORY = "<a table in memory>"

#: A lazy table, or a sparse one, becomes an ordinary table through one of these methods.
_WAYS_TO_LOAD = ("collect", "read_all", "to_table", "fetchdf", "toarray")


@dataclass(frozen=True)
class MemoryTable:
    """A copy of a table that was given in memory."""

    #: The table as CSV, with the names of the columns on the first line.
    text: str
    #: Why a column cannot be used, by the column's place.
    problems: Mapping[int, str] = field(default_factory=dict, compare=False)
    #: The values of each column that could hold classes, by the column's place.
    class_values: Mapping[int, ClassValues] = field(default_factory=dict, compare=False)
    #: The rows' names, as a pandas index or a list. None if the rows have only positions.
    index: Any = field(default=None, compare=False)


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
        return _copy_of(table)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    except (TypeError, ValueError, LookupError, AttributeError, NotImplementedError) as error:
        # Another library's object may look like a table, and then fail in its own way.
        raise InputError(
            f"{what}: this {type(table).__name__} could not be read as a table ({error!s:.100}); "
            "give a pandas DataFrame, or a dictionary of columns"
        ) from None


def _copy_of(table: Any) -> MemoryTable:
    table = _as_frame_if_labelled(table)
    columns = _columns(table)
    if not 0 < len(columns) <= MAX_COLUMNS:
        raise InputError(
            f"has {len(columns):,} columns; give between 1 and the limit of {MAX_COLUMNS:,}"
        )
    plain_columns = [plain_column(column) for column in columns]
    text = csv_text(_rows(plain_columns))

    problems = {}
    classes = {}
    for place, (column, plain) in enumerate(zip(columns, plain_columns, strict=True)):
        if plain.problem:
            problems[place] = f"column {column.name!r:.60} {plain.problem}"
        elif (values := class_values(column, plain)) is not None:
            classes[place] = values
    return MemoryTable(text, problems, classes, _index(table))


def _as_frame_if_labelled(table: Any) -> Any:
    """Return a pandas Series or an xarray object as a DataFrame, and any other table as it is."""
    kind = type(table)
    ways = [way for way in _WAYS_TO_LOAD if hasattr(kind, way)]
    if hasattr(kind, "npartitions"):  # This is Dask's.
        ways = ["compute"]
    if ways:
        raise InputError(
            f"this {kind.__name__} does not hold its rows as a table; call its .{ways[0]}() first"
        )

    if hasattr(kind, "dims") and hasattr(kind, "to_pandas"):
        table = _from_xarray(table)
    if is_pandas(table) and table.ndim == 1:
        # A Series whose index is text is one row, as from `frame.iloc[0]`. Any other is a column.
        is_row = all(isinstance(name, str) for name in table.index)
        table = table.to_frame()
        if is_row:
            table = table.T
    return table


def _from_xarray(table: Any) -> Any:
    """Return a Dataset with a row for each point of its grid, or a DataArray as pandas has it."""
    if math.prod(table.sizes.values()) >= MAX_LINES:
        raise InputError(f"has more than the limit of {MAX_LINES:,} rows; use a sample of them")
    is_dataset = isinstance(table, Mapping)
    variables = table.variables if is_dataset else {table.name: table}
    for name, variable in variables.items():
        if has_unit(variable.data):  # pandas would be given the numbers without their unit.
            raise InputError(f"{name!r:.60} has a unit attached; call .pint.dequantify() first")

    if not is_dataset:
        return table.to_pandas()
    if not table.sizes:
        return {name: variable.values for name, variable in variables.items()}
    return table.to_dataframe()


def _index(table: Any) -> Any:
    """Return the names of the table's rows, or None if they have none."""
    if is_pandas(table):
        return table.index
    if isinstance(table, Mapping):
        for values in table.values():
            if is_pandas(values) and values.ndim == 1:
                return values.index
            if isinstance(values, Mapping):
                return list(values)
    return None


def _columns(table: Any) -> list[Column]:
    """Take any kind of table apart into its columns."""
    if isinstance(table, Mapping):
        return _aligned(table)
    if is_pandas(table):
        return _pandas_columns(table)
    names = _column_names(table)
    if names is not None:
        return [Column(name, table[name]) for name in names]

    if isinstance(table, list | tuple) and table:
        records = [_as_record(row) for row in table]
        if all(isinstance(record, Mapping) for record in records):
            return _record_columns(records)
    if isinstance(table, list | tuple) or hasattr(table, "__array__"):
        array = _as_array(table)
        if array.ndim == 2 and array.shape[1] <= MAX_COLUMNS:
            numbered = enumerate(array.T, start=1)
            return [Column(f"column {number}", values) for number, values in numbered]
    raise InputError(
        f"this {type(table).__name__} is not a table; give a path, a DataFrame, "
        "a dictionary of columns, a list of rows, or an array with a row for each example "
        f"and at most {MAX_COLUMNS:,} columns"
    )


def _column_names(table: Any) -> Any:
    """Return the names by which a table gives its columns, or None if it is no such table.

    NumPy, HDF5 and Astropy keep the names in the `dtype`, Arrow in `column_names`, and Polars and
    most others in `columns`.
    """
    fields = getattr(getattr(table, "dtype", None), "names", None)
    if fields:
        return fields
    if hasattr(table, "column_names"):
        return table.column_names
    return getattr(table, "columns", None)


def _as_record(row: Any) -> Any:
    """Return a row whose values have names as a dictionary, and any other row as it is."""
    if hasattr(row, "_asdict"):
        return row._asdict()
    if hasattr(row, "__dataclass_fields__"):
        return {name: getattr(row, name) for name in row.__dataclass_fields__}
    if isinstance(row, np.void) and row.dtype.names:
        return {name: row[name] for name in row.dtype.names}
    if hasattr(row, "keys") and not isinstance(row, Mapping):
        return dict(row)
    return row


def _as_array(rows: Any) -> Any:
    """Return the rows as an array, which keeps any unit or mask that they have."""
    if isinstance(rows, np.matrix):
        return np.asarray(rows)
    if isinstance(rows, np.ndarray) or has_unit(rows):
        return rows
    if isinstance(rows, list | tuple) and any(map(has_unit, rows)):
        raise InputError("its rows have units attached; give bare numbers")
    return np.array(rows, dtype=object)


def _record_columns(rows: Sequence[Mapping[Any, Any]]) -> list[Column]:
    """Return a column for every key that any of these rows has."""
    names = dict.fromkeys(name for row in rows for name in row)
    columns = []
    for name in names:
        columns.append(Column(name, [row.get(name) for row in rows]))
    return columns


def _aligned(table: Mapping[Any, Any]) -> list[Column]:
    """Return a dictionary's columns, with their rows paired by name where they have names.

    A pandas Series names its rows, and so does each column from `DataFrame.to_dict()`.
    """
    # This is the first column that names its rows, with those names as its values.
    first: Column | None = None
    columns = []
    for name, values in table.items():
        if isinstance(values, Mapping) or (is_pandas(values) and values.ndim == 1):
            if first is None:
                first = Column(name, list(values.keys()))
            values = _in_order_of(first, Column(name, values))
        columns.append(Column(name, values))
    return columns


def _in_order_of(first: Column, column: Column) -> Any:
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


def _pandas_columns(frame: Any) -> list[Column]:
    """Return a DataFrame's columns, and then its index if that is more than the rows' numbers."""
    columns = []
    for name, cells in frame.items():
        if isinstance(name, tuple):
            name = " ".join(map(str, name)).strip()
        columns.append(Column(name, cells))
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        only_numbers_rows = name is None and values.dtype.kind in "iu"
        if name not in frame.columns and not only_numbers_rows:
            columns.append(Column("" if name is None else name, values.to_series()))
    return columns


def _rows(columns: list[PlainColumn]) -> Iterator[Sequence[object]]:
    """Yield the columns' names, and then each row's cells."""
    length = _common_length(columns)
    # A single value holds for every row, as it does in pandas.
    arrays = [np.broadcast_to(column.array, length) for column in columns]

    yield [column.name for column in columns]
    for start in range(0, length, ROWS_AT_ONCE):
        parts = [array[start : start + ROWS_AT_ONCE].tolist() for array in arrays]
        yield from zip(*(map(as_cell, part) for part in parts), strict=True)


def _common_length(columns: list[PlainColumn]) -> int:
    """Return how many rows these columns have, or raise if they differ. Single values fit any."""
    name_by_length = {len(column.array): column.name for column in columns if column.array.ndim}
    if len(name_by_length) > 1:
        one, other, *_ = name_by_length
        raise InputError(
            f"column {name_by_length[one]!r:.60} has {one:,} rows and "
            f"{name_by_length[other]!r:.60} has {other:,}; make them agree"
        )
    return max(name_by_length, default=1)
