"""Check a `daqmx` table of a rig file, and the channels that are wired to it."""

import contextlib
import ipaddress
import re
import socket
from typing import Literal

from pydantic import Field, field_validator

from drivers.daqmx.abilities import RAIL_FRACTION
from drivers.errors import InputError
from drivers.files.tables import Table, check_table
from drivers.spec.devices import DeviceSpec

#: The port on which NI's gRPC device server listens as shipped.
DEFAULT_PORT = 31763
#: The highest port that TCP has.
_HIGHEST_PORT = 65535
#: The default rate at which inputs are converted. It gives a node of 50 kΩ time to settle.
_DEFAULT_CONVERT_HZ = 25e3

_SERVER = re.compile(r"(?P<host>\w[\w.-]*|\[[0-9a-f:.]+\])(:(?P<port>\d{1,5}))?", re.ASCII)
_NUMBER = "(0|[1-9][0-9]*)"
_LINE = (f"port{_NUMBER}/line{_NUMBER}", "Dev1/port0/line0")
#: For each role, the pattern of one channel's name, and an example. Nothing else is let by, because
#: DAQmx would expand a range or a list into channels that the rig file never gave a role.
_CHANNEL_FORMS = {
    "outputs": (f"(ao{_NUMBER}|gnd)", "Dev1/ao0"),
    "inputs": (f"ai{_NUMBER}", "Dev1/ai0"),
    "lines": _LINE,
    "supply": _LINE,
}


class Settings(Table):
    """The table's keys. docs/ni-daqmx.md explains each."""

    #: Always `host:port` in lower case, once checked. None for the driver on this computer.
    server: str | None = None
    timeout_s: float = Field(5.0, gt=0, le=600)
    terminal: Literal["rse", "nrse", "diff", "pseudo_diff"] = "rse"
    input_range_volts: float = Field(10.0, gt=0)
    output_range_volts: float = Field(10.0, gt=0)
    samples: int = Field(1, ge=1, le=1000)
    #: 0 leaves it to DAQmx, whose own choice suits sources of 1 kΩ and not nodes of 50 kΩ.
    convert_hz: float = Field(_DEFAULT_CONVERT_HZ, ge=0)
    #: The fewest rows that are worth a hardware-timed scan. 0 stands for never.
    scan_from_rows: int = Field(16, ge=0)
    watchdog_s: float | None = Field(None, ge=0.1, le=100)
    supply_on: Literal["high", "low"] = "high"

    @field_validator("server")
    @classmethod
    def _as_host_and_port(cls, server: str) -> str:
        match = _SERVER.fullmatch(server.strip().lower())
        if match is not None:
            port = int(match["port"] or DEFAULT_PORT)
            if 0 < port <= _HIGHEST_PORT:
                return f"{match['host']}:{port}"
        raise ValueError(
            f'{server!r} is not an address; write "host:port", such as "localhost:{DEFAULT_PORT}"'
        )

    @property
    def convert_s(self) -> float:
        """The time to allow for converting one channel."""
        if self.convert_hz == 0:
            return 1 / _DEFAULT_CONVERT_HZ  # Left to itself, DAQmx takes less than this.
        return 1 / self.convert_hz

    @property
    def place(self) -> str:
        """Where the devices are, in one spelling for all ways to name this computer's server."""
        if self.server is None:
            return "this computer"
        host, _, port = self.server.rpartition(":")
        return f"{_canonical_host(host)}:{port}"


def check_settings(spec: DeviceSpec) -> Settings:
    """Return the device's table, once it has been checked against the limits and the wiring."""
    under = f"devices.{spec.name}"
    settings = check_table(Settings, spec.settings, spec.rig.name, under)

    where = f"{spec.rig.name}: {under}"
    peak_volts = max(-spec.rig.limits.min_volts, spec.rig.limits.max_volts)
    if spec.inputs and peak_volts >= RAIL_FRACTION * settings.input_range_volts:
        raise InputError(
            f"{where}.input_range_volts: {peak_volts:g} V, which [limits] allows, "
            "would read as an overload; choose a wider range"
        )
    if spec.outputs and peak_volts > settings.output_range_volts:
        raise InputError(
            f"{where}.output_range_volts: falls short of {peak_volts:g} V, which [limits] allows; "
            "choose a wider range"
        )
    if settings.watchdog_s and not spec.outputs:
        raise InputError(
            f"{where}.watchdog_s: guards analog outputs, and none is wired here; remove it"
        )
    _check_channel_names(spec)
    return settings


def module_of(channel: str) -> str:
    """Return the NI device or module that has a channel, in lower case as DAQmx ignores case."""
    module, _, _ = channel.partition("/")
    return module.lower()


def _check_channel_names(spec: DeviceSpec) -> None:
    for role, (pattern, example) in _CHANNEL_FORMS.items():
        for channel in getattr(spec, role):
            if not re.fullmatch(rf"\w[\w-]*/{pattern}", channel, re.ASCII | re.IGNORECASE):
                raise InputError(
                    f"{spec.rig.name}: wiring: {spec.name}:{channel} cannot serve among the "
                    f'{role}; name one channel, such as "{spec.name}:{example}"'
                )


def _canonical_host(host: str) -> str:
    """Return one spelling for the host, which is "localhost" if it is this computer."""
    host = host.rstrip(".")
    with contextlib.suppress(ValueError):
        address = ipaddress.ip_address(host.strip("[]"))
        if address.is_loopback or address.is_unspecified:
            return "localhost"
        host = str(address)
    if host == socket.gethostname().lower():
        return "localhost"
    return host
