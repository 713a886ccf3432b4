"""Read the node voltages for the picture."""

from collections.abc import Mapping, Sequence
from itertools import chain, islice

from drivers.rig.channels import Inputs
from drivers.rig.rig import Rig
from drivers.spec.wiring import Terminal

#: More than a screen holds.
_MOST_NODES = 256
_FULL_SWING = 0.98


def node_inputs(rig: Rig, first: Sequence[str]) -> Inputs:
    """The free twin's sensed nodes, starting with these."""
    nodes = dict.fromkeys(chain(first, islice(rig.network.nodes, _MOST_NODES)))
    sensed = [
        terminal for node in nodes if (terminal := Terminal("free", node)) in rig.spec.wiring.sense
    ]
    return rig.connection.inputs(sensed[:_MOST_NODES])


def read_node_voltages(rig: Rig, first: Sequence[str]) -> dict[str, float]:
    """The free twin as it stands, starting with these nodes."""
    inputs = node_inputs(rig, first)
    return {
        terminal.node: volts
        for terminal, volts in zip(inputs.terminals, inputs.peek(), strict=True)
    }


def caveat(rig: Rig, asked: Mapping[str, float], volts: Mapping[str, float]) -> str:
    """Words for a reading whose inputs are not as asked. It goes by the reading, as any probe may change the swing."""
    asked = {node: value for node, value in asked.items() if node in volts}
    allowed_volts = rig.tolerances.most_sag_volts
    if all(abs(volts[node] - value) <= allowed_volts for node, value in asked.items()):
        return ""
    low = min(asked, key=asked.__getitem__)
    high = max(asked, key=asked.__getitem__)
    if asked[high] - asked[low] <= allowed_volts:
        return "not as asked"
    swing = (volts[high] - volts[low]) / (asked[high] - asked[low])
    size = f"at {abs(swing):.0%} swing" if abs(swing) < _FULL_SWING else ""
    return f"mirrored {size}".strip() if swing < 0 else size or "not as asked"
