"""One board behind the servers of one protocol, and the rig file that points at them."""

import contextlib
import importlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, Self

import tomli_w

from drivers import lock
from drivers.errors import InputError
from drivers.files.text import write_atomically
from drivers.spec.rig_file import RigSpec, rig_from_tables
from sim_backend.bench.bench import SimulatedBench
from sim_backend.emulators.instrument_flaws import instrument_flaws
from sim_backend.emulators.link_faults import LinkFaults
from sim_backend.emulators.live import LiveBench
from sim_backend.settings import sim_settings

#: The protocols that can be emulated on this computer.
PROTOCOLS: tuple[str, ...] = ("daqmx", "visa", "serial")
if sys.platform == "linux":
    # The MicroPython that runs the Pico's firmware is built for Linux only.
    PROTOCOLS += ("pico",)

#: The first line of an emulator's rig file, which marks the file as one that may be overwritten.
HEADING = "# Written by `twinrig emulate`. It holds for as long as that emulator runs."


class Server(Protocol):
    """One emulated device, already serving on loopback or a pty."""

    #: The device's table under `[devices]` in the client's rig file.
    table: dict[str, Any]

    def close(self) -> None: ...


class Instruments(Protocol):
    """What the module of each protocol provides."""

    def layout(self, rig: RigSpec) -> tuple[list[str], dict[str, Any]]:
        """Return the names of the devices, and a `[wiring]` table that joins them to this rig."""

    def serve(self, device: str, live: LiveBench, faults: LinkFaults, latency_s: float) -> Server:
        """Start serving a device that `layout` names, with these faults and delay on its link."""


def instruments_for(protocol: str) -> Instruments:
    """Import the module that emulates this protocol, or say what it lacks on this computer."""
    try:
        module: Any = importlib.import_module(f"sim_backend.emulators.{protocol}")
    except ImportError as error:
        cure = "install twinrig's `emulators` extra"
        if protocol == "serial":
            cure = "it needs a POSIX system"
        elif protocol == "pico":
            cure = f"on Linux, {cure}"
        raise InputError(f"the {protocol} emulator cannot run here ({error}); {cure}") from None
    return module


class Emulator:
    """A simulated board behind emulated instruments, which serve from now until `close`.

    The board stays powered between clients.

    Args:
        protocol: The protocol that the instruments speak, one of `PROTOCOLS`.
        rig: The rig whose network, limits and `[sim]` settings are emulated.
        seed: The seed of the board's flaws and noise.
        faults: What is to go wrong on the links. By default nothing does.
        layout: For a rig that mixes protocols, the protocol of each device and the `[wiring]`
            table. It takes the place of `protocol`.
    """

    def __init__(
        self,
        protocol: str,
        rig: RigSpec,
        seed: int = 0,
        faults: LinkFaults | None = None,
        *,
        layout: tuple[Mapping[str, str], dict[str, Any]] | None = None,
    ) -> None:
        if layout is None:
            names, wiring = instruments_for(protocol).layout(rig)
            protocols: Mapping[str, str] = dict.fromkeys(names, protocol)
        else:
            protocols, wiring = layout

        self.faults = faults or LinkFaults()
        self._folder = rig.folder
        latency_s = _added_latency_s(rig)
        bench = SimulatedBench(_rig_behind_instruments(rig, protocols, wiring), seed)
        self.live = LiveBench(bench)

        self.servers: dict[str, Server] = {}
        with contextlib.ExitStack() as stack:
            stack.enter_context(lock.hold(bench.resources()))
            bench.open()
            stack.callback(self._close_bench)
            for name, device_protocol in protocols.items():
                instruments = instruments_for(device_protocol)
                server = instruments.serve(name, self.live, self.faults, latency_s)
                self.servers[name] = server
                stack.callback(server.close)
            self._serving = stack.pop_all()

        #: The tables of a rig file for the client, which takes the servers for real instruments.
        self.tables: dict[str, Any] = {
            **_board_tables(rig),
            "emulated": True,
            "devices": {name: server.table for name, server in self.servers.items()},
            "wiring": wiring,
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the servers, and then close the bench."""
        self._serving.close()

    @property
    def violations(self) -> list[str]:
        """Each use of a chip that its data sheet forbids, from the servers that watch for those."""
        violations: list[str] = []
        for server in self.servers.values():
            violations += getattr(server, "violations", ())
        return violations

    def rig(self) -> RigSpec:
        """Return the rig that a client opens to reach these servers."""
        return rig_from_tables(self.tables, "emulated rig", self._folder)

    def write_rig(self, path: Path) -> None:
        """Write the rig file that a client opens to reach these servers."""
        write_atomically(path, f"{HEADING}\n{tomli_w.dumps(self.tables)}")

    def _close_bench(self) -> None:
        with self.live as bench:
            bench.close()


def _added_latency_s(rig: RigSpec) -> float:
    """Return the delay to add to each exchange.

    An emulator's link has a real delay of its own, so one is added only if the rig file asks.
    """
    settings = sim_settings(rig)
    if "latency_s" in settings.model_fields_set:
        return settings.latency_s
    return 0.0


def _board_tables(rig: RigSpec) -> dict[str, Any]:
    """Return the tables of the rig file that do not depend on which instruments are used."""
    replaced = ("devices", "wiring", "sim")
    return {key: table for key, table in rig.document().items() if key not in replaced}


def _rig_behind_instruments(
    rig: RigSpec, protocols: Mapping[str, str], wiring: dict[str, Any]
) -> RigSpec:
    """Return the simulated rig that the servers act on, with their wiring and their flaws."""
    devices = {name: {"driver": "sim"} for name in protocols}
    tables = {**_board_tables(rig), "devices": devices, "wiring": wiring}
    rewired = rig_from_tables(tables, rig.name, rig.folder)

    sim = sim_settings(rig).model_dump(exclude_unset=True)
    sim["latency_s"] = 0.0  # The servers act out the delay.
    sim |= instrument_flaws(rig, rewired.wiring, protocols)
    return rig_from_tables({**tables, "sim": sim}, rig.name, rig.folder)
