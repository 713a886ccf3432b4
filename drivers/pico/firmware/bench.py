"""Carry out the protocol's operations on the converters, the trigger and the supply's switch.

The "guard" reads the driven pins back. If one has sagged from its voltage, it is overloaded, and
the guard floats them all. A mask is an integer with one bit for each pin.
"""

import struct
import time

from machine import Pin

from . import protocol
from .converters import Converters
from .timer import Timer

# The Pico's own pins. The trigger is the output Q of a flip-flop, which takes the level of its
# input D when it is clocked. While the Pico is in reset, resistors pull its three outputs low. So a
# reset makes no step, and leaves the boards on.
TRIGGER_D = 10
TRIGGER_CLOCK = 11
TRIGGER_Q = 12
SUPPLY_OFF = 13

#: While the host is idle, the guard looks for an overload this often.
_GUARD_EVERY_US = 10_000
#: The time for the network to settle, when pins that the guard floated are driven for a reading.
_BRIEF_SETTLE_US = 200


class RefusedError(Exception):
    """A request is refused. The exception's arguments are the reply's status and data."""


class Bench:
    """The Pico's hardware, and the guard."""

    def __init__(self) -> None:
        self._converters = Converters()
        self._clock = Pin(TRIGGER_CLOCK, Pin.OUT, value=0)
        self._q = Pin(TRIGGER_Q, Pin.IN)
        # D rests at Q's level, so that a stray edge on the clock makes no step.
        self._d = Pin(TRIGGER_D, Pin.OUT, value=self._q())
        self._supply_off = Pin(SUPPLY_OFF, Pin.OUT, value=0)

        # The next four come from the host's opening request.
        #: How long a converter follows a floating pin before it converts.
        self.track_us = 0
        #: How many conversions make one reading of a floating pin.
        self.samples = 0
        #: How far a driven pin may read off, in the converter's codes, before all pins are floated.
        self._guard_codes = 0
        #: How long the boards take to make a step.
        self._cascade_us = 0

        #: The mask of the pins that the host wants driven.
        self.wanted = 0
        #: The mask of the pins that sagged. While it is not 0, the guard keeps all pins floating.
        self._sagged = 0
        self._guarded_since_step = True
        self._was_stopped = False
        #: The guard's readings from the last write. A reading straight after it can use them.
        self._read_back: dict[int, int] = {}

        #: Runs after a step, for as long as the host asked that nothing be changed or read.
        self._hold = Timer()
        #: Runs after a step, for as long as the boards take to make it.
        self._cascade = Timer()
        self._settling = Timer()
        self._next_guard = Timer()

    def start(self, track_us: int, samples: int, guard_codes: int, cascade_us: int) -> None:
        """Take the settings of the host's opening request, and start any stopped converters."""
        self.track_us = track_us
        self.samples = samples
        self._guard_codes = guard_codes
        self._cascade_us = cascade_us
        if not self._converters.started:
            self._converters.start()
            if self._was_stopped:
                # The chips may have lost their 5 V, and the flip-flop is slower to come back.
                time.sleep_us(protocol.POWER_ON_US)
        self._d(self._q())  # A loss of the 5 V supply clears Q.

    def stop(self) -> None:
        """Let go of every pin, by the chips' reset line."""
        self._hold.wait()
        self._converters.stop()
        self.wanted = 0
        self._sagged = 0
        self._was_stopped = True

    def stepping(self) -> bool:
        """Say whether the boards are still making a step, or the host's hold after it is on."""
        # Both timers are always asked, so that each is seen to run out before the clock wraps.
        return self._cascade.left_us() + self._hold.left_us() > 0

    def flags(self) -> int:
        """Return the flags for a reply."""
        flags = 0
        if not self._supply_off():
            flags |= protocol.POWERED
        if self._q():
            flags |= protocol.TRIGGER_HIGH
        if self.stepping():
            flags |= protocol.STEPPING
        return flags

    def watch(self) -> None:
        """Run the guard between requests, if it is due.

        A step can take an edge to code 0, and so overload outputs that had held until then.
        """
        self._read_back = {}
        if not self.stepping() and not self._next_guard.left_us():
            self._guard()

    def write(self, pins: list[int], settle_us: int, codes: tuple[int, ...]) -> None:
        """Give these pins their codes, and run the guard while the network settles.

        If the guard had floated the pins, they are driven again, since the new voltages may hold.
        """
        self._hold.wait()
        changed = self._converters.write(pins, codes)
        if self._sagged:
            self._converters.drive(self.wanted)
        self._settling.start(settle_us)
        if changed or self._sagged:
            self._read_back = self._guard()
        else:
            self._read_back = {}
        self._settling.wait()

    def drive(self, mask: int) -> None:
        """Drive the pins of this mask, and float all others."""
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
        """Return the readings of these pins, which are given both as a mask and as a list.

        If the guard has floated the outputs, they are driven just for the length of the reading.
        """
        self._hold.wait()
        converters = self._converters
        if self._sagged:
            converters.drive(self.wanted)
            time.sleep_us(_BRIEF_SETTLE_US)

        readings = self._read_back  # Use the guard's readings of the driven pins, if it has any.
        if not readings:
            readings = converters.read_driven(mask & self.wanted)
        self._read_back = {}
        floating = [pin for pin in pins if pin not in readings]
        readings.update(converters.read_floating(floating, self.track_us, self.samples))

        if self._sagged:
            converters.drive(0)
        return struct.pack(f"<{len(pins)}H", *[readings[pin] for pin in pins])

    def trigger(self, level: int, hold_us: int) -> None:
        """Put the trigger at this level and start the hold, or refuse if an output sags."""
        if self._q() == level:
            return
        self._require_supply()
        self._hold.wait()
        # The last step may have lowered an edge, so check for an overload if nothing has since.
        if not self._guarded_since_step and not self.stepping():
            self._guard()
        if self._sagged:
            raise RefusedError(protocol.OVERLOADED, struct.pack("<I", self._sagged))

        self._d(level)
        self._clock(1)
        # The cascade's timer starts first, so that it is over when a hold of the same length is.
        self._cascade.start(self._cascade_us)
        self._hold.start(hold_us)
        self._clock(0)
        self._guarded_since_step = False
        self._read_back = {}

        if self._q() != level:  # The flip-flop did not follow.
            self._d(1 - level)  # D goes back to rest at Q's level.
            raise RefusedError(protocol.TRIGGER_FAULT, b"")

    def power(self, on: int) -> None:
        """Switch the boards' supply on (1) or off (0). If that is a change, float all pins too."""
        off = 1 - on
        if self._supply_off() == off:
            return
        self.drive(0)
        self._supply_off(off)
        self._d(0)  # The flip-flop is on the switched rail, so Q is now clear.
        time.sleep_us(protocol.POWER_ON_US if on else 0)

    def _require_supply(self) -> None:
        if self._supply_off():
            raise RefusedError(protocol.UNPOWERED, b"")

    def _guard(self) -> dict[int, int]:
        """Read the driven pins back, and float them all if one sags.

        A pin sags at its limit of 25 mA, and a digipot is rated for only 20 mA. Returns the
        readings by pin, or no readings if the pins were floated.
        """
        converters = self._converters
        self._guarded_since_step = True
        self._next_guard.start(_GUARD_EVERY_US)
        if not converters.driven:
            return {}

        readings = converters.read_driven(converters.driven)
        allowed = protocol.READING_SCALE * self._guard_codes
        self._sagged = 0
        for pin, reading in readings.items():
            expected = protocol.READING_SCALE * converters.codes[pin]
            if abs(reading - expected) > allowed:
                self._sagged |= 1 << pin
        if self._sagged:
            converters.drive(0)
            return {}
        return readings
