"""What the operator can have done about a run. Each is a job for the rig's thread."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from controller.records.run import load_run
from controller.resuming.resume import NetworkChangedError, check_run
from controller.tasks.checks import check_task, check_volts
from controller.tasks.task import Task
from controller.training.supervisor import Supervisor
from controller.training.training import Training
from controller.tui.worker.rig_service import RigService, origin
from controller.tui.worker.runner import Runner
from controller.watching.commands import Resume
from controller.watching.frame import Notice


def start(service: RigService, task: Task) -> None:
    """Train this task on the edges as they are."""
    session = service.session
    check_task(task, session.rig.spec)
    service.end_run(f"the operator switched to {task.name}")
    with service.working("starting"):
        service.rest()
        runner = _follow(service, session.start(task))
    service.log("start", f"{task.name} began, on the edges as they were")
    runner.go()


def resume(
    service: RigService,
    path: Path,
    steps: int | None = None,
    *,
    force: bool = False,
    paused: bool = False,
) -> None:
    state = service.state
    check_run(load_run(path), service.session.rig.spec)
    service.end_run(
        "the operator resumed another run"
        if steps is None
        else "stopped to change the number of steps"
    )
    if state.spec.in_process and path.absolute() not in service.runs and not force:
        service.start_afresh()  # A run brings its own board back only onto one that has learned nothing.
    with service.working("resuming"):
        service.rest()
        try:
            training = service.session.reopen(path, steps=steps, force=force)
        except NetworkChangedError as error:
            service.rest()
            text = f"{error.finding}\n\nGo on with the network as it is now? To restore it first, press Esc and then o."
            service.tell(
                Notice("question", "The network has changed", text, Resume(path, steps, force=True))
            )
            return
        runner = _follow(service, training)
    if state.spec.in_process:
        state.cut |= {event["edge"] for event in load_run(path).events if event["kind"] == "cut"}
    if paused:
        runner.pause()
    else:
        runner.go()


def go_on(service: RigService) -> None:
    if runner := service.active:
        service.state.manual = {}
        runner.go()


def single_step(service: RigService) -> None:
    if runner := service.active:
        runner.single_step()


def set_eta(service: RigService, eta: float) -> None:
    if runner := service.active:
        runner.training.set_eta(eta)
        runner.show()


def set_targets(service: RigService, targets: Mapping[str, float]) -> None:
    if runner := service.active:
        for node, volts in targets.items():
            runner.training.set_target(node, volts)


def set_pace(service: RigService, pace: float | None) -> None:
    service.state.pace = pace
    words = "full speed" if pace is None else f"{pace:g} steps a second"
    service.log("setting", f"pace set to {words}", name="pace", value=pace)
    if (runner := service.active) and service.state.running:
        runner.go()


def note(service: RigService, text: str, by: str) -> None:
    if service.active is None and not by:
        service.tell(Notice("warning", "The run had ended", f"This note is in no record: {text}"))
    service.log("note", text, **origin(by))


def cut(service: RigService, edge: str) -> None:
    """Cut an edge. A run that has finished goes on for as long again, so that there is a recovery to watch."""
    state = service.state
    if (
        (last := service.runner)
        and state.run
        and state.run.finished
        and service.frame().can_go_on
    ):
        resume(service, last.path, last.training.steps + last.training.task.table.steps)
    service.session.rig.cut(edge)
    state.cut |= {edge}
    if runner := service.active:
        runner.training.checkpoint()
    else:
        state.edges_from = None


def enter_manual(service: RigService) -> None:
    service.rest()
    service.state.volts = {}  # The run's last reading would pass for the answer to inputs that are not on yet.


def hold_inputs(service: RigService, volts: Mapping[str, float]) -> None:
    """Manual mode: put these voltages on the free twin, through the interlock, and keep them there."""
    rig = service.session.rig
    state = service.state
    check_volts(rig.spec, "inputs", volts, None)
    supervisor = service.manual
    if not (
        state.manual
        and supervisor
        and supervisor.interlock.nodes.connected
        and supervisor.inputs == list(volts)
    ):
        service.rest()
        # The task's own inputs keep the task's own patch, so that no cable has to move.
        roles = service.frame().roles
        outputs = roles.outputs if set(volts) == set(roles.inputs) else ()
        supervisor = service.manual = Supervisor(rig, list(volts), outputs, "paper")
    supervisor.probe(np.array([list(volts.values())]))
    state.manual = dict(volts)
    state.fault = ""
    service.log(
        "manual",
        "inputs set by hand: " + ", ".join(f"{node} {value:g} V" for node, value in volts.items()),
    )


def _follow(service: RigService, training: Training) -> Runner:
    service.runner = Runner(service.state, training, service.changed, attended=service.attended)
    service.runs.add(service.runner.path)
    return service.runner
