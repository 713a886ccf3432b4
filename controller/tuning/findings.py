"""A tuning in plain words: what was found, and what only the hardware or the rig file can cure."""

from collections.abc import Iterable, Iterator
from statistics import median

from controller.messages.wording import listed
from drivers.spec.rig_file import RigSpec
from drivers.spec.tuning import Tuning

#: Beyond these, training or measuring suffers however well the bench is tuned. The first two are shares of an edge.
_MOST_SERIES, _LEAST_METER = 0.0025, 35.0
_MOST_HUM_VOLTS = 0.04
_MOST_NOISE_VOLTS = 0.004
#: A written correction is doubted if the channel was measured to be this far from it.
_WRITTEN_VOLTS = 0.03


def tuning_lines(spec: RigSpec, tuning: Tuning) -> list[str]:
    """A line for each thing measured."""
    lines = {
        "Outputs": _errors_text(tuning, spec.wiring.outputs),
        "Inputs": _errors_text(tuning, spec.wiring.sense.values()),
        "In series": "not measured",
        "Meter's load": "too light to see" if tuning.series_ohms else "not measured",
        "Noise": f"{1e3 * tuning.noise_volts:.2g} mV in one reading",
        "Hum": "not measured" if tuning.hum_volts is None else "none above the noise",
        "Settling": "not measured"
        if tuning.settle_s is None
        else f"within {1e3 * tuning.settle_s:.3g} ms",
    }
    if ohms := list(tuning.series_ohms.values()):
        lines["In series"] = (
            f"about {median(ohms):.0f} Ω with each drive, from {min(ohms):.0f} to {max(ohms):.0f} Ω"
        )
    if tuning.meter_ohms:
        lines["Meter's load"] = f"about {tuning.meter_ohms / 1e6:.2g} MΩ"
    if tuning.hum_volts and tuning.hum_hz:
        lines["Hum"] = (
            f"{1e3 * tuning.hum_volts:.1f} mV peak at {tuning.hum_hz:g} Hz, on the worst floating node"
        )
    note = (
        ["The ohms take the median edge to be at mid-scale, as it is after a power-up."]
        if ohms
        else []
    )
    return [*(f"{heading:<14}{text}" for heading, text in lines.items()), *note]


def advice_on(spec: RigSpec, tuning: Tuning) -> Iterator[str]:
    digipot_ohms = spec.limits.digipot_ohms
    wiring = spec.wiring
    if high := [
        name for name, ohms in tuning.series_ohms.items() if ohms > _MOST_SERIES * digipot_ohms
    ]:
        yield (
            f"There seems to be over {_MOST_SERIES * digipot_ohms:.0f} Ω in series with {listed(high, 4)}, which "
            "blurs low edges. A board that is trained low overstates it, so tune again after the next power-up. "
            "If it stays, check those contacts, use switches of lower resistance, or buffer the outputs."
        )
    if tuning.meter_ohms and tuning.meter_ohms < _LEAST_METER * digipot_ohms:
        yield "The meter loads the nodes that it reads. Choose its high-impedance input, or put a buffer before it."
    if (tuning.hum_volts or 0.0) > _MOST_HUM_VOLTS:
        yield "The hum is enough to spoil training. Shorten and shield the sense cables, and ground at one point."
    if tuning.noise_volts > _MOST_NOISE_VOLTS:
        yield "The readings are noisy. Have the meter average for longer, or choose a narrower input range."
    if (tuning.settle_s or 0.0) > spec.timing.settle_s:
        yield f"The network settles slowly. Set timing.settle_s = {tuning.settle_s:.3g} or more, or shorten the cables."
    widest_volts = max(-spec.limits.min_volts, spec.limits.max_volts)
    for channel, written in wiring.corrections.items():
        seen = tuning.channels.get(channel, written)
        if (
            abs(seen.gain - written.gain) * widest_volts
            + abs(seen.offset_volts - written.offset_volts)
            > _WRITTEN_VOLTS
        ):
            yield (
                f"{channel} keeps its entry in [wiring.corrections], but was measured at gain = {seen.gain:.4f} and "
                f"offset_volts = {seen.offset_volts:.4f}. Check the entry, or remove it."
            )
    if missed := [
        channel
        for channel in (*wiring.outputs, *wiring.sense.values())
        if channel not in tuning.channels
    ]:
        why = (
            "were not in the patch"
            if wiring.manual
            else "are on nodes that lack a drive or a sense channel"
        )
        yield f"Not tuned, because they {why}: {listed(missed, 6)}."


def _errors_text(tuning: Tuning, channels: Iterable[str]) -> str:
    errors = [tuning.channels[channel] for channel in channels if channel in tuning.channels]
    gain = max(abs(error.gain - 1) for error in errors)
    offset = max(abs(error.offset_volts) for error in errors)
    return f"{len(errors)} corrected: gains up to {gain:.2%}, offsets up to {1e3 * offset:.1f} mV"
