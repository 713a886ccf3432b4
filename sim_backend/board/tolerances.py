"""What makes one simulated board differ from the next."""

from typing import NamedTuple

import numpy as np

from drivers.ports import Floats


class Chips(NamedTuple):
    """How far each edge's chips are from nominal, in standard deviations.

    The settings say how large a standard deviation is.
    """

    #: The error in size that an edge's two digipots share.
    edge: Floats
    #: The further error of each twin's digipot.
    free: Floats
    clamped: Floats
    #: The offsets of the edge's two comparators.
    drop_comparator: Floats
    sign_comparator: Floats


def draw_chips(seed: int, edges: int) -> Chips:
    """Draw the chips of the board that has this seed."""
    draws = np.random.default_rng([seed, 0]).standard_normal((len(Chips._fields), edges))
    # The draws are rounded, so that the state file holds them exactly and in few digits.
    return Chips(*draws.round(3))
