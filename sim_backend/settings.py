"""The `[sim]` table of a rig file. docs/simulator.md gives the source of each default."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from drivers.errors import InputError
from drivers.files.tables import Table, check_table
from drivers.spec.board import Board
from drivers.spec.rig_file import RigSpec

#: The faults whose `where` names an edge.
EDGE_FAULTS = ("cut", "short", "stuck", "inverted", "twin_offset", "loose_edge")
#: The faults whose `where` names nodes. All others affect the whole rig.
NODE_FAULTS = ("swapped_sense", "dead_drive", "loose_sense", "loose_drive")
#: The faults that come and go.
LOOSE_FAULTS = ("loose_sense", "loose_drive", "loose_edge")
#: The usual summing resistor. A passive one must be large, because it loads the network.
_SUMMING_OHMS = {"buffered": 10e3, "passive": 1e6}
#: If the rig's limits do not fit in the default range, the range is this many times the limits.
_RANGE_HEADROOM = 1.25
#: The chips of a rig file that has no `[board]` table.
AD5220 = Board()


class FaultTable(Table):
    """One `[[sim.faults]]` table."""

    kind: Literal[
        "cut",
        "short",
        "stuck",
        "inverted",
        "twin_offset",
        "swapped_sense",
        "dead_drive",
        "dead_trigger",
        "fast_clock",
        "short_settle",
        "low_supply",
        "brown_out",
        "loose_sense",
        "loose_drive",
        "loose_edge",
    ]
    where: str = "rig"
    at_step: int = Field(0, ge=0)
    #: For a fault on nodes, or a loose edge: which twin it affects.
    twin: Literal["both", "free", "clamped"] = "both"
    #: For twin_offset: how many codes the clamped twin is left away from the free one.
    codes: int = 8
    #: For brown_out: the share of all the chips that goes to the power-up code.
    share: float = Field(0.25, ge=0, le=1)
    #: A loose contact is open for `open_s` in every `every_s`.
    open_s: float = Field(1.0, gt=0, le=1e9)
    every_s: float = Field(10.0, ge=1e-6, le=1e9)

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.open_s > self.every_s:
            raise ValueError(
                f"open_s is {self.open_s:g}, which is longer than every_s ({self.every_s:g}); "
                "shorten it"
            )
        return self


class SimSettings(Table):
    """The `[sim]` table."""

    #: Whether to leave out every noise and error that the file does not set.
    ideal: bool = False
    #: A preset from `FLAW_PRESETS`, which single keys override.
    flaws: Literal["typical", "harsh"] | None = None
    state_file: str | None = None
    faults: list[FaultTable] = Field(default_factory=list)
    #: For manual patching: cables that are plugged in for good, as channel = socket.
    cables: dict[str, str] | None = None

    #: These two follow the `[board]` table, unless the chips are not to be what it says.
    taps: int = Field(AD5220.taps, ge=16, le=1024)
    power_up_code: int = Field(AD5220.start_code, ge=0)
    r_ab_ohms: float = Field(100e3, ge=1e3, le=1e7)
    wiper_ohms: float = Field(45.0, ge=1, le=1e7)
    edge_tolerance: float = Field(0.05, ge=0, le=0.3)
    twin_tolerance: float = Field(0.005, ge=0, le=0.3)

    comparator_noise_volts: float = Field(5e-3, ge=0, le=1e6)
    comparator_offset_volts: float = Field(2e-3, ge=0, le=1e6)
    comparator_bias_volts: float = Field(1e-3, ge=-1000, le=1000)
    comparator_supply_volts: float = Field(12.0, gt=0, le=1e4)
    comparator_response_s: float = Field(1.3e-6, ge=0, le=60)
    #: "printed" is the paper's equation as it stands in print, which is inverted.
    xor: Literal["circuit", "printed"] = "circuit"

    oscillator_hz: float = Field(15e3, ge=1e-3, le=1e12)

    #: 0 stands for a converter with no quantisation.
    converter_bits: int = Field(16, ge=0, le=32)
    range_volts: float = Field(10.0, ge=1e-3, le=1e4)
    read_noise_volts: float = Field(1e-3, ge=0, le=1e6)
    output_limit_amps: float = Field(5e-3, ge=1e-9, le=1e9)
    latency_s: float = Field(1e-3, ge=0, le=600)
    #: Whether a write, a wait and a reading or trigger take one exchange.
    sequences: bool = False
    convert_hz: float = Field(25e3, ge=1e-3, le=1e15)
    input_farads: float = Field(100e-12, ge=0, le=1)
    node_farads: float = Field(100e-12, ge=0, le=1)

    # These are the flaws of a real bench. A percentage, offset, leakage or error is the bound of a
    # uniform draw about nominal.
    switch_ohms: float = Field(0.0, ge=0, le=1e5)
    switch_spread_percent: float = Field(10.0, ge=0, lt=100)
    switch_leakage_amps: float = Field(0.0, ge=0, le=1e-3)
    output_ohms: float = Field(0.0, ge=0, le=1e5)
    output_gain_percent: float = Field(0.0, ge=0, lt=100)
    output_offset_volts: float = Field(0.0, ge=0, le=1000)
    input_gain_percent: float = Field(0.0, ge=0, lt=100)
    input_offset_volts: float = Field(0.0, ge=0, le=1000)
    #: 0 stands for a meter that draws no current.
    meter_ohms: float = Field(0.0, ge=0)
    comparator_input_amps: float = Field(0.0, ge=0, le=1e-3)
    hum_volts: float = Field(0.0, ge=0, le=1000)
    #: If it is left out, the seed picks 50 or 60.
    mains_hz: float | None = Field(None, ge=1e-3, le=1e6)
    edge_size_percent: float = Field(0.0, ge=0, le=90)
    twin_size_percent: float = Field(0.0, ge=0, le=90)
    wiper_spread_percent: float = Field(0.0, ge=0, lt=100)
    tap_error_codes: float = Field(0.0, ge=0, le=16)
    drift_celsius: float = Field(0.0, ge=0, le=200)

    # No preset has these flaws.
    spike_rate: float = Field(0.0, ge=0, le=1)
    spike_volts: float = Field(3.0, ge=0, le=1000)
    missed_clock_rate: float = Field(0.0, ge=0, le=1)
    wiper_rise_ohms: float = Field(0.0, ge=0, le=1000)
    #: With None, a comparator sees the difference of two drops with no resistors to form it.
    summing: Literal["buffered", "passive"] | None = None
    summing_ohms: float = Field(_SUMMING_OHMS["buffered"], ge=100, le=1e9)
    summing_percent: float = Field(0.1, ge=0, le=50)


_TYPICAL = {
    "switch_ohms": 30.0,
    "switch_leakage_amps": 1e-9,
    "output_ohms": 2.0,
    "output_gain_percent": 0.1,
    "output_offset_volts": 5e-3,
    "input_gain_percent": 0.05,
    "input_offset_volts": 2e-3,
    "meter_ohms": 10e6,
    "comparator_input_amps": 25e-9,
    "hum_volts": 5e-3,
    "edge_size_percent": 20.0,
    "twin_size_percent": 2.0,
    "wiper_ohms": 70.0,
    "wiper_spread_percent": 100 * 30 / 70,  # From 40 to 100 Ω.
    "tap_error_codes": 0.1,
    "drift_celsius": 2.5,
}
_HARSH = _TYPICAL | {
    "output_ohms": 50.0,
    "output_gain_percent": 0.3,
    "output_offset_volts": 15e-3,
    "input_gain_percent": 0.3,
    "hum_volts": 10e-3,
}
#: The `[sim]` keys that each value of `flaws` stands for.
FLAW_PRESETS: Mapping[str, Mapping[str, float]] = {"typical": _TYPICAL, "harsh": _HARSH}

#: A uniform spread of the chips' sizes takes the place of the normal one.
_REPLACES = {"edge_size_percent": "edge_tolerance", "twin_size_percent": "twin_tolerance"}

#: The `[sim]` keys that `ideal` stands for.
_IDEAL: dict[str, Any] = {
    "edge_tolerance": 0.0,
    "twin_tolerance": 0.0,
    "comparator_noise_volts": 0.0,
    "comparator_offset_volts": 0.0,
    "comparator_bias_volts": 0.0,
    "converter_bits": 0,
    "read_noise_volts": 0.0,
    "input_farads": 0.0,
}


def sim_settings(rig: RigSpec) -> SimSettings:
    """Return the rig's `[sim]` table, with what `ideal`, `flaws` and `[board]` imply filled in.

    A key that the file sets always wins, so under `ideal` only those imperfections count.
    """
    settings = check_table(SimSettings, rig.sim, rig.name, "sim")
    written = settings.model_fields_set

    defaults = dict(_IDEAL) if settings.ideal else {}
    if settings.flaws:
        defaults |= FLAW_PRESETS[settings.flaws]
    for uniform_key, normal_key in _REPLACES.items():
        if uniform_key in written or uniform_key in defaults:
            defaults[normal_key] = 0.0
    if widest_volts(rig) >= settings.range_volts:
        defaults["range_volts"] = _RANGE_HEADROOM * widest_volts(rig)
    defaults |= _summing_defaults(settings, rig.name)
    defaults |= _described_chips(rig.board, settings)

    unwritten = {key: value for key, value in defaults.items() if key not in written}
    settings = settings.model_copy(update=unwritten)
    _check_codes(settings, rig.name)
    return settings


def _summing_defaults(settings: SimSettings, rig_name: str) -> dict[str, float]:
    """Return the `[sim]` keys that follow from `summing`, and refuse them if that is not set."""
    if settings.summing is None:
        for key in ("summing_ohms", "summing_percent"):
            if key in settings.model_fields_set:
                raise InputError(
                    f"{rig_name}: sim.{key}: the board has no summing resistors; "
                    'add summing = "buffered" or "passive"'
                )
        return {}
    defaults = {"summing_ohms": _SUMMING_OHMS[settings.summing]}
    if settings.ideal:
        defaults["summing_percent"] = 0.0
    return defaults


def _described_chips(board: Board, settings: SimSettings) -> dict[str, Any]:
    """Return the `[sim]` keys that follow from the `[board]` table."""
    if "taps" in settings.model_fields_set:
        # Unless the file gives a power-up code, these other chips start at their own mid-scale.
        board = board.model_copy(update={"taps": settings.taps})
    keys: dict[str, Any] = {"taps": board.taps, "power_up_code": board.start_code}
    if "wiper_ohms" in board.model_fields_set:
        keys["wiper_ohms"] = board.wiper_ohms
    return keys


def _check_codes(settings: SimSettings, rig_name: str) -> None:
    """Raise `InputError` if the settings name a code that the simulated chips do not have."""
    taps = settings.taps
    if settings.power_up_code >= taps:
        raise InputError(
            f"{rig_name}: sim.power_up_code: is {settings.power_up_code}, but {taps} taps have the "
            f"codes 0 to {taps - 1}; set it to one of those"
        )
    # Wherever a wiper is, it has room for this many codes on one side or the other.
    most_codes = taps // 2
    for number, fault in enumerate(settings.faults, start=1):
        if abs(fault.codes) > most_codes:
            raise InputError(
                f"{rig_name}: sim.faults[{number}].codes: {fault.codes} is more than half of the "
                f"{taps} taps; give -{most_codes} to {most_codes}"
            )


def widest_volts(rig: RigSpec) -> float:
    """Return how far from 0 V the rig's limits let an output go."""
    return max(-rig.limits.min_volts, rig.limits.max_volts)
