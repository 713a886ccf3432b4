"""Faults from a rig file, checked against its network."""

from dataclasses import dataclass

from drivers.errors import InputError
from drivers.spec.network import Network
from sim_backend.settings import EDGE_FAULTS, NODE_FAULTS, FaultTable

SHORT_OHMS = 0.1
#: fast_clock: the oscillator is this much slower than it should be, so the rig's clock is too fast.
SLOWER_OSCILLATOR = 30.0
#: short_settle: the nodes carry this much more capacitance than they should.
MORE_CAPACITANCE = 200.0
#: low_supply: the comparators run from the logic's supply.
LOW_SUPPLY_VOLTS = 5.0


@dataclass(frozen=True)
class Fault:
    kind: str
    at_step: int
    #: An edge's number; or, for each twin affected, the terminals named.
    edge: int = -1
    terminals: tuple[tuple[int, ...], ...] = ()
    codes: int = 0


def place_fault(table: FaultTable, network: Network) -> Fault:
    if table.kind in EDGE_FAULTS:
        return Fault(
            table.kind, table.at_step, edge=network.edge_index(table.where), codes=table.codes
        )
    if table.kind not in NODE_FAULTS:
        if table.where != "rig":
            raise InputError(f'{table.kind} affects the whole rig; write "rig" or leave it out')
        return Fault(table.kind, table.at_step)
    nodes = [network.index[network.node(name)] for name in table.where.split(",")]
    wanted, example = (
        (2, 'two nodes, such as "A,C"') if table.kind == "swapped_sense" else (1, "one node")
    )
    if not len(nodes) == len(set(nodes)) == wanted:
        raise InputError(f"{table.kind} needs {example}")
    twins = {"both": (0, 1), "free": (0,), "clamped": (1,)}[table.twin]
    terminals = tuple(tuple(twin * len(network.nodes) + node for node in nodes) for twin in twins)
    return Fault(table.kind, table.at_step, terminals=terminals)
