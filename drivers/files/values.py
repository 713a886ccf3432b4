"""Turn values as Python users give them into those that a TOML file would hold, within limits."""

import math
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sized
from decimal import Decimal
from enum import Enum
from typing import Any

import numpy as np

from drivers.errors import InputError

#: The largest number, which leaves room for a seed of 128 bits. Most keys have a narrower range.
LARGEST = 10**40
#: The deepest nesting of lists and tables. It is far beyond any need, and well within the stack.
MAX_DEPTH = 32
#: The most entries in one list or table. The largest network's edges are well within it.
MAX_ENTRIES = 2_000_000
#: The most values in a whole file. The largest network, with its positions, is well within it.
MAX_VALUES = 10_000_000

#: The keys and list places that lead from the top of a file to one value.
_Keys = tuple[str | int, ...]


class _Budget:
    """Counts the values that may still be copied.

    Lists that share their parts can be small in memory, although a copy of them would be huge.
    """

    def __init__(self) -> None:
        self._left = MAX_VALUES

    def spend(self, values: int, keys: _Keys) -> None:
        """Count this many values, found at `keys`, and raise once there have been too many."""
        self._left -= values
        if self._left < 0:
            raise _refusal(
                keys[:1], f"holds more than the limit of {MAX_VALUES:,} values; give fewer"
            )


def plain_value(value: Any, source: str = "", under: str = "") -> Any:
    """Return a copy that is made of dictionaries, lists, text and Python's own numbers.

    An object of any other kind is left as it is, for the check of its key to refuse.

    Args:
        value: What the user gave, which may hold NumPy arrays, paths, enumerations and the like.
        source: What messages call the file or the argument that it is from.
        under: The key at which it stands there.
    """
    keys = (under,) if under else ()
    try:
        return _plain(value, keys, _Budget())
    except InputError as error:
        prefix = f"{source}: " if source else ""
        raise InputError(f"{prefix}{error}") from None


def whole_number(name: str, value: Any, *, least: int, most: int = LARGEST) -> int:
    """Check an argument that counts something, and return it as an `int`.

    Args:
        name: What messages call the argument.
        value: What the user gave. `1e3` and NumPy's numbers will do.
        least: The smallest count that is allowed.
        most: The largest count that is allowed.
    """
    number = plain_value(value, under=name)
    if type(number) is float and number.is_integer():
        number = int(number)
    if type(number) is not int or number < least:
        raise InputError(f"{name}: is {value!r:.60}; give a whole number, {least} or more")
    if number > most:
        raise InputError(f"{name}: {number:,} is past the limit of {most:,}; lower it")
    return number


def has_unit(value: object) -> bool:
    """Say whether the value carries a physical unit, as a quantity of Pint or Astropy does."""
    kind = type(value)
    package, _, _ = kind.__module__.partition(".")
    if package == "pandas":
        return False  # The `unit` of pandas' times is only their precision.
    return hasattr(kind, "unit") or hasattr(kind, "units")


def key_text(keys: Iterable[str | int]) -> str:
    """Spell out a place in a file, such as `sim.faults[2].kind`. Entries of a list count from 1."""
    text = ""
    for key in keys:
        if isinstance(key, int):
            text += f"[{key + 1}]"
        elif key != "":
            text += f".{key}"
    return text.lstrip(".")


def _plain(value: Any, keys: _Keys, budget: _Budget) -> Any:
    """Return the plain copy of the value that stands at `keys`."""
    if type(value) is list and len(value) <= MAX_ENTRIES and set(map(type, value)) == {str}:
        # This short cut copies a large network's edges several times more quickly.
        budget.spend(len(value), keys)
        return value.copy()

    budget.spend(1, keys)
    if type(value) in (str, bool, type(None)):
        return value
    if type(value) in (int, float):
        if LARGEST < abs(value) < math.inf:
            raise _refusal(keys, f"is past the limit of {LARGEST:.0e} for any number; correct it")
        return value

    scalar = _python_scalar(value)
    if scalar is not value:
        return _plain(scalar, keys, budget)
    if _is_collection(value):
        return _plain_collection(value, keys, budget)
    return value


def _plain_collection(value: Any, keys: _Keys, budget: _Budget) -> list[Any] | dict[str, Any]:
    if len(keys) >= MAX_DEPTH:
        raise _refusal(keys[:3], f"is nested past the limit of {MAX_DEPTH} levels; flatten it")
    if has_unit(value):
        raise _refusal(
            keys, "has a unit attached; give a bare number, in the unit that the key names"
        )
    if isinstance(value, set | frozenset):
        # Names and edges can be sorted, but the order of numbers would have meant something.
        if not all(isinstance(item, str | tuple) for item in value):
            raise _refusal(keys, "is a set, which has no order; give a list")
        value = sorted(value, key=str)

    if not _is_table(value):
        return [_plain(item, (*keys, place), budget) for place, item in _entries(value, keys)]

    table = {}
    for _, (written, item) in _entries(value.items(), keys):
        # The empty key adds nothing to a message, but counts towards the depth.
        key = str(_plain(written, (*keys, ""), budget))
        if key in table:
            raise _refusal((*keys, key), "given twice; remove one")
        table[key] = _plain(item, (*keys, key), budget)
    return table


def _python_scalar(value: Any) -> Any:
    """Return Python's own form of one number, word or path. Anything else is given back."""
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, str):
        return str.__str__(value)  # Unlike str(), this ignores how a subclass prints itself.
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, np.bool_) or (type(value) is np.ndarray and value.ndim == 0):
        return value.item()
    if isinstance(value, np.timedelta64):
        return value  # NumPy counts it among the integers, but it has a unit.
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    return value


def _is_collection(value: Any) -> bool:
    if not isinstance(value, Iterable) or isinstance(value, bytes):
        return False
    is_pydantic_model = hasattr(value, "model_fields_set")
    return not is_pydantic_model


def _is_table(value: Any) -> bool:
    """Say whether a collection stands for a table, and not for a list."""
    if isinstance(value, Mapping):
        # networkx's edges are a mapping from pairs of nodes, but mean a list of those pairs.
        first_key = next(iter(value), None)
        return not isinstance(first_key, tuple)
    if not hasattr(value, "items"):
        return False
    # A pandas Series is a table if its index holds names.
    index = value.keys()
    return all(isinstance(key, str) for key in index)


def _entries(items: Iterable[Any], keys: _Keys) -> Iterator[tuple[int, Any]]:
    """Enumerate the items, and refuse too many: at once if their number is known."""
    too_many = f"has more than the limit of {MAX_ENTRIES:,} entries; give fewer"
    if isinstance(items, range):
        items = items[: MAX_ENTRIES + 1]  # len() overflows on a huge range.
    if isinstance(items, Sized) and len(items) > MAX_ENTRIES:
        raise _refusal(keys, too_many)

    for place, item in enumerate(items):
        if place == MAX_ENTRIES:
            raise _refusal(keys, too_many)
        yield place, item


def _refusal(keys: _Keys, problem: str) -> InputError:
    if not keys:
        return InputError(problem)
    return InputError(f"{key_text(keys):.120}: {problem}")
