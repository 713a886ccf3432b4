"""The voltmeter behind a multiplexer: each channel's range and input resistance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sim_backend.emulators.scpi.leads import Leads
from sim_backend.emulators.scpi.parser import number

RANGES_VOLTS = (0.1, 1.0, 10.0, 100.0, 300.0)
_OVER_RANGE = 1.2
_USUAL_OHMS = 10e6
_WIDEST_HIGH_IMPEDANCE_VOLTS = 10.0


@dataclass
class Channel:
    range_volts: float = RANGES_VOLTS[-1]
    high_impedance: bool = False
    offset_volts: float = 0.0

    def set_range(self, text: str) -> None:
        volts = number(text, 0, RANGES_VOLTS[-1])
        self.range_volts = next(span for span in RANGES_VOLTS if span >= volts)

    @property
    def input_ohms(self) -> float:
        return (
            math.inf
            if self.high_impedance and self.range_volts <= _WIDEST_HIGH_IMPEDANCE_VOLTS
            else _USUAL_OHMS
        )


def scan(leads: Leads, numbers: Sequence[int], channels: Mapping[int, Channel]) -> list[float]:
    """With an overload and NaN as SCPI spells them."""
    setups = [channels.get(n) or Channel() for n in numbers]
    readings = leads.measure([str(n) for n in numbers], [setup.input_ohms for setup in setups])
    return list(map(_shown, readings, setups))


def _shown(volts: float, channel: Channel) -> float:
    if math.isnan(volts):
        return 9.91e37
    if abs(volts) > _OVER_RANGE * channel.range_volts:
        return math.copysign(9.9e37, volts)
    volts -= channel.offset_volts
    return volts if abs(volts) >= 1e-99 else 0.0  # The exponent has two digits.
