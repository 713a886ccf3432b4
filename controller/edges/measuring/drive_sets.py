"""Which nodes to float and which to drive, so that voltages tell of the edges between them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from controller.messages.wording import listed
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS, Terminal, Twin


class DriveSet(NamedTuple):
    """The numbers of some nodes that float, and of the driven nodes that surround them.

    Every neighbour of a floating node is in one of the two lists, so other nodes play no part.
    """

    floating: tuple[int, ...]
    driven: tuple[int, ...]


class DriveSetPlanner:
    """Chooses drive sets that a rig's outputs and sense channels allow."""

    def __init__(self, spec: RigSpec) -> None:
        network = spec.network
        self._neighbours: list[set[int]] = [set() for _ in network.nodes]
        for first, second in network.ends.T.tolist():
            self._neighbours[first].add(second)
            self._neighbours[second].add(first)

        # A rig with drives on its free twin alone can still have that twin measured.
        self._drivable = _drivable_nodes(spec, TWINS)
        if not self._drivable:
            self._drivable = _drivable_nodes(spec, ["free"])
        self._sensed = {network.index[terminal.node] for terminal in spec.wiring.sense}
        self._output_count = len(spec.wiring.outputs)
        self._needs_operator = spec.wiring.needs_operator

    def around_each_node(self) -> list[DriveSet]:
        """Return drive sets that float each node of the network in turn."""
        return self.around([node] for node in range(len(self._neighbours)))

    def around(self, centres: Iterable[Iterable[int]]) -> list[DriveSet]:
        """Return drive sets that float each of these sets of nodes in turn.

        If an operator must patch each drive set by hand, they are merged into as few as can be.
        """
        found: list[DriveSet] = []
        for centre in centres:
            found += filter(self._is_useful, self._around(set(centre)))
        distinct = list(dict.fromkeys(found))
        if self._needs_operator:
            return self._merged(distinct)
        return distinct

    def _is_useful(self, drive_set: DriveSet) -> bool:
        # A node with one driven neighbour compares no edges. It does compare two channels' gains,
        # which is worth a reading, but not an operator's time.
        fewest_driven = 2 if self._needs_operator else 1
        is_read = not self._sensed.isdisjoint(drive_set.floating)
        return is_read and len(drive_set.driven) >= fewest_driven

    def _around(self, centre: set[int]) -> Iterator[DriveSet]:
        """Yield the drive sets that it takes to compare all the edges at these floating nodes."""
        if not centre & self._sensed:
            # An unsensed node is seen through a sensed neighbour that floats with it.
            for neighbour in sorted(self._rim(centre) & self._sensed):
                yield from self._around(centre | {neighbour})
            return

        rim = sorted(self._rim(self._spread(centre, self._drivable)))
        outputs = self._output_count
        if len(rim) <= outputs:
            yield self._drive_set(centre, set(rim))
        elif outputs > 1:
            # Drive the rim in batches. Each shares a node with the next, which links their scales.
            for start in range(0, len(rim) - 1, outputs - 1):
                yield self._drive_set(centre, set(rim[start : start + outputs]))

    def _drive_set(self, centre: set[int], driven: set[int]) -> DriveSet:
        floating = self._spread(centre, driven)
        return DriveSet(tuple(sorted(floating)), tuple(sorted(self._rim(floating))))

    def _merged(self, drive_sets: list[DriveSet]) -> list[DriveSet]:
        """Join drive sets that the outputs can serve at once, beginning with the largest."""
        merged: list[DriveSet] = []
        for new in sorted(drive_sets, key=lambda drive_set: -len(drive_set.driven)):
            for place, old in enumerate(merged):
                floating = {*old.floating, *new.floating}
                driven = {*old.driven, *new.driven}
                if not floating & driven and len(driven) <= self._output_count:
                    merged[place] = DriveSet(tuple(sorted(floating)), tuple(sorted(driven)))
                    break
            else:
                merged.append(new)
        return merged

    def _rim(self, nodes: set[int]) -> set[int]:
        """Return the nodes that are one edge outside this set."""
        return {neighbour for node in nodes for neighbour in self._neighbours[node]} - nodes

    def _spread(self, nodes: set[int], driven: set[int]) -> set[int]:
        """Return these nodes, and all that they reach without passing a driven one."""
        while more := self._rim(nodes) - driven:
            nodes = nodes | more
        return nodes


def _drivable_nodes(spec: RigSpec, twins: Iterable[Twin]) -> set[int]:
    return {
        number
        for node, number in spec.network.index.items()
        if all(spec.wiring.can_drive(Terminal(twin, node)) for twin in twins)
    }


def missing_channels(spec: RigSpec, kind: str) -> str:
    """Name the terminals that lack a channel of this kind, "drive" or "sense", or return ""."""
    present = spec.wiring.drive if kind == "drive" else spec.wiring.sense
    parts = []
    for twin in TWINS:
        nodes = [node for node in spec.network.nodes if Terminal(twin, node) not in present]
        if nodes:
            parts.append(f"{listed(nodes)} of the {twin} twin")
    return " and ".join(parts)
