"""A run's error against step, in constant memory."""

from typing import NamedTuple

import numpy as np

_MOST_SPANS = 1024


class Span(NamedTuple):
    """The errors of a stretch of steps."""

    first_step: int
    errors: int
    total: float
    least: float
    most: float


class Curve:
    """Neighbouring spans are joined as the run grows, so no spike is ever lost. One thread adds; any may read."""

    def __init__(self) -> None:
        self._rows = np.empty((_MOST_SPANS + 1, len(Span._fields)))
        self._closed = self._rows[:0]
        self._errors_a_span = 1
        self._open: list[float] = []
        self._open_step = 0

    def add(self, step: int, error: float) -> None:
        if not self._open:
            self._open_step = step
        self._open.append(error)
        if len(self._open) >= self._errors_a_span:
            self._close_span()

    def spans(self) -> tuple[Span, ...]:
        closed = self._closed
        step = self._open_step
        errors = self._open[:]
        spans = tuple(map(Span, *closed[:, :2].T.astype(int).tolist(), *closed[:, 2:].T.tolist()))
        return (
            (*spans, Span(step, len(errors), sum(errors), min(errors), max(errors)))
            if errors
            else spans
        )

    def _close_span(self) -> None:
        errors = self._open
        count = len(self._closed) + 1
        self._open = []
        self._rows[count - 1] = self._open_step, len(errors), sum(errors), min(errors), max(errors)
        if count > _MOST_SPANS:
            # The untrained error keeps a span to itself, so that the curve always starts from it.
            rows = self._rows.copy()
            early = self._rows[1::2]
            late = self._rows[2::2]
            count = len(early) + 1
            extremes = np.minimum(early[:, 3], late[:, 3]), np.maximum(early[:, 4], late[:, 4])
            rows[1:count] = np.column_stack([early[:, 0], early[:, 1:3] + late[:, 1:3], *extremes])
            self._rows = rows
            self._errors_a_span = 2 * self._errors_a_span
        self._closed = self._rows[:count]
