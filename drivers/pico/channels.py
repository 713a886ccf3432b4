"""The Pico's channels, and the check that a rig file uses them rightly.

Pin 3 is `out3` as a drive, `switch3` as that drive's switch, and `in3` as a sense channel.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from drivers.errors import InputError
from drivers.pico.firmware.protocol import PINS
from drivers.pico.settings import FULL_VOLTS
from drivers.ports import Channels
from drivers.spec.devices import DeviceSpec
from drivers.spec.wiring import split_channel

TRIGGER = "trigger"
SUPPLY = "supply"


class Pins(NamedTuple):
    """The pins behind some channels."""

    #: The pins' numbers, in the order of the channels.
    numbers: tuple[int, ...]
    #: The same without repeats and in rising order, as the protocol has them.
    ascending: tuple[int, ...]
    #: Has a bit set for each pin.
    mask: int


@lru_cache(maxsize=512)
def pins_for(channels: Channels) -> Pins:
    """Return the pins of these channels. The answer is kept, since every step asks again."""
    numbers = tuple(int(re.sub("[^0-9]", "", channel)) for channel in channels)
    ascending = tuple(sorted(set(numbers)))
    return Pins(numbers, ascending, mask=sum(1 << number for number in ascending))


def is_trigger(line: str) -> bool:
    """Say whether this line is the trigger. Every other line is a switch."""
    return line.lower() == TRIGGER


def check_wiring(device: DeviceSpec) -> None:
    """Raise unless a Pico can be wired as the rig file says, and give every voltage it allows."""
    wiring = device.rig.wiring
    if device.outputs:
        _check_can_drive(device)
    _check_names(device, "out", wiring.drive.values())
    _check_names(device, "switch", wiring.switch.values())
    _check_names(device, "in", wiring.sense.values())
    _check_names(device, TRIGGER, [wiring.trigger])
    _check_names(device, SUPPLY, wiring.supply)
    _check_switches(device)


def _check_can_drive(device: DeviceSpec) -> None:
    """Raise unless the rig's patching, limits and trigger suit a Pico that drives nodes."""
    rig = device.rig
    if not rig.wiring.has_switches:
        raise InputError(
            f"{rig.name}: wiring.patching: a Pico's pins float by themselves, and have no loose "
            "cables; give each node a drive and a switch, as `twinrig init pico-bench` does"
        )
    if not 0 <= rig.limits.min_volts < rig.limits.max_volts <= FULL_VOLTS:
        raise InputError(
            f"{rig.name}: limits: {device.name} gives 0 to {FULL_VOLTS:g} V; keep them inside that"
        )
    trigger_owner, _ = split_channel(rig.wiring.trigger)
    if trigger_owner != device.name:
        raise InputError(
            f"{rig.name}: wiring.trigger: {device.name} floats its outputs on an overload, and "
            f"could not hold back a step that another device sends; write {device.name}:{TRIGGER}"
        )


def _check_names(device: DeviceSpec, kind: str, channels: Iterable[str]) -> None:
    """Raise if one of these channels is on the Pico, but is not named as this `kind` must be."""
    if kind in (TRIGGER, SUPPLY):  # There is one of each, where the other kinds have one a pin.
        names = [kind]
        choices = f"{device.name}:{kind}"
    else:
        names = [f"{kind}{pin}" for pin in range(PINS)]
        choices = f"{names[0]} to {names[-1]}"

    for owner, name in map(split_channel, channels):
        if owner == device.name and name.lower() not in names:
            raise InputError(
                f"{device.rig.name}: wiring: {owner}:{name} is no such channel of a Pico; "
                f"write {choices}"
            )


def _check_switches(device: DeviceSpec) -> None:
    """Raise if a terminal has its drive or its switch on the Pico, but not both on one pin."""
    wiring = device.rig.wiring
    for terminal, drive in wiring.drive.items():
        switch = wiring.switch[terminal]
        drive_owner, drive_name = split_channel(drive)
        switch_owner, switch_name = split_channel(switch)
        if device.name not in (drive_owner, switch_owner):
            continue
        same_pin = drive_name[len("out") :] == switch_name[len("switch") :]
        if drive_owner != switch_owner or not same_pin:
            raise InputError(
                f"{device.rig.name}: wiring.{terminal.twin}.{terminal.node}: has {drive} and "
                f"{switch}, but a Pico's pin is its own switch; give both the same pin, such as "
                f"{device.name}:out3 and {device.name}:switch3"
            )
