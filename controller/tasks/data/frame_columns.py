"""One column of a table in memory, from whichever library, as plain Python values."""

import math
from collections.abc import Iterator, Sized, ValuesView
from typing import Any, NamedTuple

import numpy as np

from controller.tasks.data.class_values import ClassValues, Value
from controller.tasks.data.labels import MAX_CLASSES
from drivers.errors import InputError
from drivers.files.cells import MAX_LINES
from drivers.files.values import has_unit

Array = np.ndarray[Any, Any]

#: To save memory, only this many rows are turned into Python objects at a time.
ROWS_AT_ONCE = 10_000
#: Python refuses to write out a very long whole number, so one with more bits counts as infinite.
_MOST_BITS = 1000
#: A column with more different values is no column of classes, even if each has several spellings.
_MOST_VALUES = 4 * MAX_CLASSES
#: This fills a column that cannot be read. It does no harm unless a task uses the column.
_UNREAD = "<not read>"


class Column(NamedTuple):
    """A column as the caller gave it."""

    name: Any
    values: Any


class PlainColumn(NamedTuple):
    """A column that is ready to be written as text."""

    name: Any
    #: This has one dimension, or none for a single value that holds for every row.
    array: Array
    #: Why a task cannot use the column, as the rest of a sentence that begins with its name.
    problem: str = ""


def is_pandas(value: object) -> bool:
    """Say whether this is a DataFrame or a Series. An Astropy table has `iloc` too, but no axes."""
    return hasattr(type(value), "iloc") and hasattr(type(value), "axes")


def plain_column(column: Column) -> PlainColumn:
    """Return the column's values as an array, or else the reason why they cannot be used."""
    name, values = column
    if isinstance(values, ValuesView):
        values = list(values)
    if isinstance(values, range):
        values = values[:MAX_LINES]  # A longer range may have no length that Python can give.
    _check_column(name, values)

    if hasattr(values, "dims"):  # xarray wraps an array, which may carry a unit.
        values = values.data
    problem = _unit_problem(values)
    if problem:
        return _unread(name, np.shape(values), problem)

    array = _as_array(getattr(values, "magnitude", values))
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim > 1:
        return _unread(
            name, array.shape, f"has the shape {array.shape}; give one value for each row"
        )
    if array.dtype == object:
        one_of_each_type = {type(value): value for value in array.flat}
        for value in one_of_each_type.values():
            if problem := _unit_problem(value):
                return _unread(name, array.shape, problem)
    return PlainColumn(name, array)


def as_cell(value: object) -> object:
    """Return a value as it is to be written in the CSV."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if type(value) is int and value.bit_length() > _MOST_BITS:
        return float("inf")
    if value is None or value is np.ma.masked or (isinstance(value, str) and not value.strip()):
        # A gap is spelled out, because a row of empty cells would be skipped and not counted.
        return "NA"
    return value


def class_values(given: Column, plain: PlainColumn) -> ClassValues | None:
    """Return the column's different values and its type, or None if they cannot be classes."""
    dtype = getattr(given.values, "dtype", None)
    categories = getattr(dtype, "categories", None)
    is_categorical = hasattr(categories, "get_level_values")
    array = np.atleast_1d(plain.array)
    if is_categorical:
        array = np.asarray(categories, dtype=object)

    values: dict[Value, None] = {}
    for start in range(0, len(array), _MOST_VALUES):
        part = array[start : start + _MOST_VALUES].tolist()
        values |= dict.fromkeys(_storable(value) for value in part if value is not None)
        if len(values) > _MOST_VALUES:
            return None

    if is_categorical:
        return ClassValues(list(values), "category", bool(getattr(dtype, "ordered", False)))
    if is_pandas(given.values) and getattr(dtype, "kind", "O") in "biuf":
        return ClassValues(list(values), str(dtype))
    return ClassValues(list(values))


def _storable(value: Any) -> Value:
    """Return a number, a truth value or a text as Python's own, and anything else as its text."""
    value = as_cell(value)
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) in (int, bool) or (type(value) is float and math.isfinite(value)):
        return value
    return str(value)


def _check_column(name: object, values: Any) -> None:
    has_length = isinstance(values, Sized) and getattr(values, "ndim", None) != 0
    if has_length and len(values) >= MAX_LINES:
        raise InputError(f"has more than the limit of {MAX_LINES:,} rows; use a sample of them")
    if isinstance(values, set | frozenset | Iterator):
        raise InputError(
            f"column {name!r:.60} is a {type(values).__name__}; give a list or an array"
        )


def _unit_problem(values: Any) -> str:
    """Return the refusal for values that carry a unit, or "" if they are bare numbers."""
    if not has_unit(values):
        return ""
    unit = getattr(values, "unit", None) or getattr(values, "units", None)
    if unit is None or str(unit) in ("", "dimensionless"):
        return ""
    way = ".m_as(unit)" if hasattr(values, "m_as") else ".to_value(unit)"
    if hasattr(values, "quantity"):  # This is a column of Astropy's, and not itself a quantity.
        way = ".quantity" + way
    return (
        f"has a unit attached ({unit!s:.40}); give bare numbers, as from `{way}`, "
        "in volts if they are voltages"
    )


def _unread(name: object, shape: tuple[int, ...], problem: str) -> PlainColumn:
    return PlainColumn(name, np.full(shape[:1], _UNREAD, dtype=object), problem)


def _as_array(values: Any) -> Array:
    """Return the values as a plain array, with None for each that is marked as missing."""
    if is_pandas(values):
        return values.to_numpy(dtype=object, na_value=None)
    if isinstance(values, np.ndarray) and values.dtype.kind in "mM":
        # NumPy's own conversion would turn some times into bare counts of nanoseconds.
        return np.asarray(values.astype(str))
    if type(values) is np.ndarray:
        return values
    if hasattr(values, "unmasked"):  # This is a masked array of Astropy's.
        values = np.ma.array(np.asarray(values.unmasked), mask=values.mask)
    if isinstance(values, np.ndarray):
        array = np.asarray(values).astype(object)
        array[np.ma.getmaskarray(values)] = None
        return array

    # Unlike a conversion to NumPy, these keep whole numbers whole beside a missing value.
    for method in ("to_pylist", "to_list"):
        if hasattr(values, method):
            return np.array(getattr(values, method)(), dtype=object)
    if isinstance(values, list | tuple) and any(map(has_unit, values[:1])):
        return np.fromiter(values, dtype=object)  # `np.array` would strip the units.
    return np.array(values, dtype=object)
