"""What the screen has of a rig: a view to paint, and a link over which to send commands.

Both are the same whether this process or another holds the rig.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from controller.watching.commands import Command
from controller.watching.endpoint import Card
from controller.watching.frame import Frame
from drivers.spec.rig_file import RigSpec

#: The state of an owner whose line is open, but which has fallen silent.
NOT_ANSWERING = "not answering"
#: The state of an owner whose line closed before it had let go of the rig.
OWNER_DIED = "owner died"


@dataclass(frozen=True, kw_only=True)
class View(Frame):
    """What a rig is doing at one moment, with the rig's description and who holds it."""

    spec: RigSpec
    #: Where the UI's own runs are recorded. It is None if another process holds the rig.
    runs_folder: Path | None = None
    #: The other process that holds the rig. It is None if the rig is the UI's own.
    owner: Card | None = None
    #: The names of the commands that the other process takes.
    takes: frozenset[str] = frozenset()
    #: `NOT_ANSWERING` or `OWNER_DIED`, or else empty. If set, the other fields are out of date.
    lost: str = ""

    @property
    def state(self) -> str:
        """A word or two for what the rig is doing, or for how its owner was lost."""
        if self.lost:
            return self.lost
        return super().state

    @property
    def owner_is_gone(self) -> bool:
        """Whether the owner has let go of the rig, has died or has fallen silent."""
        return self.closed or bool(self.lost)

    def allows(self, command: type[Command] | None) -> bool:
        """Say whether this kind of command may be sent. The UI's own rig takes every kind.

        None, for a key that sends no command, is always allowed.
        """
        return command is None or self.owner is None or command.__name__ in self.takes


class RigLink(Protocol):
    """The screen's link to a rig. None of its methods waits, except `wait`."""

    #: Called, on any thread, when there is news that the screen should show at once.
    changed: Callable[[], None]

    def view(self) -> View:
        """Describe the rig as it is now."""

    def send(self, command: Command) -> None:
        """Pass a command to the rig's owner."""

    def give_way(self, seconds: float) -> None:
        """Let the screen have the processor for this long."""

    def leave(self, reason: str) -> None:
        """Begin to make the UI's own rig safe and let it go, or stop watching another's."""

    def wait(self) -> None:
        """Wait until what `leave` began is done."""
