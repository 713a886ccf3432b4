"""What the fit predicts for one drive set, and how the prediction moves with each unknown.

By Kirchhoff's current law, a floating node sits at a weighted mean of the driven nodes' voltages.
The weights, or "shares", follow from the conductances. This module solves that small circuit by
itself, and not through `LinearModel`, because the derivatives are made of the same matrices.

The unknowns of a fit stand in one vector: the logarithm of each edge's resistance, then the
logarithm of each node's gain, and last the meter's conductance, which is called its load.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.edges.measuring.drive_sets import DriveSet
from controller.edges.measuring.readings import Readings
from drivers.ports import Floats, Indices, Mask
from drivers.spec.network import Network

#: No amount of averaging is trusted to make a reading better than this.
_FLOOR_VOLTS = 1e-5
#: Nor is it trusted beyond this share of the change that was applied.
_FLOOR_SHARE = 1e-5
#: A node's shares add up to 1. If they come to less than this, all of its edges are open.
_LEAST_TOTAL_SHARE = 0.25
#: An output and the input that reads it back may disagree by this share, with no current.
_MOST_GAIN_ERROR = 0.005
#: A trial load may be negative. It may divide a reading by no less than this, and so never by 0.
_LEAST_LOAD_DIVISOR = 0.2


class Part(NamedTuple):
    """How one drive set's readings bear on a fit."""

    drive_set: DriveSet
    #: The edges that meet its floating nodes.
    edges: Indices
    #: Where its own unknowns stand among the fit's: those edges, its nodes' gains, and the load.
    unknowns: Indices
    #: How many repeats were averaged in each swing.
    repeats: Floats
    #: How far each reading moves with each unknown, in units of the reading's noise. The axes are
    #: `[floating node, swing, own unknown]`.
    slopes: Floats


class _Prediction(NamedTuple):
    """What some values of the unknowns imply. The first two axes are `[floating node, swing]`."""

    volts: Floats
    #: How far each reading moves with each of the drive set's own unknowns.
    slopes: Floats
    noise_variances: Floats
    #: The voltage at each floating node, for a unit of current into each.
    source_ohms: Floats


class Equations:
    """Kirchhoff's current law at the floating nodes of one drive set, in one twin.

    Args:
        network: The nodes and the edges.
        blocks: Every block of readings of this drive set, by its number among all the blocks. Each
            adds a swing for each driven node.
        twin: The twin's number.
        noise_variance: The variance of one change that has not been averaged, in volts squared.
    """

    def __init__(
        self, network: Network, blocks: Mapping[int, Readings], twin: int, noise_variance: float
    ) -> None:
        self.blocks = np.array(list(blocks))
        taken = list(blocks.values())
        self._drive_set = taken[0].drive_set
        floating, driven = self._drive_set

        at_floating = _incidence(network, floating)
        self.edges = np.flatnonzero(at_floating.any(axis=0))
        self._at_floating = at_floating[:, self.edges]
        self._at_driven = _incidence(network, driven)[:, self.edges]
        self._identity = np.eye(len(floating))

        gains = len(network.edges) + np.array([*floating, *driven])
        load = len(network.edges) + len(network.nodes)
        self.unknowns = np.concatenate([self.edges, gains, [load]])

        self.driven = np.array(driven)
        arrived = taken[-1].driven[twin].diagonal() / (2 * taken[-1].swings)
        #: The share of each driven node's swing that was surely lost in its drive's resistance.
        self.lost_shares = 1 - arrived - _MOST_GAIN_ERROR

        dead = _follows_no_drive(taken[-1], twin)
        #: The edges at a floating node that follows none of its neighbours.
        self.isolated = self.edges[self._at_floating[dead].any(axis=0)]

        # The changes that were read are kept by [node, swing].
        self._repeats = np.concatenate([readings.repeats for readings in taken])
        self._driven_volts = np.vstack([readings.driven[twin] for readings in taken]).T
        floating_volts = np.vstack([readings.floating[twin] for readings in taken]).T
        self._floating_volts = np.nan_to_num(floating_volts)

        swings = np.concatenate([readings.swings for readings in taken])
        variances = noise_variance / np.concatenate([readings.weights for readings in taken])
        variances += _FLOOR_VOLTS**2 + (2 * _FLOOR_SHARE * swings) ** 2
        self._swing_variances = variances
        self._used = ~(np.isnan(floating_volts) | dead[:, None])
        self.reading_count = int(np.count_nonzero(self._used))
        self._block_of_swing = self.blocks.repeat(len(driven))
        self._slack_variances: Floats | float = 0.0
        self._distrust: Floats | float = 1.0

        # This is how far the other twin's nodes changed beyond this one's, floating nodes first.
        both = np.hstack([np.concatenate([each.floating, each.driven], axis=2) for each in taken])
        self._twins_apart = np.nan_to_num(both[1 - twin] - both[twin]).T

    def reweigh(self, unknowns: Floats, slack_ohms: float, distrust: Floats) -> None:
        """Let each edge differ by `slack_ohms`, and multiply each block's variance by a factor."""
        self._distrust = distrust[self._block_of_swing]
        self._slack_variances = 0.0
        if slack_ohms:
            per_ohm = self._variances_per_ohm(unknowns, self._predict(unknowns))
            self._slack_variances = slack_ohms**2 * per_ohm

    def allow_for_coupling(self, unknowns: Floats, coupling_siemens: float) -> None:
        """Take out of the readings what the other twin added, where it differed from this one."""
        at_nodes = np.vstack([self._at_floating, self._at_driven])
        # An edge that was pulled out has taken its summing resistors with it.
        link_siemens = np.minimum(coupling_siemens, np.exp(-unknowns[self.edges]))
        to_neighbours = np.maximum(-(self._at_floating * link_siemens) @ at_nodes.T, 0.0)
        amps = to_neighbours @ self._twins_apart
        self._floating_volts -= self._predict(unknowns).source_ohms @ amps

    def misses(self, unknowns: Floats) -> Floats:
        """Return four rows, with a column for each reading.

        They hold its squared residual, the variance of its noise, the variance that a slack of one
        ohm would add, and the number of its block.
        """
        prediction = self._predict(unknowns)
        rows = np.broadcast_arrays(
            (self._floating_volts - prediction.volts) ** 2,
            prediction.noise_variances,
            self._variances_per_ohm(unknowns, prediction),
            self._block_of_swing,
        )
        return np.array(rows)[:, self._used]

    def linearise(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Return the residuals at these values of the fit's unknowns, and the predictions' slopes.

        The residuals are by `[reading]` and the slopes by `[reading, own unknown]`. Both are in
        units of each reading's noise.
        """
        prediction = self._predict(unknowns)
        variances = (prediction.noise_variances + self._slack_variances) * self._distrust
        weights = self._used / np.sqrt(variances)
        self._slopes = prediction.slopes * weights[:, :, None]
        residuals = (self._floating_volts - prediction.volts) * weights
        return residuals.ravel(), self._slopes.reshape(-1, len(self.unknowns))

    def _variances_per_ohm(self, unknowns: Floats, prediction: _Prediction) -> Floats:
        by_edge = prediction.slopes[:, :, : len(self.edges)]
        variances: Floats = by_edge**2 @ np.exp(-2 * unknowns[self.edges])
        return variances

    def _predict(self, unknowns: Floats) -> _Prediction:
        own = unknowns[self.unknowns]
        edge_count = len(self.edges)
        floating_count = len(self._at_floating)
        siemens = np.exp(-own[:edge_count])
        gains = np.exp(own[edge_count:-1, None])
        load = own[-1]

        # Solve the circuit. `source_ohms` is the voltage at each floating node for a unit of
        # current into each. `reach` is the voltage there for a battery of 1 V in each edge.
        conducting = self._at_floating * siemens
        source_ohms = np.linalg.inv(conducting @ self._at_floating.T)  # [floating, floating]
        reach = source_ohms @ conducting  # [floating, edge]
        shares = -reach @ self._at_driven.T  # [floating, driven]
        driven_volts = self._driven_volts / gains[floating_count:]  # [driven, swing]
        volts = shares @ driven_volts  # [floating, swing]
        drops = volts.T @ self._at_floating + driven_volts.T @ self._at_driven  # [swing, edge]

        # The meter is on a node only while it reads it. It then forms a divider with that node's
        # own source resistance.
        own_ohms = source_ohms.diagonal()[:, None]
        loading = 1 / np.maximum(1 + load * own_ohms, _LEAST_LOAD_DIVISOR)
        read_share = gains[:floating_count] * loading
        predicted = read_share * volts

        # Each slope is by [floating, swing, unknown]. Raising an edge acts like a battery in it, in
        # proportion to its drop. It also raises the source resistance that the meter loads.
        by_divisor = -(predicted * loading)[:, :, None]
        own_ohms_by_edge = (reach * reach / siemens)[:, None]
        by_edge = (read_share * reach)[:, None] * drops + by_divisor * load * own_ohms_by_edge
        by_own_gain = predicted[:, :, None] * self._identity[:, None]
        by_drive_gain = -(read_share * shares)[:, None] * driven_volts.T
        by_load = by_divisor * own_ohms[:, :, None]
        slopes = np.concatenate([by_edge, by_own_gain, by_drive_gain, by_load], axis=2)

        # The drives were read with the same noise, and pass it on by their shares.
        noise_variances = self._swing_variances * (1 + (shares * shares).sum(axis=1, keepdims=True))
        return _Prediction(predicted, slopes, noise_variances, source_ohms)

    def part(self) -> Part:
        """Return how these readings bear on the fit, with the slopes of the last `linearise`."""
        return Part(self._drive_set, self.edges, self.unknowns, self._repeats, self._slopes)


def _incidence(network: Network, nodes: Sequence[int]) -> Floats:
    """Return, by `[node, edge]`, 1 at an edge's first end, -1 at its second and 0 elsewhere."""
    first, second = network.ends
    column = np.array(nodes)[:, None]
    return (first == column).astype(float) - (second == column).astype(float)


def _follows_no_drive(readings: Readings, twin: int) -> Mask:
    """Say, for each floating node, whether it stayed put while all of its neighbours were swung."""
    # A drive changes by twice its swing, from below the others to above them.
    total_shares = (0.5 / readings.swings) @ readings.floating[twin]
    # Across a short the drives themselves sag, and then a sound node has nothing to follow.
    drives_held = (readings.driven[twin].diagonal() > readings.swings).all()
    dead: Mask = (total_shares < _LEAST_TOTAL_SHARE) & drives_held
    return dead
