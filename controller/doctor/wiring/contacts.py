"""Watch the bench for a contact that comes and goes.

The nodes are split into two sides, which take turns to be driven while the other floats. So every
drive is used, and every edge has a floating end, in one of the two turns. The same few rows of
voltages are applied again and again, and a steady bench gives the same readings each time.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.doctor.advice import finding
from controller.doctor.diagnosis import Finding
from controller.edges.digipot import allowed_amps
from controller.edges.measuring.hum import FEWEST_READINGS
from controller.edges.measuring.readings import twins_per_output
from controller.model.linear_model import LinearModel
from drivers.ports import Floats, Mask
from drivers.rig.rig import Rig
from drivers.spec.network import Network
from drivers.spec.wiring import TWINS, Terminal

#: By default the watch lasts this long, which outlasts a contact that opens every ten seconds.
WATCH_S = 11.0
#: The rows of voltages in each turn. It takes several to tell the edges at a node apart.
_ROWS = 4
#: The longest pause between turns. Pauses are random, so that the hum cannot keep step with them.
_LONGEST_PAUSE_S = 0.15
#: Even a slow bench is given each turn this many times, so that the usual readings are known.
_FEWEST_ROUNDS = 6
#: A reading has jumped if it is off by this many times its usual change between rounds.
_JUMP_RATIO = 7.0
#: An edge explains the jumps in a turn if it scores over this.
_LEAST_SCORE = 0.98


class _Jumps(NamedTuple):
    """How one turn's readings left their usual values. Arrays have a column for each node."""

    #: Each node's largest jump, or 0 if it did not jump in more than one row.
    volts: Floats
    #: The nodes that jumped while they were driven, by more than a change of current explains.
    driven_nodes: Mask
    #: For each edge, how well its opening explains the largest jumps. At best it is 1.
    edge_scores: Floats


def watch_contacts(
    rig: Rig, least_ohms: Floats, watch_s: float, patch: Sequence[str] = ()
) -> list[Finding]:
    """Watch for this long, and return a finding for each place where the readings jumped.

    Args:
        rig: An open rig.
        least_ohms: The least that each edge may be, which limits the voltages.
        watch_s: How long to watch.
        patch: On a rig that is patched by hand, the nodes that are plugged in. It has one turn.
    """
    if patch:
        sides = [np.isin(rig.network.nodes, patch)]
    else:
        side = _one_side(rig.network)
        sides = [side, ~side]
    random = np.random.default_rng(0)
    turns = [_Turn(rig, side, least_ohms, random) for side in sides]
    turns = [turn for turn in turns if turn.driven]

    began_s = rig.clock.now()
    for rounds in itertools.count():
        if rounds >= _FEWEST_ROUNDS and (rig.clock.now() - began_s >= watch_s or not turns):
            break
        for turn in turns:
            turn.read()
            rig.guard.raise_pending()
            rig.clock.sleep(random.uniform(0, _LONGEST_PAUSE_S))
    return _findings(rig.network, [turn.jumps() for turn in turns])


class _Turn:
    """One side of the network, the voltages that it is given, and the readings so far."""

    def __init__(
        self, rig: Rig, side: Mask, least_ohms: Floats, random: np.random.Generator
    ) -> None:
        self._rig = rig
        network = rig.network
        wiring = rig.spec.wiring
        twins = TWINS[:1] if wiring.twins_share_drives else TWINS
        terminals = [Terminal(twin, node) for twin in twins for node in network.nodes]
        self.driven = [
            each for each in terminals if side[network.index[each.node]] and wiring.can_drive(each)
        ]
        self._readings: list[Floats] = []

        # Each node swings as far as its own current allows, and then all shrink to fit together.
        admittance = LinearModel(network, 1 / least_ohms).admittance(side)
        most_amps = allowed_amps(rig.spec) / twins_per_output(rig)
        low = rig.limits.min_volts
        high = rig.limits.max_volts
        reach = np.minimum(most_amps / admittance.diagonal().clip(min=1e-12), 0.45 * (high - low))
        levels = np.linspace(-1.0, 1.0, len(reach))
        swings = reach * [(-1) ** row * random.permutation(levels) for row in range(_ROWS)]
        swings /= max(np.abs(swings @ admittance).max() / most_amps, 1.0)

        by_node = np.zeros((_ROWS, len(side)))
        by_node[:, side] = (low + high) / 2 + swings
        self._rows = by_node[:, [network.index[each.node] for each in self.driven]]
        #: How far each node may sag by the current that it gives. It is infinite if it floats.
        self._sag_volts = np.full(len(side), np.inf)
        amps = twins_per_output(rig) * np.abs(swings @ admittance).max(axis=0)
        self._sag_volts[side] = rig.tolerances.series_ohms * amps

    def read(self) -> None:
        """Apply each row, and keep the median of its readings."""
        rig = self._rig
        if rig.spec.wiring.has_switches:
            rig.connect_terminals(self.driven)
        elif not self._readings:
            rig.connect(both=[each.node for each in self.driven], check=False)
        volts = rig.connection.probe(
            self.driven, self._rows, list(rig.spec.wiring.sense), FEWEST_READINGS
        )
        self._readings.append(np.median(volts.reshape(_ROWS, FEWEST_READINGS, -1), axis=1))

    def jumps(self) -> _Jumps:
        """Compare the readings with their usual values."""
        rig = self._rig
        wiring = rig.spec.wiring
        # The first round is left out, since it began from other voltages than the rest.
        volts = np.zeros((len(self._readings) - 1, _ROWS, len(TWINS), len(self._sag_volts)))
        has_drive = np.zeros(volts.shape[2:], dtype=bool)
        for column, terminal in enumerate(wiring.sense):
            place = TWINS.index(terminal.twin), rig.network.index[terminal.node]
            volts[:, :, *place] = np.array(self._readings[1:])[..., column]
            has_drive[place] = wiring.can_drive(terminal)

        usual = np.median(volts, axis=0)
        changes = volts - usual
        scatter_volts = np.median(np.abs(np.diff(volts, axis=0)), axis=(0, 1))
        excess = np.abs(changes) - (rig.limits.sag_volts + _JUMP_RATIO * scatter_volts)
        jumped = (excess > 0).sum(axis=(0, 1)) > 1  # [twin, node]
        beyond_sag = has_drive & ((excess > self._sag_volts).sum(axis=(0, 1)) > 1)

        furthest_round = np.abs(changes).argmax(axis=0, keepdims=True)
        jumps = jumped * np.take_along_axis(changes, furthest_round, axis=0)[0]  # [row, twin, node]
        scores = _edge_scores(rig.network, usual, jumps)
        return _Jumps(np.abs(jumps).max(axis=(0, 1)), beyond_sag.any(axis=0), scores)


def _edge_scores(network: Network, usual: Floats, jumps: Floats) -> Floats:
    """Say how well each edge explains the largest jumps. The arrays are by `[row, twin, node]`.

    An edge that opens moves its own ends the furthest, and in each row by an amount that is in
    proportion to the drop that it had. The score is the cosine between the jumps and those drops.
    """
    sizes = np.linalg.norm(jumps, axis=0)
    twin, node = divmod(int(sizes.argmax()), len(network.nodes))
    at_node = (network.ends == node).any(axis=0)
    other_ends = np.where(at_node, network.ends.sum(axis=0) - node, node)
    drops = usual[:, twin, [node]] - usual[:, twin, other_ends]  # [row, edge]
    lengths = sizes.max() * np.linalg.norm(drops, axis=0)
    return np.asarray(jumps[:, twin, node] @ drops / lengths.clip(min=1e-12))


def _one_side(network: Network) -> Mask:
    """Return one of two sides. At least half of each node's neighbours are on the opposite side."""
    neighbours = LinearModel(network).laplacian < 0
    signs = np.ones(len(network.nodes))
    while (crowding := signs * (neighbours @ signs)).max() > 0:
        signs[crowding.argmax()] *= -1
    return signs > 0


def _findings(network: Network, turns: list[_Jumps]) -> list[Finding]:
    """Name the contacts that explain these jumps, or else the rig as a whole."""
    nodes = np.array(network.nodes)
    largest_volts = np.max([turn.volts for turn in turns], axis=0, initial=0.0)
    if not largest_volts.any():
        return []

    def at(where: str, size_volts: float, check: str) -> Finding:
        seen = f"Readings jump by up to {size_volts:.2g} V while nothing is changed"
        return finding("unsteady", where, seen=seen, check=check)

    # No edge can move a node that is driven. Only its own two cables can.
    loose = np.flatnonzero(np.any([turn.driven_nodes for turn in turns], axis=0))
    if len(loose) > max(len(nodes) // 2, 1):
        return [at("rig", largest_volts.max(), "the grounds, the supplies and the instruments")]
    if len(loose):
        return [
            at(name, largest_volts[node], f"the sense and drive cables of node {name}")
            for node, name in zip(loose, nodes[loose].tolist(), strict=True)
        ]

    # An edge is named only if it explains the jumps in more of the turns than any other does.
    turns_explained = np.sum([turn.edge_scores > _LEAST_SCORE for turn in turns], axis=0)
    best = np.flatnonzero(turns_explained == max(turns_explained.max(), 1))
    if len(best) == 1:
        edge = network.edges[best[0]]
        return [at(edge, largest_volts.max(), f"the wires and the digipots of edge {edge}")]
    name = network.nodes[largest_volts.argmax()]
    return [at(name, largest_volts.max(), f"the cables and the edges at node {name}")]
