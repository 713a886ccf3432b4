"""The order of the checks. Each relies only on what earlier ones have cleared or allowed for."""

import logging
from dataclasses import replace

import numpy as np

from controller.doctor.advice import KINDS, finding
from controller.doctor.diagnosis import Diagnosis, Finding, Skipped
from controller.doctor.edge_faults import edge_findings, merge_shorts
from controller.doctor.stepping.changes import Response
from controller.doctor.stepping.decision_counts import survey_curves
from controller.doctor.stepping.first_step import OnlyFallsError
from controller.doctor.stepping.quick_measure import first_measurement
from controller.doctor.stepping.step_tests import StepTests, stepping_needs
from controller.doctor.twin_offsets import twins_apart, twins_drawing_apart
from controller.doctor.wiring.cables import Cables
from controller.doctor.wiring.connections import check_connections
from controller.edges.measurement import Measurement
from controller.edges.measuring.drive_sets import missing_channels
from controller.edges.measuring.measure import check_measurable, misfits
from controller.edges.measuring.shorts import lower_than_any_code
from controller.edges.measuring.unmeasured import beside_blind_nodes
from controller.edges.steering.round_trip import UnsafeStepError
from controller.messages.progress import Progress, part_of
from controller.messages.wording import listed
from drivers.errors import InputError
from drivers.ports import Mask
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS

#: Passed to `progress` once, before the first clock.
STEPPING = "stepping the edges, which will be put back"
#: An LM339 needs one input this far under its supply.
_HEADROOM_VOLTS = 1.5

_log = logging.getLogger("twinrig")


def doctor(
    rig: Rig, *, progress: Progress | None = None, clock: bool = True, curves: bool = True
) -> Diagnosis:
    """Examine an open rig, and leave it safe. Some checks step the edges, and then put them back.

    Args:
        rig: An open rig.
        progress: Is called with what is being done, and the fraction that is done.
        clock: Whether to make the checks that step the edges. Without them, no clock is sent.
        curves: Whether to take the decision curves. Leaving them out saves half of the time.
    """
    _check_examinable(rig)
    report = part_of(progress, 0.0, 1.0)
    exam = _Exam(rig, report)
    began_s = rig.clock.now()
    first_tick = rig.ticks
    try:
        exam.run(clock=clock, curves=curves)
    finally:
        rig.make_safe()

    diagnosis = exam.diagnosis
    diagnosis.findings.sort(key=lambda found: KINDS.index(found.kind))
    diagnosis.clocks = rig.ticks - first_tick
    diagnosis.rig_time_s = rig.clock.now() - began_s
    report("done", 1.0)
    return diagnosis


def _check_examinable(rig: Rig) -> None:
    check_measurable(rig.spec)
    if len(rig.spec.wiring.outputs) < 2 or not rig.spec.wiring.sense:
        raise InputError(
            f"{rig.spec.name}: the doctor needs two outputs and a sense channel; "
            "add them under [wiring]"
        )


class _Exam:
    """One examination in progress. `diagnosis` holds what has been found so far."""

    def __init__(self, rig: Rig, progress: Progress) -> None:
        self.diagnosis = Diagnosis()
        self._progress = progress
        #: The rig as its file describes it.
        self._written = rig.spec
        #: A view of the rig that allows for all that has been found so far.
        self._rig = rig
        #: The rig file's name for each edge of that view, or "" for one that is really several.
        self._names = list(rig.network.edges)
        #: The twin offsets that showed while the edges were stepped down.
        self._drawing_apart: list[Finding] = []

    def run(self, *, clock: bool, curves: bool) -> None:
        """Check the connections, measure the edges, step them, and then judge them."""
        self._progress("checking noise, settling and cables", 0.0)
        cables, self._rig = check_connections(self._rig, self.diagnosis)
        start = self._measure() if self._allow_for(cables) else None
        if start is None:
            self._skip("stepping", "the edges could not be put back without measuring them")
            return

        response = None
        if clock:
            response = self._step_if_possible(start, curves=curves)
        else:
            self._skip("stepping", "no clock was to be sent")
        self._judge_edges(start, response)

    def _allow_for(self, cables: Cables) -> bool:
        """Merge the ends of any shorts, and say whether there are edges that can be measured."""
        if any(len(twins) < len(TWINS) for twins in cables.shorts.values()):
            why = "a short in one twin makes the twins different networks; mend it first"
            self._skip("edges", why)
            return False
        if self._rig.spec.wiring.needs_operator and (cables.shorts or cables.dead_drives):
            self._skip("edges", "no patch can be checked with that fault in it; mend it first")
            return False
        if not cables.shorts:
            return True

        self._rig, self._names = merge_shorts(self._rig, list(cables.shorts))
        hidden = [
            name
            for edge, name in enumerate(self._written.network.edges)
            if name not in self._names and edge not in cables.shorts
        ]
        if hidden:
            self._skip("edges", f"a short hides {listed(hidden)}; mend it and run again")
        return bool(self._names)

    def _measure(self) -> Measurement | None:
        """Measure the edges with no clock, or record why that failed and return None."""
        rig = self._rig
        stage = part_of(self._progress, 0.05, 0.12, "measuring the edges")
        try:
            start = first_measurement(rig, stage)
        except InputError:
            if not rig.spec.wiring.needs_operator:
                raise
            why = "measuring takes further patches, and an operator at a terminal to make them"
            self._skip("edges", why)
            return None
        if not misfits(start):
            return start

        # Beside a node that is neither driven nor read, a fit can fail on a sound board too.
        if beside_blind_nodes(rig.spec).any():
            cure = f"that takes a sense channel on {missing_channels(rig.spec, 'sense')}"
            self._skip("edges", f"no network was found that fits the readings; {cure}")
        else:
            self.diagnosis.findings.append(finding("miswired", misfit=start.misfit))
            self._skip("edges", "the network is not the one in the rig file")
        return None

    def _judge_edges(self, start: Measurement, response: Response | None) -> None:
        """Add the cuts, the shorts and the twin offsets that the measurements show."""
        # Away from the end stops no edge shunts another, so the view from there is the clearer.
        clearest = start if response is None else response.base
        blind = beside_blind_nodes(self._rig.spec)
        names = ["" if unsure else name for name, unsure in zip(self._names, blind, strict=True)]
        ohms = np.where(np.isnan(clearest.ohms), start.ohms, clearest.ohms)
        self.diagnosis.findings += edge_findings("cut", names, np.isinf(ohms))
        self.diagnosis.findings += edge_findings("short", names, lower_than_any_code(clearest))

        # An offset may show in several ways. Only the last finding for each edge is kept.
        offsets = [
            *self._drawing_apart,
            *twins_apart(clearest, names, response, self._written.board.taps),
            *twins_apart(start, names, response, self._written.board.taps),
        ]
        self.diagnosis.findings += {found.where: found for found in offsets}.values()
        if blind.any() or np.isnan(ohms).any():
            self._skip("edges", "; ".join(start.notes))

    def _step_if_possible(self, start: Measurement, *, curves: bool) -> Response | None:
        """Make the checks that clock the edges, or record why not and return None."""
        sound = self.diagnosis.ok and not np.isinf(start.ohms).any()
        if needs := stepping_needs(self._written, start, sound=sound):
            self._skip("stepping", f"stepping the edges and putting them back takes {needs}")
            return None
        try:
            return self._step(start, curves=curves)
        except UnsafeStepError as error:
            self._skip("stepping", str(error))
        except OnlyFallsError:
            self._blame_supply(
                "Every edge steps down whatever its voltages, and each has now lost one code"
            )
            self._skip("stepping", "no step could be taken back")
            self.diagnosis.not_put_back = list(self._written.network.edges)
        return None

    def _step(self, start: Measurement, *, curves: bool) -> Response | None:
        """Take the edges out, try them, and bring them back. Return None if none of them steps."""
        if lost := self._edges_other_than(self._names):
            _log.warning(
                "because of a short, the steps that follow may leave %s on other codes",
                listed(lost),
            )
        self._progress(STEPPING, 0.12)
        parallel = np.array([not name for name in self._names])
        tests = StepTests(self._rig, start, parallel)
        with tests.away() as may_step:
            if may_step:
                self._time_cascade(tests)
                may_step = self._try_directions(tests)
            if may_step:
                self._try_supply(tests)
                self._take_curves(tests, wanted=curves)
                self._progress("putting the edges back", 0.85)
        if not may_step:
            self._blame_trigger(tests.steering.hold_s)
            return None

        seen_off, seen_back = tests.check_return()
        self.diagnosis.not_put_back = self._edges_other_than(self._named(~seen_off))
        self.diagnosis.unverified = self._named(~seen_off & ~seen_back)
        return tests.response

    def _time_cascade(self, tests: StepTests) -> None:
        """Time the cascade, and add a finding if the rig file's ticks are too short for it."""
        self._progress("timing the clock cascade", 0.25)
        timing = self._rig.spec.timing
        assert self.diagnosis.read_noise_volts is not None
        cascade = tests.time_cascade(self.diagnosis.read_noise_volts)
        self.diagnosis.cascade = cascade
        if cascade is None:
            self._skip("cascade", "one step moves no node by enough to be seen in one reading")
        elif cascade.needs_s > timing.cascade_s:
            too_fast = finding(
                "fast_clock",
                needs_ms=1e3 * cascade.needs_s,
                waits_ms=1e3 * timing.cascade_s,
                debouncer_hz=timing.debouncer_hz * timing.cascade_s / cascade.safe_hold_s,
            )
            self.diagnosis.findings.append(too_fast)

    def _try_directions(self, tests: StepTests) -> bool:
        """Look for stuck and inverted edges. Return False if this proves that no edge steps."""
        self._progress("stepping each edge both ways", 0.3)
        response = tests.respond()
        gains = response.gains
        self.diagnosis.findings += edge_findings("stuck", self._names, gains == 0)
        self.diagnosis.findings += edge_findings("inverted", self._names, gains == -1)
        if untried := self._named(response.untried):
            self._skip("directions", f"{listed(untried)} could not be both steered and measured")

        if lower_down := tests.measure_lower_down():
            lower, steps = lower_down
            self._drawing_apart += twins_drawing_apart(response, lower, steps, self._names)
        none_moved = not tests.seen_to_step and np.isnan(gains).all()
        return not (none_moved and tests.contrasted)

    def _try_supply(self, tests: StepTests) -> None:
        """Look for comparators that fail near the highest voltage, as they do on a low supply."""
        self._progress("stepping at the top of the voltage range", 0.42)
        limits = self._rig.spec.limits
        count = int(tests.fails_when_high().sum())
        if count:
            subject = "One edge steps" if count == 1 else f"{count} edges step"
            self._blame_supply(
                f"{subject} wrongly near {limits.max_volts:g} V, "
                f"and rightly near {limits.min_volts:g} V"
            )

    def _blame_supply(self, symptom: str) -> None:
        supply_volts = self._rig.spec.limits.max_volts + _HEADROOM_VOLTS
        low_supply = finding("low_supply", symptom=symptom, supply_volts=supply_volts)
        self.diagnosis.findings.append(low_supply)

    def _blame_trigger(self, hold_s: float) -> None:
        channel = self._rig.spec.wiring.trigger
        self.diagnosis.findings.append(finding("dead_trigger", hold_s=hold_s, channel=channel))
        why = "no edge steps, so the edges' logic and the clock's speed could not be tried"
        self._skip("stepping", why)

    def _take_curves(self, tests: StepTests, *, wanted: bool) -> None:
        """Take a decision curve for each sound edge, or record why not."""
        if not wanted:
            self._skip("curves", "they were not asked for")
        elif any(found.kind == "short_settle" for found in self.diagnosis.findings):
            self._skip("curves", "they take too long while the network is slow to settle")
        elif not tests.steering.drivable.all():
            self._skip("curves", "they take a working drive on every node of both twins")
        elif tests.parallel.any():
            why = "their chance steps could not be counted on the edges that a short hides"
            self._skip("curves", why)
        elif needs := tests.counting_needs():
            self._skip("curves", f"counting their chance steps takes {needs}")
        else:
            curves = survey_curves(tests, part_of(self._progress, 0.48, 0.85))
            for edge, curve in curves.items():
                name = self._names[edge]
                self.diagnosis.curves[name] = replace(curve, edge=name)

    def _named(self, edges: Mask) -> list[str]:
        """Return the rig file's names for these edges of the view, where they have one."""
        return [name for name, chosen in zip(self._names, edges, strict=True) if name and chosen]

    def _edges_other_than(self, names: list[str]) -> list[str]:
        return [edge for edge in self._written.network.edges if edge not in names]

    def _skip(self, check: str, why: str) -> None:
        self.diagnosis.skipped.append(Skipped(check, why))
