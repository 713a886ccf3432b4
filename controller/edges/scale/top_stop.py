"""Run the edges into the top end stop, check that they are there, and find which code that is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.edges.comparing import SIGMAS, compare
from controller.edges.digipot import wiper_codes
from controller.edges.measurement import FREE, Measurement, each_group
from controller.edges.measuring.measure import FINE, measure
from controller.edges.scale.confirming import ROUGH_PATIENCE_S
from controller.edges.steering.engine import Steering
from controller.edges.steering.walks import climb
from controller.messages.progress import Progress, part_of
from drivers.ports import Mask
from drivers.spec.rig_file import RigSpec

#: The numbers of taps that digipots are made with.
_USUAL_TAPS = (16, 32, 64, 100, 128, 256, 512, 1024)
#: The rig file is believed if the steps agree with it to this share, since they are uneven.
_AGREES = 0.1
#: Half of the edges go this far down from the top. Every chip has room for that.
_PROBE_CODES = 12
#: The most climbs. Each is twice as long as the last, for chips with more taps than was said.
_MOST_CLIMBS = 3


class Top(NamedTuple):
    """The edges at the top end stop."""

    measurement: Measurement
    #: The rig's description, with the number of taps that the steps showed.
    spec: RigSpec
    #: Whether the edges were seen to follow the clock, and to stop following it at the top.
    reached: bool


def go_to_top(steering: Steering, progress: Progress) -> Top:
    """Take every edge to the top end stop, and measure the chips there.

    Half of the edges then go down a little and come back, while the rest are sent on upward. What
    that half loses gives the top code. If the rest had room to rise, the ratios end up changed.
    """
    rig = steering.rig
    spec = rig.spec
    distance = spec.board.top_code
    doubted = False
    for number in range(_MOST_CLIMBS):
        # Each climb fills seven eighths of what is left of the progress bar.
        stage = part_of(progress, 1 - 1 / 8**number, 1 - 1 / 8 ** (number + 1))
        climb(steering, distance, part_of(stage, 0.0, 0.3))
        high = _measure_roughly(steering, part_of(stage, 0.3, 0.4))
        lowered = _lower_half(steering, high)
        low = _measure_roughly(steering, part_of(stage, 0.4, 0.5))
        climb(steering, _PROBE_CODES, part_of(stage, 0.5, 0.55))
        top = measure(
            rig, progress=part_of(stage, 0.55, 1.0, "measuring the chips"), precision=FINE
        )

        if not (high.steady and low.steady and top.steady):
            distance = 0
            continue
        if _has_risen(spec, high, top):
            distance = spec.board.taps * 2**number
            continue
        taps = _taps_shown(spec, top, low, lowered)
        if taps is None:
            break
        # A missed clock can pass for more taps, so the rig file is doubted only on a second look.
        if taps == spec.board.taps or doubted or number == _MOST_CLIMBS - 1:
            board = spec.board.model_copy(update={"taps": taps})
            return Top(top, replace(spec, board=board), reached=True)
        doubted = True
        distance = 0
    return Top(top, spec, reached=False)


def _measure_roughly(steering: Steering, progress: Progress) -> Measurement:
    return measure(steering.rig, progress=progress, patience_s=ROUGH_PATIENCE_S)


def _lower_half(steering: Steering, state: Measurement) -> Mask:
    """Send every other edge of each group down and the rest up, and return those that went down."""
    wanted = np.ones(len(state.edges))
    for twin, edges in each_group(state):
        if twin == FREE:
            wanted[edges[::2]] = -1.0
    made_before = steering.made
    levels = steering.plan(wanted)
    # The currents are still planned for the lowest codes that the edges could have started from.
    for _ in range(_PROBE_CODES):
        steering.step(levels)
    return np.asarray(steering.made < made_before)


def _has_risen(spec: RigSpec, before: Measurement, after: Measurement) -> bool:
    """Say whether some edge has moved against the others, by half a code or more."""
    change = compare(before, after)
    allowed = np.maximum(1.5 * SIGMAS * change.sigma_shares, 0.5 / spec.board.top_code)
    return bool((np.abs(change.moved_shares) > allowed).any())


def _taps_shown(spec: RigSpec, top: Measurement, low: Measurement, lowered: Mask) -> int | None:
    """Return the chips' taps, by what the `lowered` edges lost, or None if most lost nothing."""
    change = compare(top, low, anchors=~lowered)
    shares_lost = -change.moved_shares[:, lowered]
    followed = shares_lost > SIGMAS * change.sigma_shares[:, lowered]
    if 2 * np.count_nonzero(followed) <= np.count_nonzero(np.isfinite(shares_lost)):
        return None

    taps = _PROBE_CODES / np.median(shares_lost[followed]) - wiper_codes(spec) + 1
    if abs(taps / spec.board.taps - 1) < _AGREES:
        return spec.board.taps
    return min(_USUAL_TAPS, key=lambda usual: abs(np.log(usual / max(taps, 1.0))))
