"""Find out whether the twins are coupled, by driving them differently."""

import math

import numpy as np

from controller.edges.measuring.coupling import Leaks, coupling_of, read_leaks
from controller.edges.measuring.drive_sets import DriveSetPlanner
from controller.edges.measuring.shorts import shares_of_step
from controller.messages.wording import listed
from controller.tuning.refusal import UntrustedReadingsError
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal

#: A leak counts if it is this many standard deviations above none at all.
_SIGMAS = 5.0
#: It must also be over this share, which is 2.5 mV of 5 V and half of the comparators' noise.
_LEAST_LEAK = 5e-4
#: Coupling shows at every node, so this many drive sets are enough to look at.
_MOST_DRIVE_SETS = 5
#: A wire between two drives leaves one of them off by half of a step. This much off counts as that.
_TIED_SHARE = 0.4


def find_leaks(rig: Rig) -> list[Leaks]:
    """Return the leaks at some nodes, or none unless the twins are clearly coupled."""
    _check_twins_apart(rig)
    drive_sets = DriveSetPlanner(rig.spec).around_each_node()
    stride = max(math.ceil(len(drive_sets) / _MOST_DRIVE_SETS), 1)
    taken = []
    for drive_set in drive_sets[::stride]:
        nodes = [rig.network.nodes[node] for node in drive_set.driven]
        if all(Terminal(twin, node) in rig.spec.wiring.drive for twin in TWINS for node in nodes):
            rig.connect(both=nodes)
            taken.append(read_leaks(rig, drive_set))

    # Low edges hide the leak at their own nodes, so only some of the nodes need show it. But each
    # of those must show it in both twins.
    showing = []
    for leaks in taken:
        clear = leaks.shares > np.maximum(_SIGMAS * leaks.sigmas, _LEAST_LEAK)
        unread = np.isnan(leaks.shares)
        showing.append(clear.any() and (clear | unread).all())
    if 3 * sum(showing) > len(showing):
        return taken
    return []


def coupling_ohms(rig: Rig, siemens: Floats, taken: list[Leaks]) -> float | None:
    """Return the resistance that explains these leaks, given each digipot's own conductance."""
    coupling_siemens = 0.0
    # The coupling is also across each edge, where it is a small correction.
    for _ in range(3):
        across = siemens + coupling_siemens
        twins = [coupling_of(rig.network, across, taken, twin) for twin in range(len(TWINS))]
        coupling_siemens = min(twins, key=lambda each: each.sigma or np.inf).siemens
    if not coupling_siemens:
        return None
    return float(f"{1 / coupling_siemens:.4g}")


def _check_twins_apart(rig: Rig) -> None:
    """Raise if a wire joins the twins, since driving them far apart would then overload it."""
    wiring = rig.spec.wiring
    driven = list(wiring.drive)
    sensed = [terminal for terminal in driven if terminal in wiring.sense]
    rig.connect_terminals(driven)
    free_raised = np.array([[terminal.twin == "free" for terminal in driven]], dtype=float)
    shares = shares_of_step(rig, driven, free_raised, sensed)[0]
    astray = [
        str(terminal)
        for terminal, share in zip(sensed, shares, strict=True)
        if abs(share - float(terminal.twin == "free")) > _TIED_SHARE
    ]
    if astray:
        raise UntrustedReadingsError(
            f"{listed(astray, 4)} did not follow when the twins were driven differently; "
            "run `twinrig doctor`"
        )
