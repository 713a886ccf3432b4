"""Clock edges with their two drops only millivolts apart, and count which way they go.

The clocks come in blocks, after each of which a measurement shows the net steps. If every edge were
left to chance, those steps could not be told from a change of scale. So in each block the edges at
some "anchor" nodes are firmly stepped up and down in turn, and end where they began.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.doctor.stepping.changes import mean_of_twins
from controller.doctor.stepping.decision_curve import DecisionCurve
from controller.doctor.stepping.step_tests import StepTests
from controller.edges.comparing import compared
from controller.edges.steering.engine import AMPLE_VOLTS
from controller.messages.progress import Progress
from drivers.ports import Floats, Mask

#: The survey has a block at each of these. An edge's difference is one, two or three times as much,
#: according to the colours of its ends.
_SURVEY_VOLTS = (-9e-3, 9e-3, 5e-3, -5e-3, 3e-3, -3e-3, -1.5e-3, 1.5e-3, 0.0, 0.0)
#: How many times the outputs' own errors are read before each block.
_READINGS = 4
#: This many nodes take turns as the anchor, so that every edge is left to chance in most blocks.
_ANCHORS_IN_TURN = 4


class _Block(NamedTuple):
    """What one block of clocks did to each edge."""

    difference_volts: Floats
    #: The net steps, or NaN for an edge that was anchored or could not be counted.
    steps: Floats


def survey_curves(tests: StepTests, progress: Progress) -> dict[int, DecisionCurve]:
    """Take a rough curve of every sound edge at once, and return them by the edges' numbers."""
    choices = _anchor_nodes(tests)
    blocks = []
    for number, volts in enumerate(_SURVEY_VOLTS):
        if tests.disturbed:
            return {}
        progress("taking the decision curves", number / len(_SURVEY_VOLTS))
        anchors = [nodes[number % len(nodes)] for nodes in choices]
        blocks.append(_clock_block(tests, volts * tests.colours, anchors))
    return _fit_curves(tests, blocks)


def one_curve(
    tests: StepTests, edge: int, differences: Floats, blocks_each: int, progress: Progress
) -> DecisionCurve | None:
    """Take one edge's curve, or return None if its steps cannot be counted.

    Args:
        tests: The tests, with the edges away from their end stops and their response known.
        edge: The edge's number.
        differences: The differences between its drops to try, in volts.
        blocks_each: How many blocks of clocks to send at each difference.
        progress: Is told how far the work has got.
    """
    ends = tests.rig.network.ends[:, edge]
    anchors = [nodes[0] for nodes in _anchor_nodes(tests, avoid=ends.tolist())]
    higher_end = ends[np.argmax(tests.colours[ends])]
    at_higher_end = np.eye(len(tests.colours))[higher_end]
    blocks = []
    for number, volts in enumerate(np.repeat(differences, blocks_each)):
        progress("taking the decision curve", number / (len(differences) * blocks_each))
        blocks.append(_clock_block(tests, volts * at_higher_end, anchors))
    return _fit_curves(tests, blocks).get(edge)


def _clock_block(tests: StepTests, excess_volts: Floats, anchors: list[int]) -> _Block:
    """Send a block of clocks, with each clamped node `excess_volts` over its free twin."""
    steering = tests.steering
    first, second = tests.rig.network.ends
    if tests.in_doubt:
        tests.confirm_centre()
    at_anchors = np.isin(np.arange(len(excess_volts)), anchors).astype(float)
    anchored: Mask = at_anchors[first] != at_anchors[second]

    # The colours give every edge a drop. All are raised, so that an anchor has room to swing down.
    level_volts = _level_volts(tests, excess_volts, at_anchors)
    clamped = level_volts * (tests.colours + 1.5)
    lift_volts = min(steering.rig.tolerances.sag_volts, steering.span_volts / 20)
    volts = lift_volts + np.array([clamped - excess_volts, clamped])

    # These differences are no larger than the outputs' own errors, so those are taken off.
    volts -= np.mean([steering.apply(volts) for _ in range(_READINGS)], axis=0) - volts

    made_before = steering.made
    free_anchors = np.outer([1, 0], at_anchors)  # [twin, node]
    for number in range(tests.distances.reach):
        steering.tick(steering.apply(volts + (-1) ** number * level_volts * free_anchors))
    tests.locate(anchored)
    steps = np.where(anchored | steering.unsure, np.nan, steering.made - made_before)
    tests.recentre()

    drop_signs = np.sign(clamped[first] - clamped[second])
    return _Block((excess_volts[first] - excess_volts[second]) * drop_signs, steps)


def _level_volts(tests: StepTests, excess_volts: Floats, at_anchors: Floats) -> float:
    """Return the voltage between one colour and the next."""
    steering = tests.steering
    # Each drop should stay well over the difference, so that it has one sign in both twins.
    wanted = max(AMPLE_VOLTS, 2 * np.abs(excess_volts).max())
    by_range = steering.span_volts / (tests.colours.max() + 3)
    swung_both_ways = np.array([tests.colours + at_anchors, tests.colours - at_anchors])
    return float(min(wanted, by_range, steering.headroom(swung_both_ways)))


def _sound_edges(tests: StepTests) -> Mask:
    assert tests.response is not None
    return mean_of_twins(tests.response.gains) == 1


def _anchor_nodes(tests: StepTests, avoid: Sequence[int] = ()) -> list[list[int]]:
    """Return, for each group of edges that shares a scale, the nodes that may anchor it.

    Those with the fewest edges come first, since they leave the most edges to chance.
    """
    assert tests.response is not None
    ends = tests.rig.network.ends
    edge_counts = np.bincount(ends.ravel())
    groups = {tuple(edges) for _, edges in compared(tests.response.base, among=_sound_edges(tests))}
    choices = []
    for edges in groups:
        # A node that meets every edge of the group would leave none to chance.
        nodes, edges_met = np.unique(ends[:, edges], return_counts=True)
        useful = [node for node in nodes[edges_met < len(edges)].tolist() if node not in avoid]
        if useful:
            useful.sort(key=lambda node: edge_counts[node])
            choices.append(useful[:_ANCHORS_IN_TURN])
    return choices


def _fit_curves(tests: StepTests, blocks: list[_Block]) -> dict[int, DecisionCurve]:
    """Return a curve for each sound edge that was counted at some difference other than 0."""
    differences = np.array([block.difference_volts for block in blocks])  # [block, edge]
    steps = np.array([block.steps for block in blocks])
    curves = {}
    for edge in np.flatnonzero(_sound_edges(tests)).tolist():
        counted = np.isfinite(steps[:, edge])
        if differences[counted, edge].any():
            curves[edge] = DecisionCurve.fit(
                edge=tests.rig.network.edges[edge],
                difference_volts=differences[counted, edge],
                steps=steps[counted, edge],
                clocks=np.full(counted.sum(), tests.distances.reach),
            )
    return curves
