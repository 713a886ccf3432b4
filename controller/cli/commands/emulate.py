"""`twinrig emulate`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from controller.cli import options
from controller.cli.completion import complete_rig, complete_task
from controller.cli.registering import SIMULATOR, add_commands
from controller.messages.terminal import print_json, print_result, quoted

if TYPE_CHECKING:
    from controller.tasks.task import Task
    from sim_backend.emulators.emulator import Emulator

ORDER = 90

#: How often the command looks for a signal while it serves.
_POLL_S = 0.05


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, SIMULATOR, emulate)


def emulate(
    protocol: Annotated[
        Literal["daqmx", "visa", "serial", "pico"],
        typer.Argument(
            metavar="PROTOCOL",
            help="daqmx is an NI gRPC device server, visa is SCPI on sockets, "
            "serial is SCPI on ptys, and pico is a Pico on a pty.",
        ),
    ],
    write_rig: Annotated[
        Path, typer.Option(metavar="FILE", help="The rig file to write once it is serving.")
    ],
    rig: Annotated[
        str,
        typer.Option(
            "--rig",
            metavar="RIG",
            help="Gives the board: its network, patching and sim table.",
            autocompletion=complete_rig,
        ),
    ] = "sim16",
    seed: options.SeedOption = 0,
    patch_for: Annotated[
        str | None,
        typer.Option(
            metavar="TASK",
            help="On a manual rig: plug the cables in for this task.",
            autocompletion=complete_task,
        ),
    ] = None,
    fault_rate: Annotated[
        float,
        typer.Option(
            metavar="X", min=0, max=1, help="The share of requests to spoil, from 0 to 1."
        ),
    ] = 0.0,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND",
            help="timeout, stale, cut, drop, unplug or reset; may be repeated. "
            "Default: all that reset no instrument.",
        ),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Serve a simulated board as instruments, on loopback or a pty, until a signal."""
    from controller.tasks.task import load_task
    from drivers.endings.signals import handling_signals
    from drivers.errors import InputError, nearest
    from drivers.files.refusals import cannot_write
    from drivers.rig.interrupts import InterruptGuard
    from drivers.spec.rig_file import load_rig
    from sim_backend.emulators.emulator import Emulator
    from sim_backend.emulators.link_faults import KINDS, LinkFaults, harmless_kinds

    spec = load_rig(rig)
    for kind in fault or ():
        if kind not in KINDS:
            raise InputError(f"--fault: {kind!r} is not known; {nearest(kind, KINDS)}")
    _check_replaceable(write_rig)
    task = None if patch_for is None else load_task(patch_for)
    if task is not None and spec.wiring.has_switches:
        raise InputError(
            f"--patch-for: {spec.name} is switched and needs no cables; "
            'use a rig with patching = "manual"'
        )

    faults = LinkFaults(fault_rate, fault or harmless_kinds(protocol), seed)
    guard = InterruptGuard()
    # Signals are held throughout, so that a second one cannot cut short the saving of the board.
    with handling_signals(guard), guard, Emulator(protocol, spec, seed, faults) as emulator:
        if task is not None:
            _plug_cables(emulator, task)
        try:
            emulator.write_rig(write_rig)
        except OSError as error:
            raise InputError(cannot_write(write_rig, error, "name another file")) from None

        if as_json:
            print_json({"rig": str(write_rig), "devices": emulator.tables["devices"]})
        else:
            words = "allostery"
            if patch_for:
                words = f"{quoted(patch_for)} --patched"
            example = f"twinrig train {words} --rig {quoted(write_rig)}"
            print_result(f"Serving a SIMULATED board until Ctrl-C. Try: {example}")

        while True:
            time.sleep(_POLL_S)
            guard.raise_pending()


def _check_replaceable(rig_file: Path) -> None:
    """Raise if the file holds anything but what an earlier emulator wrote."""
    from drivers.errors import InputError
    from drivers.files.text import read_text
    from sim_backend.emulators.emulator import HEADING

    if not rig_file.exists():
        return
    text = read_text(rig_file)
    if text.strip() and not text.startswith(HEADING):
        raise InputError(f"{rig_file}: exists, and no emulator wrote it; name another file")


def _plug_cables(emulator: "Emulator", task: "Task") -> None:
    """Patch the emulated board for a task, as an operator would."""
    from drivers.spec.patching import plan_patch

    patch = plan_patch(emulator.rig(), both=task.inputs, clamped=task.output_nodes)
    with emulator.live as bench:
        bench.plug({cable.output: cable.socket for cable in patch.cables})
