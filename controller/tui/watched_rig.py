"""Watch a rig that another process, its "owner", holds, and after that the rig's next owner.

An owner's card says how to reach it. It sends a greeting, which describes the rig, and then frames,
which report what the rig is doing.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

from controller.tui.view import NOT_ANSWERING, OWNER_DIED, View
from controller.watching import endpoint
from controller.watching.client import ANSWER_S, Client
from controller.watching.commands import Command
from controller.watching.frame import Frame
from drivers.errors import InputError
from drivers.spec.rig_file import RigSpec, rig_from_tables

#: What the run's record calls this viewer.
NAME = "twinrig ui"
#: How often to look for the rig's next owner, and to note that the present one is still there.
_LOOK_S = 0.25


class _Owner(NamedTuple):
    """The line to an owner, and its rig. They are one value so that they change together."""

    client: Client
    spec: RigSpec

    @classmethod
    def of(cls, client: Client) -> Self:
        """Take the rig from the owner's greeting, as its file may have been edited since."""
        greeting = client.greeting
        assert greeting is not None
        spec = rig_from_tables(greeting.rig_tables, greeting.rig_name, greeting.rig_folder)
        return cls(client, spec)


class WatchedRig:
    """The `RigLink` to another process, made from a client that has its first frame."""

    def __init__(self, client: Client) -> None:
        self.changed: Callable[[], None] = lambda: None
        self._owner = _Owner.of(client)
        self._left = threading.Event()
        self._follower = threading.Thread(target=self._follow, name="twinrig-follow", daemon=True)

    def __enter__(self) -> Self:
        self._follower.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.leave("")

    def view(self) -> View:
        """Return the owner's latest frame, marked as lost if the owner has died or is silent."""
        client, spec = self._owner
        # Read `ended` first: if the connection had ended by then, this frame is surely the last.
        ended = client.ended
        frame = client.frame
        assert frame is not None
        assert client.greeting is not None

        lost = ""
        if not frame.closed:
            if ended:
                lost = OWNER_DIED
            elif client.silent_s > ANSWER_S:
                lost = NOT_ANSWERING
        if lost:
            frame = replace(frame, outputs_unknown=True, running=False)
        return View(
            **vars(frame), spec=spec, owner=client.card, takes=client.greeting.takes, lost=lost
        )

    def send(self, command: Command) -> None:
        """Send a command to the owner."""
        self._owner.client.send(command)

    def give_way(self, seconds: float) -> None:
        """Do nothing, since the steps are another process's and are never held back."""

    def leave(self, reason: str) -> None:
        """Stop watching, and leave the rig as it is."""
        self._left.set()
        self._owner.client.close()

    def wait(self) -> None:
        """Return at once, since leaving takes no time."""

    def _follow(self) -> None:
        """Report each owner's news until it goes, and then wait for the next owner."""
        while not self._left.is_set():
            client = self._owner.client
            last_seen_s = time.time()
            while not client.ended:
                last_seen_s = time.time()
                if client.wait(partial(_has_news, client.frame), _LOOK_S):
                    self.changed()
            self.changed()

            while not self._left.wait(_LOOK_S):
                if self._watch_next(client.card, last_seen_s):
                    break

    def _watch_next(self, last: endpoint.Card, last_seen_s: float) -> bool:
        """Attach to the session that follows `last`, and say whether there is one.

        It is either the same process's, or one that took the rig after `last_seen_s`. A simulated
        rig may have had other sessions all along, and those do not count.
        """
        for card in endpoint.cards():
            same_rig = not set(card.claims).isdisjoint(last.claims)
            follows = card.pid == last.pid or (same_rig and card.since_s > last_seen_s)
            if follows and self._attach(card):
                return True
        return False

    def _attach(self, card: endpoint.Card) -> bool:
        """Try to watch this owner, and say whether that worked."""
        client = Client(card, NAME)
        try:
            if client.wait(lambda frame: True, ANSWER_S) and not self._left.is_set():
                self._owner = _Owner.of(client)
                return True
        except InputError:
            pass  # This version of twinrig cannot read the owner's rig.
        client.close()
        return False


def _has_news(old: Frame | None, new: Frame) -> bool:
    """Say whether the state or the last line of the log has changed."""
    return old is None or new.state != old.state or new.lines[-1:] != old.lines[-1:]
