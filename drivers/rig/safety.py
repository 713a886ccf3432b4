"""Bring every device to a safe state, whatever the others do."""

from collections.abc import Collection

from drivers.errors import HardwareError, UnreachableError
from drivers.rig.link import Link


def open_all(links: Collection[Link]) -> None:
    """Open each device and make it safe. Report every one that fails, not only the first."""
    faults = []
    for link in links:
        try:
            link.open()
        except HardwareError as error:
            faults.append(str(error))

    try:
        make_safe(links)
    except HardwareError as error:
        faults.append(str(error))

    unreached = [link.name for link in links if link.outputs and link.identity is None]
    if unreached:
        names = ", ".join(unreached)
        faults.append(f"The outputs of {names} were not reached, and stay as they were.")
    if faults:
        raise HardwareError("\n".join(faults))


def make_safe(links: Collection[Link]) -> None:
    """Put every open device's outputs at 0 V, and then open its switches. No step is made."""
    for link in links:
        link.note_zero()  # From now on, `rewrite` sends 0 V and open switches.

    # Each device gets one try before any gets a second, so that a dead one delays no other.
    with_outputs = [link for link in links if link.outputs]
    without_outputs = [link for link in links if not link.outputs]
    failed = []
    for link in with_outputs + without_outputs:
        try:
            if link.identity is not None:  # Only an open device has an identity.
                link.rewrite()
        except Exception:
            failed.append(link)

    faults = []
    for link in failed:
        try:
            link.reconnect_and_rewrite()
        except Exception as error:
            faults.append(
                f"{link.name} could not be made safe, and its outputs may be live: {error}"
            )
    if faults:
        cure = "Switch it off by hand, or run `twinrig safe` once it is back."
        raise UnreachableError("\n".join([*faults, cure]))
