"""Make a rig's devices from its file. Drivers are found by name in the `twinrig.drivers` entry points."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoints, entry_points
from typing import Any

from drivers.errors import InputError, nearest
from drivers.ports import AnalogIn, AnalogOut, Channels, Device, DigitalOut, Supply
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import split_channel

ENTRY_POINT_GROUP = "twinrig.drivers"

_PORTS = {"outputs": AnalogOut, "inputs": AnalogIn, "lines": DigitalOut, "supply": Supply}


@dataclass(frozen=True)
class DeviceSpec:
    """What a driver is made from: its table in the rig file, and the channels wired to it."""

    name: str
    #: `[devices.NAME]`, less the `driver` key.
    settings: dict[str, Any]
    outputs: Channels
    inputs: Channels
    lines: Channels
    supply: Channels
    rig: RigSpec
    seed: int


def make_devices(rig: RigSpec, seed: int = 0) -> dict[str, Device]:
    """Check every device's settings and make its driver. Nothing is opened."""
    wired: dict[str, dict[str, list[str]]] = {
        name: {role: [] for role in _PORTS} for name in rig.devices
    }
    for role, channel in rig.wiring.channels():
        device, local = split_channel(channel)
        wired[device][role].append(local)
    return {name: _make(rig, name, channels, seed) for name, channels in wired.items()}


def _make(rig: RigSpec, name: str, wired: dict[str, list[str]], seed: int) -> Device:
    settings = dict(rig.devices[name])
    driver = settings.pop("driver")
    channels = {role: tuple(names) for role, names in wired.items()}
    device = _find(driver, f"{rig.name}: devices.{name}.driver")(
        DeviceSpec(name=name, settings=settings, rig=rig, seed=seed, **channels)
    )
    for role, port in _PORTS.items():
        if channels[role] and not isinstance(device, port):
            raise InputError(
                f"{rig.name}: wiring: {name}:{channels[role][0]} is wired among the {role}, "
                f"which the {driver} driver does not have; use another device"
            )
    return device


@cache
def _installed(search_path: tuple[str, ...]) -> EntryPoints:
    """Kept for each search path, because finding them reads a file of every installed package."""
    return entry_points(group=ENTRY_POINT_GROUP)


def _find(driver: str, where: str) -> Callable[[DeviceSpec], Device]:
    installed = _installed(tuple(sys.path))
    if driver not in installed.names:
        _installed.cache_clear()  # It may have been installed since.
        installed = _installed(tuple(sys.path))
    if driver not in installed.names:
        raise InputError(
            f"{where}: no driver {driver!r} is installed; {nearest(driver, sorted(installed.names))}"
        )
    factory: Callable[[DeviceSpec], Device] = installed[driver].load()
    return factory
