"""What a measurement leaves open, and what it would take to close."""

from collections.abc import Iterator

import numpy as np

from controller.edges.digipot import ohms_per_code
from controller.edges.measurement import Measurement, edge_names
from controller.edges.measuring.drive_sets import missing_channels
from controller.messages.wording import listed
from drivers.ports import Mask
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS, Terminal

#: An edge "may be off" by this many standard deviations.
_SIGMAS = 3.0


def gaps(spec: RigSpec, found: Measurement, *, cut_short: bool = False) -> Iterator[str]:
    """Yield a note on each kind of thing that this measurement leaves open.

    Args:
        spec: The rig's description.
        found: The measurement.
        cut_short: Whether it ended early, for want of an operator to make the other patches.
    """
    unmeasured = edge_names(found, np.isnan(found.ohms).any(axis=0))
    if unmeasured:
        if cut_short:
            cure = "That takes the other patches"
        elif found.shorted:
            cure = "A short hides edges"
        else:
            cure = _cure_for_hidden_edges(spec)
        yield f"not measured: {listed(unmeasured)}. {cure}"

    uncertain = uncertain_edges(spec, found)
    if uncertain:
        cure = "Known steps, or more patience, would narrow that"
        yield f"may be off by over 1 % and half a code: {listed(uncertain)}. {cure}"

    if any(len(np.unique(groups[groups >= 0])) > 1 for groups in found.groups):
        yield "some parts of the network could not be compared, so each has a scale of its own"


def uncertain_edges(spec: RigSpec, found: Measurement) -> tuple[str, ...]:
    """Return the edges that were measured, but may be off by over 1 % and half a code."""
    code_ohms = ohms_per_code(spec)
    if found.scale == "relative":
        # On this scale a code may be smaller than it looks, but not so small that the highest edge
        # would be past the top.
        highest_ohms = found.ohms[np.isfinite(found.ohms)].max(initial=0.0)
        code_ohms = min(code_ohms, highest_ohms / spec.board.top_code)

    uncertain = _SIGMAS * found.sigma_ohms > np.maximum(0.01 * found.ohms, code_ohms / 2)
    uncertain |= np.isfinite(found.ohms) & beside_blind_nodes(spec)
    return edge_names(found, uncertain.any(axis=0))


def beside_blind_nodes(spec: RigSpec) -> Mask:
    """Return the edges that a "blind" node, which is neither driven nor read, puts in doubt.

    These are its own edges, and those that a path through blind nodes could pass for. Quite
    different resistances there give the same readings, so a fit may settle on the wrong ones.
    """
    network = spec.network
    wiring = spec.wiring

    def is_blind(node: str) -> bool:
        terminals = [Terminal(twin, node) for twin in TWINS]
        return not all(each in wiring.sense or wiring.can_drive(each) for each in terminals)

    blind = np.array([is_blind(node) for node in network.nodes])
    at_blind_node = blind[network.ends].any(axis=0)
    blind_or_next_to_one = np.isin(np.arange(len(blind)), network.ends[:, at_blind_node])
    return np.asarray(blind_or_next_to_one[network.ends].all(axis=0))


def _cure_for_hidden_edges(spec: RigSpec) -> str:
    wants = []
    if where := missing_channels(spec, "sense"):
        wants.append(f"a sense channel on {where}")
    if spec.wiring.has_switches and (where := missing_channels(spec, "drive")):
        wants.append(f"a drive on {where}")
    if wants:
        return f"That takes {', and '.join(wants)}"
    return (
        "An edge is hidden if it meets no other, or if edges near code 0 bypass it; "
        "known steps lift those"
    )
