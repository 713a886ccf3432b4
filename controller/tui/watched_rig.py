"""A rig that another process holds. When that one lets go, whoever takes the rig next is watched."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Self

from controller.tui.view import View
from controller.watching import endpoint
from controller.watching.client import ANSWER_S, Client
from controller.watching.commands import Command
from controller.watching.frame import Frame
from drivers.errors import InputError
from drivers.spec.rig_file import RigSpec, rig_from_tables

NAME = "twinrig ui"
_LOOK_S = 0.25


class WatchedRig:
    def __init__(self, client: Client) -> None:
        """The client has its first snapshot."""
        self.changed: Callable[[], None] = lambda: None
        self._watched = client, _spec_of(client)
        self._left = threading.Event()
        self._follower = threading.Thread(target=self._follow, name="twinrig-follow", daemon=True)

    def __enter__(self) -> Self:
        self._follower.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.leave("")

    def view(self) -> View:
        client, spec = self._watched
        ended = client.ended
        snapshot = client.frame
        assert snapshot is not None and client.greeting is not None
        lost = ""
        if not snapshot.closed and (ended or client.silent_s > ANSWER_S):
            lost = "owner died" if ended else "not answering"
            snapshot = replace(snapshot, outputs_unknown=True, running=False)
        return View(
            **vars(snapshot), spec=spec, owner=client.card, takes=client.greeting.takes, lost=lost
        )

    def send(self, command: Command) -> None:
        self._watched[0].send(command)

    def give_way(self, seconds: float) -> None:
        """The steps are another process's, and are never held back."""

    def leave(self, reason: str) -> None:
        self._left.set()
        self._watched[0].close()

    def wait(self) -> None:
        """There is nothing to wait for."""

    def _follow(self) -> None:
        while not self._left.is_set():
            client = self._watched[0]
            heard_s = time.time()
            while not client.ended:
                heard_s = time.time()
                if client.wait(_differs_from(client.frame), _LOOK_S):
                    self.changed()
            self.changed()
            while not self._left.wait(_LOOK_S) and not self._watch_next(client.card, heard_s):
                pass

    def _watch_next(self, last: endpoint.Card, heard_s: float) -> bool:
        """A simulated rig may have had other sessions all along. Those are not what comes next."""
        for card in endpoint.cards():
            if card.pid == last.pid or (
                card.since_s > heard_s and set(card.claims) & set(last.claims)
            ):
                client = Client(card, NAME)
                try:
                    if client.wait(lambda snapshot: True, ANSWER_S) and not self._left.is_set():
                        self._watched = client, _spec_of(client)
                        return True
                except InputError:
                    pass  # Its rig is beyond this version of twinrig.
                client.close()
        return False


def _differs_from(old: Frame | None) -> Callable[[Frame], bool]:
    return lambda new: old is None or (new.state, new.lines[-1:]) != (old.state, old.lines[-1:])


def _spec_of(client: Client) -> RigSpec:
    """The owner's own description, since the rig file may have been edited since it was read."""
    assert client.greeting is not None
    return rig_from_tables(
        client.greeting.rig_tables, client.greeting.rig_name, client.greeting.rig_folder
    )
