"""The modules `machine`, `rp2` and `time`, as far as the firmware and mpremote use them.

Each passes what it is asked to do over `wire` to the server, which emulates the hardware.
"""

from array import array

from . import messages
from .wire import wire

#: The GPIO that reads the flip-flop's output.
_TRIGGER_Q = 12
#: The state machine's settings. The emulated wiring and the server's time for a frame assume them.
_BUS = {"freq": 8_000_000, "sideset_base": 2, "out_base": 3, "in_base": 4, "set_base": 5}
#: Each converter has a SYNC line, on the GPIOs from `set_base` up.
_SYNC_LINES = 3
#: Four words wait on each side of a state machine, and one is in it.
_MOST_IN_FLIGHT = 9
#: A state machine's word has 32 bits.
_WORD_BYTES = 4
#: This shift puts a frame's 18 bits at the top of the word, where the PIO program takes them from.
_FRAME_SHIFT = 14


def _drive(gpio: int, level: int) -> None:
    wire.tell(messages.GPIO, 2 * gpio + level)


class Pin:
    """`machine.Pin`. Call it with a level to drive the pin, or with nothing to read it."""

    IN = 0
    OUT = 1

    def __init__(self, number: int, mode: int | None = None, value: int | None = None) -> None:
        self.number = number
        self._mode = mode
        self._level = 0
        if mode == Pin.OUT:
            self(0 if value is None else value)

    def __call__(self, level: int | None = None) -> int | None:
        if level is None:
            if self._mode == Pin.IN and self.number == _TRIGGER_Q:
                return wire.trigger()
            return self._level

        if self._mode == Pin.OUT:
            self._level = 1 if level else 0
            _drive(self.number, self._level)
        return None


class Watchdog:
    """`machine.WDT`. The server keeps its countdown, and resets the Pico when that runs out."""

    def __init__(self, timeout: int) -> None:
        self._timeout_ms = timeout
        self.feed()

    def feed(self) -> None:
        wire.tell(messages.FEED, self._timeout_ms)


class StateMachine:
    """`rp2.StateMachine`, as an SPI bus that passes whole frames to the server.

    The PIO program is not run here, but in a test of its own.
    """

    def __init__(self, number: int, program: object, freq: int, **pins: Pin) -> None:
        settings = {name: pin.number for name, pin in pins.items()}
        settings["freq"] = freq
        if settings != _BUS:
            raise ValueError("the emulated bus is wired as " + repr(_BUS))

        for sync in range(_SYNC_LINES):
            _drive(_BUS["set_base"] + sync, 1)  # The SYNC lines idle high.
        self._active = False
        self._frames = b""

    def active(self, on: int) -> None:
        self._active = bool(on)

    def put(self, words: memoryview, shift: int = 0) -> None:
        """Queue frames. They are sent when `get` asks for their answers."""
        in_flight = len(self._frames) // _WORD_BYTES + len(words)
        would_block = not self._active or in_flight > _MOST_IN_FLIGHT
        if shift != _FRAME_SHIFT or would_block:
            raise RuntimeError("a real state machine would send the wrong bits, or block for ever")
        self._frames += bytes(words)

    def get(self, words: memoryview) -> None:
        """Send the queued frames, and fill `words` with an answer to each."""
        if _WORD_BYTES * len(words) != len(self._frames):
            raise RuntimeError("a real state machine would be out of step, or block for ever")
        words[:] = array("I", wire.ask(messages.FRAMES, 0, self._frames))
        self._frames = b""


class Machine:
    """The module `machine`."""

    Pin = Pin
    WDT = Watchdog

    def __init__(self, board_id: bytes) -> None:
        self._board_id = board_id

    def unique_id(self) -> bytes:
        return self._board_id

    def reset(self) -> None:
        """Reset the Pico. This never returns, because the server ends the process."""
        wire.ask(messages.RESET)


class Rp2:
    """The module `rp2`."""

    StateMachine = StateMachine

    class PIO:
        OUT_LOW = 2
        OUT_HIGH = 3

    def asm_pio(self, **settings: object) -> object:
        """Return a decorator that leaves the PIO program as it is, unassembled."""
        return lambda program: program


class Time:
    """The module `time`, on the clock that the server keeps for the Pico."""

    def ticks_us(self) -> int:
        return wire.now_us

    def ticks_diff(self, later: int, earlier: int) -> int:
        """Return the signed difference of two counts, allowing for their wrapping around."""
        half = messages.TICKS // 2
        return (later - earlier + half) % messages.TICKS - half

    def sleep_us(self, length: int) -> None:
        """Move the Pico's clock on by this many microseconds. No real time passes here."""
        if length > 0:
            wire.tell(messages.SLEEP, length)
            wire.now_us = (wire.now_us + length) % messages.TICKS

    def sleep_ms(self, length: int) -> None:
        self.sleep_us(1000 * length)
