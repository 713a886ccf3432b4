"""The modules `machine`, `rp2` and `time`, as far as the firmware and mpremote use them. Each class is one module."""

from array import array

from . import messages
from .wire import wire

_TRIGGER_Q = 12
#: The state machine's settings that the wiring and the server's time for a frame stand on.
_BUS = {"freq": 8_000_000, "sideset_base": 2, "out_base": 3, "in_base": 4, "set_base": 5}
#: Four words wait on each side of a state machine, and one is in it.
_MOST_IN_FLIGHT = 9


class Pin:
    IN = 0
    OUT = 1

    def __init__(self, number: int, mode: int | None = None, value: int | None = None) -> None:
        self.number = number
        self._mode = mode
        self._level = 0
        if mode == Pin.OUT:
            self(value or 0)

    def __call__(self, level: int | None = None) -> int | None:
        if level is None:
            return (
                wire.trigger()
                if self._mode == Pin.IN and self.number == _TRIGGER_Q
                else self._level
            )
        if self._mode == Pin.OUT:
            self._level = int(bool(level))
            wire.tell(messages.GPIO, self.number << 1 | self._level)
        return None


class Watchdog:
    def __init__(self, timeout: int) -> None:
        self._timeout_ms = timeout
        self.feed()

    def feed(self) -> None:
        wire.tell(messages.FEED, self._timeout_ms)


class StateMachine:
    """It takes whole frames. The PIO program is not run here, but in a test of its own."""

    def __init__(self, number: int, program: object, freq: int, **pins: Pin) -> None:
        settings = {name: pin.number for name, pin in pins.items()}
        settings["freq"] = freq
        if settings != _BUS:
            raise ValueError("the emulated bus is wired as " + repr(_BUS))
        for sync in range(3):
            wire.tell(messages.GPIO, _BUS["set_base"] + sync << 1 | 1)
        self._active = False
        self._frames = b""

    def active(self, on: int) -> None:
        self._active = bool(on)

    def put(self, words: memoryview, shift: int = 0) -> None:
        if shift != 14 or not self._active or len(self._frames) // 4 + len(words) > _MOST_IN_FLIGHT:
            raise RuntimeError("a real state machine would send the wrong bits, or block for ever")
        self._frames += bytes(words)

    def get(self, words: memoryview) -> None:
        if 4 * len(words) != len(self._frames):
            raise RuntimeError("a real state machine would be out of step, or block for ever")
        words[:] = array("I", wire.ask(messages.FRAMES, 0, self._frames))
        self._frames = b""


class Machine:
    Pin = Pin
    WDT = Watchdog

    def __init__(self, board_id: bytes) -> None:
        self._board_id = board_id

    def unique_id(self) -> bytes:
        return self._board_id

    def reset(self) -> None:
        wire.ask(messages.RESET)


class Rp2:
    StateMachine = StateMachine

    class PIO:
        OUT_LOW = 2
        OUT_HIGH = 3

    def asm_pio(self, **settings: object) -> object:
        return lambda program: program


class Time:
    def ticks_us(self) -> int:
        return wire.now_us

    def ticks_diff(self, later: int, earlier: int) -> int:
        half = messages.TICKS // 2
        return (later - earlier + half) % messages.TICKS - half

    def sleep_us(self, length: int) -> None:
        if length > 0:
            wire.tell(messages.SLEEP, length)
            wire.now_us = (wire.now_us + length) % messages.TICKS

    def sleep_ms(self, length: int) -> None:
        self.sleep_us(1000 * length)
