"""The DAQ's converters: a bank of outputs, and one multiplexed input."""

from typing import NamedTuple

import numpy as np

from drivers.ports import Floats, Indices
from sim_backend.parts.noise import Noise


class ChannelErrors(NamedTuple):
    """Each input channel reads `gain * true + offset`."""

    gains: Floats
    offset_volts: Floats

    def apply(self, volts: Floats, channels: Indices) -> Floats:
        """Return what these channels read. They run along the last axis of `volts`."""
        return volts * self.gains[channels] + self.offset_volts[channels]


class Converter:
    """A range of ±`range_volts` in `2 ** bits` equal steps. With no bits, it is continuous."""

    def __init__(self, range_volts: float, bits: int) -> None:
        self.range_volts = range_volts
        # NumPy is quicker with an array of no dimensions than with a Python number.
        self._step_volts = np.array(2 * range_volts / 2**bits) if bits else None

    def quantise(self, volts: Floats) -> Floats:
        """Round each voltage to the nearest step."""
        if self._step_volts is None:
            return volts
        return np.rint(volts / self._step_volts) * self._step_volts


class Adc(Converter):
    """One converter, which a multiplexer connects to each channel in turn.

    Args:
        range_volts: The range is plus and minus this.
        bits: The resolution, or 0 for no quantisation.
        noise: The noise on each reading.
        convert_hz: How many channels are read in a second.
        farads: The input's capacitance, which carries charge from one channel to the next.
    """

    def __init__(
        self, range_volts: float, bits: int, noise: Noise, convert_hz: float, farads: float
    ) -> None:
        super().__init__(range_volts, bits)
        self._noise = noise
        self.convert_s = 1 / convert_hz
        #: Times a source's conductance, this is the exponent -t/RC of one convert period.
        self._exponent_ohms = np.array(-self.convert_s / farads) if farads else None

    def convert(self, volts: Floats, source_siemens: Floats) -> Floats:
        """Read the channels, which run along the first axis, in turn.

        The input's capacitance charges through each source for one convert period, and so keeps a
        share of the step from the channel before.
        """
        noise = self._noise.take(volts.size)
        if volts.ndim > 1:
            noise = noise.reshape(volts.shape)
        readings = volts + noise

        if self._exponent_ohms is not None:
            share_kept = np.exp(source_siemens[1:] * self._exponent_ohms)
            after_the_first = readings[1:]
            after_the_first += (volts[:-1] - volts[1:]) * share_kept
        return self.quantise(readings)
