"""The `[wiring]` table of a rig file: which channel serves which node of which twin."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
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
    drive: str | None = None
    switch: str | None = None
    sense: str | None = None


class WiringTable(Table):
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
    def _one_or_several(cls, written: Any) -> Any:
        listed = written if isinstance(written, list | tuple) else [written]
        if not listed or any(isinstance(volts, bool) or volts == 0 for volts in listed):
            raise ValueError(
                f"is {written!r:.40}; give the voltage that the boards need, such as 5.0"
            )
        return listed


@dataclass(frozen=True)
class Wiring:
    """Every channel is written `device:channel`."""

    manual: bool
    trigger: str
    supply: tuple[str, ...]
    #: Every analog output: the loose cables of a manual rig, or the drives of a switched one.
    outputs: tuple[str, ...]
    drive: Mapping[Terminal, str]
    switch: Mapping[Terminal, str]
    sense: Mapping[Terminal, str]
    corrections: Mapping[str, Correction]
    #: What each supply channel must give, or a supply that is switched by hand. Empty if the file does not say.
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

    @property
    def grounds(self) -> tuple[str, ...]:
        """The outputs that are only ground terminals."""
        return tuple(filter(is_ground, self.outputs))

    def channels(self) -> Iterator[tuple[Role, str]]:
        yield from (("outputs", channel) for channel in self.outputs)
        yield from (("inputs", channel) for channel in self.sense.values())
        yield from (("lines", channel) for channel in (self.trigger, *self.switch.values()))
        yield from (("supply", channel) for channel in self.supply)


def split_channel(channel: str) -> tuple[str, str]:
    """The device's name in the rig file, and the channel's name on that device."""
    device, _, local = channel.partition(":")
    return device, local


def is_ground(output: str) -> bool:
    """Whether this "output" is an instrument's ground terminal, such as `Dev1/gnd`, which gives only 0 V."""
    return output.lower().endswith("/gnd")


def full_wiring(network: Network, device: str) -> Wiring:
    """A drive, a switch and a sense channel for every terminal, all on one device."""
    terminals = [Terminal(twin, node) for twin in TWINS for node in network.nodes]
    drive, switch, sense = (
        {terminal: f"{device}:{kind}{i}" for i, terminal in enumerate(terminals)}
        for kind in ("ao", "line", "ai")
    )
    outputs = tuple(drive.values())
    return Wiring(
        False, f"{device}:trigger", (f"{device}:supply",), outputs, drive, switch, sense, {}
    )


def build_wiring(table: WiringTable, network: Network, devices: list[str]) -> Wiring:
    def channel(written: str, key: str) -> str:
        device, local = (part.strip() for part in split_channel(written))
        if not local:
            raise InputError(f'wiring.{key}: {written!r} is not a channel; write "device:channel"')
        known = next((name for name in devices if fold(name) == fold(device)), None)
        if known is None:
            raise InputError(
                f"wiring.{key}: there is no [devices.{device}]; {nearest(device, devices)}"
            )
        return f"{known}:{local}"

    manual = table.patching == "manual"
    maps: dict[str, dict[Terminal, str]] = {"drive": {}, "switch": {}, "sense": {}}
    for terminal, row in _rows(table, network, manual).items():
        for kind, written in row.model_dump(exclude_none=True).items():
            maps[kind][terminal] = channel(written, f"{terminal.twin}.{terminal.node}.{kind}")
    if manual and not table.outputs:
        raise InputError(
            "wiring.outputs: is missing; list the output channels that have loose cables"
        )
    if table.outputs and not manual:
        raise InputError(
            'wiring.outputs: is for loose cables; remove it, or set patching = "manual"'
        )
    outputs = tuple(channel(written, "outputs") for written in table.outputs) or (
        *maps["drive"].values(),
    )
    corrections = [
        (channel(written, "corrections"), fix) for written, fix in table.corrections.items()
    ]
    wiring = Wiring(
        manual=manual,
        trigger=channel(table.trigger, "trigger"),
        supply=tuple(channel(written, "supply") for written in table.supply),
        supply_volts=_supply_volts(table),
        outputs=outputs,
        corrections=_corrections(corrections, [*outputs, *maps["sense"].values()]),
        **maps,
    )
    _refuse_clashes(wiring)
    return wiring


def _supply_volts(table: WiringTable) -> tuple[float, ...]:
    stated = tuple(table.supply_volts)
    channels = len(table.supply)
    if len(stated) > 1 and channels not in (0, len(stated)):
        raise InputError(
            f"wiring.supply_volts: lists {len(stated)} voltages, and wiring.supply lists {channels}; "
            "give one number, or one for each channel"
        )
    return stated * max(channels, 1) if len(stated) == 1 else stated


def _rows(table: WiringTable, network: Network, manual: bool) -> dict[Terminal, NodeTable]:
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
            if manual and (row.drive or row.switch):
                raise InputError(
                    f"{key}: a manual rig has no fixed drives; list them in wiring.outputs"
                )
            if (row.drive is None) != (row.switch is None):
                raise InputError(
                    f"{key}: a drive needs a switch line, and a switch a drive; give both"
                )
            rows[terminal] = row
    return rows


def _refuse_clashes(wiring: Wiring) -> None:
    uses = Counter(channel.casefold() for _, channel in wiring.channels())
    for _, channel in wiring.channels():
        if uses[channel.casefold()] > 1:
            raise InputError(
                f"wiring: channel {channel} is used twice; give each use its own channel"
            )


def _corrections(written: list[tuple[str, Correction]], analog: list[str]) -> dict[str, Correction]:
    """By channel, spelled as the wiring spells it."""
    by_folded = {channel.casefold(): channel for channel in analog}
    corrections = {}
    for name, correction in written:
        channel = by_folded.get(name.casefold())
        if channel is None:
            raise InputError(
                f"wiring.corrections: {name} is no drive or sense; {nearest(name, analog)}"
            )
        if channel in corrections:
            raise InputError(f"wiring.corrections: {name} is given twice; remove one")
        corrections[channel] = correction
    return corrections
