"""The bench's present circuit as a SPICE netlist."""

import math

from drivers.wiring import TWINS
from sim_backend.bench import SimulatedBench


def spice_names(bench: SimulatedBench) -> list[str]:
    """A name for each terminal. The prefix keeps a node called `0` or `gnd` from becoming ground."""
    nodes = bench.rig.network.nodes
    plain = [node if node.isascii() else node.encode("unicode_escape").decode().replace("\\", ".") for node in nodes]
    return [f"{twin}_{node}" for twin in TWINS for node in plain]


def netlist(bench: SimulatedBench) -> str:
    """Both twins with whatever is driven now, ready for `ngspice -b`."""
    board, circuit = bench.board, bench.board.circuit
    names = spice_names(bench)
    volts = board.drives.terminal_volts(math.inf)
    asked = board.drives.volts[board.drives.source]
    lines = [f"twinrig: twin networks of {len(bench.rig.network.edges)} edges after {board.steps} steps"]
    for number, (a, b, ohms) in enumerate(zip(*circuit.ends, board.ohms().ravel(), strict=True), start=1):
        part = f"R{number} {names[a]} {names[b]}"
        lines.append(f"{part} {ohms:.12g}" if ohms < math.inf else f"* {part} is cut")
    for terminal in circuit.driven:
        sags = abs(volts[terminal] - asked[terminal]) > 1e-6
        if sags:
            lines.append(f"* set to {asked[terminal]:.12g} V, but at its current limit")
        lines.append(f"V{names[terminal]} {names[terminal]} 0 DC {(volts if sags else asked)[terminal]:.12g}")
    if len(circuit.anchors):
        lines.append("* Nothing drives these islands. SPICE needs a path to ground from each.")
        lines += [f"Rleak_{names[terminal]} {names[terminal]} 0 1e12" for terminal in circuit.anchors]
    return "\n".join([*lines, ".op", ".end", ""])
