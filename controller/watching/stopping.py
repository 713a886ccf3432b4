"""Stop the process that holds a rig, its "owner", and make sure that its outputs are at 0 V.

An owner's card says how to reach it, and each frame that it sends reports what it is doing.
"""

import contextlib
from collections.abc import Sequence

from controller.watching.client import Client
from controller.watching.commands import Stop
from controller.watching.endpoint import Card
from controller.watching.finding import attached, hung_error
from controller.watching.frame import Frame
from drivers.errors import HardwareError
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec

#: What the run's record calls this viewer.
_NAME = "twinrig stop"
#: An owner that has halted gets this long to let go of the rig as well, so that the next command
#: finds the rig free.
_LETTING_GO_S = 2.0


def stop_sessions(cards: Sequence[Card], most_s: float) -> list[Frame]:
    """Stop the sessions that left these cards, and return the last frame of each.

    Raises:
        HardwareError: A session did not confirm within `most_s` that every output is at 0 V.
    """
    with contextlib.ExitStack() as stack:
        # Stopping one session may end a process that has several, so connect to them all before
        # stopping any. The last is sent its stop as it connects, in case it is too hung to answer.
        others = [stack.enter_context(attached(card, _NAME)) for card in cards[:-1]]
        last = stack.enter_context(attached(cards[-1], _NAME, first=Stop()))
        for client in others:
            client.send(Stop())
        return [_wait_until_safe(client, most_s) for client in (*others, last)]


def _has_stopped(frame: Frame) -> bool:
    return frame.halted or frame.closed


def _wait_until_safe(client: Client, most_s: float) -> Frame:
    """Return the frame which shows that the owner has stopped with its outputs at 0 V, or raise."""
    stopped = client.wait(_has_stopped, most_s)
    if stopped:
        client.wait(lambda frame: frame.closed, _LETTING_GO_S)

    # Read `ended` first: if the connection had ended by then, this frame is surely the last.
    ended = client.ended
    frame = client.frame
    if not stopped and not ended:
        doing = "waiting for an instrument"
        if frame is not None and frame.work is not None:
            doing = frame.work.name
        raise hung_error(
            client.card,
            f"has not stopped within {most_s:g} s, and may be hung or still {doing}. "
            "The request stands, and `twinrig stop --wait 60` waits longer for it",
        )
    if frame is None or not _has_stopped(frame) or frame.energised or frame.outputs_unknown:
        raise HardwareError(
            f"{client.card} did not confirm that its outputs are at 0 V. "
            "Run `twinrig safe`, or switch the instruments off"
        )
    return frame


def zero_outputs(spec: RigSpec) -> None:
    """Put the outputs of a rig that has no owner at 0 V, which opening the rig does."""
    with Rig(spec):
        pass
