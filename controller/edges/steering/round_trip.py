"""Step the edges away from where they are, and bring them back by the same steps in reverse."""

from typing import Self

import numpy as np

from controller.edges.measurement import Measurement, shares_of_highest
from controller.edges.measuring.shorts import shares_of_step
from controller.edges.steering.engine import MUST, Steering, reverse
from drivers.errors import HardwareError
from drivers.ports import Floats, Indices
from drivers.spec.wiring import Terminal

_SPARE_CLOCKS = 60
#: As shares of the highest edge, with chips that differ by 30 %: one under the first may be at code 0 while the
#: highest is not, and one over the second may be at the top.
MAYBE_BOTTOM, MAYBE_TOP = 0.2, 0.5
#: Across code 0 this is 17 mA, under a digipot's 20 and over any output's limit, so that the ends give way by a
#: larger share than this.
_BOTTOM_TEST_VOLTS, _GIVES_WAY = 0.75, 0.25


class UnsafeStepError(Exception):
    """A clock was not sent, because it might have run an edge into an end stop."""


def inward_directions(state: Measurement) -> Floats:
    """1 for each edge that may be at the bottom, -1 for one that may be at the top, and otherwise 0."""
    # An edge too well shunted to be measured is a high one.
    shares = np.nan_to_num(shares_of_highest(state), nan=1.0)
    with np.errstate(invalid="ignore"):
        doubt = np.nan_to_num(np.fmin(*(state.sigma_ohms / state.ohms)))
    high = shares * (1 + 3 * doubt) > MAYBE_TOP
    low = shares * (1 - 3 * doubt) < MAYBE_BOTTOM
    return np.select([np.isinf(state.ohms[0]), high, low], [0.0, -1.0, 1.0])


def is_at_bottom(steering: Steering, state: Measurement, highest: int) -> bool:
    """Whether even the highest edge of a state is now at code 0, which ratios cannot tell from any other code."""
    rig = steering.rig
    ends = steering.rig.network.ends[:, highest]
    if (
        np.nanmin(shares_of_highest(state)) < MAYBE_BOTTOM / 4
        or not (steering.drivable & steering.sensed)[0, ends].all()
    ):
        return False  # It is too far above another to be there, or it cannot be tried.
    terminals = [Terminal("free", node) for node in rig.network.pairs[highest]]
    if rig.spec.wiring.manual:
        terminals = steering.named(steering.drivable)  # Another patch would take an operator.
    rig.connect_terminals(terminals)
    sensed = [Terminal("free", node) for node in rig.network.pairs[highest]]
    raised = np.array([[terminal == sensed[0] for terminal in terminals]], dtype=float)
    ((near, far),) = shares_of_step(rig, terminals, raised, sensed, _BOTTOM_TEST_VOLTS)
    return bool(near - far < 1 - _GIVES_WAY)


class RoundTrip:
    """In `with`, it comes back at the end, even after Ctrl-C. That is exact if no edge met an end stop."""

    def __init__(self, steering: Steering) -> None:
        self.steering = steering
        self._way_out: list[Floats] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if not isinstance(error, HardwareError):
            with self.steering.rig.guard:
                self.come_back()
        elif self._way_out:
            # More clocks through an instrument that has failed could only lose count.
            error.add_note(
                f"Edges were left up to {np.abs(self.steering.made).max()} codes from where they were."
            )

    def step(self, wanted: Floats) -> Indices:
        """One clock on the way out, unless an edge that `MUST` go one way would not. Returns the directions."""
        steering = self.steering
        levels = steering.plan(wanted)
        seen = steering.prepare(levels)
        if steering.drivable.all() and (steering.decisions(seen)[0] * wanted <= -MUST).any():
            raise UnsafeStepError(
                "no voltages were found that take every edge away from its end stop"
            )
        with steering.rig.guard:
            directions = steering.tick(seen)
            self._way_out.append(levels)
        return directions

    def go_to(self, target: Indices, inward: Floats) -> None:
        """Clock until each edge has made `target` steps, which must all be even or all odd.

        `inward` is 1 for an edge that may be at the bottom, -1 for one that may be at the top, and otherwise 0.
        Such an edge waits by stepping that way and back.
        """
        for _ in range(2 * int(np.abs(target - self.steering.made).max()) + _SPARE_CLOCKS):
            left = target - self.steering.made
            if not left.any():
                return
            self.step(np.where(left == 0, MUST * inward, left))

    def come_back(self) -> None:
        """May be called again after an interruption, and goes on from there."""
        steering = self.steering
        while self._way_out:
            seen = steering.prepare(reverse(self._way_out[-1]))
            with steering.rig.guard:
                steering.tick(seen)
                self._way_out.pop()
