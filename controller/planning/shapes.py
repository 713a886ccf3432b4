"""Which outputs may be pairs of nodes, judged by what any resistor network could represent.

A node is at a weighted mean of the inputs. A pair is the difference of two such means, so its
weights may be negative.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from controller.model.best_fit import least_error
from controller.tasks.outputs import nodes_of
from controller.tasks.task import Task
from controller.tasks.volts import as_volts
from drivers.ports import Floats
from drivers.spec.rig_file import Limits

#: The width of an output is the number of nodes that it takes. This is the width of a single node.
_NODE = 1
#: The width of a pair.
_PAIR = 2
#: A further node is worth trying if it brings the least possible error below this share of itself.
_WORTHWHILE_SHARE = 0.8
#: A miss of this share of the rig's range is lost in the noise.
_NEGLIGIBLE_SHARE = 1e-3


class Shape(NamedTuple):
    """What a placement needs beyond the task's own inputs, wherever its nodes are."""

    #: For each output, 1 for a node or 2 for a pair.
    widths: tuple[int, ...]
    #: The fixed voltages of any inputs beyond the task's own.
    added_volts: tuple[float, ...] = ()

    @property
    def nodes(self) -> int:
        """How many nodes the shape takes, beyond the task's own inputs."""
        return sum(self.widths) + len(self.added_volts)

    @property
    def pairs(self) -> int:
        """How many of the outputs are pairs."""
        return self.widths.count(_PAIR)


def target_rows(task: Task) -> Floats:
    """Return the target voltages, with a column for each output.

    There is a row for each row of the data, or for each stage of an allostery.
    """
    data = task.data
    columns = []
    for target in task.table.stated_targets().values():
        if data is not None and isinstance(target, str):
            columns.append(data.columns[target])
        else:
            columns.append(np.atleast_1d(target))
    # A target that is one fixed voltage is repeated down its column.
    count = max(map(len, columns)) if data is None else len(data)
    return np.column_stack([np.broadcast_to(column, count) for column in columns])


def least_shape(task: Task, limits: Limits) -> Shape:
    """Return the task's own shape, but with a pair for each target that only a pair can reach."""
    widths = np.array([len(nodes_of(output)) for output in task.outputs])
    if not (task.table.classifies or task.scaled):
        targets = target_rows(task)
        beyond_a_node = ((targets < limits.min_volts) | (targets > limits.max_volts)).any(axis=0)
        within_a_pair = np.abs(targets).max(axis=0) <= limits.max_volts - limits.min_volts
        widths[beyond_a_node & within_a_pair] = _PAIR
    return Shape(tuple(widths.tolist()))


def richer_shapes(task: Task, limits: Limits, least: Shape, room: int) -> list[Shape]:
    """Return the shapes besides `least` that are worth trying, and take at most `room` nodes."""
    if task.table.classifies:
        return _shapes_for_classes(task, least, room)

    # With no fixed input, a node's weights on the data must add up to 1, and a pair's to 0. An
    # input at a rail lifts that limit, and one at each rail gives the outputs any intercept.
    lacking = [
        volts
        for volts in dict.fromkeys([limits.rest_volts, limits.min_volts, limits.max_volts])
        if volts not in task.table.inputs.values()
    ]
    additions = [added for count in range(3) for added in combinations(lacking, count)]
    plain = [Shape(least.widths, added) for added in additions]
    plain = [shape for shape in plain if shape.nodes <= room]

    if task.scaled:
        # The spans and inversions are free too, so only the screen can tell which shape is best.
        shapes = [paired for shape in plain for paired in _with_more_pairs(shape, room)]
    else:
        errors = dict(_with_useful_pairs(task, limits, shape, room) for shape in plain)
        shapes = [shape for shape in errors if _earns_its_inputs(shape, errors, limits)]
    return [shape for shape in shapes if shape != least]


def _shapes_for_classes(task: Task, least: Shape, room: int) -> list[Shape]:
    """Return shapes with more and more pairs.

    Outputs may be dropped to make room, since one fewer than the classes can tell them all apart.
    """
    assert task.data is not None
    outputs = len(least.widths)
    fewest_outputs = min(outputs, len(set(task.data.labels)) - 1)
    shapes = []
    for pairs in range(least.pairs + 1, outputs + 1):
        singles = min(outputs - pairs, room - _PAIR * pairs)
        if singles >= 0 and pairs + singles >= fewest_outputs:
            shapes.append(Shape((_PAIR,) * pairs + (_NODE,) * singles))
    return shapes


def _with_more_pairs(shape: Shape, room: int) -> list[Shape]:
    """Return the shape, and then the same with one more output a pair each time, while it fits."""
    shapes = [shape]
    widths = list(shape.widths)
    for output, width in enumerate(shape.widths):
        if width == _NODE and shapes[-1].nodes < room:
            widths[output] = _PAIR
            shapes.append(Shape(tuple(widths), shape.added_volts))
    return shapes


def _earns_its_inputs(shape: Shape, errors: dict[Shape, float], limits: Limits) -> bool:
    """Say whether the shape allows a clearly lower error than all those that add fewer inputs."""
    simpler = [other for other in errors if len(other.added_volts) < len(shape.added_volts)]
    return all(_is_worthwhile(errors[shape], errors[other], limits) for other in simpler)


def _with_useful_pairs(task: Task, limits: Limits, shape: Shape, room: int) -> tuple[Shape, float]:
    """Give a pair to the targets that gain most by one, while the shape fits in `room` nodes.

    Returns the new shape, and the least error that it allows.
    """
    node_errors = _least_errors(task, shape.added_volts, _NODE)
    pair_errors = _least_errors(task, shape.added_volts, _PAIR)
    widths = np.array(shape.widths)
    gaining = [
        output
        for output in np.argsort(pair_errors - node_errors)
        if widths[output] == _NODE
        and _is_worthwhile(pair_errors[output], node_errors[output], limits)
    ]
    spare_nodes = room - shape.nodes
    widths[gaining[:spare_nodes]] = _PAIR
    error = float(np.where(widths == _PAIR, pair_errors, node_errors).sum())
    return Shape(tuple(widths.tolist()), shape.added_volts), error


def _least_errors(task: Task, added_volts: tuple[float, ...], width: int) -> Floats:
    """Return each target's `least_error` on an output of this width, with these inputs added."""
    targets = target_rows(task)
    own_count = len(task.inputs)
    inputs = np.empty((len(targets), own_count + len(added_volts)))
    inputs[:, :own_count] = as_volts(task.table.inputs, task.data)
    inputs[:, own_count:] = added_volts

    if task.data is None:
        # An allostery meets its targets one after another, with new weights for each.
        stages = [slice(row, row + 1) for row in range(len(targets))]
    else:
        stages = [slice(None)]
    errors = []
    for column in targets.T:
        errors.append(max(least_error(inputs[rows], column[rows], width) for rows in stages))
    return np.array(errors)


def _is_worthwhile(error: float, before: float, limits: Limits) -> bool:
    """Say whether a squared error is clearly below what it was `before`, and not just by noise."""
    negligible_volts = _NEGLIGIBLE_SHARE * (limits.max_volts - limits.min_volts)
    return bool(error < _WORTHWHILE_SHARE * before - negligible_volts**2)
