"""Values as Python users give them, turned into those that a TOML file would hold, within the limits on any value."""

import math
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sized
from decimal import Decimal
from enum import Enum
from typing import Any

import numpy as np

from drivers.errors import InputError

#: Room for a seed of 128 bits. Most keys have a narrower range of their own.
LARGEST = 10**40
MAX_DEPTH = 32
#: In one list or table, and in a whole file. The largest network, with its positions, is well within both.
MAX_ENTRIES, MAX_VALUES = 2_000_000, 10_000_000

_Keys = tuple[str | int, ...]


class _Budget:
    """Lists that share their parts are small in memory, but a copy of them is not."""

    left = MAX_VALUES

    def spend(self, values: int, keys: _Keys) -> None:
        self.left -= values
        if self.left < 0:
            raise _refusal(
                keys[:1], f"holds more than the limit of {MAX_VALUES:,} values; give fewer"
            )


def plain_value(value: Any, source: str = "", under: str = "") -> Any:
    """A copy made of dictionaries, lists, text and Python's own numbers. It stands at the key `under` of `source`.

    An object of any other kind is left as it is, for the check of its key to refuse.
    """
    try:
        return _plain(value, (under,) if under else (), _Budget())
    except InputError as error:
        raise InputError(f"{source}: {error}" if source else str(error)) from None


def whole_number(name: str, value: Any, *, least: int, most: int = LARGEST) -> int:
    """An argument that counts something. `1e3` and NumPy's numbers will do."""
    number = plain_value(value, under=name)
    if type(number) is float and number.is_integer():
        number = int(number)
    if type(number) is not int or number < least:
        raise InputError(f"{name}: is {value!r:.60}; give a whole number, {least} or more")
    if number > most:
        raise InputError(f"{name}: {number:,} is past the limit of {most:,}; lower it")
    return number


def has_unit(value: object) -> bool:
    """As a quantity of Pint or Astropy has. The unit of pandas' times is only their precision."""
    of_pandas = type(value).__module__.partition(".")[0] == "pandas"
    return not of_pandas and (hasattr(type(value), "unit") or hasattr(type(value), "units"))


def key_text(keys: Iterable[str | int]) -> str:
    """A place in a file, such as `sim.faults[2].kind`. Entries of a list count from 1."""
    return "".join(
        f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys if key != ""
    ).lstrip(".")


def _plain(value: Any, keys: _Keys, budget: _Budget) -> Any:
    if type(value) is list and len(value) <= MAX_ENTRIES and set(map(type, value)) == {str}:
        budget.spend(len(value), keys)  # A large network's edges, several times quicker.
        return value.copy()
    budget.spend(1, keys)
    if type(value) in (str, bool, type(None)):
        return value
    if type(value) in (int, float):
        if LARGEST < abs(value) < math.inf:
            raise _refusal(keys, f"is past the limit of {LARGEST:.0e} for any number; correct it")
        return value
    if (single := _single(value)) is not value:
        return _plain(single, keys, budget)
    if (
        not isinstance(value, Iterable)
        or isinstance(value, bytes)
        or hasattr(value, "model_fields_set")
    ):
        return value
    if len(keys) >= MAX_DEPTH:
        raise _refusal(keys[:3], f"is nested past the limit of {MAX_DEPTH} levels; flatten it")
    if has_unit(value):
        raise _refusal(
            keys, "has a unit attached; give a bare number, in the unit that the key names"
        )
    if isinstance(value, set | frozenset):
        if not all(isinstance(item, str | tuple) for item in value):
            raise _refusal(keys, "is a set, which has no order; give a list")
        value = sorted(value, key=str)
    if not _has_names(value):
        return [_plain(item, (*keys, place), budget) for place, item in _entries(value, keys)]
    table = {}
    for _, (written, item) in _entries(value.items(), keys):
        key = str(_plain(written, (*keys, ""), budget))
        if key in table:
            raise _refusal((*keys, key), "given twice; remove one")
        table[key] = _plain(item, (*keys, key), budget)
    return table


def _single(value: Any) -> Any:
    """Python's own form of one number, word or path. Anything else is given back."""
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, np.bool_) or (type(value) is np.ndarray and value.ndim == 0):
        return value.item()
    if isinstance(value, numbers.Integral) and not isinstance(value, np.timedelta64):
        return int(value)
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, np.timedelta64):
        return float(value)
    return value


def _has_names(value: Any) -> bool:
    """A pandas Series is a table if its index holds names. networkx's edges are a mapping, but mean a list."""
    if isinstance(value, Mapping):
        return not isinstance(next(iter(value), None), tuple)
    return hasattr(value, "items") and all(isinstance(key, str) for key in value.keys())  # noqa: SIM118


def _entries(items: Iterable[Any], keys: _Keys) -> Iterator[tuple[int, Any]]:
    too_many = f"has more than the limit of {MAX_ENTRIES:,} entries; give fewer"
    if (
        isinstance(items, Sized)
        and len(items[: MAX_ENTRIES + 1] if isinstance(items, range) else items) > MAX_ENTRIES
    ):
        raise _refusal(keys, too_many)
    for place, item in enumerate(items):
        if place == MAX_ENTRIES:
            raise _refusal(keys, too_many)
        yield place, item


def _refusal(keys: _Keys, problem: str) -> InputError:
    return InputError(f"{key_text(keys):.120}: {problem}" if keys else problem)
