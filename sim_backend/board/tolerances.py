"""What makes one simulated board differ from the next."""

from typing import NamedTuple

import numpy as np

from drivers.ports import Floats


class Chips(NamedTuple):
    """Each part's departure from nominal, in standard deviations, which the settings then scale."""

    edge: Floats
    free: Floats
    clamped: Floats
    drop_comparator: Floats
    sign_comparator: Floats


def draw_chips(seed: int, edges: int) -> Chips:
    # Rounded, so that the state file holds them exactly and in few digits.
    return Chips(
        *np.random.default_rng([seed, 0]).standard_normal((len(Chips._fields), edges)).round(3)
    )
