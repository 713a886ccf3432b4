"""The `[wiring]` table of a rig file: which channel serves which node of which twin."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

from pydantic import Field, field_validator

from drivers.errors import InputError, nearest
from drivers.files.names import fold
from drivers.files.tables import Table
from drivers.spec.network import Network

Twin = Literal["free", "clamped"]
TWINS: tuple[Twin, Twin] = ("free", "clamped")
Role = Literal["outputs", "inputs", "lines", "supply"]


class Terminal(NamedTuple):
    """One node of one twin."""

    twin: Twin
    node: str

    def __str__(self) -> str:
        return f"node {self.node} of the {self.twin} twin"


class Correction(Table):
    """How a channel errs: what it gives or reads is `gain * true + offset_volts`."""

    gain: float = Field(1.0, ge=0.1, le=10)
    offset_volts: float = Field(0.0, ge=-1, le=1)


class NodeTable(Table):
    """The channels that serve one node of one twin, as they are written."""

    drive: str | None = None
    switch: str | None = None
    sense: str | None = None


class WiringTable(Table):
    """The table as it is written, before its nodes and devices are looked up."""

    patching: Literal["switched", "manual"] = "switched"
    trigger: str
    supply: list[str] = Field(default_factory=list)
    supply_volts: list[float] = Field(default_factory=list)
    outputs: list[str] = Field(default_factory=list)
    free: dict[str, NodeTable]
    clamped: dict[str, NodeTable] = Field(default_factory=dict)
    corrections: dict[str, Correction] = Field(default_factory=dict)

    @field_validator("supply_volts", mode="before")
    @classmethod
    def _as_list_of_volts(cls, written: Any) -> Any:
        """Take one voltage as a list of one, and refuse what cannot be a supply's voltage."""
        listed = written
        if not isinstance(written, list | tuple):
            listed = [written]
        if not listed or any(isinstance(volts, bool) or volts == 0 for volts in listed):
            raise ValueError(
                f"is {written!r:.40}; give the voltage that the boards need, such as 5.0"
            )
        return listed


@dataclass(frozen=True)
class Wiring:
    """Which channel does what, checked. Every channel is written `device:channel`."""

    #: Whether the outputs have loose cables. The properties below name what follows from that.
    manual: bool
    #: The line whose every change of level steps the edges.
    trigger: str
    #: The channels that switch the boards' supply.
    supply: tuple[str, ...]
    #: Every analog output: the loose cables of a manual rig, or the drives of a switched one.
    outputs: tuple[str, ...]
    #: The output that is wired to each terminal. Empty on a manual rig.
    drive: Mapping[Terminal, str]
    #: The line that connects each terminal to its drive. Empty on a manual rig.
    switch: Mapping[Terminal, str]
    #: The input that reads each terminal.
    sense: Mapping[Terminal, str]
    #: How the rig file says that each analog channel errs.
    corrections: Mapping[str, Correction]
    #: The voltage that each supply channel, or a supply that is switched by hand, must give. Empty
    #: if the file does not say.
    supply_volts: tuple[float, ...] = ()

    @property
    def needs_operator(self) -> bool:
        """Whether someone must move cables by hand each time that other nodes are to be driven."""
        return self.manual

    @property
    def twins_share_drives(self) -> bool:
        """Whether one output feeds a node in both twins, so that they cannot be driven apart."""
        return self.manual

    @property
    def has_switches(self) -> bool:
        """Whether each drive is wired to one terminal through a switch, and is no loose cable."""
        return not self.manual

    def can_drive(self, terminal: Terminal) -> bool:
        """Say whether an output can reach this terminal. A loose cable can reach any."""
        return self.manual or terminal in self.drive

    @cached_property
    def grounds(self) -> tuple[str, ...]:
        """The outputs that are only ground terminals."""
        return tuple(filter(is_ground, self.outputs))

    def channels(self) -> Iterator[tuple[Role, str]]:
        """Yield every wired channel, with the role that it has."""
        yield from (("outputs", channel) for channel in self.outputs)
        yield from (("inputs", channel) for channel in self.sense.values())
        yield from (("lines", channel) for channel in (self.trigger, *self.switch.values()))
        yield from (("supply", channel) for channel in self.supply)


def split_channel(channel: str) -> tuple[str, str]:
    """Return the device's name in the rig file, and the channel's name on that device."""
    device, _, local_name = channel.partition(":")
    return device, local_name


def is_ground(output: str) -> bool:
    """Say whether an output is only a ground terminal, such as `Dev1/gnd`, and so stays at 0 V."""
    return output.lower().endswith("/gnd")


def full_wiring(network: Network, device: str) -> Wiring:
    """Return a wiring that gives every terminal a drive, a switch and a sense on one device."""
    terminals = [Terminal(twin, node) for twin in TWINS for node in network.nodes]

    def numbered(prefix: str) -> dict[Terminal, str]:
        return {terminal: f"{device}:{prefix}{place}" for place, terminal in enumerate(terminals)}

    drive = numbered("ao")
    return Wiring(
        manual=False,
        trigger=f"{device}:trigger",
        supply=(f"{device}:supply",),
        outputs=tuple(drive.values()),
        drive=drive,
        switch=numbered("line"),
        sense=numbered("ai"),
        corrections={},
    )


def build_wiring(table: WiringTable, network: Network, devices: list[str]) -> Wiring:
    """Check the table against the network's nodes and the names of the rig's `devices`."""

    channel = partial(_checked_channel, devices=devices)

    by_kind: dict[str, dict[Terminal, str]] = {"drive": {}, "switch": {}, "sense": {}}
    for terminal, row in _rows_by_terminal(table, network).items():
        for kind, written in row.model_dump(exclude_none=True).items():
            by_kind[kind][terminal] = channel(written, f"{terminal.twin}.{terminal.node}.{kind}")

    manual = table.patching == "manual"
    _check_loose_cables(table.outputs, manual)
    if manual:
        outputs = tuple(channel(written, "outputs") for written in table.outputs)
    else:
        outputs = tuple(by_kind["drive"].values())

    corrections = [
        (channel(written, "corrections"), correction)
        for written, correction in table.corrections.items()
    ]
    wiring = Wiring(
        manual=manual,
        trigger=channel(table.trigger, "trigger"),
        supply=tuple(channel(written, "supply") for written in table.supply),
        supply_volts=_supply_volts(table),
        outputs=outputs,
        drive=by_kind["drive"],
        switch=by_kind["switch"],
        sense=by_kind["sense"],
        corrections=_corrections_by_channel(corrections, [*outputs, *by_kind["sense"].values()]),
    )
    _refuse_shared_channels(wiring)
    return wiring


def _checked_channel(written: str, key: str, devices: list[str]) -> str:
    """Return the channel that is written at `key`, with its device spelled as in `devices`."""
    device, local_name = split_channel(written)
    device = device.strip()
    local_name = local_name.strip()
    if not local_name:
        raise InputError(f'wiring.{key}: {written!r} is not a channel; write "device:channel"')

    for known in devices:
        if fold(known) == fold(device):
            return f"{known}:{local_name}"
    raise InputError(f"wiring.{key}: there is no [devices.{device}]; {nearest(device, devices)}")


def _check_loose_cables(outputs: list[str], manual: bool) -> None:
    if manual and not outputs:
        raise InputError(
            "wiring.outputs: is missing; list the output channels that have loose cables"
        )
    if outputs and not manual:
        raise InputError(
            'wiring.outputs: is for loose cables; remove it, or set patching = "manual"'
        )


def _supply_volts(table: WiringTable) -> tuple[float, ...]:
    """Return a voltage for each supply channel. A single stated voltage holds for them all.

    With no channel, the supply is switched by hand, and the voltages are returned as stated.
    """
    stated = tuple(table.supply_volts)
    channel_count = len(table.supply)
    if not stated or channel_count in (0, len(stated)):
        return stated
    if len(stated) == 1:
        return stated * channel_count
    raise InputError(
        f"wiring.supply_volts: lists {len(stated)} voltages, and wiring.supply lists "
        f"{channel_count}; give one number, or one for each channel"
    )


def _rows_by_terminal(table: WiringTable, network: Network) -> dict[Terminal, NodeTable]:
    """Check the rows of `[wiring.free]` and `[wiring.clamped]`, and return them together."""
    rows: dict[Terminal, NodeTable] = {}
    for twin, nodes in zip(TWINS, (table.free, table.clamped), strict=True):
        for name, row in nodes.items():
            key = f"wiring.{twin}.{name}"
            try:
                terminal = Terminal(twin, network.node(name))
            except InputError as error:
                raise InputError(f"{key}: {error}") from None

            if terminal in rows:
                raise InputError(f"{key}: given twice; remove one")
            if table.patching == "manual" and (row.drive or row.switch):
                raise InputError(
                    f"{key}: a manual rig has no fixed drives; list them in wiring.outputs"
                )
            if (row.drive is None) != (row.switch is None):
                raise InputError(
                    f"{key}: a drive needs a switch line, and a switch a drive; give both"
                )
            rows[terminal] = row
    return rows


def _refuse_shared_channels(wiring: Wiring) -> None:
    uses = Counter(channel.casefold() for _, channel in wiring.channels())
    for _, channel in wiring.channels():
        if uses[channel.casefold()] > 1:
            raise InputError(
                f"wiring: channel {channel} is used twice; give each use its own channel"
            )


def _corrections_by_channel(
    written: list[tuple[str, Correction]], analog_channels: list[str]
) -> dict[str, Correction]:
    """Return the corrections, each under its channel as the rest of the wiring spells it."""
    by_folded_name = {channel.casefold(): channel for channel in analog_channels}
    corrections = {}
    for name, correction in written:
        channel = by_folded_name.get(name.casefold())
        if channel is None:
            raise InputError(
                f"wiring.corrections: {name} is no drive or sense; {nearest(name, analog_channels)}"
            )
        if channel in corrections:
            raise InputError(f"wiring.corrections: {name} is given twice; remove one")
        corrections[channel] = correction
    return corrections
