"""`twinrig stop`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import options
from controller.cli.registering import TRAINING, add_commands
from controller.messages.terminal import print_json, print_result

if TYPE_CHECKING:
    from controller.watching.endpoint import Card

ORDER = 7


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, TRAINING, stop)


def stop(
    rig: options.RigOption = None,
    pid: options.PidOption = None,
    wait: Annotated[
        float,
        typer.Option(metavar="SECONDS", min=0, help="How long the rig's owner may take to stop."),
    ] = 5.0,
    as_json: options.JsonOption = False,
) -> None:
    """Stop whoever holds the rig, as SIGTERM would, and wait until the outputs are at 0 V."""
    from controller.watching.finding import find_holders, refuse_stranger
    from controller.watching.status import FREE
    from controller.watching.stopping import zero_outputs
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

    if holders.sessions:
        document, lines = _stop_and_describe(holders.sessions, wait)
    elif holders.killed:
        zero_outputs(spec)
        document = FREE | {"energised": False}
        lines = [
            f"{spec.name}: its last owner, {holders.killed}, was killed. "
            "Every output is now at 0 V."
        ]
    else:
        document = FREE
        lines = [f"{spec.name} is free, so there is nothing to stop."]
        for card in holders.elsewhere:
            lines.append(f"To stop {card} on {card.rig_name}: twinrig stop --pid {card.pid}")

    if as_json:
        print_json({"ok": True, **document})
    else:
        print_result("\n".join(lines))


def _stop_and_describe(sessions: list["Card"], wait_s: float) -> tuple[dict[str, Any], list[str]]:
    """Stop the sessions of one process. Return the first one's status, and lines about them all."""
    from controller.watching.status import how_to_resume, status_document
    from controller.watching.stopping import stop_sessions

    last_frames = stop_sessions(sessions, wait_s)
    lines = []
    for card, frame in zip(sessions, last_frames, strict=True):
        lines.append(f"{card.rig_name}: {card} has stopped. Every output is at 0 V.")
        if not frame.closed:
            lines.append(
                "It drives the rig no more, but holds it until it closes its session or exits."
            )
        advice = how_to_resume(frame)
        if advice:
            lines.append(advice)
    return status_document(sessions[0], last_frames[0]), lines
