"""Three AD5592R as 24 pins, each of which can be driven, left to float, and read."""

import time

from machine import Pin

from .protocol import PINS, READING_SCALE, pins_of
from .spi import Bus

#: Its falling edge resets every chip, which leaves 85 kΩ from each pin to ground.
#: A resistor pulls it low whenever the Pico itself is in reset.
NOT_RESET = 8
_CHIPS = range(PINS // 8)

# A control word is a register's address, shifted, and its value.
_NOTHING = 0
_SEQUENCE = 2 << 11
_REPEAT = 0x200
_CONTROL = 3 << 11
_BUFFER_AND_DOUBLE_RANGES = 0x130
_ADC_PINS = 4 << 11
_DAC_PINS = 5 << 11
_PULL_DOWNS = 6 << 11
_LOAD_MODE = 7 << 11
_KEEP_CODES = 1
_LOAD_CODES = 2
_READ_BACK = 0x40
_POWER_DOWN = 11 << 11 | 0x200  # With the reference on.
_CODE = 0x8000

_RANGES = _CONTROL | _BUFFER_AND_DOUBLE_RANGES
#: A pin takes the role that was written last, so the pull-downs come before the ADC's pins.
_SET_UP = (_POWER_DOWN | 0xFF, _RANGES, _PULL_DOWNS, _ADC_PINS | 0xFF)
_RESET_PULSE_US = 10
_AFTER_RESET_US = 500
#: A DAC takes 7 µs to leave power-down, 4 µs to slew and 6 µs to settle.
_DAC_US = 20
#: The data sheet's tables give no time for the reference to start. This is a guess with room in it.
_REFERENCE_US = 5000
_MOST_PLANS = 32


class ChipError(Exception):
    """Its arguments are the number of a chip, and the wrong answer that it gave."""


class Converters:
    def __init__(self) -> None:
        self._not_reset = Pin(NOT_RESET, Pin.OUT, value=0)
        self._bus = Bus()
        self.started = False
        self.codes = [0] * PINS
        self.driven = 0
        self._plans: dict[int, tuple[list[int], list[tuple[int, int]]]] = {}

    def start(self) -> None:
        """Reset the chips, and let every pin float. Each setting is read back, which tests the wiring."""
        # Only a falling edge resets them, and since the last one their SYNC and clock may have been pulled low.
        for level in (1, 0, 1):
            self._not_reset(level)
            time.sleep_us(_RESET_PULSE_US)
        time.sleep_us(_AFTER_RESET_US)
        for chip in _CHIPS:
            for word in _SET_UP:
                self._bus.transfer([chip << 16 | word])
                self._check(chip, word)
        time.sleep_us(_REFERENCE_US)
        self.started = True

    def stop(self) -> None:
        """Reset the chips. This takes no SPI frame, so it works whatever has gone wrong."""
        self._not_reset(0)
        self.started = False
        self.driven = 0

    def write(self, pins: list[int], codes: tuple[int, ...]) -> bool:
        """Say whether any output changed."""
        changed = []
        for place, pin in enumerate(pins):
            if self.codes[pin] != codes[place]:
                self.codes[pin] = codes[place]
                if self.driven >> pin & 1:
                    changed.append(pin)
        if changed:
            self._bus.transfer(self._loading(changed))
            time.sleep_us(_DAC_US)
        return bool(changed)

    def drive(self, mask: int) -> None:
        """Drive these pins, and float the others. A DAC has its code before it is powered, so nothing glitches."""
        stopping = []
        assigning = []
        starting = []
        for chip in _CHIPS:
            old = self.driven >> 8 * chip & 0xFF
            new = mask >> 8 * chip & 0xFF
            to = chip << 16
            if new and not old:
                # A dip in its supply halves a chip's two ranges alike, which reading a pin back would never show.
                self._check(chip, _RANGES)
            if old != new:
                stopping.append(to | _POWER_DOWN | ~(old & new) & 0xFF)
                assigning += [to | _DAC_PINS | new, to | _ADC_PINS | 0xFF]
                starting.append(to | _POWER_DOWN | ~new & 0xFF)
        self._bus.transfer(
            stopping + assigning + self._loading(pins_of(mask & ~self.driven)) + starting
        )
        self.driven = mask
        if mask:
            time.sleep_us(_DAC_US)

    def read_driven(self, mask: int) -> dict[int, int]:
        """By pin. A DAC holds its pin firmly, so these need no wait and are converted once, back to back."""
        frames, places = self._plan(mask)
        answers = self._bus.transfer(frames)
        return {pin: READING_SCALE * _code_of(pin, answers[place]) for pin, place in places}

    def read_floating(self, pins: list[int], track_us: int, samples: int) -> dict[int, int]:
        """By pin. The ADC brings some charge from the pin before, which takes time to drain through the network."""
        selecting = [pin >> 3 << 16 | _SEQUENCE | _REPEAT | 1 << (pin & 7) for pin in pins]
        self._bus.transfer(selecting[:1])
        readings = {}
        for place, pin in enumerate(pins):
            time.sleep_us(track_us)
            to = pin >> 3 << 16
            total = 0
            # A result comes in the frame after its conversion. The sequence is then ended, and the next pin selected.
            frames = [to | _NOTHING] * samples + [to | _SEQUENCE] + selecting[place + 1 : place + 2]
            for answer in self._bus.transfer(frames)[1 : samples + 1]:
                total += _code_of(pin, answer)
            readings[pin] = (READING_SCALE * total + samples // 2) // samples
        return readings

    def _check(self, chip: int, word: int) -> None:
        """Raise unless the register that this word sets still holds it."""
        ask = _LOAD_MODE | _READ_BACK | word >> 11 << 2 | _KEEP_CODES
        answer = self._bus.transfer([chip << 16 | ask, chip << 16 | _NOTHING])[1]
        if (answer ^ word) & 0x7FF:
            raise ChipError(chip, answer)

    def _loading(self, pins: list[int]) -> list[int]:
        """Frames that move these outputs together. One by one, old and new voltages would meet across an edge."""
        frames = [pin >> 3 << 16 | _CODE | (pin & 7) << 12 | self.codes[pin] for pin in pins]
        return frames + [
            chip << 16 | _LOAD_MODE | _LOAD_CODES for chip in {pin >> 3 for pin in pins}
        ]

    def _plan(self, mask: int) -> tuple[list[int], list[tuple[int, int]]]:
        """The frames that convert these pins, and each pin with the place of its result. Kept, for speed."""
        if mask not in self._plans:
            if len(self._plans) >= _MOST_PLANS:
                self._plans.clear()
            frames: list[int] = []
            places = []
            for chip in _CHIPS:
                if own := mask & 0xFF << 8 * chip:
                    frames += [chip << 16 | _SEQUENCE | own >> 8 * chip, chip << 16 | _NOTHING]
                    for pin in pins_of(own):
                        places.append((pin, len(frames)))
                        frames.append(chip << 16 | _NOTHING)
            self._plans[mask] = frames, places
        return self._plans[mask]


def _code_of(pin: int, answer: int) -> int:
    """Each result names its pin, so a chip that has fallen silent or out of step shows."""
    if answer >> 12 != pin & 7:
        raise ChipError(pin >> 3, answer)
    return answer & 0xFFF
