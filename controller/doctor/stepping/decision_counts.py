"""Clock edges with their two drops only millivolts apart, and count which way they go."""

from collections.abc import Sequence

import numpy as np

from controller.doctor.stepping.changes import compared, over_twins
from controller.doctor.stepping.decision_curve import DecisionCurve
from controller.doctor.stepping.step_tests import REACH, StepTests
from controller.edges.steering.engine import AMPLE_VOLTS
from controller.messages.progress import Progress
from drivers.ports import Floats, Mask

#: An edge gets one, two or three times these, by the colours of its ends.
_SURVEY_VOLTS = (-9e-3, 9e-3, 5e-3, -5e-3, 3e-3, -3e-3, -1.5e-3, 1.5e-3, 0.0, 0.0)
_READINGS = 12


def survey_curves(tests: StepTests, progress: Progress) -> dict[int, DecisionCurve]:
    """A rough curve for every sound edge, all taken at once."""
    anchors = _anchor_nodes(tests)
    blocks = []
    for number, volts in enumerate(_SURVEY_VOLTS):
        progress("taking the decision curves", number / len(_SURVEY_VOLTS))
        blocks.append(
            _block(tests, volts * tests.colours, [nodes[number % len(nodes)] for nodes in anchors])
        )
    return _fit(tests, blocks)


def one_curve(
    tests: StepTests, edge: int, differences: Floats, blocks_each: int, progress: Progress
) -> DecisionCurve | None:
    """A curve for one edge, at just these differences."""
    ends = tests.rig.network.ends[:, edge]
    anchors = [node for nodes in _anchor_nodes(tests, avoid=ends.tolist()) for node in nodes[:1]]
    higher = np.eye(len(tests.colours))[ends[np.argmax(tests.colours[ends])]]
    blocks = []
    for number, volts in enumerate(np.repeat(differences, blocks_each)):
        progress("taking the decision curve", number / (len(differences) * blocks_each))
        blocks.append(_block(tests, volts * higher, anchors))
    return _fit(tests, blocks).get(edge)


def _block(tests: StepTests, excess: Floats, anchors: list[int]) -> tuple[Floats, Floats]:
    """Clock with the clamped voltages this far over the free ones. Returns each edge's difference and net steps.

    If every edge were left to chance, its steps could not be told from a change of scale. So the edges
    at the anchor nodes are firmly stepped up and down in turn, and get NaN.
    """
    steering = tests.steering
    (a, b) = tests.rig.network.ends
    if tests.in_doubt:
        tests.confirm_centre()
    shove = np.isin(np.arange(len(excess)), anchors).astype(float)
    anchored: Mask = shove[a] != shove[b]
    # Each drop stays well over the difference, so that it has one sign in both twins.
    unit = min(
        max(AMPLE_VOLTS, 2 * np.abs(excess).max()), steering.span_volts / (tests.colours.max() + 3)
    )
    unit = min(unit, steering.headroom(np.array([tests.colours + shove, tests.colours - shove])))
    clamped = unit * (tests.colours + 1.5)
    before = steering.made
    base = min(steering.rig.tolerances.sag_volts, steering.span_volts / 20)
    # These differences are no larger than the outputs' own errors, so those are measured and taken off.
    centred = base + np.array([clamped - excess, clamped])
    centred -= np.mean([steering.apply(centred) for _ in range(_READINGS)], axis=0) - centred
    for number in range(REACH):
        steering.tick(steering.apply(centred + (-1) ** number * unit * np.outer([1, 0], shove)))
    tests.locate(anchored)
    steps = np.where(anchored | steering.unsure, np.nan, steering.made - before)
    tests.recentre()
    return (excess[a] - excess[b]) * np.sign(clamped[a] - clamped[b]), steps


def _sound(tests: StepTests) -> Mask:
    assert tests.response is not None
    return over_twins(tests.response.gains) == 1


def _anchor_nodes(tests: StepTests, avoid: Sequence[int] = ()) -> list[list[int]]:
    """For each set of edges that shares a scale, up to four nodes to take in turn: those with the fewest edges."""
    assert tests.response is not None
    ends = tests.rig.network.ends
    degrees = np.bincount(ends.ravel())
    choices = []
    for edges in {tuple(edges) for _, edges in compared(tests.response.base, among=_sound(tests))}:
        nodes, counts = np.unique(ends[:, edges], return_counts=True)
        useful = [node for node in nodes[counts < len(edges)].tolist() if node not in avoid]
        choices.append(sorted(useful, key=lambda node: degrees[node])[:4])
    return [nodes for nodes in choices if nodes]


def _fit(tests: StepTests, blocks: list[tuple[Floats, Floats]]) -> dict[int, DecisionCurve]:
    differences, steps = np.array(blocks).transpose(1, 2, 0)
    curves = {}
    for edge in np.flatnonzero(_sound(tests)).tolist():
        counted = np.isfinite(steps[edge])
        if differences[edge, counted].any():
            clocks = np.full(counted.sum(), REACH)
            name = tests.rig.network.edges[edge]
            curves[edge] = DecisionCurve.fit(
                name, differences[edge, counted], steps[edge, counted], clocks
            )
    return curves
