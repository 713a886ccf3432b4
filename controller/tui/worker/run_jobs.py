"""Start, resume and steer a run, and hold inputs by hand. Each is a job for the rig's thread."""

from collections.abc import Mapping

import numpy as np

from controller.records.run import load_run
from controller.resuming.resume import NetworkChangedError, check_run
from controller.tasks.checks import check_task, check_volts
from controller.tasks.task import Task
from controller.training.supervisor import Supervisor
from controller.training.training import Training
from controller.tui.worker.rig_service import RigService, origin
from controller.tui.worker.runner import Runner
from controller.watching.commands import Resume, pace_text
from controller.watching.frame import Notice


def start(service: RigService, task: Task) -> None:
    """Stop any run, and train this task on the edges as they are."""
    session = service.session
    check_task(task, session.rig.spec)
    service.end_run(f"the operator switched to {task.name}")
    with service.working("starting"):
        service.rest()
        runner = _follow(service, session.start(task))
    service.log("start", f"{task.name} began, on the edges as they were")
    runner.go()


def resume(service: RigService, request: Resume) -> None:
    """Stop any run, and go on with a recorded one. If the network has changed, ask first."""
    state = service.state
    path = request.path
    check_run(load_run(path), service.session.rig.spec)
    if request.steps is None:
        service.end_run("the operator resumed another run")
    else:
        service.end_run("stopped to change the number of steps")
    board_is_simulated_here = state.spec.in_process
    run_is_of_this_session = path.absolute() in service.runs
    if board_is_simulated_here and not run_is_of_this_session and not request.force:
        # A run's saved board loads only into an unused simulator, so open a new session.
        service.start_afresh()

    with service.working("resuming"):
        service.rest()
        try:
            training = service.session.reopen(path, steps=request.steps, force=request.force)
        except NetworkChangedError as error:
            service.rest()
            service.show_notice(_offer_to_force(request, error))
            return
        runner = _follow(service, training)

    if state.spec.in_process:  # Show the edges that were cut on the simulator earlier in the run.
        state.cut |= {event["edge"] for event in load_run(path).events if event["kind"] == "cut"}
    if request.paused:
        runner.pause()
    else:
        runner.go()


def _offer_to_force(request: Resume, error: NetworkChangedError) -> Notice:
    text = (
        f"{error.finding}\n\n"
        "Go on with the network as it is now? To restore it first, press Esc and then o."
    )
    offer = Resume(request.path, request.steps, force=True)
    return Notice("question", "The network has changed", text, offer)


def go_on(service: RigService) -> None:
    """Let a paused run go on, which also ends manual mode."""
    if runner := service.active:
        service.state.manual = {}
        runner.go()


def single_step(service: RigService) -> None:
    """Make one step of the run in progress, and pause."""
    if runner := service.active:
        runner.single_step()


def set_eta(service: RigService, eta: float) -> None:
    """Change the eta of the run in progress."""
    if runner := service.active:
        runner.training.set_eta(eta)
        runner.show()


def set_targets(service: RigService, targets: Mapping[str, float]) -> None:
    """Give these outputs of the run in progress new targets, in volts."""
    if runner := service.active:
        for node, volts in targets.items():
            runner.training.set_target(node, volts)


def set_pace(service: RigService, pace: float | None) -> None:
    """Set the steps a second of this run and later ones. None is as fast as the rig goes."""
    service.state.pace = pace
    service.log("setting", f"pace set to {pace_text(pace)}", name="pace", value=pace)

    runner = service.active
    if runner is not None and service.state.running:
        runner.go()  # The wait for the next step, and the rate, start afresh.


def note(service: RigService, text: str, by: str) -> None:
    """Log a note. `by` names the other terminal that sent it, and is empty for the operator.

    If no run is in progress, the operator is warned that the note is in no record.
    """
    if service.active is None and not by:
        warning = f"This note is in no record: {text}"
        service.show_notice(Notice("warning", "The run had ended", warning))
    service.log("note", text, **origin(by))


def cut(service: RigService, edge: str) -> None:
    """Cut an edge of the simulator.

    A run that has finished goes on for as long again, so that there is a recovery to watch.
    """
    state = service.state
    last = service.runner
    has_finished = state.run is not None and state.run.finished
    if last is not None and has_finished and service.frame().can_go_on:
        steps = last.training.steps + last.training.task.table.steps
        resume(service, Resume(last.path, steps))

    service.session.rig.cut(edge)
    state.cut |= {edge}
    if runner := service.active:
        runner.training.checkpoint()
    else:
        state.edges_from = None  # The edges are no longer as any run left them.


def enter_manual(service: RigService) -> None:
    """Pause any run, ready for inputs to be set by hand."""
    service.rest()
    # Forget the run's last reading, or it would pass for the response to the operator's inputs.
    service.state.volts = {}


def hold_inputs(service: RigService, volts: Mapping[str, float]) -> None:
    """Put these voltages on the free twin and keep them there. An overload makes them shrink."""
    check_volts(service.session.rig.spec, "inputs", volts, None)
    supervisor = _manual_supervisor(service, list(volts))
    supervisor.probe(np.array([list(volts.values())]))
    service.state.manual = dict(volts)
    service.state.fault = ""
    listed = ", ".join(f"{node} {value:g} V" for node, value in volts.items())
    service.log("manual", f"inputs set by hand: {listed}")


def _manual_supervisor(service: RigService, inputs: list[str]) -> Supervisor:
    """Return the supervisor that is holding these inputs, or rest the rig and make one."""
    supervisor = service.manual
    in_manual_mode = bool(service.state.manual)
    if in_manual_mode and supervisor is not None:
        drives_these_inputs = supervisor.connected and supervisor.inputs == inputs
        if drives_these_inputs:
            return supervisor

    service.rest()
    # If these are the task's inputs, connect the task's outputs too, so that no cable has to move.
    roles = service.frame().roles
    are_task_inputs = set(inputs) == set(roles.inputs)
    outputs: tuple[str, ...] = ()
    if are_task_inputs:
        outputs = roles.outputs
    service.manual = Supervisor(service.session.rig, inputs, outputs, "paper")
    return service.manual


def _follow(service: RigService, training: Training) -> Runner:
    """Make this the run that the service steps and shows."""
    service.runner = Runner(service.state, training, service.changed, attended=service.attended)
    service.runs.add(service.runner.path)
    return service.runner
