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
    with _between_steps(service, "measuring") as progress:
        _show(service, service.session.measure(progress=progress))
        service.log("measure", "the edges were measured; v lists them")


def save(service: RigService, path: Path) -> None:
    with _between_steps(service, "saving") as progress, _stepping_edges(service):
        _show(service, service.session.save(path, progress=progress))
        service.log("save", f"the edges were saved to {path}")


def tune(service: RigService) -> None:
    service.end_run("stopped to tune the bench")
    service.rest()
    with service.working("tuning") as progress:
        tuning = service.session.tune(progress=progress)
    service.log("tune", "the bench was tuned, and no edge was moved")
    lines = [
        *tuning_lines(service.state.spec, tuning),
        *(f"\n{advice}" for advice in tuning.advice),
    ]
    service.tell(Notice("warning" if tuning.advice else "report", "Tuned", "\n".join(lines)))


def doctor(service: RigService, *, clock: bool) -> None:
    session = service.session
    service.rest()
    with service.working("examining") as progress, _stepping_edges(service):
        diagnosis = session.doctor(progress=progress, clock=clock)
    for found in diagnosis.findings:
        service.log("finding", f"{found.kind} at {found.where}: {found.advice}")
    count = len(diagnosis.findings)
    verdict = "no fault found" if diagnosis.ok else f"{count} fault{'s' * (count > 1)} found"
    service.log("doctor", f"doctor: {verdict}")
    service.tell(
        Notice(
            "report" if diagnosis.ok else "warning",
            f"Doctor: {verdict}",
            "\n".join(_report(diagnosis)),
        )
    )


def restore(service: RigService, path: Path) -> None:
    session = service.session
    snapshot, _ = read_stored(path, "snapshot", session.rig.spec)
    _forget_training(service, "stopped for a restore")
    with service.working("restoring") as progress:
        service.state.trained = True
        result = session.restore(path, progress=progress)
    off = [f"{edge} is {codes:+g} codes from its goal" for edge, codes in result.left_over.items()]
    if result.ok:
        service.state.measurement = EdgeOhms.of(snapshot, "as saved")
        service.log("result", f"{path} was restored in {result.clocks} clocks")
    else:
        service.log("warning", f"{path} was not fully restored")
    if off or result.notes or not result.ok:
        kind, title = ("report", "Restored") if result.ok else ("warning", "Not fully restored")
        service.tell(Notice(kind, title, "\n".join([*result.notes, *off])))


def reset(service: RigService) -> None:
    session = service.session
    _forget_training(service, "stopped for a reset")
    with service.working("resetting"), service.interrupter.softened():
        session.reset()
    service.state.trained = False


def _forget_training(service: RigService, reason: str) -> None:
    service.end_run(reason)
    service.rest()
    service.state.edges_from = None
    service.state.measurement = None
    service.state.volts = {}


@contextlib.contextmanager
def _between_steps(service: RigService, name: str) -> Iterator[Progress]:
    """A run that was going waits for this, and then goes on."""
    was_running = service.state.running
    with service.working(name) as progress:
        service.rest()
        yield progress
        if was_running and (runner := service.active):
            runner.go()


@contextlib.contextmanager
def _stepping_edges(service: RigService) -> Iterator[None]:
    rig = service.session.rig
    ticks = rig.ticks
    try:
        yield
    except Halt as halt:
        if rig.ticks != ticks:
            halt.add_note(
                "This was cut short after it had stepped the edges, so they may not be as they were."
            )
        raise


def _show(service: RigService, measurement: Measurement) -> None:
    state = service.state
    runner = service.active or (service.runner if service.frame().can_go_on else None)
    when = time.strftime("at %H:%M")
    if runner is not None:
        when = f"at step {runner.training.steps:,} of {Path(runner.training.task.name).stem}"
    state.measurement = EdgeOhms.of(measurement, when)
    for note in measurement.notes:
        service.log("warning", note)


def _report(diagnosis: Diagnosis) -> Iterator[str]:
    for found in diagnosis.findings:
        yield f"✕ {found.kind} at {found.where}\n{found.advice}\n"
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
    yield f"Rig time       {duration_text(diagnosis.rig_time_s)}"
