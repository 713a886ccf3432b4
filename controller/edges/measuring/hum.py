"""Average repeated readings with the mains hum fitted and taken out, however they are timed."""

from typing import NamedTuple

import numpy as np

from drivers.ports import Floats, Indices
from drivers.spec.tolerances import Tolerances

#: Both frequencies are always fitted, so that nobody has to say which country the bench is in.
MAINS_HZ = (50.0, 60.0)
#: The fit always allows for a hum of this size, in units of the noise.
_LEAST_HUM = 1.0
#: It never expects more than this, so that a bench with next to no noise still has a stable fit.
_MOST_HUM = 200.0


class Means(NamedTuple):
    """The means of some groups of readings, and the noise and the hum that were in them."""

    #: The means, by `[group, channel]`.
    volts: Floats
    #: For each group, the number of readings with no hum that would give as good a mean.
    weights: Floats
    #: For each channel, the sum of the squared residuals.
    squares: Floats
    #: The degrees of freedom of each of those sums.
    freedom: float
    #: The amplitudes by `[wave, channel]`, so that `mains_waves(times) @ hum` is the hum itself.
    hum: Floats

    @property
    def noise_volts(self) -> Floats:
        """For each channel, the standard deviation of one reading, less its hum."""
        return np.sqrt(self.squares / max(self.freedom, 1.0))

    @property
    def hum_peaks(self) -> Floats:
        """The peak voltage of the hum, by `[mains frequency, channel]`."""
        cosines, sines = np.split(self.hum, 2)
        return np.hypot(cosines, sines)


def mains_waves(times_s: Floats | list[float]) -> Floats:
    """Return a row for each time, with the cosine of each mains frequency and then their sines."""
    phases = 2 * np.pi * np.multiply.outer(times_s, MAINS_HZ)
    return np.concatenate([np.cos(phases), np.sin(phases)], axis=-1)


def means_without_hum(
    volts: Floats, groups: Indices, waves: Floats, tolerances: Tolerances
) -> Means:
    """Fit each reading as its group's mean plus a hum that all the groups share.

    This is linear least squares, with a prior on the hum. Where the readings are too few to fix the
    hum, the size that the bench is known to have therefore sets the uncertainty of the means.

    Args:
        volts: The readings, by `[reading, channel]`.
        groups: For each reading, the number of the mean that it belongs to.
        waves: How much of each mains wave is in each reading, by `[reading, wave]`.
        tolerances: Gives the noise and the hum to expect.
    """
    hum_over_noise = tolerances.hum_volts / max(tolerances.noise_volts, 1e-9)
    expected_hum = min(max(hum_over_noise, _LEAST_HUM), _MOST_HUM)

    counts = np.bincount(groups)
    in_group = groups == np.arange(len(counts))[:, None]  # [group, reading]
    averaging = in_group.astype(float) / counts[:, None]
    mean_volts = averaging @ volts
    mean_waves = averaging @ waves

    # The hum is fitted to how the readings vary within their groups.
    varying_volts = volts - mean_volts[groups]
    varying_waves = waves - mean_waves[groups]
    overlap = varying_waves.T @ varying_waves
    hum_covariance = np.linalg.inv(overlap + np.eye(len(overlap)) / expected_hum**2)
    hum = hum_covariance @ (varying_waves.T @ varying_volts)
    residuals = varying_volts - varying_waves @ hum

    # A mean's variance, in units of one reading's, comes from the noise and from the fitted hum.
    variances = 1 / counts + ((mean_waves @ hum_covariance) * mean_waves).sum(axis=1)
    # A wave uses up a whole degree of freedom only if the readings fix it, and not the prior.
    waves_fitted = float((hum_covariance * overlap).sum())
    return Means(
        volts=mean_volts - mean_waves @ hum,
        weights=1 / variances,
        squares=(residuals**2).sum(axis=0),
        freedom=len(groups) - len(counts) - waves_fitted,
        hum=hum,
    )
