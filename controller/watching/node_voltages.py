"""Read the node voltages that the UI shows on its drawing of the network."""

from collections.abc import Mapping, Sequence
from itertools import chain, islice

from drivers.rig.channels import Inputs
from drivers.rig.rig import Rig
from drivers.spec.wiring import Terminal

#: At most this many nodes are read, which is more than a screen holds.
_MOST_NODES = 256
#: A swing of at least this much is not worth reporting.
_FULL_SWING = 0.98


def node_inputs(rig: Rig, first: Sequence[str]) -> Inputs:
    """Return the channels that sense the free twin's nodes, beginning with the nodes in `first`."""
    nodes = dict.fromkeys(chain(first, islice(rig.network.nodes, _MOST_NODES)))
    terminals = (Terminal("free", node) for node in nodes)
    sensed = [terminal for terminal in terminals if terminal in rig.spec.wiring.sense]
    return rig.connection.inputs(sensed[:_MOST_NODES])


def read_node_voltages(rig: Rig, first: Sequence[str]) -> dict[str, float]:
    """Read the free twin as it stands, beginning with the nodes in `first`."""
    inputs = node_inputs(rig, first)
    readings = zip(inputs.terminals, inputs.peek(), strict=True)
    return {terminal.node: volts for terminal, volts in readings}


def caveat(rig: Rig, asked: Mapping[str, float], volts: Mapping[str, float]) -> str:
    """Say how a reading's inputs differ from what was asked, such as "mirrored at 40% swing".

    Return "" if they do not differ. To spare an overloaded driver, the supervisor may shrink the
    inputs or turn them upside down ("mirrored"). The swing is the span of the inputs as read, over
    their span as asked. It is worked out from the reading, since it can change at any step.

    Args:
        rig: Gives how far an input may be off without counting as different.
        asked: The voltage that was asked of each input.
        volts: The voltage that was read at each node.
    """
    asked = {node: value for node, value in asked.items() if node in volts}
    allowed_volts = rig.tolerances.most_sag_volts
    if all(abs(volts[node] - value) <= allowed_volts for node, value in asked.items()):
        return ""

    lowest = min(asked, key=asked.__getitem__)
    highest = max(asked, key=asked.__getitem__)
    asked_span_volts = asked[highest] - asked[lowest]
    if asked_span_volts <= allowed_volts:  # The inputs are all alike, so they have no swing.
        return "not as asked"

    swing = (volts[highest] - volts[lowest]) / asked_span_volts
    differences = []
    if swing < 0:
        differences.append("mirrored")
    if abs(swing) < _FULL_SWING:
        differences.append(f"at {abs(swing):.0%} swing")
    if not differences:
        return "not as asked"
    return " ".join(differences)
