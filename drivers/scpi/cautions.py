"""Warnings about settings of a SCPI device that are allowed, but are likely to mislead."""

import re
import sys
from collections.abc import Iterator

from drivers.scpi.settings import Inputs, Settings
from drivers.spec.devices import DeviceSpec
from drivers.spec.wiring import split_channel

_LOADING = "10 MΩ, which reads a 50 kΩ node 0.5 % low"
#: The commands that can change a meter's input resistance.
_CHANGES_RESISTANCE = re.compile("MEAS|CONF|.*:IMP", re.IGNORECASE)


def cautions(spec: DeviceSpec, settings: Settings) -> Iterator[str]:
    """Yield each warning about this device. Each begins with the key that it concerns."""
    if settings.inputs and spec.inputs:
        yield from _about_loading(settings.inputs)
    if settings.restarts_on_opening:
        yield from _about_restarts(spec)
    if settings.port is not None and settings.flow == "dsrdtr" and sys.platform != "win32":
        yield (
            "flow: dsrdtr does nothing outside Windows; "
            "set the instrument to another flow control, or set pause_s"
        )


def _about_loading(inputs: Inputs) -> Iterator[str]:
    """Warn of each setting that lowers a meter's input resistance, so that it loads the nodes."""
    widest_volts = inputs.high_impedance_volts
    if widest_volts is not None and inputs.range_volts > widest_volts:
        yield f"inputs.range_volts: above {widest_volts:g} V the input has {_LOADING}; lower it"
    for key, template in (("select", inputs.select), ("read", inputs.read)):
        if _leaves_ten_megohms(template):
            yield (
                f"inputs.{key}: MEAS? and CONF put many meters' inputs back at {_LOADING}; "
                "send CONF and the input resistance in `setup`, and read with READ?"
            )


def _about_restarts(spec: DeviceSpec) -> Iterator[str]:
    """Warn if an instrument that restarts when it is opened carries the trigger or the supply."""
    trigger_device, _ = split_channel(spec.rig.wiring.trigger)
    if trigger_device == spec.name:
        yield (
            "boot_s: opening its port can restart it, which lets go of the trigger and can step "
            "the boards; wire the trigger to another instrument"
        )
    if spec.supply:
        yield (
            "boot_s: opening its port can restart it, which drops the supply and wipes the boards; "
            "switch the supply from another instrument"
        )


def _leaves_ten_megohms(template: list[str]) -> bool:
    """Say whether these commands have a MEAS? or a CONF, and set no input resistance after it."""
    for command in reversed(template):
        if _CHANGES_RESISTANCE.match(command):
            return ":IMP" not in command.upper()
    return False
