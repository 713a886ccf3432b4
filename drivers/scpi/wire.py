"""What the SCPI layer needs of a link."""

from collections.abc import Sequence
from typing import Protocol


class Wire(Protocol):
    """Carries bytes. Whatever goes wrong is raised as a `LinkError` that starts with the device's name."""

    #: As the rig file has it, for messages.
    address: str
    #: What to check when nothing answers.
    cure: str

    def resources(self) -> Sequence[str]: ...

    def open(self) -> None: ...

    def close(self) -> None:
        """Let go, and throw away whatever has not been sent yet. Never raises."""

    def send(self, data: bytes) -> None: ...

    def receive(self, wait_s: float) -> bytes:
        """What has come, after waiting no longer than about this. It may be nothing."""
