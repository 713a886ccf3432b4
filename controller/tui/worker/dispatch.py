"""Turns each command into a job for the rig's thread, or interrupts the job that is running.

A job is a function that the one thread which touches the rig calls. Jobs wait in a queue.
"""

from functools import partial

from controller.tui.worker import bench_jobs, run_jobs
from controller.tui.worker.rig_service import RigService
from controller.watching import commands
from controller.watching.commands import Command, request_text

#: A viewer's commands are dropped while this many jobs are waiting.
_MOST_WAITING = 100


def dispatch(service: RigService, command: Command, by: str = "") -> None:
    """Hand a command to the rig's thread, without waiting for it to be carried out.

    Args:
        service: Holds the rig.
        command: What to do.
        by: The other terminal, or "viewer", that sent the command. It is empty for this UI.
    """
    match command:
        case commands.MakeSafe():
            service.make_safe(by)
        case commands.GiveUp():
            service.cancel()
        case commands.Answer(number, confirmed):
            service.questions.answer(number, confirmed)
        case _:
            if by and service.waiting_jobs >= _MOST_WAITING:
                return
            job = partial(_carry_out, service, command, by)
            service.submit(job, harmless=command.harmless)


def _carry_out(service: RigService, command: Command, by: str) -> None:
    """Do the job that a command asks for, on the rig's thread."""
    # Record what a viewer asks for. A note needs no such line, since it names its own sender.
    if by and not isinstance(command, commands.Note):
        service.log("request", request_text(command, by), command=type(command).__name__, by=by)
    match command:
        case commands.Start(task):
            run_jobs.start(service, task.load())
        case commands.Resume():
            run_jobs.resume(service, command)
        case commands.Pause():
            service.rest()
        case commands.GoOn():
            run_jobs.go_on(service)
        case commands.SingleStep():
            run_jobs.single_step(service)
        case commands.EndRun():
            service.end_run("stopped by the operator")
        case commands.Note(text):
            run_jobs.note(service, text, by)
        case commands.SetEta(eta):
            run_jobs.set_eta(service, eta)
        case commands.SetTargets(volts):
            run_jobs.set_targets(service, volts)
        case commands.SetPace(pace):
            run_jobs.set_pace(service, pace)
        case commands.Cut(edge):
            run_jobs.cut(service, edge)
        case commands.EnterManual():
            run_jobs.enter_manual(service)
        case commands.HoldInputs(volts):
            run_jobs.hold_inputs(service, volts)
        case commands.Measure():
            bench_jobs.measure(service)
        case commands.Tune():
            bench_jobs.tune(service)
        case commands.Doctor(clock):
            bench_jobs.doctor(service, clock=clock)
        case commands.Save(path):
            bench_jobs.save(service, path)
        case commands.Restore(path):
            bench_jobs.restore(service, path)
        case commands.Reset():
            bench_jobs.reset(service)
        case commands.Reconnect():
            service.reconnect()
        case _:
            raise NotImplementedError(command)
