"""Which node takes each of a task's roles, and the placements that a rig can reach."""

import dataclasses
from collections.abc import Iterable, Sequence
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np

from controller.planning.shapes import Shape, least_shape, richer_shapes
from controller.tasks.outputs import nodes_of, output_named, output_nodes
from controller.tasks.task import Task
from drivers.errors import InputError
from drivers.spec.patching import plan_patch
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import Terminal, is_ground

#: After this many draws in a row that repeat others or do not fit, the rig is taken to have no more placements.
_PATIENCE = 900


class Placement(NamedTuple):
    """Nodes in the order of the task's own inputs and outputs, and the features to invert."""

    inputs: tuple[str, ...]
    #: Each is a node, or a pair such as "H-B".
    outputs: tuple[str, ...]
    invert: tuple[str, ...] = ()
    #: The fixed voltages of any inputs that follow the task's own.
    added_volts: tuple[float, ...] = ()

    @property
    def shape(self) -> Shape:
        return Shape(tuple(len(nodes_of(output)) for output in self.outputs), self.added_volts)


def placed(task: Task, placement: Placement) -> Task:
    """The same task on other nodes. Its data are not read again."""
    table = task.table
    sources = (*table.inputs.values(), *placement.added_volts)
    changes: dict[str, Any] = {"inputs": dict(zip(placement.inputs, sources, strict=True))}
    changes |= table.changes_for_outputs(placement.outputs, placement.invert)
    return dataclasses.replace(task, table=table.model_copy(update=changes))


def usable_nodes(spec: RigSpec) -> tuple[list[str], list[str]]:
    """Those that can be inputs, which are driven in both twins, and outputs, which are driven in the clamped one."""
    wiring = spec.wiring
    sensed = [node for node in spec.network.nodes if Terminal("free", node) in wiring.sense]
    for_outputs = [
        node for node in sensed if wiring.manual or Terminal("clamped", node) in wiring.drive
    ]
    return [
        node for node in for_outputs if wiring.manual or Terminal("free", node) in wiring.drive
    ], for_outputs


class Placer:
    """Draws placements of one task that one rig can drive and sense."""

    def __init__(
        self, task: Task, spec: RigSpec, rng: np.random.Generator, least: Shape | None = None
    ) -> None:
        """`least` is for a `task` that lacks some rows: it is the `least_shape` of the task with all of them."""
        self._task = task
        self._spec = spec
        self._network = spec.network
        self._rng = rng
        self._classifies = task.table.classifies
        # A classifier's outputs have no targets of their own, so their order means nothing unless a sign is read.
        self._unordered = self._classifies and getattr(task.table, "positive", None) is None
        columns = (source for source in task.table.inputs.values() if isinstance(source, str))
        self._features = tuple(dict.fromkeys(columns)) if self._classifies else ()
        self._parts = dict(zip(spec.network.nodes, spec.network.components().tolist(), strict=True))
        self._for_inputs, self._for_outputs = usable_nodes(spec)
        self._can_feed, self._can_read = set(self._for_inputs), set(self._for_outputs)

        self._least = least or least_shape(task, spec.limits)
        cables = len(spec.wiring.outputs) if spec.wiring.manual else len(self._for_outputs)
        self._refuse_if_too_small(cables)
        room = min(cables, len(self._for_outputs)) - len(task.inputs)
        richer = richer_shapes(task, spec.limits, self._least, room)
        spare_inputs = len(self._for_inputs) - len(task.inputs)
        self._shapes = [
            self._least,
            *(shape for shape in richer if len(shape.added_volts) <= spare_inputs),
        ]

    def given(self) -> Placement | None:
        """The task's own placement, if it fits the rig."""
        task = self._task
        try:
            inputs = tuple(map(self._network.node, task.inputs))
            outputs = tuple(output_named(self._network, output) for output in task.outputs)
        except InputError:
            return None
        shape = Placement(inputs, outputs).shape
        placement = self._placement([*inputs, *output_nodes(outputs)], shape, task.table.inverted())
        return placement if shape == self._least and self._fits(placement) else None

    def adds_to_task(self, placement: Placement) -> bool:
        """Whether it has a pair or an input that the task could do without."""
        return bool(placement.added_volts) or placement.shape.widths.count(
            2
        ) > self._least.widths.count(2)

    def any(self) -> Placement:
        for placement in self.at_random(1):
            return placement
        if grounds := self._spec.wiring.grounds:
            raise InputError(
                f"{self._task.name}: no placement puts an input at 0 V on {grounds[0]}, which gives nothing else; "
                f"give the task such an input, or change the order of wiring.outputs in {self._spec.name}"
            )
        raise InputError(
            f"{self._task.name}: no placement joins every output to an input; join the network's parts"
        )

    def at_random(self, count: int, tried: Iterable[Placement] = ()) -> list[Placement]:
        """This many different ones, or fewer if the rig has few."""
        return self._distinct(iter(self._draw, None), count, tried)

    def near(
        self, good: Sequence[Placement], count: int, tried: Iterable[Placement]
    ) -> list[Placement]:
        """New ones that each differ from one of the `good` by a single move."""
        return self._distinct(map(self._vary, cycle(good)), count, tried)

    def _draw(self) -> Placement:
        shape = self._any_shape()
        inputs = self._pick(self._for_inputs, len(self._task.inputs) + len(shape.added_volts))
        outputs = self._pick(
            [node for node in self._for_outputs if node not in inputs], sum(shape.widths)
        )
        invert = {feature for feature in self._features if self._rng.random() < 0.5}
        return self._placement(inputs + outputs, shape, invert)

    def _vary(self, placement: Placement) -> Placement:
        """Move one role to another node and take that node's in exchange, invert one feature, or change the shape."""
        nodes = [*placement.inputs, *output_nodes(placement.outputs)]
        invert = set(placement.invert)
        shape = placement.shape
        move = int(self._rng.integers(len(nodes) + len(self._features) + (len(self._shapes) > 1)))
        if move < len(nodes):
            target = self._for_outputs[self._rng.integers(len(self._for_outputs))]
            exchange = {nodes[move]: target, target: nodes[move]}
            nodes = [exchange.get(node, node) for node in nodes]
        elif move < len(nodes) + len(self._features):
            invert ^= {self._features[move - len(nodes)]}
        else:
            shape = self._any_shape()
            kept = len(self._task.inputs)
            unused = [node for node in self._for_outputs if node not in nodes]
            others = nodes[kept:] + self._pick(unused, max(kept + shape.nodes - len(nodes), 0))
            nodes = nodes[:kept] + self._pick(others, shape.nodes)
        return self._placement(nodes, shape, invert)

    def _any_shape(self) -> Shape:
        return self._shapes[self._rng.integers(len(self._shapes))]

    def _pick(self, nodes: Sequence[str], count: int) -> list[str]:
        return [nodes[number] for number in self._rng.choice(len(nodes), count, replace=False)]

    def _placement(self, nodes: Sequence[str], shape: Shape, invert: set[str]) -> Placement:
        """`nodes` has the inputs, and then the nodes of each output."""
        left = iter(nodes)
        inputs = tuple(islice(left, len(self._task.inputs) + len(shape.added_volts)))
        groups = [list(islice(left, width)) for width in shape.widths]
        outputs = tuple(map("-".join, sorted(map(sorted, groups)) if self._unordered else groups))
        return Placement(
            inputs,
            outputs,
            tuple(name for name in self._features if name in invert),
            shape.added_volts,
        )

    def _distinct(
        self, drawn: Iterable[Placement], count: int, tried: Iterable[Placement]
    ) -> list[Placement]:
        seen = set(tried)
        found = list[Placement]()
        misses = 0
        for placement in drawn:
            if len(found) >= count or misses == _PATIENCE:
                break
            misses += 1
            if placement not in seen and self._fits(placement):
                found.append(placement)
                misses = 0
            seen.add(placement)
        return found

    def _fits(self, placement: Placement) -> bool:
        inputs = placement.inputs
        outputs = output_nodes(placement.outputs)
        reached = self._can_feed.issuperset(inputs) and self._can_read.issuperset(outputs)
        fed, read = ({self._parts[node] for node in nodes} for nodes in (inputs, outputs))
        return reached and read <= fed and self._grounds_fit(placement, outputs)

    def _grounds_fit(self, placement: Placement, outputs: list[str]) -> bool:
        """Cables go to nodes in a set order, and one from a ground terminal must fall on an input at 0 V."""
        if not self._spec.wiring.grounds:
            return True
        sources = placed(self._task, placement).table.inputs
        cables = plan_patch(self._spec, both=placement.inputs, clamped=outputs).cables
        return all(sources.get(cable.node) == 0 for cable in cables if is_ground(cable.output))

    def _refuse_if_too_small(self, cables: int) -> None:
        task = self._task
        roles = len(task.inputs) + self._least.nodes
        why = " (a target outside the limits takes a pair of nodes)" * (
            self._least.nodes > len(task.output_nodes)
        )
        for needed, had, what in (
            (roles, len(self._for_outputs), f"nodes that can be driven and sensed{why}"),
            (
                len(task.inputs),
                len(self._for_inputs),
                "nodes that can be driven in both twins, and sensed",
            ),
            (roles, cables, f"output cables{why}"),
        ):
            if had < needed:
                raise InputError(
                    f"{task.name}: needs {needed} {what}, and {self._spec.name} has {had}; "
                    "give the task fewer inputs or outputs, or use a larger rig"
                )
