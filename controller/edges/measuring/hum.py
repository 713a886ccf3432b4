"""Means of repeated readings with the mains hum fitted and taken out, however the readings are spaced in time."""

from typing import NamedTuple

import numpy as np

from drivers.ports import Floats, Indices
from drivers.spec.tolerances import Tolerances

MAINS_HZ = (50.0, 60.0)
#: Bounds on the hum that the fit expects, in units of the noise. A little is always allowed for.
_LEAST_HUM, _MOST_HUM = 1.0, 200.0


class Means(NamedTuple):
    #: By group and channel.
    volts: Floats
    #: For each group: how many readings with no hum its mean is as good as.
    weights: Floats
    #: For each channel: the sum of the squared residuals, and their degrees of freedom.
    squares: Floats
    freedom: float
    #: By wave and channel, so that `mains_waves(times) @ hum` is the hum at those times.
    hum: Floats

    @property
    def noise_volts(self) -> Floats:
        """For each channel: the standard deviation of one reading, less its hum."""
        return np.sqrt(self.squares / max(self.freedom, 1.0))

    @property
    def hum_peaks(self) -> Floats:
        """By mains frequency and channel."""
        return np.hypot(*np.split(self.hum, 2))


def mains_waves(times_s: Floats | list[float]) -> Floats:
    """A row for each time, with a cosine and then a sine for each mains frequency."""
    phases = 2 * np.pi * np.multiply.outer(times_s, MAINS_HZ)
    return np.concatenate([np.cos(phases), np.sin(phases)], axis=-1)


def means_without_hum(
    volts: Floats, groups: Indices, waves: Floats, tolerances: Tolerances
) -> Means:
    """`volts` has a row for each reading, `groups` says which mean it belongs to, and `waves` how it feels the hum.

    Where the readings are too few to fix the hum, the size that the bench is known to have sets the uncertainty.
    """
    expected = min(
        max(tolerances.hum_volts / max(tolerances.noise_volts, 1e-9), _LEAST_HUM), _MOST_HUM
    )
    counts = np.bincount(groups)
    averaging = (groups == np.arange(len(counts))[:, None]) / counts[:, None]
    mean_volts = averaging @ volts
    mean_waves = averaging @ waves
    volts = volts - mean_volts[groups]
    waves = waves - mean_waves[groups]
    overlap = waves.T @ waves
    covariance = np.linalg.inv(overlap + np.eye(len(overlap)) / expected**2)
    hum = covariance @ (waves.T @ volts)
    variances = 1 / counts + ((mean_waves @ covariance) * mean_waves).sum(axis=1)
    freedom = len(groups) - len(counts) - float((covariance * overlap).sum())
    return Means(
        mean_volts - mean_waves @ hum,
        1 / variances,
        ((volts - waves @ hum) ** 2).sum(axis=0),
        freedom,
        hum,
    )
