"""What the rig's thread keeps track of.

That thread replaces these values whole, and the rest of the UI gets only copies, as a `Frame`.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from controller.messages.events import Event
from controller.watching.frame import (
    LOG_LINES,
    EdgeOhms,
    Frame,
    Line,
    Notice,
    Question,
    RunView,
    Work,
)
from drivers.spec.rig_file import RigSpec

#: Only this many of the latest notices are kept. The screen shows each as soon as it can.
_MOST_NOTICES = 20


@dataclass
class RigState:
    """The state of the UI's own rig. Each field but `spec` means what it does in `Frame`."""

    spec: RigSpec
    pace: float | None
    connected: bool = False
    outputs_unknown: bool = True
    fault: str = ""
    making_safe: bool = False
    stopping: bool = False
    work: Work | None = None
    run: RunView | None = None
    running: bool = False
    manual: Mapping[str, float] = field(default_factory=dict)
    volts: Mapping[str, float] = field(default_factory=dict)
    caveat: str = ""
    measurement: EdgeOhms | None = None
    cut: frozenset[str] = frozenset()
    edges_from: Path | None = None
    trained: bool = False
    lines: deque[Line] = field(default_factory=lambda: deque(maxlen=LOG_LINES))
    notices: tuple[Notice, ...] = ()
    question: Question | None = None

    def log(self, event: Event) -> None:
        """Add an event to the log on the screen."""
        self.lines.append(Line.of(event))

    def add_notice(self, notice: Notice) -> None:
        """Give a notice the next number, and keep it for the screen."""
        number = 1
        if self.notices:
            number = self.notices[-1].number + 1
        notices = (*self.notices, notice._replace(number=number))
        self.notices = notices[-_MOST_NOTICES:]

    def frame(self, *, energised: bool, busy_s: float) -> Frame:
        """Copy the state into a frame, along with the two fields that are not kept here."""
        values: dict[str, Any] = dict(vars(self))
        del values["spec"]
        values["lines"] = tuple(self.lines)
        return Frame(**values, energised=energised, busy_s=busy_s)
