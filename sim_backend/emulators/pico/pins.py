"""Which pin of which converter each node is wired to."""

from typing import Any

from drivers.errors import InputError
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS
from sim_backend.settings import sim_settings

MOST_NODES = 12


def pin_of(node: int, twin: int) -> int:
    """Three nodes to a chip, and then a fourth on each. A node's twins are neighbours, and so share a reference."""
    return twin + (8 * (node // 3) + 2 * (node % 3) if node < 9 else 8 * (node - 9) + 6)


def layout(rig: RigSpec) -> tuple[list[str], dict[str, Any]]:
    nodes = rig.network.nodes
    if len(nodes) > MOST_NODES:
        raise InputError(
            f"{rig.name}: has {len(nodes)} nodes, and a Pico's {2 * MOST_NODES} pins serve at most {MOST_NODES} in "
            "both twins; use a smaller network, or the in-process simulator"
        )
    if rig.wiring.manual:
        raise InputError(
            f"{rig.name}: is patched by hand, and a Pico has no loose cables; use a switched rig"
        )
    if any(fault.kind == "swapped_sense" for fault in sim_settings(rig).faults):
        raise InputError(
            f"{rig.name}: sim.faults: a Pico drives and reads a node through one wire, so there is no sense cable "
            "to swap; remove the swapped_sense fault"
        )
    wiring: dict[str, Any] = {
        "trigger": "pico:trigger",
        "supply": ["pico:supply"],
        "supply_volts": 5.0,
    }
    for twin, name in enumerate(TWINS):
        pins = {node: pin_of(number, twin) for number, node in enumerate(nodes)}
        wiring[name] = {
            node: {
                "drive": f"pico:out{pin}",
                "switch": f"pico:switch{pin}",
                "sense": f"pico:in{pin}",
            }
            for node, pin in pins.items()
        }
    return ["pico"], wiring
