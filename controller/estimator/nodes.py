"""Nodes for a classifier whose user named none: those at which the untrained network tells the classes apart best.

That is quick to compute, since its edges are all equal. Planning trains every placement that it tries, and is slower.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.planning.placements import usable_nodes
from controller.tasks.examples.classification import hardness
from controller.tasks.outputs import output_named, output_nodes, output_signs
from drivers.errors import InputError
from drivers.ports import Floats, Indices
from drivers.spec.network import Network
from drivers.spec.rig_file import RigSpec

_MOST_OUTPUTS = 3
#: In a large network the search keeps to the nodes that it needs and this many more, all close together.
_SPARE_NODES = 16
_DRAWS = 60
_MOVES = 240
_SCORED_ROWS = 300
#: As a share of the voltage range. It keeps the search from classes that lie apart by too little to read.
_NOISE = 1e-3


class Nodes(NamedTuple):
    #: One for each feature.
    inputs: list[str]
    #: Each is a node, or a pair that the user named.
    outputs: list[str]
    #: Inputs that stay at one voltage.
    fixed: dict[str, float]
    #: For each feature, whether it is scaled from high to low.
    inverted: list[bool]


class Rows(NamedTuple):
    features: Floats
    #: Each row's class, numbered from 0.
    labels: Indices
    #: The class that a positive output stands for, if a sign tells them.
    positive: int | None = None


def choose_nodes(
    spec: RigSpec,
    rows: Rows,
    inputs: Sequence[str] | None,
    outputs: Sequence[str] | None,
    fixed: Mapping[str, float] | None,
    seed: int,
) -> Nodes:
    """Whatever was given is kept. Features are inverted only if their nodes are chosen here too."""
    network = spec.network
    count = rows.features.shape[1]
    held = {network.node(node): volts for node, volts in (fixed or {}).items()}
    ins = [network.node(node) for node in inputs or ()]
    outs = [output_named(network, name) for name in outputs or ()]
    out_nodes = output_nodes(outs)
    given = [*ins, *out_nodes, *held]
    if len(set(given)) < len(given):
        twice = next(node for node in given if given.count(node) > 1)
        raise InputError(
            f"node {twice} is named twice among inputs, outputs and fixed; give each node one role"
        )
    if ins and len(ins) != count:
        raise InputError(
            f"inputs: names {len(ins)} nodes, but X has {count} feature(s); give one node for each"
        )
    if ins and outs:
        return Nodes(ins, outs, held, [False] * count)

    for_inputs, for_outputs = usable_nodes(spec)
    near = _outward(network, given[0] if given else None, for_outputs)
    most = min(len(near), len(spec.wiring.outputs)) if spec.wiring.manual else len(near)
    can_be_input = set(for_inputs).intersection(near).difference(out_nodes, held)
    if count > (room := min(most - max(len(out_nodes), 1) - len(held), len(can_be_input))):
        raise InputError(
            f"X has {count} feature(s), and each needs a node, but {spec.name} has room for {max(room, 0)}; "
            "use fewer features, as PCA before it in a pipeline gives, or a larger rig"
        )
    output_count = len(out_nodes) or min(
        int(rows.labels.max()) + 1, _MOST_OUTPUTS, most - count - len(held)
    )
    size = count + output_count + _SPARE_NODES
    pool = list(
        dict.fromkeys(
            [*given, *near[:size], *[node for node in near if node in can_be_input][:count]]
        )
    )
    rng = np.random.default_rng(seed)
    judge = _Judge(spec, pool, rows, held, rng)

    def draw() -> Nodes:
        order = [pool[number] for number in rng.permutation(len(pool)) if pool[number] not in given]
        drawn = ins or [node for node in order if node in can_be_input][:count]
        read = outs or [node for node in order if node not in drawn][:output_count]
        return Nodes(drawn, read, held, [not ins and bool(rng.integers(2)) for _ in drawn])

    def moved(nodes: Nodes) -> Nodes:
        """With one feature inverted, or with two nodes' roles exchanged."""
        if not ins and rng.random() < 0.25:
            turned = rng.integers(count)
            return nodes._replace(
                inverted=[bool(was ^ (i == turned)) for i, was in enumerate(nodes.inverted)]
            )
        chosen = [
            node for node in (*nodes.inputs, *output_nodes(nodes.outputs)) if node not in given
        ]
        a = chosen[rng.integers(len(chosen))]
        b = pool[rng.integers(len(pool))]
        drawn, read = ([{a: b, b: a}.get(node, node) for node in role] for role in nodes[:2])
        fits = b not in given and (ins or can_be_input.issuperset(drawn))
        return nodes._replace(inputs=drawn, outputs=read) if fits else nodes

    best = min((draw() for _ in range(_DRAWS)), key=judge.loss)
    least = judge.loss(best)
    for _ in range(_MOVES):
        if (tried := moved(best)) != best and (loss := judge.loss(tried)) < least:
            best = tried
            least = loss
    return best


class _Judge:
    """Ranks placements among the `pool` by the margins of the rows, on a network of equal edges."""

    def __init__(
        self,
        spec: RigSpec,
        pool: list[str],
        rows: Rows,
        fixed: Mapping[str, float],
        rng: np.random.Generator,
    ) -> None:
        self._index = {node: number for number, node in enumerate(pool)}
        self._resistances = _resistances(spec.network, pool)
        classes = range(rows.labels.max() + 1)
        each = max(_SCORED_ROWS // len(classes), 2)
        kept = np.concatenate(
            [rng.permutation(np.flatnonzero(rows.labels == label))[:each] for label in classes]
        )
        low = rows.features.min(axis=0)
        span = np.ptp(rows.features, axis=0)
        # Measured from the middle of the range.
        shares = np.where(
            span > 0, (rows.features[kept] - low) / np.where(span > 0, span, 1) - 0.5, 0
        )
        low_volts = spec.limits.min_volts
        high_volts = spec.limits.max_volts
        held = (np.array(list(fixed.values())) - low_volts) / (high_volts - low_volts) - 0.5
        self._shares = np.column_stack([shares, np.tile(held, (len(kept), 1))])
        self._signs = (
            None
            if rows.positive is None
            else np.where(np.array(classes) == rows.positive, 1, -1)[:, None]
        )
        self._fixed = list(fixed)
        self._labels = rows.labels[kept]
        members = self._labels == np.array(classes)[:, None]
        self._averager = members / members.sum(axis=1, keepdims=True)
        self._noise = _NOISE * rng.standard_normal((len(kept), len(pool)))

    def loss(self, nodes: Nodes) -> float:
        roles = [*nodes.inputs, *self._fixed], output_nodes(nodes.outputs)
        driven, read = ([self._index[node] for node in role] for role in roles)
        from_driven = self._resistances[driven]
        weights = np.linalg.solve(from_driven[:, driven], from_driven[:, read])
        weights[np.flatnonzero(nodes.inverted)] *= -1
        volts = self._shares @ weights + self._noise[:, : len(read)]
        outputs = volts @ output_signs(nodes.outputs)
        responses = self._averager @ outputs
        if self._signs is not None:
            # Classes that lie well apart, but the wrong way round or both on one side of zero, are of no use.
            responses = self._signs * np.ptp(responses) / 2
        return float(np.log1p(hardness(outputs, self._labels, responses)).mean())


def _resistances(network: Network, pool: list[str]) -> Floats:
    """The voltage at each of these nodes for a unit current into each, with a faint leak from every node to 0 V."""
    from scipy.sparse import coo_array, eye_array
    from scipy.sparse.csgraph import laplacian
    from scipy.sparse.linalg import splu

    size = len(network.nodes)
    numbers = [network.index[node] for node in pool]
    graph = coo_array((np.ones(len(network.edges)), tuple(network.ends)), shape=(size, size))
    solver = splu((laplacian(graph, symmetrized=True) + 1e-6 / size * eye_array(size)).tocsc())
    return np.array(
        [solver.solve(1.0 * (np.arange(size) == number))[numbers] for number in numbers]
    )


def _outward(network: Network, start: str | None, usable: list[str]) -> list[str]:
    """The usable nodes that are joined to `start`, the nearest first. By default it is the one with most edges."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order

    if not usable:
        return []
    size = len(network.nodes)
    degrees = np.bincount(network.ends.ravel())
    start = start or max(usable, key=lambda node: degrees[network.index[node]])
    graph = coo_array(
        (np.ones(len(network.edges)), tuple(network.ends)), shape=(size, size)
    ).tocsr()
    order = breadth_first_order(
        graph, network.index[start], directed=False, return_predecessors=False
    )
    allowed = set(usable)
    return [network.nodes[number] for number in order if network.nodes[number] in allowed]
