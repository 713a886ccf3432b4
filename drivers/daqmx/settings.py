"""A `daqmx` table of a rig file, and the channels wired to it. docs/ni-daqmx.md explains each key."""

import contextlib
import ipaddress
import re
import socket
from typing import Literal

from pydantic import Field, field_validator

from drivers.daqmx.abilities import RAIL_SHARE
from drivers.errors import InputError
from drivers.files.tables import Table, check_table
from drivers.spec.devices import DeviceSpec

DEFAULT_PORT = 31763

_SERVER = re.compile(r"(?P<host>\w[\w.-]*|\[[0-9a-f:.]+\])(:(?P<port>\d{1,5}))?", re.ASCII)
_NUMBER = "(0|[1-9][0-9]*)"
_LINE = f"port{_NUMBER}/line{_NUMBER}", "Dev1/port0/line0"
# DAQmx would expand a range or a list into channels that the rig file never gave a role.
_CHANNELS = {
    "outputs": (f"(ao{_NUMBER}|gnd)", "Dev1/ao0"),
    "inputs": (f"ai{_NUMBER}", "Dev1/ai0"),
    "lines": _LINE,
    "supply": _LINE,
}


class Settings(Table):
    #: Always `host:port` in lower case, once checked. None for the driver on this computer.
    server: str | None = None
    timeout_s: float = Field(5.0, gt=0, le=600)
    terminal: Literal["rse", "nrse", "diff", "pseudo_diff"] = "rse"
    input_range_volts: float = Field(10.0, gt=0)
    output_range_volts: float = Field(10.0, gt=0)
    samples: int = Field(1, ge=1, le=1000)
    #: 0 leaves it to DAQmx, whose own choice suits sources of 1 kΩ and not nodes of 50 kΩ.
    convert_hz: float = Field(25e3, ge=0)
    #: 0 stands for never.
    scan_from_rows: int = Field(16, ge=0)
    watchdog_s: float | None = Field(None, ge=0.1, le=100)
    supply_on: Literal["high", "low"] = "high"

    @field_validator("server")
    @classmethod
    def _with_port(cls, server: str) -> str:
        match = _SERVER.fullmatch(server.strip().lower())
        if match is None or not 0 < (port := int(match["port"] or DEFAULT_PORT)) < 2**16:
            raise ValueError(
                f'{server!r} is not an address; write "host:port", such as "localhost:{DEFAULT_PORT}"'
            )
        return f"{match['host']}:{port}"

    @property
    def convert_s(self) -> float:
        """The time to allow for one channel. Left to itself, DAQmx takes less."""
        return 1 / (self.convert_hz or 25e3)

    @property
    def place(self) -> str:
        """Where the devices are, in one spelling for all the ways to name this computer's server."""
        if self.server is None:
            return "this computer"
        host, _, port = self.server.rpartition(":")
        host = host.rstrip(".")
        with contextlib.suppress(ValueError):
            address = ipaddress.ip_address(host.strip("[]"))
            host = "localhost" if address.is_loopback or address.is_unspecified else str(address)
        return f"{'localhost' if host == socket.gethostname().lower() else host}:{port}"


def check_settings(spec: DeviceSpec) -> Settings:
    rig = spec.rig
    under = f"devices.{spec.name}"
    settings = check_table(Settings, spec.settings, rig.name, under)
    peak_volts = max(-rig.limits.min_volts, rig.limits.max_volts)
    if spec.inputs and peak_volts >= RAIL_SHARE * settings.input_range_volts:
        raise InputError(
            f"{rig.name}: {under}.input_range_volts: {peak_volts:g} V, which [limits] allows, "
            "would read as an overload; choose a wider range"
        )
    if spec.outputs and peak_volts > settings.output_range_volts:
        raise InputError(
            f"{rig.name}: {under}.output_range_volts: falls short of {peak_volts:g} V, which [limits] allows; "
            "choose a wider range"
        )
    if settings.watchdog_s and not spec.outputs:
        raise InputError(
            f"{rig.name}: {under}.watchdog_s: guards analog outputs, and none is wired here; remove it"
        )
    for role, (pattern, example) in _CHANNELS.items():
        for channel in getattr(spec, role):
            if not re.fullmatch(rf"\w[\w-]*/{pattern}", channel, re.ASCII | re.IGNORECASE):
                raise InputError(
                    f"{rig.name}: wiring: {spec.name}:{channel} cannot serve among the {role}; "
                    f'name one channel, such as "{spec.name}:{example}"'
                )
    return settings


def module_of(channel: str) -> str:
    """The NI device or module that a channel is on. DAQmx ignores letter case."""
    return channel.partition("/")[0].lower()
