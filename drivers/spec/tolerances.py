"""How far a bench can be trusted: as its tuning measured, and otherwise as poor as an ordinary bench gets."""

from collections.abc import Mapping
from typing import NamedTuple

from drivers.errors import InputError
from drivers.spec.rig_file import Limits, RigSpec
from drivers.spec.tuning import Tuning
from drivers.spec.wiring import Correction

#: What is allowed for where nothing was measured. Each is a little over the harsh bench of docs/simulator.md.
UNTUNED_GAIN_SIGMA = 2e-3
_UNTUNED_OFFSET_VOLTS = 0.02
_UNTUNED_GAIN_ERROR = 0.006
_UNTUNED_SERIES_OHMS = 100.0
_UNTUNED_NOISE_VOLTS = 1e-3
_UNTUNED_HUM_VOLTS = 0.025
#: What a tuning leaves of the offsets, since with no reference it cannot wholly tell an input's from an output's.
_TUNED_OFFSET_VOLTS = 4e-3
#: A floating node hums more as training raises the edges around it, by up to this factor from mid-scale.
_HUM_GROWTH = 2.0
_NOISE_SIGMAS = 5.0
#: Series resistance is measured against the edges, and so is overstated on a board whose edges are all low.
_MOST_SERIES_OHMS = 300.0


class Tolerances(NamedTuple):
    """Every threshold of the interlock, the measurements and the doctor starts from these."""

    #: The rig's limits, narrowed to the voltages that every output can give with its correction.
    limits: Limits
    #: By channel. One that is written in the rig file stands in place of the measured one.
    corrections: Mapping[str, Correction]
    #: The input channels whose gain was measured, and how well.
    gain_sigmas: Mapping[str, float]
    #: The standard deviation of one reading, and the peak of the hum on a floating node.
    noise_volts: float
    hum_volts: float
    #: How far a driven node that draws no current may read from what was asked.
    error_volts: float
    #: The most that stands between an output and its node.
    series_ohms: float

    @property
    def sag_volts(self) -> float:
        """A driven node that reads further than this from what was asked is drawing current, or is faulty."""
        return self.limits.sag_volts + self.error_volts

    @property
    def most_sag_volts(self) -> float:
        """One that reads further off than this is drawing more than its output may give."""
        return self.sag_volts + self.series_ohms * self.limits.output_amps

    def gain_sigma(self, channel: str | None) -> float:
        return self.gain_sigmas.get(channel or "", UNTUNED_GAIN_SIGMA)


def tolerances_of(spec: RigSpec, tuning: Tuning | None) -> Tolerances:
    written = spec.wiring.corrections
    measured = (
        {name: error for name, error in tuning.channels.items() if name not in written}
        if tuning
        else {}
    )
    corrections = {**measured, **written}
    widest_volts = max(-spec.limits.min_volts, spec.limits.max_volts)
    error_volts = _UNTUNED_OFFSET_VOLTS + _UNTUNED_GAIN_ERROR * widest_volts
    limits = _reachable(spec, corrections)
    if tuning is None:
        noise_volts = _UNTUNED_NOISE_VOLTS
        hum_volts = _UNTUNED_HUM_VOLTS
        return Tolerances(
            limits, corrections, {}, noise_volts, hum_volts, error_volts, _UNTUNED_SERIES_OHMS
        )
    gain_sigmas = dict.fromkeys(measured, tuning.gain_sigma) if tuning.gain_sigma else {}
    if all(
        channel in gain_sigmas for channel in (*spec.wiring.outputs, *spec.wiring.sense.values())
    ):
        error_volts = _TUNED_OFFSET_VOLTS
    series_ohms = max(tuning.series_ohms.values(), default=_UNTUNED_SERIES_OHMS)
    return Tolerances(
        limits,
        corrections,
        gain_sigmas,
        tuning.noise_volts,
        _UNTUNED_HUM_VOLTS if tuning.hum_volts is None else _HUM_GROWTH * tuning.hum_volts,
        error_volts + _NOISE_SIGMAS * tuning.noise_volts,
        min(max(series_ohms, 0.0), _MOST_SERIES_OHMS),
    )


def _reachable(spec: RigSpec, corrections: Mapping[str, Correction]) -> Limits:
    """No output is ever commanded outside the limits, so a correction can leave it short of them."""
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
