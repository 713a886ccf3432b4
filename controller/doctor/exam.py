"""The order of the checks: look with no clock, watch, look again at any fault, and then step.

A bench that has shown no fault must also pass a trial of tuning.
"""

import math

import numpy as np

from controller.doctor.advice import KINDS, finding
from controller.doctor.diagnosis import Diagnosis, Finding, seen_in_both
from controller.doctor.outlook import outlook
from controller.doctor.step_exam import STEPPING, StepExam
from controller.doctor.stepping.step_tests import stepping_needs
from controller.doctor.survey import Survey
from controller.doctor.twin_offsets import far_apart, with_common_cause
from controller.doctor.wiring.contacts import WATCH_S
from controller.edges.measuring.measure import check_measurable
from controller.edges.measuring.unmeasured import beside_blind_nodes
from controller.messages.progress import Progress, part_of
from controller.messages.wording import listed
from controller.tuning.refusal import UntrustedReadingsError
from controller.tuning.tune import reads_an_output_back, tune_in_two_tries
from drivers.errors import InputError
from drivers.rig.rig import Rig

__all__ = ["STEPPING", "doctor"]


def doctor(
    rig: Rig,
    *,
    progress: Progress | None = None,
    clock: bool = True,
    curves: bool = True,
    watch_s: float = WATCH_S,
) -> Diagnosis:
    """Examine an open rig, and leave it safe. Some checks step the edges, and then put them back.

    Args:
        rig: An open rig.
        progress: Is called with what is being done, and the fraction that is done. Its first text
            says what can be checked on this rig, and about how long that takes.
        clock: Whether to make the checks that step the edges. Without them, no clock is sent.
        curves: Whether to take the decision curves. Leaving them out saves a quarter of the time.
        watch_s: How long to watch for an unsteady contact, before the first clock.
    """
    _check_examinable(rig, watch_s)
    report = part_of(progress, 0.0, 1.0)
    began_s = rig.clock.now()
    first_tick = rig.ticks
    try:
        report(outlook(rig, clock=clock, curves=curves, watch_s=watch_s), 0.0)
        diagnosis = _examine(rig, report, watch_s, clock=clock, curves=curves)
    finally:
        rig.make_safe()

    diagnosis.findings = with_common_cause(diagnosis.findings, len(rig.network.edges))
    diagnosis.findings.sort(key=lambda found: KINDS.index(found.kind))
    diagnosis.clocks = rig.ticks - first_tick
    diagnosis.rig_time_s = rig.clock.now() - began_s
    report("done", 1.0)
    return diagnosis


def _check_examinable(rig: Rig, watch_s: float) -> None:
    check_measurable(rig.spec)
    if len(rig.spec.wiring.outputs) < 2 or not rig.spec.wiring.sense:
        raise InputError(
            f"{rig.spec.name}: the doctor needs two outputs and a sense channel; "
            "add them under [wiring]"
        )
    if not 0 <= watch_s < math.inf:
        raise InputError(f"watch_s: is {watch_s!r}; give a time of 0 s or more")


def _examine(
    rig: Rig, progress: Progress, watch_s: float, *, clock: bool, curves: bool
) -> Diagnosis:
    first = Survey(rig, part_of(progress, 0.0, 0.1))
    progress("watching for unsteady contacts", 0.1)
    unsteady = first.watch(watch_s)
    second = first
    if first.findings and not unsteady:
        stage = part_of(progress, 0.25, 0.35, "looking again, to confirm a fault")
        second = Survey(rig, stage, edges=first.doubts_edges, from_rest=False)
        if second.was_steady and (by_level := _differences_by_level(rig, first, second)):
            diagnosis = first.diagnosis
            diagnosis.findings = [*seen_in_both(diagnosis.findings, second.findings), by_level]
            diagnosis.skipped = []
            diagnosis.skip("edges", "readings that depend on the level can pass for any fault")
            diagnosis.skip("stepping", "no clock is safe while the readings depend on the level")
            return diagnosis
        unsteady = second.changes_since(first) if second.was_steady else second.watch(watch_s)

    # A misfit that was slight, and is not seen again, need not stop the other checks.
    survey = first
    other = second
    if first.start is None and second.start is not None:
        survey = second
        other = first
    diagnosis = survey.diagnosis
    if unsteady:
        diagnosis.findings = unsteady
        diagnosis.skipped = []
        diagnosis.skip("edges", "an unsteady contact can pass for any other fault; mend it first")
        diagnosis.skip("stepping", "no clock is safe while a contact is unsteady")
        return diagnosis

    diagnosis.findings = seen_in_both(diagnosis.findings, other.findings)
    edge_findings = seen_in_both(survey.edge_findings, other.findings)
    if why := _why_not_step(rig, survey, clock=clock):
        diagnosis.findings += edge_findings
        _note_unseen_edges(survey)
        diagnosis.skip("stepping", why)
    else:
        StepExam(rig.spec, survey, edge_findings, progress).run(watch_s, curves=curves)
    if not diagnosis.findings:
        _try_tuning(rig, diagnosis, part_of(progress, 0.92, 1.0, "trying a tuning, not to be kept"))
    return diagnosis


def _differences_by_level(rig: Rig, at_rest: Survey, at_middle: Survey) -> Finding | None:
    """Return a finding if the cables' faults depend on the level at which they are looked for.

    A third look, at the first level again, tells that from a contact that comes and goes.
    """
    differing = at_rest.cable_faults ^ at_middle.cable_faults
    if differing:
        again = Survey(rig, part_of(None, 0.0, 1.0), edges=False)
        differing &= again.cable_faults ^ at_middle.cable_faults
    if not differing:
        return None

    sights = []
    for fault in sorted(differing):
        kind, where = fault
        level = "at mid-range"
        if fault in at_rest.cable_faults:
            level = f"near {rig.spec.limits.rest_volts:g} V"
        sights.append(f"`{kind}` at {where} only {level}")
    seen = f"The readings depend on the level of the voltages: they suggest {listed(sights)}"
    return finding("unexplained", seen=seen)


def _try_tuning(rig: Rig, diagnosis: Diagnosis, progress: Progress) -> None:
    """Tune the bench and keep nothing, so that whatever makes `tune` refuse is a finding here."""
    if rig.spec.wiring.needs_operator or not reads_an_output_back(rig.spec):
        return
    try:
        tune_in_two_tries(rig, progress)
    except UntrustedReadingsError as error:
        seen = f"The bench cannot be tuned, because {error.seen}"
        diagnosis.findings.append(finding("unexplained", seen=seen))


def _why_not_step(rig: Rig, survey: Survey, *, clock: bool) -> str:
    """Say why no clock may be sent, or return "" if one may."""
    start = survey.start
    if start is None:
        return "the edges could not be put back without measuring them"
    if not clock:
        return "no clock was to be sent"
    sound = survey.diagnosis.ok and not np.isinf(start.ohms).any()
    if needs := stepping_needs(rig.spec, start, sound=sound):
        return f"stepping the edges and putting them back takes {needs}"
    if far_apart(start, survey.edge_findings):
        return (
            "twins that are so far apart cannot both be kept from the end stops; align them first"
        )
    return ""


def _note_unseen_edges(survey: Survey) -> None:
    start = survey.start
    if start is None:
        return
    if beside_blind_nodes(survey.rig.spec).any() or np.isnan(start.ohms).any():
        survey.diagnosis.skip("edges", "; ".join(start.notes))
