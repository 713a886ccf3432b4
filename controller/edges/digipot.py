"""What the controller may assume of an edge: the AD5220's datasheet, and nothing about one chip."""

from drivers.spec.rig_file import RigSpec

#: The largest ratio between two chips at one code, since each may be 30 % off its nominal size.
CHIP_RATIO = 1.3 / 0.7
#: The lowest that a chip may be, as a share of its nominal size.
LOW_CHIP = 0.7
#: The spread of the chips' sizes, as a share, that is assumed where too few were measured.
CHIP_SIGMA = 0.12
#: How far the taps of a usual chip lie from whole codes, because of non-linearity and the wiper.
TAP_SIGMA_CODES = 0.1
#: How far the taps of the best chips lie from whole codes.
LEAST_TAP_SIGMA_CODES = 0.02
#: The share of the outputs' current limit that a plan may use, since plans rest on estimates.
_CURRENT_SHARE = 0.8


def ohms_per_code(spec: RigSpec) -> float:
    """Return the resistance that one step adds, in a chip of nominal size."""
    return spec.limits.digipot_ohms / spec.board.taps


def wiper_codes(spec: RigSpec) -> float:
    """Return the wiper's resistance in codes. An edge is proportional to its code plus this."""
    return spec.board.wiper_ohms / ohms_per_code(spec)


def widest_ratio(spec: RigSpec) -> float:
    """Return the most that one sound edge can be over another: a high chip's top over code 0."""
    return CHIP_RATIO * spec.limits.digipot_ohms / spec.board.wiper_ohms


def allowed_amps(spec: RigSpec) -> float:
    """Return the most current that a planned set of voltages may draw from one output."""
    return _CURRENT_SHARE * spec.limits.output_amps
