"""How far a bench can be trusted: as its tuning measured, or else as little as a poor bench."""

from collections.abc import Mapping
from typing import NamedTuple

from drivers.errors import InputError
from drivers.spec.rig_file import Limits, RigSpec
from drivers.spec.tuning import Tuning
from drivers.spec.wiring import Correction

# These stand in for what was not measured. Each is a little worse than the harsh bench of
# docs/simulator.md.

#: The standard deviation of one input's gain against the others'.
UNTUNED_GAIN_SIGMA = 2e-3
#: The offset between what an output is asked for and what an input reads.
_UNTUNED_OFFSET_VOLTS = 0.02
#: The error between the two that grows with the voltage, as a share of that voltage.
_UNTUNED_GAIN_ERROR = 0.006
#: The resistance between an output and its node.
_UNTUNED_SERIES_OHMS = 100.0
#: The standard deviation of one reading.
_UNTUNED_NOISE_VOLTS = 1e-3
#: The peak of the mains hum on a floating node.
_UNTUNED_HUM_VOLTS = 0.025

#: The offset that tuning leaves. With no reference, it cannot wholly tell an input's offset from an
#: output's.
_TUNED_OFFSET_VOLTS = 4e-3
#: A floating node's hum grows by up to this factor as training raises its edges from mid-scale.
_HUM_GROWTH = 2.0
#: Noise is allowed this many standard deviations, which chance exceeds once in a million or less.
_NOISE_SIGMAS = 5.0
#: The most series resistance that is believed. It is measured against the edges, and so is
#: overstated on a board whose edges are all low.
_MOST_SERIES_OHMS = 300.0


class Tolerances(NamedTuple):
    """Every threshold of the interlock, the measurements and the doctor starts from these."""

    #: The rig's limits, narrowed to the voltages that every output can give with its correction.
    limits: Limits
    #: How each channel errs. A correction in the rig file stands in place of the measured one.
    corrections: Mapping[str, Correction]
    #: The standard deviation of the gain, for each channel whose gain was measured.
    gain_sigmas: Mapping[str, float]
    #: The standard deviation of one reading.
    noise_volts: float
    #: The peak of the hum on a floating node.
    hum_volts: float
    #: How far a driven node that draws no current may read from what was asked.
    error_volts: float
    #: The most resistance that stands between an output and its node.
    series_ohms: float
    #: The wait that tuning found a slow network to need. It overrides a shorter `timing.settle_s`.
    least_settle_s: float = 0.0

    @property
    def sag_volts(self) -> float:
        """A driven node that reads further off than this is drawing current, or is faulty."""
        return self.limits.sag_volts + self.error_volts

    @property
    def most_sag_volts(self) -> float:
        """A driven node that reads further off than this draws more than its output may give."""
        return self.sag_volts + self.series_ohms * self.limits.output_amps

    def gain_sigma(self, channel: str | None) -> float:
        """Return the standard deviation of a channel's gain. None gets the untuned figure."""
        if channel is None:
            return UNTUNED_GAIN_SIGMA
        return self.gain_sigmas.get(channel, UNTUNED_GAIN_SIGMA)


def tolerances_of(spec: RigSpec, tuning: Tuning | None) -> Tolerances:
    """Return a bench's tolerances, from its rig file and from its tuning if it has one."""
    if tuning is None:
        return _untuned_tolerances(spec)

    written = spec.wiring.corrections
    measured = {name: error for name, error in tuning.channels.items() if name not in written}
    corrections = {**measured, **written}
    gain_sigmas = {}
    if tuning.gain_sigma:
        gain_sigmas = dict.fromkeys(measured, tuning.gain_sigma)

    analog_channels = (*spec.wiring.outputs, *spec.wiring.sense.values())
    if all(channel in gain_sigmas for channel in analog_channels):
        error_volts = tuned_error_volts(tuning.noise_volts)
    else:
        error_volts = _untuned_error_volts(spec.limits) + _NOISE_SIGMAS * tuning.noise_volts

    least_settle_s = 0.0
    if tuning.settles_slowly and tuning.settle_s is not None:
        least_settle_s = tuning.settle_s

    hum_volts = _UNTUNED_HUM_VOLTS
    if tuning.hum_volts is not None:
        hum_volts = _HUM_GROWTH * tuning.hum_volts

    series_ohms = max(tuning.series_ohms.values(), default=_UNTUNED_SERIES_OHMS)
    return Tolerances(
        limits=_reachable_limits(spec, corrections),
        corrections=corrections,
        gain_sigmas=gain_sigmas,
        noise_volts=tuning.noise_volts,
        hum_volts=hum_volts,
        error_volts=error_volts,
        series_ohms=min(max(series_ohms, 0.0), _MOST_SERIES_OHMS),
        least_settle_s=least_settle_s,
    )


def tuned_error_volts(noise_volts: float) -> float:
    """Return how far from its drive a tuned node may read, on a bench with this noise."""
    return _TUNED_OFFSET_VOLTS + _NOISE_SIGMAS * noise_volts


def _untuned_tolerances(spec: RigSpec) -> Tolerances:
    corrections = dict(spec.wiring.corrections)
    return Tolerances(
        limits=_reachable_limits(spec, corrections),
        corrections=corrections,
        gain_sigmas={},
        noise_volts=_UNTUNED_NOISE_VOLTS,
        hum_volts=_UNTUNED_HUM_VOLTS,
        error_volts=_untuned_error_volts(spec.limits),
        series_ohms=_UNTUNED_SERIES_OHMS,
    )


def _untuned_error_volts(limits: Limits) -> float:
    peak_volts = max(-limits.min_volts, limits.max_volts)
    return _UNTUNED_OFFSET_VOLTS + _UNTUNED_GAIN_ERROR * peak_volts


def _reachable_limits(spec: RigSpec, corrections: Mapping[str, Correction]) -> Limits:
    """Return the limits, narrowed to the voltages that every output can truly give.

    No output is ever commanded outside the limits, so its error can leave it short of them.
    """
    limits = spec.limits
    low = limits.min_volts
    high = limits.max_volts
    for channel in corrections.keys() & set(spec.wiring.outputs):
        error = corrections[channel]
        low = max(low, error.gain * limits.min_volts + error.offset_volts)
        high = min(high, error.gain * limits.max_volts + error.offset_volts)
    if low >= high:
        raise InputError(
            f"{spec.name}: wiring.corrections: they leave no voltage that every output can give"
        )
    return limits.model_copy(update={"min_volts": low, "max_volts": high})
