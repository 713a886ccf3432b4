"""Measure, doctor, save, restore and reset. Each is a job for the rig's thread."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

from controller.diagnostics.doctor import Diagnosis
from controller.diagnostics.measurement import Measurement
from controller.diagnostics.progress import Progress
from controller.diagnostics.stored import read_stored
from controller.tui.rig.brake import Halt
from controller.tui.rig.owner import Owner
from controller.tui.rig.view import Notice
from controller.wording import duration_text


def measure(owner: Owner) -> None:
    with _between_steps(owner, "measuring") as progress:
        _show(owner, owner.session.measure(progress=progress))
        owner.log("measure", "the edges were measured; v lists them")


def save(owner: Owner, path: Path) -> None:
    with _between_steps(owner, "saving") as progress, _stepping_edges(owner):
        _show(owner, owner.session.save(path, progress=progress))
        owner.log("save", f"the edges were saved to {path}")


def doctor(owner: Owner, *, clock: bool) -> None:
    session = owner.session
    owner.rest()
    with owner.working("examining") as progress, _stepping_edges(owner):
        diagnosis = session.doctor(progress=progress, clock=clock)
    for found in diagnosis.findings:
        owner.log("finding", f"{found.kind} at {found.where}: {found.advice}")
    count = len(diagnosis.findings)
    verdict = "no fault found" if diagnosis.ok else f"{count} fault{'s' * (count > 1)} found"
    owner.log("doctor", f"doctor: {verdict}")
    owner.tell(Notice("report" if diagnosis.ok else "warning", f"Doctor: {verdict}", "\n".join(_report(diagnosis))))


def restore(owner: Owner, path: Path) -> None:
    session = owner.session
    snapshot, _ = read_stored(path, "snapshot", session.rig.spec)
    _forget_training(owner, "stopped for a restore")
    with owner.working("restoring") as progress:
        owner.view.trained = True
        result = session.restore(path, progress=progress)
    off = [f"{edge} is {codes:+g} codes from its goal" for edge, codes in result.left_over.items()]
    if result.ok:
        owner.view.measurement, owner.view.measured_when = snapshot, "as saved"
        owner.log("result", f"{path} was restored in {result.clocks} clocks")
    else:
        owner.log("warning", f"{path} was not fully restored")
    if off or result.notes or not result.ok:
        kind, title = ("report", "Restored") if result.ok else ("warning", "Not fully restored")
        owner.tell(Notice(kind, title, "\n".join([*result.notes, *off])))


def reset(owner: Owner) -> None:
    session = owner.session
    _forget_training(owner, "stopped for a reset")
    with owner.working("resetting"), owner.brake.softened():
        session.reset()
    owner.view.trained = False


def _forget_training(owner: Owner, reason: str) -> None:
    owner.end_run(reason)
    owner.rest()
    owner.view.edges_from, owner.view.measurement, owner.view.volts = None, None, {}


@contextlib.contextmanager
def _between_steps(owner: Owner, name: str) -> Iterator[Progress]:
    """A run that was going waits for this, and then goes on."""
    was_running = owner.view.running
    with owner.working(name) as progress:
        owner.rest()
        yield progress
        if was_running and (runner := owner.active):
            runner.go()


@contextlib.contextmanager
def _stepping_edges(owner: Owner) -> Iterator[None]:
    rig = owner.session.rig
    ticks = rig.ticks
    try:
        yield
    except Halt as halt:
        if rig.ticks != ticks:
            halt.add_note("This was cut short after it had stepped the edges, so they may not be as they were.")
        raise


def _show(owner: Owner, measurement: Measurement) -> None:
    view, runner = owner.view, owner.active or (owner.runner if owner.view.can_go_on else None)
    view.measured_when = time.strftime("at %H:%M")
    if runner is not None:
        view.measured_when = f"at step {runner.training.steps:,} of {Path(runner.training.task.name).stem}"
    view.measurement = measurement
    for note in measurement.notes:
        owner.log("warning", note)


def _report(diagnosis: Diagnosis) -> Iterator[str]:
    for found in diagnosis.findings:
        yield f"✕ {found.kind} at {found.where}\n{found.advice}\n"
    for skipped in diagnosis.skipped:
        yield f"Skipped ({skipped.check}): {skipped.why}.\n"
    if diagnosis.read_noise_volts is not None:
        yield f"Read noise     {1e3 * diagnosis.read_noise_volts:.2f} mV"
    if diagnosis.cascade is not None:
        yield f"Fastest clock  {diagnosis.cascade.fastest_safe_hz:.0f} Hz"
    yield f"Clocks sent    {diagnosis.clocks}"
    if diagnosis.not_put_back:
        yield f"Not put back   {', '.join(diagnosis.not_put_back)}"
    yield f"Rig time       {duration_text(diagnosis.rig_time_s)}"
