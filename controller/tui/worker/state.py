"""What the rig's thread keeps track of. It replaces these values whole, and the rest of the UI gets only snapshots."""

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

_MOST_NOTICES = 20


@dataclass
class RigState:
    """The fields mean what they do in `Frame`."""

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
        self.lines.append(Line.of(event))

    def add_notice(self, notice: Notice) -> None:
        number = self.notices[-1].number + 1 if self.notices else 1
        self.notices = (*self.notices, notice._replace(number=number))[-_MOST_NOTICES:]

    def frame(self, *, energised: bool, busy_s: float) -> Frame:
        values: dict[str, Any] = vars(self) | {
            "lines": tuple(self.lines),
            "energised": energised,
            "busy_s": busy_s,
        }
        del values["spec"]
        return Frame(**values)
