"""Take the edges to given codes: first into the top end stop, where every code is known, and then down by count."""

import numpy as np

from controller.edges.digipot import TOP_CODE
from controller.edges.steering.engine import MUST, Steering
from controller.messages.progress import Progress
from drivers.ports import Indices

#: Beyond the 127 that the lowest edge needs, for any wrong steps at the small voltages that it starts with.
_CLOCKS_AT_TOP = 6


def walk_to_top(steering: Steering, progress: Progress) -> None:
    """Run every edge of both twins into the top end stop, from wherever it is."""
    clocks = TOP_CODE + _CLOCKS_AT_TOP
    up = np.ones(len(steering.made))
    for done in range(clocks):
        progress("stepping the edges to the top", done / clocks)
        steering.step(steering.plan(up))


def walk(
    steering: Steering, codes: Indices, goal: Indices, most_clocks: int, progress: Progress
) -> Indices:
    """Clock from these known codes toward the goal, and return the codes reached."""
    total = clocks_to(codes, goal)
    for done in range(most_clocks):
        if (codes == goal).all():
            break
        ways = _ways(codes, goal, (total - done) % 2)
        progress("stepping the edges", max(1 - ways.max() / total, 0.0))
        direct = ways == np.abs(goal - codes)
        wanted = np.where(direct, goal - codes, ways).astype(float)
        wanted[direct & (codes == TOP_CODE)] = -MUST
        # Code 0 draws the most current, so an edge bound for the bottom gets there last.
        wanted[(codes == 0) | ((codes < 3) & (ways + 2 <= ways.max()))] = MUST
        steering.assume(codes.astype(float))
        codes = (codes + steering.step(steering.plan(wanted))).clip(0, TOP_CODE)
    return codes


def clocks_to(codes: Indices, goal: Indices) -> int:
    """The fewest clocks that `walk` could take."""
    return min(int(_ways(codes, goal, parity).max()) for parity in (0, 1))


def _ways(codes: Indices, goal: Indices, parity: int) -> Indices:
    """Each edge's clocks to its goal, if their number must have this parity.

    An edge whose distance has the other parity goes by the top end stop, where a step up leaves it in place.
    """
    return np.where(
        (goal - codes) % 2 == parity, np.abs(goal - codes), 2 * TOP_CODE - goal - codes + 1
    )
