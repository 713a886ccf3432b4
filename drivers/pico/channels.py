"""The Pico's channels. Pin n is `outn` as a drive, `switchn` as that drive's switch, and `inn` as a sense."""

import re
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
    #: In the order of the channels.
    numbers: tuple[int, ...]
    #: In the order of the wire.
    ascending: tuple[int, ...]
    mask: int


@lru_cache(maxsize=512)
def pins_for(channels: Channels) -> Pins:
    numbers = tuple(int(re.sub("[^0-9]", "", channel)) for channel in channels)
    return Pins(numbers, tuple(sorted(set(numbers))), sum({1 << number for number in numbers}))


def is_trigger(line: str) -> bool:
    return line.lower() == TRIGGER


def check_wiring(device: DeviceSpec) -> None:
    """Raise unless a Pico can be wired so, and can give every voltage that the rig allows."""
    rig = device.rig
    wiring = device.rig.wiring
    if device.outputs and wiring.manual:
        raise InputError(
            f"{rig.name}: wiring.patching: a Pico's pins float by themselves, and have no loose cables; "
            "give each node a drive and a switch, as `twinrig init pico-bench` does"
        )
    if device.outputs and not 0 <= rig.limits.min_volts < rig.limits.max_volts <= FULL_VOLTS:
        raise InputError(
            f"{rig.name}: limits: {device.name} gives 0 to {FULL_VOLTS:g} V; keep them inside that"
        )
    if device.outputs and split_channel(wiring.trigger)[0] != device.name:
        raise InputError(
            f"{rig.name}: wiring.trigger: {device.name} floats its outputs on an overload, and could not hold back "
            f"a step that another device sends; write {device.name}:{TRIGGER}"
        )
    roles = [
        ("out", wiring.drive.values()),
        ("switch", wiring.switch.values()),
        ("in", wiring.sense.values()),
    ]
    for kind, channels in [*roles, (TRIGGER, [wiring.trigger]), (SUPPLY, wiring.supply)]:
        names = [kind] if kind in (TRIGGER, SUPPLY) else [f"{kind}{pin}" for pin in range(PINS)]
        for owner, local in map(split_channel, channels):
            if owner == device.name and local.lower() not in names:
                choices = f"{kind}0 to {names[-1]}" if len(names) > 1 else f"{owner}:{kind}"
                raise InputError(
                    f"{rig.name}: wiring: {owner}:{local} is no such channel of a Pico; write {choices}"
                )
    for terminal, drive in wiring.drive.items():
        (owner, local) = split_channel(drive)
        switch = wiring.switch[terminal]
        paired = (
            split_channel(switch)[0] == owner
            and split_channel(switch)[1][len("switch") :] == local[len("out") :]
        )
        if device.name in (owner, split_channel(switch)[0]) and not paired:
            raise InputError(
                f"{rig.name}: wiring.{terminal.twin}.{terminal.node}: has {drive} and {switch}, but a Pico's pin is "
                f"its own switch; give both the same pin, such as {device.name}:out3 and {device.name}:switch3"
            )
