"""Close sessions that this process left open, as a notebook does when a cell is run twice."""

import contextlib

from drivers.endings.exit_hooks import stop_for
from drivers.endings.owners import Owner, end_owners, owners
from drivers.errors import RigBusyError
from drivers.rig.rig import Rig


def make_way_for(rig: Rig, *, take_over: bool) -> None:
    """Raise if an earlier session of this process has the rig, or with `take_over` close it."""
    wanted = set(rig.resources)
    earlier = [owner for owner in owners if wanted.intersection(owner.rig.resources)]
    if earlier and not take_over:
        raise RigBusyError(
            f"{rig.spec.name} is in use by an earlier session of this same Python process. That "
            f"was opened at {earlier[0].since} and never closed, as when a notebook's cell is run "
            "twice. Go on with it, or close it: with its close(), with Session.close_all(), or by "
            "giving take_over=True to Session.open"
        )
    _close(earlier, "a later session, which took the rig over")


def close_all_sessions() -> None:
    _close(owners, "Session.close_all()")


def _close(chosen: list[Owner], cause: str) -> None:
    """Close these sessions. A thread that is using one is stopped, and is told the `cause`."""
    newest_first = chosen[::-1]
    in_other_threads = [owner for owner in newest_first if owner.rig.guard.used_elsewhere]
    end_owners(in_other_threads, stop_for(cause))
    # An ExitStack closes every one of the rest, even if closing one of them fails.
    with contextlib.ExitStack() as closing:
        for owner in newest_first:
            if owner in owners and not owner.rig.guard.used_elsewhere:
                closing.callback(owner.close)
