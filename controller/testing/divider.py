"""The part of a board that the contract works on: one output node between two of its neighbours."""

import math
from typing import NamedTuple

from controller.testing.averaging import Mean, read_means, tolerance
from drivers.errors import InputError
from drivers.rig.rig import Rig
from drivers.spec.patching import check_roles


class Divider(NamedTuple):
    rig: Rig
    first: str
    second: str
    output: str
    #: The voltages to use, at most 1 V apart.
    low: float
    high: float

    @property
    def nodes(self) -> tuple[str, str, str]:
        return self.first, self.second, self.output

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def far_from_zero(self) -> float:
        return max(self.low, self.high, key=abs)

    def connect(self) -> None:
        """The inputs in both twins, and the output in the clamped one. The contract itself checks the cables."""
        self.rig.connect(both=[self.first, self.second], clamped=[self.output], check=False)

    def drive(self, first: float, second: float, clamp: float) -> None:
        inputs = {self.first: first, self.second: second}
        self.rig.drive(free=inputs, clamped={**inputs, self.output: clamp})

    def response(self) -> Mean:
        """The free output with the whole span across the inputs, which changes only if an edge does.

        It is scaled to the inputs as read, because their sag changes whenever an edge between them steps.
        """
        self.drive(self.high, self.low, self.middle)
        first, second, output = read_means(self.rig, self.nodes)
        assert first.volts - second.volts > tolerance(first, second), (
            "the higher input does not read higher"
        )
        share = (output.volts - second.volts) / (first.volts - second.volts)
        scale = (self.high - self.low) / (first.volts - second.volts)
        error = math.hypot(
            output.standard_error, share * first.standard_error, (1 - share) * second.standard_error
        )
        return Mean(
            self.low + share * (self.high - self.low), scale * error, scale * output.scatter
        )

    def far_end(self, response: Mean) -> float:
        """The input's voltage that the output is further from. Stepping toward it pushes no edge into an end stop."""
        return self.low if response.volts > self.middle else self.high

    def step(self, response: Mean, goal: float) -> None:
        """Clamp the output halfway from where it is to the goal, and clock once."""
        self.drive(self.high, self.low, min(max((response.volts + goal) / 2, self.low), self.high))
        self.rig.tick()


def find_divider(rig: Rig) -> Divider | None:
    """None if the rig cannot drive and sense any node together with two of its neighbours."""
    neighbours: dict[str, list[str]] = {node: [] for node in rig.network.nodes}
    for a, b in rig.network.pairs:
        neighbours[a].append(b)
        neighbours[b].append(a)
    low = rig.spec.limits.min_volts
    most = rig.spec.limits.max_volts
    # The fewer its neighbours, the more one step moves an output.
    for node, near in sorted(neighbours.items(), key=lambda item: len(item[1])):
        try:
            check_roles(rig.spec, near[:2], [node])
        except InputError:
            continue
        if len(near) >= 2:
            return Divider(rig, near[0], near[1], node, low, min(low + 1, most))
    return None
