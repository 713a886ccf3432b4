"""What is allowed in a SCPI device's table, and likely to mislead."""

import re
import sys
from collections.abc import Iterator

from drivers.scpi.settings import Settings
from drivers.spec.devices import DeviceSpec
from drivers.spec.wiring import split_channel

_LOADING = "10 MΩ, which reads a 50 kΩ node 0.5 % low"


def cautions(spec: DeviceSpec, settings: Settings) -> Iterator[str]:
    """Each starts with its key."""
    if (inputs := settings.inputs) and spec.inputs:
        if (
            inputs.high_impedance_volts is not None
            and inputs.range_volts > inputs.high_impedance_volts
        ):
            yield f"inputs.range_volts: above {inputs.high_impedance_volts:g} V the input has {_LOADING}; lower it"
        for key, template in (("select", inputs.select), ("read", inputs.read)):
            if template and _ends_at_ten_megohms(template):
                yield (
                    f"inputs.{key}: MEAS? and CONF put many meters' inputs back at {_LOADING}; "
                    "send CONF and the input resistance in `setup`, and read with READ?"
                )
    if settings.restarts_on_opening:
        if split_channel(spec.rig.wiring.trigger)[0] == spec.name:
            yield (
                "boot_s: opening its port can restart it, which lets go of the trigger and can step the boards; "
                "wire the trigger to another instrument"
            )
        if spec.supply:
            yield (
                "boot_s: opening its port can restart it, which drops the supply and wipes the boards; "
                "switch the supply from another instrument"
            )
    if settings.port is not None and settings.flow == "dsrdtr" and sys.platform != "win32":
        yield "flow: dsrdtr does nothing outside Windows; set the instrument to another flow control, or set pause_s"


def _ends_at_ten_megohms(template: list[str]) -> bool:
    relevant = [
        command for command in template if re.match("MEAS|CONF|.*:IMP", command, re.IGNORECASE)
    ]
    return bool(relevant) and ":IMP" not in relevant[-1].upper()
