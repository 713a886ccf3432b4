"""What a measurement leaves open, and what it would take to close."""

from collections.abc import Iterator

import numpy as np

from controller.edges.digipot import TOP_CODE, ohms_per_code
from controller.edges.measurement import Measurement
from controller.edges.measuring.drive_sets import missing_channels
from controller.messages.wording import listed
from drivers.ports import Mask
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS, Terminal

_SIGMAS = 3.0


def gaps(spec: RigSpec, found: Measurement, *, cut_short: bool = False) -> Iterator[str]:
    edges = np.array(found.edges)
    if (unknown := np.isnan(found.ohms).any(axis=0)).any():
        cure = (
            "That takes the other patches"
            if cut_short
            else "A short hides edges"
            if found.shorted
            else _cure(spec)
        )
        yield f"not measured: {listed(edges[unknown])}. {cure}"
    if rough := uncertain_edges(spec, found):
        cure = "Known steps, or more patience, would narrow that"
        yield f"may be off by over 1 % and half a code: {listed(rough)}. {cure}"
    if any(len(np.unique(groups[groups >= 0])) > 1 for groups in found.groups):
        yield "some parts of the network could not be compared, so each has a scale of its own"


def uncertain_edges(spec: RigSpec, found: Measurement) -> tuple[str, ...]:
    # On a relative scale a code may be smaller than it looks, but not so small that the highest edge passes the top.
    highest = found.ohms[np.isfinite(found.ohms)].max(initial=0.0)
    half_a_code = (
        min(ohms_per_code(spec), highest / TOP_CODE if found.scale == "relative" else np.inf) / 2
    )
    rough = _SIGMAS * found.sigma_ohms > np.maximum(0.01 * found.ohms, half_a_code)
    rough |= np.isfinite(found.ohms) & beside_blind_nodes(spec)
    return tuple(found.edges[edge] for edge in np.flatnonzero(rough.any(axis=0)))


def beside_blind_nodes(spec: RigSpec) -> Mask:
    """The edges at a node that is neither driven nor read, and those that a path through such nodes could pass for.

    Quite different resistances there give the same readings, so a fit may settle on the wrong ones.
    """
    network = spec.network
    wiring = spec.wiring
    reached = {*wiring.sense, *wiring.drive}
    blind = np.array(
        [any(Terminal(twin, node) not in reached for twin in TWINS) for node in network.nodes]
    )
    blind &= not wiring.manual
    near = np.isin(np.arange(len(blind)), network.ends[:, blind[network.ends].any(axis=0)])
    return np.asarray(near[network.ends].all(axis=0))


def _cure(spec: RigSpec) -> str:
    kinds = {"sense": "a sense channel"} | ({} if spec.wiring.manual else {"drive": "a drive"})
    if wants := [
        f"{name} on {where}"
        for kind, name in kinds.items()
        if (where := missing_channels(spec, kind))
    ]:
        return f"That takes {', and '.join(wants)}"
    return "An edge is hidden if it meets no other, or if edges near code 0 bypass it; known steps lift those"
