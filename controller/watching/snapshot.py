"""All that a screen or `twinrig status` knows of a rig at one moment, as plain data that never changes."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from controller.edges.measurement import Measurement
from controller.messages.events import Event
from controller.messages.wording import duration_text
from controller.records.curve import Span
from controller.records.summary import Summary
from controller.tasks.outputs import is_pair, nodes_of, output_nodes
from controller.training.settings import Settings
from controller.watching.commands import Resume, TaskTables
from drivers.spec.patching import Request

LOG_LINES = 500
_MOST_LINE_CHARACTERS = 4000


class Roles(NamedTuple):
    inputs: tuple[str, ...] = ()
    #: Each is a node, or a pair such as "H-B".
    outputs: tuple[str, ...] = ()

    @property
    def output_nodes(self) -> list[str]:
        return output_nodes(self.outputs)

    @property
    def pairs(self) -> list[str]:
        return list(filter(is_pair, self.outputs))


class StepVolts(NamedTuple):
    """One step's voltages, in the order of the roles."""

    inputs: tuple[float, ...]
    free: tuple[float, ...]
    targets: tuple[float, ...]
    clamps: tuple[float, ...]


class RunView(NamedTuple):
    """A run at one moment."""

    task: TaskTables
    roles: Roles
    settings: Settings
    summary: Summary
    #: None for a run with no record.
    path: Path | None
    curve: tuple[Span, ...]
    #: None until this session has made a step of it.
    step: StepVolts | None
    #: Over the last few seconds.
    steps_per_second: float
    ended: bool

    @property
    def finished(self) -> bool:
        return self.ended and self.summary.status in ("completed", "reached")

    @property
    def may_end_early(self) -> bool:
        return bool(self.settings.stop_after) or self.settings.stop_at is not None

    @property
    def ended_early(self) -> bool:
        return self.summary.ended_early(self.settings.steps)


class EdgeOhms(NamedTuple):
    """In edge order. A cut edge is infinite, and one that could not be measured is NaN."""

    free_ohms: tuple[float, ...]
    clamped_ohms: tuple[float, ...]
    scale: str
    #: Such as "at step 300 of iris".
    when: str

    @classmethod
    def of(cls, measurement: Measurement, when: str) -> Self:
        free, clamped = measurement.ohms.tolist()
        return cls(tuple(free), tuple(clamped), measurement.scale, when)


class Work(NamedTuple):
    """Something that keeps the rig busy."""

    name: str
    doing: str = ""
    fraction: float | None = None


class Notice(NamedTuple):
    """Something that the operator must see, and not only find in the log."""

    #: "fault", "refusal", "report", "warning" or "question".
    kind: str
    title: str
    text: str
    #: For a question: the command that a yes sends.
    offer: Resume | None = None
    #: Counts up from 1, so that a screen shows each one once.
    number: int = 0


class Question(NamedTuple):
    """A request to the operator, on which the rig is waiting."""

    number: int
    request: Request


class Line(NamedTuple):
    """An event in the log."""

    clock: str
    kind: str
    message: str
    step: int | None
    #: For a changed setting: which one.
    name: str

    @classmethod
    def of(cls, event: Event) -> Self:
        message = str(event.message)[:_MOST_LINE_CHARACTERS]
        if event.kind == "note" and "by" in event.details:
            message += f" (from {event.details['by']})"
        return cls(
            time.strftime("%H:%M:%S"),
            event.kind,
            message,
            event.step,
            str(event.details.get("name", "")),
        )


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    connected: bool = False
    #: By what was last written, and not by a reading.
    energised: bool = False
    #: Making the rig safe failed, or it was never reached.
    outputs_unknown: bool = True
    fault: str = ""
    #: That was asked for, and is not done yet.
    making_safe: bool = False
    stopping: bool = False
    #: The owner was asked to stop, and has: it drives the rig no more.
    halted: bool = False
    #: The owner has let go of the rig. This is its last snapshot.
    closed: bool = False
    work: Work | None = None
    #: How long the job or the step in hand has taken.
    busy_s: float = 0.0
    run: RunView | None = None
    running: bool = False
    #: A viewer has paused a script, which waits at its next step or job, even that of a later run.
    held: bool = False
    #: Steps a second; None for as fast as the rig goes.
    pace: float | None = None
    #: The inputs that manual mode is holding.
    manual: Mapping[str, float] = field(default_factory=dict)
    #: The free twin as it was last read.
    volts: Mapping[str, float] = field(default_factory=dict)
    #: How those differ from what was asked, while the interlock narrows or mirrors the inputs.
    caveat: str = ""
    measurement: EdgeOhms | None = None
    cut: frozenset[str] = frozenset()
    #: The edges are as this run left them, so it can go on.
    edges_from: Path | None = None
    #: The edges have been trained or restored in this session, and not reset since.
    trained: bool = False
    lines: tuple[Line, ...] = ()
    notices: tuple[Notice, ...] = ()
    question: Question | None = None

    @property
    def in_run(self) -> bool:
        return self.run is not None and not self.run.ended

    @property
    def paused(self) -> bool:
        return self.held or (self.in_run and not self.running)

    @property
    def can_go_on(self) -> bool:
        """The last run has ended, and nothing has changed the edges since."""
        return (
            self.run is not None
            and self.run.ended
            and self.edges_from is not None
            and self.run.path == self.edges_from
        )

    @property
    def roles(self) -> Roles:
        roles = self.run.roles if self.run else Roles()
        if not self.manual:
            return roles
        floating = (
            output for output in roles.outputs if self.manual.keys().isdisjoint(nodes_of(output))
        )
        return Roles(tuple(self.manual), tuple(floating))

    @property
    def left_s(self) -> float | None:
        """How long the run's remaining steps will take, if it is going."""
        if (run := self.run) is None or not (self.running and run.steps_per_second):
            return None
        return (run.settings.steps - run.summary.steps) / run.steps_per_second

    @property
    def left_text(self) -> str:
        if self.run is None or (left_s := self.left_s) is None:
            return ""
        return "at most " * self.run.may_end_early + f"{duration_text(left_s)} left"

    @property
    def state(self) -> str:
        if self.stopping and not (self.halted or self.closed):
            return "stopping"
        if self.making_safe:
            return "making safe"
        if self.work is not None:
            return self.work.name
        if self.fault or not self.connected:
            return "fault" if self.fault else "not connected"
        if self.manual:
            return "manual"
        if self.halted:
            return "stopped"
        if self.held and not self.running and not self.closed:
            return "paused"
        if self.run is None:
            return "stopped" if self.closed else "ready"
        if self.in_run:
            return "running" if self.running else "paused"
        return "stopped" if self.run.summary.status == "interrupted" else self.run.summary.status
