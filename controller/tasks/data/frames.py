"""A table in memory, such as a DataFrame or a dictionary of arrays. It is read as the file that it would make."""

import os
from collections.abc import Iterator, Mapping, Sequence, Sized, ValuesView
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.files.cells import MAX_COLUMNS, MAX_LINES, csv_text
from drivers.files.paths import user_path
from drivers.files.values import has_unit

#: A path, or any of the tables that `as_source` takes. pandas is optional, so its type cannot be named.
TableLike = Any
#: Stands for the file's name among the keys of a task whose data have none.
IN_MEMORY = "<a table in memory>"

_ROWS_AT_ONCE = 10_000

_Columns = list[tuple[Any, Any]]


@dataclass(frozen=True)
class MemoryTable:
    #: As CSV, with the names of the columns on the first line.
    text: str


def as_source(table: TableLike, what: str) -> Path | MemoryTable:
    """A path as a path, and a table as a copy that later changes to it do not reach."""
    if isinstance(table, MemoryTable):
        return table
    if isinstance(table, str | os.PathLike):
        return user_path(table, what)
    try:
        return MemoryTable(csv_text(_rows(_columns(table))))
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def _columns(table: Any) -> _Columns:
    """Each column's name and values."""
    if isinstance(table, Mapping):
        return _aligned(list(table.items()))
    if hasattr(table, "iloc"):
        return _pandas_columns(table)
    if names := getattr(getattr(table, "dtype", None), "names", None):
        return [(name, np.atleast_1d(table[name])) for name in names]
    if hasattr(table, "columns"):  # As in Arrow.
        return [(name, table[name]) for name in getattr(table, "column_names", table.columns)]
    if isinstance(table, list | tuple) and table and all(hasattr(row, "_asdict") for row in table):
        table = [row._asdict() for row in table]
    if isinstance(table, list | tuple) and table and all(isinstance(row, Mapping) for row in table):
        return [
            (name, [row.get(name) for row in table])
            for name in dict.fromkeys(k for row in table for k in row)
        ]
    if isinstance(table, list | tuple | np.ndarray):
        array = table if isinstance(table, np.ndarray) else np.array(table, dtype=object)
        array = np.asarray(array) if isinstance(array, np.matrix) else array
        if array.ndim == 2 and array.shape[1] <= MAX_COLUMNS:
            return [(f"column {number}", values) for number, values in enumerate(array.T, start=1)]
    raise InputError(
        f"this {type(table).__name__} is not a table; give a path, a DataFrame, a dictionary of columns, "
        f"or an array with a row for each example and at most {MAX_COLUMNS:,} columns"
    )


def _aligned(columns: _Columns) -> _Columns:
    """Series, and columns as from `DataFrame.to_dict()`, name their rows. They are paired by those names."""
    first: tuple[object, list[Any]] | None = None
    aligned = []
    for name, values in columns:
        if isinstance(values, Mapping) or (hasattr(values, "iloc") and values.ndim == 1):
            rows = list(values.keys())
            first = first or (name, rows)
            if rows != first[1] and len(rows) == len(first[1]):
                if len(set(rows)) < len(rows) or set(rows) != set(first[1]):
                    raise InputError(
                        f"columns {first[0]!r:.60} and {name!r:.60} have different indexes; "
                        "make them agree, or give arrays to have the rows paired in order"
                    )
                by_row = dict(values.items())
                values = [by_row[row] for row in first[1]]
            elif isinstance(values, Mapping):
                values = list(values.values())
        aligned.append((name, values))
    return aligned


def _pandas_columns(frame: Any) -> _Columns:
    """The index comes last, if it holds more than the numbers of the rows."""
    if frame.ndim == 1:  # One row, as from `frame.iloc[0]`, or else one column.
        is_row = all(isinstance(name, str) for name in frame.index)
        frame = frame.to_frame().T if is_row else frame.to_frame()
    columns = [
        (" ".join(map(str, name)) if isinstance(name, tuple) else name, cells)
        for name, cells in frame.items()
    ]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name not in frame.columns and (name is not None or values.dtype.kind not in "iu"):
            columns.append(("" if name is None else name, values))
    return [(name, cells.to_numpy(dtype=object, na_value=None)) for name, cells in columns]


def _rows(columns: _Columns) -> Iterator[Sequence[object]]:
    if not 0 < len(columns) <= MAX_COLUMNS:
        raise InputError(
            f"has {len(columns):,} columns; give between 1 and the limit of {MAX_COLUMNS:,}"
        )
    arrays = [_array(name, values) for name, values in columns]
    lengths = {
        len(array): name for (name, _), array in zip(columns, arrays, strict=True) if array.ndim
    }
    if len(lengths) > 1:
        (one, first), (other, second), *_ = lengths.items()
        raise InputError(
            f"column {first!r:.60} has {one:,} rows and {second!r:.60} has {other:,}; make them agree"
        )
    # A single value holds for every row, as it does in pandas.
    length = max(lengths, default=1)
    arrays = [np.broadcast_to(array, length) for array in arrays]
    yield [name for name, _ in columns]
    for start in range(0, length, _ROWS_AT_ONCE):
        parts = (array[start : start + _ROWS_AT_ONCE].tolist() for array in arrays)
        yield from zip(*([_cell(value) for value in part] for part in parts), strict=True)


def _array(name: object, values: Any) -> np.ndarray[Any, Any]:
    if isinstance(values, ValuesView):
        values = list(values)
    if isinstance(values, range):
        values = values[:MAX_LINES]  # A longer one may have no length that Python can give.
    if has_unit(values):
        raise InputError(
            f"column {name!r:.60} has a unit attached; give bare numbers, in volts if they are voltages"
        )
    if (
        isinstance(values, Sized)
        and getattr(values, "ndim", None) != 0
        and len(values) >= MAX_LINES
    ):
        raise InputError(f"has more than the limit of {MAX_LINES:,} rows; use a sample of them")
    if isinstance(values, set | frozenset | Iterator):
        raise InputError(
            f"column {name!r:.60} is a {type(values).__name__}; give a list or an array"
        )
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    array = values if type(values) is np.ndarray else np.array(values, dtype=object)
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim > 1:
        raise InputError(
            f"column {name!r:.60} has the shape {array.shape}; give one value for each row"
        )
    return array


def _cell(value: object) -> object:
    """A gap is spelled out, because a row of empty cells would be skipped and not counted."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if type(value) is int and value.bit_length() > 1000:
        return float("inf")  # Python refuses to write out so long a number.
    return "NA" if value is None or (isinstance(value, str) and not value.strip()) else value
