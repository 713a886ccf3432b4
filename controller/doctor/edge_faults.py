"""The edges as the doctor names them: what a short hides, and which are faulty."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from controller.doctor.advice import finding
from controller.doctor.diagnosis import Finding
from controller.edges.digipot import widest_ratio
from controller.edges.measurement import Measurement
from controller.edges.measuring.shorts import lower_than_any_code
from drivers.ports import Mask
from drivers.rig.rig import Rig
from drivers.spec.network import Network
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS, Terminal


def merge_shorts(rig: Rig, shorts: list[int]) -> tuple[Rig, list[str]]:
    """Return a view of the rig in which the two ends of each of these edges are one node.

    Also returns the rig file's name for each edge of that view. Edges that a short puts in parallel
    become one edge whose name is "", since no voltage can tell them apart.
    """
    network = rig.network
    wiring = rig.spec.wiring
    clusters = network.components(np.isin(np.arange(len(network.edges)), shorts))

    def channel_count(node: str) -> int:
        terminals = {Terminal(twin, node) for twin in TWINS}
        return len(terminals & wiring.drive.keys()) + len(terminals & wiring.sense.keys())

    # Each cluster of joined nodes is stood for by its best-wired node, which is entered last.
    best_wired_last = sorted(network.nodes, key=channel_count)
    kept = {clusters[network.index[node]]: node for node in best_wired_last}
    pairs = [(kept[first], kept[second]) for first, second in clusters[network.ends].T]

    counts = Counter(frozenset(pair) for pair in pairs)
    merged_edges = {}
    true_names = {}
    for (first, second), name in zip(pairs, network.edges, strict=True):
        if first != second:
            ends = frozenset((first, second))
            merged_edges[ends] = f"{first}-{second}"
            true_names[ends] = name if counts[ends] == 1 else ""
    if not merged_edges:
        return rig, []
    merged = Network(list(merged_edges.values()))

    def on_kept_nodes(channels: Mapping[Terminal, str]) -> dict[Terminal, str]:
        return {each: channel for each, channel in channels.items() if each.node in merged.index}

    spec = replace(rig.spec, network=merged)
    spec = spec.rewired(on_kept_nodes(wiring.drive), on_kept_nodes(wiring.sense))
    return rig.amended(spec), list(true_names.values())


def edge_findings(kind: str, names: list[str], faulty: Mask) -> Iterator[Finding]:
    """Yield a finding for each edge that has a name and that `faulty`, by `[twin, edge]`, marks."""
    for name, in_each_twin in zip(names, faulty.T, strict=True):
        twins = [twin for twin, is_faulty in zip(TWINS, in_each_twin, strict=True) if is_faulty]
        if name and twins:
            yield finding(kind, name, twins)


def cuts_and_shorts(
    spec: RigSpec, state: Measurement, fallback: Measurement, names: list[str]
) -> list[Finding]:
    """Return the cuts and shorts in a state. An edge that it hides is judged by the fallback."""
    ohms = np.where(np.isnan(state.ohms), fallback.ohms, state.ohms)
    return [
        *edge_findings("cut", names, np.isinf(ohms)),
        *edge_findings("short", names, lower_than_any_code(state, widest_ratio(spec))),
    ]
