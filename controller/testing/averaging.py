"""Mean voltages, each with a tolerance that comes from the noise and hum of its readings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.ports import Floats
from drivers.rig.rig import Rig

#: The readings in each mean. Fitting the mean and the hum uses five, and the rest show the noise.
READINGS = 16
#: The readings are spread over this long, which is whole periods of either mains frequency.
SPAN_S = 0.1
#: Hum is fitted at both frequencies, so that the rig need not say which it has.
MAINS_HZ = (50, 60)
#: A mean may stray this many standard errors by chance, so that a sound bench all but never fails.
SIGMAS = 6
#: The worst of many single readings strays further than one mean does.
_SINGLE_READING_SIGMAS = SIGMAS + 2
#: A slow meter may read in step with the mains, so that hum looks like a constant. This small
#: penalty on the hum's terms then keeps them from taking up the mean.
_HUM_PENALTY = 0.01
#: Averaging cannot see a converter's rounding. This is one step of 16 bits over ±10 V.
STEP_VOLTS = 20 / 2**16


class Mean(NamedTuple):
    """The mean of a node's readings, and how well it is known."""

    volts: float
    standard_error: float
    #: How far one reading may lie from the mean, by hum and noise.
    scatter: float


def tolerance(*means: Mean) -> float:
    """Return how far chance may move a sum or a difference of these means, in volts."""
    return SIGMAS * float(np.linalg.norm([mean.standard_error for mean in means])) + STEP_VOLTS


def read_means(rig: Rig, nodes: Sequence[str]) -> list[Mean]:
    """Read these nodes of the free twin, in this order, and fit the hum out of each."""
    times_s, readings = _read_over_span(rig, nodes)

    # Fit a constant, and a sine and a cosine at each mains frequency, by least squares.
    radians = 2 * np.pi * np.outer(times_s, MAINS_HZ)
    terms = np.column_stack([np.ones(READINGS), np.sin(radians), np.cos(radians)])
    penalties = np.diag([0] + [_HUM_PENALTY] * 2 * len(MAINS_HZ))
    covariance = np.linalg.inv(terms.T @ terms + penalties)
    fit = covariance @ terms.T @ readings

    volts = fit[0]
    sines, cosines = np.split(fit[1:], 2)
    hum = np.hypot(sines, cosines).sum(axis=0)
    noise = np.linalg.norm(readings - terms @ fit, axis=0) / np.sqrt(READINGS - len(fit))
    standard_errors = noise * np.sqrt(covariance[0, 0])
    scatters = hum + _SINGLE_READING_SIGMAS * noise
    return list(map(Mean, volts.tolist(), standard_errors.tolist(), scatters.tolist()))


def _read_over_span(rig: Rig, nodes: Sequence[str]) -> tuple[list[float], Floats]:
    """Read the nodes at even intervals. Return the times, and a row of voltages for each time."""
    start_s = rig.clock.now()
    times_s = []
    readings = []
    for number in range(READINGS):
        due_s = start_s + number * SPAN_S / READINGS
        rig.clock.sleep(max(due_s - rig.clock.now(), 0))
        times_s.append(rig.clock.now() - start_s)
        readings.append(list(rig.read("free", nodes).values()))
    return times_s, np.array(readings)
