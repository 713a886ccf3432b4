"""What the screen has of a rig, in this process or another: a view to paint, and somewhere to send commands."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from controller.watching.commands import Command
from controller.watching.endpoint import Card
from controller.watching.frame import Frame
from drivers.spec.rig_file import RigSpec


@dataclass(frozen=True, kw_only=True)
class View(Frame):
    """A snapshot, and whose it is."""

    spec: RigSpec
    #: Where the UI's own runs are recorded. None if the rig is another's.
    runs_folder: Path | None = None
    #: None if the rig is the UI's own.
    owner: Card | None = None
    #: The names of the commands that such an owner takes.
    takes: frozenset[str] = frozenset()
    #: "not answering" or "owner died", if that is so. The rest is then as it was last heard.
    lost: str = ""

    @property
    def state(self) -> str:
        return self.lost or super().state

    def allows(self, command: type[Command] | None) -> bool:
        return command is None or self.owner is None or command.__name__ in self.takes


class RigLink(Protocol):
    """Only `wait` waits."""

    #: Called, on any thread, when there is news that should not wait for the next frame.
    changed: Callable[[], None]

    def view(self) -> View: ...

    def send(self, command: Command) -> None: ...

    def give_way(self, seconds: float) -> None:
        """Let the screen have the processor."""

    def leave(self, reason: str) -> None:
        """The UI is ending. A rig of its own is made safe and let go; another's is left alone."""

    def wait(self) -> None:
        """Until that is done."""
