"""All that a rig's owner, the process that holds it, can be asked to do, as plain data.

The UI sends any of these to its own rig. A viewer in another terminal sends only `FROM_VIEWERS`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import ConfigDict, Field

from controller.tasks.task import Task, task_from_tables

#: The longest note, which is about a page of text.
MOST_NOTE_CHARACTERS = 4000


class TaskTables(NamedTuple):
    """A task as plain data: the tables of its file, and the folder in which its data are found."""

    name: str
    folder: Path
    tables: Mapping[str, Any]

    @classmethod
    def of(cls, task: Task) -> Self:
        """Turn a task into plain data."""
        return cls(task.name, task.folder, task.document())

    @property
    def kind(self) -> str:
        """The kind of task, such as "allostery"."""
        return str(self.tables["kind"])

    def load(self) -> Task:
        """Make the task again, which reads any data file that it has."""
        return task_from_tables(self.tables, self.name, self.folder)


@dataclass(frozen=True)
class Command:
    """A request to the owner of a rig. A viewer sends it by the name of its class."""

    __pydantic_config__: ClassVar = ConfigDict(extra="forbid", allow_inf_nan=False)
    #: A harmless command applies no voltage, so making the rig safe does not withdraw it.
    harmless: ClassVar[bool] = False


class MakeSafe(Command):
    """Put every output at 0 V at once, and pause any run."""


class Stop(Command):
    """End the owner's work as SIGTERM would."""


class Pause(Command):
    """Hold the run, or leave manual mode, with the outputs at 0 V."""

    harmless = True


class GoOn(Command):
    """Go on after a pause."""


@dataclass(frozen=True)
class Note(Command):
    """Add a note to the run's record."""

    harmless = True
    text: Annotated[str, Field(min_length=1, max_length=MOST_NOTE_CHARACTERS)]


class SingleStep(Command):
    """Make one step, and pause."""


@dataclass(frozen=True)
class SetEta(Command):
    """Change the run's eta."""

    harmless = True
    eta: float


@dataclass(frozen=True)
class SetTargets(Command):
    """Change the targets of these outputs of an allostery run."""

    harmless = True
    volts: Mapping[str, float]


@dataclass(frozen=True)
class SetPace(Command):
    """Change how fast the run makes its steps."""

    harmless = True
    #: None for as fast as the rig goes.
    steps_per_second: Annotated[float, Field(ge=1)] | None


@dataclass(frozen=True)
class Start(Command):
    """Train a task on the edges as they are."""

    task: TaskTables


@dataclass(frozen=True)
class Resume(Command):
    """Go on with the run that is recorded in the folder `path`."""

    path: Path
    #: The step to train until, if that is to change.
    steps: int | None = None
    #: Go on even if the network has changed since the run stopped.
    force: bool = False
    #: Make the run ready, but leave it paused.
    paused: bool = False


class EndRun(Command):
    """Stop the run so that it can be resumed, and keep the rig."""

    harmless = True


class GiveUp(Command):
    """Cancel work such as measuring, but let it put back any edges that it has moved."""


@dataclass(frozen=True)
class Answer(Command):
    """Confirm or decline the rig's question that has this number."""

    number: int
    confirmed: bool


class EnterManual(Command):
    """Pause any run, ready for manual mode, in which the operator sets the inputs."""


@dataclass(frozen=True)
class HoldInputs(Command):
    """Put these voltages on the free twin and keep them there, as manual mode does."""

    volts: Mapping[str, float]


class Measure(Command):
    """Measure the edges, with no clock."""


class Tune(Command):
    """Measure the bench's own behaviour, as `twinrig tune` does."""


@dataclass(frozen=True)
class Doctor(Command):
    """Look for faults. Without `clock`, no edge is moved."""

    clock: bool


@dataclass(frozen=True)
class Save(Command):
    """Save the edges to a snapshot file."""

    path: Path


@dataclass(frozen=True)
class Restore(Command):
    """Steer the edges to the state in a snapshot file."""

    path: Path


class Reset(Command):
    """Switch the boards off and on."""


class Reconnect(Command):
    """Connect again, by the rig file as it is now."""


@dataclass(frozen=True)
class Cut(Command):
    """Cut an edge of the simulator."""

    edge: str


#: The commands that every owner takes from a viewer, each with its words for the record.
STEERING: dict[type[Command], str] = {
    MakeSafe: "make safe",
    Stop: "stop",
    Pause: "pause",
    GoOn: "go on",
    Note: "add a note",
}
#: The further commands that a UI takes from a viewer. No viewer may change a script's settings.
ADJUSTING: dict[type[Command], str] = {
    SingleStep: "make one step",
    SetEta: "change eta",
    SetTargets: "change a target",
    SetPace: "change the pace",
}
FROM_VIEWERS = STEERING | ADJUSTING


def pace_text(steps_per_second: float | None) -> str:
    """Put the pace of a `SetPace` into words."""
    if steps_per_second is None:
        return "full speed"
    return f"{steps_per_second:g} steps a second"


def request_text(command: Command, by: str) -> str:
    """Say, for the record, what the viewer `by` has asked for."""
    return f"asked to {FROM_VIEWERS[type(command)]} by {by}"
