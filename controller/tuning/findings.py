"""A tuning in plain words: what was found, and what only the hardware or the rig file can cure."""

from collections.abc import Iterable, Iterator
from statistics import median

from controller.messages.wording import listed
from drivers.spec.rig_file import RigSpec
from drivers.spec.tuning import Tuning, contradicted_corrections

# Beyond the next four limits, training or measuring suffers however well the bench is tuned.
#: The most resistance in series with a drive, as a share of a whole digipot's.
_MOST_SERIES = 0.0025
#: The least resistance of the meter, as a multiple of a whole digipot's.
_LEAST_METER = 35.0
#: The highest peak of the hum on a floating node.
_MOST_HUM_VOLTS = 0.04
#: The largest standard deviation of one reading.
_MOST_NOISE_VOLTS = 0.004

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
        lines.append("The ohms assume chips of the nominal size, as they are after a power-up.")
    return lines


def advice_on(spec: RigSpec, tuning: Tuning) -> Iterator[str]:
    """Yield advice on each flaw that a tuning cannot correct."""
    yield from _advice_on_hardware(spec, tuning)
    yield from contradicted_corrections(spec, tuning)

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
    cure = "check the contacts, use switches of lower resistance, or buffer the outputs"
    # A sag shows only the ratio of a drive's resistance to the edges'.
    if resistive and median(tuning.series_ohms.values()) > most_series_ohms / 2:
        yield (
            f"The drives all sag alike, as if about {median(tuning.series_ohms.values()):.0f} Ω "
            "were in series with each. Edges that are lower than assumed fit the readings just as "
            f"well. If the chips are not of {digipot_ohms / 1e3:g} kΩ, set limits.digipot_ohms. If "
            "the board is trained low, tune again after the next power-up. If neither holds, the "
            f"resistance is real and blurs low edges: {cure}."
        )
    elif resistive:
        yield (
            f"There seems to be over {most_series_ohms:.0f} Ω in series with "
            f"{listed(resistive, 4)}, far more than with the other drives. That blurs low edges: "
            f"{cure}."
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
            f"Set timing.settle_s = {tuning.settle_s:.3g} or more, or shorten the cables. "
            "Until then, commands wait that long by themselves."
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
