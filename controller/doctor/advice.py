"""What to do about each kind of finding."""

from collections.abc import Collection

from controller.doctor.diagnosis import Finding

#: The advice for each kind of finding, in the order in which findings are listed.
_ADVICE = {
    "unsteady": "{seen}. Check {check} for a loose contact, and run the doctor again.",
    "cut": (
        "{where} is open in {twins}. Reseat its wires and its digipots, and check their supply."
    ),
    "short": (
        "The ends of {where} are joined in {twins}. "
        "Look for a stray wire, or two legs in one breadboard row."
    ),
    "stuck": (
        "{where} is stuck in {twins}. "
        "Check its clock and chip select wires, then change the digipot."
    ),
    "inverted": (
        "{where} steps the wrong way. "
        "Swap the inputs of one of its comparators, or check its XOR gate."
    ),
    "twin_offset": (
        "The clamped twin's {where} is {apart:.1%} {side} the free twin's{doubt}, so one of them "
        "has missed clocks or lost power for a moment. Run `twinrig align`. "
        "If that comes back, check their clock wires and their supply."
    ),
    "wrong_chips": (
        "Edge {edge} has {taps} taps, and the rig file says {written}. "
        "Write `taps = {taps}` under [board], and run the doctor again."
    ),
    "swapped_sense": (
        "The sense cables of {where} are swapped in {twins}. Put them back, or correct [wiring]."
    ),
    "dead_drive": (
        "Node {where} does not follow its drive in {twins}. "
        "Check the cable, any switch, and {channels}."
    ),
    "dead_sense": (
        "The reading of node {where} follows nothing in {twins}. Check the cable to {channels}."
    ),
    "noisy_sense": (
        "Readings scatter by {noise_mv:.0f} mV, enough to be taken for a sagging drive. "
        "Check the grounds and shields, or raise limits.sag_volts."
    ),
    "miswired": (
        "The readings fit only if {wire} are joined, and [network] has no such edge. "
        "Take that wire out, or list it."
    ),
    "dead_trigger": (
        "No edge steps within {hold_s:g} s of a change on {channel}. "
        "Check that cable, the debouncer's capacitor, and the supplies of the debouncer and the "
        "comparators."
    ),
    "fast_clock": (
        "The clock cascade takes at least {needs_ms:.3g} ms, and a tick waits {waits_ms:.3g} ms. "
        "Set timing.debouncer_hz = {debouncer_hz:.0f} or less, or give the debouncer a smaller "
        "capacitor."
    ),
    "short_settle": (
        "{unsettled:.1%} of a voltage step is still to come after {settle_s:g} s. "
        "Set timing.settle_s = {enough_s:.3g} or more, or shorten the cables."
    ),
    "low_supply": (
        "{symptom}. "
        "Give the comparators a supply of at least {supply_volts:g} V, or lower limits.max_volts."
    ),
    "unexplained": (
        "{seen}. No fault that the doctor knows explains that. "
        "Check the instruments over the whole of [limits], and look for a leak or a load on some "
        "node. Then run `twinrig tune`, and the doctor again."
    ),
}

KINDS = tuple(_ADVICE)


def finding(kind: str, where: str = "rig", twins: Collection[str] = (), **facts: object) -> Finding:
    """Return a finding, with the advice for its kind filled in.

    Args:
        kind: One of `KINDS`.
        where: The edge or the nodes at fault, or "rig".
        twins: The twins that have the fault. With none, the advice speaks of both.
        **facts: The other values that this kind's advice names.
    """
    which_twins = "both twins"
    if len(twins) == 1:
        (twin,) = twins
        which_twins = f"the {twin} twin"
    return Finding(kind, where, _ADVICE[kind].format(where=where, twins=which_twins, **facts))
