"""The operations of the protocol, on the converters, the trigger's flip-flop and the supply's switch."""

import struct
import time

from machine import Pin

from . import protocol
from .converters import Converters
from .timer import Timer

# Resistors pull the three outputs low while the Pico is in reset. So a reset makes no step, and leaves the boards on.
TRIGGER_D, TRIGGER_CLOCK, TRIGGER_Q, SUPPLY_OFF = 10, 11, 12, 13

_GUARD_EVERY_US = 10_000
#: For the network to follow, when pins that the guard has floated are driven for a reading.
_BRIEF_SETTLE_US = 200


class RefusedError(Exception):
    """Its arguments are the reply's status and data."""


class Bench:
    def __init__(self) -> None:
        self._converters = Converters()
        self._clock, self._q = Pin(TRIGGER_CLOCK, Pin.OUT, value=0), Pin(TRIGGER_Q, Pin.IN)
        # D rests at Q's level, so that a stray edge on the clock makes no step.
        self._d = Pin(TRIGGER_D, Pin.OUT, value=self._q())
        self._supply_off = Pin(SUPPLY_OFF, Pin.OUT, value=0)
        #: The pins that the host wants driven.
        self.wanted = 0
        #: The pins whose sag has made the guard float them all.
        self._sagged = 0
        self._guarded_since_step = True
        self._was_stopped = False
        #: What the guard read in a write, which saves a reading that comes straight after it from doing so again.
        self._read_back: dict[int, int] = {}
        self._hold, self._cascade, self._settling, self._next_guard = (
            Timer(),
            Timer(),
            Timer(),
            Timer(),
        )
        self.track_us = self.samples = self._guard_codes = self._cascade_us = 0

    def start(self, track_us: int, samples: int, guard_codes: int, cascade_us: int) -> None:
        self.track_us = track_us
        self.samples = samples
        self._guard_codes = guard_codes
        self._cascade_us = cascade_us
        if not self._converters.started:
            self._converters.start()
            if self._was_stopped:
                # The chips may have failed for want of their 5 V, and the flip-flop is slower to come back.
                time.sleep_us(protocol.POWER_ON_US)
        self._d(self._q())  # A loss of the 5 V supply clears Q.

    def stop(self) -> None:
        """Let go of every pin, by the chips' reset line."""
        self._hold.wait()
        self._converters.stop()
        self.wanted = self._sagged = 0
        self._was_stopped = True

    def stepping(self) -> bool:
        return bool(self._cascade.left_us() + self._hold.left_us())

    def flags(self) -> int:
        powered = not self._supply_off()
        return (
            self._q() * protocol.TRIGGER_HIGH
            | powered * protocol.POWERED
            | self.stepping() * protocol.STEPPING
        )

    def watch(self) -> None:
        """Call it between requests. A step can take an edge to code 0, and so overload outputs that had held."""
        self._read_back = {}
        if not self.stepping() and not self._next_guard.left_us():
            self._guard()

    def write(self, pins: list[int], settle_us: int, codes: tuple[int, ...]) -> None:
        self._hold.wait()
        changed = self._converters.write(pins, codes)
        if self._sagged:
            self._converters.drive(self.wanted)
        self._settling.start(settle_us)
        self._read_back = self._guard() if changed or self._sagged else {}
        self._settling.wait()

    def drive(self, mask: int) -> None:
        if mask:
            self._require_supply()
        self._hold.wait()
        if mask != self.wanted or self._sagged:
            self.wanted = mask
            self._sagged = 0
            self._read_back = {}
            self._converters.drive(mask)
            self._guard()

    def read(self, mask: int, pins: list[int]) -> bytes:
        self._hold.wait()
        converters = self._converters
        if self._sagged:
            converters.drive(self.wanted)
            time.sleep_us(_BRIEF_SETTLE_US)
        readings = self._read_back or converters.read_driven(mask & self.wanted)
        self._read_back = {}
        floating = [pin for pin in pins if pin not in readings]
        readings.update(converters.read_floating(floating, self.track_us, self.samples))
        if self._sagged:
            converters.drive(0)
        return struct.pack(f"<{len(pins)}H", *[readings[pin] for pin in pins])

    def trigger(self, level: int, hold_us: int) -> None:
        if self._q() == level:
            return
        self._require_supply()
        self._hold.wait()
        if not self._guarded_since_step and not self.stepping():
            self._guard()
        if self._sagged:
            raise RefusedError(protocol.OVERLOADED, struct.pack("<I", self._sagged))
        self._d(level)
        self._clock(1)
        # In this order, so that the cascade is over once a hold of the same length has been waited out.
        self._cascade.start(self._cascade_us)
        self._hold.start(hold_us)
        self._clock(0)
        self._guarded_since_step = False
        self._read_back = {}
        if self._q() != level:
            self._d(1 - level)
            raise RefusedError(protocol.TRIGGER_FAULT, b"")

    def power(self, on: int) -> None:
        if self._supply_off() == on:
            self.drive(0)
            self._supply_off(1 - on)
            self._d(0)  # The flip-flop is on the switched rail.
            time.sleep_us(on * protocol.POWER_ON_US)

    def _require_supply(self) -> None:
        if self._supply_off():
            raise RefusedError(protocol.UNPOWERED, b"")

    def _guard(self) -> dict[int, int]:
        """A pin gives 25 mA at its limit, where it sags, and a digipot takes 20. Returns the readings if none sags."""
        converters = self._converters
        self._guarded_since_step = True
        self._next_guard.start(_GUARD_EVERY_US)
        if not converters.driven:
            return {}
        readings = converters.read_driven(converters.driven)
        allowed = protocol.READING_SCALE * self._guard_codes
        self._sagged = 0
        for pin, reading in readings.items():
            if abs(reading - protocol.READING_SCALE * converters.codes[pin]) > allowed:
                self._sagged |= 1 << pin
        if self._sagged:
            converters.drive(0)
        return {} if self._sagged else readings
