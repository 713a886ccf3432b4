"""The one model of a resistor network, and all that follows from its being linear."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from controller.model.spanning import Probe, SpannedRows
from drivers.ports import Floats, Mask
from drivers.spec.network import Network

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The model lets every node leak to 0 V, so that a part of the network that nothing drives can
#: still be solved. All the leaks together conduct this share of what the weakest edge does.
_LEAK_SHARE = 1e-7
#: A network with more nodes than this is solved with sparse matrices.
_MOST_DENSE_NODES = 300


class Scaling(NamedTuple):
    """A voltage is applied as `shift + swing * volts`. The gain `swing` may be negative.

    Every node is at a weighted mean of the driven ones, so its voltage is scaled in the same way.
    """

    shift: float
    swing: float

    def applied(self, volts: Floats) -> Floats:
        """Return the voltages to apply in place of these."""
        return self.shift + self.swing * volts

    def undone(self, volts: Floats) -> Floats:
        """Return what these readings would have been with no scaling."""
        return (volts - self.shift) / self.swing


class DrawnInRows(NamedTuple):
    """Rows of inputs that were each moved toward one row, the anchor, until they fitted."""

    rows: Floats
    anchor: Floats
    #: How many times further from the anchor each row was at first, as a column.
    excess: Floats

    def answers(self, probe: Probe) -> Floats:
        """Probe the anchor and the moved rows, and extrapolate to the original rows' outputs."""
        outputs = probe(np.vstack([self.anchor, self.rows]))
        at_anchor = outputs[0]
        return at_anchor + (outputs[1:] - at_anchor) * self.excess


class NodePool:
    """Some of a network's nodes, among which inputs and outputs can be tried quickly."""

    def __init__(self, nodes: Sequence[str], ohms: Floats) -> None:
        self._places = {node: place for place, node in enumerate(nodes)}
        #: The voltage at each node of the pool, for a unit of current into each.
        self._ohms = ohms

    def weights(self, driven: Sequence[str], read: Sequence[str]) -> Floats:
        """Return the share of each driven node's voltage (rows) that reaches each read node."""
        places = [self._places[node] for node in (*driven, *read)]
        count = len(driven)
        ohms = self._ohms[np.ix_(places[:count], places)]
        return np.linalg.solve(ohms[:, :count], ohms[:, count:]).astype(float)


class LinearModel:
    """One twin as a network of resistors.

    The first group of methods solves the circuit from its conductances. The second group holds for
    any conductances, and so serves for a bench whose edges are unknown.

    Args:
        network: The nodes and the edges.
        siemens: The conductance of each edge. By default all are 1, as the edges are all equal at
            power-up. Node voltages depend only on the ratios.
    """

    def __init__(self, network: Network, siemens: Floats | None = None) -> None:
        self._network = network
        self._siemens = np.ones(len(network.edges)) if siemens is None else siemens

    # Solving the circuit.

    @cached_property
    def laplacian(self) -> Floats:
        """The conductance matrix: `volts @ laplacian` is the current that flows in at each node."""
        first, second = self._network.ends
        size = len(self._network.nodes)
        matrix = np.zeros((size, size))
        matrix[first, second] = -self._siemens
        matrix[second, first] = -self._siemens
        np.fill_diagonal(matrix, -matrix.sum(axis=1))
        return matrix

    def settled(self, volts: Floats, driven: Mask) -> Floats:
        """Return the voltage of every node, with the `driven` ones held and the rest floating.

        `volts` has a voltage for each node, or several such rows. Only the driven nodes' are used.
        """
        settled = np.where(driven, volts, 0.0)
        if not driven.all():
            pushed_amps = -self._currents(settled)[..., ~driven]
            settled[..., ~driven] = self._volts_for(pushed_amps, ~driven)
        return settled

    def weights(self, driven: Sequence[str], read: Sequence[str]) -> Floats:
        """Return the share of each driven node's voltage (rows) that reaches each read node."""
        index = self._network.index
        one_raised = self._unit_rows(driven)
        settled = self.settled(one_raised, one_raised.sum(axis=0) > 0)
        return settled[:, [index[node] for node in read]]

    def weight_slopes(self, driven: Sequence[str], read: Sequence[str]) -> tuple[Floats, Floats]:
        """Return `weights`, and how fast each rises with the logarithm of each edge's conductance.

        The second array has a matrix like the first for each edge.
        """
        one_raised = self._unit_rows(driven)
        is_driven = one_raised.sum(axis=0) > 0
        settled = self.settled(one_raised, is_driven)
        # By reciprocity, an edge matters to a node as far as a current into that node flows in it.
        injected = self._unit_rows(read)
        spread = np.zeros_like(injected)
        spread[:, ~is_driven] = self._volts_for(injected[:, ~is_driven], ~is_driven)

        first, second = self._network.ends
        drops = (settled[:, first] - settled[:, second]).T
        amps = ((spread[:, first] - spread[:, second]) * self._siemens).T
        return settled @ injected.T, -drops[:, :, None] * amps[:, None, :]

    def admittance(self, driven: Mask) -> Floats:
        """Return each driven node's current, with 1 V on each in turn and 0 V on the rest."""
        one_raised = np.eye(len(driven))[driven]
        return self._currents(self.settled(one_raised, driven))[:, driven]

    def ohms_between_nodes(self) -> Floats:
        """Return the resistance that a meter would read between each two nodes."""
        inverse = np.linalg.pinv(self.laplacian, hermitian=True)
        return inverse.diagonal()[:, None] + inverse.diagonal() - 2 * inverse

    def pool(self, nodes: Sequence[str]) -> NodePool:
        """Solve the network once, so that `weights` among these nodes costs little thereafter."""
        everywhere = np.ones(len(self._network.nodes), dtype=bool)
        volts = self._volts_for(self._unit_rows(nodes), everywhere)
        return NodePool(nodes, volts[:, [self._network.index[node] for node in nodes]])

    # What holds for any conductances.

    def scaling(self, swing: float, *, middle: float, onto: float) -> Scaling:
        """Return the scaling that moves the voltage `middle` to `onto`, with the gain `swing`."""
        return Scaling(onto - swing * middle, swing)

    def shrunk(self, volts: Floats | Sequence[float], swing: float, about: float) -> Floats:
        """Return these voltages at `swing` times their distance from the voltage `about`."""
        return about + swing * (np.asarray(volts) - about)

    def spanned_rows(self, rows: Floats) -> SpannedRows:
        """Return these rows of inputs in a form that answers them all from a few probes."""
        return SpannedRows(rows)

    def probed_weights(
        self, probe: Probe, raised: Mask, low: float, high: float, common: Floats
    ) -> Floats:
        """Measure each input's share (rows) in each output, with one probe for each input.

        The network's answer to any row of inputs is then `inputs @ weights`.

        Args:
            probe: Reads the outputs for rows of inputs.
            raised: For each input, whether it can be raised. One that cannot gets no share.
            low: The voltage of the inputs that are not being raised.
            high: The voltage to which each input is raised in turn.
            common: How far each output moves when all inputs move by 1 V together.
        """
        outputs = probe(np.where(np.diag(raised), high, low))
        return (outputs - low * common) / (high - low)

    def extrapolated(
        self, probe: Probe, rows: Floats, low: float, high: float, common: Floats
    ) -> Floats:
        """Return the outputs for rows of inputs that may lie outside the range `low` to `high`.

        Such a row is shrunk toward the middle of the range, probed, and its answer scaled back.
        `common` is how far each output moves when all inputs move by 1 V together.
        """
        middle = (high + low) / 2
        reach = (high - low) / 2
        furthest = np.abs(rows - middle).max(axis=1, keepdims=True)
        excess = np.maximum(furthest / reach, 1.0)
        outputs = probe(np.clip(middle + (rows - middle) / excess, low, high))
        at_middle = common * middle
        return at_middle + (outputs - at_middle) * excess

    def drawn_in(self, rows: Floats, anchor: Floats, low: float, high: float) -> DrawnInRows:
        """Move each row that is outside `low` to `high` toward the `anchor` row, until it fits."""
        offsets = rows - anchor
        room = np.where(offsets > 0, high - anchor, low - anchor)
        is_outside = (rows < low) | (rows > high)
        ratios = np.divide(offsets, room, out=np.ones_like(offsets), where=is_outside)
        excess = ratios.max(axis=1, keepdims=True)
        moved = np.where(excess > 1, anchor + offsets / excess, rows)
        return DrawnInRows(moved.clip(low, high), anchor, excess)

    def scatter_volts(self, inputs: Floats, outputs: Floats, least_spare_rows: int) -> float | None:
        """Return how far these rows of outputs lie from the best single set of weights, as an rms.

        Returns None if fewer than `least_spare_rows` rows are left over after fitting the weights.
        """
        weights, _, rank, _ = np.linalg.lstsq(inputs, outputs, rcond=None)
        spare_rows = len(inputs) - int(rank)
        if spare_rows < least_spare_rows:
            return None
        squared_misses = np.sum((inputs @ weights - outputs) ** 2)
        return float(np.sqrt(squared_misses / (spare_rows * outputs.shape[1])))

    def _unit_rows(self, nodes: Sequence[str]) -> Floats:
        """Return a row for each of these nodes, with 1 at that node and 0 at all others."""
        rows = np.zeros((len(nodes), len(self._network.nodes)))
        rows[np.arange(len(nodes)), [self._network.index[node] for node in nodes]] = 1.0
        return rows

    def _currents(self, volts: Floats) -> Floats:
        """Return the current that flows in at each node, for one or more rows of node voltages."""
        return volts @ (self.laplacian if self._is_small else self._sparse_laplacian)

    def _volts_for(self, amps: Floats, floating: Mask) -> Floats:
        """Return the volts that these currents give the floating nodes, with the rest at 0 V."""
        weakest = self._siemens[self._siemens > 0].min(initial=1.0)
        leak = _LEAK_SHARE * weakest / len(floating)
        count = int(floating.sum())
        if self._is_small:
            matrix = self.laplacian[floating][:, floating] + leak * np.eye(count)
            return np.linalg.solve(matrix, amps.T).T

        # SciPy is imported only here, because it takes longer to import than a short run takes.
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        matrix = self._sparse_laplacian[floating][:, floating] + leak * eye_array(count)
        return splu(matrix.tocsc()).solve(amps.T).T

    @property
    def _is_small(self) -> bool:
        return len(self._network.nodes) <= _MOST_DENSE_NODES

    @cached_property
    def _sparse_laplacian(self) -> "csr_array":
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import laplacian

        size = len(self._network.nodes)
        graph = coo_array((self._siemens, tuple(self._network.ends)), shape=(size, size))
        return laplacian(graph, symmetrized=True).tocsr()
