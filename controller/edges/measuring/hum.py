"""Average repeated readings, with wild ones left out and the mains hum fitted and taken out.

A wild reading is one that lies far from the median of its repeats, as after a spike. If too many
are wild, or the rest still scatter widely, the repeats disagree and `read_steadily` reads again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drivers.ports import Floats, Indices, Mask
from drivers.spec.tolerances import Tolerances

#: Both frequencies are always fitted, so that nobody has to say which country the bench is in.
MAINS_HZ = (50.0, 60.0)
#: The fit always allows for a hum of this size, in units of the noise.
_LEAST_HUM = 1.0
#: It never expects more than this, so that a bench with next to no noise still has a stable fit.
_MOST_HUM = 200.0
#: It takes this many readings of one thing for the others to outvote a wild one.
FEWEST_READINGS = 3
#: A wild reading is this many times further from the median than most, or than the noise. For
#: normal noise that is six standard deviations.
_WILD_RATIO = 9.0
#: It is also off by this share of the voltage range, which is over one step of an 8-bit converter.
_LEAST_WILD_SHARE = 0.005
#: Repeats disagree if more than one of them, and more than this share of them, are wild.
_MOST_WILD_SHARE = 0.25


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
    #: For each channel, whether its repeats disagree. Its means are then not to be trusted.
    unsteady: Mask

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


def read_steadily(read: Callable[[], Means]) -> Means:
    """Call `read`, and once more if any channel's repeats disagree. Return the steadier result."""
    first = read()
    if not first.unsteady.any():
        return first
    return min(read(), first, key=lambda means: np.count_nonzero(means.unsteady))


def means_without_hum(
    volts: Floats, groups: Indices, waves: Floats, tolerances: Tolerances
) -> Means:
    """Fit each reading that is not wild as its group's mean plus a hum that all the groups share.

    Args:
        volts: The readings, by `[reading, channel]`.
        groups: For each reading, the number of the mean that it belongs to.
        waves: How much of each mains wave is in each reading, by `[reading, wave]`.
        tolerances: Gives the noise and the hum to expect.
    """
    span_volts = tolerances.limits.max_volts - tolerances.limits.min_volts
    wild_volts = max(_LEAST_WILD_SHARE * span_volts, _WILD_RATIO * tolerances.noise_volts)
    means = _least_squares(volts, groups, waves, tolerances)

    # The fitted hum can swallow a spike among few readings, so the suspects are picked without it.
    suspects = np.abs(volts - means.volts[groups]).max(axis=0) > wild_volts / 2
    for channel in np.flatnonzero(suspects):
        own = volts[:, [channel]]
        hum_volts = np.zeros_like(own)
        # The second pass judges the readings with the hum taken out that the first has found.
        for _ in range(2):
            tame = _tame((own - hum_volts)[:, 0], groups, wild_volts)
            alone = _least_squares(own[tame], groups[tame], waves[tame], tolerances)
            hum_volts = waves @ alone.hum

        means.volts[:, channel] = alone.volts[:, 0]
        means.hum[:, channel] = alone.hum[:, 0]
        means.squares[channel] = alone.noise_volts[0] ** 2 * max(means.freedom, 1.0)
        np.minimum(means.weights, alone.weights, out=means.weights)
        too_many_wild = np.count_nonzero(~tame) > max(1, _MOST_WILD_SHARE * len(tame))
        # A hum that is badly timed, or has harmonics, stays in the scatter and is no bad contact.
        scattered = alone.noise_volts[0] > wild_volts + 2 * tolerances.hum_volts
        means.unsteady[channel] = too_many_wild or scattered
    return means


def _tame(volts: Floats, groups: Indices, wild_volts: float) -> Mask:
    """Say which of one channel's readings are not wild. Every group keeps at least one."""
    in_order = np.lexsort((volts, groups))
    counts = np.bincount(groups)
    middles = in_order[counts.cumsum() - counts + counts // 2]
    distances = np.abs(volts - volts[middles][groups])
    tame: Mask = distances <= max(wild_volts, _WILD_RATIO * np.median(distances))
    return tame


def _least_squares(volts: Floats, groups: Indices, waves: Floats, tolerances: Tolerances) -> Means:
    """Fit all of these readings, by linear least squares with a prior on the hum.

    Where the readings are too few to fix the hum, the size that the bench is known to have
    therefore sets the uncertainty of the means.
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
        unsteady=np.zeros(volts.shape[1], dtype=bool),
    )
