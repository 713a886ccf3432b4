"""How long the network takes to follow a change of voltage."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.edges.measuring.hum import mains_waves, means_without_hum
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import Terminal

#: Settled means within this share of a step: 10 mV of 5 V, which is what the comparators resolve.
_SETTLED = 0.002
_SIGMAS = 6.0
_SHORTEST_WAIT_S = 25e-6
_PATIENT_WAITS_S = (0.005, 0.02, 0.08, 0.32, 1.28)
#: Steps up and down: as many as fit in this time, within these bounds.
_TRIAL_S, _FEWEST_CYCLES, _MOST_CYCLES = 0.3, 4, 24


class Settling(NamedTuple):
    #: The share of a voltage step that is still to come after the rig file's `settle_s`.
    unsettled: float
    #: The shortest wait that was enough, of those tried. None is shorter than the rig file's.
    enough_s: float


def with_settling(rig: Rig, settle_s: float) -> Rig:
    """A view of the rig that waits this long after each change of voltage."""
    return rig.amended(
        replace(rig.spec, timing=rig.spec.timing.model_copy(update={"settle_s": settle_s}))
    )


def find_settling(rig: Rig, driven: Sequence[Terminal], noise_volts: float) -> Settling | None:
    """With these terminals connected, as they are again afterwards. None if no node follows any of them."""
    if rig.spec.wiring.manual:
        return _settling(rig, driven, noise_volts)
    found = None
    # With one drive, the whole of a twin charges through its edges: the slowest case there is.
    for terminal in driven:
        rig.connect_terminals([terminal])
        if found := _settling(rig, [terminal], noise_volts):
            break
    rig.connect_terminals(driven)
    return found


def _settling(rig: Rig, driven: Sequence[Terminal], noise_volts: float) -> Settling | None:
    """The terminals are stepped together, so that no current flows."""
    low = rig.limits.min_volts
    high = rig.limits.max_volts
    swing_volts = high - low
    twins = {terminal.twin for terminal in driven}
    sensed = [
        terminal
        for terminal in rig.spec.wiring.sense
        if terminal.twin in twins or rig.spec.wiring.manual
    ]
    if not sensed:
        return None

    def after(wait_s: float) -> tuple[Floats, Floats]:
        """How far each node moves between the two levels, and the uncertainty of that."""
        cycles = min(max(math.ceil(_TRIAL_S / 2 / max(wait_s, 1e-6)), _FEWEST_CYCLES), _MOST_CYCLES)
        rows = np.tile([[low], [high]], (cycles + 1, len(driven)))
        times_s = list[float]()
        volts = with_settling(rig, wait_s).connection.probe(driven, rows, sensed, times_s=times_s)
        # The first cycle starts from wherever the nodes were, so it is left out.
        means = means_without_hum(
            volts[2:], np.arange(2 * cycles) % 2, mains_waves(times_s[2:]), rig.tolerances
        )
        sigmas = np.maximum(means.noise_volts, noise_volts) * np.sqrt((1 / means.weights).sum())
        return means.volts[1] - means.volts[0], sigmas

    def differ(one: tuple[Floats, Floats], other: tuple[Floats, Floats]) -> bool:
        # A node that is unsettled falls short at both ends.
        allowed = np.maximum(2 * _SETTLED * swing_volts, _SIGMAS * np.hypot(one[1], other[1]))
        return bool((np.abs(one[0] - other[0]) > allowed).any())

    wait_s = rig.spec.timing.settle_s
    longer_s = [patient_s for patient_s in _PATIENT_WAITS_S if patient_s > 2 * wait_s] or [
        2 * wait_s
    ]
    first = final = after(wait_s)
    for patient_s in longer_s:
        before = final
        final = after(patient_s)
        if not differ(final, before) and patient_s >= _PATIENT_WAITS_S[1]:
            break
    following = final[0] > swing_volts / 2
    if not following.any():
        return None
    tried = first
    while differ(tried, final) and wait_s < patient_s:
        wait_s = max(2 * wait_s, _SHORTEST_WAIT_S)
        tried = after(wait_s)
    return Settling(float(np.abs(first[0] - final[0])[following].max()) / (2 * swing_volts), wait_s)
