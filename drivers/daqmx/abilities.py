"""What a device's analog channels can do. The device is asked, and nothing is assumed."""

import math
from typing import NamedTuple

from nidaqmx.system import Device

#: A reading beyond this fraction of its range is an overload. It is under 1 because a
#: converter's last code lies a step short of its range.
RAIL_FRACTION = 0.999
#: The rate of the fastest scan. A slower module, such as the NI 9219, does not refuse a fast clock,
#: but repeats its last sample. How slow it is depends on its mode, so it is never clocked at all.
_FASTEST_SCAN_HZ = 10e3


class Span(NamedTuple):
    """A range of voltages."""

    low: float
    high: float

    def __str__(self) -> str:
        if self.low == -self.high:
            return f"±{self.high:g} V"
        return f"{self.low:g} to {self.high:g} V"

    def overlap(self, other: "Span") -> "Span":
        """Return the part that both spans cover."""
        return Span(max(self.low, other.low), min(self.high, other.high))

    def rails(self) -> "Span":
        """Return the "rails": the voltages at which an input with this range overloads."""
        if self.low == 0:
            # An input whose range starts at 0 V must still be able to read 0 V.
            return Span(-math.inf, RAIL_FRACTION * self.high)
        return Span(RAIL_FRACTION * self.low, RAIL_FRACTION * self.high)


class Abilities(NamedTuple):
    """What one analog channel can do."""

    #: The part of the rig file's range that the device has.
    span: Span
    #: Whether it keeps up with the sample clock of a scan.
    can_scan: bool


def output_abilities(device: Device, range_volts: float) -> Abilities:
    """Ask what the device's outputs can do within ±`range_volts`."""
    span = _widest_span(device.ao_voltage_rngs, range_volts)
    return Abilities(span, can_scan=device.ao_samp_clk_supported)


def input_abilities(device: Device, range_volts: float) -> Abilities:
    """Ask what the device's inputs can do within ±`range_volts`."""
    span = _widest_span(device.ai_voltage_rngs, range_volts)
    return Abilities(span, can_scan=device.ai_max_multi_chan_rate >= _FASTEST_SCAN_HZ)


def _widest_span(range_ends: list[float], range_volts: float) -> Span:
    """Return the widest part of ±`range_volts` that one of a device's ranges covers.

    DAQmx lists each range as its low end and then its high end. A module for currents lists none.
    """
    asked = Span(-range_volts, range_volts)
    lows = range_ends[0::2]
    highs = range_ends[1::2]
    spans = [asked.overlap(Span(low, high)) for low, high in zip(lows, highs, strict=True)]
    return max(spans, key=lambda span: span.high - span.low, default=Span(0.0, 0.0))
