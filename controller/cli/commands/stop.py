"""`twinrig stop`."""

from typing import Annotated

import typer

from controller.cli import options
from controller.messages.terminal import command, say, say_json

ORDER = 7


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.TRAINING)(command(stop))


def stop(
    rig: options.RigOption = None,
    pid: options.PidOption = None,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long the owner may take.")
    ] = 5.0,
    as_json: options.JsonOption = False,
) -> None:
    """Stop whoever holds the rig, as SIGTERM would, and wait until the outputs are at 0 V."""
    from controller.watching.finding import find_holders, refuse_stranger
    from controller.watching.status import FREE, how_to_resume, status_document
    from controller.watching.stopping import stop_sessions, zero_outputs
    from drivers.errors import InputError
    from drivers.spec.rig_file import load_rig

    spec = load_rig(rig)
    holders = find_holders(spec, pid)
    refuse_stranger(spec, holders)
    if len({card.pid for card in holders.sessions}) > 1:
        several = "; ".join(map(str, holders.sessions))
        raise InputError(
            f"{spec.name} has several sessions, each with a board of its own: {several}. Give --pid"
        )
    document = FREE
    lines = [f"{spec.name} is free, so there is nothing to stop."]
    if holders.sessions:
        stopped = list(zip(holders.sessions, stop_sessions(holders.sessions, wait), strict=True))
        document = status_document(*stopped[0])
        lines = []
        for card, snapshot in stopped:
            lines.append(f"{card.rig_name}: {card} has stopped. Every output is at 0 V.")
            if not snapshot.closed:
                lines.append(
                    "It drives the rig no more, but holds it until it closes its session or exits."
                )
            lines.append(how_to_resume(snapshot))
    elif holders.killed:
        zero_outputs(spec)
        document = FREE | {"energised": False}
        lines = [
            f"{spec.name}: its last owner, {holders.killed}, was killed. Every output is now at 0 V."
        ]
    else:
        lines += [
            f"To stop {card} on {card.rig_name}: twinrig stop --pid {card.pid}"
            for card in holders.elsewhere
        ]
    if as_json:
        say_json({"ok": True, **document})
    else:
        say("\n".join(filter(None, lines)))
