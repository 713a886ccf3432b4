"""`twinrig ui`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import options
from controller.cli.registering import TRAINING, add_commands
from controller.messages.terminal import print_message

if TYPE_CHECKING:
    from controller.tui.own_rig import OwnRig
    from controller.watching.client import Client

ORDER = 5


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, TRAINING, ui)


def ui(
    rig: options.RigOption = None,
    seed: options.SeedOption = 0,
    patched: options.PatchedOption = False,
    pid: options.PidOption = None,
    new: Annotated[
        bool, typer.Option("--new", help="Do not attach: open a simulated board of its own.")
    ] = False,
) -> int:
    """Watch and steer the rig in a full-screen UI, or attach to the process that holds it."""
    from controller.tui.own_rig import OwnRig
    from controller.tui.watched_rig import NAME
    from controller.watching.finding import attached, find_holders
    from drivers.errors import InputError
    from drivers.spec.rig_file import load_rig

    if new and pid is not None:
        raise InputError("--pid attaches to a session and --new does not; give only one of them")
    spec = load_rig(rig)
    # This also finds mistakes in the rig file, while they can still be told on a plain terminal.
    holders = find_holders(spec, pid)
    at_terminal = sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()
    if not at_terminal:
        raise InputError(
            "the UI needs a terminal; over SSH use `ssh -t`, and in a script use `twinrig train`"
        )

    if holders.sessions and not new:
        with attached(holders.sessions[0], NAME) as client:
            if client.frame is not None:
                return _run_attached(client)

    own = OwnRig(spec, seed=seed, patched=patched)
    for card in holders.elsewhere:
        own.service.log(
            "warning", f"{card} holds {card.rig_name}; to watch that: twinrig ui --pid {card.pid}"
        )
    return _run_as_owner(own)


def _run_attached(client: "Client") -> int:
    """Show a rig that another process holds, and return the exit status."""
    from controller.tui.lifetime import run_ui
    from controller.tui.watched_rig import WatchedRig
    from drivers.rig.interrupts import InterruptGuard

    rig = WatchedRig(client)
    ending = run_ui(rig, InterruptGuard())
    view = ending.view
    if view.outputs_unknown and (view.closed or view.lost):
        print_message(
            f"warning: {view.owner}: {view.state}. Its outputs may be live; see `twinrig status`."
        )
    elif not view.closed:
        print_message(f"{view.owner} still holds {view.spec.name}: {view.state}.")
    return ending.status


def _run_as_owner(rig: "OwnRig") -> int:
    """Show a rig that this process holds, and return the exit status.

    If the user detaches from an unfinished run, it is handed over to a process in the background.
    """
    from controller.messages.wording import short_path
    from controller.tui.detached import hand_over
    from controller.tui.lifetime import run_ui
    from controller.watching.status import how_to_resume, where_next
    from drivers.errors import HardwareError

    ending = run_ui(rig, rig.signals)
    view = rig.view()
    status = ending.status
    closing_error = rig.service.closing_error

    run = view.run
    if run is not None and run.path is not None and not run.finished:
        if ending.detached and closing_error is None:
            print_message("Handing the run over to a process in the background…")
            started = hand_over(run.path, view.pace, paused=not ending.view.running)
            if started.going is not None:
                card, _ = started.going
                print_message(where_next(card))
                return 0
            if started.status == 0:
                print_message(f"It has finished: {short_path(run.path)}")
                return 0
            print_message(started.told)
            status = started.status
        print_message(how_to_resume(view))

    if closing_error is not None:
        raise closing_error
    if not view.connected and view.fault:
        print_message(f"error: {view.fault}")
        return status or HardwareError.exit_status
    return status
