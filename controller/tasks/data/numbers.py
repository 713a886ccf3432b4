"""Cells as numbers, with a decimal point or a decimal comma."""

import contextlib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from controller.tasks.data.source import Source
from drivers.errors import InputError
from drivers.files.names import tidy
from drivers.ports import Floats

_OVERLOAD_WORDS = (
    *(
        "ol",
        "o.l",
        "o.l.",
        "0l",
        "0.l",
        "ofl",
        "ovf",
        "ovl",
        "ovld",
        "ovrflw",
        "over",
        "overload",
        "overflow",
    ),
    *("overrange", "over range", "over_range", "outofrange", "out of range"),
)
#: In lower case: how spreadsheets, R, pandas, MATLAB, Stata, C libraries and meters write that there is no value.
MISSING = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "<na>",
        "nan",
        "-nan",
        "null",
        "none",
        "-",
        "--",
        "–",
        "—",
        "?",
        "#n/a",
        "#nv",
    ]
    + [
        "#div/0!",
        "#value!",
        "#ref!",
        "#num!",
        "#name?",
        "#null!",
        "#spill!",
        "#calc!",
        "#wert!",
        "#zahl!",
        "#bezug!",
    ]
    + [
        ".",
        "nat",
        "+nan",
        "missing",
        "nan(ind)",
        "-nan(ind)",
        "1.#qnan",
        "-1.#qnan",
        "1.#ind",
        "-1.#ind",
    ]
    + [
        "#n/d",
        "#n/b",
        "#¡div/0!",
        "#valeur!",
        "#¡valor!",
        "#valore!",
        "#nombre!",
        "na_real_",
        "<missing>",
    ]
    + ["---", "----", "-----"]
    + [sign + word for sign in ("", "+", "-") for word in _OVERLOAD_WORDS]
)
#: SCPI's codes for an infinite reading and for none, the largest number in single precision, and rows of nines.
_OVERLOADS = (9.9e37, 9.91e37, 1e38, 3.402823e38, 9.9e99, 9.99e99, 9.999e99, 9.9999e99, 1e100)
#: 9.99999E+9 is an overload among volts or ohms, but a true reading among gigahertz.
_NINES, _FAR_BELOW_NINES = (9.9999e9, 1e10), 1e9
_TRUTHS = {"true": "1", "false": "0"}

# Past this, the span of a column could overflow.
_LARGEST = 1e150
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?")
#: 1,234 and 1.234 are each about one in some countries and about a thousand in others.
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
#: 1/s is a unit.
_BEGINS_AS_NUMBER = re.compile(r"[+−.,-]*(?!1/[^\W\d])\d")
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:[.,' ]\d{3})+(?:[.,]\d+)?")


def read_numbers(
    cells: Mapping[str, Sequence[str]], lines: Sequence[int], source: Source
) -> dict[str, Floats]:
    """Every column at once, since one number such as 0,5 shows how the whole file writes them."""
    with contextlib.suppress(ValueError):
        return {name: _plain(column) for name, column in cells.items()}

    texts = {name: [_ascii(cell) for cell in column] for name, column in cells.items()}
    marks = _decimal_marks([text for column in texts.values() for text in column])

    def refuse(name: str, row: int, problem: str) -> NoReturn:
        raise InputError(
            f"{source.at(lines[row])}: column {name!r} holds {cells[name][row]!r:.40}, {problem}"
        )

    def number(name: str, row: int, text: str) -> float:
        if not _NUMBER.fullmatch(text):
            if _GROUPED.fullmatch(text):
                refuse(name, row, "which has a thousands separator; save the numbers without one")
            refuse(
                name,
                row,
                "which is not a finite number; correct it, or empty the cell to leave the row out",
            )
        if _TWO_WAYS.fullmatch(text) and (marks != {","} if "," in text else "," in marks):
            either = f"{text.replace(',', '.')} or {re.sub('[.,]', '', text)}"
            refuse(
                name,
                row,
                f"which could mean {either}; use decimal points throughout, and no thousands separator",
            )
        if abs(value := float(text.replace(",", "."))) > _LARGEST:
            refuse(name, row, "which is too large to compute with; correct it")
        return value

    return {
        name: np.array([number(name, *cell) for cell in enumerate(column)])
        for name, column in texts.items()
    }


def is_overload(values: Floats) -> NDArray[np.bool_]:
    """For a column, or several side by side. With either sign, and even after a passage through single precision."""
    sizes = np.abs(values)
    coded = np.any([np.abs(sizes - code) < 2e-6 * code for code in _OVERLOADS], axis=0)
    nines = (_NINES[0] <= sizes) & (sizes < _NINES[1])
    largest_other = np.where(coded | nines, -1, sizes).max(axis=0, initial=-1)
    marked: NDArray[np.bool_] = coded | (
        nines & (largest_other >= 0) & (largest_other < _FAR_BELOW_NINES)
    )
    return marked


def are_units(values: list[str]) -> bool:
    """Whether a row, in lower case, holds words where numbers belong."""
    named = [_TRUTHS.get(value, value) for value in values if value not in MISSING]
    return bool(named) and not any(
        _BEGINS_AS_NUMBER.match(value) or "inf" in value for value in named
    )


def _plain(column: Sequence[str]) -> Floats:
    """The usual case, several times quicker. `float` alone would also take inf, nan and 1_000."""
    values = np.fromiter(map(float, column), float, len(column))
    if "_" in "".join(column) or not (np.abs(values) <= _LARGEST).all():
        raise ValueError
    return values


def _ascii(cell: str) -> str:
    """With true, false, wide digits and the typographic minus made plain. A superscript is no digit: 10² is not 102."""
    if cell.isascii():
        return _TRUTHS.get(cell.lower(), cell)
    narrow = (
        unicodedata.normalize("NFKC", sign) if "！" <= sign <= "～" else sign for sign in tidy(cell)
    )
    return "".join(narrow).replace("−", "-")


def _decimal_marks(texts: list[str]) -> set[str]:
    """The marks that some number uses in a way that can only be decimal."""
    return {
        mark
        for mark in ",."
        if any(
            mark in text and _NUMBER.fullmatch(text) and not _TWO_WAYS.fullmatch(text)
            for text in texts
        )
    }
