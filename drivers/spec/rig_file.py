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
from drivers.spec.board import Board
from drivers.spec.network import Network
from drivers.spec.network_table import NetworkTable
from drivers.spec.wiring import Terminal, Wiring, WiringTable, build_wiring, full_wiring

#: The newest format of rig file that this twinrig reads.
FORMAT = 1
BUILT_IN_RIGS = ("sim16", "sim16-typical", "sim-divider")
RIGS_FOLDER = Path(__file__).with_name("rigs")

#: The slowest passage through the three debouncer stages: 4.5 + 4 + 4 oscillator periods.
_CASCADE_PERIODS = 12.5

#: The digipots of a rig that does not describe its own.
_AD5220 = Board()

_log = logging.getLogger("twinrig")


class Limits(Table):
    """The `[limits]` table: what the outputs may be asked to do.

    Args:
        min_volts: The lowest voltage that an output may be set to.
        max_volts: The highest voltage that an output may be set to.
        sag_volts: How far a driven node may read from what was asked, beyond the bench's own
            errors, before the interlock looks into it.
        output_amps: The most current that one output may be asked to give.
        digipot_ohms: The digipots' nominal end-to-end resistance, R_AB.
    """

    min_volts: float = Field(0.0, ge=-1000, le=1000)
    max_volts: float = Field(5.0, ge=-1000, le=1000)
    sag_volts: float = Field(0.03, gt=0, le=1000)
    output_amps: float = Field(5e-3, ge=1e-9, le=1000)
    digipot_ohms: float = Field(100e3, ge=1e3, le=1e7)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.min_volts >= self.max_volts:
            raise ValueError("min_volts is not below max_volts; correct one of them")
        return self

    @property
    def rest_volts(self) -> float:
        """The allowed voltage that is nearest to zero."""
        return min(max(0.0, self.min_volts), self.max_volts)


class Timing(Table):
    """The `[timing]` table: how long to wait for the boards and the instruments.

    Args:
        settle_s: The wait after each change of voltage.
        debouncer_hz: The oscillator frequency of the debouncer, which makes the trigger a clock.
        margin: The factor by which that oscillator may run slow, since a capacitor sets it.
        call_s: The expected time of one device call, for `--dry-run` and to allow for hum.
        channel_s: The expected time of one channel of a reading, for the same purposes.
        power_off_s: The wait after switching the boards' supply off.
        power_on_s: The wait after switching it on.
        reconnects: How many times to try to reconnect after a link fault.
        reconnect_s: The wait before the second try. It doubles with each further one.
    """

    settle_s: float = Field(100e-6, ge=0, le=60)
    debouncer_hz: float = Field(15e3, ge=1, le=1e12)
    margin: float = Field(1.3, gt=0, le=100)
    call_s: float = Field(1e-3, ge=0, le=60)
    channel_s: float = Field(40e-6, ge=0, le=60)
    power_off_s: float = Field(1.0, ge=0, le=600)
    power_on_s: float = Field(0.2, ge=0, le=600)
    reconnects: int = Field(5, ge=0, le=100)
    reconnect_s: float = Field(0.2, ge=0, le=60)

    @property
    def cascade_s(self) -> float:
        """How long every voltage is held after the trigger changes, for the edges to step."""
        return self.margin * _CASCADE_PERIODS / self.debouncer_hz


class _RigTable(Table):
    """The whole file as it is written."""

    format: int = Field(FORMAT, ge=1)
    #: Set by `twinrig emulate`, to tell the operator and the record that no board is real.
    emulated: bool = False
    network: NetworkTable
    board: Board = Field(default_factory=Board)
    limits: Limits = Field(default_factory=Limits)
    timing: Timing = Field(default_factory=Timing)
    devices: dict[str, dict[str, Any]] = Field(default_factory=dict)
    wiring: WiringTable | None = None
    sim: dict[str, Any] = Field(default_factory=dict)
    training: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class RigSpec:
    """A checked rig file, as `load_rig` returns it. Holding one touches no instrument.

    Args:
        name: The built-in name or the path, as messages show it.
        folder: The folder that the file's relative paths start from.
        network: The nodes and edges of each twin.
        limits: What the outputs may be asked to do.
        timing: How long to wait for the boards and the instruments.
        wiring: Which channel serves which node.
        devices: Each device's table, which its driver checks.
        sim: The `[sim]` table, which the simulator checks.
        tables: The file's tables as written, with their names in lower case.
        tuning_path: Where the rig's tuning is kept. None for a rig that has no file, whose tuning
            lasts for one session.
        board: The digipots that the edges are made of.
    """

    name: str
    folder: Path
    network: Network
    limits: Limits
    timing: Timing
    wiring: Wiring
    devices: Mapping[str, Mapping[str, Any]]
    sim: Mapping[str, Any]
    tables: Mapping[str, Any]
    tuning_path: Path | None = None
    board: Board = _AD5220

    @property
    def training(self) -> dict[str, Any]:
        """The `[training]` table of default options, which the controller checks."""
        return fold_keys(self.tables.get("training", {}), f"{self.name}: training.")

    @property
    def simulated(self) -> bool:
        """Whether the board is simulated, here or behind an emulator. This is only for labels."""
        return bool(self.tables.get("emulated")) or self.in_process

    @property
    def in_process(self) -> bool:
        """Whether opening the rig makes a simulated board here, and reaches no instrument."""
        return all(table["driver"] == "sim" for table in self.devices.values())

    def sense_channel(self, terminal: Terminal) -> str:
        """Return the input channel that reads a terminal, as `device:channel`.

        Args:
            terminal: One node of one twin.

        Raises:
            InputError: If no channel reads that terminal.
        """
        if terminal not in self.wiring.sense:
            raise InputError(
                f"{self.name}: {terminal} has no sense channel; "
                f"add one under [wiring.{terminal.twin}]"
            )
        return self.wiring.sense[terminal]

    def rewired(self, drive: Mapping[Terminal, str], sense: Mapping[Terminal, str]) -> "RigSpec":
        """Return the same rig with other channels on its terminals.

        Args:
            drive: The output channel of each terminal that has one.
            sense: The input channel of each terminal that has one.
        """
        return replace(self, wiring=replace(self.wiring, drive=drive, sense=sense))

    def document(self) -> dict[str, Any]:
        """Return the file's tables with the network written out, so they need no other file."""
        network: dict[str, Any] = {"edges": list(self.network.edges)}
        if self.network.positions:
            network["positions"] = {node: list(xy) for node, xy in self.network.positions.items()}
        return {
            **self.tables,
            "format": FORMAT,
            "network": network,
            "limits": self.limits.model_dump(),
            "timing": self.timing.model_dump(),
        }


RigLike = str | os.PathLike[str] | Mapping[str, Any] | RigSpec


def load_rig(rig: RigLike | None = None, *, default: str = "sim16") -> RigSpec:
    """Read and check a rig file, touching no instrument.

    Args:
        rig: A built-in rig's name, the path of a TOML file, a dictionary of such a file's tables,
            or a rig that is loaded already. If it is left out, `TWINRIG_RIG` names the rig.
        default: The rig to load if that environment variable is not set either.

    Raises:
        InputError: If the file cannot be found or read, or if something in it is wrong.
    """
    if isinstance(rig, RigSpec):
        return rig
    if isinstance(rig, Mapping):
        spec = rig_from_tables(rig)
    else:
        spec = _rig_from_file(rig or _rig_from_environment() or default)
    _warn_about_supply(spec)
    return spec


def rig_from_tables(
    tables: Mapping[str, Any], name: str = "rig", folder: Path | None = None
) -> RigSpec:
    """Check a rig that is given as the tables which its file would hold.

    Messages call the rig `name`. Relative paths start from `folder`, or else the working folder.
    """
    tables = plain_value(tables, name)
    written = fold_keys(tables, f"{name}: ")
    _check_is_readable_rig(written, name)
    table = check_table(_RigTable, tables, name)
    check_format(table.format, FORMAT, name)  # It may have been written as text.

    folder = fixed_path(folder or ".")
    try:
        network = table.network.build(folder)
        devices = _checked_devices(table)
        wiring = _checked_wiring(table, network, devices)
        _check_grounds(wiring, table.limits)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None

    if "emulated" in written:
        # Keep the checked value, since the text "false" would label a live rig as simulated.
        written["emulated"] = table.emulated
    return RigSpec(
        name=name,
        folder=folder,
        network=network,
        limits=table.limits,
        timing=table.timing,
        wiring=wiring,
        devices=devices,
        sim=table.sim,
        tables=written,
        board=table.board,
    )


def _rig_from_file(given: str | os.PathLike[str]) -> RigSpec:
    name, path = find_toml(given, "rig", BUILT_IN_RIGS, RIGS_FOLDER)
    spec = rig_from_tables(read_toml(path), name, path.resolve().parent)
    # A built-in rig's file is inside the package, so its tuning goes in the working folder.
    folder = working_folder() if name in BUILT_IN_RIGS else spec.folder
    return replace(spec, tuning_path=folder / f"{path.stem}.tuning.json")


def _rig_from_environment() -> str | None:
    """Return the rig that `TWINRIG_RIG` names, unless that value is marked as ignored.

    The pytest plugin marks the value that pytest started with, to keep tests off a lab's bench.
    """
    rig = os.environ.get("TWINRIG_RIG")
    if rig == os.environ.get("TWINRIG_IGNORED_RIG"):
        return None
    return rig


def _check_is_readable_rig(written: Mapping[str, Any], name: str) -> None:
    """Refuse a newer format or a task file, more clearly than a list of unknown keys would."""
    written_format = written.get("format")
    if isinstance(written_format, int):
        check_format(written_format, FORMAT, name)
    if "kind" in written and "network" not in written:
        raise InputError(
            f"{name}: is a task file, not a rig; name a file that has a [network] table"
        )


def _checked_devices(table: _RigTable) -> dict[str, dict[str, Any]]:
    """Return each device's table with lower-case keys. A file with no devices is simulated."""
    if not table.devices:
        return {"sim": {"driver": "sim"}}

    devices: dict[str, dict[str, Any]] = {}
    for name, written in table.devices.items():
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


def _checked_wiring(
    table: _RigTable, network: Network, devices: dict[str, dict[str, Any]]
) -> Wiring:
    if table.wiring is not None:
        return build_wiring(table.wiring, network, list(devices))
    if table.devices:
        raise InputError("wiring: is missing; add it, to say which channel serves which node")
    return full_wiring(network, "sim")


def _check_grounds(wiring: Wiring, limits: Limits) -> None:
    """Raise if a node on a ground terminal could be asked for any voltage but 0 V.

    Every voltage is fitted into the range that all the outputs can give. The limits and the
    outputs' corrections set that range, and so could shift the grounded node.
    """
    if not wiring.grounds:
        return
    ground = wiring.grounds[0]
    if not limits.min_volts <= 0 < limits.max_volts:
        raise InputError(
            f"limits: {ground} is a ground terminal; let them run from 0 V or less to above 0 V"
        )
    for output in wiring.outputs:
        if output in wiring.corrections:
            raise InputError(
                f"wiring.corrections: correcting {output} shifts every node's voltage, and the "
                f"ground terminal {ground} cannot follow; "
                "correct only the sense channels on this rig"
            )


def _warn_about_supply(spec: RigSpec) -> None:
    """Warn if a real supply has no stated voltage, or if the outputs may go above that voltage."""
    stated_volts = spec.wiring.supply_volts
    if spec.wiring.supply and not stated_volts and not spec.in_process:
        _log.warning(
            "%s: wiring.supply_volts: is missing, so a supply left at any voltage is taken for "
            "the boards'; add the voltage that they need, such as supply_volts = 5.0",
            spec.name,
        )
    if stated_volts and max(stated_volts) < spec.limits.max_volts:
        _log.warning(
            "%s: limits.max_volts: is above the supply's %g V, "
            "and a digipot must stay within its supply; lower it",
            spec.name,
            max(stated_volts),
        )
