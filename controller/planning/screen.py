"""A first guess at good placements, from how the untrained network would answer.

That takes no training to work out, because its edges are all equal. Training moves the weights only
so far, so a placement that starts near the answer is the most likely to end on it.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from controller.model.linear_model import LinearModel, NodePool
from controller.planning.class_model import ClassModel
from controller.planning.placements import Placement, placed
from controller.planning.placer import Placer
from controller.planning.shapes import target_rows
from controller.tasks.examples.factory import make_examples
from controller.tasks.outputs import output_nodes, output_signs
from controller.tasks.task import Task
from controller.tasks.volts import as_volts
from drivers.ports import Floats
from drivers.spec.rig_file import RigSpec

#: With more nodes than this to choose from, solving the network takes too long. The placements are
#: then left unranked.
_MOST_NODES = 2000
#: For each placement that is wanted, this many are first drawn at random.
_DRAWN_PER_WANTED = 20
#: For each placement that is wanted, this many are varied from the best in each generation.
_VARIED_PER_WANTED = 10
#: How many times the best placements are varied by default. A plan goes on to vary them further.
_GENERATIONS = 4
#: No generation is larger than this, which bounds the time that a large plan spends here.
_MOST_AT_ONCE = 5000
#: For each neighbour of a good placement that is wanted, this many are ranked.
_NEIGHBOURS_PER_WANTED = 4
#: The noise allowed for in a reading, as a share of the rig's range. It tells against classes that
#: lie apart by too little to read.
_NOISE_SHARE = 1e-3


class Screen:
    """Draws placements as a `Placer` does, but many more, and keeps the most promising."""

    def __init__(self, task: Task, spec: RigSpec, placer: Placer) -> None:
        self._placer = placer
        self._pool: NodePool | None = None
        if len(placer.nodes) <= _MOST_NODES:
            self._pool = LinearModel(spec.network).pool(placer.nodes)
        self._error: _ErrorRate | _SquaredError
        if task.table.classifies:
            self._error = _ErrorRate(task, spec)
        else:
            self._error = _SquaredError(task)

    def first(
        self, count: int, tried: Sequence[Placement], generations: int = _GENERATIONS
    ) -> list[Placement]:
        """Search for up to `count` placements that are not among the `tried`, the best first.

        The search starts from random placements, and varies the best of them `generations` times.
        """
        if self._pool is None or count < 1:
            return self._placer.at_random(count, tried)

        to_draw = max(min(_DRAWN_PER_WANTED * count, _MOST_AT_ONCE), count)
        to_vary = min(_VARIED_PER_WANTED * count, _MOST_AT_ONCE)
        newest = self._placer.at_random(to_draw, tried)
        losses = {placement: self.loss(placement) for placement in newest}
        for _ in range(generations):
            if not newest:
                break
            good = sorted(losses, key=losses.__getitem__)[: 2 * count]
            newest = self._placer.near(good, to_vary, [*tried, *losses])
            losses |= {placement: self.loss(placement) for placement in newest}
        return sorted(losses, key=losses.__getitem__)[:count]

    def near(
        self, good: Sequence[Placement], count: int, tried: Iterable[Placement]
    ) -> list[Placement]:
        """Return up to `count` promising placements, each a single move from one of the `good`."""
        if self._pool is None:
            return self._placer.near(good, count, tried)
        neighbours = self._placer.near(good, _NEIGHBOURS_PER_WANTED * count, tried)
        return sorted(neighbours, key=self.loss)[:count]

    def loss(self, placement: Placement) -> float:
        """Return the untrained network's error: in V², or as the share of rows that are wrong."""
        assert self._pool is not None
        node_weights = self._pool.weights(placement.inputs, output_nodes(placement.outputs))
        return self._error.of(placement, node_weights @ output_signs(placement.outputs))


class _SquaredError:
    """The mean squared miss of a task's targets, for any weights."""

    def __init__(self, task: Task) -> None:
        targets = target_rows(task)
        count = len(task.inputs)
        inputs = np.broadcast_to(as_volts(task.table.inputs, task.data), (len(targets), count))
        # The column of ones carries any fixed inputs that a placement adds.
        rows = np.column_stack([inputs, np.ones(len(targets)), targets]) / np.sqrt(len(targets))
        # The triangular factor gives the same squared errors in a few rows, however many there are.
        few_rows = np.linalg.qr(rows, mode="r")
        self._inputs, self._ones, self._targets = np.hsplit(few_rows, [count, count + 1])

    def of(self, placement: Placement, weights: Floats) -> float:
        """Return the error in V², given each of the placement's inputs' share in each output."""
        own_weights, added_weights = np.vsplit(weights, [self._inputs.shape[1]])
        offsets = np.array(placement.added_volts) @ added_weights
        outputs = self._inputs @ own_weights + self._ones * offsets
        return float(np.square(outputs - self._targets).sum())


class _ErrorRate:
    """The share of a classifier's rows that would be wrong, for any weights."""

    def __init__(self, task: Task, spec: RigSpec) -> None:
        self._limits = spec.limits
        self._sources = list(task.table.inputs.values())
        none_inverted = placed(task, Placement(tuple(task.inputs), tuple(task.outputs)))
        self._model = ClassModel(make_examples(none_inverted, spec, seed=0))

    def of(self, placement: Placement, weights: Floats) -> float:
        """Return the error rate, given each of the placement's inputs' share in each output."""
        low_volts = self._limits.min_volts
        high_volts = self._limits.max_volts
        # An inverted feature is applied as low + high − volts: an offset, and a negated weight.
        inverted = np.array([source in placement.invert for source in self._sources])
        offsets = (low_volts + high_volts) * (inverted @ weights)
        signed_weights = np.where(inverted[:, None], -weights, weights)
        return self._model.error(signed_weights, _NOISE_SHARE * (high_volts - low_volts), offsets)
