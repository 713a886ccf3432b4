"""The order of the checks. Each relies only on what those before it have cleared or allowed for."""

import logging
from dataclasses import replace

import numpy as np

from controller.doctor.advice import KINDS, finding
from controller.doctor.diagnosis import Diagnosis, Finding, Skipped
from controller.doctor.edge_faults import edge_findings, merge_shorts
from controller.doctor.stepping.changes import Response, over_twins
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
    """Examine an open rig, and leave it safe.

    Some checks step the edges, and then put them back. With `clock` off, they are left out and no clock
    is sent. With `curves` off, the decision curves are left out, which saves half of the time.
    """
    check_examinable(rig)
    exam = _Exam(rig, part_of(progress, 0.0, 1.0))
    diagnosis = exam.diagnosis
    began_s = rig.clock.now()
    ticks = rig.ticks
    try:
        exam.run(clock=clock, curves=curves)
    finally:
        rig.make_safe()
    diagnosis.findings.sort(key=lambda found: KINDS.index(found.kind))
    diagnosis.clocks, diagnosis.rig_time_s = rig.ticks - ticks, rig.clock.now() - began_s
    exam.progress("done", 1.0)
    return diagnosis


def check_examinable(rig: Rig) -> None:
    check_measurable(rig.spec)
    if len(rig.spec.wiring.outputs) < 2 or not rig.spec.wiring.sense:
        raise InputError(
            f"{rig.spec.name}: the doctor needs two outputs and a sense channel; add them under [wiring]"
        )


class _Exam:
    def __init__(self, rig: Rig, progress: Progress) -> None:
        #: A view of the rig that allows for all that has been found so far.
        self._rig = rig
        self.progress = progress
        self._written = rig.spec
        self.diagnosis = Diagnosis()
        #: The rig file's name for each edge of the network as it really is; empty for one that is several.
        self._names = list(rig.network.edges)
        self._drawing_apart: list[Finding] = []

    def run(self, *, clock: bool, curves: bool) -> None:
        self.progress("checking noise, settling and cables", 0.0)
        cables, self._rig = check_connections(self._rig, self.diagnosis)
        start = self._measure(cables)
        if start is None:
            self._skip("stepping", "the edges could not be put back without measuring them")
            return
        response = None
        if not clock:
            self._skip("stepping", "no clock was to be sent")
        elif needs := stepping_needs(
            self._written, start, sound=self.diagnosis.ok and not np.isinf(start.ohms).any()
        ):
            self._skip("stepping", f"stepping the edges and putting them back takes {needs}")
        else:
            try:
                response = self._step(start, curves=curves)
            except UnsafeStepError as error:
                self._skip("stepping", str(error))
            except OnlyFallsError:
                self._blame_supply(
                    "Every edge steps down whatever its voltages, and each has now lost one code"
                )
                self._skip("stepping", "no step could be taken back")
                self.diagnosis.not_put_back = list(self._written.network.edges)
        self._judge_edges(start, response)

    def _measure(self, cables: Cables) -> Measurement | None:
        rig = self._rig
        edges = self._rig.network.edges
        if any(len(twins) < len(TWINS) for twins in cables.shorts.values()):
            self._skip(
                "edges", "a short in one twin makes the twins different networks; mend it first"
            )
            return None
        if rig.spec.wiring.manual and (cables.shorts or cables.dead_drives):
            self._skip("edges", "no patch can be checked with that fault in it; mend it first")
            return None
        if cables.shorts:
            rig, self._names = merge_shorts(rig, list(cables.shorts))
            self._rig = rig
            if hidden := [
                e for i, e in enumerate(edges) if e not in self._names and i not in cables.shorts
            ]:
                self._skip("edges", f"a short hides {listed(hidden)}; mend it and run again")
            if not self._names:
                return None
        try:
            start = first_measurement(
                rig, part_of(self.progress, 0.05, 0.12, "measuring the edges")
            )
        except InputError:
            if not rig.spec.wiring.manual:
                raise
            self._skip(
                "edges",
                "measuring takes further patches, and an operator at a terminal to make them",
            )
            return None
        if misfits(start) and beside_blind_nodes(rig.spec).any():
            where = missing_channels(rig.spec, "sense")
            self._skip(
                "edges",
                f"no network was found that fits the readings; that takes a sense channel on {where}",
            )
            return None
        if misfits(start):
            self.diagnosis.findings.append(finding("miswired", misfit=start.misfit))
            self._skip("edges", "the network is not the one in the rig file")
            return None
        return start

    def _judge_edges(self, start: Measurement, response: Response | None) -> None:
        """Away from the end stops no edge shunts another, so that view is the better one, if it was had."""
        clearest = start if response is None else response.base
        findings = self.diagnosis.findings
        blind = beside_blind_nodes(self._rig.spec)
        names = ["" if unsure else name for name, unsure in zip(self._names, blind, strict=True)]
        findings += edge_findings(
            "cut", names, np.isinf(np.where(np.isnan(clearest.ohms), start.ohms, clearest.ohms))
        )
        findings += edge_findings("short", names, lower_than_any_code(clearest))
        offsets = [
            *self._drawing_apart,
            *(found for view in (clearest, start) for found in twins_apart(view, names, response)),
        ]
        findings += {found.where: found for found in offsets}.values()
        if (blind | np.isnan(start.ohms) & np.isnan(clearest.ohms)).any():
            self._skip("edges", "; ".join(start.notes))

    def _step(self, start: Measurement, *, curves: bool) -> Response | None:
        if lost := [edge for edge in self._written.network.edges if edge not in self._names]:
            _log.warning(
                "because of a short, the steps that follow may leave %s on other codes",
                listed(lost),
            )
        self.progress(STEPPING, 0.12)
        tests = StepTests(self._rig, start, np.array([not name for name in self._names]))
        with tests.away() as steps:
            if steps:
                self._time_cascade(tests)
                steps = self._try_directions(tests)
            if steps:
                self._try_supply(tests)
                self._take_curves(tests, wanted=curves)
                self.progress("putting the edges back", 0.85)
        if not steps:
            channel = self._rig.spec.wiring.trigger
            self.diagnosis.findings.append(
                finding("dead_trigger", hold_s=tests.steering.hold_s, channel=channel)
            )
            self._skip(
                "stepping",
                "no edge steps, so the edges' logic and the clock's speed could not be tried",
            )
            return None
        off_by_codes, back = tests.check_return()
        steered = self._named(~off_by_codes)
        self.diagnosis.not_put_back = [
            edge for edge in self._written.network.edges if edge not in steered
        ]
        self.diagnosis.unverified = self._named(~off_by_codes & ~back)
        return tests.response

    def _time_cascade(self, tests: StepTests) -> None:
        self.progress("timing the clock cascade", 0.25)
        timing = self._rig.spec.timing
        self.diagnosis.cascade = cascade = tests.time_cascade(
            self.diagnosis.read_noise_volts or 0.0
        )
        if cascade is None:
            self._skip("cascade", "one step moves no node by enough to be seen in one reading")
        elif cascade.needs_s > timing.cascade_s:
            hz = timing.debouncer_hz * timing.cascade_s / cascade.safe_hold_s
            facts = {
                "needs_ms": 1e3 * cascade.needs_s,
                "waits_ms": 1e3 * timing.cascade_s,
                "debouncer_hz": hz,
            }
            self.diagnosis.findings.append(finding("fast_clock", "rig", (), **facts))

    def _try_directions(self, tests: StepTests) -> bool:
        """False if nothing moved after all."""
        self.progress("stepping each edge both ways", 0.3)
        response = tests.respond()
        gains = response.gains
        self.diagnosis.findings += edge_findings("stuck", self._names, gains == 0)
        self.diagnosis.findings += edge_findings("inverted", self._names, gains == -1)
        if untried := self._named(
            np.isnan(over_twins(gains)) & ~np.isinf(over_twins(response.base.ohms))
        ):
            self._skip("directions", f"{listed(untried)} could not be both steered and measured")
        if lower := tests.measure_lower_down():
            self._drawing_apart += twins_drawing_apart(response, *lower, self._names)
        return tests.seen_to_step or not tests.contrasted or not np.isnan(gains).all()

    def _try_supply(self, tests: StepTests) -> None:
        self.progress("stepping at the top of the voltage range", 0.42)
        limits = self._rig.spec.limits
        if count := int(tests.fails_when_high().sum()):
            edges = "One edge steps" if count == 1 else f"{count} edges step"
            self._blame_supply(
                f"{edges} wrongly near {limits.max_volts:g} V, and rightly near {limits.min_volts:g} V"
            )

    def _blame_supply(self, symptom: str) -> None:
        supply_volts = self._rig.spec.limits.max_volts + _HEADROOM_VOLTS
        self.diagnosis.findings.append(
            finding("low_supply", symptom=symptom, supply_volts=supply_volts)
        )

    def _take_curves(self, tests: StepTests, *, wanted: bool) -> None:
        if not wanted:
            self._skip("curves", "they were not asked for")
        elif any(found.kind == "short_settle" for found in self.diagnosis.findings):
            self._skip("curves", "they take too long while the network is slow to settle")
        elif not tests.steering.drivable.all():
            self._skip("curves", "they take a working drive on every node of both twins")
        elif tests.parallel.any():
            self._skip(
                "curves", "their chance steps could not be counted on the edges that a short hides"
            )
        elif needs := tests.counting_needs():
            self._skip("curves", f"counting their chance steps takes {needs}")
        else:
            taken = survey_curves(tests, part_of(self.progress, 0.48, 0.85))
            self.diagnosis.curves = {
                self._names[e]: replace(curve, edge=self._names[e]) for e, curve in taken.items()
            }

    def _named(self, edges: Mask) -> list[str]:
        return [name for name, chosen in zip(self._names, edges, strict=True) if name and chosen]

    def _skip(self, check: str, why: str) -> None:
        self.diagnosis.skipped.append(Skipped(check, why))
