"""Errors that a user can act on. Each message names the thing, the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

# These bounds keep `nearest` quick among the nodes of a large network, and its message short.
#: The most names that are searched.
_MOST_SEARCHED = 5000
#: The most names that are listed.
_MOST_LISTED = 16
#: Each name is cut to this many characters.
_LONGEST_NAME = 80
#: A name is suggested if it is at least this alike, where 1 is the same. This lets "BA" find "AB".
_LEAST_LIKENESS = 0.5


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
    """The boards lost power while in use, and so forgot their training. The rig was made safe."""


class OverloadError(HardwareError):
    """An instrument refused to make a step, because its outputs could not hold their voltages.

    The trigger has not moved, and the instrument has stopped the current. The step may be tried
    again with smaller voltages, as training does.
    """


class RigBusyError(HardwareError):
    """Another session holds one of the rig's devices."""


def nearest(name: str, valid: Iterable[str]) -> str:
    """Return the cure for an unknown name: the closest valid name, and some of the choices."""
    names = [candidate[:_LONGEST_NAME] for candidate in islice(valid, _MOST_SEARCHED)]
    if not names:
        return "there are none to choose from"

    choices = "choose from " + ", ".join(names[:_MOST_LISTED])
    if len(names) > _MOST_LISTED:
        choices += ", ..."

    by_folded = {candidate.casefold(): candidate for candidate in names}
    folded = name[:_LONGEST_NAME].casefold()
    close = get_close_matches(folded, by_folded, n=1, cutoff=_LEAST_LIKENESS)
    if not close:
        return choices
    return f"did you mean {by_folded[close[0]]!r}? Otherwise {choices}"
