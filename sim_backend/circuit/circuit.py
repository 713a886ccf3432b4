"""Both twins as one linear circuit. Terminal `twin * nodes + node` is a node of one twin."""

from typing import NamedTuple

import numpy as np

from drivers.ports import Floats, Indices, Mask
from drivers.spec.network import Network
from sim_backend.circuit.current_limit import held_volts
from sim_backend.circuit.solver import twin_solver
from sim_backend.circuit.source_resistance import SourceResistances

# A plain wire is one micro-ohm. Connecting a drive through it then changes only the matrix's diagonal.
_WIRE_SIEMENS = 1e6
# An island that nothing drives is tied to 0 V at one node. No current flows, so any value will do.
_ANCHOR_SIEMENS = 1e-6
#: Where stray currents or a meter act on such an island, each of its nodes leaks to ground through this.
#: The size is assumed. With it, an undriven twin of the typical bench stands at about 1 V and not at 0 V.
ISLAND_OHMS = 10e6


class Sources(NamedTuple):
    """What feeds each terminal, besides its edges."""

    #: The current limit of its drive, or 0 if it floats.
    limit_amps: Floats
    #: Between its drive and the terminal.
    series_ohms: Floats
    #: Fed into it whatever its voltage.
    stray_amps: Floats
    #: For each node: whether one cable ties its two twins together.
    joined: Mask


class Circuit:
    def __init__(self, network: Network, *, joinable: bool = False, leaky: bool = False) -> None:
        """Only a `joinable` circuit can tie its twins together, and only a `leaky` one has `ISLAND_OHMS`."""
        self._network = network
        self._joinable = joinable
        self.leaky = leaky
        nodes = len(network.nodes)
        self.terminals = 2 * nodes
        #: The terminals at the two ends of every edge of the free twin, then of the clamped twin.
        self.ends = np.hstack([network.ends, network.ends + nodes])
        self._solver = twin_solver(nodes, network.ends, joinable)
        nothing = np.zeros(self.terminals)
        self._sources = Sources(nothing, nothing, nothing, np.zeros(nodes, dtype=bool))
        self.set_edges(np.zeros(self.ends.shape[1]))
        self.set_intact(np.ones(len(network.edges), dtype=bool))

    def set_edges(self, siemens: Floats) -> None:
        self.edge_siemens = siemens
        self._node_siemens: Floats | None = None
        self._response: Floats | None = None
        self._source_ohms: SourceResistances | None = None

    def set_intact(self, intact: Mask) -> None:
        """Say which edges conduct at all, so that islands can be found."""
        labels = self._network.components(intact)
        self._island = np.concatenate([labels, labels + labels.max() + 1])
        self.connect(self._sources)

    def connect(self, sources: Sources) -> None:
        """Drive each terminal that has a current limit above zero, and leave the others floating."""
        self._sources = sources
        self._limit_amps = limit_amps = sources.limit_amps
        self.driven = np.flatnonzero(limit_amps)
        self._floating = np.flatnonzero(limit_amps == 0)
        self._resistive = bool(sources.series_ohms.any())
        siemens = _WIRE_SIEMENS / np.maximum(sources.series_ohms * _WIRE_SIEMENS, 1.0)
        self._drive_siemens: Floats = np.where(limit_amps > 0, siemens, 0.0)
        self._join_siemens: Floats = np.where(sources.joined, _WIRE_SIEMENS, 0.0)
        self._stray_amps = sources.stray_amps if sources.stray_amps.any() else None
        self._limit_drops = limit_amps[self.driven] / siemens[self.driven]
        self._least_drop_squared = float(self._limit_drops.min(initial=np.inf)) ** 2
        diagonal = self._drive_siemens.copy()
        diagonal[self.anchors(self.driven)] = 1 / ISLAND_OHMS if self.leaky else _ANCHOR_SIEMENS
        self._solver.set_diagonal(diagonal)
        self.set_edges(self.edge_siemens)

    def anchors(self, driven: Indices | list[int]) -> Indices:
        """Where the islands with none of the `driven` terminals lead to ground: at every node if leaky, else at one."""
        if self.leaky:
            return np.flatnonzero(~np.isin(self._island, self._island[driven]))
        islands, first = np.unique(self._island, return_index=True)
        return first[~np.isin(islands, self._island[driven])]

    def node_siemens(self) -> Floats:
        """Each terminal's conductance to its neighbours and its drive. Factorises if anything changed."""
        if self._node_siemens is None:
            siemens = (
                np.concatenate([self.edge_siemens, self._join_siemens])
                if self._joinable
                else self.edge_siemens
            )
            self._node_siemens = self._solver.factor(siemens)
        return self._node_siemens

    def source_ohms(self) -> SourceResistances:
        if self._source_ohms is None:
            self._source_ohms = SourceResistances(
                self._solver, self.node_siemens(), self._floating, not self._joinable
            )
        return self._source_ohms

    def solve(self, asked: Floats) -> Floats:
        """Every terminal's voltage, given what each terminal's drive is set to."""
        self.node_siemens()
        amps = asked * self._drive_siemens
        volts = self._solver.solve(amps if self._stray_amps is None else amps + self._stray_amps)
        # The drop across each drive's own resistance gives its current.
        drops = (asked - volts)[self.driven]
        if (
            drops.dot(drops) <= self._least_drop_squared
            or (np.abs(drops) <= self._limit_drops).all()
        ):
            return volts
        return self.solve_many(asked[None, self.driven], np.arange(self.terminals))[:, 0]

    def solve_many(self, asked: Floats, terminals: Indices) -> Floats:
        """A column of these terminals' voltages for each row of settings of the `driven` terminals."""
        held = self.held(asked)
        assert self._response is not None
        volts = self._response[terminals] @ held.T
        return (
            volts
            if self._stray_amps is None
            else volts + self._solver.solve(self._stray_amps)[terminals, None]
        )

    def held(self, asked: Floats) -> Floats:
        """What the drives hold, ahead of their series resistance: as each row asks, unless at their current limit."""
        if self._response is None:
            self._find_response()
        limits = self._limit_amps[self.driven]
        if (np.abs(asked @ self._admittance) > limits).any():
            return held_volts(self._admittance, asked, limits)
        return asked

    def _find_response(self) -> None:
        """Solve once for each drive. By linearity that answers any number of rows."""
        self.node_siemens()
        count = len(self.driven)
        siemens = self._drive_siemens[self.driven]
        amps = np.zeros((self.terminals, count))
        amps[self.driven, np.arange(count)] = siemens
        self._response = self._solver.solve(amps) if count else amps
        # The admittance is summed from the power in each resistor, which loses no digits to a stiff drive.
        drops = self._response[self.ends[0]] - self._response[self.ends[1]]
        self._admittance = (drops.T * self.edge_siemens) @ drops
        if self._resistive:
            drops = np.eye(count) - self._response[self.driven]
            self._admittance += (drops.T * siemens) @ drops
