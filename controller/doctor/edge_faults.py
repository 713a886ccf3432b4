"""The edges as the doctor names them: what a short hides, and which are faulty."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from controller.doctor.advice import finding
from controller.doctor.diagnosis import Finding
from drivers.ports import Mask
from drivers.rig.rig import Rig
from drivers.spec.network import Network
from drivers.spec.wiring import TWINS, Terminal


def merge_shorts(rig: Rig, shorts: list[int]) -> tuple[Rig, list[str]]:
    """A view of the rig in which the ends of each short are one node, and the true name of each edge in it.

    Edges that a short puts in parallel become one, with no name: no voltage can tell them apart.
    """
    network = rig.network
    wiring = rig.spec.wiring
    labels = network.components(np.isin(np.arange(len(network.edges)), shorts))

    def channels(node: str) -> int:
        return sum(
            Terminal(twin, node) in table
            for twin in TWINS
            for table in (wiring.drive, wiring.sense)
        )

    kept = {labels[network.index[node]]: node for node in sorted(network.nodes, key=channels)}
    pairs = [tuple(kept[label] for label in ends) for ends in labels[network.ends].T]
    counts = Counter(frozenset(pair) for pair in pairs)
    edges = {
        frozenset(pair): ("-".join(pair), name if counts[frozenset(pair)] == 1 else "")
        for pair, name in zip(pairs, network.edges, strict=True)
        if pair[0] != pair[1]
    }
    if not edges:
        return rig, []
    merged = Network([joined for joined, _ in edges.values()])
    drive, sense = (
        {terminal: channel for terminal, channel in table.items() if terminal.node in merged.index}
        for table in (wiring.drive, wiring.sense)
    )
    view = rig.amended(replace(rig.spec, network=merged).rewired(drive, sense))
    return view, [name for _, name in edges.values()]


def edge_findings(kind: str, names: list[str], faulty: Mask) -> Iterator[Finding]:
    """One for each named edge that is `faulty` in either twin."""
    for name, column in zip(names, faulty.T, strict=True):
        if name and column.any():
            yield finding(
                kind, name, [twin for twin, wrong in zip(TWINS, column, strict=True) if wrong]
            )
