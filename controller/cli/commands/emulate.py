"""`twinrig emulate`."""

import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from controller.cli import options
from controller.messages.terminal import command, quoted, say, say_json

ORDER = 90


class WireProtocol(StrEnum):
    DAQMX = "daqmx"
    VISA = "visa"
    SERIAL = "serial"
    PICO = "pico"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.SIMULATOR)(command(emulate))


def emulate(
    protocol: Annotated[
        WireProtocol,
        typer.Argument(
            help="An NI gRPC device server, SCPI on sockets or ptys, or a Pico on a pty."
        ),
    ],
    write_rig: Annotated[
        Path, typer.Option(metavar="FILE", help="The rig file to write once it is serving.")
    ],
    rig: Annotated[
        str,
        typer.Option(
            "--rig", metavar="RIG", help="Gives the board: its network, patching and sim table."
        ),
    ] = "sim16",
    seed: options.SeedOption = 0,
    patch_for: Annotated[
        str | None,
        typer.Option(metavar="TASK", help="On a manual rig: plug the cables in for this task."),
    ] = None,
    fault_rate: Annotated[
        float, typer.Option(metavar="X", min=0, max=1, help="Share of requests to spoil.")
    ] = 0.0,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND",
            help="timeout, stale, cut, drop, unplug or reset; may be repeated. Default: all that reset no instrument.",
        ),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Serve a simulated board as instruments, on loopback or a pty, until a signal."""
    from controller.tasks.task import load_task
    from drivers.endings.signals import handling_signals
    from drivers.errors import InputError, nearest
    from drivers.files.refusals import cannot_write
    from drivers.files.text import read_text
    from drivers.rig.interrupts import InterruptGuard
    from drivers.spec.patching import plan_patch
    from drivers.spec.rig_file import load_rig
    from sim_backend.emulators.emulator import HEADING, Emulator
    from sim_backend.emulators.link_faults import KINDS, LinkFaults, harmless_kinds

    spec = load_rig(rig)
    for kind in set(fault or ()) - KINDS.keys():
        raise InputError(f"--fault: {kind!r} is not known; {nearest(kind, KINDS)}")
    if (
        write_rig.exists()
        and (text := read_text(write_rig)).strip()
        and not text.startswith(HEADING)
    ):
        raise InputError(f"{write_rig}: exists, and no emulator wrote it; name another file")
    task = None if patch_for is None else load_task(patch_for)
    if task is not None and not spec.wiring.manual:
        raise InputError(
            f'--patch-for: {spec.name} is switched and needs no cables; use a rig with patching = "manual"'
        )

    faults = LinkFaults(fault_rate, fault or harmless_kinds(protocol.value), seed)
    guard = InterruptGuard()
    # Interrupts are held throughout, so that a second signal cannot cut short the saving of the board.
    with handling_signals(guard), guard, Emulator(protocol.value, spec, seed, faults) as emulator:
        if task is not None:
            cables = plan_patch(emulator.rig(), both=task.inputs, clamped=task.output_nodes).cables
            with emulator.live as bench:
                bench.plug({cable.output: cable.socket for cable in cables})
        try:
            emulator.write_rig(write_rig)
        except OSError as error:
            raise InputError(cannot_write(write_rig, error, "name another file")) from None
        if as_json:
            say_json({"rig": str(write_rig), "devices": emulator.tables["devices"]})
        else:
            words = f"{quoted(patch_for)} --patched" if patch_for else "allostery"
            say(
                f"Serving a SIMULATED board until Ctrl-C. Try: twinrig train {words} --rig {quoted(write_rig)}"
            )
        while True:
            time.sleep(0.05)
            guard.raise_pending()
