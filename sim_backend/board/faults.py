"""Faults from a rig file, checked against its network."""

from dataclasses import dataclass, replace

import numpy as np

from drivers.errors import InputError
from drivers.ports import Mask
from drivers.spec.network import Network
from sim_backend.board.contacts import Contact
from sim_backend.settings import EDGE_FAULTS, LOOSE_FAULTS, NODE_FAULTS, FaultTable

#: short: the edge has this resistance.
SHORT_OHMS = 0.1
#: fast_clock: the oscillator is this much slower than it should be, so the rig's clock is too fast.
SLOWER_OSCILLATOR = 30.0
#: short_settle: the nodes carry this much more capacitance than they should.
MORE_CAPACITANCE = 200.0
#: low_supply: the comparators run from the logic's supply.
LOW_SUPPLY_VOLTS = 5.0

#: The twins that each value of a fault's `twin` stands for.
_TWIN_NUMBERS = {"both": (0, 1), "free": (0,), "clamped": (1,)}
#: This tells the faults' random streams from those of the chips, the flaws and the noise.
_FAULTS_STREAM = 6


@dataclass(frozen=True)
class Fault:
    """A fault whose place is given by numbers. It takes effect once `at_step` steps are made."""

    kind: str
    at_step: int
    #: For a fault on an edge: the edge's number.
    edge: int = -1
    #: For a fault on nodes: their terminals, in a group for each twin that is affected.
    terminals: tuple[tuple[int, ...], ...] = ()
    #: For twin_offset: how many codes the clamped twin is moved.
    codes: int = 0
    #: For brown_out and loose_edge: the chips affected, with the free twin's numbered first.
    chips: tuple[int, ...] = ()
    #: For a fault that comes and goes: when it is there.
    contact: Contact | None = None


def place_fault(table: FaultTable, network: Network) -> Fault:
    """Find the edge or the terminals that a rig file's fault names, or raise `InputError`."""
    if table.kind in EDGE_FAULTS:
        edge = network.edge_index(table.where)
        chips = tuple(twin * len(network.edges) + edge for twin in _TWIN_NUMBERS[table.twin])
        return Fault(table.kind, table.at_step, edge=edge, codes=table.codes, chips=chips)
    if table.kind in NODE_FAULTS:
        return Fault(table.kind, table.at_step, terminals=_named_terminals(table, network))
    if table.where != "rig":
        raise InputError(f'{table.kind} affects the whole rig; write "rig" or leave it out')
    return Fault(table.kind, table.at_step)


def draw_fault(fault: Fault, table: FaultTable, edges: int, seed: int, number: int) -> Fault:
    """Return the fault with what is left to chance filled in: its chips, or its contact's phase.

    `fault` is what `place_fault` made of `table`, which is the rig file's fault of this `number`.
    `edges` counts the edges of one twin.
    """
    generator = np.random.default_rng([seed, _FAULTS_STREAM, number])
    if table.kind == "brown_out":
        chips = generator.choice(2 * edges, round(table.share * 2 * edges), replace=False)
        return replace(fault, chips=tuple(chips.tolist()))
    if table.kind in LOOSE_FAULTS:
        phase_s = generator.uniform(0, table.every_s)
        return replace(fault, contact=Contact(table.open_s, table.every_s, phase_s))
    return fault


def faulty_chips(faults: list[Fault], kind: str) -> list[int]:
    chips: list[int] = []
    for fault in faults:
        if fault.kind == kind:
            chips += fault.chips
    return chips


def faulty_edges(faults: list[Fault], kind: str) -> list[int]:
    return [fault.edge for fault in faults if fault.kind == kind]


def faulty_terminals(faults: list[Fault], kind: str) -> list[list[int]]:
    """Return the terminals that have a fault of this kind, in a group for each fault and twin."""
    groups = []
    for fault in faults:
        if fault.kind == kind:
            groups += [list(group) for group in fault.terminals]
    return groups


def faulty_mask(faults: list[Fault], kind: str, terminals: int) -> Mask:
    """Say for each terminal whether it has a fault of this kind."""
    return np.isin(np.arange(terminals), faulty_terminals(faults, kind))


def _named_terminals(table: FaultTable, network: Network) -> tuple[tuple[int, ...], ...]:
    """Return the terminals of the nodes that the fault names, in a group for each twin."""
    nodes = [network.index[network.node(name)] for name in table.where.split(",")]
    if table.kind == "swapped_sense":
        if len(nodes) != 2 or nodes[0] == nodes[1]:
            raise InputError(f'{table.kind} needs two nodes, such as "A,C"')
    elif len(nodes) != 1:
        raise InputError(f"{table.kind} needs one node")

    groups = []
    for twin in _TWIN_NUMBERS[table.twin]:
        first_terminal = twin * len(network.nodes)
        groups.append(tuple(first_terminal + node for node in nodes))
    return tuple(groups)
