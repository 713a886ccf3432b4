"""The bench's present circuit as a SPICE netlist."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from drivers.errors import InputError
from drivers.spec.wiring import TWINS, Terminal
from sim_backend.bench.bench import SimulatedBench
from sim_backend.bench.channel_map import terminal_number
from sim_backend.circuit.circuit import ISLAND_OHMS
from sim_backend.circuit.nonlinear import SUPPLY_VOLTS, NonlinearCircuit

#: An output's voltage is written to a nanovolt, which hides the solver's round-off.
_VOLTS_DECIMALS = 9


class _Output(NamedTuple):
    """One source of voltage, and the terminals that it feeds."""

    terminals: list[int]
    volts: float


def netlist(
    bench: SimulatedBench, inputs: Mapping[str, float] | None = None, *, reading: str | None = None
) -> str:
    """Return both twins as a netlist that is ready for `ngspice -b`.

    Args:
        bench: The simulated bench, whose edges are written as they are now.
        inputs: The nodes to drive in both twins, and their voltages. By default, the netlist drives
            whatever the bench is driving now.
        reading: A node of one twin, such as `"free.A"`, on which to put the meter's load.

    Raises:
        InputError: `reading` does not name a node of one twin.
    """
    names = spice_names(bench)
    edges = len(bench.rig.network.edges)
    lines = [f"twinrig: twin networks of {edges} edges after {bench.board.steps} steps"]
    lines += _edge_lines(bench, names)
    lines += _summing_lines(bench, names)

    outputs = _outputs_for(bench, inputs) if inputs else _present_outputs(bench)
    driven = []
    for output in outputs:
        lines += _output_lines(bench, names, output)
        driven += output.terminals

    lines += _stray_current_lines(bench, names, driven)
    if reading is not None:
        lines += _meter_lines(bench, names, reading)
    lines += _island_lines(bench, names, driven)
    return "\n".join([*lines, ".op", ".end", ""])


def spice_names(bench: SimulatedBench) -> list[str]:
    """Return a name for each terminal.

    The twin's name goes in front, which also keeps a node called `0` or `gnd` from being ground.
    """
    nodes = [_in_ascii(node) for node in bench.rig.network.nodes]
    return [f"{twin}_{node}" for twin in TWINS for node in nodes]


def _in_ascii(node: str) -> str:
    if node.isascii():
        return node
    return node.encode("unicode_escape").decode().replace("\\", ".")


def _outputs_for(bench: SimulatedBench, inputs: Mapping[str, float]) -> list[_Output]:
    """Return the outputs that would drive these nodes in both twins."""
    network = bench.rig.network
    shared = []
    free = []
    clamped = []
    for node, volts in inputs.items():
        in_free = terminal_number(network, Terminal("free", node))
        in_clamped = terminal_number(network, Terminal("clamped", node))
        if bench.board.flaws.shared_resistance:
            shared.append(_Output([in_free, in_clamped], volts))
        else:
            free.append(_Output([in_free], volts))
            clamped.append(_Output([in_clamped], volts))
    return shared + free + clamped


def _present_outputs(bench: SimulatedBench) -> list[_Output]:
    """Return the outputs that drive now, at the voltages that their current limits allow."""
    drives = bench.board.drives
    circuit = bench.board.circuit
    sources = drives.source[circuit.driven]
    drives.terminal_volts(math.inf)  # This brings wipers that depend on voltage to their values.
    (held,) = circuit.held(drives.given(drives.volts[None, sources], sources))
    held = held.round(_VOLTS_DECIMALS) + 0.0  # Adding 0 turns -0 into 0.

    # Unless the twins load each other through a cable, each terminal gets a source of its own.
    groups = sources if bench.board.flaws.shared_resistance else circuit.driven
    outputs = []
    for group in np.unique(groups):
        members = groups == group
        outputs.append(_Output(circuit.driven[members].tolist(), float(held[members].mean())))
    return outputs


def _edge_lines(bench: SimulatedBench, names: list[str]) -> list[str]:
    circuit = bench.board.circuit
    lines = []
    rises_ohms = np.zeros(circuit.ends.shape[1])
    if isinstance(circuit, NonlinearCircuit):
        rises_ohms += circuit.rise_ohms
        lines.append(".options reltol=1e-7")  # By default SPICE stops within a thousandth.

    edges = zip(*circuit.ends, bench.board.ohms().ravel(), rises_ohms, strict=True)
    for number, (first, second, ohms, rise_ohms) in enumerate(edges, start=1):
        wiper = names[first]
        other = names[second]
        if ohms == math.inf:
            lines.append(f"* R{number} {wiper} {other} is cut")
        elif rise_ohms:
            curve = f"sin(pi*min(max(V({wiper})/{SUPPLY_VOLTS:g},0),1))^2"
            amps = f"V({wiper},{other})/({ohms:.12g}+{rise_ohms:.12g}*{curve})"
            lines.append(f"B{number} {wiper} {other} I={amps}")
        else:
            lines.append(f"R{number} {wiper} {other} {ohms:.12g}")
    return lines


def _summing_lines(bench: SimulatedBench, names: list[str]) -> list[str]:
    """Write the summing resistors, which meet at `plus_1` and `minus_1` for the first edge."""
    board = bench.board
    summing = board.flaws.summing
    if summing is None:
        return []

    lines = ["* The summing resistors, and the bias currents of the inputs that they feed."]
    feeds = names
    if not summing.passive:
        feeds = [f"buffer_{name}" for name in names]
        lines += [f"Ebuffer_{name} buffer_{name} 0 {name} 0 1" for name in names]

    for edge in np.flatnonzero(board.fitted):
        for side, sign in enumerate(("plus", "minus")):
            node = f"{sign}_{edge + 1}"
            for twin, twin_name in enumerate(TWINS):
                feed = feeds[summing.terminals[twin, side, edge]]
                ohms = summing.ohms[twin, side, edge]
                lines.append(f"R{node}_{twin_name} {feed} {node} {ohms:.12g}")
            amps = summing.input_amps[side, edge]
            if amps and board.powered:
                lines.append(f"I{node} 0 {node} DC {amps:.12g}")
    return lines


def _output_lines(bench: SimulatedBench, names: list[str], output: _Output) -> list[str]:
    """Write one output, with its own resistance and its switch, or else its cable to both twins."""
    leads = bench.board.drives.leads
    terminal, *others = output.terminals
    name = names[terminal]
    lines = [f"Vcable_{name} {name} {names[other]} DC 0" for other in others]

    # Work back from the terminal to the source, through each resistance that is not 0.
    node = name
    for part, ohms in (("switch", leads.switch_ohms[terminal]), ("output", leads.output_ohms)):
        if ohms:
            lines.append(f"R{part}_{name} {part}_{name} {node} {ohms:.12g}")
            node = f"{part}_{name}"
    return [f"V{name} {node} 0 DC {output.volts:.12g}", *lines]


def _stray_current_lines(bench: SimulatedBench, names: list[str], driven: list[int]) -> list[str]:
    live = np.isin(np.arange(len(names)), driven)
    board = bench.board
    stray_amps = board.drives.stray_amps(live)
    summing = board.flaws.summing
    if summing is not None and summing.passive:
        # These currents are written where they begin, at the comparators' inputs.
        stray_amps = stray_amps - summing.terminal_amps(board.fitted & board.powered)
    if not stray_amps.any():
        return []
    lines = ["* The comparators' bias currents, and the leakage of open switches."]
    for name, amps in zip(names, stray_amps, strict=True):
        if amps:
            lines.append(f"I{name} 0 {name} DC {amps:.12g}")
    return lines


def _meter_lines(bench: SimulatedBench, names: list[str], reading: str) -> list[str]:
    twin, _, node = reading.partition(".")
    if twin not in TWINS:
        raise InputError(f'{reading!r} is not a node of one twin; write "free.A" or "clamped.A"')
    network = bench.rig.network
    terminal = terminal_number(network, Terminal(twin, network.node(node)))
    if not bench.settings.meter_ohms:
        return []
    return [f"Rmeter {names[terminal]} 0 {bench.settings.meter_ohms:.12g}"]


def _island_lines(bench: SimulatedBench, names: list[str], driven: list[int]) -> list[str]:
    circuit = bench.board.circuit
    anchors = [names[terminal] for terminal in circuit.anchors(driven)]
    if not anchors:
        return []
    leak_ohms = f"{ISLAND_OHMS:.12g}" if circuit.leaky else "1e12"
    return [
        "* Nothing drives these islands, and SPICE needs a path to ground from each.",
        *(f"Rleak_{name} {name} 0 {leak_ohms}" for name in anchors),
    ]
