"""`twinrig status`."""

import typer

from controller.cli import options
from controller.messages.terminal import command, say, say_json

ORDER = 6


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.TRAINING)(command(status))


def status(
    rig: options.RigOption = None,
    pid: options.PidOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Say who holds the rig and how the run is going. No instrument is touched."""
    from controller.watching.finding import attached, find_holders, owner_document, refuse_stranger
    from controller.watching.status import FREE, status_document, status_text
    from drivers.spec.rig_file import load_rig

    spec = load_rig(rig)
    holders = find_holders(spec, pid)
    refuse_stranger(spec, holders)
    document = FREE
    text = f"{spec.name} is free."
    if holders.killed:
        text += f" Its last owner, {holders.killed}, was killed, so the outputs may be live: run `twinrig safe`."
    others = [*holders.sessions[1:], *holders.elsewhere]
    for card in holders.sessions[:1]:
        with attached(card, "twinrig status") as client:
            if (snapshot := client.snapshot) is not None:
                document = status_document(card, snapshot)
                text = status_text(card, snapshot)
    if as_json:
        say_json(
            {
                **document,
                "killed_owner": holders.killed or None,
                "others": list(map(owner_document, others)),
            }
        )
        return
    say(text)
    if others:
        say("Your other sessions, which --pid chooses:")
    for card in others:
        say(f"  {card} on {card.rig_name}")
