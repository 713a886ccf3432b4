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
        """The channels run along the last axis of `volts`."""
        return volts * self.gains[channels] + self.offset_volts[channels]


class Converter:
    """A bipolar range in `2 ** bits` equal steps. With no bits, a continuous one."""

    def __init__(self, range_volts: float, bits: int) -> None:
        self.range_volts = range_volts
        self._step_volts = np.array(2 * range_volts / 2**bits) if bits else None

    def quantise(self, volts: Floats) -> Floats:
        if self._step_volts is None:
            return volts
        return np.rint(volts / self._step_volts) * self._step_volts


class Adc(Converter):
    def __init__(
        self, range_volts: float, bits: int, noise: Noise, convert_hz: float, farads: float
    ) -> None:
        super().__init__(range_volts, bits)
        self._noise = noise
        self.convert_s = 1 / convert_hz
        self._exponent_ohms = np.array(-self.convert_s / farads) if farads else None

    def convert(self, volts: Floats, source_siemens: Floats) -> Floats:
        """Read the channels (the first axis) in turn.

        The input's capacitance charges through each source in one convert period, and keeps what
        is left of the channel before.
        """
        readings = volts + self._noise.take(volts.size).reshape(volts.shape)
        if self._exponent_ohms is not None:
            kept = np.exp(source_siemens[1:] * self._exponent_ohms)
            readings[1:] += (volts[:-1] - volts[1:]) * kept
        return self.quantise(readings)
