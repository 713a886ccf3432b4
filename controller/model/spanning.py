"""Work out a linear network's answers to many rows of inputs from its answers to a few of them."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from drivers.ports import Floats

#: Applies each row of input voltages to the free twin, and returns a row of outputs for each.
Probe = Callable[[Floats], Floats]

#: If the rows spread in some direction by less than this share of their size, that is round-off.
_ROUND_OFF = 1e-9


class _Span(NamedTuple):
    #: The few rows that are probed.
    rows: Floats
    #: The weights that rebuild every original row from those few, as `shares @ rows`.
    shares: Floats


class SpannedRows:
    """Rows of inputs, of which only a few are probed, and those at most once for each step."""

    def __init__(self, rows: Floats) -> None:
        self._rows = rows
        #: The network's answers to the probed rows.
        self._answers: Floats = np.empty(0)
        #: How many steps had been made when those answers were read, or -1 if there are none.
        self._read_at = -1

    @property
    def probes(self) -> int:
        """How many rows are probed."""
        return len(self._span.rows)

    @property
    def shares(self) -> Floats:
        """The matrix for which `shares @ answers(...)` is the network's answer to every row."""
        return self._span.shares

    def is_read(self, steps_made: int) -> bool:
        """Say whether the network has been probed since that many steps were made."""
        return steps_made == self._read_at

    def answers(self, steps_made: int, probe: Probe) -> Floats:
        """Return the answers to the probed rows, reading them again only after a new step."""
        if not self.is_read(steps_made):
            self._answers = probe(self._span.rows)
            self._read_at = steps_made
        return self._answers

    def forget(self) -> None:
        """Have the next call of `answers` probe the network again."""
        self._read_at = -1

    def state(self) -> dict[str, Any]:
        """Return the latest answers as JSON values, for a checkpoint."""
        return {"answers": self._answers.tolist(), "read_at": self._read_at}

    def load(self, state: Mapping[str, Any]) -> None:
        """Take back the answers that the method `state` returned."""
        self._answers = np.array(state.get("answers", ()))
        self._read_at = state.get("read_at", -1)

    @cached_property
    def _span(self) -> _Span:
        """Choose the few rows of which every other row is a weighted sum.

        Each row chosen is the furthest from those chosen before it. That keeps the shares small,
        so that they do not magnify the noise of the readings.
        """
        # A constant extra column makes each row's shares add up to 1. A constant error of the
        # bench is then carried over to every answer, and not multiplied.
        size = max(np.abs(self._rows).max(), 1.0)
        points = np.column_stack([self._rows, np.full(len(self._rows), size)])
        unexplained = points.copy()
        chosen: list[int] = []
        while True:
            distances = np.linalg.norm(unexplained, axis=1)
            furthest = int(distances.argmax())
            if distances[furthest] <= _ROUND_OFF * size:
                return _Span(self._rows[chosen], points @ np.linalg.pinv(points[chosen]))
            chosen.append(furthest)
            direction = unexplained[furthest] / distances[furthest]
            unexplained -= np.outer(unexplained @ direction, direction)
