"""The kinds of value that a task file's keys may have, each with its checks."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from drivers.errors import InputError
from drivers.files.values import plain_value

#: No run is longer than this many steps, which is far more than any bench could make.
MAX_STEPS = 10**12


def checked_volts(value: Any, key: str) -> float:
    """Return a voltage that was given in Python, or raise an `InputError` that names `key`."""
    volts = plain_value(value, under=key)
    if not _is_number(volts):
        raise InputError(f"{key}: is {value!r:.40}; give a number of volts")
    return float(volts)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _volts(value: Any) -> float:
    if isinstance(value, str):
        raise ValueError(
            f"is the text {value!r:.40}, but allostery has no data columns; give a number of volts"
        )
    if not _is_number(value) or not math.isfinite(value):
        raise ValueError(f"is {value!r:.40}; give a finite number of volts")
    return float(value)


def _as_text(value: Any) -> Any:
    """Turn a whole number into text, since a node, a column or a sheet may be named by one."""
    return str(value) if type(value) is int else value


def _label_as_text(value: Any) -> Any:
    """Turn any number into text, since classes are often called 1.0 and -1.0, or true and false."""
    if isinstance(value, int | float):
        return str(value)
    return value


def _name(value: str) -> str:
    if not value.strip():
        raise ValueError("is empty; give a name")
    return value.strip()


def _volts_or_column(value: Any) -> float | str:
    if isinstance(value, str):
        return _name(value)
    return _volts(value)


def _volts_or_series(value: Any) -> float | list[float]:
    if isinstance(value, list) and value:
        return [_volts(item) for item in value]
    return _volts(value)


def _nudge(eta: float) -> float:
    if not 0 < eta <= 1:
        raise ValueError(f"is {eta:g}, outside (0, 1]; give a nudge above 0 and at most 1")
    return eta


def _as_pairs(points: Any) -> Any:
    """Turn `{step: eta}`, which is natural in Python, into a list of pairs."""
    if isinstance(points, dict) and all(str(step).isdecimal() for step in points):
        return list(points.items())
    return points


def _in_order(points: list[tuple[int, float]]) -> list[tuple[int, float]]:
    steps = [step for step, _ in points]
    if steps != sorted(set(steps)):
        raise ValueError("its steps do not rise; list [step, eta] pairs in order")
    return points


def _span(span: Any) -> list[float]:
    if not isinstance(span, list) or len(span) != 2:
        raise ValueError(f"is {span!r:.40}; give two voltages, such as [1.5, 3.5]")
    if not all(map(_is_number, span)) or span[0] == span[1]:
        raise ValueError(f"is {span!r:.40}; give two different numbers of volts")
    return [_volts(end) for end in span]


def _span_or_spans(value: Any) -> list[float] | dict[str, list[float]]:
    if isinstance(value, dict):
        return {output: _span(span) for output, span in value.items()}
    return _span(value)


Name = Annotated[str, BeforeValidator(_as_text), AfterValidator(_name)]
Steps = Annotated[int, Field(ge=0, le=MAX_STEPS)]
#: The nudge: how far the clamps are moved from the free outputs toward the targets.
Eta = Annotated[float, AfterValidator(_nudge)]
#: `[step, eta]` points, joined by straight lines and flat beyond the ends.
EtaSchedule = Annotated[
    list[tuple[Steps, Eta]], BeforeValidator(_as_pairs), AfterValidator(_in_order)
]
Spans = Annotated[list[float] | dict[str, list[float]], BeforeValidator(_span_or_spans)]
Sources = Annotated[
    dict[str, Annotated[float | str, BeforeValidator(_volts_or_column)]], Field(min_length=1)
]
Volts = Annotated[float, BeforeValidator(_volts)]
#: A voltage, or a list of voltages to follow in turn.
VoltsOrSeries = Annotated[float | list[float], BeforeValidator(_volts_or_series)]
#: Text that is not empty, such as a file's name.
Text = Annotated[str, AfterValidator(_name)]
#: The name of a class.
Label = Annotated[Name, BeforeValidator(_label_as_text)]
