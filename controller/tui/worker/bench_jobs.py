"""Measure, tune, doctor, save, restore and reset. Each is a job for the rig's thread."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

from controller.doctor import Diagnosis
from controller.edges.measurement import Measurement
from controller.edges.snapshot_file import read_stored
from controller.messages.progress import Progress
from controller.messages.wording import duration_text
from controller.tui.worker.failures import with_keys_for_commands
from controller.tui.worker.interrupter import Halt
from controller.tui.worker.rig_service import RigService
from controller.tuning.findings import tuning_lines
from controller.watching.frame import EdgeOhms, Notice


def measure(service: RigService) -> None:
    """Measure the edges and show them. A run that was going then goes on."""
    with _between_steps(service, "measuring") as progress:
        measurement = service.session.measure(progress=progress)
        _show_measurement(service, measurement)
        service.log("measure", "the edges were measured; v lists them")


def save(service: RigService, path: Path) -> None:
    """Save the edges to a snapshot file and show them. A run that was going then goes on."""
    with _between_steps(service, "saving") as progress, _warning_if_cut_short(service):
        measurement = service.session.save(path, progress=progress)
        _show_measurement(service, measurement)
        message = f"the edges were saved to {path}"
        if not measurement.complete:
            message += ", but the snapshot is not complete"
        service.log("save", message)


def tune(service: RigService) -> None:
    """Stop any run, measure the bench, and show what was found."""
    service.end_run("stopped to tune the bench")
    service.rest()
    with service.working("tuning") as progress:
        tuning = service.session.tune(progress=progress)
    service.log("tune", "the bench was tuned, and no edge was moved")

    lines = list(tuning_lines(service.state.spec, tuning))
    lines += [f"\n{advice}" for advice in tuning.advice]
    kind = "report"
    if tuning.advice:
        kind = "warning"
    service.show_notice(Notice(kind, "Tuned", "\n".join(lines)))


def doctor(service: RigService, *, clock: bool) -> None:
    """Pause any run, look for faults, and show the report. Without `clock`, no edge is moved."""
    session = service.session
    service.rest()
    with service.working("examining") as progress, _warning_if_cut_short(service):
        diagnosis = session.doctor(progress=progress, clock=clock)

    for finding in diagnosis.findings:
        service.log("finding", f"{finding.kind} at {finding.where}: {finding.advice}")
    verdict = diagnosis.verdict
    service.log("doctor", f"doctor: {verdict}")
    kind = "report" if diagnosis.ok else "warning"
    report = "\n".join(_report_lines(diagnosis))
    service.show_notice(Notice(kind, f"Doctor: {verdict}", report))


def restore(service: RigService, path: Path) -> None:
    """Stop any run, steer the edges to a snapshot, and tell the operator of any shortfall."""
    session = service.session
    snapshot, _ = read_stored(path, "snapshot", session.rig.spec)
    _forget_training(service, "stopped for a restore")
    with service.working("restoring") as progress:
        service.state.trained = True
        result = session.restore(path, progress=progress)

    remarks = list(result.notes)
    for edge, codes in result.left_over.items():
        remarks.append(f"{edge} is {codes:+g} codes from its goal")
    if result.ok:
        service.state.measurement = EdgeOhms.of(snapshot, "as saved")
        service.log("result", f"{path} was restored in {result.clocks} clocks")
        if remarks:
            service.show_notice(Notice("report", "Restored", "\n".join(remarks)))
    else:
        service.log("warning", f"{path} was not fully restored")
        service.show_notice(Notice("warning", "Not fully restored", "\n".join(remarks)))


def reset(service: RigService) -> None:
    """Stop any run, and switch the boards off and on."""
    session = service.session
    _forget_training(service, "stopped for a reset")
    # Softened, the make-safe key cannot cut this short and leave the boards switched off.
    with service.working("resetting"), service.interrupter.softened():
        session.reset()
    service.state.trained = False


def _forget_training(service: RigService, reason: str) -> None:
    """Stop any run for this reason, and drop all that is known of edges that are to change."""
    service.end_run(reason)
    service.rest()
    service.state.edges_from = None
    service.state.measurement = None
    service.state.volts = {}


@contextlib.contextmanager
def _between_steps(service: RigService, name: str) -> Iterator[Progress]:
    """Pause any run for the work of this name, and afterwards let it go on if it was going."""
    was_running = service.state.running
    with service.working(name) as progress:
        service.rest()
        yield progress
        if was_running and (runner := service.active):
            runner.go()


@contextlib.contextmanager
def _warning_if_cut_short(service: RigService) -> Iterator[None]:
    """Add a warning to an interruption that comes after the work has stepped the edges."""
    rig = service.session.rig
    ticks_before = rig.ticks
    try:
        yield
    except Halt as halt:
        if rig.ticks != ticks_before:
            halt.add_note(
                "This was cut short after it had stepped the edges, "
                "so they may not be as they were."
            )
        raise


def _show_measurement(service: RigService, measurement: Measurement) -> None:
    """Show a measurement, dated by the step of the run that set the edges, or else by the clock."""
    runner = service.active
    if runner is None and service.frame().can_go_on:
        runner = service.runner
    if runner is None:
        when = time.strftime("at %H:%M")
    else:
        when = f"at step {runner.training.steps:,} of {Path(runner.training.task.name).stem}"
    service.state.measurement = EdgeOhms.of(measurement, when)
    for note in measurement.notes:
        service.log("warning", note)


def _report_lines(diagnosis: Diagnosis) -> Iterator[str]:
    for finding in diagnosis.findings:
        yield f"✕ {finding.kind} at {finding.where}\n{finding.advice}\n"
    for skipped in diagnosis.skipped:
        yield f"Skipped ({skipped.check}): {skipped.why}.\n"
    for note in diagnosis.notes:
        yield f"{with_keys_for_commands(note)}\n"

    if diagnosis.read_noise_volts is not None:
        yield f"Read noise     {1e3 * diagnosis.read_noise_volts:.2f} mV"
    if diagnosis.cascade is not None:
        yield f"Fastest clock  {diagnosis.cascade.fastest_safe_hz:.0f} Hz"
    yield f"Clocks sent    {diagnosis.clocks}"
    if diagnosis.not_put_back:
        yield f"Not put back   {', '.join(diagnosis.not_put_back)}"
    if diagnosis.unverified:
        yield f"Not seen back  {', '.join(diagnosis.unverified)}"
    yield f"Rig time       {duration_text(diagnosis.rig_time_s)}"
