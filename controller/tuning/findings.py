"""A tuning in plain words: what was found, and what only the hardware or the rig file can cure."""

from collections.abc import Iterable, Iterator
from statistics import median

from controller.messages.wording import listed
from drivers.spec.rig_file import RigSpec
from drivers.spec.tuning import Tuning

# Beyond the next four limits, training or measuring suffers however well the bench is tuned.
#: The most resistance in series with a drive, as a share of a whole digipot's.
_MOST_SERIES = 0.0025
#: The least resistance of the meter, as a multiple of a whole digipot's.
_LEAST_METER = 35.0
#: The highest peak of the hum on a floating node.
_MOST_HUM_VOLTS = 0.04
#: The largest standard deviation of one reading.
_MOST_NOISE_VOLTS = 0.004

#: A correction in the rig file is doubted if its channel was measured to be this far from it.
_WRITTEN_VOLTS = 0.03

_NOT_MEASURED = "not measured"


def tuning_lines(spec: RigSpec, tuning: Tuning) -> list[str]:
    """Return a line of text for each thing that the tuning measured."""
    settling = _NOT_MEASURED
    if tuning.settle_s is not None:
        settling = f"within {1e3 * tuning.settle_s:.3g} ms"
    texts = {
        "Outputs": _errors_text(tuning, spec.wiring.outputs),
        "Inputs": _errors_text(tuning, spec.wiring.sense.values()),
        "In series": _series_text(tuning),
        "Meter's load": _meter_text(tuning),
        "Noise": f"{1e3 * tuning.noise_volts:.2g} mV in one reading",
        "Hum": _hum_text(tuning),
        "Settling": settling,
    }
    if tuning.coupling_ohms:
        texts["Coupling"] = f"about {tuning.coupling_ohms / 1e6:.2g} MΩ between the twins, per edge"
    lines = [f"{heading:<14}{text}" for heading, text in texts.items()]
    if tuning.series_ohms:
        lines.append("The ohms take the median edge to be at mid-scale, as it is after a power-up.")
    return lines


def advice_on(spec: RigSpec, tuning: Tuning) -> Iterator[str]:
    """Yield advice on each flaw that a tuning cannot correct."""
    yield from _advice_on_hardware(spec, tuning)
    yield from _advice_on_written_corrections(spec, tuning)

    wiring = spec.wiring
    channels = (*wiring.outputs, *wiring.sense.values())
    missed = [channel for channel in channels if channel not in tuning.channels]
    if missed:
        if wiring.needs_operator:
            why = "were not in the patch"
        else:
            why = "are on nodes that lack a drive or a sense channel"
        yield f"Not tuned, because they {why}: {listed(missed, 6)}."


def _advice_on_hardware(spec: RigSpec, tuning: Tuning) -> Iterator[str]:
    digipot_ohms = spec.limits.digipot_ohms
    most_series_ohms = _MOST_SERIES * digipot_ohms
    resistive = [output for output, ohms in tuning.series_ohms.items() if ohms > most_series_ohms]
    if resistive:
        yield (
            f"There seems to be over {most_series_ohms:.0f} Ω in series with "
            f"{listed(resistive, 4)}, which blurs low edges. A board that is trained low "
            "overstates it, so tune again after the next power-up. If it stays, check those "
            "contacts, use switches of lower resistance, or buffer the outputs."
        )
    if tuning.meter_ohms and tuning.meter_ohms < _LEAST_METER * digipot_ohms:
        yield (
            "The meter loads the nodes that it reads. "
            "Choose its high-impedance input, or put a buffer before it."
        )
    if tuning.coupling_ohms:
        yield (
            "The twins are coupled, as they are by passive summing resistors of about "
            f"{tuning.coupling_ohms / 2e6:.2g} MΩ. Training and measuring allow for that while "
            "this tuning is in use. To be rid of it, put a follower between each node and its "
            "summing resistors."
        )
    if tuning.hum_volts is not None and tuning.hum_volts > _MOST_HUM_VOLTS:
        yield (
            "The hum is enough to spoil training. "
            "Shorten and shield the sense cables, and ground at one point."
        )
    if tuning.noise_volts > _MOST_NOISE_VOLTS:
        yield (
            "The readings are noisy. "
            "Have the meter average for longer, or choose a narrower input range."
        )
    if tuning.settle_s is not None and tuning.settle_s > spec.timing.settle_s:
        yield (
            "The network settles slowly. "
            f"Set timing.settle_s = {tuning.settle_s:.3g} or more, or shorten the cables."
        )


def _advice_on_written_corrections(spec: RigSpec, tuning: Tuning) -> Iterator[str]:
    widest_volts = max(-spec.limits.min_volts, spec.limits.max_volts)
    for channel, written in spec.wiring.corrections.items():
        seen = tuning.channels.get(channel, written)
        by_gain_volts = abs(seen.gain - written.gain) * widest_volts
        by_offset_volts = abs(seen.offset_volts - written.offset_volts)
        if by_gain_volts + by_offset_volts > _WRITTEN_VOLTS:
            yield (
                f"{channel} keeps its entry in [wiring.corrections], but was measured at "
                f"gain = {seen.gain:.4f} and offset_volts = {seen.offset_volts:.4f}. "
                "Check the entry, or remove it."
            )


def _errors_text(tuning: Tuning, channels: Iterable[str]) -> str:
    errors = [tuning.channels[channel] for channel in channels if channel in tuning.channels]
    gain = max(abs(error.gain - 1) for error in errors)
    offset = max(abs(error.offset_volts) for error in errors)
    return f"{len(errors)} corrected: gains up to {gain:.2%}, offsets up to {1e3 * offset:.1f} mV"


def _series_text(tuning: Tuning) -> str:
    ohms = list(tuning.series_ohms.values())
    if not ohms:
        return _NOT_MEASURED
    return f"about {median(ohms):.0f} Ω with each drive, from {min(ohms):.0f} to {max(ohms):.0f} Ω"


def _meter_text(tuning: Tuning) -> str:
    if tuning.meter_ohms:
        return f"about {tuning.meter_ohms / 1e6:.2g} MΩ"
    # A rig whose drives' resistance could be measured would have shown a heavy load too.
    return "too light to see" if tuning.series_ohms else _NOT_MEASURED


def _hum_text(tuning: Tuning) -> str:
    if tuning.hum_volts is None:
        return _NOT_MEASURED
    if not tuning.hum_volts or not tuning.hum_hz:
        return "none above the noise"
    peak_mv = 1e3 * tuning.hum_volts
    return f"{peak_mv:.1f} mV peak at {tuning.hum_hz:g} Hz, on the worst floating node"
