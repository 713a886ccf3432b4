"""Check a tuning against fresh readings, which had no part in making it.

They are taken later, at other levels, and in another order and pattern. No check here looks for a
cause. Each raises `UntrustedReadingsError` if the tuning does not predict what is read.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from controller.tuning.floating_nodes import Floated, Hum
from controller.tuning.levels import levels_at, read_levels
from controller.tuning.refusal import UntrustedReadingsError
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.tolerances import tuned_error_volts
from drivers.spec.tuning import Tuning
from drivers.spec.wiring import TWINS, Terminal

#: The drives are checked at these shares of the voltage range, which tuning itself does not use.
_SHARES = (0.8, 0.2, 0.5)
#: The floating nodes are checked at these two, from the higher to the lower.
_FLOATING_SHARES = (0.85, 0.15)
#: Two measurements of a size, such as the hum's, agree if neither is this many times the other.
_SIZE_RATIO = 2.0
#: A converter's rounding can add this much to the noise at one level, and nothing at another.
_ROUNDING_VOLTS = 1e-3
#: A resistance under this share of a digipot's is too small for its measurements to agree.
_LEAST_SERIES = 5e-4


def other_levels(rig: Rig) -> Floats:
    """Return the two voltages at which to check the floating nodes."""
    return levels_at(rig, _FLOATING_SHARES)


def confirm_drives(rig: Rig, tuning: Tuning, driven: Sequence[Terminal]) -> None:
    """Check that these drives, all connected at once, read back true and with the tuned noise."""
    wiring = rig.spec.wiring
    levels = levels_at(rig, _SHARES)
    # Each twin stands at one level, so that no edge carries a current. Where the twins can differ
    # they do, and are read in turn, so that one channel's pull on the next would show.
    level_of = dict.fromkeys(TWINS, levels)
    if not wiring.twins_share_drives and tuning.coupling_ohms is None:
        level_of["clamped"] = np.roll(levels, 1)
    nodes = {terminal.node for terminal in driven}
    sensed = [
        terminal
        for terminal in sorted(wiring.sense, key=lambda each: each.node, reverse=True)
        if terminal.node in nodes and wiring.sense[terminal] in tuning.channels
    ]
    rows = np.column_stack([level_of[terminal.twin] for terminal in driven])
    # A driven node has next to no hum. Fitting a large one to a slow meter's few readings would
    # only add to their error.
    no_hum = rig.amended(tolerances=rig.tolerances._replace(hum_volts=0.0))
    means = read_levels(no_hum, driven, rows, sensed, unevenly=True)

    asked = np.column_stack([level_of[terminal.twin] for terminal in sensed])
    off_volts = np.abs(means.volts - asked).max(axis=0)
    for terminal, volts, unsteady in zip(sensed, off_volts, means.unsteady, strict=True):
        if unsteady:
            raise _unconfirmed(f"{terminal} was unsteady while its drive stood still")
        if volts > tuned_error_volts(tuning.noise_volts):
            raise _unconfirmed(f"{terminal} still read {1e3 * volts:.0f} mV off its drive")

    noise_volts = float(np.median(means.noise_volts))
    if not _agree(tuning.noise_volts, noise_volts, _ROUNDING_VOLTS):
        raise _changed("the noise", 1e3 * tuning.noise_volts, 1e3 * noise_volts, "mV")


def confirm_offsets(tuning: Tuning, floated: Floated) -> None:
    """Check that floating nodes, read through the tuning, show no more offsets."""
    allowed_volts = tuned_error_volts(max(tuning.noise_volts, floated.sigma_volts))
    for terminal, volts in floated.offsets.items():
        if abs(volts) > allowed_volts:
            raise _unconfirmed(f"{terminal} still read {1e3 * abs(volts):.0f} mV off as it floated")


def confirm_hum(tuning: Tuning, hum: Hum | None) -> None:
    """Check the hum against a second measurement. None stands for no node that could show it."""
    if tuning.hum_volts is not None:
        hum_volts = 0.0 if hum is None else hum.peak_volts
        if not _agree(tuning.hum_volts, hum_volts, tuning.noise_volts + _ROUNDING_VOLTS):
            raise _changed("the hum", 1e3 * tuning.hum_volts, 1e3 * hum_volts, "mV")


def confirm_series(rig: Rig, tuning: Tuning, series_ohms: Mapping[str, float]) -> None:
    """Check the resistance in series with each drive against a second measurement."""
    for output, ohms in tuning.series_ohms.items():
        again_ohms = series_ohms.get(output, 0.0)
        if not _agree(ohms, again_ohms, _LEAST_SERIES * rig.spec.limits.digipot_ohms):
            raise _changed(f"the resistance in series with {output}", ohms, again_ohms, "Ω")


def confirm_size(what: str, first: float, second: float | None, unit: str) -> None:
    """Check that a second measurement found much the same size. None stands for nothing found."""
    if second is None:
        raise _unconfirmed(f"{what} could not be measured again")
    if not _agree(first, second, 0.0):
        raise _changed(what, first, second, unit)


def _agree(one: float, other: float, margin: float) -> bool:
    return max(one, other) <= _SIZE_RATIO * min(one, other) + margin


def _changed(what: str, first: float, second: float, unit: str) -> UntrustedReadingsError:
    return _unconfirmed(f"{what} was first {first:.3g} {unit} and then {second:.3g} {unit}")


def _unconfirmed(seen: str) -> UntrustedReadingsError:
    return UntrustedReadingsError(
        f"fresh readings did not confirm what was measured: {seen}. Let the instruments warm up, "
        "press every contact home, and run `twinrig doctor`"
    )
