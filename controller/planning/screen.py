"""A first guess at good placements, from how the untrained network would answer. It takes no training to work out.

Training moves the weights only so far, so a placement that starts near the answer is the most likely to end on it.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from controller.model.linear_model import LinearModel
from controller.planning.class_model import ClassModel
from controller.planning.placements import Placement, Placer, placed
from controller.planning.shapes import target_rows
from controller.tasks.examples.factory import make_examples
from controller.tasks.outputs import output_nodes, output_signs
from controller.tasks.task import Task
from controller.tasks.volts import as_volts
from drivers.ports import Floats
from drivers.spec.rig_file import RigSpec

#: A larger network is not screened, because its matrix takes too long to invert.
_MOST_NODES = 2000
#: For each placement wanted: how many are drawn at random, and how many are varied from the best in each generation.
_DRAWN, _VARIED, _GENERATIONS, _MOST_AT_ONCE = 20, 10, 4, 5000
#: How many neighbours are looked at for each one that is wanted.
_NEIGHBOURS = 4
#: From every node to ground, against 1 for an edge. It makes the matrix invertible, and is too small to matter.
_LEAK = 1e-8
#: The noise allowed for in a reading, as a share of the rig's range.
_NOISE = 1e-3


class Screen:
    """Draws placements as a `Placer` does, but many more, and keeps the most promising."""

    def __init__(self, task: Task, spec: RigSpec, placer: Placer) -> None:
        self._placer = placer
        self._index = spec.network.index
        self._limits = spec.limits
        self._sources = list(task.table.inputs.values())
        network = spec.network
        #: The voltage at each node, for a unit of current into each.
        self._ohms: Floats | None = None
        if len(network.nodes) <= _MOST_NODES:
            matrix = LinearModel(network).laplacian
            self._ohms = np.linalg.inv(matrix + _LEAK * np.eye(len(matrix))).astype(float)
        self._model: ClassModel | None = None
        if task.table.classifies:
            upright = placed(task, Placement(tuple(task.inputs), tuple(task.outputs)))
            self._model = ClassModel(make_examples(upright, spec, seed=0))
        else:
            targets = target_rows(task)
            inputs = np.broadcast_to(
                as_volts(task.table.inputs, task.data), (len(targets), len(task.inputs))
            )
            # The triangular factor gives the same squared errors from a few rows, however many there are.
            rows = np.column_stack([inputs, np.ones(len(targets)), targets]) / np.sqrt(len(targets))
            self._inputs, self._ones, self._targets = np.hsplit(
                np.linalg.qr(rows, mode="r"), [len(task.inputs), len(task.inputs) + 1]
            )

    def first(self, count: int, tried: Sequence[Placement]) -> list[Placement]:
        if self._ohms is None or count < 1:
            return self._placer.at_random(count, tried)
        drawn = self._placer.at_random(max(min(_DRAWN * count, _MOST_AT_ONCE), count), tried)
        losses = {placement: self.loss(placement) for placement in drawn}
        for _ in range(_GENERATIONS if losses else 0):
            good = sorted(losses, key=losses.__getitem__)[: 2 * count]
            varied = self._placer.near(good, min(_VARIED * count, _MOST_AT_ONCE), [*tried, *losses])
            losses |= {placement: self.loss(placement) for placement in varied}
            if not varied:
                break
        return sorted(losses, key=losses.__getitem__)[:count]

    def near(
        self, good: Sequence[Placement], count: int, tried: Iterable[Placement]
    ) -> list[Placement]:
        if self._ohms is None:
            return self._placer.near(good, count, tried)
        return sorted(self._placer.near(good, _NEIGHBOURS * count, tried), key=self.loss)[:count]

    def loss(self, placement: Placement) -> float:
        """The error with all edges equal: in V², or as the share of rows wrong."""
        weights = self._weights(placement)
        own = len(self._sources)
        limits = self._limits
        if self._model is None:
            offsets = np.array(placement.added_volts) @ weights[own:]
            return float(
                np.square(self._inputs @ weights[:own] + self._ones * offsets - self._targets).sum()
            )
        inverted = np.array([source in placement.invert for source in self._sources])
        offsets = (limits.min_volts + limits.max_volts) * (inverted @ weights)
        weights[inverted] *= -1
        return self._model.error(weights, _NOISE * (limits.max_volts - limits.min_volts), offsets)

    def _weights(self, placement: Placement) -> Floats:
        """Each input's (rows) share in each output (columns)."""
        assert self._ohms is not None
        nodes = [
            self._index[node] for node in (*placement.inputs, *output_nodes(placement.outputs))
        ]
        count = len(placement.inputs)
        ohms = self._ohms[np.ix_(nodes[:count], nodes)]
        return np.linalg.solve(ohms[:, :count], ohms[:, count:]) @ output_signs(placement.outputs)
