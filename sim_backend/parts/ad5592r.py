"""An AD5592R as it answers 16-bit frames, with the errors that its data sheet allows on the 0 to 5 V range.

Its general-purpose I/O and its thermometer are left out. A frame that asks for them is noted as a violation, as is one
that the data sheet forbids.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drivers.ports import Floats
from sim_backend.parts.noise import Noise

PINS = 8
CODES = 4096
SUPPLY_VOLTS = 5.0
OUTPUT_OHMS = 0.2
RAIL_OHMS = 25.0
PULL_DOWN_OHMS = 85e3
LIMIT_AMPS = 25e-3
LEAKAGE_AMPS = 1e-9
#: From a signal-to-noise ratio of 61 dB.
NOISE_VOLTS = 1.6e-3

_DAC_READ_BACK, _SEQUENCE, _CONTROL, _ADC_PINS, _DAC_PINS, _PULL_DOWNS, _LOAD_MODE = range(1, 8)
_POWER_DOWN = 11
_RESET = 15
_RESET_S = 250e-6
_TRACK_S = 0.5e-6
_CONVERT_S = 2e-6
#: A DAC slews across its range in 4 µs and settles in 6.
_DAC_SETTLE_S, _DAC_POWER_UP_S = 10e-6, 7e-6
_LOW_DEAD_VOLTS = 5e-3
_HIGH_DEAD_VOLTS = 10e-3
#: What the input carries over from the pin before, with its buffer and without.
_BUFFERED_FARADS, _UNBUFFERED_FARADS = 5.8e-12, 45e-12
_UNDRIVEN_WORD = 0xFFFF

#: Takes a pin, the pin before it, the capacitance that they share, and how long ago it was selected. Gives its volts.
Sampler = Callable[[int, int, float, float], float]


class Errors(NamedTuple):
    """One chip's. Each pin has a DAC of its own, and all share the ADC and the reference."""

    reference_volts: float
    #: By pin and code: what the DAC gives, in codes, before its offset.
    dac_codes: Floats
    dac_offset_volts: Floats
    adc_gain: float
    adc_offset_volts: float
    #: By code.
    adc_inl: Floats
    dead_bands: bool


def draw_errors(seed: int, chip: int, ideal: bool) -> Errors:
    """Offsets and gains are anywhere within their limits. Every curve of non-linearity reaches its limit."""
    rng = np.random.default_rng([seed, 4, chip])
    size = float(not ideal)
    codes = np.arange(CODES)

    def within(limit: float, *shape: int) -> Floats:
        return size * limit * rng.uniform(-1, 1, shape)

    def inl(limit: float) -> Floats:
        # A bow, and an error for each of the 64 coarse steps of the ladder, which no dither of a few codes averages.
        curve = rng.uniform(-1, 1) * np.sin(np.pi * codes / CODES)
        curve += np.interp(codes, np.linspace(0, CODES, 65), rng.uniform(-0.5, 0.5, 65))
        curve += rng.uniform(-0.15, 0.15, CODES)
        return size * limit * curve / np.abs(curve).max()

    dac_codes = codes * (1 + within(1e-3, PINS, 1)) + [inl(1.0) for _ in range(PINS)]
    adc = 1 + float(within(3e-3)), float(within(5e-3)), inl(2.0)
    return Errors(2.5 + float(within(5e-3)), dac_codes, within(3e-3, PINS), *adc, not ideal)


class Ad5592r:
    def __init__(self, errors: Errors, noise: Noise, sample: Sampler) -> None:
        self._errors = errors
        self._noise = noise
        self._sample = sample
        self.violations: list[str] = []
        self._reset_is_low = self._sync_is_low = False
        self.reset(-np.inf)

    def set_reset_line(self, high: bool, time_s: float) -> None:
        """Only its falling edge resets the chip."""
        if not high and not self._reset_is_low:
            self.reset(time_s)
        self._reset_is_low = not high

    def set_idle_sync(self, high: bool) -> None:
        """SYNC's level between frames. While it is low, the chip is in a frame of unknown content."""
        self._sync_is_low = not high
        self._had_stray_frame |= not high

    def reset(self, time_s: float) -> None:
        """As at power-up."""
        self._registers = [0] * 16
        #: A pin takes the role that was written last. These are the pins for which that is the pull-down.
        self._pulled = self._registers[_PULL_DOWNS] = 0xFF
        self._inputs = [0] * PINS
        self._codes = [0] * PINS
        self._settled_s = [time_s] * PINS
        #: The pins that the ADC is to convert, and those of them that are still to come.
        self._sequence: list[int] = []
        self._queue: list[int] = []
        self._waiting = _UNDRIVEN_WORD
        self._reading_back = False
        self._selected = self._selected_before = 0
        self._selected_s = time_s
        self._ready_s = time_s + _RESET_S
        self._had_stray_frame = self._sync_is_low
        #: Set whenever an output may have changed, for the owner to clear.
        self.changed = True

    def output_volts(self, pin: int) -> float | None:
        """What this pin's DAC gives into no load. None if it is off."""
        errors = self._errors
        if not self._live_dacs() >> pin & 1:
            return None
        volts = errors.dac_codes.item(pin, self._codes[pin]) / CODES * self._span(0x10)
        volts += errors.dac_offset_volts.item(pin)
        return (
            min(max(volts, _LOW_DEAD_VOLTS), SUPPLY_VOLTS - _HIGH_DEAD_VOLTS)
            if errors.dead_bands
            else volts
        )

    def pulls_down(self, pin: int) -> bool:
        return bool(self._pulled >> pin & 1)

    def frame(self, word: int, start_s: float, end_s: float) -> int:
        """As SYNC falls the chip sends what was waiting and starts a conversion. As it rises, the word takes effect."""
        if self._reset_is_low or start_s < self._ready_s:
            self.violations.append("a frame came while RESET was low, or within 250 µs of a reset")
            return _UNDRIVEN_WORD
        if self._had_stray_frame:
            self.violations.append("a frame came with no reset since SYNC was left low")
            return _UNDRIVEN_WORD
        answer = self._waiting
        self._waiting = _UNDRIVEN_WORD
        if (self._queue or self._reading_back) and word >> 11 in (
            _ADC_PINS,
            _DAC_PINS,
            _PULL_DOWNS,
        ):
            self.violations.append("a pin's role was written during a sequence or a read-back")
        if self._queue and word >> 11 == _SEQUENCE and word & 0x7FF:
            self.violations.append("a sequence was begun before the last had been stopped")
        self._reading_back = False
        if self._queue:
            self._convert(start_s)
        if word & 0x8000:
            self._write_code(word >> 12 & 7, word & 0xFFF, end_s)
        elif word:
            self._write_register(word >> 11, word & 0x7FF, end_s)
        return answer

    def _live_dacs(self) -> int:
        down = self._registers[_POWER_DOWN]
        return 0 if down & 0x400 else self._registers[_DAC_PINS] & ~down & ~self._pulled

    def _span(self, range_bit: int) -> float:
        if not self._registers[_POWER_DOWN] & 0x200:
            return 0.0
        return self._errors.reference_volts * (2 if self._registers[_CONTROL] & range_bit else 1)

    def _convert(self, time_s: float) -> None:
        pin = self._queue.pop(0)
        registers = self._registers
        errors = self._errors
        span = self._span(0x20)
        tracked_s = time_s - self._selected_s
        buffered = registers[_CONTROL] & 0x100
        if (
            not (registers[_ADC_PINS] & ~self._pulled) >> pin & 1
            or not span
            or tracked_s < _TRACK_S
        ):
            self.violations.append(
                f"I/O{pin} was converted with no ADC role, no reference or under 500 ns to track"
            )
        if time_s < self._settled_s[pin]:
            self.violations.append(f"I/O{pin} was converted before its DAC had settled")
        farads = _BUFFERED_FARADS if buffered else _UNBUFFERED_FARADS
        volts = self._sample(pin, self._selected_before, farads, tracked_s)
        if volts < _LOW_DEAD_VOLTS and buffered and errors.dead_bands:
            volts = _LOW_DEAD_VOLTS
        volts = errors.adc_gain * volts + errors.adc_offset_volts + self._noise.take(1).item()
        exact = volts / span * CODES if span else 0.0
        code = round(exact + errors.adc_inl.item(int(exact)) if 0 <= exact < CODES else exact)
        self._waiting = pin << 12 | (code if 0 <= code < CODES else 0 if code < 0 else CODES - 1)
        if not self._queue and registers[_SEQUENCE] & 0x200:
            self._queue = self._sequence[:]
        self._select(time_s + _CONVERT_S)

    def _select(self, time_s: float) -> None:
        if self._queue and self._queue[0] != self._selected:
            self._selected_before = self._selected
            self._selected = self._queue[0]
            self._selected_s = time_s

    def _write_code(self, pin: int, code: int, time_s: float) -> None:
        if not self._registers[_DAC_PINS] >> pin & 1:
            self.violations.append(f"I/O{pin} was given a code, and is no DAC")
            return
        self._inputs[pin] = code
        if not self._registers[_LOAD_MODE]:
            self._load(pin, time_s)

    def _load(self, pin: int, time_s: float) -> None:
        if self._codes[pin] != self._inputs[pin]:
            self._codes[pin] = self._inputs[pin]
            self.changed = True
            self._settled_s[pin] = max(self._settled_s[pin], time_s + _DAC_SETTLE_S)

    def _configure(self, address: int, value: int, time_s: float) -> None:
        live = self._live_dacs()
        self._registers[address] = value
        self.changed = True
        if address == _PULL_DOWNS:
            self._pulled = value
        elif address in (_ADC_PINS, _DAC_PINS):
            self._pulled &= ~value
        woken = self._live_dacs() & ~live
        for pin in range(PINS):
            if woken >> pin & 1:
                self._settled_s[pin] = time_s + _DAC_POWER_UP_S + _DAC_SETTLE_S

    def _write_register(self, address: int, value: int, time_s: float) -> None:
        registers = self._registers
        if address == _SEQUENCE and not value & 0x500:
            self._sequence = [pin for pin in range(PINS) if value >> pin & 1]
            registers[address] = value
            self._queue = self._sequence[:]
            self._select(time_s)
        elif address == _LOAD_MODE and value & 3 != 3:
            if value & 3 == 2:
                for pin in range(PINS):
                    self._load(pin, time_s)
            else:
                registers[address] = value & 3
            if value & 0x40:
                self._waiting = registers[value >> 2 & 15]
                self._reading_back = True
        elif address == _DAC_READ_BACK:
            if value & 0x18 == 0x18:
                self._waiting = 0x8000 | (value & 7) << 12 | self._inputs[value & 7]
                self._reading_back = True
        elif address == _RESET and value == 0x5AC:
            self.reset(time_s)
        elif address in (_ADC_PINS, _DAC_PINS, _PULL_DOWNS, _POWER_DOWN) or (
            address == _CONTROL and not value & 0xC0
        ):
            self._configure(address, value, time_s)
        elif value:
            self.violations.append(
                f"{address << 11 | value:04X} is reserved, or asks for what is not modelled"
            )
