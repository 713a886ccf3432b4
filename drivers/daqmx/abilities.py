"""What a device's analog channels can do. The device is asked, and nothing is assumed."""

from typing import NamedTuple

from nidaqmx.system import Device

#: A converter's last code lies a step short of its range, so the rail is taken to start here.
RAIL_SHARE = 0.999
# A slower module, such as the NI 9219, does not refuse a fast clock: it repeats its last sample. How slow
# it is depends on its mode, so none that could miss a tick of the fastest scan is clocked at all.
_SLOWEST_SCANNED_HZ = 10e3


class Span(NamedTuple):
    low: float
    high: float

    def __str__(self) -> str:
        return f"±{self.high:g} V" if self.low == -self.high else f"{self.low:g} to {self.high:g} V"

    def within(self, other: "Span") -> "Span":
        return Span(max(self.low, other.low), min(self.high, other.high))

    def rails(self) -> "Span":
        """Where an input overloads. One whose range starts at 0 V must still be able to read 0 V."""
        return Span(RAIL_SHARE * self.low if self.low else -float("inf"), RAIL_SHARE * self.high)


class Abilities(NamedTuple):
    #: The part of the rig file's range that the device has.
    span: Span
    #: Whether it keeps up with the sample clock of a scan.
    scans: bool


def of_outputs(device: Device, range_volts: float) -> Abilities:
    return Abilities(_span(device.ao_voltage_rngs, range_volts), device.ao_samp_clk_supported)


def of_inputs(device: Device, range_volts: float) -> Abilities:
    return Abilities(
        _span(device.ai_voltage_rngs, range_volts),
        device.ai_max_multi_chan_rate >= _SLOWEST_SCANNED_HZ,
    )


def _span(ranges: list[float], range_volts: float) -> Span:
    """DAQmx lists each range as its low end and then its high end. A module for currents lists none."""
    asked = Span(-range_volts, range_volts)
    spans = (asked.within(Span(*ends)) for ends in zip(ranges[::2], ranges[1::2], strict=True))
    return max(spans, key=lambda span: span.high - span.low, default=Span(0.0, 0.0))
