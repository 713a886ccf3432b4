"""Errors that a user can act on. Each message names the thing, the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice


class TwinrigError(Exception):
    """A check or a goal failed. The base of every error that twinrig raises on purpose."""

    exit_status = 1


class InputError(TwinrigError, ValueError):
    """A file, a flag or an argument is wrong. Nothing was applied to the rig because of it."""

    exit_status = 2


class HardwareError(TwinrigError):
    """An instrument or the board misbehaves, or cannot be reached."""

    exit_status = 3


class LinkError(HardwareError):
    """An exchange timed out, was cut or came back garbled. Reopening the device may cure it."""


class UnreachableError(HardwareError):
    """A device was given up on, after every reconnection that it was allowed."""


class PowerLossError(HardwareError):
    """The boards lost power while in use, and with it their training. The rig has been made safe."""


class OverloadError(HardwareError):
    """An instrument refused to make a step, because its outputs could not hold their voltages.

    The trigger has not moved, and the instrument has stopped the current. The step may be tried
    again with smaller voltages, as training does.
    """


class RigBusyError(HardwareError):
    """Another session holds one of the rig's devices."""


def nearest(name: str, valid: Iterable[str]) -> str:
    """The cure for an unknown name: the closest valid one, and the choices where they are few."""
    # The bounds keep the search quick among the nodes of a large network, and the message short.
    names = [candidate[:80] for candidate in islice(valid, 5000)]
    if not names:
        return "there are none to choose from"
    by_folded = {candidate.casefold(): candidate for candidate in names}
    close = get_close_matches(name[:80].casefold(), by_folded, n=1, cutoff=0.5)
    choices = "choose from " + ", ".join(names[:16]) + (", ..." if len(names) > 16 else "")
    return f"did you mean {by_folded[close[0]]!r}? Otherwise {choices}" if close else choices
