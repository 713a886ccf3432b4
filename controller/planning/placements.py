"""A placement says which node takes each of a task's roles."""

import dataclasses
from typing import Any, NamedTuple

from controller.planning.shapes import Shape
from controller.tasks.outputs import nodes_of, output_nodes
from controller.tasks.task import Task
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import Terminal

#: For each output of a scaled regression, the voltages of its least and greatest target.
Spans = tuple[tuple[float, float], ...]


class Placement(NamedTuple):
    """Nodes in the order of the task's own inputs and outputs, and the features to invert."""

    inputs: tuple[str, ...]
    #: Each is a node, or a pair such as "H-B".
    outputs: tuple[str, ...]
    invert: tuple[str, ...] = ()
    #: The fixed voltages of any inputs that follow the task's own.
    added_volts: tuple[float, ...] = ()

    @property
    def nodes(self) -> list[str]:
        """The inputs, and then the nodes of each output."""
        return [*self.inputs, *output_nodes(self.outputs)]

    @property
    def shape(self) -> Shape:
        """Which outputs are pairs, and which inputs are added."""
        return Shape(tuple(len(nodes_of(output)) for output in self.outputs), self.added_volts)


class UsableNodes(NamedTuple):
    """The nodes that a rig can give each role. All of them are sensed in the free twin."""

    #: Those that can be driven in both twins.
    for_inputs: list[str]
    #: Those that can be driven in the clamped twin, which includes all of `for_inputs`.
    for_outputs: list[str]


def usable_nodes(spec: RigSpec) -> UsableNodes:
    """Return the nodes that the rig's wiring allows as inputs and as outputs."""
    wiring = spec.wiring
    sensed = [node for node in spec.network.nodes if Terminal("free", node) in wiring.sense]
    for_outputs = [node for node in sensed if wiring.can_drive(Terminal("clamped", node))]
    for_inputs = [node for node in for_outputs if wiring.can_drive(Terminal("free", node))]
    return UsableNodes(for_inputs, for_outputs)


class Room(NamedTuple):
    """How many nodes a task may have on a rig."""

    nodes: int
    inputs: int


def room_on(spec: RigSpec) -> Room:
    """Return how many nodes the rig can drive and sense at once, and how many may be inputs."""
    usable = usable_nodes(spec)
    nodes = len(usable.for_outputs)
    if not spec.wiring.has_switches:
        nodes = min(nodes, len(spec.wiring.outputs))
    return Room(nodes, len(usable.for_inputs))


def placed(task: Task, placement: Placement, spans: Spans = ()) -> Task:
    """Return the same task on the placement's nodes, with these spans for any scaled targets."""
    sources = (*task.table.inputs.values(), *placement.added_volts)
    inputs = dict(zip(placement.inputs, sources, strict=True))
    output_keys = task.table.changes_for_outputs(placement.outputs, placement.invert)
    if len(spans) == 1:
        output_keys["target_volts"] = list(spans[0])
    elif spans:
        output_keys["target_volts"] = dict(zip(placement.outputs, map(list, spans), strict=True))
    return with_keys(task, inputs=inputs, **output_keys)


def with_keys(task: Task, **changes: Any) -> Task:
    """Return the task with these keys changed. Unlike `Task.replace`, this checks nothing."""
    return dataclasses.replace(task, table=task.table.model_copy(update=changes))
