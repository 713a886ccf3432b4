"""A run's error against step, in constant memory."""

from typing import NamedTuple

import numpy as np

#: A curve keeps at most this many closed spans, which is more than a plot has columns.
_MOST_SPANS = 1024


class Span(NamedTuple):
    """The errors of a stretch of steps."""

    first_step: int
    #: How many errors were evaluated in it. Their sum, the least and the greatest follow.
    errors: int
    total: float
    least: float
    most: float


#: A closed span is a row of an array, with the fields of `Span` as its columns.
_FIRST_STEP, _ERRORS, _TOTAL, _LEAST, _MOST = range(len(Span._fields))


class Curve:
    """A run's errors, gathered into spans of steps. One thread may add while others read.

    As the run grows, neighbouring spans are joined. Each keeps its extremes, so no spike is lost.
    """

    def __init__(self) -> None:
        self._rows = np.empty((_MOST_SPANS + 1, len(Span._fields)))
        #: The rows that are in use. Readers on other threads look only at this view.
        self._closed = self._rows[:0]
        self._errors_per_span = 1
        #: The errors of the span that is still being filled, and the step of the first of them.
        self._open_errors: list[float] = []
        self._open_step = 0

    def add(self, step: int, error: float) -> None:
        """Add the error of a step that comes after all those added so far."""
        if not self._open_errors:
            self._open_step = step
        self._open_errors.append(error)
        if len(self._open_errors) >= self._errors_per_span:
            self._close_span()

    def spans(self) -> tuple[Span, ...]:
        """Return every span in order, including the one that is still being filled."""
        closed = self._closed
        step = self._open_step
        errors = self._open_errors.copy()

        first_steps, counts = closed[:, :_TOTAL].T.astype(int).tolist()
        totals, least, most = closed[:, _TOTAL:].T.tolist()
        spans = list(map(Span, first_steps, counts, totals, least, most))
        if errors:
            spans.append(Span(step, len(errors), sum(errors), min(errors), max(errors)))
        return tuple(spans)

    def _close_span(self) -> None:
        """Reduce the span that was being filled to a row, and make room if there are too many."""
        errors = self._open_errors
        count = len(self._closed) + 1
        self._open_errors = []
        self._rows[count - 1] = self._open_step, len(errors), sum(errors), min(errors), max(errors)
        if count > _MOST_SPANS:
            count = self._join_pairs()
        self._closed = self._rows[:count]

    def _join_pairs(self) -> int:
        """Join the spans two by two, and return how many are left.

        The untrained error keeps a span to itself, so that the curve always starts from it.
        """
        early = self._rows[1::2]
        late = self._rows[2::2]
        count = len(early) + 1

        rows = self._rows.copy()  # Another thread may be reading the old rows.
        joined = rows[1:count]
        joined[:, _FIRST_STEP] = early[:, _FIRST_STEP]
        joined[:, _ERRORS] = early[:, _ERRORS] + late[:, _ERRORS]
        joined[:, _TOTAL] = early[:, _TOTAL] + late[:, _TOTAL]
        joined[:, _LEAST] = np.minimum(early[:, _LEAST], late[:, _LEAST])
        joined[:, _MOST] = np.maximum(early[:, _MOST], late[:, _MOST])
        self._rows = rows
        self._errors_per_span *= 2
        return count
