"""The order of the measurements. Each uses the corrections that those before it have found."""

import math
from typing import Any

import numpy as np

from controller.edges.measuring.measure import check_measurable, fault_in, measure
from controller.edges.snapshot_file import check_can_write
from controller.messages.progress import Progress, part_of
from controller.records.writer import RecordError, timestamp
from controller.tuning.findings import advice_on
from controller.tuning.floating_nodes import Hum, float_each_node, worst_hum
from controller.tuning.levels import read_levels, read_noise, straight_lines, two_levels
from controller.tuning.loop_back import loop_back, loop_back_by_hand
from controller.tuning.resistances import edge_siemens, meter_ohms, series_ohms
from controller.tuning.settling import find_settling, with_settling
from drivers.errors import HardwareError, InputError
from drivers.files.refusals import cannot_write
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec
from drivers.spec.tuning import Tuning, wiring_digest, write_tuning
from drivers.spec.wiring import Correction, Terminal

#: What a gain is known to at best, allowing for a converter's drift and non-linearity.
_LEAST_GAIN_SIGMA = 1e-4
#: About how many readings go into each end of a gain's line, over all the nodes that show it.
_READINGS_IN_A_GAIN = 40


def check_tunable(spec: RigSpec) -> None:
    """Raise unless this rig can be tuned, and its tuning kept. Touches nothing."""
    check_measurable(spec)
    wiring = spec.wiring
    if not any(wiring.manual or terminal in wiring.drive for terminal in wiring.sense):
        raise InputError(
            f"{spec.name}: tuning needs a node with both a drive and a sense channel; see [wiring]"
        )
    if spec.tuning_path is not None:
        check_can_write(spec.tuning_path, "tuning")


def tune(rig: Rig, progress: Progress | None = None) -> Tuning:
    """Measure the bench, keep the result beside the rig file, and use it from now on. The rig is left safe."""
    check_tunable(rig.spec)
    began_s = rig.clock.now()
    tuner = _Tuner(rig, part_of(progress, 0.0, 1.0))
    try:
        tuner.by_hand() if rig.spec.wiring.manual else tuner.by_switches()
    finally:
        rig.make_safe()
    rig.recovery.check_not_wiped()
    advice = tuple(advice_on(rig.spec, tuner.found))
    tuning = tuner.found.model_copy(
        update={"advice": advice, "rig_time_s": round(rig.clock.now() - began_s, 3)}
    )
    if (path := rig.spec.tuning_path) is not None:
        try:
            write_tuning(path, tuning)
        except OSError as error:
            raise RecordError(
                cannot_write(path, error, "move the rig file to another folder")
            ) from None
    rig.use_tuning(tuning)
    tuner.progress("done", 1.0)
    return tuning


class _Tuner:
    def __init__(self, rig: Rig, progress: Progress) -> None:
        self.progress = progress
        #: A view of the rig, so that its own tuning stands if this one fails.
        self._rig = rig.amended()
        self._rig.use_tuning(None)
        unknown = dict.fromkeys(("gain_sigma", "meter_ohms", "hum_volts", "hum_hz", "settle_s"))
        about = {"saved": timestamp(), "devices": rig.identities, "wiring": wiring_digest(rig.spec)}
        self.found = Tuning.model_validate(
            {**about, **unknown, "channels": {}, "series_ohms": {}, "noise_volts": 0.0}
        )

    def by_switches(self) -> None:
        driven = list(self._rig.spec.wiring.drive)
        self._rig.connect_terminals(driven)
        self._noise_and_settling(driven)
        rig = self._rig
        errors, loads = loop_back(rig, part_of(self.progress, 0.1, 0.4))
        span = float(np.ptp(two_levels(rig)))
        gain_sigma = math.hypot(
            _LEAST_GAIN_SIGMA, self.found.noise_volts * math.sqrt(2 / _READINGS_IN_A_GAIN) / span
        )
        self._note(channels=self._with_written(errors), gain_sigma=gain_sigma)
        edges = measure(
            rig, progress=part_of(self.progress, 0.4, 0.65, "measuring the edges"), patience_s=0.0
        )
        if fault := fault_in(edges):
            raise HardwareError(f"{rig.spec.name}: cannot be tuned, because {fault}")
        input_offsets, hum = float_each_node(
            rig, edge_siemens(rig, edges), part_of(self.progress, 0.65, 0.85)
        )
        wiring = rig.spec.wiring
        for terminal, offset in input_offsets.items():
            for channel, sign in ((wiring.sense[terminal], 1), (wiring.drive[terminal], -1)):
                error = errors[channel]
                errors[channel] = Correction(
                    gain=error.gain, offset_volts=error.offset_volts + sign * offset
                )
        self._note(channels=self._with_written(errors), meter_ohms=meter_ohms(rig, edges, loads))
        self._note_hum(hum)
        self.progress("measuring the drives' resistance", 0.85)
        self._note(series_ohms=series_ohms(rig, edges))

    def by_hand(self) -> None:
        """All from one patch, with every output plugged in if there are nodes enough."""
        wiring = self._rig.spec.wiring
        nodes = sorted({terminal.node for terminal in wiring.sense})[: len(wiring.outputs)]
        self._rig.connect(both=nodes)
        driven = [Terminal("free", node) for node in nodes]
        self._noise_and_settling(driven)
        self.progress("reading each output back", 0.5)
        rig = self._rig
        levels = two_levels(self._rig)
        errors = loop_back_by_hand(rig, driven)
        if floating := [terminal for terminal in wiring.sense if terminal.node not in nodes]:
            means = read_levels(rig, driven, levels, floating, unevenly=True)
            if (follows := straight_lines(levels, means)[0] > 0.5).any():
                self._note_hum(worst_hum(means, follows))
        self._note(channels=self._with_written(errors))

    def _noise_and_settling(self, driven: list[Terminal]) -> None:
        self.progress("measuring noise and settling", 0.0)
        noise_volts = float(np.median(read_noise(self._rig, driven)))
        settling = find_settling(self._rig, driven, noise_volts)
        if settling is None:
            raise HardwareError(
                f"{self._rig.spec.name}: no node follows any drive; run `twinrig doctor`"
            )
        if settling.enough_s > self._rig.spec.timing.settle_s:
            self._rig = with_settling(self._rig, 2 * settling.enough_s)
        self._note(noise_volts=noise_volts, settle_s=settling.enough_s)

    def _with_written(self, errors: dict[str, Correction]) -> dict[str, Correction]:
        """Each channel's whole error, from what was seen through any correction that the rig file gives it."""
        wiring = self._rig.spec.wiring
        whole = {}
        for channel, seen in errors.items():
            written = wiring.corrections.get(channel, Correction())
            first, then = (written, seen) if channel in wiring.outputs else (seen, written)
            gain = first.gain * then.gain
            offset_volts = then.gain * first.offset_volts + then.offset_volts
            whole[channel] = Correction.model_construct(
                gain=round(gain, 7), offset_volts=round(float(offset_volts), 6)
            )
        return whole

    def _note_hum(self, hum: Hum | None) -> None:
        if hum is not None:
            self._note(
                hum_volts=hum.peak_volts,
                hum_hz=hum.hz if hum.peak_volts > self.found.noise_volts else None,
            )

    def _note(self, **found: Any) -> None:
        self.found = self.found.model_copy(update=found)
        self._rig.use_tuning(self.found)
