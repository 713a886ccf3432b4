"""A first guess at good placements, from a model of the network and with no training.

The untrained network is quick to work out, because its edges are all equal. Training moves the
weights only so far, so a placement that starts near the answer is the most likely to end on it. For
a scaled regression, and for a classifier that is taught scores, the search then goes on by what
training is foreseen to reach.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from controller.model.foresight import Foreseen, foresee
from controller.model.linear_model import LinearModel, NodePool
from controller.planning.judges import judge_for
from controller.planning.placements import Placement, Spans
from controller.planning.placer import Placer
from controller.tasks.outputs import output_limits, output_nodes, output_signs
from controller.tasks.task import Task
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

#: Training is foreseen only for a network of at most this many edges, or else it takes too long.
_MOST_FORESEEN_EDGES = 200
#: For each placement that is wanted, training is foreseen for this many in each generation.
_FORESEEN_PER_WANTED = 6
#: No generation has more than this many of those, which take about a second.
_MOST_FORESEEN_AT_ONCE = 120
#: How many times the placements with the best foreseen loss are varied.
_FORESEEN_GENERATIONS = 8
#: Each placement that is varied has about this many of its neighbours in the first generation.
#: Later generations come from fewer and fewer placements.
_FORESEEN_PER_PARENT = 3
#: No generation comes from fewer than this many.
_LEAST_PARENTS = 3
#: A span's voltages are rounded to this many decimals.
_SPAN_DECIMALS = 3


class Screen:
    """Draws placements as a `Placer` does, but many more, and keeps the most promising."""

    def __init__(self, task: Task, spec: RigSpec, placer: Placer) -> None:
        self._placer = placer
        self._spec = spec
        self._pool: NodePool | None = None
        if len(placer.nodes) <= _MOST_NODES:
            self._pool = LinearModel(spec.network).pool(placer.nodes)
        self._judge = judge_for(task, spec)
        #: Whether placements are ranked by what training is foreseen to reach.
        self.foresees = self._judge.has_slopes and len(spec.network.edges) <= _MOST_FORESEEN_EDGES
        self._foreseen: dict[Placement, Foreseen] = {}

    def first(
        self, count: int, tried: Sequence[Placement], generations: int = _GENERATIONS
    ) -> list[Placement]:
        """Search for up to `count` placements that are not among the `tried`, the best first.

        The search starts from random placements, and varies the best of them `generations` times.
        """
        if self._pool is None or count < 1:
            return self._placer.at_random(count, tried)
        if not self.foresees:
            return self._by_untrained_loss(count, tried, generations)[:count]

        # A good untrained network may be a dead end, so the search keeps many layouts alive.
        size = min(_FORESEEN_PER_WANTED * count, _MOST_FORESEEN_AT_ONCE)
        ranked = self._by_untrained_loss(size, tried, generations)
        met = list(dict.fromkeys([*_best_of_each_layout(ranked)[:size], *ranked[:count]]))
        for generation in range(_FORESEEN_GENERATIONS):
            met.sort(key=self._foreseen_loss)
            parents = math.ceil(size / _FORESEEN_PER_PARENT / (generation + 1))
            good = _best_of_each_layout(met)[: max(parents, _LEAST_PARENTS)]
            met += self._placer.near(good, size, [*tried, *met])
        return sorted(met, key=self._foreseen_loss)[:count]

    def near(
        self, good: Sequence[Placement], count: int, tried: Iterable[Placement]
    ) -> list[Placement]:
        """Return up to `count` promising placements, each a single move from one of the `good`."""
        if self._pool is None:
            return self._placer.near(good, count, tried)
        neighbours = self._placer.near(good, _NEIGHBOURS_PER_WANTED * count, tried)
        if self.foresees:
            return sorted(neighbours, key=self._foreseen_loss)[:count]
        return sorted(neighbours, key=self.loss)[:count]

    def loss(self, placement: Placement) -> float:
        """Return the untrained network's loss, in the terms of the task's `Judge`."""
        return self._judge.verdict(placement, self._untrained_weights(placement)).loss

    def spans(self, placement: Placement) -> Spans:
        """Return the spans that will suit a scaled regression's targets. Other tasks have none."""
        if not self._judge.has_spans:
            return ()
        verdict = self._judge.verdict(placement, self._after_training(placement).weights)
        spans = []
        for output, span in zip(placement.outputs, verdict.spans, strict=True):
            limits = output_limits(output, self._spec.limits)
            least_volts, greatest_volts = np.round(span, _SPAN_DECIMALS).clip(*limits).tolist()
            spans.append((least_volts, greatest_volts))
        return tuple(spans)

    def _by_untrained_loss(
        self, count: int, tried: Sequence[Placement], generations: int
    ) -> list[Placement]:
        """Search for the `count` best untrained networks. Return all that it met, best first."""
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
        return sorted(losses, key=losses.__getitem__)

    def _untrained_weights(self, placement: Placement) -> Floats:
        assert self._pool is not None
        node_weights = self._pool.weights(placement.inputs, output_nodes(placement.outputs))
        return node_weights @ output_signs(placement.outputs)

    def _foreseen_loss(self, placement: Placement) -> float:
        return self._after_training(placement).loss

    def _after_training(self, placement: Placement) -> Foreseen:
        def loss(weights: Floats) -> tuple[float, Floats]:
            verdict = self._judge.verdict(placement, weights)
            assert verdict.slopes is not None
            return verdict.loss, verdict.slopes

        if placement not in self._foreseen:
            read = output_nodes(placement.outputs)
            signs = output_signs(placement.outputs)
            network = self._spec.network
            self._foreseen[placement] = foresee(network, placement.inputs, read, signs, loss)
        return self._foreseen[placement]


def _best_of_each_layout(ranked: list[Placement]) -> list[Placement]:
    """Keep only the first of the placements that use the same nodes as inputs and as outputs."""
    best: dict[object, Placement] = {}
    for placement in ranked:
        best.setdefault((frozenset(placement.inputs), placement.outputs), placement)
    return list(best.values())
