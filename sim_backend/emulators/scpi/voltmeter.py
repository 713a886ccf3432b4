"""The voltmeter behind a multiplexer: each channel's range and input resistance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sim_backend.emulators.scpi.leads import Leads
from sim_backend.emulators.scpi.parser import number

#: The inputs of one multiplexer card.
CARD_INPUTS = 20
#: The meter's ranges, from the narrowest.
RANGES_VOLTS = (0.1, 1.0, 10.0, 100.0, 300.0)
#: A voltage beyond this multiple of the range is an overload.
_OVER_RANGE = 1.2
#: The input resistance, unless a high impedance is asked for.
_USUAL_OHMS = 10e6
#: The ranges above this one have the usual resistance, whatever is asked for.
_WIDEST_HIGH_IMPEDANCE_VOLTS = 10.0

#: The number by which SCPI means "not a number".
_SCPI_NAN = 9.91e37
#: The number by which SCPI means infinity, and so an overload.
_SCPI_INFINITY = 9.9e37
#: A reading's exponent has two digits, so anything smaller is shown as 0.
_LEAST_SHOWN_VOLTS = 1e-99


@dataclass
class Channel:
    """The meter's settings for one input."""

    range_volts: float = RANGES_VOLTS[-1]
    high_impedance: bool = False
    offset_volts: float = 0.0

    def set_range(self, text: str) -> None:
        """Take the narrowest range that holds the voltage which this parameter gives."""
        volts = number(text, 0, RANGES_VOLTS[-1])
        self.range_volts = next(span for span in RANGES_VOLTS if span >= volts)

    @property
    def input_ohms(self) -> float:
        """The resistance with which the meter loads this input."""
        if self.high_impedance and self.range_volts <= _WIDEST_HIGH_IMPEDANCE_VOLTS:
            return math.inf
        return _USUAL_OHMS


def scan(leads: Leads, numbers: Sequence[int], channels: Mapping[int, Channel]) -> list[float]:
    """Read the inputs with these `numbers`, giving an overload and NaN as SCPI spells them.

    `channels` has the inputs' settings, by number. An input that is missing has the defaults.
    """
    setups = [channels.get(channel, Channel()) for channel in numbers]
    names = [str(channel) for channel in numbers]
    readings = leads.measure(names, [setup.input_ohms for setup in setups])
    return list(map(_shown, readings, setups))


def _shown(volts: float, channel: Channel) -> float:
    """Return the number that the meter reports for this voltage."""
    if math.isnan(volts):
        return _SCPI_NAN
    if abs(volts) > _OVER_RANGE * channel.range_volts:
        return math.copysign(_SCPI_INFINITY, volts)
    volts -= channel.offset_volts
    if abs(volts) < _LEAST_SHOWN_VOLTS:
        return 0.0
    return volts
