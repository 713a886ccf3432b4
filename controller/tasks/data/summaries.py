"""Rows that sum up the others, and so are no examples: `Mean,2,0.57` at a table's foot, say."""

import re
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from controller.tasks.data.numbers import LARGEST, is_overload
from drivers.ports import Floats

Column = Sequence[str]

#: A table's foot has at most this many rows of summaries.
_FOOTER_ROWS = 20
#: A cell with more characters than this is a remark, and not the name of a statistic.
_LONGEST_NAME = 60
#: It takes this many rows to show a pattern in their names, or to have a telling statistic.
_LEAST_ROWS = 3
#: A statistic that is shown rounded is within this much of its last digit: a half, and a little.
_ROUNDING = 0.51
#: A statistic may besides be out by this share of its size.
_RELATIVE_TOLERANCE = 1e-4


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


#: These words name a statistic, and hardly anything else.
_SURE_WORDS = _words(
    "mean means average averages avg median total totals subtotal sum sums summary std stdev "
    "stddev deviation variance stderr minimum maximum mittelwert durchschnitt summe gesamt "
    "standardabweichung moyenne somme écart promedio suma média soma somma totale gemiddelde "
    "totaal среднее итого сумма 平均 平均值 合計 合计 总计"
)
#: Each of these could also be the name of a sample or of a person.
_UNSURE_WORDS = _words(
    "min max count n sd se sem var range mode rms sigma σ μ µ all overall media mad iqr cv % dev "
    "error err slope intercept correlation skew skewness kurtosis quartile percentile"
)
#: These stand beside such words, as in "grand total", and say nothing themselves.
_FILLERS = _words(
    "grand standard st value values of the column columns row rows sample samples type"
)
#: Anything in brackets, and the number of a percentage.
_ASIDES = re.compile(r"[(\[].*[)\]]|\d+(?=\s*%)")
_WORD = re.compile(r"[^\W_]+|%")
_DIGIT = re.compile(r"\d")
#: All of a number but its decimals.
_NOT_DECIMALS = re.compile(r"^[^.]*\.?|[eE].*")

_Statistic = Callable[[Floats], Any]
#: An example is unlikely to equal one of these in every column by chance.
_SUMS: list[_Statistic] = [np.mean, np.sum, partial(np.std, ddof=1), np.std]
#: An example may well equal one of these, so they count only beside other evidence.
_EXTREMES: list[_Statistic] = [np.min, np.max, len]


class _Naming(IntEnum):
    """Whether a cell names a statistic."""

    NO = 0
    MAYBE = 1
    SURELY = 2


def summary_rows(
    numbers: Sequence[Column], labels: Sequence[Column], unused: Sequence[Column], foot: int
) -> list[int]:
    """Return the places of the rows that are summaries.

    Args:
        numbers: The numeric columns that the task uses.
        labels: The column of classes, if there is one.
        unused: Other columns, which may hold the rows' names.
        foot: The first of the rows that an empty line sets apart, or else the number of rows.
    """
    found: set[int] = set()
    for column in unused:
        found.update(_among_numbered(column))
    found.update(_in_footer(numbers, [*labels, *unused], unused))
    found.update(_set_apart(numbers, foot))
    return sorted(found)


def _among_numbered(column: Column) -> list[int]:
    """Where most rows have names such as 12 or s12, find any that is called Mean or Max."""
    unnumbered = [row for row, cell in enumerate(column) if not _DIGIT.search(cell)]
    if 2 * len(unnumbered) >= len(column):
        return []
    names = {column[row] for row in unnumbered}
    namings = {name: _naming(name) for name in names}

    # An unsure word is enough only if every row without a number may be a statistic.
    needed = _Naming.MAYBE
    if _Naming.NO in namings.values():
        needed = _Naming.SURELY
    return [row for row in unnumbered if namings[column[row]] >= needed]


def _in_footer(
    numbers: Sequence[Column], texts: Sequence[Column], unused: Sequence[Column]
) -> list[int]:
    """Find the last rows, if their names or their arithmetic show that they are summaries."""
    count = len([*numbers, *texts][0])
    # Go up from the last row for as long as each has an odd name.
    suspects: dict[int, _Naming] = {}
    for row in range(count - 1, max(count - _FOOTER_ROWS, 0), -1):
        naming = _naming_of_row(numbers, texts, row)
        if naming == _Naming.NO and not any(_stands_out(column, row) for column in unused):
            break
        suspects[row] = naming

    named = [row for row, naming in suspects.items() if naming != _Naming.NO]
    proven = [
        row
        for row, naming in suspects.items()
        if naming == _Naming.SURELY or _adds_up(numbers, row, min(suspects), extremes=row in named)
    ]
    # Beside one summary that is proven, an unsure word is enough.
    return sorted({*proven, *named}) if proven else []


def _set_apart(numbers: Sequence[Column], foot: int) -> range:
    """Find the rows under the empty line, if every one of them is a statistic of those above."""
    if not numbers:
        return range(0)
    rows = range(foot, len(numbers[0]))
    if len(rows) > _FOOTER_ROWS:
        return range(0)
    if all(_adds_up(numbers, row, foot, extremes=row > foot) for row in rows):
        return rows
    return range(0)


def _naming_of_row(numbers: Sequence[Column], texts: Sequence[Column], row: int) -> _Naming:
    """Say whether any of the row's cells names a statistic, by a word that no other row has."""
    for column in numbers:
        # A word among numbers cannot be a sample's name, so even an unsure one settles it.
        if _naming(column[row]) != _Naming.NO and not _DIGIT.search(column[row]):
            return _Naming.SURELY

    surest = _Naming.NO
    for column in texts:
        naming = _naming(column[row])
        if naming > surest and column.count(column[row]) == 1:
            surest = naming
    return surest


def _naming(cell: str) -> _Naming:
    if len(cell) > _LONGEST_NAME:
        return _Naming.NO
    words = set(_WORD.findall(_ASIDES.sub(" ", cell.casefold()))) - _FILLERS
    has_other_words = bool(words - _SURE_WORDS - _UNSURE_WORDS)
    if words & _SURE_WORDS:
        # "Mean voltage" has another word, but so has "total reflection".
        return _Naming.MAYBE if has_other_words else _Naming.SURELY
    if words and not has_other_words:
        return _Naming.MAYBE
    return _Naming.NO


def _stands_out(column: Column, row: int) -> bool:
    """Say whether this row has no number in its name, although the first rows all have."""
    if row < _LEAST_ROWS or _DIGIT.search(column[row]):
        return False
    return all(_DIGIT.search(cell) for cell in column[:_LEAST_ROWS])


def _adds_up(numbers: Sequence[Column], row: int, first_suspect: int, *, extremes: bool) -> bool:
    """Say whether each of a row's numbers is the same statistic of the rows above.

    Args:
        numbers: The numeric columns.
        row: The row that may be a summary.
        first_suspect: The first row that may be one. The statistic may be of the rows above that.
        extremes: Whether a minimum, a maximum or a count will do as the statistic.
    """
    try:
        columns = [np.array(_with_points(column[:row]), float) for column in numbers]
        shown = _with_points([column[row] for column in numbers])
        values = np.array(shown, float)
    except ValueError:
        return False
    slack = [_rounding_slack(cell) for cell in shown]
    statistics = _SUMS + _EXTREMES if extremes else _SUMS

    for end in {row, first_suspect}:
        above = [column[:end][~is_overload(column[:end])] for column in columns]
        if not all(len(part) >= _LEAST_ROWS and np.abs(part).max() < LARGEST for part in above):
            continue
        for statistic in statistics:
            expected = [statistic(part) for part in above]
            if np.isclose(values, expected, rtol=_RELATIVE_TOLERANCE, atol=slack).all():
                # Among rows that are all the same, one more is no summary.
                return any(np.ptp(part) > 0 for part in above)
    return False


def _with_points(cells: Column) -> list[str]:
    return [cell.replace(",", ".") for cell in cells]


def _rounding_slack(cell: str) -> float:
    """Return how far rounding may have moved this number. With few decimals, it must be exact."""
    decimals = len(_NOT_DECIMALS.sub("", cell))
    if decimals <= 1 or "e" in cell.lower():
        return 0.0
    return _ROUNDING * 10.0**-decimals
