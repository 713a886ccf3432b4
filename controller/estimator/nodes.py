"""The nodes of an estimator, for the roles that its user left open.

A draft first gives each such role some node that the rig can reach. The planner's screen then moves
those roles to where its model of the network does best. That is quick, whereas a full plan
trains every placement that it tries.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.planning.drafts import output_count
from controller.planning.features import most_telling, most_telling_of_classes
from controller.planning.folds import CrossValidation
from controller.planning.placements import placed, room_on, usable_nodes
from controller.planning.placer import Confinement, Placer
from controller.planning.screen import Screen
from controller.tasks.outputs import output_named, output_nodes
from controller.tasks.task import Task
from drivers.errors import InputError
from drivers.ports import Floats, Indices
from drivers.spec.network import Network
from drivers.spec.rig_file import RigSpec

#: The paper's classifier has an output for each class, but no more than this many.
_MOST_OUTPUTS = 3
#: In a large network the search keeps to the nodes that it needs and this many more, all close
#: together. An input has little effect on an output that is far away.
_SPARE_NODES = 16
#: The screen is asked for this many placements, of which only the best is used. A second one keeps
#: the search from following a single line of descent.
_SHORTLIST = 2
#: Where the screen foresees training, it is asked for this many, which widens its search.
_FORESEEN_SHORTLIST = 4
#: The screen varies its best placements at least this many times. A small task needs no more.
_LEAST_GENERATIONS = 16


class Nodes(NamedTuple):
    """The nodes that have each role. An empty list leaves that role open."""

    #: One for each feature.
    inputs: list[str]
    #: Each is a node, or a pair that the user named.
    outputs: list[str]
    #: Inputs that stay at one voltage.
    fixed: dict[str, float]

    def all(self) -> list[str]:
        """Return every node that has a role."""
        return [*self.inputs, *output_nodes(self.outputs), *self.fixed]


class Draft(NamedTuple):
    """A node for every role, and the freedom that the search has to change them."""

    nodes: Nodes
    #: The places of the columns of X that have an input.
    features: list[int]
    #: None if there is nothing to choose.
    confinement: Confinement | None


def given_nodes(
    network: Network, inputs: Sequence[str], outputs: Sequence[str], fixed: Mapping[str, float]
) -> Nodes:
    """Return the nodes that the user named, as the network spells them, or refuse them."""
    given = Nodes(
        fixed={network.node(node): volts for node, volts in fixed.items()},
        inputs=[network.node(node) for node in inputs],
        outputs=[output_named(network, name) for name in outputs],
    )
    named = given.all()
    for node in named:
        if named.count(node) > 1:
            raise InputError(
                f"node {node} is named twice among inputs, outputs and fixed; "
                "give each node one role"
            )
    return given


def draft_for_means(spec: RigSpec, given: Nodes, feature_count: int, class_count: int) -> Draft:
    """Draft the paper's classifier, which has an input for every feature and gains no pair."""
    spare_nodes = room_on(spec).nodes - len(given.fixed) - feature_count
    outputs = min(class_count, _MOST_OUTPUTS, spare_nodes)
    return _draft(spec, given, list(range(feature_count)), outputs)


def draft_for_scores(spec: RigSpec, given: Nodes, features: Floats, labels: Indices) -> Draft:
    """Draft a classifier that is taught scores, as `plan` does for a table."""
    nodes = room_on(spec).nodes - len(_fixed_volts(spec, given))
    outputs = output_count(int(labels.max()), features.shape[1], nodes)
    used = _features_with_room(spec, given, features, labels, outputs)
    return _draft(spec, given, used, min(outputs, nodes - len(used)), adds_pairs=not given.outputs)


def draft_for_regression(spec: RigSpec, given: Nodes, features: Floats, targets: Floats) -> Draft:
    """Draft a scaled regression, as `plan` does for a table."""
    outputs = targets.shape[1]
    if given.outputs and len(given.outputs) != outputs:
        raise InputError(
            f"outputs: names {len(given.outputs)}, but y has {outputs} column(s); "
            "give one node or pair for each"
        )
    used = _features_with_room(spec, given, features, targets, outputs)
    # Even a named input may be inverted, since a node can only rise with its inputs.
    return _draft(
        spec,
        given,
        used,
        outputs,
        adds_pairs=not given.outputs,
        adds_inputs=not (given.outputs or given.fixed),
        inverts_kept=True,
    )


def best_placed(task: Task, spec: RigSpec, confinement: Confinement, seed: int) -> Task:
    """Return the task on the placement that the planner's screen ranks first, with its spans."""
    seen = task
    if task.scaled:
        seen = CrossValidation(task, spec).whole  # This samples a long table.
    placer = Placer(seen, spec, np.random.default_rng(seed), confinement=confinement)
    screen = Screen(seen, spec, placer)
    if screen.foresees:
        shortlist = screen.first(_FORESEEN_SHORTLIST, tried=[])
    else:
        # A generation moves only one node or inverts one feature, so many inputs need more of them.
        generations = max(_LEAST_GENERATIONS, len(task.inputs))
        shortlist = screen.first(_SHORTLIST, tried=[], generations=generations)
    if not shortlist:
        # No placement fits the rig. The checks before the run will name the fault in the draft.
        return task
    return placed(task, shortlist[0], screen.spans(shortlist[0]))


def _fixed_volts(spec: RigSpec, given: Nodes) -> list[float]:
    """Return the voltages of the fixed inputs: the user's, or else 0 V for each ground cable."""
    if given.fixed or given.inputs:
        return list(given.fixed.values())
    return [0.0] * len(spec.wiring.grounds)


def _features_with_room(
    spec: RigSpec, given: Nodes, features: Floats, targets: NDArray[Any], outputs: int
) -> list[int]:
    """Return the places of all the features, or of the most telling if the nodes are too few.

    `targets` has a column for each target of a regression, or else is the flat array of labels.
    """
    # A single output is left a second node, as in a plan.
    taken = len(output_nodes(given.outputs)) or max(outputs, 2)
    room = room_on(spec)
    count = max(min(room.nodes - taken, room.inputs) - len(_fixed_volts(spec, given)), 1)
    varied = np.flatnonzero(np.ptp(features, axis=0) > 0)
    if given.inputs or features.shape[1] <= count or not len(varied):
        return list(range(features.shape[1]))
    if targets.ndim == 1:
        places = most_telling_of_classes(features[:, varied], targets, count)
    else:
        places = most_telling(features[:, varied], targets, count)
    chosen: list[int] = varied[places].tolist()
    return chosen


def _draft(
    spec: RigSpec, given: Nodes, features: list[int], outputs: int, **freedoms: bool
) -> Draft:
    """Fill the roles that are not `given` with nodes close by, or refuse if there is no room.

    Args:
        spec: The rig.
        given: The nodes that the user named.
        features: The places of the columns of X that need an input.
        outputs: How many outputs to make, if none is given.
        **freedoms: What the search may do besides moving nodes, as fields of `Confinement`.
    """
    if given.inputs and len(given.inputs) != len(features):
        raise InputError(
            f"inputs: names {len(given.inputs)} nodes, but X has {len(features)} feature(s); "
            "give one node for each"
        )
    named = given.all()
    if given.inputs and given.outputs:
        if not any(freedoms.values()):
            return Draft(given, features, confinement=None)
        return Draft(given, features, Confinement(frozenset(named), frozenset(), **freedoms))

    usable = usable_nodes(spec)
    nearby = _nearest_first(spec.network, named, usable.for_outputs)
    given_output_nodes = output_nodes(given.outputs)
    can_be_input = set(usable.for_inputs).difference(given_output_nodes, given.fixed)
    for_inputs = [node for node in nearby if node in can_be_input]

    grounds = len(_fixed_volts(spec, given)) - len(given.fixed)
    taken = len(given_output_nodes) or max(outputs, 1)
    spare_nodes = min(len(nearby), room_on(spec).nodes) - len(given.fixed) - taken
    feature_room = min(spare_nodes, len(for_inputs)) - grounds
    if len(features) > feature_room:
        raise InputError(
            f"X has {len(features)} feature(s), and each needs a node, "
            f"but {spec.name} has room for {max(feature_room, 0)}; "
            "use fewer features, as PCA before it in a pipeline gives, or a larger rig"
        )

    nodes = given
    if not given.inputs:
        grounded = dict.fromkeys(for_inputs[len(features) :][:grounds], 0.0)
        nodes = nodes._replace(inputs=for_inputs[: len(features)], fixed=given.fixed | grounded)
    if not given.outputs:
        in_use = set(nodes.all())
        nodes = nodes._replace(outputs=[node for node in nearby if node not in in_use][:outputs])

    reach = len(features) + len(output_nodes(nodes.outputs)) + _SPARE_NODES
    free = frozenset([*nodes.all(), *nearby[:reach]]).difference(named)
    return Draft(nodes, features, Confinement(frozenset(named), free, **freedoms))


def _nearest_first(network: Network, named: list[str], usable: list[str]) -> list[str]:
    """Return the usable nodes that paths join to a starting node, the nearest first.

    The start is the first of the `named` nodes, or else the usable node with the most edges.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order

    if not usable:
        return []
    if named:
        start = named[0]
    else:
        edge_counts = np.bincount(network.ends.ravel())
        start = max(usable, key=lambda node: edge_counts[network.index[node]])

    size = len(network.nodes)
    graph = coo_array((np.ones(len(network.edges)), tuple(network.ends)), shape=(size, size))
    order = breadth_first_order(
        graph.tocsr(), network.index[start], directed=False, return_predecessors=False
    )
    allowed = set(usable)
    return [network.nodes[number] for number in order if network.nodes[number] in allowed]
