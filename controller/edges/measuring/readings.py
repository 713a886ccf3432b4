"""Float some nodes, swing each driven neighbour against the others, and read what follows."""

from typing import NamedTuple

import numpy as np

from controller.edges.digipot import WIPER_OHMS, allowed_amps
from controller.edges.measuring.differences import dither_volts, read_changes
from controller.edges.measuring.drive_sets import Placement
from controller.model.linear_model import LinearModel
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Terminal

_BACK_OFF = 4.0
#: A swing that makes up for the drives' resistance is at most this many times larger, and takes this share of the
#: sag that is allowed.
_MOST_GAIN, _SAG_SHARE = 8.0, 0.8


class Readings(NamedTuple):
    """Voltages by twin, by the driven node that was swung, and by node.

    Each is the change as that node goes from below the others to above them, which cancels the
    offsets of the converters.
    """

    placement: Placement
    #: How far each driven node was asked to go, each way.
    swings: Floats
    driven: Floats
    #: NaN where there is no sense channel.
    floating: Floats
    #: How many changes were averaged in each row.
    repeats: Floats
    #: How many with no hum each row is as good as.
    weights: Floats
    #: The scatter of the changes, as a sum of squares and its degrees of freedom: of floating nodes, and of driven.
    scatter: tuple[float, float]
    driven_scatter: tuple[float, float]
    sagged: bool


def swings_within_limit(
    rig: Rig,
    placement: Placement,
    least_ohms: Floats | None = None,
    earlier: Readings | None = None,
) -> Floats:
    """How far each driven node may be swung if no edge is under `least_ohms`; by default, under code 0.

    The drives' own resistance takes part of a swing. `earlier` readings of this placement show how much.
    """
    spec = rig.spec
    limits = rig.limits
    ohms = np.full(len(spec.network.edges), WIPER_OHMS) if least_ohms is None else least_ohms
    driven = np.isin(np.arange(len(spec.network.nodes)), placement.driven)
    admittance = LinearModel(spec.network, 1 / ohms).admittance(driven)
    amps = allowed_amps(spec) / (2 if spec.wiring.manual else 1)  # A loose cable feeds both twins.
    swings = amps / np.maximum(admittance.diagonal(), 1e-12)
    if earlier is not None and not earlier.sagged:
        arrived = earlier.driven / (2 * earlier.swings[:, None])
        by_current = amps / np.maximum(np.abs(arrived @ admittance).max(axis=(0, 2)), 1e-12)
        sag = np.abs(arrived - np.eye(len(swings))).max(axis=(0, 2))
        by_sag = _SAG_SHARE * rig.tolerances.most_sag_volts / np.maximum(sag, 1e-12)
        swings = np.maximum(swings, np.minimum(by_current, by_sag).clip(max=_MOST_GAIN * swings))
    span = limits.max_volts - limits.min_volts
    return np.minimum(swings, max(span - dither_volts(rig), span / 2) / 2)


class PlacementReader:
    """One placement, connected in both twins."""

    def __init__(self, rig: Rig, placement: Placement) -> None:
        self._rig = rig
        self._placement = placement
        wiring = rig.spec.wiring
        names = [rig.network.nodes[node] for node in placement.driven]
        self._twins = [
            t
            for t in TWINS
            if wiring.manual or all(Terminal(t, name) in wiring.drive for name in names)
        ]
        if len(self._twins) == len(TWINS):
            self._connection = rig.connect(both=names)
        else:
            self._connection = rig.connect(free=names)
        self._terminals = [Terminal(twin, name) for twin in self._twins for name in names]
        self._copies = 1 if wiring.manual else len(self._twins)
        self._outputs = self._terminals[: self._copies * len(names)]
        self._sensed = [i for i, terminal in enumerate(self._terminals) if terminal in wiring.sense]
        self._read_back = [self._terminals[i] for i in self._sensed]

    def read(self, swings: Floats, repeats: Floats | int) -> Readings:
        """Swing each driven node that far, that many times, and at least twice so as to see the noise."""
        swings, sagged = self._without_sag(swings)
        counts = np.broadcast_to(np.maximum(np.ceil(repeats), 2).astype(int), swings.shape)
        patterns = self._patterns(swings)
        driven = np.tile(patterns[:, 0] - patterns[:, 1], len(self._twins))
        floating = np.full((len(TWINS), len(swings), len(self._placement.floating)), np.nan)
        weights = counts.astype(float)
        scatter = np.zeros(2)
        driven_scatter = np.zeros(2)
        for number, (place, watched) in enumerate(self._watched()):
            # Behind tens of kilohms, a multiplexer carries over the channel before. So a scan has one floating
            # node, first, and then the same node of the other twin, which is at nearly the same voltage.
            sensed = [*watched, *(self._read_back if number == 0 else ())]
            changes = read_changes(
                self._rig, self._outputs, np.tile(patterns, self._copies), counts, sensed
            )
            for column, terminal in enumerate(watched):
                floating[TWINS.index(terminal.twin), :, place] = changes.volts[:, column]
            if number == 0:
                # As read back, since a switch in series drops some of what was asked.
                driven[:, self._sensed] = changes.volts[:, len(watched) :]
                driven_scatter += (
                    changes.squares[len(watched) :].sum(),
                    len(self._sensed) * changes.freedom,
                )
            weights = np.minimum(weights, changes.weights)
            scatter += changes.squares[: len(watched)].sum(), len(watched) * changes.freedom
        by_twin = driven.reshape(len(swings), -1, len(swings)).swapaxes(0, 1)
        by_twin = np.broadcast_to(by_twin, (len(TWINS), *by_twin.shape[1:]))
        noise = (scatter[0], scatter[1]), (driven_scatter[0], driven_scatter[1])
        return Readings(
            self._placement,
            swings,
            by_twin,
            floating,
            counts.astype(float),
            weights,
            *noise,
            sagged,
        )

    def _watched(self) -> list[tuple[int, list[Terminal]]]:
        """Each floating node that is sensed: its place, and its terminals. With none, one empty entry."""
        spec = self._rig.spec
        found = []
        for place, node in enumerate(self._placement.floating):
            terminals = (Terminal(twin, spec.network.nodes[node]) for twin in self._twins)
            if sensed := [terminal for terminal in terminals if terminal in spec.wiring.sense]:
                found.append((place, sensed))
        return found or [(0, [])]

    def _without_sag(self, swings: Floats) -> tuple[Floats, bool]:
        """Try each swing once, and shrink those that take more current than an output may give."""
        rig = self._rig
        sagged = False
        while self._sensed:
            rows = self._patterns(swings)[:, 0]
            got = self._connection.probe(
                self._outputs, np.tile(rows, self._copies), self._read_back
            )
            misses = got - np.tile(rows, len(self._twins))[:, self._sensed]
            sags = np.abs(misses).max(axis=1) > rig.tolerances.most_sag_volts
            if not sags.any():
                break
            sagged = True
            safe = swings_within_limit(rig, self._placement)
            if (swings <= safe)[sags].all():
                break
            swings = np.where(sags, np.maximum(swings / _BACK_OFF, safe), swings)
        return swings, sagged

    def _patterns(self, swings: Floats) -> Floats:
        """For each driven node: it above the others, then below them."""
        limits = self._rig.limits
        middle = np.minimum(
            limits.rest_volts + swings, limits.max_volts - dither_volts(self._rig) - swings
        )
        middle = np.maximum(middle, limits.min_volts + swings)[:, None, None]
        patterns = middle + np.stack([np.diag(swings), -np.diag(swings)], axis=1)
        return patterns.clip(limits.min_volts, limits.max_volts)
