"""Both twins as one linear circuit. Terminal `twin * nodes + node` is a node of one twin."""

from typing import NamedTuple

import numpy as np

from drivers.ports import Floats, Indices, Mask
from drivers.spec.network import Network
from sim_backend.circuit.current_limit import held_volts
from sim_backend.circuit.solver import twin_solver
from sim_backend.circuit.source_resistance import SourceResistances

#: A plain wire is one micro-ohm, so that connecting a drive changes only the matrix's diagonal.
_WIRE_SIEMENS = 1e6
#: An island that nothing drives is tied to 0 V at one node. No current flows, so any value will do.
_ANCHOR_SIEMENS = 1e-6
#: Where stray currents or a meter act on an undriven island, each of its nodes leaks to ground
#: through this. The size is assumed. It leaves an undriven twin of the typical bench at about 1 V.
ISLAND_OHMS = 10e6


class Sources(NamedTuple):
    """What feeds each terminal, besides its edges."""

    #: The current limit of the terminal's drive, or 0 if the terminal floats.
    limit_amps: Floats
    #: The resistance between the drive and the terminal.
    series_ohms: Floats
    #: The current that flows into the terminal whatever its voltage.
    stray_amps: Floats
    #: For each node: whether one cable ties its two twins together.
    joined: Mask


class Circuit:
    """The edges of both twins and the drives on them, solved by nodal analysis.

    The factorisation, and all that follows from it, is kept until an edge or a connection changes.

    Args:
        network: The nodes and the edges of one twin.
        links: The two terminals (rows) of each fixed resistor (columns) between the twins.
        joinable: Whether a cable can tie a node's two twins together.
        leaky: Whether undriven islands leak to ground through `ISLAND_OHMS`.
    """

    def __init__(
        self,
        network: Network,
        links: Indices | None = None,
        *,
        joinable: bool = False,
        leaky: bool = False,
    ) -> None:
        self._joinable = joinable
        self.leaky = leaky
        self._anchor_siemens = 1 / ISLAND_OHMS if leaky else _ANCHOR_SIEMENS
        nodes = len(network.nodes)
        self.terminals = 2 * nodes
        #: The terminals at the two ends of every edge of the free twin, then of the clamped twin.
        self.ends = np.hstack([network.ends, network.ends + nodes])
        if links is None:
            links = np.empty((2, 0), dtype=np.intp)
        self._resistor_ends = np.hstack([self.ends, links])
        self._link_siemens = np.zeros(links.shape[1])
        if joinable:
            links = np.hstack([links, np.arange(self.terminals).reshape(2, nodes)])
        self._twins_apart = not links.size
        self._solver = twin_solver(nodes, network.ends, links)

        nothing = np.zeros(self.terminals)
        self._sources = Sources(nothing, nothing, nothing, np.zeros(nodes, dtype=bool))
        self.set_edges(np.zeros(self.ends.shape[1]))
        self.set_intact(np.ones(self.ends.shape[1], dtype=bool), self._link_siemens)

    def set_edges(self, siemens: Floats) -> None:
        """Set each edge's conductance, in the order of `ends`, and forget what has been solved."""
        self.edge_siemens = siemens
        self._use_siemens(siemens)

    def siemens_at(self, volts: Floats) -> Floats:
        """Return each edge's conductance when the terminals are at these voltages."""
        return self.edge_siemens

    def _use_siemens(self, siemens: Floats) -> None:
        """Solve with these conductances of the edges from now on."""
        if self._link_siemens.size:
            siemens = np.concatenate([siemens, self._link_siemens])
        self._resistor_siemens = siemens
        self._node_siemens: Floats | None = None
        self._response: Floats | None = None
        self._source_ohms: SourceResistances | None = None

    def set_intact(self, intact: Mask, link_siemens: Floats) -> None:
        """Say what conducts at all, and find the islands that it holds together.

        Args:
            intact: Whether each edge conducts, in the order of `ends`.
            link_siemens: The conductance of each of the links, or 0 for one that is missing.
        """
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        self._link_siemens = link_siemens
        first, second = self._resistor_ends[:, np.concatenate([intact, link_siemens > 0])]
        graph = coo_array((np.ones(len(first)), (first, second)), (self.terminals, self.terminals))
        _, islands = connected_components(graph, directed=False)
        _, self._first_of_island, self._island_of_terminal = np.unique(
            islands, return_index=True, return_inverse=True
        )
        self.connect(self._sources)

    def connect(self, sources: Sources) -> None:
        """Drive each terminal that has a current limit above zero, and let the others float."""
        self._sources = sources
        (self.driven,) = sources.limit_amps.nonzero()
        self._limit_amps = sources.limit_amps[self.driven]
        self._stray_amps = sources.stray_amps if np.count_nonzero(sources.stray_amps) else None
        if self._joinable:
            self._join_siemens = np.where(sources.joined, _WIRE_SIEMENS, 0.0)

        # No drive conducts better than a plain wire.
        ohms_in_wires = np.maximum(sources.series_ohms[self.driven] * _WIRE_SIEMENS, 1.0)
        siemens = _WIRE_SIEMENS / ohms_in_wires
        self._drive_siemens = np.zeros(self.terminals)
        self._drive_siemens[self.driven] = siemens
        #: The voltage across each drive's own resistance when the drive is at its current limit.
        self._limit_drops = self._limit_amps / siemens
        self._least_drop_squared = float(self._limit_drops.min(initial=np.inf)) ** 2

        diagonal = self._drive_siemens.copy()
        diagonal[self.anchors(self.driven)] = self._anchor_siemens
        self._solver.set_diagonal(diagonal)
        self.set_edges(self.edge_siemens)

    def anchors(self, driven: Indices | list[int]) -> Indices:
        """Return the terminals at which the islands that have no `driven` terminal lead to ground.

        In a leaky circuit these are all of such an island's terminals, and otherwise its first.
        """
        is_fed = np.zeros(len(self._first_of_island), dtype=bool)
        is_fed[self._island_of_terminal[driven]] = True
        if self.leaky:
            return np.flatnonzero(~is_fed[self._island_of_terminal])
        return self._first_of_island[~is_fed]

    def node_siemens(self) -> Floats:
        """Return each terminal's total conductance to its neighbours and its drive.

        This factorises the circuit first, if anything has changed.
        """
        if self._node_siemens is None:
            siemens = self._resistor_siemens
            if self._joinable:
                siemens = np.concatenate([siemens, self._join_siemens])
            self._node_siemens = self._solver.factor(siemens)
        return self._node_siemens

    def source_ohms(self) -> SourceResistances:
        """Return the resistances that the terminals now present to a load."""
        if self._source_ohms is None:
            self._source_ohms = SourceResistances(
                self._solver, self.node_siemens(), self.driven, self._twins_apart
            )
        return self._source_ohms

    def solve(self, asked: Floats) -> Floats:
        """Return every terminal's voltage, given what each terminal's drive is set to."""
        if self._node_siemens is None:
            self.node_siemens()
        amps = asked * self._drive_siemens
        if self._stray_amps is not None:
            amps += self._stray_amps
        volts = self._solver.solve(amps)

        # The drop across each drive's own resistance shows whether it is within its current limit.
        # The sum of squares is the quicker test, and nearly always enough.
        drops = (asked - volts)[self.driven]
        if drops.dot(drops) <= self._least_drop_squared:
            return volts
        if (np.abs(drops) <= self._limit_drops).all():
            return volts
        return self._superpose(asked[self.driven][None, :], np.arange(self.terminals))[:, 0]

    def solve_many(self, asked: Floats, terminals: Indices) -> Floats:
        """Return a column of these terminals' voltages for each row of `asked`.

        Each row of `asked` holds a setting for each of the `driven` terminals.
        """
        return self._superpose(asked, terminals)

    def _superpose(self, asked: Floats, terminals: Indices) -> Floats:
        """Answer `solve_many` by adding up each drive's effect, at the present conductances."""
        held = self.held(asked)
        assert self._response is not None
        volts = self._response.take(terminals, axis=0) @ held.T
        if self._stray_amps is not None:
            volts += self._solver.solve(self._stray_amps)[terminals, None]
        return volts

    def held(self, asked: Floats) -> Floats:
        """Return the voltages that the drives hold, ahead of their series resistance.

        They are what each row of `asked` asks for, unless a drive is at its current limit.
        """
        if self._response is None:
            self._find_response()
        if np.count_nonzero(np.abs(asked @ self._admittance) > self._limit_amps):
            return held_volts(self._admittance, asked, self._limit_amps)
        return asked

    def _find_response(self) -> None:
        """Solve for 1 V on each drive in turn. By linearity, that answers any number of rows."""
        self.node_siemens()
        count = len(self.driven)
        siemens = self._drive_siemens[self.driven]
        amps = np.zeros((self.terminals, count))
        amps[self.driven, np.arange(count)] = siemens
        self._response = self._solver.solve(amps) if count else amps

        # Summing the power in each resistor gives the admittance, and loses no digits to a stiff
        # drive.
        at_first_ends, at_second_ends = self._response.take(self._resistor_ends, axis=0)
        edge_drops = at_first_ends - at_second_ends
        self._admittance = (edge_drops.T * self._resistor_siemens) @ edge_drops
        if np.count_nonzero(self._sources.series_ohms):
            drive_drops = np.eye(count) - self._response[self.driven]
            self._admittance += (drive_drops.T * siemens) @ drive_drops
