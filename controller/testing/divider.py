"""Three nodes of a board, on which the tests in `test_contract.py` work."""

import math
from typing import NamedTuple

from controller.testing.averaging import Mean, read_means, tolerance
from drivers.errors import InputError
from drivers.rig.rig import Rig
from drivers.spec.patching import check_roles

#: The tests put no more than this across an edge, which is gentle even on one at code 0.
_SPAN_VOLTS = 1


class Divider(NamedTuple):
    """One output node of a rig, between two of its neighbours that serve as inputs."""

    rig: Rig
    first: str
    second: str
    output: str
    #: The lowest and the highest voltage to use.
    low: float
    high: float

    @property
    def inputs(self) -> tuple[str, str]:
        return self.first, self.second

    @property
    def nodes(self) -> tuple[str, str, str]:
        return self.first, self.second, self.output

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def far_from_zero(self) -> float:
        """Whichever of `low` and `high` is easier to tell from 0 V."""
        return max(self.low, self.high, key=abs)

    def within_span(self, volts: float) -> float:
        """Return the voltage from `low` to `high` that is nearest to this one."""
        return min(max(volts, self.low), self.high)

    def opposite(self, end: float) -> float:
        """Return `high` for `low`, and `low` for `high`."""
        return self.low + self.high - end

    def connect(self) -> None:
        """Connect the inputs in both twins, and the output in the clamped one.

        The rig is not asked to check the cables, because the tests do that themselves.
        """
        self.rig.connect(both=[self.first, self.second], clamped=[self.output], check=False)

    def drive(self, first: float, second: float, clamp: float) -> None:
        """Put these voltages on the two inputs of both twins, and on the clamped twin's output."""
        inputs = {self.first: first, self.second: second}
        self.rig.drive(free=inputs, clamped={**inputs, self.output: clamp})

    def response(self) -> Mean:
        """Measure the free twin's output, with `high` on the first input and `low` on the second.

        The result changes only if an edge does. It is scaled to the inputs as they are read,
        because their sag changes whenever an edge between them steps.
        """
        self.drive(self.high, self.low, self.middle)
        first, second, output = read_means(self.rig, self.nodes)
        across_volts = first.volts - second.volts
        assert across_volts > tolerance(first, second), "the higher input does not read higher"

        span_volts = self.high - self.low
        share = (output.volts - second.volts) / across_volts
        scale = span_volts / across_volts
        standard_error = math.hypot(
            output.standard_error, share * first.standard_error, (1 - share) * second.standard_error
        )
        return Mean(self.low + share * span_volts, scale * standard_error, scale * output.scatter)

    def far_end(self, response: Mean) -> float:
        """Return the voltage of the input from which the output is further.

        Stepping toward that voltage pushes no edge against an end stop.
        """
        return self.low if response.volts > self.middle else self.high

    def step(self, response: Mean, goal: float) -> None:
        """Clamp the output halfway from its `response` to the `goal` voltage, and clock once."""
        self.drive(self.high, self.low, self.within_span((response.volts + goal) / 2))
        self.rig.tick()


def find_divider(rig: Rig) -> Divider | None:
    """Find a node that the rig can drive and sense with two of its neighbours, or return None."""
    neighbours: dict[str, list[str]] = {node: [] for node in rig.network.nodes}
    for one, other in rig.network.pairs:
        neighbours[one].append(other)
        neighbours[other].append(one)
    low = rig.spec.limits.min_volts
    high = min(low + _SPAN_VOLTS, rig.spec.limits.max_volts)

    # The fewer its neighbours, the more one step moves an output.
    for output in sorted(neighbours, key=lambda node: len(neighbours[node])):
        if len(neighbours[output]) < 2:
            continue
        first, second, *_ = neighbours[output]
        try:
            check_roles(rig.spec, [first, second], [output])
        except InputError:
            continue
        return Divider(rig, first, second, output, low, high)
    return None
