"""The Pico's USB serial port as `sys.stdin` and `sys.stdout`, and `select` to wait on it."""

from . import messages
from .wire import wire

_CTRL_C = b"\x03"


class Console:
    def __init__(self) -> None:
        self.buffer = self
        #: While a program runs, Ctrl-C empties the input and interrupts it. At a prompt it is a character.
        self.interruptible = False
        self._input = b""

    def waiting(self, wait_ms: int) -> bool:
        if not self._input:
            self._receive(wait_ms)
        return bool(self._input)

    def read(self, size: int) -> bytes:
        while len(self._input) < size:
            self._receive(messages.FOR_EVER)
        data = self._input[:size]
        self._input = self._input[size:]
        return data

    def readline(self, most: int) -> bytes:
        while b"\n" not in self._input and len(self._input) < most:
            self._receive(messages.FOR_EVER)
        return self.read(min(self._input.find(b"\n") + 1 or most, most))

    def write(self, data: bytes) -> None:
        wire.tell(messages.SEND, 0, data)
        wire.flush()

    def print(self, *values: object, end: str = "\n") -> None:
        self.write((" ".join(str(value) for value in values) + end).replace("\n", "\r\n").encode())

    def _receive(self, wait_ms: int) -> None:
        self._input += wire.ask(messages.RECEIVE, wait_ms)
        if self.interruptible and _CTRL_C in self._input:
            self._input = self._input[self._input.rfind(_CTRL_C) + 1 :]
            raise KeyboardInterrupt


console = Console()


class Sys:
    stdin = stdout = console


class Select:
    """The module, and the one poll object that it makes."""

    POLLIN = 1

    def poll(self, wait_ms: int | None = None) -> object:
        return self if wait_ms is None else [(console, self.POLLIN)] * console.waiting(wait_ms)

    def register(self, stream: object, events: int) -> None:
        if stream is not console or events != self.POLLIN:
            raise ValueError("only the serial port's input can be polled")
