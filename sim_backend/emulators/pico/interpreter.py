"""The Pico's processor from one reset to the next: MicroPython in a process of its own."""

import importlib.util
import os
import struct
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from sim_backend.emulators.pico.stand_ins import messages
from sim_backend.emulators.pico.usb import ResetError

if importlib.util.find_spec("micropython_unix") is None:
    raise ImportError("No module named 'micropython_unix'")

_REQUEST = struct.Struct(messages.REQUEST)
_ANSWER = struct.Struct(messages.ANSWER)
#: An RP2040 leaves MicroPython about 200 kB, and objects take twice the room on a 64-bit computer.
_HEAP = "400k"


class Request(NamedTuple):
    """One thing that the firmware does to its hardware. `messages` explains the kinds."""

    kind: int
    value: int
    data: bytes


class Interpreter:
    """Runs the firmware in MicroPython, and exchanges `messages` with it.

    Args:
        flash: The folder that serves as the Pico's file system.
        board_id: What `machine.unique_id` is to return.
    """

    def __init__(self, flash: Path, board_id: bytes) -> None:
        start = (
            f"import sys; sys.path[:] = [{str(Path(__file__).parent)!r}]; "
            f"import stand_ins.boot; stand_ins.boot.run({str(flash)!r}, {board_id!r})"
        )
        # The process has its own session, so that Ctrl-C at the terminal does not reach the Pico.
        self._process = subprocess.Popen(
            [sys.executable, "-m", "micropython_unix", "-X", f"heapsize={_HEAP}", "-c", start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._process.stdin is not None and self._process.stdout is not None
        self._to_firmware = self._process.stdin.fileno()
        self._from_firmware = self._process.stdout

    def next_request(self) -> Request:
        """Wait for the next thing that the firmware does to its hardware, and return it."""
        kind, value, size = _REQUEST.unpack(self._read(_REQUEST.size))
        return Request(kind, value, self._read(size))

    def answer(self, now_us: int, trigger: bool, data: bytes) -> None:
        """Send the firmware the data that it waits for, with the time and the trigger's level."""
        head = _ANSWER.pack(now_us % messages.TICKS, trigger, len(data))
        try:
            os.write(self._to_firmware, head + data)
        except BrokenPipeError:
            raise ResetError from None

    def stop(self) -> None:
        """Kill the firmware as a reset does, so no `finally` runs. Any thread may call this."""
        self._process.kill()

    def close(self) -> None:
        """Kill the firmware, close its pipes and wait for its process to end."""
        with self._process:
            self.stop()

    def _read(self, size: int) -> bytes:
        """Return this many bytes from the firmware. If it has been stopped, raise `ResetError`."""
        data = self._from_firmware.read(size)
        if len(data) < size:
            raise ResetError
        return data
