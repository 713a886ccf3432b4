"""Which nodes to float and which to drive, so that voltages tell of the edges between them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from controller.messages.wording import listed
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS, Terminal


class Placement(NamedTuple):
    """Node numbers. Every neighbour of a floating node is in one of the two, so the rest play no part."""

    floating: tuple[int, ...]
    driven: tuple[int, ...]


class Planner:
    def __init__(self, spec: RigSpec) -> None:
        network = spec.network
        wiring = spec.wiring
        self._neighbours: list[set[int]] = [set() for _ in network.nodes]
        for a, b in network.ends.T.tolist():
            self._neighbours[a].add(b)
            self._neighbours[b].add(a)
        nodes = network.index.items()
        self._drivable = {
            i
            for n, i in nodes
            if wiring.manual or all(Terminal(t, n) in wiring.drive for t in TWINS)
        }
        # A rig with drives on its free twin alone can still have that twin measured.
        self._drivable = self._drivable or {
            i for n, i in nodes if Terminal("free", n) in wiring.drive
        }
        self._sensed = {network.index[terminal.node] for terminal in wiring.sense}
        self._outputs = len(wiring.outputs)
        self._manual = wiring.manual

    def around(self, centres: Iterable[Iterable[int]]) -> list[Placement]:
        """Placements that float each set of nodes in turn. Where each takes an operator, they are merged."""
        found = [placement for centre in centres for placement in self._around(set(centre))]
        # A node with one driven neighbour compares no edges, but it does compare two channels' gains.
        fewest = 2 if self._manual else 1
        useful = (
            p for p in found if len(p.driven) >= fewest and self._sensed.intersection(p.floating)
        )
        found = list(dict.fromkeys(useful))
        return self._merged(found) if self._manual else found

    def _around(self, centre: set[int]) -> Iterator[Placement]:
        if not centre & self._sensed:
            # An unsensed node is seen through a sensed neighbour that floats with it.
            for neighbour in sorted(self._rim(centre) & self._sensed):
                yield from self._around(centre | {neighbour})
            return
        rim = sorted(self._rim(self._spread(centre, self._drivable)))
        if len(rim) <= self._outputs:
            yield self._placement(centre, set(rim))
        elif self._outputs > 1:
            for start in range(0, len(rim) - 1, self._outputs - 1):
                yield self._placement(centre, set(rim[start : start + self._outputs]))

    def _placement(self, centre: set[int], driven: set[int]) -> Placement:
        floating = self._spread(centre, driven)
        return Placement(tuple(sorted(floating)), tuple(sorted(self._rim(floating))))

    def _merged(self, placements: list[Placement]) -> list[Placement]:
        merged: list[Placement] = []
        for new in sorted(placements, key=lambda placement: -len(placement.driven)):
            for place, old in enumerate(merged):
                floating = {*old.floating, *new.floating}
                driven = {*old.driven, *new.driven}
                if not floating & driven and len(driven) <= self._outputs:
                    merged[place] = Placement(tuple(sorted(floating)), tuple(sorted(driven)))
                    break
            else:
                merged.append(new)
        return merged

    def _rim(self, nodes: set[int]) -> set[int]:
        return {neighbour for node in nodes for neighbour in self._neighbours[node]} - nodes

    def _spread(self, nodes: set[int], driven: set[int]) -> set[int]:
        """These nodes, and all that they reach without passing a driven one."""
        while more := self._rim(nodes) - driven:
            nodes = nodes | more
        return nodes


def missing_channels(spec: RigSpec, kind: str) -> str:
    """The terminals that have no "drive" or no "sense", in words. Empty if there are none."""
    present = spec.wiring.drive if kind == "drive" else spec.wiring.sense
    parts = []
    for twin in TWINS:
        if nodes := [node for node in spec.network.nodes if Terminal(twin, node) not in present]:
            parts.append(f"{listed(nodes)} of the {twin} twin")
    return " and ".join(parts)
