"""Float some nodes, swing each driven neighbour against the others, and read what follows.

In a "swing", one driven node goes from below all the others to above them. Only the changes are
kept, which cancels the offsets of the converters. A drive set has one swing for each driven node.
"""

from typing import NamedTuple

import numpy as np

from controller.edges.digipot import allowed_amps
from controller.edges.measuring.coupling import Leaks, read_leaks
from controller.edges.measuring.differences import dither_volts, read_changes
from controller.edges.measuring.drive_sets import DriveSet
from controller.edges.measuring.hum import FEWEST_READINGS
from controller.model.linear_model import LinearModel
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal

#: A swing that makes a drive sag is divided by this, and tried again.
_BACK_OFF = 4.0
#: A swing grows by at most this factor to make up for what the drives' own resistance drops.
_MOST_BOOST = 8.0
#: Such a swing is planned to cause this share of the sag that is allowed, which leaves a margin.
_SAG_SHARE = 0.8


class Scatter(NamedTuple):
    """How much repeated changes differed."""

    squares: float = 0.0
    freedom: float = 0.0

    @property
    def variance(self) -> float:
        """The variance of one change."""
        return self.squares / max(self.freedom, 1.0)

    def plus(self, squares: Floats, freedom_each: float) -> "Scatter":
        """Return this scatter pooled with that of more channels, each with its sum of squares."""
        return Scatter(self.squares + squares.sum(), self.freedom + len(squares) * freedom_each)


class Readings(NamedTuple):
    """A "block" of readings: the changes that one round of swings made in one drive set."""

    drive_set: DriveSet
    #: How far each driven node was asked to go each way, in volts.
    swings: Floats
    #: The driven nodes' changes, by `[twin, swing, driven node]`.
    driven: Floats
    #: The floating nodes' changes, by `[twin, swing, floating node]`. NaN where none is sensed.
    floating: Floats
    #: How many changes were averaged in each swing.
    repeats: Floats
    #: For each swing, the number of repeats with no hum that would give as good a mean.
    weights: Floats
    #: The scatter of the floating nodes' changes.
    scatter: Scatter
    driven_scatter: Scatter
    #: Whether a drive could not hold the swing that was first tried.
    sagged: bool
    #: How far each twin follows the other. It is read only where tuning has found them coupled.
    leaks: Leaks | None
    #: The numbers of the nodes whose repeats disagreed, or that differed in an earlier block.
    unsteady: frozenset[int]


def twins_per_output(rig: Rig) -> int:
    """Return how many twins draw current from each output. A loose cable feeds both."""
    return len(TWINS) if rig.spec.wiring.twins_share_drives else 1


def swings_within_limit(
    rig: Rig,
    drive_set: DriveSet,
    least_ohms: Floats | None = None,
    earlier: Readings | None = None,
) -> Floats:
    """Return how far each driven node may be swung, within the limits of current and voltage.

    Args:
        rig: An open rig.
        drive_set: The nodes that are driven.
        least_ohms: The least that each edge may be. By default every edge may be at code 0.
        earlier: Readings of this drive set. They show how much of a swing is lost in the drives'
            own resistance, so that a larger one can be asked for.
    """
    network = rig.spec.network
    if least_ohms is None:
        least_ohms = np.full(len(network.edges), rig.spec.board.wiper_ohms)
    driven = np.isin(np.arange(len(network.nodes)), drive_set.driven)
    admittance = LinearModel(network, 1 / least_ohms).admittance(driven)
    amps = allowed_amps(rig.spec) / twins_per_output(rig)
    swings = amps / np.maximum(admittance.diagonal(), 1e-12)

    if earlier is not None and not earlier.sagged:
        # This is what reached the nodes for each volt asked, by [twin, swing, driven node].
        arrived = earlier.driven / (2 * earlier.swings[:, None])
        amps_per_volt = np.abs(arrived @ admittance).max(axis=(0, 2))
        sag_per_volt = np.abs(arrived - np.eye(len(swings))).max(axis=(0, 2))
        by_current = amps / np.maximum(amps_per_volt, 1e-12)
        by_sag = _SAG_SHARE * rig.tolerances.most_sag_volts / np.maximum(sag_per_volt, 1e-12)
        boosted = np.minimum(by_current, by_sag).clip(max=_MOST_BOOST * swings)
        swings = np.maximum(swings, boosted)

    span_volts = rig.limits.max_volts - rig.limits.min_volts
    usable_volts = max(span_volts - dither_volts(rig), span_volts / 2)
    return np.minimum(swings, usable_volts / 2)


class DriveSetReader:
    """Connects one drive set, in both twins if the rig can, and then reads it."""

    def __init__(self, rig: Rig, drive_set: DriveSet) -> None:
        self._rig = rig
        self._drive_set = drive_set
        wiring = rig.spec.wiring
        nodes = [rig.network.nodes[node] for node in drive_set.driven]
        #: The twins in which every one of those nodes can be driven.
        self._twins = [
            twin for twin in TWINS if all(wiring.can_drive(Terminal(twin, node)) for node in nodes)
        ]
        if len(self._twins) == len(TWINS):
            self._connection = rig.connect(both=nodes)
        else:
            self._connection = rig.connect(free=nodes)

        # A terminal is one node of one twin. The free twin's terminals come first.
        terminals = [Terminal(twin, node) for twin in self._twins for node in nodes]
        # Where the twins share their drives, writing to the free twin writes to both.
        self._twins_written = 1 if wiring.twins_share_drives else len(self._twins)
        self._written = terminals[: self._twins_written * len(nodes)]
        # The driven terminals that have a sense channel are read back.
        self._read_back = [terminal for terminal in terminals if terminal in wiring.sense]
        #: The place of each read-back terminal among all the driven terminals.
        self._read_back_columns = [terminals.index(terminal) for terminal in self._read_back]

    def read(self, swings: Floats, repeats: Floats | int) -> Readings:
        """Swing each driven node this far, this many times, and at least `FEWEST_READINGS`."""
        swings, sagged = self._without_sag(swings)
        counts = np.maximum(np.ceil(repeats), FEWEST_READINGS).astype(int)
        counts = np.broadcast_to(counts, swings.shape)
        pairs = self._pairs(swings)
        written_pairs = np.tile(pairs, self._twins_written)

        # The changes that were asked for, by [swing, terminal], stand where none is read back.
        driven = np.tile(pairs[:, 0] - pairs[:, 1], len(self._twins))
        floating = np.full((len(TWINS), len(swings), len(self._drive_set.floating)), np.nan)
        weights = counts.astype(float)
        scatter = Scatter()
        driven_scatter = Scatter()
        unsteady: set[str] = set()

        # Behind tens of kilohms, a multiplexer carries over the channel before. So each scan begins
        # with one floating node, and then that node of the other twin, at nearly the same voltage.
        for scan, (place, watched) in enumerate(self._scans()):
            sensed = [*watched, *self._read_back] if scan == 0 else watched
            changes = read_changes(self._rig, self._written, written_pairs, counts, sensed)
            for column, terminal in enumerate(watched):
                floating[TWINS.index(terminal.twin), :, place] = changes.volts[:, column]
            scatter = scatter.plus(changes.squares[: len(watched)], changes.freedom)
            weights = np.minimum(weights, changes.weights)
            unsteady.update(sensed[column].node for column in np.flatnonzero(changes.unsteady))
            if scan == 0:
                # The read-back is the better figure, since a switch drops some of what was asked.
                driven[:, self._read_back_columns] = changes.volts[:, len(watched) :]
                driven_squares = changes.squares[len(watched) :]
                driven_scatter = driven_scatter.plus(driven_squares, changes.freedom)

        by_twin = driven.reshape(len(swings), -1, len(swings)).swapaxes(0, 1)
        return Readings(
            drive_set=self._drive_set,
            swings=swings,
            driven=np.broadcast_to(by_twin, (len(TWINS), *by_twin.shape[1:])),
            floating=floating,
            repeats=counts.astype(float),
            weights=weights,
            scatter=scatter,
            driven_scatter=driven_scatter,
            sagged=sagged,
            leaks=self._leaks(),
            unsteady=frozenset(self._rig.network.index[node] for node in unsteady),
        )

    def _leaks(self) -> Leaks | None:
        tuning = self._rig.tuning
        if tuning is None or tuning.coupling_ohms is None or self._twins_written < len(TWINS):
            return None
        return read_leaks(self._rig, self._drive_set)

    def _scans(self) -> list[tuple[int, list[Terminal]]]:
        """Return each sensed floating node's place in the drive set, and its sensed terminals."""
        spec = self._rig.spec
        scans = []
        for place, node in enumerate(self._drive_set.floating):
            terminals = [Terminal(twin, spec.network.nodes[node]) for twin in self._twins]
            sensed = [terminal for terminal in terminals if terminal in spec.wiring.sense]
            if sensed:
                scans.append((place, sensed))
        if not scans:
            # One scan is still needed, to read the drives back.
            scans.append((0, []))
        return scans

    def _without_sag(self, swings: Floats) -> tuple[Floats, bool]:
        """Try each swing, and shrink those that take more current than an output may give.

        Returns the swings to use, and whether any drive sagged.
        """
        if not self._read_back:
            return swings, False

        sagged = False
        while True:
            raised = self._pairs(swings)[:, 0]
            written = np.tile(raised, self._twins_written)
            thrice = self._connection.probe(
                self._written, written, self._read_back, FEWEST_READINGS
            )
            read = np.median(thrice.reshape(len(written), FEWEST_READINGS, -1), axis=1)
            asked = np.tile(raised, len(self._twins))[:, self._read_back_columns]
            sagging = np.abs(read - asked).max(axis=1) > self._rig.tolerances.most_sag_volts
            if not sagging.any():
                return swings, sagged

            sagged = True
            safe_at_code_0 = swings_within_limit(self._rig, self._drive_set)
            if (swings <= safe_at_code_0)[sagging].all():
                return swings, sagged
            swings = np.where(sagging, np.maximum(swings / _BACK_OFF, safe_at_code_0), swings)

    def _pairs(self, swings: Floats) -> Floats:
        """Return volts by `[swing, side, driven node]`: a node above the others, then below."""
        limits = self._rig.limits
        # The other nodes stay at a middle voltage that leaves room for the swing and the dither.
        highest_middle = limits.max_volts - dither_volts(self._rig) - swings
        middle = np.minimum(limits.rest_volts + swings, highest_middle)
        middle = np.maximum(middle, limits.min_volts + swings)
        pairs = middle[:, None, None] + np.stack([np.diag(swings), -np.diag(swings)], axis=1)
        return pairs.clip(limits.min_volts, limits.max_volts)
