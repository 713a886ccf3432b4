"""What the layers above may attach to a run, without the run having to know them."""

from collections.abc import Callable
from typing import Protocol

from controller.records.checkpoint import Checkpoint


class Onlooker(Protocol):
    """Shows the run to other terminals, and passes on what they ask of it."""

    #: Whether it wants `before_step` to be called.
    waiting: bool

    def before_step(self) -> Callable[[], object] | None:
        """Do what the viewers have asked, which may hold the run up.

        It may return a function, which the step then calls while its voltages are still on.
        """


class Saver(Protocol):
    """Keeps the checkpoints from which the run can be resumed."""

    #: When the next checkpoint is due, by `time.monotonic`.
    due_s: float

    def checkpoint(self) -> Checkpoint:
        """Return a checkpoint of the run as it stands."""

    def save(self) -> None:
        """Write a checkpoint to the run's record."""
