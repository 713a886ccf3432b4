"""Classes as their user has them: integers, truth values or categories, and not only text."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from controller.tasks.data.labels import class_key

#: A label that JSON can hold, and so a run too.
Value = str | int | float | bool

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_DECIMAL = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]{1,17})?")
_TRUTHS = {"true": True, "false": False}


class ClassValues(NamedTuple):
    """The values that a column of classes holds, and the column's type in pandas."""

    #: Each different value. For a categorical column these are its categories, in their order.
    values: Sequence[Value]
    #: The name of the column's type, such as "int8" or "category", if it came from pandas.
    dtype: str | None = None
    is_ordered: bool = False

    @classmethod
    def from_text(cls, names: Iterable[str]) -> "ClassValues":
        """Return the values that the classes in a file stand for, as pandas would read them."""
        names = list(dict.fromkeys(names))
        if all(_INTEGER.fullmatch(name) for name in names):
            return cls([int(name) for name in names])
        if all(_DECIMAL.fullmatch(name) for name in names):
            numbers = [float(name) for name in names]
            if len(set(numbers)) == len(names):
                return cls(numbers)
        if all(name.lower() in _TRUTHS for name in names):
            return cls([_TRUTHS[name.lower()] for name in names])
        return cls(names)

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> "ClassValues":
        """Return the values that a run keeps as `class_values`."""
        return cls(document["values"], document["dtype"], document["is_ordered"])

    def of(self, classes: Sequence[str]) -> list[Value]:
        """Return the value that each of these classes' names stands for."""
        by_key = {class_key(str(value)): value for value in reversed(self.values)}
        by_number = {value: value for value in self.values if isinstance(value, float)}
        by_name: dict[str, Value] = {}
        for name in set(classes):
            by_name[name] = by_key.get(class_key(name), name)
            if _DECIMAL.fullmatch(name):  # A file may spell 0.5 as 0.50.
                by_name[name] = by_number.get(float(name), by_name[name])
        return [by_name[name] for name in classes]

    def as_pandas(self, values: Sequence[Value]) -> Any:
        """Return some of these values as a column of the type that they were given in."""
        import pandas

        if self.dtype == "category":
            return pandas.Categorical(values, list(self.values), ordered=self.is_ordered)
        if self.dtype is not None:
            try:
                return pandas.array(values, dtype=self.dtype)
            except (TypeError, ValueError, ImportError, NotImplementedError):
                pass  # This pandas lacks the type, so the plain values must do.
        return values
