"""Take the edges to given codes: into the top end stop, where all are known, then down by count."""

import numpy as np

from controller.edges.steering.engine import MUST, Steering
from controller.messages.progress import Progress
from drivers.ports import Indices

#: Clocks beyond those that the lowest edge needs. They make up for any wrong steps at the small
#: voltages with which that edge must start.
_CLOCKS_AT_TOP = 6
#: Below this code an edge draws much current, and so is kept there no longer than it must be.
_LOW_CODE = 3


def climb(steering: Steering, distance: int, progress: Progress) -> None:
    """Run every edge that is within this many codes of the top end stop into it."""
    clocks = distance + _CLOCKS_AT_TOP
    up = np.ones(len(steering.made))
    for done in range(clocks):
        progress("stepping the edges to the top", done / clocks)
        steering.step(steering.plan(up))


def walk(
    steering: Steering, codes: Indices, goal: Indices, most_clocks: int, progress: Progress
) -> Indices:
    """Clock from these known codes toward the goal, and return the codes that were reached."""
    top_code = steering.spec.board.top_code
    total = clocks_to(codes, goal, top_code)
    for done in range(most_clocks):
        if (codes == goal).all():
            break
        clocks_left = _clocks_for_each(codes, goal, top_code, parity=(total - done) % 2)
        progress("stepping the edges", max(1 - clocks_left.max() / total, 0.0))

        # An edge heads straight for its goal or else up to the stop. The further, the more urgent.
        direct = clocks_left == np.abs(goal - codes)
        wanted = np.where(direct, goal - codes, clocks_left).astype(float)
        # A step into an end stop that is not needed would spoil the edge's parity.
        wanted[direct & (codes == top_code)] = -MUST
        # An edge that is bound for the bottom waits above it for as long as it has time to spare.
        has_time = clocks_left + 2 <= clocks_left.max()
        wanted[(codes == 0) | ((codes < _LOW_CODE) & has_time)] = MUST

        steering.assume(codes.astype(float))
        directions = steering.step(steering.plan(wanted))
        codes = (codes + directions).clip(0, top_code)
    return codes


def clocks_to(codes: Indices, goal: Indices, top_code: int) -> int:
    """Return the fewest clocks that `walk` could take."""
    return min(int(_clocks_for_each(codes, goal, top_code, parity).max()) for parity in (0, 1))


def _clocks_for_each(codes: Indices, goal: Indices, top_code: int, parity: int) -> Indices:
    """Return each edge's clocks to its goal, if their number must have this parity.

    Every edge moves on every clock. So an edge whose distance has the other parity must go by way
    of the top end stop, where one step up leaves it in place.
    """
    by_way_of_top = (top_code - codes) + 1 + (top_code - goal)
    return np.where((goal - codes) % 2 == parity, np.abs(goal - codes), by_way_of_top)
