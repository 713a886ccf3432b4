"""Three AD5592R as 24 pins, each of which can be driven, left to float, and read.

Pin `pin` is I/O number `pin & 7` of chip number `pin >> 3`. An SPI frame is a chip's number and a
16-bit word, as `chip << 16 | word`. The part `chip << 16` is called `to_chip` here. A mask has one
bit for each pin.
"""

import time

from machine import Pin

from .protocol import PINS, READING_SCALE, pins_of
from .spi import Bus

#: The Pico's pin whose falling edge resets every chip, leaving 85 kΩ from each I/O to ground.
#: A resistor pulls it low whenever the Pico itself is in reset.
NOT_RESET = 8
_CHIPS = range(PINS // 8)

# A control word has a register's address above bit 11, and the register's value in the bits below.
_NOTHING = 0
#: The register that lists the I/Os to convert, and its bit for converting them over and over.
_SEQUENCE = 2 << 11
_REPEAT = 0x200
#: The general register, and its bits for the ADC's buffer and for ranges of twice the reference.
_CONTROL = 3 << 11
_BUFFER_AND_DOUBLE_RANGES = 0x130
#: These three registers have a bit for each I/O, which gives it that role.
_ADC_PINS = 4 << 11
_DAC_PINS = 5 << 11
_PULL_DOWNS = 6 << 11
#: The register that holds new codes back, loads them all at once, or has a register read back.
_LOAD_MODE = 7 << 11
_KEEP_CODES = 1
_LOAD_CODES = 2
_READ_BACK = 0x40
#: The register with a bit for each DAC that is switched off. Here the reference is always on.
_POWER_DOWN = 11 << 11 | 0x200
#: Marks a word that is no control word, and has an I/O's number above bit 12 and its code below.
_CODE = 0x8000
#: The bits of a control word that hold the register's value.
_VALUE_BITS = 0x7FF
#: The bits of all eight I/Os of a chip.
_ALL = 0xFF

_RANGES = _CONTROL | _BUFFER_AND_DOUBLE_RANGES
#: A pin takes the role that was written last, so the pull-downs come before the ADC's pins.
_SET_UP = (_POWER_DOWN | _ALL, _RANGES, _PULL_DOWNS, _ADC_PINS | _ALL)

#: How long the reset line is held at each level.
_RESET_PULSE_US = 10
#: The time for the chips to finish a reset, in which they must get no frame.
_AFTER_RESET_US = 500
#: A DAC takes 7 µs to leave power-down, 4 µs to slew and 6 µs to settle.
_DAC_US = 20
#: The data sheet's tables give no time for the reference to start. This is a guess with room in it.
_REFERENCE_US = 5000
#: A run reads only a few sets of pins. This bound keeps other work from filling the Pico's memory.
_MOST_PLANS = 32


class ChipError(Exception):
    """A chip gave a wrong answer. The exception's arguments are its number and that answer."""


class Converters:
    """The three chips. They are held in reset until `start`."""

    def __init__(self) -> None:
        self._not_reset = Pin(NOT_RESET, Pin.OUT, value=0)
        self._bus = Bus()
        self.started = False
        #: The code of each pin. A floating pin keeps its code for when it is next driven.
        self.codes = [0] * PINS
        #: The mask of the pins that are driven now.
        self.driven = 0
        self._plans: dict[int, tuple[list[int], list[tuple[int, int]]]] = {}

    def start(self) -> None:
        """Reset the chips and let every pin float. Read each setting back, to test the wiring."""
        # Only a falling edge resets them, and they need a new one: their SYNC and clock lines may
        # have been pulled low since the last.
        for level in (1, 0, 1):
            self._not_reset(level)
            time.sleep_us(_RESET_PULSE_US)
        time.sleep_us(_AFTER_RESET_US)

        for chip in _CHIPS:
            for word in _SET_UP:
                self._bus.transfer([chip << 16 | word])
                self._check_register(chip, word)
        time.sleep_us(_REFERENCE_US)
        self.started = True

    def stop(self) -> None:
        """Reset the chips. This takes no SPI frame, so it works whatever has gone wrong."""
        self._not_reset(0)
        self.started = False
        self.driven = 0

    def write(self, pins: list[int], codes: tuple[int, ...]) -> bool:
        """Give these pins their codes, all at once. Say whether any driven pin has changed."""
        changed = []
        for place, pin in enumerate(pins):
            if self.codes[pin] != codes[place]:
                self.codes[pin] = codes[place]
                if self.driven >> pin & 1:
                    changed.append(pin)
        if not changed:
            return False
        self._bus.transfer(self._loading_frames(changed))
        time.sleep_us(_DAC_US)
        return True

    def drive(self, mask: int) -> None:
        """Drive the pins of this mask, and float the others.

        Old outputs stop first. A new one gets its code before it is powered, so nothing glitches.
        """
        stopping = []  # The frames that power down every DAC but those that stay on.
        assigning = []  # Those that say which pins are DACs.
        starting = []  # Those that power up the new DACs.
        for chip in _CHIPS:
            old = (self.driven >> 8 * chip) & _ALL
            new = (mask >> 8 * chip) & _ALL
            if new and not old:
                # Check an idle chip's ranges before it drives. A dip in its supply halves the DAC's
                # and the ADC's alike, which reading a pin back would never show.
                self._check_register(chip, _RANGES)
            if old != new:
                to_chip = chip << 16
                kept = old & new
                stopping.append(to_chip | _POWER_DOWN | (~kept & _ALL))
                assigning += [to_chip | _DAC_PINS | new, to_chip | _ADC_PINS | _ALL]
                starting.append(to_chip | _POWER_DOWN | (~new & _ALL))

        loading = self._loading_frames(pins_of(mask & ~self.driven))
        self._bus.transfer(stopping + assigning + loading + starting)
        self.driven = mask
        if mask:
            time.sleep_us(_DAC_US)

    def read_driven(self, mask: int) -> dict[int, int]:
        """Return the readings of these driven pins, by pin.

        A DAC holds its pin firmly, so these need no wait, and are converted once each in a row.
        """
        frames, places = self._reading_plan(mask)
        answers = self._bus.transfer(frames)
        return {pin: READING_SCALE * _code_of(pin, answers[place]) for pin, place in places}

    def read_floating(self, pins: list[int], track_us: int, samples: int) -> dict[int, int]:
        """Return the mean of `samples` readings of each of these floating pins, by pin.

        The ADC brings some charge from the pin before, which gets `track_us` to drain away.
        """
        selecting = [(pin >> 3) << 16 | _SEQUENCE | _REPEAT | 1 << (pin & 7) for pin in pins]
        self._bus.transfer(selecting[:1])
        readings = {}
        for place, pin in enumerate(pins):
            time.sleep_us(track_us)
            to_chip = (pin >> 3) << 16
            converting = [to_chip | _NOTHING] * samples
            ending = [to_chip | _SEQUENCE]
            selecting_next = selecting[place + 1 : place + 2]  # It is empty after the last pin.
            answers = self._bus.transfer(converting + ending + selecting_next)

            # Each result comes in the frame after its conversion.
            total = 0
            for answer in answers[1 : samples + 1]:
                total += _code_of(pin, answer)
            readings[pin] = (READING_SCALE * total + samples // 2) // samples
        return readings

    def _check_register(self, chip: int, word: int) -> None:
        """Raise unless the register that this control word sets still holds the word's value."""
        address = word >> 11
        read_back = _LOAD_MODE | _READ_BACK | address << 2 | _KEEP_CODES
        # The answer comes in the frame after the question.
        answer = self._bus.transfer([chip << 16 | read_back, chip << 16 | _NOTHING])[1]
        if (answer ^ word) & _VALUE_BITS:
            raise ChipError(chip, answer)

    def _loading_frames(self, pins: list[int]) -> list[int]:
        """Return the frames that move these outputs to their codes together.

        If they moved one by one, an old voltage and a new one would meet across an edge.
        """
        sending = [(pin >> 3) << 16 | _CODE | (pin & 7) << 12 | self.codes[pin] for pin in pins]
        chips = {pin >> 3 for pin in pins}
        loading = [chip << 16 | _LOAD_MODE | _LOAD_CODES for chip in chips]
        return sending + loading

    def _reading_plan(self, mask: int) -> tuple[list[int], list[tuple[int, int]]]:
        """Return the frames that convert these pins, and each pin with the place of its result.

        The plan is kept, because every step reads the same pins.
        """
        if mask in self._plans:
            return self._plans[mask]
        if len(self._plans) >= _MOST_PLANS:
            self._plans.clear()

        frames: list[int] = []
        places = []
        for chip in _CHIPS:
            on_chip = mask & (_ALL << 8 * chip)
            if not on_chip:
                continue
            to_chip = chip << 16
            # The first result comes in the second frame after the sequence is set.
            frames += [to_chip | _SEQUENCE | (on_chip >> 8 * chip), to_chip | _NOTHING]
            for pin in pins_of(on_chip):
                places.append((pin, len(frames)))
                frames.append(to_chip | _NOTHING)
        self._plans[mask] = frames, places
        return self._plans[mask]


def _code_of(pin: int, answer: int) -> int:
    """Return the 12-bit code in a conversion's result.

    The bits above the code name the I/O, which reveals a chip that is silent or out of step.
    """
    if answer >> 12 != pin & 7:
        raise ChipError(pin >> 3, answer)
    return answer & 0xFFF
