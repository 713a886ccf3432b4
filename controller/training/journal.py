"""Everything that a run writes down: rows, events and counts, to its record and its listeners."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from controller.messages.events import Event, Listener
from controller.records.summary import Tally
from controller.records.writer import NoRecord, Record
from drivers.ports import Clock

_COUNTED = ("sag", "bad_reading", "retry", "stray_step")
# These can come on most steps of a long run. Past the first few, the log has a sample and the count.
_FREQUENT = ("sag", "bad_reading")
_LOG_FIRST = 20
_LOG_EVERY = 1000


class Journal:
    def __init__(self, clock: Clock, listeners: Sequence[Listener]) -> None:
        self._now = clock.now
        self.listeners = listeners
        self.record: Record = NoRecord()
        self.tally = Tally()
        self.counts: Counter[str] = Counter()
        #: The last row written; -1 before row 0.
        self.step = -1
        #: The rig's clock when the run's time was zero.
        self.origin_s = clock.now()

    def time_s(self) -> float:
        return self._now() - self.origin_s

    def row(self, error: float | None, values: Sequence[float] | None) -> float:
        """Write the next row, and return its time."""
        self.step += 1
        if error is not None:
            self.tally.add(self.step, error)
        time_s = self._now() - self.origin_s
        self.record.step(self.step, time_s, error, values)
        return time_s

    def log(self, kind: str, message: str, **details: Any) -> None:
        if kind in _COUNTED:
            self.counts[kind] += 1
            details["count"] = count = self.counts[kind]
            if kind in _FREQUENT and count > _LOG_FIRST and count % _LOG_EVERY:
                return
        event = Event(kind, message, max(self.step, 0), details)
        self.record.event(event, self.time_s())
        for listener in self.listeners:
            listener(event)
