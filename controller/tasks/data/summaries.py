"""Rows that sum up the others, such as `Mean,2,0.57` at the foot of a spreadsheet, and so are no examples."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from controller.tasks.data.numbers import is_overload
from drivers.ports import Floats

Column = Sequence[str]

_FOOTER_ROWS = 20


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SURE = _words(
    "mean means average averages avg median total totals subtotal sum sums summary std stdev stddev deviation "
    "variance stderr minimum maximum mittelwert durchschnitt summe gesamt standardabweichung moyenne somme écart "
    "promedio suma média soma somma totale gemiddelde totaal среднее итого сумма 平均 平均值 合計 合计 总计"
)
#: Each could also be the name of a sample or of a person.
_UNSURE = _words(
    "min max count n sd se sem var range mode rms sigma σ μ µ all overall media mad iqr cv % dev error err "
    "slope intercept correlation skew skewness kurtosis quartile percentile"
)
_FILLERS = _words(
    "grand standard st value values of the column columns row rows sample samples type"
)
_DIGIT = re.compile(r"\d")
_SUMS: list[Callable[[Floats], Any]] = [np.mean, np.sum, partial(np.std, ddof=1), np.std]
_EXTREMES: list[Callable[[Floats], Any]] = [np.min, np.max, len]


def summary_rows(
    numbers: Sequence[Column], labels: Sequence[Column], unused: Sequence[Column], foot: int
) -> list[int]:
    """Their places among the rows. `unused` may hold the rows' names. An empty line sets off those from `foot` on."""
    found = {row for column in unused for row in _among_numbered(column)}
    return sorted(
        found.union(_footer(numbers, [*labels, *unused], unused), _set_apart(numbers, foot))
    )


def _among_numbered(column: Column) -> list[int]:
    """Where the rows have names such as 12 or s12, one called Mean or Max is a summary wherever it stands."""
    unnumbered = [row for row, cell in enumerate(column) if not _DIGIT.search(cell)]
    if 2 * len(unnumbered) >= len(column):
        return []
    # One that bears an unsure word must be the only kind of row without a number.
    said = {cell: _says(cell) for cell in {column[row] for row in unnumbered}}
    return [row for row in unnumbered if said[column[row]] > (0 if all(said.values()) else 1)]


def _footer(
    numbers: Sequence[Column], texts: Sequence[Column], unused: Sequence[Column]
) -> list[int]:
    """The last rows, if a word that no other row has, or their arithmetic, shows what they are."""
    count = len((*numbers, *texts)[0])
    said: dict[int, int] = {}
    for row in range(count - 1, max(count - _FOOTER_ROWS, 0), -1):
        # A word among numbers cannot be a name.
        words = [2 for column in numbers if _says(column[row]) and not _DIGIT.search(column[row])]
        words += [
            says
            for column in texts
            if (says := _says(column[row])) and column.count(column[row]) == 1
        ]
        if not words and not any(_stands_out(column, row) for column in unused):
            break
        said[row] = max(words, default=0)
    sure = [
        row
        for row, says in said.items()
        if says == 2 or _adds_up(numbers, row, said, extremes=says > 0)
    ]
    return [row for row, says in said.items() if row in sure or (says and sure)]


def _set_apart(numbers: Sequence[Column], foot: int) -> range:
    """Rows with no name count only if every one of them is a statistic of the rows above the empty line."""
    rows = range(foot, len(numbers[0]) if numbers else 0)
    are_summaries = len(rows) <= _FOOTER_ROWS and all(
        _adds_up(numbers, row, {foot}, extremes=row > foot) for row in rows
    )
    return rows if are_summaries else range(0)


def _says(cell: str) -> int:
    """2 if the cell surely names a statistic, 1 if it may, and otherwise 0."""
    if len(cell) > 60:
        return 0
    text = re.sub(r"[(\[].*[)\]]|\d+(?=\s*%)", " ", cell.casefold())
    words = set(re.findall(r"[^\W_]+|%", text)) - _FILLERS
    if words - _SURE - _UNSURE:
        return int(bool(words & _SURE))  # As in "Mean voltage", but also in "total reflection".
    return bool(words) + bool(words & _SURE)


def _stands_out(column: Column, row: int) -> bool:
    """It has no number in its name, and the first rows all have."""
    return not _DIGIT.search(column[row]) and row > 2 and all(map(_DIGIT.search, column[:3]))


def _adds_up(
    numbers: Sequence[Column], row: int, suspects: Collection[int], *, extremes: bool
) -> bool:
    """Whether each of its numbers is the same statistic of the rows above, to the digits that it shows."""
    ends = {row, min(suspects)}
    try:
        columns = [
            np.array([cell.replace(",", ".") for cell in column[:row]], float) for column in numbers
        ]
        shown = [column[row].replace(",", ".") for column in numbers]
        values = np.array(shown, float)
    except ValueError:
        return False
    decimals = [len(re.sub(r"^[^.]*\.?|[eE].*", "", cell)) for cell in shown]
    slack = [
        0.51 * 10.0**-n if n > 1 and "e" not in cell.lower() else 0
        for n, cell in zip(decimals, shown, strict=True)
    ]
    for end in ends:
        above = [column[:end][~is_overload(column[:end])] for column in columns]
        if min(map(len, above)) > 2 and all(np.abs(part).max() < 1e150 for part in above):
            for statistic in _SUMS + _EXTREMES * extremes:
                if np.isclose(
                    values, [statistic(part) for part in above], rtol=1e-4, atol=slack
                ).all():
                    return any(map(np.ptp, above))
    return False
