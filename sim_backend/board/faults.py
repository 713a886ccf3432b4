"""Faults from a rig file, checked against its network."""

from dataclasses import dataclass

from drivers.errors import InputError
from drivers.spec.network import Network
from sim_backend.settings import EDGE_FAULTS, NODE_FAULTS, FaultTable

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


def place_fault(table: FaultTable, network: Network) -> Fault:
    """Find the edge or the terminals that a rig file's fault names, or raise `InputError`."""
    if table.kind in EDGE_FAULTS:
        edge = network.edge_index(table.where)
        return Fault(table.kind, table.at_step, edge=edge, codes=table.codes)
    if table.kind in NODE_FAULTS:
        return Fault(table.kind, table.at_step, terminals=_named_terminals(table, network))
    if table.where != "rig":
        raise InputError(f'{table.kind} affects the whole rig; write "rig" or leave it out')
    return Fault(table.kind, table.at_step)


def faulty_edges(faults: list[Fault], kind: str) -> list[int]:
    """Return the edges that have a fault of this kind."""
    return [fault.edge for fault in faults if fault.kind == kind]


def faulty_terminals(faults: list[Fault], kind: str) -> list[list[int]]:
    """Return the terminals that have a fault of this kind, in a group for each fault and twin."""
    groups = []
    for fault in faults:
        if fault.kind == kind:
            groups += [list(group) for group in fault.terminals]
    return groups


def _named_terminals(table: FaultTable, network: Network) -> tuple[tuple[int, ...], ...]:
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
