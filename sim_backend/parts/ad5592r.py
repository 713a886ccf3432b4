"""An AD5592R as it answers 16-bit frames, with the errors that its data sheet allows.

Its general-purpose I/O and its thermometer are left out. A frame that asks for them is listed as a
violation, as is one that the data sheet forbids.
"""

import math
from collections.abc import Callable

from sim_backend.parts.ad5592r_errors import CODES as CODES
from sim_backend.parts.ad5592r_errors import PINS as PINS
from sim_backend.parts.ad5592r_errors import Errors
from sim_backend.parts.ad5592r_errors import draw_errors as draw_errors
from sim_backend.parts.noise import Noise

SUPPLY_VOLTS = 5.0
#: A DAC's output resistance, away from the rails.
OUTPUT_OHMS = 0.2
#: An output can do no better than this resistance to the rail that it draws on.
RAIL_OHMS = 25.0
#: A pin that is pulled down has this resistance to ground.
PULL_DOWN_OHMS = 85e3
#: The current of a DAC into a short.
LIMIT_AMPS = 25e-3
#: The leakage of a pin that is not driven.
LEAKAGE_AMPS = 1e-9
#: The noise on a reading, from a signal-to-noise ratio of 61 dB.
NOISE_VOLTS = 1.6e-3

#: After a reset, the chip takes no frame for this long.
_RESET_S = 250e-6
#: The ADC must follow a pin for this long before converting it.
_TRACK_S = 0.5e-6
#: A conversion takes this long, and the next pin is selected after it.
_CONVERT_S = 2e-6
#: A DAC slews across its range in 4 µs and settles in 6.
_DAC_SETTLE_S = 10e-6
#: A DAC that was off needs this long besides.
_DAC_POWER_UP_S = 7e-6
#: The DACs, and the ADC's buffer, stop this far above ground.
_LOW_DEAD_VOLTS = 5e-3
#: The DACs stop this far under the supply.
_HIGH_DEAD_VOLTS = 10e-3
#: The capacitance that carries charge over from the pin before, with the ADC's buffer and without.
_BUFFERED_FARADS = 5.8e-12
_UNBUFFERED_FARADS = 45e-12

# A frame with its top bit set holds a pin and a DAC's code, laid out as the ADC's results are. Any
# other frame holds a register's address, and a value for that register.
_IS_DAC_CODE = 0x8000
_PIN_SHIFT = 12
_PIN_BITS = PINS - 1
_CODE_BITS = CODES - 1
_ADDRESS_SHIFT = 11
_VALUE_BITS = 0x7FF
#: The chip answers with this when it has nothing to send.
_UNDRIVEN_WORD = 0xFFFF

# These are the registers' addresses. Under each are the bits of its value that the model knows.
_REGISTERS = 16
_DAC_READ_BACK = 1
_DAC_READ_BACK_ON = 0x18

_SEQUENCE = 2
_REPEAT = 0x200
_THERMOMETER_OR_RESERVED = 0x500

_CONTROL = 3
_DAC_DOUBLE_RANGE = 0x10
_ADC_DOUBLE_RANGE = 0x20
_LOCK_OR_WRITE_ALL = 0xC0
_ADC_BUFFER = 0x100

# Each of these three has a bit for each pin.
_ADC_PINS = 4
_DAC_PINS = 5
_PULL_DOWNS = 6
_ROLES = (_ADC_PINS, _DAC_PINS, _PULL_DOWNS)
_ALL_PINS = 0xFF

_LOAD_MODE = 7
_MODE_BITS = 0x3
_LOAD_NOW = 2
_RESERVED_MODE = 3
_READ_BACK_SHIFT = 2
_READ_BACK_ON = 0x40

_POWER_DOWN = 11
_REFERENCE_ON = 0x200
_ALL_DOWN = 0x400

_RESET = 15
_RESET_KEY = 0x5AC

#: Returns a pin's voltage. It takes the pin, the pin before it, the capacitance that the two share,
#: and how long ago the pin was selected.
Sampler = Callable[[int, int, float, float], float]


class Ad5592r:
    """One chip, just after power-up. `sample` finds a pin's voltage when the ADC converts it."""

    def __init__(self, errors: Errors, noise: Noise, sample: Sampler) -> None:
        self._errors = errors
        self._noise = noise
        self._sample = sample
        #: A sentence for each thing asked of the chip that is forbidden or not modelled.
        self.violations: list[str] = []
        self._reset_is_low = False
        self._sync_is_low = False
        self.reset(-math.inf)

    def set_reset_line(self, high: bool, time_s: float) -> None:
        """Set the RESET line. Only its falling edge resets the chip."""
        if not high and not self._reset_is_low:
            self.reset(time_s)
        self._reset_is_low = not high

    def set_idle_sync(self, high: bool) -> None:
        """Set SYNC between frames. While it is low, the chip is in a frame of unknown content."""
        self._sync_is_low = not high
        if self._sync_is_low:
            self._had_stray_frame = True

    def reset(self, time_s: float) -> None:
        """Put the chip as it is at power-up, with every pin pulled down."""
        self._registers = [0] * _REGISTERS
        self._registers[_PULL_DOWNS] = _ALL_PINS
        #: A pin takes the role that was written last. These bits mark where that is the pull-down.
        self._pulled = _ALL_PINS

        #: For each DAC: the code last written, the code that it gives, and when that has settled.
        self._written_codes = [0] * PINS
        self._codes = [0] * PINS
        self._settled_s = [time_s] * PINS

        #: The pins that the ADC is to convert, and those of them that are still to come.
        self._sequence: list[int] = []
        self._queue: list[int] = []
        #: The pin that the ADC follows, since when, and the pin that it followed before.
        self._selected = 0
        self._selected_s = time_s
        self._selected_before = 0

        self._next_answer = _UNDRIVEN_WORD
        self._reading_back = False
        self._ready_s = time_s + _RESET_S
        self._had_stray_frame = self._sync_is_low
        #: This is set whenever an output may have changed, and the chip's owner clears it.
        self.changed = True

    def output_volts(self, pin: int) -> float | None:
        """Return what this pin's DAC gives into no load, or None if the DAC is off."""
        if not _has_pin(self._live_dacs(), pin):
            return None
        errors = self._errors
        share = errors.dac_codes.item(pin, self._codes[pin]) / CODES
        volts = share * self._span_volts(_DAC_DOUBLE_RANGE) + errors.dac_offset_volts.item(pin)
        if errors.dead_bands:
            return min(max(volts, _LOW_DEAD_VOLTS), SUPPLY_VOLTS - _HIGH_DEAD_VOLTS)
        return volts

    def pulls_down(self, pin: int) -> bool:
        """Say whether this pin is tied to ground through `PULL_DOWN_OHMS`."""
        return _has_pin(self._pulled, pin)

    def frame(self, word: int, start_s: float, end_s: float) -> int:
        """Take one word, and return the word that the chip sends meanwhile.

        As SYNC falls, at `start_s`, the chip sends the answer that was waiting and starts a
        conversion. As SYNC rises, at `end_s`, the new word takes effect.
        """
        if self._reset_is_low or start_s < self._ready_s:
            self.violations.append("a frame came while RESET was low, or within 250 µs of a reset")
            return _UNDRIVEN_WORD
        if self._had_stray_frame:
            self.violations.append("a frame came with no reset since SYNC was left low")
            return _UNDRIVEN_WORD

        address = word >> _ADDRESS_SHIFT
        value = word & _VALUE_BITS
        if (self._queue or self._reading_back) and address in _ROLES:
            self.violations.append("a pin's role was written during a sequence or a read-back")
        if self._queue and address == _SEQUENCE and value:
            self.violations.append("a sequence was begun before the last had been stopped")

        answer = self._next_answer
        self._next_answer = _UNDRIVEN_WORD
        self._reading_back = False
        if self._queue:
            self._convert_next(start_s)
        if word & _IS_DAC_CODE:
            self._write_code((word >> _PIN_SHIFT) & _PIN_BITS, word & _CODE_BITS, end_s)
        elif word:
            self._write_register(address, value, end_s)
        return answer

    def _span_volts(self, double_range_bit: int) -> float:
        """Return the full scale of the DACs or of the ADC, which is 0 with the reference off."""
        if not self._registers[_POWER_DOWN] & _REFERENCE_ON:
            return 0.0
        if self._registers[_CONTROL] & double_range_bit:
            return 2 * self._errors.reference_volts
        return self._errors.reference_volts

    # The ADC.

    def _convert_next(self, time_s: float) -> None:
        """Convert the next pin of the sequence, and leave the result for the next frame."""
        pin = self._queue.pop(0)
        span_volts = self._span_volts(_ADC_DOUBLE_RANGE)
        tracked_s = time_s - self._selected_s
        is_adc = _has_pin(self._registers[_ADC_PINS] & ~self._pulled, pin)
        if not is_adc or not span_volts or tracked_s < _TRACK_S:
            self.violations.append(
                f"I/O{pin} was converted with no ADC role, no reference or under 500 ns to track"
            )
        if time_s < self._settled_s[pin]:
            self.violations.append(f"I/O{pin} was converted before its DAC had settled")

        code = self._adc_code(self._adc_volts(pin, tracked_s), span_volts)
        self._next_answer = (pin << _PIN_SHIFT) | code
        if not self._queue and self._registers[_SEQUENCE] & _REPEAT:
            self._queue = self._sequence.copy()
        self._select_next(time_s + _CONVERT_S)

    def _adc_volts(self, pin: int, tracked_s: float) -> float:
        """Return a pin's voltage with the ADC's dead band, gain, offset and noise."""
        errors = self._errors
        buffered = self._registers[_CONTROL] & _ADC_BUFFER
        farads = _BUFFERED_FARADS if buffered else _UNBUFFERED_FARADS
        volts = self._sample(pin, self._selected_before, farads, tracked_s)
        if volts < _LOW_DEAD_VOLTS and buffered and errors.dead_bands:
            volts = _LOW_DEAD_VOLTS
        return errors.adc_gain * volts + errors.adc_offset_volts + self._noise.take(1).item()

    def _adc_code(self, volts: float, span_volts: float) -> int:
        """Return the code for this voltage, with the ADC's non-linearity."""
        codes = volts / span_volts * CODES if span_volts else 0.0
        if 0 <= codes < CODES:
            codes += self._errors.adc_inl.item(int(codes))
        return min(max(round(codes), 0), CODES - 1)

    def _select_next(self, time_s: float) -> None:
        """Point the ADC at the next pin of the sequence, if that is another pin."""
        if self._queue and self._queue[0] != self._selected:
            self._selected_before = self._selected
            self._selected = self._queue[0]
            self._selected_s = time_s

    # The DACs.

    def _live_dacs(self) -> int:
        """Return a bit for each pin that its DAC is driving."""
        powered_down = self._registers[_POWER_DOWN]
        if powered_down & _ALL_DOWN:
            return 0
        return self._registers[_DAC_PINS] & ~powered_down & ~self._pulled

    def _write_code(self, pin: int, code: int, time_s: float) -> None:
        """Store a DAC's code, and output it at once unless the chip is set to wait for a load."""
        if not _has_pin(self._registers[_DAC_PINS], pin):
            self.violations.append(f"I/O{pin} was given a code, and is no DAC")
            return
        self._written_codes[pin] = code
        waits_for_load = self._registers[_LOAD_MODE]
        if not waits_for_load:
            self._load(pin, time_s)

    def _load(self, pin: int, time_s: float) -> None:
        """Pass the code that was written last to the pin's DAC."""
        if self._codes[pin] != self._written_codes[pin]:
            self._codes[pin] = self._written_codes[pin]
            self.changed = True
            self._settled_s[pin] = max(self._settled_s[pin], time_s + _DAC_SETTLE_S)

    # The registers.

    def _write_register(self, address: int, value: int, time_s: float) -> None:
        """Act on a write to a register. List a violation if it is reserved or not modelled."""
        if address == _SEQUENCE and not value & _THERMOMETER_OR_RESERVED:
            self._begin_sequence(value, time_s)
        elif address == _LOAD_MODE and value & _MODE_BITS != _RESERVED_MODE:
            self._set_load_mode(value, time_s)
        elif address == _DAC_READ_BACK:
            if value & _DAC_READ_BACK_ON == _DAC_READ_BACK_ON:
                pin = value & _PIN_BITS
                self._read_back(_IS_DAC_CODE | (pin << _PIN_SHIFT) | self._written_codes[pin])
        elif address == _RESET and value == _RESET_KEY:
            self.reset(time_s)
        elif _is_configuration(address, value):
            self._configure(address, value, time_s)
        elif value:
            word = (address << _ADDRESS_SHIFT) | value
            self.violations.append(f"{word:04X} is reserved, or asks for what is not modelled")

    def _begin_sequence(self, value: int, time_s: float) -> None:
        self._registers[_SEQUENCE] = value
        self._sequence = [pin for pin in range(PINS) if _has_pin(value, pin)]
        self._queue = self._sequence.copy()
        self._select_next(time_s)

    def _set_load_mode(self, value: int, time_s: float) -> None:
        """Load the DACs, or set when they load. The same word can ask for a register's value."""
        mode = value & _MODE_BITS
        if mode == _LOAD_NOW:
            for pin in range(PINS):
                self._load(pin, time_s)
        else:
            self._registers[_LOAD_MODE] = mode
        if value & _READ_BACK_ON:
            address = (value >> _READ_BACK_SHIFT) % _REGISTERS
            self._read_back(self._registers[address])

    def _read_back(self, word: int) -> None:
        self._next_answer = word
        self._reading_back = True

    def _configure(self, address: int, value: int, time_s: float) -> None:
        """Write a register that can change the outputs. A DAC that it wakes needs time."""
        live_before = self._live_dacs()
        self._registers[address] = value
        self.changed = True
        if address == _PULL_DOWNS:
            self._pulled = value
        elif address in (_ADC_PINS, _DAC_PINS):
            self._pulled &= ~value

        woken = self._live_dacs() & ~live_before
        for pin in range(PINS):
            if _has_pin(woken, pin):
                self._settled_s[pin] = time_s + _DAC_POWER_UP_S + _DAC_SETTLE_S


def _has_pin(bits: int, pin: int) -> bool:
    return (bits >> pin) & 1 == 1


def _is_configuration(address: int, value: int) -> bool:
    """Say whether this write sets the pins' roles, the power or the ranges, as the model knows."""
    if address == _CONTROL:
        return not value & _LOCK_OR_WRITE_ALL
    return address in _ROLES or address == _POWER_DOWN
