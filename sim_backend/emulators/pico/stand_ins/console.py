"""The Pico's USB serial port as `sys.stdin` and `sys.stdout`, and `select` to wait on it."""

from . import messages
from .wire import wire

_CTRL_C = b"\x03"


class Console:
    """The stream of bytes to and from the host. It is its own `buffer`."""

    def __init__(self) -> None:
        self.buffer = self
        #: Whether a program is running. Ctrl-C then empties the input and interrupts the program.
        #: At a prompt, Ctrl-C is an ordinary character.
        self.interruptible = False
        self._input = b""

    def waiting(self, wait_ms: int) -> bool:
        """Say whether there is input to read, after waiting up to this long for some."""
        if not self._input:
            self._receive(wait_ms)
        return bool(self._input)

    def read(self, size: int) -> bytes:
        """Wait for this many bytes, and return them."""
        while len(self._input) < size:
            self._receive(messages.FOR_EVER)
        data = self._input[:size]
        self._input = self._input[size:]
        return data

    def readline(self, most: int) -> bytes:
        """Wait for a line and return it with its newline, but return at most `most` bytes."""
        while b"\n" not in self._input and len(self._input) < most:
            self._receive(messages.FOR_EVER)
        newline = self._input.find(b"\n")
        if newline < 0:
            return self.read(most)
        return self.read(min(newline + 1, most))

    def write(self, data: bytes) -> None:
        """Send bytes to the host at once."""
        wire.tell(messages.SEND, 0, data)
        wire.flush()

    def print(self, *values: object, end: str = "\n") -> None:
        """Stand in for `print`, with the line endings of a terminal."""
        text = " ".join(str(value) for value in values) + end
        self.write(text.replace("\n", "\r\n").encode())

    def _receive(self, wait_ms: int) -> None:
        self._input += wire.ask(messages.RECEIVE, wait_ms)
        if self.interruptible and _CTRL_C in self._input:
            self._input = self._input[self._input.rfind(_CTRL_C) + 1 :]
            raise KeyboardInterrupt


console = Console()


class Sys:
    """The module `sys`."""

    stdin = console
    stdout = console


class Select:
    """Both the module `select`, and the one poll object that it makes."""

    POLLIN = 1

    def poll(self, wait_ms: int | None = None) -> object:
        """As `select.poll()`, return the poll object. As its `poll(wait_ms)`, list the events."""
        if wait_ms is None:
            return self
        if console.waiting(wait_ms):
            return [(console, self.POLLIN)]
        return []

    def register(self, stream: object, events: int) -> None:
        """Accept a request to watch the serial port's input, and refuse any other."""
        if stream is not console or events != self.POLLIN:
            raise ValueError("only the serial port's input can be polled")
