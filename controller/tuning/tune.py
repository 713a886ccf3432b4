"""The order of the measurements. Each uses the corrections that those before it have found.

A tuning is returned only once fresh readings have confirmed it.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from controller.edges.measurement import Measurement
from controller.edges.measuring.measure import DRIFT_NOTE, check_measurable, fault_in, measure
from controller.edges.snapshot_file import check_can_write
from controller.messages.progress import Progress, part_of
from controller.records.writer import RecordError, timestamp
from controller.tuning import confirming
from controller.tuning.coupled_twins import coupling_ohms, find_leaks
from controller.tuning.findings import advice_on
from controller.tuning.floating_nodes import Hum, float_each_node, hum_in_patch
from controller.tuning.levels import read_noise, two_levels
from controller.tuning.loop_back import loop_back, loop_back_by_hand
from controller.tuning.refusal import UntrustedReadingsError
from controller.tuning.resistances import edge_siemens, meter_ohms, series_ohms
from controller.tuning.settling import find_settling, with_settling
from drivers.errors import HardwareError, InputError
from drivers.files.refusals import cannot_write
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec
from drivers.spec.tuning import Tuning, wiring_digest, write_tuning
from drivers.spec.wiring import Correction, Terminal

#: What a gain is known to at best, allowing for a converter's drift and non-linearity.
_LEAST_GAIN_SIGMA = 1e-4
#: About how many readings go into each end of a gain's line, over all the nodes that show it.
_READINGS_IN_A_GAIN = 40
#: The wait before a second try, and before a manual rig's check. It outlasts most bad contacts.
_PAUSE_S = 1.5


def check_tunable(spec: RigSpec) -> None:
    """Raise unless this rig can be tuned, and its tuning kept. The rig is not touched."""
    check_measurable(spec)
    if not reads_an_output_back(spec):
        raise InputError(
            f"{spec.name}: tuning needs a node with both a drive and a sense channel; see [wiring]"
        )
    if spec.tuning_path is not None:
        check_can_write(spec.tuning_path, "tuning")


def measure_bench(rig: Rig, progress: Progress | None = None) -> Tuning:
    """Measure the bench's errors for `keep_tuning`, and leave the rig safe.

    Raises:
        HardwareError: Twice over, the readings could not be trusted or were not confirmed.
    """
    check_tunable(rig.spec)
    began_s = rig.clock.now()
    report = part_of(progress, 0.0, 1.0)
    try:
        found = tune_in_two_tries(rig, report)
    except UntrustedReadingsError as error:
        raise HardwareError(
            f"{rig.spec.name}: cannot be tuned, because {error}. That was the second try. "
            "Nothing was stored, and any earlier tuning stands"
        ) from None

    advice = (*found.advice, *advice_on(rig.spec, found))
    rig_time_s = round(rig.clock.now() - began_s, 3)
    report("done", 1.0)
    return found.model_copy(update={"advice": advice, "rig_time_s": rig_time_s})


def reads_an_output_back(spec: RigSpec) -> bool:
    """Say whether some node has both a drive and a sense channel, which tuning needs."""
    return any(spec.wiring.can_drive(terminal) for terminal in spec.wiring.sense)


def tune_in_two_tries(rig: Rig, progress: Progress) -> Tuning:
    """Return a tuning that is not yet in use, or raise the second `UntrustedReadingsError`."""
    try:
        return _Tuner(rig, progress).tune()
    except UntrustedReadingsError as first_error:
        advice = f"This was the second try. The first failed, because {first_error}."
    rig.clock.sleep(_PAUSE_S)
    return _Tuner(rig, progress).tune().model_copy(update={"advice": (advice,)})


def keep_tuning(rig: Rig, tuning: Tuning) -> None:
    """Store a tuning beside the rig file, and use it from now on."""
    path = rig.spec.tuning_path
    if path is not None:
        try:
            write_tuning(path, tuning)
        except OSError as error:
            cure = "move the rig file to another folder"
            raise RecordError(cannot_write(path, error, cure)) from None
    rig.use_tuning(tuning)


class _Tuner:
    """One tuning in progress. `found` holds what has been measured so far."""

    def __init__(self, rig: Rig, progress: Progress) -> None:
        self._progress = progress
        self._spec = rig.spec
        # Work on a view of the rig, so that its own tuning stands if this one fails.
        self._rig = rig.amended()
        self._rig.use_tuning(None)
        about = {"saved": timestamp(), "devices": rig.identities, "wiring": wiring_digest(rig.spec)}
        unknown = dict.fromkeys(("gain_sigma", "meter_ohms", "hum_volts", "hum_hz", "settle_s"))
        self.found = Tuning.model_validate(
            {**about, **unknown, "channels": {}, "series_ohms": {}, "noise_volts": 0.0}
        )

    def tune(self) -> Tuning:
        """Measure and confirm, or raise `UntrustedReadingsError`. The rig is left safe."""
        try:
            if self._spec.wiring.needs_operator:
                self._tune_by_hand()
            else:
                self._tune_by_switches()
        finally:
            self._rig.make_safe()
        return self.found

    def _tune_by_switches(self) -> None:
        """Make every measurement, on a rig that can connect its own drives."""
        wiring = self._spec.wiring
        driven = list(wiring.drive)
        self._rig.connect_terminals(driven)
        self._measure_noise_and_settling(driven)

        errors, loads = loop_back(self._rig, part_of(self._progress, 0.1, 0.35))
        self._adopt_errors(errors)
        self._adopt(gain_sigma=self._gain_sigma())
        rig = self._rig

        # The rest is measured against the edges.
        edges = self._measure_edges_and_coupling()
        siemens = edge_siemens(rig, edges)

        # The loop-back put every offset down to the outputs. Each input's part is now moved to it.
        stage = part_of(self._progress, 0.55, 0.7)
        floated = float_each_node(rig, siemens, two_levels(rig), stage)
        for terminal, offset_volts in floated.offsets.items():
            sense = wiring.sense[terminal]
            drive = wiring.drive[terminal]
            errors[sense] = _with_more_offset(errors[sense], offset_volts)
            errors[drive] = _with_more_offset(errors[drive], -offset_volts)
        self._adopt(channels=self._whole_errors(errors), meter_ohms=meter_ohms(rig, edges, loads))
        self._adopt_hum(floated.hum)

        self._progress("measuring the drives' resistance", 0.7)
        # This is not put to use yet, so that its check is made with the same swings.
        self.found = self.found.model_copy(update={"series_ohms": series_ohms(rig, edges)})
        self._confirm_by_switches(edges, siemens)

    def _measure_edges_and_coupling(self) -> Measurement:
        """Measure both. The edges' readings also check the gains, in a pattern of their own."""
        rig = self._rig
        # Measuring allows for a coupling of any size, so long as it knows that there is one.
        leaks = find_leaks(rig)
        if leaks:
            self._adopt(coupling_ohms=rig.spec.limits.digipot_ohms)

        stage = part_of(self._progress, 0.35, 0.55, "measuring the edges")
        edges = measure(rig, progress=stage, patience_s=0.0)
        if fault := fault_in(edges):
            raise UntrustedReadingsError(fault)
        if DRIFT_NOTE in edges.notes:
            raise UntrustedReadingsError(
                "the gains that were measured do not predict the floating nodes. Look for a leak "
                "or a load on some node, let the instruments warm up, and run `twinrig doctor`"
            )
        self._adopt(coupling_ohms=coupling_ohms(rig, edge_siemens(rig, edges), leaks))
        return edges

    def _confirm_by_switches(self, edges: Measurement, siemens: Floats) -> None:
        rig = self._rig
        found = self.found
        # The drives are checked both first and last, so that no one disturbance can cover both.
        driven = list(rig.spec.wiring.drive)
        rig.connect_terminals(driven)
        confirming.confirm_drives(rig, found, driven)

        stage = part_of(self._progress, 0.75, 0.9, "checking on fresh readings")
        floated = float_each_node(rig, siemens, confirming.other_levels(rig), stage)
        confirming.confirm_offsets(found, floated)
        confirming.confirm_hum(found, floated.hum)
        confirming.confirm_series(rig, found, series_ohms(rig, edges))
        if found.coupling_ohms is not None:
            again_ohms = coupling_ohms(rig, siemens, find_leaks(rig))
            confirming.confirm_size("the twins' coupling", found.coupling_ohms, again_ohms, "Ω")

        rig.connect_terminals(driven)
        self._confirm_settling_and_drives(driven)

    def _tune_by_hand(self) -> None:
        """Measure what one patch can show, with as many outputs plugged in as can be."""
        wiring = self._spec.wiring
        nodes = sorted({terminal.node for terminal in wiring.sense})[: len(wiring.outputs)]
        self._rig.connect(both=nodes)
        driven = [Terminal("free", node) for node in nodes]
        self._measure_noise_and_settling(driven)

        self._progress("reading each output back", 0.4)
        self._adopt_errors(loop_back_by_hand(self._rig, driven))
        rig = self._rig
        self._adopt_hum(hum_in_patch(rig, driven, two_levels(rig)))

        self._progress("checking on fresh readings", 0.7)
        rig.clock.sleep(_PAUSE_S)
        hum = hum_in_patch(rig, driven, confirming.other_levels(rig))
        confirming.confirm_hum(self.found, hum)
        self._confirm_settling_and_drives(driven)

    def _measure_noise_and_settling(self, driven: list[Terminal]) -> None:
        """Measure both. If the network is slow, the view of the rig waits longer from now on."""
        self._progress("measuring noise and settling", 0.0)
        noise_volts = float(np.median(read_noise(self._rig, driven)))
        settling = find_settling(self._rig, driven, noise_volts)
        if settling is None:
            raise UntrustedReadingsError("no node follows any drive; run `twinrig doctor`")
        is_slow = settling.enough_s > self._spec.timing.settle_s
        if is_slow:
            self._rig = with_settling(self._rig, 2 * settling.enough_s)
            # The first readings were still settling, which passed for noise.
            noise_volts = float(np.median(read_noise(self._rig, driven)))
        self._adopt(noise_volts=noise_volts, settle_s=settling.enough_s, settles_slowly=is_slow)

    def _confirm_settling_and_drives(self, driven: list[Terminal]) -> None:
        found = self.found
        # A bad reading can only make the network seem slower, so a quick one needs no second trial.
        if found.settles_slowly and found.settle_s is not None:
            as_rated = with_settling(self._rig, self._spec.timing.settle_s)
            again = find_settling(as_rated, driven, found.noise_volts)
            again_s = None if again is None else again.enough_s
            confirming.confirm_size("the settling time", found.settle_s, again_s, "s")
        confirming.confirm_drives(self._rig, found, driven)

    def _gain_sigma(self) -> float:
        """Return the uncertainty of a gain, which is the slope between two noisy means."""
        span_volts = float(np.ptp(two_levels(self._rig)))
        sigma_volts = self.found.noise_volts * math.sqrt(2 / _READINGS_IN_A_GAIN)
        return math.hypot(_LEAST_GAIN_SIGMA, sigma_volts / span_volts)

    def _whole_errors(self, seen_errors: dict[str, Correction]) -> dict[str, Correction]:
        """Return each channel's whole error, given what was seen through the rig file's correction.

        An error is a straight line, and the whole is one line applied after the other. They come in
        opposite orders for an output and for an input.
        """
        wiring = self._spec.wiring
        whole = {}
        for channel, seen in seen_errors.items():
            written = wiring.corrections.get(channel, Correction())
            if channel in wiring.outputs:
                whole[channel] = _chained(written, seen)
            else:
                whole[channel] = _chained(seen, written)
        return whole

    def _adopt_errors(self, seen_errors: dict[str, Correction]) -> None:
        """Use the measured errors from now on, even where the rig file has corrections."""
        channels = self._whole_errors(seen_errors)
        spec = self._rig.spec
        written = spec.wiring.corrections
        kept = {channel: written[channel] for channel in written.keys() - channels.keys()}
        self._rig = self._rig.amended(replace(spec, wiring=replace(spec.wiring, corrections=kept)))
        self._adopt(channels=channels)

    def _adopt_hum(self, hum: Hum | None) -> None:
        if hum is None:
            return
        # The frequency of a hum that is under the noise means nothing.
        is_clear = hum.peak_volts > self.found.noise_volts
        self._adopt(hum_volts=hum.peak_volts, hum_hz=hum.hz if is_clear else None)

    def _adopt(self, **found: Any) -> None:
        """Add these fields to the tuning, and use them in the measurements that follow."""
        self.found = self.found.model_copy(update=found)
        self._rig.use_tuning(self.found)


def _with_more_offset(error: Correction, volts: float) -> Correction:
    return Correction(gain=error.gain, offset_volts=error.offset_volts + volts)


def _chained(first: Correction, then: Correction) -> Correction:
    """Return the error that these two make, one after the other, rounded for the file."""
    gain = first.gain * then.gain
    offset_volts = float(then.gain * first.offset_volts + then.offset_volts)
    return Correction.model_construct(gain=round(gain, 7), offset_volts=round(offset_volts, 6))
