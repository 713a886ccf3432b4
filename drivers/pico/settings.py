"""A Pico's table in the rig file, and the scale between volts and its converters' codes."""

from pydantic import Field

from drivers.files.tables import Table
from drivers.pico.firmware import protocol

#: The converters' range, which is twice their reference.
FULL_VOLTS = 5.0
#: The step from one code to the next.
CODE_VOLTS = FULL_VOLTS / (protocol.TOP_CODE + 1)


class Settings(Table):
    """The keys of `[devices.NAME]` for a Pico."""

    port: str = Field(min_length=1, pattern=r"^[^\x00]*$")
    #: The deadline for one exchange, beyond the 0.3 s that the Pico may be busy with it.
    timeout_s: float = Field(1.0, gt=0, le=600)
    #: The outputs float after this much silence from the host.
    lease_s: float = Field(2.0, ge=0.1, le=60)
    #: How far the pins stay from each rail, where an output has 25 Ω and a dead band.
    inset_volts: float = Field(0.25, ge=0, le=2)
    #: If one pin sags by this, the firmware floats them all. A chip's own errors can reach 40 mV.
    guard_volts: float = Field(0.08, ge=0.05, le=1)
    #: How many conversions are averaged in a reading of a floating node.
    samples: int = Field(4, ge=1, le=protocol.MAX_SAMPLES)
    #: The wait between selecting a floating node and its first conversion.
    track_s: float = Field(50e-6, ge=0, le=protocol.MAX_TRACK_US / 1e6)


class Scale:
    """Maps the rig's 0 to 5 V onto the codes that lie `inset_volts` inside each rail.

    The network has no path to ground, so it learns just the same in that narrower range.
    """

    def __init__(self, inset_volts: float) -> None:
        self._zero_code = inset_volts / CODE_VOLTS
        self._codes_per_volt = (1 - 2 * inset_volts / FULL_VOLTS) / CODE_VOLTS

    def code(self, volts: float) -> int:
        """Return the DAC's code for one of the rig's voltages."""
        # With no inset, 5 V is one step above the top code.
        return min(round(self._zero_code + volts * self._codes_per_volt), protocol.TOP_CODE)

    def volts(self, reading: int) -> float:
        """Return the rig's voltage for one of the ADC's readings.

        An end code is not taken for an overload, because an undriven node may drift to a rail.
        """
        return (reading / protocol.READING_SCALE - self._zero_code) / self._codes_per_volt
