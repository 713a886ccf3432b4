"""A SCPI device's table in the rig file. A built-in profile is such a table, filled in already.

A "template" is a list of commands, with placeholders such as `{channel}`.
"""

import re
from collections.abc import Mapping
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from drivers.errors import InputError, nearest
from drivers.files.tables import Table, check_table, read_toml
from drivers.scpi.switching_on import first_blind_switch_on, switches_on
from drivers.scpi.templates import ChannelNames, as_list, decimal, is_query, template_check
from drivers.spec.devices import DeviceSpec

PROFILES_FOLDER = Path(__file__).with_name("profiles")
ENDINGS = {"lf": "\n", "cr": "\r", "crlf": "\r\n"}

#: A template that the instrument does not answer.
Orders = Annotated[list[str], template_check("channel", "channels")]
#: A template that the instrument answers with a number for each channel.
Queries = Annotated[list[str], template_check("channel", "channels", "count", asks=True)]
#: Such a template that may be an empty list, which takes a profile's query away.
OptionalQueries = Annotated[
    list[str], template_check("channel", "channels", asks=True, optional=True)
]


def _answer_texts(written: Any) -> list[Any]:
    """Return the expected answers as a list, with whole numbers turned into text."""
    return [str(item) if type(item) is int else item for item in as_list(written)]


class Expectation(Table):
    """A query, asked for each wired channel, and the answers with which the rig can work."""

    query: Annotated[list[str], template_check("channel", asks=True)]
    answer: Annotated[list[str], BeforeValidator(_answer_texts), Field(min_length=1)]
    cure: str = "change that setting on the instrument"
    #: The query is asked only if the rig's limits reach further from 0 V than this.
    if_volts_over: float = Field(0.0, ge=0)
    #: It is asked only if the rig's settling time is shorter than this.
    if_settle_s_under: float | None = Field(None, gt=0)

    @field_validator("query")
    @classmethod
    def _check_one_query(cls, query: list[str]) -> list[str]:
        if sum(map(is_query, query)) > 1:
            raise ValueError("holds several queries; give each an `expect` table of its own")
        return query


class Role(Table):
    """What the tables of outputs, inputs, lines, ports and the supply have in common."""

    channels: ChannelNames
    #: Sent on opening, for the channels that are wired. It must change no output.
    setup: Orders = Field(default_factory=list)
    expect: list[Expectation] = Field(default_factory=list)

    def filled_setup(self) -> list[str]:
        """Return `setup` with every placeholder filled in, but for those of the channels."""
        return self.setup


class Written(Role):
    """A role whose channels are each written a value."""

    write: list[str]

    @model_validator(mode="after")
    def _check_write_names_channel(self) -> Self:
        if len(self.channels) > 1 and not any("{channel}" in command for command in self.write):
            raise ValueError(
                "write has no {channel}; put it where the command takes it, "
                "or list only one channel"
            )
        return self


class Outputs(Written):
    """Analog outputs, and the range of voltages that they can give."""

    write: Annotated[list[str], template_check("channel", needs=("volts",))]
    #: Switches an output on. Sent after each opening, once that output has its voltage.
    enable: Orders = Field(default_factory=list)
    min_volts: float = -10.0
    max_volts: float = 10.0


class Inputs(Role):
    """Analog inputs, which are a meter's channels."""

    setup: Annotated[list[str], template_check("channel", "channels", "range_volts", "nplc")] = (
        Field(default_factory=list)
    )
    #: Sent before `read`, but only when the channels to scan differ from the last time.
    select: Annotated[list[str], template_check("channels", "count")] = Field(default_factory=list)
    #: Whether to scan more channels than a read asks for, so that `select` is seldom sent.
    keep_list: bool = True
    read: Queries
    #: What one whole reading looks like, so that one which lost characters on the way is noticed.
    pattern: re.Pattern[str] | None = None
    range_volts: float = Field(10.0, gt=0)
    #: The widest range on which the input resistance is more than 10 MΩ.
    high_impedance_volts: float | None = Field(None, gt=0)
    #: How long each reading integrates, in cycles of the mains.
    nplc: float = Field(0.02, gt=0)

    def filled_setup(self) -> list[str]:
        """Return `setup` with the range and the integration time filled in."""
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
    write: Annotated[list[str], template_check("channel", needs=("value",))]
    read: Queries
    #: Answers 0 for a port that is an input for now.
    driven: Queries | None = None
    #: Answers the levels on the pins of such a port. A driven port is never asked this, because
    #: asking may make it an input.
    pins: OptionalQueries = Field(default_factory=list)


class Supply(Role):
    """Channels that power the boards."""

    on: Annotated[Orders, Field(min_length=1)]
    off: Annotated[Orders, Field(min_length=1)]
    read: Queries
    #: Answers the volts that a channel is set to.
    setting: OptionalQueries = Field(default_factory=list)
    #: Answers the volts that a channel gives.
    measure: OptionalQueries = Field(default_factory=list)


class Settings(Table):
    """The whole table, laid over its profile. docs/scpi.md explains each key."""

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

    #: The GPIB address behind a Prologix adapter. The port or resource is then the adapter's.
    prologix_address: int | None = Field(None, ge=0, le=30)

    message_end: Literal["lf", "cr", "crlf"] = "lf"
    #: Replaces `message_end` for an instrument that wants another ending on its own serial port.
    serial_message_end: Literal["lf", "cr", "crlf"] | None = None
    reply_end: Literal["lf", "cr", "crlf"] = "lf"
    #: The least time between a message or a reply and the next message.
    pause_s: float = Field(0.0, ge=0, le=10)
    #: The most characters in a message, with its ending. Opening the instrument needs room for 128.
    longest_message: int | None = Field(None, ge=128)
    #: Whether to ask `*ESR?`, after an idle spell, if the instrument was switched off and on.
    detect_restart: bool = False
    #: Whether the instrument takes several commands in one message, joined by `;`.
    compound: bool = True
    #: The one query that reads the instrument's next error.
    errors: Annotated[list[str], template_check(asks=True), Field(max_length=1)] = Field(
        ["SYST:ERR?"]
    )
    setup: Annotated[list[str], template_check()] = Field(default_factory=list)

    outputs: Outputs | None = None
    inputs: Inputs | None = None
    lines: Lines | None = None
    ports: Ports | None = None
    supply: Supply | None = None

    @property
    def message_ending(self) -> str:
        """The characters that end a message to the instrument, on the link that is in use."""
        is_on_own_serial_port = self.port is not None and self.prologix_address is None
        if is_on_own_serial_port and self.serial_message_end is not None:
            return ENDINGS[self.serial_message_end]
        return ENDINGS[self.message_end]

    @property
    def restarts_on_opening(self) -> bool:
        return self.port is not None and self.boot_s > 0

    @field_validator("resource", "port")
    @classmethod
    def _check_address(cls, address: str) -> str:
        if not address.strip() or not address.isprintable():
            raise ValueError(f"{address!r} is not an address; correct it")
        return address.strip()

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        has_one_address = (self.resource is None) != (self.port is None)
        if not has_one_address:
            raise ValueError(
                'needs one address; give resource = "TCPIP::host::5025::SOCKET" '
                'or else port = "COM3"'
            )
        if self.lines and self.ports:
            raise ValueError(
                "has both lines and ports; describe its digital outputs in one of them"
            )
        return self

    @model_validator(mode="after")
    def _check_nothing_is_switched_on_blindly(self) -> Self:
        """Refuse a template that would put the last user's voltage on the boards."""
        self._check_setups_zero_first()
        self._check_write_sets_first()
        self._check_setups_leave_supply_off()
        return self

    def _check_setups_zero_first(self) -> None:
        """Raise if the commands sent on opening switch an output on before they zero it."""
        setups = {"setup": self.setup}
        for name in ("outputs", "inputs", "lines", "ports"):
            role = getattr(self, name)
            if role is not None:
                setups[f"{name}.setup"] = [*self.setup, *role.setup]

        for key, commands in setups.items():
            command = first_blind_switch_on(commands)
            if command is not None:
                raise ValueError(
                    f"{key} has {command!r}, which switches an output on before it is zeroed; move "
                    "that command to outputs.enable, or put one that zeroes the output before it"
                )

    def _check_write_sets_first(self) -> None:
        """Raise if `outputs.write` switches an output on before it gives the voltage."""
        if self.outputs is None:
            return
        before_volts = takewhile(lambda command: "{volts}" not in command, self.outputs.write)
        if any(map(switches_on, before_volts)):
            raise ValueError(
                "outputs.write switches an output on before it is set; move that to outputs.enable"
            )

    def _check_setups_leave_supply_off(self) -> None:
        if self.supply is None:
            return
        commands = list(self.supply.setup)
        if self.outputs is None:
            # With no analog outputs, whatever the device's own setup switches on is the supply.
            commands += self.setup
        for command in commands:
            if switches_on(command):
                raise ValueError(
                    f"setup has {command!r}, which powers the boards unchecked; "
                    "leave that to supply.on"
                )


def read_settings(spec: DeviceSpec) -> Settings:
    """Lay the device's table over its profile, key by key, and check the result."""
    under = f"devices.{spec.name}"
    profiles = sorted(path.stem for path in PROFILES_FOLDER.glob("*.toml"))
    table = spec.settings
    if "profile" in table:
        name = str(table["profile"]).strip().lower()
        if name not in profiles:
            cure = nearest(name, profiles)
            raise InputError(f"{spec.rig.name}: {under}.profile: {name!r} is not built in; {cure}")
        table = _overlay(_read_profile(name), table)
    elif "identity" not in table:
        raise InputError(
            f"{spec.rig.name}: {under}.profile: is missing; choose from {', '.join(profiles)}, "
            "or describe the instrument with an identity and command templates"
        )
    return check_table(Settings, table, spec.rig.name, under)


def _read_profile(name: str) -> dict[str, Any]:
    """Return a built-in profile's table. One profile may be laid over another."""
    table = read_toml(PROFILES_FOLDER / f"{name}.toml")
    if "profile" in table:
        return _overlay(_read_profile(table["profile"]), table)
    return table


def _overlay(profile: Mapping[str, Any], written: Mapping[str, Any]) -> dict[str, Any]:
    """Return the profile with the written keys in place of its own, at every depth."""
    inherited = dict(profile)
    overriding = {}
    for key, value in written.items():
        replaced = inherited.pop(key.strip().lower(), None)
        if isinstance(replaced, dict) and isinstance(value, dict):
            overriding[key] = _overlay(replaced, value)
        else:
            overriding[key] = value
    return inherited | overriding
