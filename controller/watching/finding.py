"""Find who holds a rig, with no instrument touched."""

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
    #: This user's sessions on the rig, the newest first. Only a rig that locks nothing can have several.
    sessions: list[endpoint.Card]
    #: This user's sessions on other rigs.
    elsewhere: list[endpoint.Card]
    #: Who holds the rig, if that is none of this user's sessions.
    stranger: str = ""
    #: Who held it last, if that process died with it.
    killed: str = ""


def find_holders(spec: RigSpec, pid: int | None = None) -> Holders:
    """With a `pid`, that process's sessions on whatever rig."""
    resources = [name for device in make_devices(spec).values() for name in device.resources()]
    claims = set(endpoint.claims_of(spec, resources))
    live = [card for card in endpoint.cards() if endpoint.is_live(card)]
    sessions = [
        card
        for card in live
        if (claims.intersection(card.claims) if pid is None else card.pid == pid)
    ]
    elsewhere = [card for card in live if card not in sessions]
    if sessions:
        return Holders(sessions, elsewhere)
    if obstacle := endpoint.obstacle():
        logging.getLogger("twinrig").warning("no session can be seen from here: %s", obstacle)
    if pid is not None:
        known = "; ".join(map(str, live)) or "none does"
        raise InputError(f"--pid: process {pid} holds no rig of yours. Those that do: {known}")
    held, who = lock.last_holder(resources)
    return Holders([], elsewhere, stranger=who) if held else Holders([], elsewhere, killed=who)


def refuse_stranger(spec: RigSpec, holders: Holders) -> None:
    if holders.stranger:
        error = RigBusyError(
            f"{spec.name} is in use by {holders.stranger}. Only the user who owns a session can watch or stop it. "
            "If that is you, it is still connecting to the instruments, or could not open its endpoint: "
            "try again, or end that process"
        )
        attach_result(error, {"owner": {"description": holders.stranger}, "state": "in use"})
        raise error


@contextlib.contextmanager
def attached(card: endpoint.Card, name: str, first: Command | None = None) -> Iterator[Client]:
    """A client that has its first snapshot, or has ended because the owner has gone."""
    with Client(card, name) as client:
        if first is not None:
            client.send(first)
        if not client.wait(lambda snapshot: True, ANSWER_S) and not client.ended:
            raise hung(card, f"has not answered for {ANSWER_S:g} s, so it is hung or suspended")
        if client.garbled:
            raise HardwareError(
                f"{card} runs another version of twinrig; watch or stop it with that version"
            )
        yield client


def hung(card: endpoint.Card, how: str) -> HardwareError:
    error = HardwareError(
        f"{card} {how}. Its outputs may be live.\n"
        f"If it was suspended with Ctrl-Z, type `fg` in its terminal. Otherwise end it with `{_kill_text(card.pid)}` "
        "and run `twinrig safe`; the run can then be resumed. If in doubt, switch the instruments off."
    )
    attach_result(error, {"owner": owner_document(card), "state": "not answering"})
    return error


def owner_document(card: endpoint.Card) -> dict[str, object]:
    process = {"pid": card.pid, "user": card.user, "command": card.command, "since": card.since}
    return {
        **process,
        "rig": card.rig_name,
        "detached": bool(card.detached),
        "description": str(card),
    }


def _kill_text(pid: int) -> str:
    return f"taskkill /F /PID {pid}" if sys.platform == "win32" else f"kill -9 {pid}"
