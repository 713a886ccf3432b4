"""The doctor's measurements: a careful one first, then quick ones once rough codes are known."""

from functools import partial

import numpy as np

from controller.doctor.stepping.steady_steering import SteadySteering
from controller.edges.measurement import Measurement
from controller.edges.measuring.measure import measure, misfits
from controller.messages.progress import Progress
from drivers.ports import Floats
from drivers.rig.rig import Rig

#: The most that a usual measurement spends on refining. The doctor makes about twenty.
PATIENCE_S = 2.0
#: The most that is spent on one that must show whether an edge is back on its code.
LONG_PATIENCE_S = 8.0
#: The standard deviation, in codes, that shows the size of a step, or an error of one.
FINE_CODES = 0.15
#: The first measurement is finer than that, since it cannot be improved after the first clock.
_FIRST_CODES = 0.1
#: The precision that is wanted where no clock will follow. Twin chips differ by more than this.
_WITH_NO_STEPS = 4e-3
#: After readings that were disturbed, this long is left for a contact to close again.
_PAUSE_S = 1.0
#: Two measurements of a steady bench have misfits within this factor of each other.
_MOST_MISFIT_RATIO = 3.0


def first_measurement(rig: Rig, progress: Progress | None = None) -> Measurement:
    """Measure finely enough to show one step at the top of the range, if the rig can be stepped."""
    if not rig.spec.wiring.has_switches:
        return measure(rig, precision=_WITH_NO_STEPS, progress=progress)
    precision = _FIRST_CODES / rig.spec.board.top_code
    return measure(rig, precision=precision, patience_s=LONG_PATIENCE_S, progress=progress)


def remeasure(
    steering: SteadySteering, sigma_codes: float, patience_s: float = PATIENCE_S
) -> Measurement:
    """Measure the edges to this standard deviation, with swings to suit their rough codes."""
    highest_code = steering.codes[np.isfinite(steering.codes)].max(initial=1.0)
    return measure_steadily(steering, sigma_codes / highest_code, patience_s, steering.least_ohms)


def measure_steadily(
    steering: SteadySteering,
    precision: float,
    patience_s: float,
    at_least_ohms: Floats | None = None,
) -> Measurement:
    """Call `measure`, and call it again if the readings fit no network.

    The steering is marked as disturbed if they were unsteady, or if they then fit far better.
    """
    rig = steering.rig
    once = partial(
        measure, rig, precision=precision, patience_s=patience_s, at_least_ohms=at_least_ohms
    )
    first = once()
    steering.disturbed |= bool(first.unsteady)
    if not misfits(first):
        return first
    rig.clock.sleep(_PAUSE_S)
    second = once()
    steering.disturbed |= first.misfit > _MOST_MISFIT_RATIO * second.misfit
    return min(second, first, key=lambda found: found.misfit)
