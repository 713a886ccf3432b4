"""Which pin of which converter each node is wired to."""

from typing import Any

from drivers.errors import InputError
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS
from sim_backend.parts.ad5592r import PINS
from sim_backend.settings import sim_settings

#: Three chips of eight pins serve this many nodes in both twins.
MOST_NODES = 12
#: The first nodes are dealt three to a chip. Each later node takes the last two pins of a chip.
_FIRST_NODES = 9


def pin_of(node: int, twin: int) -> int:
    """Return the pin, counted through all the chips, for a node's number and a twin's (0 or 1).

    A node's two twins are on neighbouring pins of one chip, and so share a voltage reference.
    """
    if node < _FIRST_NODES:
        chip, pair = divmod(node, 3)
    else:
        chip = node - _FIRST_NODES
        pair = 3
    return PINS * chip + 2 * pair + twin


def layout(rig: RigSpec) -> tuple[list[str], dict[str, Any]]:
    """Return the Pico's name in a list, and a `[wiring]` table for this rig."""
    _check_fit(rig)
    wiring: dict[str, Any] = {
        "trigger": "pico:trigger",
        "supply": ["pico:supply"],
        "supply_volts": 5.0,
    }
    for twin_number, twin in enumerate(TWINS):
        wiring[twin] = {}
        for node_number, node in enumerate(rig.network.nodes):
            pin = pin_of(node_number, twin_number)
            wiring[twin][node] = {
                "drive": f"pico:out{pin}",
                "switch": f"pico:switch{pin}",
                "sense": f"pico:in{pin}",
            }
    return ["pico"], wiring


def _check_fit(rig: RigSpec) -> None:
    """Refuse a rig that a Pico bench cannot stand for."""
    nodes = len(rig.network.nodes)
    if nodes > MOST_NODES:
        raise InputError(
            f"{rig.name}: has {nodes} nodes, and a Pico's {2 * MOST_NODES} pins serve at most "
            f"{MOST_NODES} in both twins; use a smaller network, or the in-process simulator"
        )
    if not rig.wiring.has_switches:
        raise InputError(
            f"{rig.name}: is patched by hand, and a Pico has no loose cables; use a switched rig"
        )
    if any(fault.kind == "swapped_sense" for fault in sim_settings(rig).faults):
        raise InputError(
            f"{rig.name}: sim.faults: a Pico drives and reads a node through one wire, so there is "
            "no sense cable to swap; remove the swapped_sense fault"
        )
