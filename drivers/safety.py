"""Bring every device to a safe state, whatever the others do."""

from collections.abc import Mapping

from drivers.channels import share_out
from drivers.errors import HardwareError
from drivers.link import Link
from drivers.wiring import Wiring


def open_all(links: Mapping[str, Link], wiring: Wiring) -> None:
    """Open each device and make it safe. Report every one that fails, not only the first."""
    faults = []
    for link in links.values():
        try:
            link.open()
        except HardwareError as error:
            faults.append(str(error))
    try:
        make_safe(links, wiring)
    except HardwareError as error:
        faults.append(str(error))
    unreached = [link.name for link, _, _ in share_out(wiring.outputs, links) if link.identity is None]
    if unreached:
        faults.append(f"The outputs of {', '.join(unreached)} were not reached, and stay as they were.")
    if faults:
        raise HardwareError("\n".join(faults))


def make_safe(links: Mapping[str, Link], wiring: Wiring) -> None:
    """Outputs to 0 V, then switches open, on every open device. The trigger is not written."""
    for link, channels, _ in share_out(wiring.outputs, links):
        link.volts = dict.fromkeys(channels, 0.0)
    for link, lines, _ in share_out(wiring.switch.values(), links):
        link.switches = dict.fromkeys(lines, False)

    # Each device gets one try before any gets a second, so that a dead one delays no other.
    failed = []
    for link in sorted(links.values(), key=lambda link: not link.volts):
        try:
            if link.identity is not None:
                link.restore()
        except Exception:
            failed.append(link)

    faults = []
    for link in failed:
        try:
            link.insist()
        except Exception as error:
            faults.append(f"{link.name} could not be made safe, and its outputs may be live: {error}")
    if faults:
        raise HardwareError("\n".join([*faults, "Switch it off by hand, or run `twinrig safe` once it is back."]))
