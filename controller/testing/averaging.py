"""Mean voltages, each with a tolerance that comes from the noise and hum of its own readings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.rig.rig import Rig

READINGS = 16
#: The readings are spread over this long, which is whole periods of either mains frequency.
SPAN_S = 0.1
MAINS_HZ = (50, 60)
#: How many standard errors chance is allowed.
SIGMAS = 6
#: Averaging cannot see a converter's rounding. This is one step of 16 bits over ±10 V.
STEP_VOLTS = 20 / 2**16


class Mean(NamedTuple):
    volts: float
    standard_error: float
    #: How far one reading may lie from the mean, by hum and noise.
    scatter: float


def tolerance(*means: Mean) -> float:
    """How far chance may move a sum or difference of these means."""
    return SIGMAS * float(np.linalg.norm([mean.standard_error for mean in means])) + STEP_VOLTS


def read_means(rig: Rig, nodes: Sequence[str]) -> list[Mean]:
    """Read these nodes of the free twin, in this order, and fit the hum out of each."""
    start_s = rig.clock.now()
    times_s = []
    readings = []
    for number in range(READINGS):
        rig.clock.sleep(max(start_s + number * SPAN_S / READINGS - rig.clock.now(), 0))
        times_s.append(rig.clock.now() - start_s)
        readings.append(list(rig.read("free", nodes).values()))

    radians = 2 * np.pi * np.outer(times_s, MAINS_HZ)
    terms = np.column_stack([np.ones(READINGS), np.sin(radians), np.cos(radians)])
    # A slow meter may read in step with the mains. The small penalty then keeps the hum's terms from taking the mean.
    covariance = np.linalg.inv(terms.T @ terms + np.diag([0] + [0.01] * 2 * len(MAINS_HZ)))
    fit = covariance @ terms.T @ readings
    noise = np.linalg.norm(readings - terms @ fit, axis=0) / np.sqrt(READINGS - len(fit))
    hum = np.hypot(*np.split(fit[1:], 2)).sum(axis=0)
    # The worst of many single readings strays further than one mean does.
    columns = fit[0], noise * np.sqrt(covariance[0, 0]), hum + (SIGMAS + 2) * noise
    return [Mean(*values) for values in np.transpose(columns).tolist()]
