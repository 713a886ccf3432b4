"""Tell a short from code 0, a cut and a dead drive, by how the nodes follow their drives."""

import math
from collections.abc import Sequence

import numpy as np

from controller.edges.digipot import allowed_amps
from controller.edges.measurement import WELL_KNOWN, Measurement, each_group
from controller.edges.measuring.differences import read_changes
from controller.edges.measuring.readings import twins_per_output
from drivers.ports import Floats, Mask
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal

#: The largest step that tests for a short. Across an edge at code 0 it takes about 3 mA.
_MOST_TEST_VOLTS = 0.15
#: A node that takes less than this share of its own drive's step has no drive.
DEAD_SHARE = 0.1
#: A test for a short averages until its noise is this many times under the least drop that counts.
_DROP_SIGMAS = 12
#: `ends_are_tied` gives no answer if the most repeats of a safe step leave fewer than this many.
_LEAST_DROP_SIGMAS = 4
#: A step that need only show which node follows which is read to this share of itself.
FOLLOWING_SIGMA = 0.015
#: The most repeats of one step, which keeps the tests quick on a noisy bench.
_MOST_REPEATS = 64


def lower_than_any_code(found: Measurement, widest: float, sigmas: float = 4.0) -> Mask:
    """Say, by `[twin, edge]`, whether an edge is too far under the highest to be a digipot.

    Args:
        found: The measurement.
        widest: The chips' `widest_ratio`.
        sigmas: By how many standard deviations the edge must be too low.
    """
    too_low = np.zeros(found.ohms.shape, dtype=bool)
    for twin, edges in each_group(found):
        ohms = found.ohms[twin, edges]
        doubts = found.sigma_ohms[twin, edges] / ohms
        highest_well_known = ohms[doubts <= max(WELL_KNOWN, doubts.min())].max()
        at_most_ohms = ohms * (1 + sigmas * doubts)
        too_low[twin, edges] = at_most_ohms * widest < highest_well_known
    return too_low


def safe_step_volts(rig: Rig, edges: int = 1) -> float:
    """Return the step that one output may put across this many edges at code 0, side by side."""
    return allowed_amps(rig.spec) * rig.spec.board.wiper_ohms / (edges * twins_per_output(rig))


def small_step_volts(rig: Rig, sigma_share: float, edges: int = 1) -> float:
    """Return a `safe_step_volts`, or more if that could not be read to this share of itself."""
    readable_volts = rig.tolerances.noise_volts * math.sqrt(2 / _MOST_REPEATS) / sigma_share
    return min(max(safe_step_volts(rig, edges), readable_volts), _MOST_TEST_VOLTS)


def short_test_volts(rig: Rig, edges: int = 1) -> float:
    """Return the step that tests for a short, within the current limit if the noise allows."""
    return small_step_volts(rig, _least_drop(rig) / _DROP_SIGMAS, edges)


def shares_of_step(
    rig: Rig,
    driven: Sequence[Terminal],
    raised: Floats,
    sensed: Sequence[Terminal],
    step_volts: float | None = None,
    *,
    sigma_share: float | None = None,
    from_rest: bool = False,
) -> Floats:
    """Move some drives by a small step, and return the share that each sensed terminal takes.

    The step goes down from the middle of the voltage range, since instruments are at their worst
    near its ends. In a linear network, that gives the same shares as a step up from anywhere.

    Args:
        rig: The rig, with the driven terminals already connected.
        driven: The terminals to drive.
        raised: By `[trial, driven terminal]`, 1 for a drive that takes the step and otherwise 0.
        sensed: The terminals to read.
        step_volts: The size of the step. By default it is `short_test_volts`.
        sigma_share: The standard deviation wanted of a share. The default can show a short.
        from_rest: Whether to step up from the resting voltage instead. A rig with a ground
            terminal always does, since a ground cannot follow the other drives to mid-range.

    Returns:
        The shares, by `[trial, sensed terminal]`.
    """
    if step_volts is None:
        step_volts = short_test_volts(rig)
    if sigma_share is None:
        sigma_share = _least_drop(rig) / _DROP_SIGMAS
    limits = rig.limits
    step_volts = min(step_volts, limits.max_volts - limits.min_volts)
    if from_rest or rig.spec.wiring.grounds:
        level_volts = min(limits.rest_volts, limits.max_volts - step_volts)
    else:
        level_volts = min((limits.min_volts + limits.max_volts + step_volts) / 2, limits.max_volts)
        step_volts = -step_volts
        if not set(sensed) <= set(driven):
            # Floating nodes are slow, and the way to this level is far longer than the step.
            rig.connection.write(driven, [level_volts] * len(driven))
    pairs = level_volts + step_volts * np.stack([raised, np.zeros_like(raised)], axis=1)
    pairs = pairs.clip(limits.min_volts, limits.max_volts)

    # A change is the difference of two readings, and so has twice the variance of one.
    repeats = math.ceil(2 * (rig.tolerances.noise_volts / (step_volts * sigma_share)) ** 2)
    repeats = min(repeats, _MOST_REPEATS)
    return read_changes(rig, driven, pairs, repeats, sensed).volts / step_volts


def held_apart(rig: Rig, raised_share: float, other_share: float) -> bool:
    """Say whether raising one driven node left a drop to another, as a digipot does and no short.

    Args:
        rig: An open rig.
        raised_share: The share of the step that the raised node took.
        other_share: The share that the other node took.
    """
    return raised_share - other_share > _least_drop(rig) * max(raised_share, 0.5)


def ends_are_tied(rig: Rig, edge: int) -> bool | None:
    """Say whether two sound drives fail to hold this edge's ends apart.

    Returns None if the rig lacks the channels to try that, would need an operator, or allows so
    little current that the noise would hide the answer.
    """
    wiring = rig.spec.wiring
    # These are the edge's first and second end in the free twin, and then in the clamped twin.
    terminals = [Terminal(twin, node) for twin in TWINS for node in rig.network.pairs[edge]]
    wired = all(terminal in wiring.drive and terminal in wiring.sense for terminal in terminals)
    if wiring.needs_operator or not wired:
        return None
    step_volts = small_step_volts(rig, _least_drop(rig) / _LEAST_DROP_SIGMAS)
    if step_volts > safe_step_volts(rig):
        return None

    rig.connect_terminals(terminals)
    each_end_in_turn = np.tile(np.eye(2), len(TWINS))
    shares = shares_of_step(rig, terminals, each_end_in_turn, terminals, step_volts)
    first_raised, second_raised = shares
    apart_in_each_twin = [
        held_apart(rig, first_raised[first], first_raised[second])
        or held_apart(rig, second_raised[second], second_raised[first])
        for first, second in ((0, 1), (2, 3))
    ]
    if all(apart_in_each_twin):
        return False

    # Were one end's sense cable on another node, some other channel would show that end rising.
    everywhere = shares_of_step(rig, terminals, each_end_in_turn, list(wiring.sense), step_volts)
    if (everywhere.max(axis=1) > shares.max(axis=1) + 0.5).any():
        return False

    # A node whose drive is dead also goes with the other end, so each end's drive is tried alone.
    return all(_follows_alone(rig, terminals[end::2]) for end in range(2))


def _follows_alone(rig: Rig, terminals: Sequence[Terminal]) -> bool:
    """Say whether these terminals follow their own drives when nothing else is connected."""
    rig.connect_terminals(terminals)
    shares = shares_of_step(rig, terminals, np.ones((1, len(terminals))), terminals)
    return bool(shares.min() > 1 - DEAD_SHARE)


def _least_drop(rig: Rig) -> float:
    """Return the least share of a step that must stay across an edge for it to be no short.

    An edge at code 0 forms a divider with the drive's resistance. A third of its share is asked.
    """
    wiper_ohms = rig.spec.board.wiper_ohms / twins_per_output(rig)
    return wiper_ohms / (wiper_ohms + rig.tolerances.series_ohms) / 3
