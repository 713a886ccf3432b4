"""What the SCPI layer needs of a link."""

from collections.abc import Sequence
from typing import Protocol


class Wire(Protocol):
    """Carries bytes. Any fault is raised as a `LinkError` that starts with the device's name."""

    #: The address as the rig file has it, for messages.
    address: str
    #: What to check when nothing answers.
    cure: str

    def resources(self) -> Sequence[str]:
        """Name what the wire occupies, for the lock."""

    def open(self) -> None:
        """Connect. This may follow `close`."""

    def close(self) -> None:
        """Let go, and throw away whatever has not been sent yet. Never raises."""

    def send(self, data: bytes) -> None:
        """Send one whole message, with its ending."""

    def receive(self, wait_s: float) -> bytes:
        """Return what has come, which may be nothing, after waiting about `wait_s` at most."""
