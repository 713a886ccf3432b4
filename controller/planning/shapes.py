"""Which outputs may be pairs of nodes, judged by what any resistor network could represent.

A node is at a weighted mean of the inputs. A pair is the difference of two such means, so its weights may be negative.
"""

from typing import NamedTuple

import numpy as np

from controller.tasks.outputs import nodes_of
from controller.tasks.task import Task
from controller.tasks.volts import as_volts
from drivers.ports import Floats
from drivers.spec.rig_file import Limits

#: A further node is worth trying if it leaves less than this share of the least possible error.
_WORTHWHILE = 0.8
#: A miss of this share of the rig's range is lost in the noise.
_NEGLIGIBLE = 1e-3
#: How much more it counts that the weights of a mean add up to 1 than that they fit the rows.
_FIRMNESS = 1e4


class Shape(NamedTuple):
    #: For each output, 1 for a node or 2 for a pair.
    widths: tuple[int, ...]
    #: The fixed voltages of any inputs beyond the task's own.
    added_volts: tuple[float, ...] = ()

    @property
    def nodes(self) -> int:
        """How many it takes, beyond the task's own inputs."""
        return sum(self.widths) + len(self.added_volts)


def target_rows(task: Task) -> Floats:
    """A column for each output, and a row for each row of the data or each stage of an allostery."""
    data = task.data
    stated = task.table.stated_targets().values()
    columns = [
        data.columns[each] if data and isinstance(each, str) else np.atleast_1d(each)
        for each in stated
    ]
    return np.column_stack(np.broadcast_arrays(*columns, np.empty(len(data) if data else 1))[:-1])


def least_shape(task: Task, limits: Limits) -> Shape:
    """The task's own, but with a pair for each target that the limits allow to a pair and not to a node."""
    widths = np.array([len(nodes_of(output)) for output in task.outputs])
    if not task.table.classifies:
        targets = target_rows(task)
        outside = ((targets < limits.min_volts) | (targets > limits.max_volts)).any(axis=0)
        widths[outside & (np.abs(targets).max(axis=0) <= limits.max_volts - limits.min_volts)] = 2
    return Shape(tuple(widths.tolist()))


def richer_shapes(task: Task, limits: Limits, least: Shape, room: int) -> list[Shape]:
    """The others that are worth trying, each of which takes at most `room` nodes."""
    if task.table.classifies:
        return _for_classes(task, least, room)
    own, own_error = _for_targets(task, limits, least, room)
    shapes = [own]
    if room > least.nodes:
        # With no fixed input, a node's weights on the data add up to 1, and a pair's to 0.
        added, error = _for_targets(task, limits, Shape(least.widths, (limits.rest_volts,)), room)
        shapes += [added] * _is_worthwhile(error, own_error, limits)
    return [shape for shape in shapes if shape != least]


def least_error(inputs: Floats, targets: Floats, width: int) -> float:
    """The mean squared error that no node (`width` 1) or pair (2) can beat, on any network."""
    from scipy.optimize import nnls

    # The triangular factor poses the same problem in a few rows, however many there are.
    rows = np.linalg.qr(np.column_stack([inputs, targets]), mode="r") / np.sqrt(len(targets))
    design = np.hstack([rows[:, :-1], -rows[:, :-1]][:width])
    wanted = rows[:, -1]
    sums = _FIRMNESS * np.kron(np.eye(width), np.ones(inputs.shape[1]))
    weights, _ = nnls(
        np.vstack([design, sums]), np.append(wanted, [_FIRMNESS] * width), maxiter=100 * sums.size
    )
    return float(np.square(design @ weights - wanted).sum())


def _for_classes(task: Task, least: Shape, room: int) -> list[Shape]:
    """More and more pairs. Outputs may go to make room, since one fewer than the classes can tell them all apart."""
    assert task.data is not None
    count = len(least.widths)
    needed = min(count, len(set(task.data.labels)) - 1)
    splits = (
        (pairs, min(count - pairs, room - 2 * pairs))
        for pairs in range(least.widths.count(2) + 1, count + 1)
    )
    return [
        Shape((2,) * pairs + (1,) * nodes)
        for pairs, nodes in splits
        if nodes >= 0 and pairs + nodes >= needed
    ]


def _for_targets(task: Task, limits: Limits, shape: Shape, room: int) -> tuple[Shape, float]:
    """With a pair for the targets that gain most by one, and the least error that it allows."""
    targets = target_rows(task)
    own = as_volts(task.table.inputs, task.data)
    inputs = np.empty((len(targets), own.shape[1] + len(shape.added_volts)))
    inputs[:, : own.shape[1]] = own
    inputs[:, own.shape[1] :] = shape.added_volts
    # An allostery meets its targets one after another, with new weights for each.
    stages = [slice(None)] if task.data else [slice(row, row + 1) for row in range(len(targets))]
    node, pair = (
        np.array(
            [
                max(least_error(inputs[rows], column[rows], width) for rows in stages)
                for column in targets.T
            ]
        )
        for width in (1, 2)
    )
    widths = np.array(shape.widths)
    gaining = [
        n
        for n in np.argsort(pair - node)
        if widths[n] == 1 and _is_worthwhile(pair[n], node[n], limits)
    ]
    widths[gaining[: room - shape.nodes]] = 2
    return Shape(tuple(widths.tolist()), shape.added_volts), float(
        np.where(widths == 2, pair, node).sum()
    )


def _is_worthwhile(error: float, before: float, limits: Limits) -> bool:
    return bool(
        error < _WORTHWHILE * before - (_NEGLIGIBLE * (limits.max_volts - limits.min_volts)) ** 2
    )
