"""The checks that step the edges, and what is made of their results.

A trial that finds a fault is made again, and only what both show is named. Once the bench has been
unsteady, no further trial begins, and the edges are only brought home.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.doctor.advice import finding
from controller.doctor.diagnosis import Finding, seen_in_both
from controller.doctor.edge_faults import cuts_and_shorts, edge_findings
from controller.doctor.stepping.decision_counts import survey_curves
from controller.doctor.stepping.first_step import OnlyFallsError
from controller.doctor.stepping.homecoming import check_return
from controller.doctor.stepping.step_tests import StepTests
from controller.doctor.stepping.taps import TapCounter
from controller.doctor.survey import Survey
from controller.doctor.twin_offsets import twins_apart, twins_drawing_apart
from controller.edges.measurement import Measurement
from controller.edges.steering.round_trip import UnsafeStepError
from controller.messages.progress import Progress, part_of
from controller.messages.wording import listed
from drivers.ports import Mask
from drivers.spec.rig_file import RigSpec

#: Passed to `progress` once, before the first clock.
STEPPING = "stepping the edges, which will be put back"
#: An LM339 needs one input this far under its supply.
_HEADROOM_VOLTS = 1.5

_log = logging.getLogger("twinrig")


class StepExam:
    """Steps the edges, and adds what that shows to a survey's diagnosis.

    Args:
        written: The rig as its file describes it.
        survey: A look with no clock, which has measured the edges.
        suspected: The edges' faults that were seen in two such looks.
        progress: Is told how far the work has got.
    """

    def __init__(
        self, written: RigSpec, survey: Survey, suspected: list[Finding], progress: Progress
    ) -> None:
        assert survey.start is not None
        self._written = written
        self._survey = survey
        self._start = survey.start
        self._names = survey.names
        self._diagnosis = survey.diagnosis
        self._skip = survey.diagnosis.skip
        self._suspected = suspected
        self._progress = progress
        parallel = np.array([not name for name in self._names])
        self._tests = StepTests(survey.rig, survey.start, parallel)
        #: The cuts, shorts and twin offsets that showed twice, away from the end stops.
        self._at_centre: list[Finding] = []

    def run(self, watch_s: float, *, curves: bool) -> None:
        """Take the edges out, try them, bring them back, and check that they are back."""
        tests = self._tests
        if lost := self._edges_other_than(self._names):
            _log.warning(
                "because of a short, the steps that follow may leave %s on other codes",
                listed(lost),
            )
        self._progress(STEPPING, 0.35)
        first_tick = tests.rig.ticks
        try:
            with tests.away(measure_waypoint=not self._is_slow_to_settle) as may_step:
                if may_step:
                    self._make_trials(curves=curves)
                else:
                    self._blame_trigger()
                self._progress("putting the edges back", 0.9)
        except UnsafeStepError as error:
            self._skip("stepping", str(error))
        except OnlyFallsError:
            self._diagnosis.findings += self._suspected
            symptom = "Every edge steps down whatever its voltages, and each has now lost one code"
            self._diagnosis.findings.append(self._low_supply(symptom))
            self._skip("stepping", "no step could be taken back")
            self._diagnosis.not_put_back = list(self._written.network.edges)
            return

        end = self._start
        if tests.rig.ticks > first_tick:
            end = self._check_return()
        self._judge_edges(end)
        self._explain_the_rest(watch_s)

    def _make_trials(self, *, curves: bool) -> None:
        """Make each trial in turn, until one says that the rest cannot be made."""
        trials = (self._time_cascade, self._count_taps, self._try_directions, self._try_supply)
        for trial in trials:
            if self._tests.disturbed or not trial():
                return
        if not self._tests.disturbed:
            self._take_curves(wanted=curves)

    def _confirmed(self, trial: Callable[[], list[Finding]]) -> list[Finding]:
        """Make a trial, and make it again if it finds a fault. Return what both have found."""
        first = trial()
        if not first or self._tests.disturbed:
            return []
        second = trial()
        if self._tests.disturbed:
            return []

        both = seen_in_both(second, first)
        faults = {found.fault for found in both}
        for found in (*first, *second):
            # The other kinds are matters of degree, which may lie near their limits.
            if found.kind in ("stuck", "inverted") and found.fault not in faults:
                seen = f"{found.where} was {found.kind} in one trial, and not in another"
                check = "its clock and chip select wires"
                both.append(finding("unsteady", found.where, seen=seen, check=check))
        return both

    def _time_cascade(self) -> bool:
        """Time the cascade, and add a finding if the rig file's ticks are too short for it."""
        self._progress("timing the clock cascade", 0.4)
        timing = self._written.timing
        assert self._diagnosis.read_noise_volts is not None
        cascade = self._tests.time_cascade(self._diagnosis.read_noise_volts)
        self._diagnosis.cascade = cascade
        if cascade is None:
            self._skip("cascade", "one step moves no node by enough to be seen in one reading")
        elif cascade.needs_s > timing.cascade_s:
            too_fast = finding(
                "fast_clock",
                needs_ms=1e3 * cascade.needs_s,
                waits_ms=1e3 * timing.cascade_s,
                debouncer_hz=timing.debouncer_hz * timing.cascade_s / cascade.safe_hold_s,
            )
            self._diagnosis.findings.append(too_fast)
        return True

    def _count_taps(self) -> bool:
        """Count one chip's taps. Return False unless the rig file's number can be relied on."""
        self._progress("counting the taps of one edge", 0.45)
        written = self._written.board.taps
        if not self._tests.steering.drivable.all():
            self._skip("taps", "counting them takes a working drive on every node of both twins")
            return True
        if self._is_slow_to_settle:
            self._skip("taps", "counting them takes too long while the network is slow to settle")
            return True
        counter = TapCounter(self._tests)
        taps = counter.count()
        if taps is None:
            self._skip("taps", "no edge was found that is sound enough to count them on")
            return True
        if taps == written:
            return True
        if self._tests.disturbed:
            return False

        again = counter.count()
        edge = self._names[counter.edge]
        if again == taps:
            found = finding("wrong_chips", edge=edge, taps=taps, written=written)
        else:
            seen = (
                f"Two counts of the taps of {edge} gave {taps} and {again}, as if clocks were lost"
            )
            found = finding("unexplained", seen=seen)
        self._diagnosis.findings.append(found)
        self._skip("stepping", "the other trials need to know where the top end stop is")
        return False

    def _try_directions(self) -> bool:
        """Look for faults in the edges' steps. Return False if this proves that no edge steps."""
        self._progress("stepping each edge both ways", 0.55)
        tests = self._tests
        tests.make_room()
        found = self._confirmed(self._respond)
        assert tests.response is not None
        if tests.contrasted and not tests.seen_to_step and np.isnan(tests.response.gains).all():
            self._blame_trigger()
            return False

        self._at_centre = [each for each in found if each.kind in ("cut", "short", "twin_offset")]
        of_steps = [each for each in found if each not in self._at_centre]
        self._diagnosis.findings += _as_one_if_many(of_steps, len(self._names))
        if untried := self._named(tests.response.untried):
            self._skip("directions", f"{listed(untried)} could not be both steered and measured")
        return True

    def _respond(self) -> list[Finding]:
        """Step each edge both ways, and return the faults that this shows."""
        tests = self._tests
        response = tests.respond()
        names = self._survey.clear_names
        found = [
            *edge_findings("stuck", self._names, response.gains == 0),
            *edge_findings("inverted", self._names, response.gains == -1),
            *cuts_and_shorts(self._written, response.base, self._start, names),
        ]
        if not tests.disturbed and (lower_down := tests.measure_lower_down()):
            found += twins_drawing_apart(response, *lower_down, self._names)
        return [*found, *twins_apart(response.base, names, response, self._written.board.taps)]

    def _try_supply(self) -> bool:
        """Look for comparators that fail near the highest voltage, as they do on a low supply."""
        self._progress("stepping at the top of the voltage range", 0.65)
        limits = self._written.limits

        def trial() -> list[Finding]:
            count = int(self._tests.fails_when_high().sum())
            if not count:
                return []
            subject = "One edge steps" if count == 1 else f"{count} edges step"
            symptom = (
                f"{subject} wrongly near {limits.max_volts:g} V, "
                f"and rightly near {limits.min_volts:g} V"
            )
            return [self._low_supply(symptom)]

        self._diagnosis.findings += self._confirmed(trial)
        return True

    def _low_supply(self, symptom: str) -> Finding:
        supply_volts = self._written.limits.max_volts + _HEADROOM_VOLTS
        return finding("low_supply", symptom=symptom, supply_volts=supply_volts)

    def _blame_trigger(self) -> None:
        hold_s = self._tests.steering.hold_s
        channel = self._written.wiring.trigger
        self._diagnosis.findings.append(finding("dead_trigger", hold_s=hold_s, channel=channel))
        why = "no edge steps, so the edges' logic and the clock's speed could not be tried"
        self._skip("stepping", why)

    def _take_curves(self, *, wanted: bool) -> None:
        """Take a decision curve for each sound edge, or record why not."""
        tests = self._tests
        if not wanted:
            self._skip("curves", "they were not asked for")
        elif self._is_slow_to_settle:
            self._skip("curves", "they take too long while the network is slow to settle")
        elif not tests.steering.drivable.all():
            self._skip("curves", "they take a working drive on every node of both twins")
        elif tests.parallel.any():
            why = "their chance steps could not be counted on the edges that a short hides"
            self._skip("curves", why)
        elif needs := tests.counting_needs():
            self._skip("curves", f"counting their chance steps takes {needs}")
        else:
            curves = survey_curves(tests, part_of(self._progress, 0.7, 0.9))
            for edge, curve in curves.items():
                name = self._names[edge]
                self._diagnosis.curves[name] = replace(curve, edge=name)

    def _check_return(self) -> Measurement:
        """List the edges that are not seen to be back, and return the last measurement."""
        home = check_return(self._tests, insist=self._diagnosis.ok)
        self._diagnosis.not_put_back = self._edges_other_than(self._named(~home.off))
        self._diagnosis.unverified = self._named(~home.off & ~home.back)
        if hidden := self._named(home.hidden):
            self._diagnosis.notes.append(
                f"Lower edges hide the exact code of {listed(hidden)}. So the return was measured "
                "a few clocks from the end, where they do not, and the last clocks were counted."
            )
        return home.end

    def _judge_edges(self, end: Measurement) -> None:
        """Add the cuts, the shorts and the twin offsets that have been seen twice."""
        response = self._tests.response
        if response is None or self._tests.disturbed:
            self._diagnosis.findings += self._suspected
            return

        # Away from the end stops no edge shunts another, so cuts and shorts are judged from there.
        # An offset may show at home alone, where it is a larger share of a low edge.
        names = self._survey.clear_names
        taps = self._written.board.taps
        seen_again = [*self._suspected, *twins_apart(end, names, response, taps)]
        at_home = seen_in_both(list(twins_apart(self._start, names, response, taps)), seen_again)
        by_fault = {found.fault: found for found in (*self._at_centre, *at_home)}
        self._diagnosis.findings += by_fault.values()
        if (
            names != self._names
            or (np.isnan(response.base.ohms) & np.isnan(self._start.ohms)).any()
        ):
            self._skip("edges", "; ".join(self._start.notes))

    def _explain_the_rest(self, watch_s: float) -> None:
        """Watch again if the bench was disturbed, or if edges moved for no known reason."""
        diagnosis = self._diagnosis
        # A twin offset explains why its own edge met an end stop, and may itself be a lost clock.
        apart = {found.where for found in diagnosis.findings if found.kind == "twin_offset"}
        moved = [edge for edge in diagnosis.not_put_back if edge not in apart]
        if self._tests.disturbed:
            self._skip("stepping", "the bench became unsteady, so the edges were only brought home")
            seen = "Readings came and went while the edges were stepped"
            unplaced = finding("unsteady", seen=seen, check="the cables, grounds and supplies")
        elif moved and len(diagnosis.findings) == len(apart):
            seen = f"{listed(moved)} did not come back, as if clocks were lost"
            unplaced = finding("unexplained", seen=seen)
        else:
            return
        placed = self._survey.watch(watch_s)
        diagnosis.findings += placed if placed else [unplaced]

    @property
    def _is_slow_to_settle(self) -> bool:
        return any(found.kind == "short_settle" for found in self._diagnosis.findings)

    def _named(self, edges: Mask) -> list[str]:
        """Return the rig file's names for these edges of the view, where they have one."""
        return [name for name, chosen in zip(self._names, edges, strict=True) if name and chosen]

    def _edges_other_than(self, names: list[str]) -> list[str]:
        return [edge for edge in self._written.network.edges if edge not in names]


def _as_one_if_many(found: list[Finding], edge_count: int) -> list[Finding]:
    """Return these faults of the edges' steps, unless they are too many to be separate faults."""
    places = list(dict.fromkeys(each.where for each in found))
    if len(places) <= max(edge_count // 3, 2):
        return found
    if len(places) == edge_count and all(each.kind == "inverted" for each in found):
        shared = " Every edge does so, as when the gates follow the equation that the paper prints."
        return [replace(each, advice=each.advice + shared) for each in found]
    seen = f"{listed(places)} do not step as they are told, which is too many for separate faults"
    return [finding("unexplained", seen=seen)]
