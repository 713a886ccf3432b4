"""Step the edges away from where they are, and bring them back by the same steps in reverse."""

from typing import Self

import numpy as np

from controller.edges.digipot import allowed_amps
from controller.edges.measurement import FREE, Measurement, shares_of_highest
from controller.edges.measuring.shorts import FOLLOWING_SIGMA, shares_of_step
from controller.edges.steering.engine import MUST, Steering
from drivers.errors import HardwareError
from drivers.ports import Floats, Indices
from drivers.rig.rig import Rig
from drivers.spec.wiring import Terminal

#: The clocks that `go_to` may use beyond twice the distance, for directions that were denied.
_SPARE_CLOCKS = 60
#: An edge under this share of the highest may be at code 0 while the highest is not.
MAYBE_BOTTOM = 0.2
#: An edge over this share of the highest may be at the top, since chips differ by 30 % each way.
MAYBE_TOP = 0.5
#: This current is under a digipot's rating of 20 mA, and over any output's own limit.
_OVERLOAD_AMPS = 0.017
#: Across code 0, the drives give way by more than this share of their voltage.
_GIVES_WAY = 0.25


class UnsafeStepError(Exception):
    """A clock was not sent, because it might have run an edge into an end stop."""


def inward_directions(state: Measurement) -> Floats:
    """Return 1 for each edge that may be at the bottom, -1 if it may be at the top, and else 0."""
    # An edge that is too well shunted to be measured is a high one.
    shares = np.nan_to_num(shares_of_highest(state), nan=1.0)
    with np.errstate(invalid="ignore"):
        doubts = np.nan_to_num(np.fmin(*(state.sigma_ohms / state.ohms)))
    cut = np.isinf(state.free_ohms)
    high = shares * (1 + 3 * doubts) > MAYBE_TOP
    low = shares * (1 - 3 * doubts) < MAYBE_BOTTOM
    return np.select([cut, high, low], [0.0, -1.0, 1.0])


def is_at_bottom(steering: Steering, state: Measurement, highest: int) -> bool:
    """Say whether even `highest`, the highest edge of this state, is now at code 0.

    Ratios cannot tell that from any other code that all the edges share. So a voltage is put across
    the edge, to see whether the drives give way. It is first small enough for `limits.output_amps`
    even at code 0, which shows through the drives' own resistance. If they are not known to have
    enough of that, only an output's own limit can show code 0, and a larger voltage follows.
    """
    rig = steering.rig
    far_above_another = np.nanmin(shares_of_highest(state)) < MAYBE_BOTTOM / 4
    can_be_tried = (steering.drivable & steering.sensed)[FREE, rig.network.ends[:, highest]].all()
    if far_above_another or not can_be_tried:
        return False

    ends = [Terminal("free", node) for node in rig.network.pairs[highest]]
    driven = ends
    if rig.spec.wiring.needs_operator:
        # Keep the patch that steering uses.
        driven = steering.terminals(steering.drivable)
    rig.connect_terminals(driven)
    raised = np.array([[terminal == ends[0] for terminal in driven]], dtype=float)

    def gives_way(volts: float) -> bool:
        shares = shares_of_step(
            rig, driven, raised, ends, volts, sigma_share=FOLLOWING_SIGMA, from_rest=True
        )
        raised_share, other_share = shares[0]
        return bool(raised_share - other_share < 1 - _GIVES_WAY)

    wiper_ohms = rig.spec.board.wiper_ohms
    drive_ohms = _least_drive_ohms(rig)
    # The other edges at the raised node take current too.
    edges_at_node = np.count_nonzero(rig.network.ends == rig.network.ends[0, highest])
    if gives_way(allowed_amps(rig.spec) * (wiper_ohms / edges_at_node + drive_ohms)):
        return True
    if 2 * drive_ohms > wiper_ohms:
        return False
    return gives_way(_OVERLOAD_AMPS * wiper_ohms)


def _least_drive_ohms(rig: Rig) -> float:
    """Return the least resistance that tuning found between an output and its node, or else 0."""
    if rig.tuning is None:
        return 0.0
    least_ohms = min(rig.tuning.series_ohms.values(), default=0.0)
    return float(np.clip(least_ohms, 0.0, rig.tolerances.series_ohms))


class RoundTrip:
    """Remembers each step on the way out, and undoes them all at the end of a `with` block.

    It comes back even after Ctrl-C. The return is exact if no edge met an end stop.
    """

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
            furthest = np.abs(self.steering.made).max()
            error.add_note(f"Edges were left up to {furthest} codes from where they were.")

    def step(self, wanted: Floats) -> Indices:
        """Send one clock on the way out, and return the direction in which each edge went.

        Raises:
            UnsafeStepError: An edge that `MUST` go one way would have gone the other.
        """
        steering = self.steering
        levels = steering.plan(wanted)
        seen = steering.prepare(levels)
        must_but_would_not = steering.decisions(seen).directions * wanted <= -MUST
        if steering.drivable.all() and must_but_would_not.any():
            raise UnsafeStepError(
                "no voltages were found that take every edge away from its end stop"
            )
        with steering.rig.guard:
            directions = steering.tick(seen)
            self._way_out.append(levels)
        return directions

    def step_toward(self, target: Indices, inward: Floats) -> None:
        """Send one of the clocks that `go_to` would."""
        made = self.steering.made
        left = target - made
        # An edge that has yet to leave its end stop would lose a step that went the other way.
        setting_out = (made * inward <= 0) & (left * inward > 0)
        self.step(np.where((left == 0) | setting_out, MUST * inward, left))

    def go_to(self, target: Indices, inward: Floats) -> None:
        """Clock until each edge has made its target number of steps.

        Args:
            target: The steps for each edge. They must be all even or all odd.
            inward: 1 for an edge that may be at the bottom, -1 for one that may be at the top, and
                otherwise 0. Once such an edge has arrived, it waits by stepping that way and back.
        """
        for _ in range(2 * int(np.abs(target - self.steering.made).max()) + _SPARE_CLOCKS):
            if (self.steering.made == target).all():
                return
            self.step_toward(target, inward)

    def come_back(self) -> None:
        """Undo the steps, last first. After an interruption, a second call finishes the work."""
        steering = self.steering
        while self._way_out:
            seen = steering.prepare(steering.plan_undoing(self._way_out[-1]))
            with steering.rig.guard:
                steering.tick(seen)
                self._way_out.pop()
