"""Everything that a run writes down: rows, events and counts, to its record and its listeners."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

from controller.messages.events import Event, Listener
from controller.records.summary import Tally
from controller.records.writer import NoRecord, Record
from controller.training.step_row import StepRow
from drivers.ports import Clock

#: The kinds of event that a run's summary counts.
_COUNTED_KINDS = ("sag", "bad_reading", "retry", "stray_step")
#: These kinds can come on most steps of a long run, so only a sample of them is logged.
_FREQUENT_KINDS = ("sag", "bad_reading")
#: The sample is the first few of each kind, and then one in so many.
_FIRST_LOGGED = 20
_LOGGED_EVERY = 1000


class Journal:
    """Numbers a run's rows, keeps its tally of errors, and passes on its events."""

    def __init__(self, clock: Clock, listeners: Sequence[Listener]) -> None:
        self._now = clock.now
        self.listeners = listeners
        self.record: Record = NoRecord()
        self.tally = Tally()
        self.counts: Counter[str] = Counter()
        #: The number of the last row written. Row 0 has the untrained error, and -1 comes before.
        self.step = -1
        #: What the rig's clock read when the run's time was zero.
        self.origin_s = clock.now()

    def time_s(self) -> float:
        """Return how long the run has taken so far, by the rig's clock."""
        return self._now() - self.origin_s

    def row(self, error: float | None = None, volts: StepRow | None = None) -> float:
        """Write the next row, and return its time.

        Args:
            error: The test error, if the network was tested after this step.
            volts: None for row 0, and for a step that the board made unsupervised.
        """
        self.step += 1
        if error is not None:
            self.tally.add(self.step, error)
        time_s = self._now() - self.origin_s
        self.record.step(self.step, time_s, error, None if volts is None else volts.cells())
        return time_s

    def log(self, kind: str, message: str, **details: Any) -> None:
        """Record an event, and tell the listeners. docs/runs.md lists the kinds of event."""
        if kind in _COUNTED_KINDS:
            self.counts[kind] += 1
            count = self.counts[kind]
            details["count"] = count
            in_sample = count <= _FIRST_LOGGED or count % _LOGGED_EVERY == 0
            if kind in _FREQUENT_KINDS and not in_sample:
                return
        event = Event(kind, message, max(self.step, 0), details)
        self.record.event(event, self.time_s())
        for listener in self.listeners:
            listener(event)

    def warn(self, message: str, **details: Any) -> None:
        """Record a warning, and also send it to the logger, so that the user sees it at once."""
        logging.getLogger("twinrig").warning("%s", message)
        self.log("warning", message, **details)
