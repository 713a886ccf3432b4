"""The bench's present circuit as a SPICE netlist."""

import math
from collections.abc import Mapping

import numpy as np

from drivers.errors import InputError
from drivers.spec.wiring import TWINS
from sim_backend.bench.bench import SimulatedBench
from sim_backend.circuit.circuit import ISLAND_OHMS


def spice_names(bench: SimulatedBench) -> list[str]:
    """A name for each terminal. The prefix keeps a node called `0` or `gnd` from becoming ground."""
    nodes = bench.rig.network.nodes
    plain = [
        node if node.isascii() else node.encode("unicode_escape").decode().replace("\\", ".")
        for node in nodes
    ]
    return [f"{twin}_{node}" for twin in TWINS for node in plain]


def netlist(
    bench: SimulatedBench, inputs: Mapping[str, float] | None = None, *, reading: str | None = None
) -> str:
    """Both twins, ready for `ngspice -b`: with whatever is driven now, or else with these nodes driven.

    `reading` puts the meter's load on one node, such as `"free.A"`.
    """
    board = bench.board
    circuit = bench.board.circuit
    network = bench.rig.network
    names = spice_names(bench)
    lines = [f"twinrig: twin networks of {len(network.edges)} edges after {board.steps} steps"]
    for number, (a, b, ohms) in enumerate(
        zip(*circuit.ends, board.ohms().ravel(), strict=True), start=1
    ):
        part = f"R{number} {names[a]} {names[b]}"
        lines.append(f"{part} {ohms:.12g}" if ohms < math.inf else f"* {part} is cut")

    outputs = _outputs_for(bench, inputs) if inputs else _present_outputs(bench)
    for terminals, volts in outputs.items():
        lines += _drive(bench, names, terminals, volts)

    driven = [terminal for terminals in outputs for terminal in terminals]
    stray_amps = board.drives.stray_amps(np.isin(np.arange(circuit.terminals), driven))
    if stray_amps.any():
        lines.append("* The comparators' bias currents, and the leakage of open switches.")
        lines += [
            f"I{names[i]} 0 {names[i]} DC {stray_amps[i]:.12g}" for i in np.flatnonzero(stray_amps)
        ]
    if reading is not None:
        twin, _, node = reading.partition(".")
        if twin not in TWINS:
            raise InputError(
                f'{reading!r} is not a node of one twin; write "free.A" or "clamped.A"'
            )
        name = names[(twin == "clamped") * len(network.nodes) + network.index[network.node(node)]]
        lines += (
            [f"Rmeter {name} 0 {bench.settings.meter_ohms:.12g}"]
            if bench.settings.meter_ohms
            else []
        )

    if len(anchors := circuit.anchors(driven)):
        lines.append("* Nothing drives these islands, and SPICE needs a path to ground from each.")
        leak = f"{ISLAND_OHMS:.12g}" if circuit.leaky else "1e12"
        lines += [f"Rleak_{names[terminal]} {names[terminal]} 0 {leak}" for terminal in anchors]
    return "\n".join([*lines, ".op", ".end", ""])


def _outputs_for(
    bench: SimulatedBench, inputs: Mapping[str, float]
) -> dict[tuple[int, ...], float]:
    """The terminals that each output would feed to drive these nodes in both twins, and its voltage."""
    network = bench.rig.network
    pairs = {
        (network.index[node], network.index[node] + len(network.nodes)): volts
        for node, volts in inputs.items()
    }
    if bench.board.flaws.shared_resistance:
        return dict(pairs.items())
    return {(pair[twin],): volts for twin in (0, 1) for pair, volts in pairs.items()}


def _present_outputs(bench: SimulatedBench) -> dict[tuple[int, ...], float]:
    """The terminals that each output feeds, and the voltage that it really holds, even at its current limit."""
    drives = bench.board.drives
    circuit = bench.board.circuit
    sources = drives.source[circuit.driven]
    held = circuit.held(drives.given(drives.volts[None, sources], sources))[0].round(9) + 0.0
    groups = sources if bench.board.flaws.shared_resistance else circuit.driven
    members = (groups == group for group in np.unique(groups))
    return {
        tuple(circuit.driven[member].tolist()): float(held[member].mean()) for member in members
    }


def _drive(
    bench: SimulatedBench, names: list[str], terminals: tuple[int, ...], volts: float
) -> list[str]:
    """One output, with its own resistance and its switch, or else its cable to both twins."""
    leads = bench.board.drives.leads
    name = names[terminals[0]]
    resistors = {"output": leads.output_ohms, "switch": leads.switch_ohms[terminals[0]]}
    lines = [f"Vcable_{name} {name} {names[other]} DC 0" for other in terminals[1:]]
    node = name
    for part in ("switch", "output"):
        if resistors[part]:
            lines.append(f"R{part}_{name} {part}_{name} {node} {resistors[part]:.12g}")
            node = f"{part}_{name}"
    return [f"V{name} {node} 0 DC {volts:.12g}", *lines]
