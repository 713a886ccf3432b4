"""The rig file: network, devices, wiring, limits and timing, checked on load."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from drivers.errors import InputError
from drivers.files.names import fold
from drivers.files.paths import fixed_path, working_folder
from drivers.files.tables import Table, check_format, check_table, find_toml, fold_keys, read_toml
from drivers.files.values import plain_value
from drivers.spec.network import Network
from drivers.spec.network_table import NetworkTable
from drivers.spec.wiring import Terminal, Wiring, WiringTable, build_wiring, full_wiring

FORMAT = 1
BUILT_IN_RIGS = ("sim16", "sim16-typical", "sim-divider")
RIGS_FOLDER = Path(__file__).with_name("rigs")

# The slowest passage through the three debouncer stages: 4.5 + 4 + 4 oscillator periods.
_CASCADE_PERIODS = 12.5

_log = logging.getLogger("twinrig")


class Limits(Table):
    min_volts: float = Field(0.0, ge=-1000, le=1000)
    max_volts: float = Field(5.0, ge=-1000, le=1000)
    #: How far a driven node may read from what was asked, beyond the bench's own errors, before it is looked into.
    sag_volts: float = Field(0.03, gt=0, le=1000)
    #: The most that one output may be asked to give.
    output_amps: float = Field(5e-3, ge=1e-9, le=1000)
    #: The digipots' nominal end-to-end resistance, R_AB.
    digipot_ohms: float = Field(100e3, ge=1e3, le=1e7)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_volts >= self.max_volts:
            raise ValueError("min_volts is not below max_volts; correct one of them")
        return self

    @property
    def rest_volts(self) -> float:
        """The allowed voltage that is nearest to zero."""
        return min(max(0.0, self.min_volts), self.max_volts)


class Timing(Table):
    settle_s: float = Field(100e-6, ge=0, le=60)
    debouncer_hz: float = Field(15e3, ge=1, le=1e12)
    #: Allowance for an oscillator that runs slower than stated: it is set by a capacitor.
    margin: float = Field(1.3, gt=0, le=100)
    #: What one device call, and one channel of a reading, are expected to take: for `--dry-run`, and to allow for hum.
    call_s: float = Field(1e-3, ge=0, le=60)
    channel_s: float = Field(40e-6, ge=0, le=60)
    power_off_s: float = Field(1.0, ge=0, le=600)
    power_on_s: float = Field(0.2, ge=0, le=600)
    reconnects: int = Field(5, ge=0, le=100)
    #: The wait before the second attempt to reconnect. It doubles with each further one.
    reconnect_s: float = Field(0.2, ge=0, le=60)

    @property
    def cascade_s(self) -> float:
        """How long a tick holds every voltage after it changes the trigger."""
        return self.margin * _CASCADE_PERIODS / self.debouncer_hz


class _RigTable(Table):
    format: int = Field(FORMAT, ge=1)
    #: Set by `twinrig emulate`, so that the operator and the record are told that no board is real.
    emulated: bool = False
    network: NetworkTable
    limits: Limits = Field(default_factory=Limits)
    timing: Timing = Field(default_factory=Timing)
    devices: dict[str, dict[str, Any]] = Field(default_factory=dict)
    wiring: WiringTable | None = None
    sim: dict[str, Any] = Field(default_factory=dict)
    training: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class RigSpec:
    """A checked rig file. Holding one touches no instrument."""

    #: The built-in name or the path, as messages show it.
    name: str
    #: What the file's relative paths start from.
    folder: Path
    network: Network
    limits: Limits
    timing: Timing
    wiring: Wiring
    #: Each device's table, which its driver checks.
    devices: Mapping[str, Mapping[str, Any]]
    #: The `[sim]` table, which the simulator checks.
    sim: Mapping[str, Any]
    #: The file's tables as written, with the keys in lower case.
    tables: Mapping[str, Any]
    #: Where its tuning is kept. None for a rig that has no file, whose tuning lasts for one session.
    tuning_path: Path | None = None

    @property
    def training(self) -> dict[str, Any]:
        """The `[training]` table of default options, which the controller checks."""
        return fold_keys(self.tables.get("training", {}), f"{self.name}: training.")

    @property
    def simulated(self) -> bool:
        """For the label that tells the operator which bench this is."""
        return bool(self.tables.get("emulated")) or self.in_process

    @property
    def in_process(self) -> bool:
        """Whether opening it makes a simulated board in this process, and reaches no instrument."""
        return all(table["driver"] == "sim" for table in self.devices.values())

    def sense_channel(self, terminal: Terminal) -> str:
        if terminal not in self.wiring.sense:
            raise InputError(
                f"{self.name}: {terminal} has no sense channel; add one under [wiring.{terminal.twin}]"
            )
        return self.wiring.sense[terminal]

    def rewired(self, drive: Mapping[Terminal, str], sense: Mapping[Terminal, str]) -> "RigSpec":
        """The same rig with these channels on its terminals."""
        return replace(self, wiring=replace(self.wiring, drive=drive, sense=sense))

    def document(self) -> dict[str, Any]:
        """The whole rig file with its network written out, so that it needs no other file."""
        network: dict[str, Any] = {"edges": list(self.network.edges)}
        if self.network.positions:
            network["positions"] = {node: list(xy) for node, xy in self.network.positions.items()}
        settled = {"limits": self.limits.model_dump(), "timing": self.timing.model_dump()}
        return {**self.tables, "format": FORMAT, "network": network, **settled}


RigLike = str | os.PathLike[str] | Mapping[str, Any] | RigSpec


def load_rig(rig: RigLike | None = None, *, default: str = "sim16") -> RigSpec:
    """Load a built-in rig, a TOML file or a dictionary of its tables. With none: `TWINRIG_RIG`, or else `default`."""
    if isinstance(rig, RigSpec):
        return rig
    if isinstance(rig, Mapping):
        return _with_warnings(rig_from_tables(rig))
    name, path = find_toml(
        rig or _rig_from_environment() or default, "rig", BUILT_IN_RIGS, RIGS_FOLDER
    )
    spec = rig_from_tables(read_toml(path), name, path.resolve().parent)
    # A built-in rig's file is inside the package, so its tuning goes in the working folder.
    folder = working_folder() if name in BUILT_IN_RIGS else spec.folder
    return _with_warnings(replace(spec, tuning_path=folder / f"{path.stem}.tuning.json"))


def rig_from_tables(
    tables: Mapping[str, Any], name: str = "rig", folder: Path | None = None
) -> RigSpec:
    """Check a rig given as the tables that its file would hold."""
    tables = plain_value(tables, name)
    written = fold_keys(tables, f"{name}: ")
    if isinstance(found := written.get("format"), int):
        check_format(found, FORMAT, name)
    if "kind" in written and "network" not in written:
        raise InputError(
            f"{name}: is a task file, not a rig; name a file that has a [network] table"
        )
    table = check_table(_RigTable, tables, name)
    check_format(table.format, FORMAT, name)
    folder = fixed_path(folder or ".")
    try:
        network = table.network.build(folder)
        devices = _devices(table)
        wiring = _wiring(table, network, devices)
        _check_grounds(wiring, table.limits)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if "emulated" in written:
        written["emulated"] = (
            table.emulated
        )  # The text "false" must not label a live rig as simulated.
    return RigSpec(
        name, folder, network, table.limits, table.timing, wiring, devices, table.sim, written
    )


def _with_warnings(spec: RigSpec) -> RigSpec:
    stated = spec.wiring.supply_volts
    if spec.wiring.supply and not stated and not spec.in_process:
        _log.warning(
            "%s: wiring.supply_volts: is missing, so a supply left at any voltage is taken for the boards'; "
            "add the voltage that they need, such as supply_volts = 5.0",
            spec.name,
        )
    if stated and max(stated) < spec.limits.max_volts:
        _log.warning(
            "%s: limits.max_volts: is above the supply's %g V, and a digipot must stay within its supply; lower it",
            *(spec.name, max(stated)),
        )
    return spec


def _devices(table: _RigTable) -> dict[str, dict[str, Any]]:
    devices: dict[str, dict[str, Any]] = {}
    for name, written in (table.devices or {"sim": {"driver": "sim"}}).items():
        settings = fold_keys(written, f"devices.{name}.")
        if not isinstance(settings.get("driver"), str):
            raise InputError(
                f'devices.{name}.driver: is missing; add one, such as "daqmx" or "scpi"'
            )
        if ":" in name:
            raise InputError(
                f"devices.{name}: a colon would end the name in [wiring]; rename the device"
            )
        if fold(name) in map(fold, devices):
            raise InputError(
                f"devices.{name}: another device has this name, apart from letter case; rename one"
            )
        devices[name] = {**settings, "driver": fold(settings["driver"])}
    return devices


def _wiring(table: _RigTable, network: Network, devices: dict[str, dict[str, Any]]) -> Wiring:
    if table.wiring is not None:
        return build_wiring(table.wiring, network, list(devices))
    if table.devices:
        raise InputError("wiring: is missing; add it, to say which channel serves which node")
    return full_wiring(network, "sim")


def _check_grounds(wiring: Wiring, limits: Limits) -> None:
    """Every voltage is fitted into what all the outputs can give, and that must leave a grounded node at 0 V."""
    for ground in wiring.grounds:
        if not limits.min_volts <= 0 < limits.max_volts:
            raise InputError(
                f"limits: {ground} is a ground terminal; let them run from 0 V or less to above 0 V"
            )
        for output in filter(wiring.corrections.__contains__, wiring.outputs):
            raise InputError(
                f"wiring.corrections: correcting {output} shifts every node's voltage, and the ground terminal "
                f"{ground} cannot follow; correct only the sense channels on this rig"
            )


def _rig_from_environment() -> str | None:
    """The pytest plugin marks the value that pytest started with as ignored, to keep tests off a lab's bench."""
    rig = os.environ.get("TWINRIG_RIG")
    return None if rig == os.environ.get("TWINRIG_IGNORED_RIG") else rig
