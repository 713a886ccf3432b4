"""Cells as numbers, with a decimal point or a decimal comma."""

import contextlib
import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from controller.tasks.data.source import Source
from drivers.errors import InputError
from drivers.files.names import tidy
from drivers.ports import Floats, Mask

#: What meters show in place of a reading that is out of range. Each may have a sign.
_OVERLOAD_WORDS = (
    *("ol", "o.l", "o.l.", "0l", "0.l", "ofl", "ovf", "ovl", "ovld", "ovrflw", "over"),
    *("overload", "overflow", "overrange", "over range", "over_range"),
    *("outofrange", "out of range"),
)
#: How a cell says that it has no value, in lower case.
MISSING = frozenset(
    [
        # As people write it.
        *("", "-", "--", "---", "----", "-----", "–", "—", "?", "n/a", "n.a."),
        # As R, pandas, MATLAB and Stata do.
        *("na", "<na>", "na_real_", "nat", "null", "none", "missing", "<missing>", "."),
        # As C libraries do.
        *("nan", "+nan", "-nan", "nan(ind)", "-nan(ind)"),
        *("1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind"),
        # As spreadsheets do, in English and in other languages.
        *("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#spill!", "#calc!"),
        *("#nv", "#wert!", "#zahl!", "#bezug!", "#n/d", "#n/b", "#¡div/0!"),
        *("#valeur!", "#¡valor!", "#valore!", "#nombre!"),
        # As meters do.
        *(sign + word for sign in ("", "+", "-") for word in _OVERLOAD_WORDS),
    ]
)

#: The numbers that meters give for an overload: SCPI's codes for an infinite reading and for none,
#: the largest number in single precision, and rows of nines.
_OVERLOADS = (9.9e37, 9.91e37, 1e38, 3.402823e38, 9.9e99, 9.99e99, 9.999e99, 9.9999e99, 1e100)
#: A number within this share of a code is that code, even after a passage through single precision.
_OVERLOAD_TOLERANCE = 2e-6
#: 9.99999E+9 is an overload among volts or ohms, but a true reading among gigahertz. So a number
#: between these two counts as one only if the column's other values are all far below it.
_NINES_FROM = 9.9999e9
_NINES_UP_TO = 1e10
_FAR_BELOW_NINES = 1e9
#: Past this size, the span of a column could overflow.
LARGEST = 1e150

_TRUTHS = {"true": "1", "false": "0"}
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?")
#: 1,234 and 1.234 are each about one in some countries and about a thousand in others.
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
#: A digit after any signs or marks, except in a unit such as 1/s.
_BEGINS_AS_NUMBER = re.compile(r"[+−.,-]*(?!1/[^\W\d])\d")
#: A number with separators between its thousands.
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:[.,' ]\d{3})+(?:[.,]\d+)?")


def read_numbers(
    cells: Mapping[str, Sequence[str]], lines: Sequence[int], source: Source
) -> dict[str, Floats]:
    """Turn columns of cells into numbers, or raise an `InputError` that names the first bad cell.

    The columns are read together, since one number such as 0,5 shows how the whole file is written.

    Args:
        cells: Each column's cells, by its name.
        lines: The line that each row came from.
        source: The table's name, for messages.
    """
    with contextlib.suppress(ValueError):
        return {name: _plain_numbers(column) for name, column in cells.items()}

    texts = {name: list(map(_in_ascii, column)) for name, column in cells.items()}
    marks = _decimal_marks([text for column in texts.values() for text in column])
    columns = {}
    for name, column in texts.items():
        values = []
        for row, text in enumerate(column):
            try:
                values.append(_number(text, marks))
            except InputError as problem:
                where = source.at(lines[row])
                raise InputError(
                    f"{where}: column {name!r} holds {cells[name][row]!r:.40}, {problem}"
                ) from None
        columns[name] = np.array(values)
    return columns


def is_overload(values: Floats) -> Mask:
    """Say which values, in a column or in several side by side, are a meter's overload."""
    sizes = np.abs(values)
    near_codes = [np.abs(sizes - code) < _OVERLOAD_TOLERANCE * code for code in _OVERLOADS]
    coded = np.any(near_codes, axis=0)

    nines = (sizes >= _NINES_FROM) & (sizes < _NINES_UP_TO)
    # This is -1 for a column that has no other values.
    largest_other = np.where(coded | nines, -1, sizes).max(axis=0, initial=-1)
    others_are_far_below = (largest_other >= 0) & (largest_other < _FAR_BELOW_NINES)
    marked: Mask = coded | (nines & others_are_far_below)
    return marked


def are_units(values: list[str]) -> bool:
    """Say whether these cells, in lower case, hold only words where numbers belong."""
    written = [_TRUTHS.get(value, value) for value in values if value not in MISSING]
    if not written:
        return False
    return not any(_BEGINS_AS_NUMBER.match(value) or "inf" in value for value in written)


def _plain_numbers(column: Sequence[str]) -> Floats:
    """Read a column of ordinary numbers quickly, or raise `ValueError` if it holds any other."""
    values = np.fromiter(map(float, column), float, len(column))
    # `float` also takes inf, nan and 1_000.
    if "_" in "".join(column) or not (np.abs(values) <= LARGEST).all():
        raise ValueError
    return values


def _number(text: str, decimal_marks: set[str]) -> float:
    """Read one number, given the file's decimal marks. An error holds the end of a sentence."""
    if not _NUMBER.fullmatch(text):
        if _GROUPED.fullmatch(text):
            raise InputError("which has a thousands separator; save the numbers without one")
        raise InputError(
            "which is not a finite number; correct it, or empty the cell to leave the row out"
        )

    with_point = text.replace(",", ".")
    if _TWO_WAYS.fullmatch(text) and not _has_decimal_mark(text, decimal_marks):
        raise InputError(
            f"which could mean {with_point} or {with_point.replace('.', '')}; "
            "use decimal points throughout, and no thousands separator"
        )
    value = float(with_point)
    if abs(value) > LARGEST:
        raise InputError("which is too large to compute with; correct it")
    return value


def _has_decimal_mark(text: str, decimal_marks: set[str]) -> bool:
    """Say whether the mark in a number such as 1,234 or 1.234 can be trusted to be decimal.

    A comma is, if the file's other numbers show it to be. A point is, unless they show otherwise.
    """
    if "," in text:
        return decimal_marks == {","}
    return "," not in decimal_marks


def _in_ascii(cell: str) -> str:
    """Return the cell with true, false, wide digits and the typographic minus made plain."""
    if cell.isascii():
        return _TRUTHS.get(cell.lower(), cell)
    return "".join(map(_narrow, tidy(cell))).replace("−", "-")


def _narrow(character: str) -> str:
    """Turn a full-width character into its ASCII form. No other is changed, as 10² is not 102."""
    if "！" <= character <= "～":
        return unicodedata.normalize("NFKC", character)
    return character


def _decimal_marks(texts: list[str]) -> set[str]:
    """Return the marks that some number uses in a way that can only be decimal."""
    marks = set()
    for mark in ",.":
        with_mark = (text for text in texts if mark in text)
        if any(_NUMBER.fullmatch(text) and not _TWO_WAYS.fullmatch(text) for text in with_mark):
            marks.add(mark)
    return marks
