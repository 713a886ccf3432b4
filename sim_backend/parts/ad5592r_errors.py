"""The errors of one AD5592R, drawn within the limits of its data sheet on the 0 to 5 V range."""

from typing import NamedTuple

import numpy as np

from drivers.ports import Floats

#: The chip has this many I/O pins.
PINS = 8
#: Its converters have 12 bits.
CODES = 4096

#: The internal reference.
_REFERENCE_VOLTS = 2.5
# These are the data sheet's limits. INL, the integral non-linearity, is in codes.
_MOST_REFERENCE_ERROR_VOLTS = 5e-3
_MOST_DAC_GAIN_ERROR = 1e-3
_MOST_DAC_OFFSET_VOLTS = 3e-3
_MOST_DAC_INL = 1.0
_MOST_ADC_GAIN_ERROR = 3e-3
_MOST_ADC_OFFSET_VOLTS = 5e-3
_MOST_ADC_INL = 2.0

#: A converter's ladder has this many coarse steps.
_COARSE_STEPS = 64
#: Beside a bow of up to 1, each coarse step is out by up to this,
_COARSE_ERROR = 0.5
#: and each code by up to this.
_FINE_ERROR = 0.15
#: This tells these random streams from the board's.
_STREAM = 4


class Errors(NamedTuple):
    """One chip's errors. Each pin has a DAC of its own, and all share the ADC and the reference."""

    reference_volts: float
    #: By pin and code: what the DAC gives, in codes, before its offset.
    dac_codes: Floats
    dac_offset_volts: Floats
    adc_gain: float
    adc_offset_volts: float
    #: By code: how many codes the ADC is out.
    adc_inl: Floats
    #: Whether the converters stop a few millivolts short of the rails.
    dead_bands: bool


def draw_errors(seed: int, chip: int, ideal: bool) -> Errors:
    """Draw the errors of the chip that has this number. An `ideal` chip has none.

    Offsets and gains are anywhere within their limits. Every curve of non-linearity reaches its
    limit.
    """
    generator = np.random.default_rng([seed, _STREAM, chip])
    size = 0.0 if ideal else 1.0
    codes = np.arange(CODES)

    def within(limit: float, *shape: int) -> Floats:
        return size * limit * generator.uniform(-1, 1, shape)

    def non_linearity(limit: float) -> Floats:
        """Draw each code's error, on a curve whose largest error is `limit`."""
        bow = generator.uniform(-1, 1) * np.sin(np.pi * codes / CODES)
        # No dither of a few codes can average the coarse steps' errors out.
        coarse_errors = generator.uniform(-_COARSE_ERROR, _COARSE_ERROR, _COARSE_STEPS + 1)
        coarse = np.interp(codes, np.linspace(0, CODES, _COARSE_STEPS + 1), coarse_errors)
        fine = generator.uniform(-_FINE_ERROR, _FINE_ERROR, CODES)
        curve = bow + coarse + fine
        return size * limit * curve / np.abs(curve).max()

    dac_gains = 1 + within(_MOST_DAC_GAIN_ERROR, PINS, 1)
    dac_inl = [non_linearity(_MOST_DAC_INL) for _ in range(PINS)]
    return Errors(
        dac_codes=codes * dac_gains + dac_inl,
        adc_gain=1 + float(within(_MOST_ADC_GAIN_ERROR)),
        adc_offset_volts=float(within(_MOST_ADC_OFFSET_VOLTS)),
        adc_inl=non_linearity(_MOST_ADC_INL),
        reference_volts=_REFERENCE_VOLTS + float(within(_MOST_REFERENCE_ERROR_VOLTS)),
        dac_offset_volts=within(_MOST_DAC_OFFSET_VOLTS, PINS),
        dead_bands=not ideal,
    )
