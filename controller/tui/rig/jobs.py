"""What the operator can have done about a run. Each is a job for the rig's thread."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from controller.records.run import load_run
from controller.resume import NetworkChangedError, check_run
from controller.tasks.fit import check_task, check_volts
from controller.tasks.task import Task
from controller.training import Training
from controller.tui.rig.owner import Owner
from controller.tui.rig.runner import Runner
from controller.tui.rig.view import Notice
from drivers.harness import Harness


def start(owner: Owner, task: Task) -> None:
    """Train this task on the edges as they are."""
    session = owner.session
    check_task(task, session.rig.spec)
    owner.end_run(f"the operator switched to {task.name}")
    with owner.working("starting"):
        owner.rest()
        runner = _follow(owner, session.start(task))
    owner.log("start", f"{task.name} began, on the edges as they were")
    runner.go()


def resume(owner: Owner, path: Path, steps: int | None = None, *, force: bool = False) -> None:
    view = owner.view
    check_run(load_run(path), owner.session.rig.spec)
    owner.end_run("the operator resumed another run" if steps is None else "stopped to change the number of steps")
    if view.spec.in_process and path != view.edges_from and not force:
        owner.start_afresh()  # A run brings its own board back only onto one that has learned nothing.
    with owner.working("resuming"):
        owner.rest()
        try:
            training = owner.session.reopen(path, steps=steps, force=force)
        except NetworkChangedError as error:
            owner.rest()
            text = f"{error.finding}\n\nGo on with the network as it is now? To restore it first, press Esc and then o."
            again = partial(owner.submit, partial(resume, owner, path, steps, force=True))
            owner.tell(Notice("question", "The network has changed", text, again))
            return
        runner = _follow(owner, training)
    if view.spec.in_process:
        view.cut |= {event["edge"] for event in load_run(path).events if event["kind"] == "cut"}
    runner.go()


def pause_or_go(owner: Owner) -> None:
    if runner := owner.active:
        if owner.view.running:
            owner.rest()
        else:
            owner.view.manual = {}
            runner.go()


def single_step(owner: Owner) -> None:
    if runner := owner.active:
        runner.single_step()


def set_eta(owner: Owner, eta: float) -> None:
    if runner := owner.active:
        runner.training.set_eta(eta)
        runner.show()


def set_targets(owner: Owner, targets: Mapping[str, float]) -> None:
    if runner := owner.active:
        for node, volts in targets.items():
            runner.training.set_target(node, volts)


def set_pace(owner: Owner, pace: float | None) -> None:
    owner.view.pace = pace
    words = "full speed" if pace is None else f"{pace:g} steps a second"
    owner.log("setting", f"pace set to {words}", name="pace", value=pace)
    if (runner := owner.active) and owner.view.running:
        runner.go()


def note(owner: Owner, text: str) -> None:
    if runner := owner.active:
        runner.training.note(text)
    else:
        owner.tell(Notice("warning", "The run had ended", f"This note is in no record: {text}"))
        owner.log("note", text)


def cut(owner: Owner, edge: str) -> None:
    """Cut an edge. A run that has finished goes on for as long again, so that there is a recovery to watch."""
    view = owner.view
    if view.run is not None and view.run.finished and view.can_go_on:
        resume(owner, view.run.path, view.run.summary.steps + view.run.task.table.steps)
    owner.session.rig.cut(edge)
    view.cut |= {edge}
    if runner := owner.active:
        runner.training.checkpoint()
    else:
        view.edges_from = None


def enter_manual(owner: Owner) -> None:
    owner.rest()
    owner.view.volts = {}  # The run's last reading would pass for the answer to inputs that are not on yet.


def hold_inputs(owner: Owner, volts: Mapping[str, float]) -> None:
    """Manual mode: put these voltages on the free twin, through the interlock, and keep them there."""
    rig, view = owner.session.rig, owner.view
    check_volts(rig.spec, "inputs", volts, None)
    harness = rig.wired_for
    if not (view.manual and isinstance(harness, Harness) and harness.inputs == list(volts)):
        owner.rest()
        # The task's own inputs keep the task's own patch, so that no cable has to move.
        harness = Harness(rig, list(volts), view.roles.outputs if set(volts) == set(view.roles.inputs) else ())
    harness.probe(np.array([list(volts.values())]))
    view.manual, view.fault = dict(volts), ""
    owner.log("manual", "inputs set by hand: " + ", ".join(f"{node} {value:g} V" for node, value in volts.items()))


def _follow(owner: Owner, training: Training) -> Runner:
    owner.runner = Runner(owner.view, training, lambda: owner.changed())
    return owner.runner
