"""Stop an owner from another process, and make sure of its outputs."""

import contextlib
from collections.abc import Sequence

from controller.watching.client import Client
from controller.watching.commands import Stop
from controller.watching.endpoint import Card
from controller.watching.finding import attached, hung
from controller.watching.snapshot import Snapshot
from drivers.errors import HardwareError
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec

_NAME = "twinrig stop"
#: An owner that has halted gets this long to let go of the rig as well, so that the next command finds it free.
_LETTING_GO_S = 2.0


def stop_sessions(cards: Sequence[Card], most_s: float) -> list[Snapshot]:
    """The last snapshot of each, in which every output is at 0 V. Anything short of that is an error."""
    with contextlib.ExitStack() as stack:
        # A stop of one session may end the process, so the others are reached before it is sent.
        clients = [stack.enter_context(attached(card, _NAME)) for card in cards[:-1]]
        last = stack.enter_context(attached(cards[-1], _NAME, first=Stop()))
        for client in clients:
            client.send(Stop())
        return [_confirmed(client, most_s) for client in (*clients, last)]


def _confirmed(client: Client, most_s: float) -> Snapshot:
    stopped = client.wait(lambda snapshot: snapshot.halted or snapshot.closed, most_s)
    if stopped:
        client.wait(lambda snapshot: snapshot.closed, _LETTING_GO_S)
    card = client.card
    ended = client.ended
    snapshot = client.snapshot
    if not stopped and not ended:
        doing = (
            "waiting for an instrument"
            if snapshot is None or snapshot.work is None
            else snapshot.work.name
        )
        raise hung(
            card,
            f"has not stopped within {most_s:g} s, and may be hung or still {doing}. The request stands, "
            "and `twinrig stop --wait 60` waits longer for it",
        )
    if (
        snapshot is None
        or not (snapshot.halted or snapshot.closed)
        or snapshot.energised
        or snapshot.outputs_unknown
    ):
        raise HardwareError(
            f"{card} did not confirm that its outputs are at 0 V. Run `twinrig safe`, or switch the instruments off"
        )
    return snapshot


def zero_outputs(spec: RigSpec) -> None:
    """For a rig that has no owner. Opening it is what does this."""
    with Rig(spec):
        pass
