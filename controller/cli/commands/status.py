"""`twinrig status`."""

import typer

from controller.cli import options
from controller.cli.registering import TRAINING, add_commands
from controller.messages.terminal import print_json, print_result

ORDER = 6


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, TRAINING, status)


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
        text += (
            f" Its last owner, {holders.killed}, was killed, "
            "so the outputs may be live: run `twinrig safe`."
        )
    if holders.sessions:
        owner = holders.sessions[0]
        with attached(owner, "twinrig status") as client:
            frame = client.frame
            if frame is not None:
                document = status_document(owner, frame)
                text = status_text(owner, frame)

    others = [*holders.sessions[1:], *holders.elsewhere]
    if as_json:
        other_owners = [owner_document(card) for card in others]
        print_json({**document, "killed_owner": holders.killed or None, "others": other_owners})
        return
    print_result(text)
    if others:
        print_result("Your other sessions, which --pid chooses:")
    for card in others:
        print_result(f"  {card} on {card.rig_name}")
