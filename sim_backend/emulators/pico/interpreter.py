"""One life of the Pico's processor, from a reset to the next: MicroPython in a process of its own."""

import importlib.util
import os
import struct
import subprocess
import sys
from pathlib import Path

from sim_backend.emulators.pico.stand_ins import messages
from sim_backend.emulators.pico.usb import ResetError

if importlib.util.find_spec("micropython_unix") is None:
    raise ImportError("No module named 'micropython_unix'")

_REQUEST = struct.Struct(messages.REQUEST)
_ANSWER = struct.Struct(messages.ANSWER)
#: An RP2040 leaves MicroPython about 200 kB, and objects take twice the room on a 64-bit computer.
_HEAP = "400k"


class Interpreter:
    def __init__(self, flash: Path, board_id: bytes) -> None:
        start = (
            f"import sys; sys.path[:] = [{str(Path(__file__).parent)!r}]; "
            f"import stand_ins.boot; stand_ins.boot.run({str(flash)!r}, {board_id!r})"
        )
        # In a session of its own, so that Ctrl-C at the terminal is not also one at the Pico.
        self._process = subprocess.Popen(
            [sys.executable, "-m", "micropython_unix", "-X", f"heapsize={_HEAP}", "-c", start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._process.stdin is not None and self._process.stdout is not None
        self._to = self._process.stdin.fileno()
        self._from = self._process.stdout

    def next_request(self) -> tuple[int, int, bytes]:
        """What the firmware does next to its hardware: a kind from `messages`, a value and any data."""
        kind, value, size = _REQUEST.unpack(self._read(_REQUEST.size))
        return kind, value, self._read(size)

    def answer(self, now_us: int, trigger: bool, data: bytes) -> None:
        try:
            os.write(self._to, _ANSWER.pack(now_us % messages.TICKS, trigger, len(data)) + data)
        except BrokenPipeError:
            raise ResetError from None

    def stop(self) -> None:
        """At once, as a reset does: no `finally` of the firmware runs. Any thread may call it."""
        self._process.kill()

    def close(self) -> None:
        with self._process:
            self.stop()

    def _read(self, size: int) -> bytes:
        data = self._from.read(size)
        if len(data) < size:
            raise ResetError
        return data
