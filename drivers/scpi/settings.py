"""A SCPI device's table in the rig file. A built-in profile is such a table, filled in already."""

import re
from collections.abc import Mapping
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from drivers.errors import InputError, nearest
from drivers.files.tables import Table, check_table, read_toml
from drivers.scpi.switching_on import switched_on_unset, switches_on
from drivers.scpi.templates import ChannelNames, commands, decimal, is_query
from drivers.spec.devices import DeviceSpec

PROFILES_FOLDER = Path(__file__).with_name("profiles")
ENDINGS = {"lf": "\n", "cr": "\r", "crlf": "\r\n"}

Orders = Annotated[list[str], commands("channel", "channels")]
Queries = Annotated[list[str], commands("channel", "channels", "count", asks=True)]
#: An empty list takes a profile's query away.
OptionalQueries = Annotated[list[str], commands("channel", "channels", asks=True, optional=True)]


def _texts(raw: Any) -> list[Any]:
    return [
        str(item) if type(item) is int else item
        for item in (raw if isinstance(raw, list) else [raw])
    ]


class Expectation(Table):
    """A query, asked for each wired channel, and the answers with which the rig can work."""

    query: Annotated[list[str], commands("channel", asks=True)]
    answer: Annotated[list[str], BeforeValidator(_texts), Field(min_length=1)]
    cure: str = "change that setting on the instrument"
    #: It holds only for a rig whose limits reach beyond this, and whose settling time is under that.
    if_volts_over: float = Field(0.0, ge=0)
    if_settle_s_under: float | None = Field(None, gt=0)

    @field_validator("query")
    @classmethod
    def _asks_once(cls, query: list[str]) -> list[str]:
        if sum(map(is_query, query)) > 1:
            raise ValueError("holds several queries; give each an `expect` table of its own")
        return query


class Role(Table):
    channels: ChannelNames
    #: Sent on opening, for the channels that are wired. It must change no output.
    setup: Orders = Field(default_factory=list)
    expect: list[Expectation] = Field(default_factory=list)

    def filled_setup(self) -> list[str]:
        """With every placeholder filled in, but for the channels."""
        return self.setup


class Written(Role):
    """Channels that each take a value."""

    write: list[str]

    @model_validator(mode="after")
    def _names_the_channel(self) -> Self:
        if len(self.channels) > 1 and not any("{channel}" in command for command in self.write):
            raise ValueError(
                "write has no {channel}; put it where the command takes it, or list only one channel"
            )
        return self


class Outputs(Written):
    write: Annotated[list[str], commands("channel", needs=("volts",))]
    #: Switches an output on. Sent after each opening, once that output has been given its voltage.
    enable: Orders = Field(default_factory=list)
    min_volts: float = -10.0
    max_volts: float = 10.0


class Inputs(Role):
    setup: Annotated[list[str], commands("channel", "channels", "range_volts", "nplc")] = Field(
        default_factory=list
    )
    #: Sent before `read`, but only when the channels to scan differ from the last time.
    select: Annotated[list[str], commands("channels", "count")] = Field(default_factory=list)
    #: Scan more channels than a read asks for, so that `select` is seldom sent.
    keep_list: bool = True
    read: Queries
    #: What one whole reading looks like, so that one which lost characters on the way is noticed.
    pattern: re.Pattern[str] | None = None
    range_volts: float = Field(10.0, gt=0)
    #: The widest range on which the input resistance is more than 10 MΩ.
    high_impedance_volts: float | None = Field(None, gt=0)
    nplc: float = Field(0.02, gt=0)

    def filled_setup(self) -> list[str]:
        volts = decimal(self.range_volts)
        nplc = decimal(self.nplc)
        return [
            command.replace("{range_volts}", volts).replace("{nplc}", nplc)
            for command in self.setup
        ]


class Lines(Role):
    """Lines that are set one by one."""

    high: Annotated[Orders, Field(min_length=1)]
    low: Annotated[Orders, Field(min_length=1)]
    read: Queries
    #: A reply above this is a high level.
    threshold: float = 0.5


class Ports(Written):
    """Lines that are set a whole port at a time. The wiring names one as `port.bit`."""

    bits: int = Field(8, ge=1, le=32)
    write: Annotated[list[str], commands("channel", needs=("value",))]
    read: Queries
    #: Answers 0 for a port that is an input for now.
    driven: Queries | None = None
    #: Answers the levels on the pins of such a port. It may make a port an input, so no other is asked.
    pins: OptionalQueries = Field(default_factory=list)


class Supply(Role):
    on: Annotated[Orders, Field(min_length=1)]
    off: Annotated[Orders, Field(min_length=1)]
    read: Queries
    #: Answer the volts that a channel is set to, and those that it gives.
    setting: OptionalQueries = Field(default_factory=list)
    measure: OptionalQueries = Field(default_factory=list)


class Settings(Table):
    profile: str | None = None
    #: Text that the reply to `*IDN?` must hold, apart from spaces and letter case.
    identity: str = Field(pattern=r"\S")
    timeout_s: float = Field(3.0, ge=0.001, le=600)

    resource: str | None = None
    visa_library: Literal["auto", "ivi", "py"] = "auto"

    port: str | None = None
    baud: int = Field(9600, ge=50, le=20_000_000)
    framing: Literal["8n1", "8n2", "7e1", "7o1", "7e2", "7o2", "8e1", "8o1"] = "8n1"
    flow: Literal["none", "xonxoff", "rtscts", "dsrdtr"] = "none"
    #: For a board that restarts when its port is opened, and is deaf meanwhile.
    boot_s: float = Field(0.0, ge=0, le=60)

    #: For an instrument behind a Prologix adapter: its GPIB address. The port or resource is the adapter's.
    prologix_address: int | None = Field(None, ge=0, le=30)

    message_end: Literal["lf", "cr", "crlf"] = "lf"
    #: In place of that, for an instrument that wants another ending on its own serial port.
    serial_message_end: Literal["lf", "cr", "crlf"] | None = None
    reply_end: Literal["lf", "cr", "crlf"] = "lf"
    #: The least time between a message or a reply and the next message.
    pause_s: float = Field(0.0, ge=0, le=10)
    #: In characters, with the ending. The opening's own message needs the least that is allowed.
    longest_message: int | None = Field(None, ge=128)
    #: After an idle spell, ask `*ESR?` whether it has been switched off and on.
    detect_restart: bool = False
    #: Whether it takes several commands in one message, joined by `;`.
    compound: bool = True
    errors: Annotated[list[str], commands(asks=True), Field(max_length=1)] = Field(["SYST:ERR?"])
    setup: Annotated[list[str], commands()] = Field(default_factory=list)

    outputs: Outputs | None = None
    inputs: Inputs | None = None
    lines: Lines | None = None
    ports: Ports | None = None
    supply: Supply | None = None

    @property
    def message_ending(self) -> str:
        own_port = self.port is not None and self.prologix_address is None
        return ENDINGS[(self.serial_message_end if own_port else None) or self.message_end]

    @property
    def restarts_on_opening(self) -> bool:
        return self.port is not None and self.boot_s > 0

    @field_validator("resource", "port")
    @classmethod
    def _plain(cls, address: str) -> str:
        if not address.strip() or not address.isprintable():
            raise ValueError(f"{address!r} is not an address; correct it")
        return address.strip()

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.resource is None) == (self.port is None):
            raise ValueError(
                'needs one address; give resource = "TCPIP::host::5025::SOCKET" or else port = "COM3"'
            )
        if self.lines and self.ports:
            raise ValueError(
                "has both lines and ports; describe its digital outputs in one of them"
            )
        return self

    @model_validator(mode="after")
    def _switches_nothing_on_blindly(self) -> Self:
        roles = {
            "outputs": self.outputs,
            "inputs": self.inputs,
            "lines": self.lines,
            "ports": self.ports,
        }
        templates = {"setup": self.setup}
        templates |= {
            f"{key}.setup": [*self.setup, *role.setup] for key, role in roles.items() if role
        }
        for key, template in templates.items():
            if command := switched_on_unset(template):
                raise ValueError(
                    f"{key} has {command!r}, which switches an output on before it is zeroed; "
                    "move that command to outputs.enable, or put one that zeroes the output before it"
                )
        if self.outputs and any(
            map(switches_on, takewhile(lambda c: "{volts}" not in c, self.outputs.write))
        ):
            raise ValueError(
                "outputs.write switches an output on before it is set; move that to outputs.enable"
            )
        if self.supply:
            for command in filter(
                switches_on, [*self.supply.setup, *(() if self.outputs else self.setup)]
            ):
                raise ValueError(
                    f"setup has {command!r}, which powers the boards unchecked; leave that to supply.on"
                )
        return self


def read_settings(spec: DeviceSpec) -> Settings:
    """The device's table, laid over its profile key by key."""
    under = f"devices.{spec.name}"
    profiles = sorted(path.stem for path in PROFILES_FOLDER.glob("*.toml"))
    table = spec.settings
    if "profile" in table:
        name = str(table["profile"]).strip().lower()
        if name not in profiles:
            raise InputError(
                f"{spec.rig.name}: {under}.profile: {name!r} is not built in; {nearest(name, profiles)}"
            )
        table = _overlay(_profile(name), table)
    elif "identity" not in table:
        raise InputError(
            f"{spec.rig.name}: {under}.profile: is missing; choose from {', '.join(profiles)}, "
            "or describe the instrument with an identity and command templates"
        )
    return check_table(Settings, table, spec.rig.name, under)


def _profile(name: str) -> dict[str, Any]:
    table = read_toml(PROFILES_FOLDER / f"{name}.toml")
    return _overlay(_profile(table["profile"]), table) if "profile" in table else table


def _overlay(profile: Mapping[str, Any], written: Mapping[str, Any]) -> dict[str, Any]:
    kept = dict(profile)
    own = {}
    for key, value in written.items():
        below = kept.pop(key.strip().lower(), None)
        own[key] = (
            _overlay(below, value) if isinstance(below, dict) and isinstance(value, dict) else value
        )
    return kept | own
