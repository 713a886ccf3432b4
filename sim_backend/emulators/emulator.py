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

#: The MicroPython that runs the Pico's firmware is built for Linux only.
PROTOCOLS = ("daqmx", "visa", "serial", *["pico"] * (sys.platform == "linux"))
HEADING = "# Written by `twinrig emulate`. It holds for as long as that emulator runs."


class Server(Protocol):
    """One emulated device, already serving on loopback or a pty."""

    #: Its table under `[devices]`.
    table: dict[str, Any]

    def close(self) -> None: ...


class Instruments(Protocol):
    """What the module of each protocol provides."""

    def layout(self, rig: RigSpec) -> tuple[list[str], dict[str, Any]]:
        """The names of its devices, and a `[wiring]` table on them for this rig's network and patching."""

    def serve(self, device: str, live: LiveBench, faults: LinkFaults, latency_s: float) -> Server:
        """Start one of those devices. The bench knows its channels as `device:channel`."""


def instruments_for(protocol: str) -> Instruments:
    try:
        module: Any = importlib.import_module(f"sim_backend.emulators.{protocol}")
    except ImportError as error:
        extra = "install twinrig's `emulators` extra"
        cure = {"serial": "it needs a POSIX system", "pico": f"on Linux, {extra}"}.get(
            protocol, extra
        )
        raise InputError(f"the {protocol} emulator cannot run here ({error}); {cure}") from None
    return module


class Emulator:
    """Serves from its making until `close`. The board stays powered between clients."""

    def __init__(
        self,
        protocol: str,
        rig: RigSpec,
        seed: int = 0,
        faults: LinkFaults | None = None,
        *,
        layout: tuple[Mapping[str, str], dict[str, Any]] | None = None,
    ) -> None:
        """For a mixed rig, `layout` gives each device's protocol and the wiring."""
        if layout is None:
            names, wiring = instruments_for(protocol).layout(rig)
            layout = dict.fromkeys(names, protocol), wiring
        protocols, wiring = layout
        self.faults = faults or LinkFaults()
        self._folder = rig.folder
        settings = sim_settings(rig)
        # The link's own delay is real here, so the model adds one only if the rig file asks for it.
        latency_s = settings.latency_s if "latency_s" in settings.model_fields_set else 0.0
        board = {
            key: value
            for key, value in rig.document().items()
            if key not in ("devices", "wiring", "sim")
        }
        sim = settings.model_dump(exclude_unset=True) | {"latency_s": 0.0}
        devices = {name: {"driver": "sim"} for name in protocols}
        tables = {**board, "devices": devices, "wiring": wiring}
        sim |= instrument_flaws(
            rig, rig_from_tables(tables, rig.name, rig.folder).wiring, protocols
        )
        bench = SimulatedBench(rig_from_tables({**tables, "sim": sim}, rig.name, rig.folder), seed)
        self.live = LiveBench(bench)
        self.servers: dict[str, Server] = {}
        with contextlib.ExitStack() as stack:
            stack.enter_context(lock.hold(bench.resources()))
            bench.open()
            stack.callback(self._close_bench)
            for name, spoken in protocols.items():
                server = self.servers[name] = instruments_for(spoken).serve(
                    name, self.live, self.faults, latency_s
                )
                stack.callback(server.close)
                devices[name] = server.table
            self._serving = stack.pop_all()
        #: The tables of a rig file for the client. To it, these are real instruments.
        self.tables: dict[str, Any] = {
            **board,
            "emulated": True,
            "devices": devices,
            "wiring": wiring,
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._serving.close()

    @property
    def violations(self) -> list[str]:
        """What has been done against a data sheet, where a server keeps watch for that."""
        return [
            text for server in self.servers.values() for text in getattr(server, "violations", ())
        ]

    def rig(self) -> RigSpec:
        return rig_from_tables(self.tables, "emulated rig", self._folder)

    def write_rig(self, path: Path) -> None:
        write_atomically(path, f"{HEADING}\n{tomli_w.dumps(self.tables)}")

    def _close_bench(self) -> None:
        with self.live as bench:
            bench.close()
