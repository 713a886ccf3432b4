"""Make a rig's devices, finding each driver by name in the `twinrig.drivers` entry points."""

import sys
from collections import defaultdict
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

#: The interface, or port, that a device must have to serve channels of each role.
_PORTS = {"outputs": AnalogOut, "inputs": AnalogIn, "lines": DigitalOut, "supply": Supply}


@dataclass(frozen=True)
class DeviceSpec:
    """What a driver is made from: its table in the rig file, and the channels wired to it.

    Channels are named as on the device, without the `device:` prefix.

    Args:
        name: The device's name in the rig file.
        settings: The table `[devices.NAME]` without its `driver` key. The driver checks it.
        outputs: The analog outputs that are wired.
        inputs: The analog inputs that are wired.
        lines: The digital lines that are wired to the trigger or to switches.
        supply: The channels that switch the boards' supply.
        rig: The whole rig file.
        seed: The session's seed, for a driver that draws random numbers.
    """

    name: str
    settings: dict[str, Any]
    outputs: Channels
    inputs: Channels
    lines: Channels
    supply: Channels
    rig: RigSpec
    seed: int


def make_devices(rig: RigSpec, seed: int = 0) -> dict[str, Device]:
    """Check every device's settings and make its driver, by name. Nothing is opened."""
    wired: dict[tuple[str, str], list[str]] = defaultdict(list)
    for wired_role, channel in rig.wiring.channels():
        name, local_name = split_channel(channel)
        wired[name, wired_role].append(local_name)

    devices = {}
    for name in rig.devices:
        channels = {role: tuple(wired[name, role]) for role in _PORTS}
        devices[name] = _make_device(rig, name, channels, seed)
    return devices


def _make_device(rig: RigSpec, name: str, channels: dict[str, Channels], seed: int) -> Device:
    """Make one device, and check that it has a port for each role among its `channels`."""
    settings = dict(rig.devices[name])
    driver = settings.pop("driver")
    factory = _load_driver(driver, where=f"{rig.name}: devices.{name}.driver")
    device = factory(DeviceSpec(name=name, settings=settings, rig=rig, seed=seed, **channels))

    for role, port in _PORTS.items():
        if channels[role] and not isinstance(device, port):
            raise InputError(
                f"{rig.name}: wiring: {name}:{channels[role][0]} is wired among the {role}, "
                f"which the {driver} driver does not have; use another device"
            )
    return device


def _load_driver(driver: str, where: str) -> Callable[[DeviceSpec], Device]:
    installed = _installed_drivers(tuple(sys.path))
    if driver not in installed.names:
        # The driver may have been installed since the list was cached.
        _installed_drivers.cache_clear()
        installed = _installed_drivers(tuple(sys.path))
    if driver not in installed.names:
        cure = nearest(driver, sorted(installed.names))
        raise InputError(f"{where}: no driver {driver!r} is installed; {cure}")

    factory: Callable[[DeviceSpec], Device] = installed[driver].load()
    return factory


@cache
def _installed_drivers(search_path: tuple[str, ...]) -> EntryPoints:
    """Return the drivers' entry points. `search_path` serves only as the key of the cache.

    They are cached because finding them reads a file of every installed package.
    """
    return entry_points(group=ENTRY_POINT_GROUP)
