"""A frame is all that a screen or `twinrig status` knows of a rig at one moment.

It is plain data that never changes, so it can be passed to another thread or another process. The
rig's "owner" is the process that holds it, and a "viewer" is another terminal that watches.
"""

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

#: A frame holds this many of the latest events. The run's record has them all.
LOG_LINES = 500
#: A longer message is cut, which bounds the size of a frame. The longest note fits.
_MOST_LINE_CHARACTERS = 4000


class Roles(NamedTuple):
    """Which nodes are a task's inputs, and which are its outputs."""

    inputs: tuple[str, ...] = ()
    #: Each is a node, or a pair such as "H-B".
    outputs: tuple[str, ...] = ()

    @property
    def output_nodes(self) -> list[str]:
        """The nodes of the outputs, with both nodes of each pair."""
        return output_nodes(self.outputs)

    @property
    def pairs(self) -> list[str]:
        """The outputs that are the difference of two nodes."""
        return list(filter(is_pair, self.outputs))


class StepVolts(NamedTuple):
    """One step's voltages: `inputs` in the order of `Roles.inputs`, and the rest by output."""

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
    #: The error against step.
    curve: tuple[Span, ...]
    #: The last step's voltages, or None until this session has made a step of the run.
    step: StepVolts | None
    #: The rate over the last few seconds.
    steps_per_second: float
    ended: bool

    @property
    def finished(self) -> bool:
        """Whether the run came to its proper end, and was neither stopped nor failed."""
        return self.ended and self.summary.status in ("completed", "reached")

    @property
    def may_end_early(self) -> bool:
        """Whether the run has a rule that can end it before its last step."""
        return bool(self.settings.stop_after) or self.settings.stop_at is not None

    @property
    def ended_early(self) -> bool:
        """Whether a stopping rule has ended the run before its last step."""
        return self.summary.ended_early(self.settings.steps)


class EdgeOhms(NamedTuple):
    """The resistances of both twins, in edge order.

    A cut edge is infinite, and one that could not be measured is NaN.
    """

    free_ohms: tuple[float, ...]
    clamped_ohms: tuple[float, ...]
    #: It is "relative" if the ohms are known only up to a common factor.
    scale: str
    #: When they were measured, such as "at step 300 of iris".
    when: str

    @classmethod
    def of(cls, measurement: Measurement, when: str) -> Self:
        """Take the resistances of a measurement. `when` says in words when it was made."""
        free, clamped = measurement.ohms.tolist()
        return cls(tuple(free), tuple(clamped), measurement.scale, when)


class Work(NamedTuple):
    """Something that keeps the rig busy."""

    #: Such as "measuring".
    name: str
    #: The stage that the work has reached, in words.
    doing: str = ""
    #: How much is done, from 0 to 1, if that is known.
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

    #: The time of day.
    clock: str
    kind: str
    message: str
    step: int | None
    #: The name of the setting, if the event is a change of one.
    name: str

    @classmethod
    def of(cls, event: Event) -> Self:
        """Make the line for an event that is happening now."""
        message = str(event.message)[:_MOST_LINE_CHARACTERS]
        if event.kind == "note" and "by" in event.details:
            message += f" (from {event.details['by']})"
        return cls(
            clock=time.strftime("%H:%M:%S"),
            kind=event.kind,
            message=message,
            step=event.step,
            name=str(event.details.get("name", "")),
        )


@dataclass(frozen=True, kw_only=True)
class Frame:
    """What a rig and its owner are doing at one moment."""

    connected: bool = False
    #: Some instrument's output is on. This goes by what was last written, and not by a reading.
    energised: bool = False
    #: Making the rig safe failed, or the rig was never reached.
    outputs_unknown: bool = True
    fault: str = ""
    #: Someone has asked for the rig to be made safe, and that is not done yet.
    making_safe: bool = False
    #: Someone has asked the owner to stop.
    stopping: bool = False
    #: The owner was asked to stop, and has: it drives the rig no more.
    halted: bool = False
    #: The owner has let go of the rig. This is its last frame.
    closed: bool = False
    work: Work | None = None
    #: How long the present work or step has taken so far.
    busy_s: float = 0.0
    run: RunView | None = None
    #: The run is making steps, and is not paused.
    running: bool = False
    #: A viewer has paused a script. It waits before its next step or work, even in a later run.
    held: bool = False
    #: Steps a second; None for as fast as the rig goes.
    pace: float | None = None
    #: The voltages that the operator has put on nodes by hand. It is empty outside manual mode.
    manual: Mapping[str, float] = field(default_factory=dict)
    #: The voltages of the free twin's nodes, as they were last read.
    volts: Mapping[str, float] = field(default_factory=dict)
    #: How the inputs in `volts` differ from those asked for, such as "mirrored". Usually empty.
    caveat: str = ""
    measurement: EdgeOhms | None = None
    #: The edges that have been cut on the simulator.
    cut: frozenset[str] = frozenset()
    #: The folder of the run that left the edges as they are now. That run can go on.
    edges_from: Path | None = None
    #: The edges have been trained or restored in this session, and not reset since.
    trained: bool = False
    lines: tuple[Line, ...] = ()
    notices: tuple[Notice, ...] = ()
    question: Question | None = None

    @property
    def in_run(self) -> bool:
        """Whether a run is in progress, be it going or paused."""
        return self.run is not None and not self.run.ended

    @property
    def paused(self) -> bool:
        """Whether a script or a run is waiting to be told to go on."""
        return self.held or (self.in_run and not self.running)

    @property
    def can_go_on(self) -> bool:
        """Whether the last run has ended, and nothing has changed the edges since."""
        if self.run is None or self.edges_from is None:
            return False
        return self.run.ended and self.run.path == self.edges_from

    @property
    def roles(self) -> Roles:
        """The nodes to show as inputs and as outputs.

        They are the run's. In manual mode the inputs are the nodes that the operator drives, and
        the outputs are those of the run's outputs that are left floating.
        """
        roles = self.run.roles if self.run else Roles()
        if not self.manual:
            return roles
        driven = set(self.manual)
        floating = [output for output in roles.outputs if driven.isdisjoint(nodes_of(output))]
        return Roles(tuple(self.manual), tuple(floating))

    @property
    def left_s(self) -> float | None:
        """How long the run's remaining steps will take, if it is going."""
        run = self.run
        if run is None or not self.running or not run.steps_per_second:
            return None
        return (run.settings.steps - run.summary.steps) / run.steps_per_second

    @property
    def left_text(self) -> str:
        """The time that is left in words, or "" if the run is not going."""
        left_s = self.left_s
        if self.run is None or left_s is None:
            return ""
        if self.run.may_end_early:
            return f"at most {duration_text(left_s)} left"
        return f"{duration_text(left_s)} left"

    @property
    def state(self) -> str:
        """A word or two for what the rig is doing. Where several apply, it is the most urgent."""
        if self.stopping and not (self.halted or self.closed):
            return "stopping"
        if self.making_safe:
            return "making safe"
        if self.work is not None:
            return self.work.name
        if self.fault:
            return "fault"
        if not self.connected:
            return "not connected"
        if self.manual:
            return "manual"
        if self.halted:
            return "stopped"
        script_is_waiting = self.held and not self.running
        if script_is_waiting and not self.closed:
            return "paused"
        return self._run_state()

    def _run_state(self) -> str:
        if self.run is None:
            return "stopped" if self.closed else "ready"
        if self.in_run:
            return "running" if self.running else "paused"
        if self.run.summary.status == "interrupted":
            return "stopped"
        return self.run.summary.status
