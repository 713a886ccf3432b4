"""The nodes of a classifier, for the roles that its user left open.

A draft first gives each such role some node that the rig can reach. The planner's screen then moves
those roles to where the untrained network tells the classes apart best. That is quick, whereas a
full plan trains every placement that it tries.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.planning.placements import placed, usable_nodes
from controller.planning.placer import Confinement, Placer
from controller.planning.screen import Screen
from controller.tasks.outputs import output_named, output_nodes
from controller.tasks.task import Task
from drivers.errors import InputError
from drivers.spec.network import Network
from drivers.spec.rig_file import RigSpec

#: There is an output for each class, but no more than this many, as in the paper's classifier.
_MOST_OUTPUTS = 3
#: In a large network the search keeps to the nodes that it needs and this many more, all close
#: together. An input has little effect on an output that is far away.
_SPARE_NODES = 16
#: The screen is asked for this many placements, of which only the best is used. A second one keeps
#: the search from following a single line of descent.
_SHORTLIST = 2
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
    #: None if the user named both the inputs and the outputs, so that there is nothing to choose.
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


def draft_nodes(spec: RigSpec, given: Nodes, feature_count: int, class_count: int) -> Draft:
    """Fill the roles that are not `given` with nodes close by, or refuse if there is no room."""
    if given.inputs and len(given.inputs) != feature_count:
        raise InputError(
            f"inputs: names {len(given.inputs)} nodes, but X has {feature_count} feature(s); "
            "give one node for each"
        )
    if given.inputs and given.outputs:
        return Draft(given, confinement=None)

    usable = usable_nodes(spec)
    named = given.all()
    nearby = _nearest_first(spec.network, named, usable.for_outputs)
    given_output_nodes = output_nodes(given.outputs)
    can_be_input = set(usable.for_inputs).difference(given_output_nodes, given.fixed)
    for_inputs = [node for node in nearby if node in can_be_input]

    most_driven = len(nearby)
    if not spec.wiring.has_switches:
        most_driven = min(most_driven, len(spec.wiring.outputs))
    shared_room = most_driven - len(given.fixed)  # For the features and the outputs together.
    feature_room = min(shared_room - max(len(given_output_nodes), 1), len(for_inputs))
    if feature_count > feature_room:
        raise InputError(
            f"X has {feature_count} feature(s), and each needs a node, "
            f"but {spec.name} has room for {max(feature_room, 0)}; "
            "use fewer features, as PCA before it in a pipeline gives, or a larger rig"
        )

    nodes = given
    if not given.inputs:
        nodes = nodes._replace(inputs=for_inputs[:feature_count])
    if not given.outputs:
        output_count = min(class_count, _MOST_OUTPUTS, shared_room - feature_count)
        taken = set(nodes.all())
        nodes = nodes._replace(outputs=[n for n in nearby if n not in taken][:output_count])

    reach = feature_count + len(output_nodes(nodes.outputs)) + _SPARE_NODES
    free = frozenset([*nodes.all(), *nearby[:reach]]).difference(named)
    return Draft(nodes, Confinement(kept=frozenset(named), free=free))


def best_placed(task: Task, spec: RigSpec, confinement: Confinement, seed: int) -> Task:
    """Return the task on the nodes at which the untrained network classifies its rows best."""
    placer = Placer(task, spec, np.random.default_rng(seed), confinement=confinement)
    # A generation moves only one node or inverts one feature, so many inputs need more of them.
    generations = max(_LEAST_GENERATIONS, len(task.inputs))
    shortlist = Screen(task, spec, placer).first(_SHORTLIST, tried=[], generations=generations)
    if not shortlist:
        # No placement fits the rig. The checks before the run will name the fault in the draft.
        return task
    return placed(task, shortlist[0])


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
