"""Find the process that holds a rig, its "owner", with no instrument touched.

Each of this user's sessions leaves a card, a file that says how to reach it. Another user's session
shows only by its lock.
"""

import contextlib
import logging
import sys
from collections.abc import Iterator
from typing import NamedTuple

from controller.messages.terminal import attach_result
from controller.watching import endpoint
from controller.watching.client import ANSWER_S, Client
from controller.watching.commands import Command
from drivers import lock
from drivers.errors import HardwareError, InputError, RigBusyError
from drivers.spec.devices import make_devices
from drivers.spec.rig_file import RigSpec


class Holders(NamedTuple):
    """Who holds a rig, or last held it."""

    #: This user's sessions on the rig, the newest first. Only a rig that locks nothing can have
    #: several.
    sessions: list[endpoint.Card]
    #: This user's sessions on other rigs.
    elsewhere: list[endpoint.Card]
    #: Who holds the rig, if that is none of this user's sessions.
    stranger: str = ""
    #: Who held the rig last, if that process died without letting go.
    killed: str = ""


def find_holders(spec: RigSpec, pid: int | None = None) -> Holders:
    """Find who holds this rig or, given a `pid`, that process's sessions on whatever rig."""
    resources = [name for device in make_devices(spec).values() for name in device.resources()]
    rig_names = set(endpoint.claims_of(spec, resources))
    live = [card for card in endpoint.cards() if endpoint.is_live(card)]
    if pid is None:
        sessions = [card for card in live if rig_names.intersection(card.claims)]
    else:
        sessions = [card for card in live if card.pid == pid]
    elsewhere = [card for card in live if card not in sessions]
    if sessions:
        return Holders(sessions, elsewhere)

    if obstacle := endpoint.obstacle():
        logging.getLogger("twinrig").warning("no session can be seen from here: %s", obstacle)
    if pid is not None:
        known = "; ".join(map(str, live)) if live else "none does"
        raise InputError(f"--pid: process {pid} holds no rig of yours. Those that do: {known}")

    # No session of this user's has the rig, so ask its locks.
    still_held, holder = lock.last_holder(resources)
    if still_held:
        return Holders([], elsewhere, stranger=holder)
    return Holders([], elsewhere, killed=holder)


def refuse_stranger(spec: RigSpec, holders: Holders) -> None:
    """Raise a RigBusyError if the rig is held by a process that this user cannot reach."""
    if not holders.stranger:
        return
    error = RigBusyError(
        f"{spec.name} is in use by {holders.stranger}. "
        "Only the user who owns a session can watch or stop it. "
        "If that is you, it is still connecting to the instruments, "
        "or could not open its endpoint: try again, or end that process"
    )
    attach_result(error, {"owner": {"description": holders.stranger}, "state": "in use"})
    raise error


@contextlib.contextmanager
def attached(card: endpoint.Card, name: str, first: Command | None = None) -> Iterator[Client]:
    """Connect to an owner, and yield the client once it has a first report or the owner has gone.

    Args:
        card: Where the owner can be reached.
        name: What the run's record calls this viewer.
        first: A command to send at once, without waiting for that report.

    Raises:
        HardwareError: The owner does not answer, or runs another version of twinrig.
    """
    with Client(card, name) as client:
        if first is not None:
            client.send(first)
        answered = client.wait(lambda frame: True, ANSWER_S)
        if not answered and not client.ended:
            symptom = f"has not answered for {ANSWER_S:g} s, so it is hung or suspended"
            raise hung_error(card, symptom)
        if client.garbled:
            raise HardwareError(
                f"{card} runs another version of twinrig; watch or stop it with that version"
            )
        yield client


def hung_error(card: endpoint.Card, symptom: str) -> HardwareError:
    """Make the error that says what to do about a hung owner. It begins "<owner> <symptom>"."""
    error = HardwareError(
        f"{card} {symptom}. Its outputs may be live.\n"
        "If it was suspended with Ctrl-Z, type `fg` in its terminal. "
        f"Otherwise end it with `{_kill_command(card.pid)}` and run `twinrig safe`; "
        "the run can then be resumed. If in doubt, switch the instruments off."
    )
    attach_result(error, {"owner": owner_document(card), "state": "not answering"})
    return error


def owner_document(card: endpoint.Card) -> dict[str, object]:
    """Describe an owner for the output of `--json`."""
    return {
        "pid": card.pid,
        "user": card.user,
        "command": card.command,
        "since": card.since,
        "rig": card.rig_name,
        "detached": bool(card.detached),
        "description": str(card),
    }


def _kill_command(pid: int) -> str:
    if sys.platform == "win32":
        return f"taskkill /F /PID {pid}"
    return f"kill -9 {pid}"
