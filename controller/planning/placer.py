"""Random placements of a task, among those that a rig can drive and sense."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from controller.planning.placements import Placement, Spans, placed, room_on, usable_nodes
from controller.planning.shapes import Shape, least_shape, richer_shapes
from controller.tasks.outputs import output_named, output_nodes
from controller.tasks.task import Task
from controller.tasks.volts import Units
from drivers.errors import InputError
from drivers.spec.patching import plan_patch
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import is_ground

#: After this many draws in a row that repeat others or do not fit, the rig is taken to have no more
#: placements. So many find even the last of a few hundred.
_MOST_MISSES = 900


class Confinement(NamedTuple):
    """Narrows a search: only some of the task's nodes move, and little else may change."""

    #: The task's nodes that keep their roles. They include all of its outputs' nodes, or none.
    kept: frozenset[str]
    #: The nodes that the other roles may take.
    free: frozenset[str]
    #: Whether outputs may become pairs, and fixed inputs be added. No output may then be kept.
    adds_pairs: bool = False
    adds_inputs: bool = False
    #: Whether a feature on a node that is kept may be inverted.
    inverts_kept: bool = False


class Placer:
    """Draws placements of one task that one rig can drive and sense.

    Args:
        task: The task to place.
        spec: The rig to place it on.
        rng: The source of every random choice.
        least: The simplest shape to draw, which by default is the task's `least_shape`. If `task`
            lacks some of the rows, give that of the task with all of them.
        confinement: Narrows the choice of nodes. By default any role may take any usable node.

    Raises:
        InputError: The rig has too few nodes or cables for the task.
    """

    def __init__(
        self,
        task: Task,
        spec: RigSpec,
        rng: np.random.Generator,
        least: Shape | None = None,
        confinement: Confinement | None = None,
    ) -> None:
        self._task = task
        self._spec = spec
        self._rng = rng
        self._grounds = spec.wiring.grounds
        if least is None:
            least = least_shape(task, spec.limits)
        self._least = least
        network = spec.network
        #: For each node, a number that is the same for all the nodes that paths join it to.
        self._parts = dict(zip(network.nodes, network.components().tolist(), strict=True))

        self._for_inputs, self._for_outputs = usable_nodes(spec)
        self._can_be_input = set(self._for_inputs)
        self._can_be_output = set(self._for_outputs)
        self._refuse_if_too_small()

        #: All the nodes that a placement may have.
        self.nodes: Sequence[str] = network.nodes
        #: The nodes that keep their roles, by their places in `Placement.nodes`.
        self._kept: dict[int, str] = {}
        self._inverts_kept = False
        self._shapes = [self._least]
        if confinement is None:
            self._shapes += self._richer_shapes()
        else:
            self._confine(confinement)

        self._invertible = self._invertible_features()
        # A classifier's outputs have no targets of their own, so their order means nothing, unless
        # a sign tells the classes.
        has_sign = getattr(task.table, "positive", None) is not None
        keeps_outputs = len(task.inputs) in self._kept
        self._sorts_outputs = task.table.classifies and not has_sign and not keeps_outputs

    def given(self) -> Placement | None:
        """Return the task's own placement, or None if that does not fit the rig."""
        task = self._task
        network = self._spec.network
        try:
            inputs = tuple(map(network.node, task.inputs))
            outputs = tuple(output_named(network, output) for output in task.outputs)
        except InputError:
            return None
        own = Placement(inputs, outputs)
        placement = self._placement(own.nodes, own.shape, task.table.inverted())
        if own.shape == self._least and self._fits(placement):
            return placement
        return None

    def given_spans(self) -> Spans:
        """Return the spans that the task's own targets have, if they are scaled."""
        scales = Units(self._task, self._spec.limits).targets.values()
        return tuple((scale.least_volts, scale.greatest_volts) for scale in scales)

    def adds_to_task(self, placement: Placement) -> bool:
        """Say whether the placement has a pair or an input that the task could do without."""
        return bool(placement.added_volts) or placement.shape.pairs > self._least.pairs

    def any(self) -> Placement:
        """Return one random placement, or raise an InputError that says why none fits."""
        found = self.at_random(1)
        if found:
            return found[0]
        if self._grounds:
            raise InputError(
                f"{self._task.name}: no placement puts an input at 0 V on {self._grounds[0]}, "
                "which gives nothing else; give the task such an input, "
                f"or change the order of wiring.outputs in {self._spec.name}"
            )
        raise InputError(
            f"{self._task.name}: no placement joins every output to an input; "
            "join the network's parts"
        )

    def at_random(self, count: int, tried: Iterable[Placement] = ()) -> list[Placement]:
        """Return `count` placements that are not among the `tried`, or fewer if the rig has few."""
        return self._first_new(self._endless_draws(), count, tried)

    def near(
        self, good: Sequence[Placement], count: int, tried: Iterable[Placement]
    ) -> list[Placement]:
        """Return up to `count` untried placements, each a single move from one of the `good`."""
        return self._first_new(map(self._vary, cycle(good)), count, tried)

    # Setting up.

    @property
    def _most_driven(self) -> int:
        """How many nodes the rig can drive at once."""
        wiring = self._spec.wiring
        if wiring.has_switches:
            return len(self._can_be_output)
        return len(wiring.outputs)

    def _refuse_if_too_small(self) -> None:
        task = self._task

        def require(needed: int, had: int, what: str) -> None:
            if had < needed:
                raise InputError(
                    f"{task.name}: needs {needed} {what}, and {self._spec.name} has {had}; "
                    "give the task fewer inputs or outputs, or use a larger rig"
                )

        why = ""
        if self._least.nodes > len(task.output_nodes):
            why = " (a target outside the limits takes a pair of nodes)"
        inputs = len(task.inputs)
        roles = inputs + self._least.nodes
        require(roles, len(self._for_outputs), f"nodes that can be driven and sensed{why}")
        require(inputs, len(self._for_inputs), "nodes that can be driven in both twins, and sensed")
        require(roles, self._most_driven, f"output cables{why}")

    def _richer_shapes(self) -> list[Shape]:
        """Return the shapes with more pairs or inputs that are worth trying and fit the rig."""
        inputs = len(self._task.inputs)
        room = room_on(self._spec)
        richer = richer_shapes(self._task, self._spec.limits, self._least, room.nodes - inputs)
        return [shape for shape in richer if inputs + len(shape.added_volts) <= room.inputs]

    def _confine(self, confinement: Confinement) -> None:
        own_nodes = [*self._task.inputs, *self._task.output_nodes]
        self._kept = {
            place: node for place, node in enumerate(own_nodes) if node in confinement.kept
        }
        self._for_inputs = [node for node in self._for_inputs if node in confinement.free]
        self._for_outputs = [node for node in self._for_outputs if node in confinement.free]
        self.nodes = [*self._kept.values(), *self._for_outputs]
        self._inverts_kept = confinement.inverts_kept
        for shape in self._richer_shapes():
            has_nodes = len(self._task.inputs) + shape.nodes <= len(self.nodes)
            pairs_allowed = confinement.adds_pairs or shape.widths == self._least.widths
            inputs_allowed = confinement.adds_inputs or not shape.added_volts
            if has_nodes and pairs_allowed and inputs_allowed:
                self._shapes.append(shape)

    def _invertible_features(self) -> list[str]:
        """Return the features that may be scaled from high to low. Columns of volts may not."""
        if not (self._task.table.classifies or self._task.scaled):
            return []
        features = [
            source
            for place, source in enumerate(self._task.table.inputs.values())
            if isinstance(source, str) and (self._inverts_kept or place not in self._kept)
        ]
        return list(dict.fromkeys(features))

    # Drawing.

    def _endless_draws(self) -> Iterator[Placement]:
        while True:
            yield self._draw()

    def _draw(self) -> Placement:
        """Return a random placement, which may not fit the rig."""
        shape = self._any_shape()
        input_count = len(self._task.inputs) + len(shape.added_volts)
        kept_inputs = len([place for place in self._kept if place < input_count])
        kept_outputs = len(self._kept) - kept_inputs

        inputs = self._pick(self._for_inputs, input_count - kept_inputs)
        unused = [node for node in self._for_outputs if node not in inputs]
        nodes = inputs + self._pick(unused, sum(shape.widths) - kept_outputs)
        for place, node in self._kept.items():
            nodes.insert(place, node)

        invert = {feature for feature in self._invertible if self._rng.random() < 0.5}
        return self._placement(nodes, shape, invert)

    def _vary(self, placement: Placement) -> Placement:
        """Return the placement after one random move, which may not fit the rig.

        A move gives one role another node, inverts one feature, or changes the shape.
        """
        nodes = placement.nodes
        invert = set(placement.invert)
        shape = placement.shape
        movable = [node for place, node in enumerate(nodes) if place not in self._kept]
        moves = len(movable) + len(self._invertible)
        if len(self._shapes) > 1:
            moves += 1

        move = int(self._rng.integers(moves))
        if move < len(movable):
            nodes = self._with_node_moved(nodes, movable[move])
        elif move < len(movable) + len(self._invertible):
            invert ^= {self._invertible[move - len(movable)]}
        else:
            shape = self._any_shape()
            nodes = self._reshaped(nodes, shape)
        return self._placement(nodes, shape, invert)

    def _with_node_moved(self, nodes: list[str], moved: str) -> list[str]:
        """Give the role of `moved` to a random node. If that node has a role, they exchange."""
        target = self._for_outputs[self._rng.integers(len(self._for_outputs))]
        exchange = {moved: target, target: moved}
        return [exchange.get(node, node) for node in nodes]

    def _reshaped(self, nodes: list[str], shape: Shape) -> list[str]:
        """Keep the task's own inputs, and deal out the other nodes afresh to fill this shape."""
        own_inputs = nodes[: len(self._task.inputs)]
        others = nodes[len(own_inputs) :]
        unused = [node for node in self._for_outputs if node not in nodes]
        others += self._pick(unused, max(shape.nodes - len(others), 0))
        return own_inputs + self._pick(others, shape.nodes)

    def _any_shape(self) -> Shape:
        return self._shapes[self._rng.integers(len(self._shapes))]

    def _pick(self, nodes: Sequence[str], count: int) -> list[str]:
        return [nodes[number] for number in self._rng.choice(len(nodes), count, replace=False)]

    def _placement(self, nodes: Sequence[str], shape: Shape, invert: set[str]) -> Placement:
        """Deal out the nodes in order: first to the inputs, and then to each output."""
        remaining = iter(nodes)
        inputs = tuple(islice(remaining, len(self._task.inputs) + len(shape.added_volts)))
        groups = [list(islice(remaining, width)) for width in shape.widths]
        if self._sorts_outputs:
            groups = sorted(map(sorted, groups))
        outputs = tuple("-".join(group) for group in groups)
        inverted = tuple(name for name in self._invertible if name in invert)
        return Placement(inputs, outputs, inverted, shape.added_volts)

    # Sifting what was drawn.

    def _first_new(
        self, drawn: Iterable[Placement], count: int, tried: Iterable[Placement]
    ) -> list[Placement]:
        """Return the first `count` of the drawn placements that fit the rig and are new."""
        seen = set(tried)
        found: list[Placement] = []
        misses = 0
        for placement in drawn:
            if len(found) >= count or misses == _MOST_MISSES:
                break
            if placement not in seen and self._fits(placement):
                found.append(placement)
                misses = 0
            else:
                misses += 1
            seen.add(placement)
        return found

    def _fits(self, placement: Placement) -> bool:
        """Say whether the rig can reach every node, and a path joins each output to an input."""
        inputs = placement.inputs
        outputs = output_nodes(placement.outputs)
        if not (self._can_be_input.issuperset(inputs) and self._can_be_output.issuperset(outputs)):
            return False
        driven_parts = {self._parts[node] for node in inputs}
        read_parts = {self._parts[node] for node in outputs}
        return read_parts <= driven_parts and self._grounds_fit(placement, outputs)

    def _grounds_fit(self, placement: Placement, outputs: list[str]) -> bool:
        """Say whether each cable from a ground terminal falls on an input at 0 V.

        Cables go to the nodes in a set order, so that depends on the placement.
        """
        if not self._grounds:
            return True
        sources = placed(self._task, placement).table.inputs
        cables = plan_patch(self._spec, both=placement.inputs, clamped=outputs).cables
        return all(sources.get(cable.node) == 0 for cable in cables if is_ground(cable.output))
