"""The checks that send no clock. Each relies only on what earlier ones have allowed for."""

import numpy as np

from controller.doctor.advice import finding
from controller.doctor.diagnosis import Diagnosis, Finding
from controller.doctor.edge_faults import cuts_and_shorts, merge_shorts
from controller.doctor.stepping.remeasuring import first_measurement
from controller.doctor.twin_offsets import twins_apart
from controller.doctor.wiring.cables import Cables
from controller.doctor.wiring.connections import check_connections
from controller.doctor.wiring.contacts import watch_contacts
from controller.edges.comparing import doubts_of
from controller.edges.measurement import MISFIT_LIMIT, WELL_KNOWN, Measurement
from controller.edges.measuring.drive_sets import DriveSetPlanner, missing_channels
from controller.edges.measuring.measure import least_ohms, misfits
from controller.edges.measuring.unlisted_wire import unlisted_wire
from controller.edges.measuring.unmeasured import beside_blind_nodes
from controller.messages.progress import Progress, part_of
from controller.messages.wording import listed
from drivers.errors import InputError
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal

#: A cable has these faults or it has not. Others are matters of degree, which may lie so near their
#: limits that two looks at a steady bench disagree.
_CLEAR_CUT = ("dead_drive", "dead_sense", "swapped_sense", "short")


class Survey:
    """One look at the connections and the edges, which is taken as the object is made.

    Args:
        rig: An open rig.
        progress: Is told how far the work has got.
        edges: Whether to measure the edges, after checking the connections.
        from_rest: Whether to try the cables near the resting voltage, and not at mid-range. That
            is safe even if a dead output holds its node at 0 V, so a first look does so.
    """

    def __init__(
        self, rig: Rig, progress: Progress, *, edges: bool = True, from_rest: bool = True
    ) -> None:
        #: What this look has found.
        self.diagnosis = Diagnosis()
        #: The rig file's name for each edge of `rig`, or "" for one that is really several.
        self.names = list(rig.network.edges)
        #: The edges, if they were measured and fit the rig file's network.
        self.start: Measurement | None = None
        self._as_written = rig
        self._measured: Measurement | None = None

        progress("checking noise, settling and cables", 0.0)
        #: A view of the rig that allows for all that has been found.
        self._cables, self.rig = check_connections(rig, self.diagnosis, from_rest=from_rest)
        if edges and self._allow_for(self._cables):
            self._measure(part_of(progress, 0.4, 1.0, "measuring the edges"))

    @property
    def clear_names(self) -> list[str]:
        """`names`, with "" also for each edge that is too poorly seen to be blamed."""
        blind = beside_blind_nodes(self.rig.spec)
        return ["" if unsure else name for name, unsure in zip(self.names, blind, strict=True)]

    @property
    def edge_findings(self) -> list[Finding]:
        """The faults that the edges' resistances suggest. Steps may give a clearer view of them."""
        if self.start is None:
            return []
        taps = self.rig.spec.board.taps
        return [
            *cuts_and_shorts(self.rig.spec, self.start, self.start, self.clear_names),
            *twins_apart(self.start, self.clear_names, None, taps),
        ]

    @property
    def findings(self) -> list[Finding]:
        """All that this look has found."""
        return [*self.diagnosis.findings, *self.edge_findings]

    @property
    def cable_faults(self) -> set[tuple[str, str]]:
        """The kind and the place of each fault that the steps on the cables have shown."""
        return {found.fault for found in self.diagnosis.findings if found.kind in _CLEAR_CUT}

    def watch(self, watch_s: float) -> list[Finding]:
        """Watch the bench for this long, and return its unsteady contacts.

        If it is steady now, but was not while the edges were measured, those nodes are named.
        """
        found = self._watch(watch_s)
        if found or self._measured is None:
            return found
        seen = "Repeated readings disagreed while the edges were measured"
        return [
            finding("unsteady", node, seen=seen, check=f"the cables and the edges at node {node}")
            for node in self._measured.unsteady
        ]

    @property
    def doubts_edges(self) -> bool:
        """Whether the measurement of the edges has led to a finding."""
        return self._measured is not None and (self.start is None or bool(self.edge_findings))

    @property
    def was_steady(self) -> bool:
        """Whether the repeated readings agreed while the edges were measured."""
        return self._measured is None or not self._measured.unsteady

    def _watch(self, watch_s: float) -> list[Finding]:
        rig = self.rig
        if not self._cables.shorts:
            # A cable that seemed to be dead may only have been open at that moment.
            rig = rig.amended(rig.spec.rewired(*self._all_channels()))
        ohms = np.full((1, len(rig.network.edges)), np.nan)
        if self._measured is not None:
            ohms = self._measured.ohms
        try:
            return watch_contacts(rig, least_ohms(rig.spec, ohms), watch_s, self._last_patch())
        except InputError:
            if not rig.spec.wiring.needs_operator:
                raise
            self.diagnosis.skip("contacts", "watching them takes an operator at a terminal")
            return []

    def changes_since(self, earlier: "Survey") -> list[Finding]:
        """Return an `unsteady` finding for each place where the two looks plainly disagree."""
        changes = {}
        for one, other in ((earlier, self), (self, earlier)):
            repeated = {found.fault for found in other.findings}
            for found in one.findings:
                if found.fault not in repeated and one._is_plain(found, other):
                    seen = f"One look found `{found.kind}` here, and another did not"
                    changes[found.where] = finding(
                        "unsteady", found.where, seen=seen, check="the cables and wires there"
                    )
        # A contact that has been placed also explains a disagreement about the whole rig.
        placed = [found for where, found in changes.items() if where != "rig"]
        return placed if placed else list(changes.values())

    def _is_plain(self, found: Finding, other: "Survey") -> bool:
        """Say whether the other look would surely have made this finding too, on a steady bench."""
        if found.kind in ("miswired", "unexplained"):
            assert self._measured is not None
            return other.start is not None and self._measured.misfit > 2 * MISFIT_LIMIT
        if found.kind == "cut" and other.start is not None and found.where in other.names:
            # An edge that low ones shunt may seem to be cut, but is then never well measured.
            return bool(
                (doubts_of(other.start)[:, other.names.index(found.where)] < WELL_KNOWN).all()
            )
        return found.kind in _CLEAR_CUT

    def _all_channels(self) -> tuple[dict[Terminal, str], dict[Terminal, str]]:
        """Return every drive and sense channel, with any swapped ones where they really are."""
        wiring = self._as_written.spec.wiring
        read_by = self._cables.read_by
        sense = {each: wiring.sense[read_by.get(each, each)] for each in wiring.sense}
        return dict(wiring.drive), sense

    def _last_patch(self) -> list[str]:
        """Return the nodes that an operator last plugged in, or none if the rig has switches."""
        if not self.rig.spec.wiring.needs_operator:
            return []
        drive_sets = DriveSetPlanner(self.rig.spec).around_each_node()
        if self._measured is None or not drive_sets:
            return self._cables.last_patch
        return [self.rig.network.nodes[node] for node in drive_sets[-1].driven]

    def _allow_for(self, cables: Cables) -> bool:
        """Merge the ends of any shorts, and say whether there are edges that can be measured."""
        skip = self.diagnosis.skip
        if any(len(twins) < len(TWINS) for twins in cables.shorts.values()):
            skip("edges", "a short in one twin makes the twins different networks; mend it first")
            return False
        if self.rig.spec.wiring.needs_operator and (cables.shorts or cables.dead_drives):
            skip("edges", "no patch can be checked with that fault in it; mend it first")
            return False
        if not cables.shorts:
            return True

        self.rig, self.names = merge_shorts(self.rig, list(cables.shorts))
        hidden = [
            name
            for edge, name in enumerate(self._as_written.network.edges)
            if name not in self.names and edge not in cables.shorts
        ]
        if hidden:
            skip("edges", f"a short hides {listed(hidden)}; mend it and run again")
        return bool(self.names)

    def _measure(self, progress: Progress) -> None:
        """Measure the edges, or record why that failed."""
        rig = self.rig
        skip = self.diagnosis.skip
        try:
            self._measured = first_measurement(rig, progress)
        except InputError:
            if not rig.spec.wiring.needs_operator:
                raise
            skip(
                "edges",
                "measuring takes further patches, and an operator at a terminal to make them",
            )
            return

        if self._measured.unsteady:
            skip("edges", "their readings were unsteady")
        elif not misfits(self._measured):
            self.start = self._measured
        elif beside_blind_nodes(rig.spec).any():
            # Beside a node that is neither driven nor read, a fit can fail on a sound board too.
            cure = f"that takes a sense channel on {missing_channels(rig.spec, 'sense')}"
            skip("edges", f"no network was found that fits the readings; {cure}")
        else:
            self.diagnosis.findings.append(_explain_misfit(rig, self._measured))
            skip("edges", "the readings do not fit the network in the rig file")


def _explain_misfit(rig: Rig, measured: Measurement) -> Finding:
    """Name the one unlisted wire that explains a misfit, or say that it is unexplained."""
    if wire := unlisted_wire(rig):
        return finding("miswired", wire=" and ".join(wire))
    seen = f"The readings miss the best network by {measured.misfit:.0f} times their noise"
    return finding("unexplained", seen=seen)
