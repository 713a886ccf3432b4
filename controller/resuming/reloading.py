"""Rebuild a recorded run in memory, from its checkpoint and its rows. Nothing is written.

A real board keeps its own state. A board that lives inside the process dies with it, so the
checkpoint holds its state too, and this module is the one place that brings such a board back.
"""

from typing import NamedTuple

from controller.records.checkpoint import Checkpoint
from controller.records.run import Run
from controller.training.settings import Settings
from controller.training.supervisor import Supervisor
from controller.training.training import Training
from drivers.files.tables import check_table
from drivers.rig.rig import Rig


class Reloaded(NamedTuple):
    """A run as of its last row."""

    training: Training
    #: Whether the board came back from the checkpoint, and so is known to be as the run left it.
    same_board: bool


def reload_training(rig: Rig, run: Run) -> Reloaded:
    """Return the run as of its last row, ready for its record to be reopened.

    A board that comes back from the checkpoint repeats the steps made since. Any other board is
    left alone, and only the run's clock and class targets are brought up to date.
    """
    checkpoint = _checkpoint_of(run)
    tally, last_step, time_s = run.tally()
    training = Training(rig, run.task, settings_of(run))
    journal = training.journal
    stepped_since = last_step > checkpoint.step
    board_is_back = rig.load_state(checkpoint.bench, outlived=stepped_since)
    _load_checkpoint(training, checkpoint, same_board=board_is_back)

    if board_is_back:
        _repeat_steps(training, last_step)
        _repeat_cuts(rig)
    else:
        journal.origin_s = rig.clock.now() - time_s
        # A classifier's record may hold newer class targets than its checkpoint does.
        recorded_at = [step for step in run.responses if step <= last_step]
        if recorded_at:
            newest = max(recorded_at)
            training.examples.load_class_targets(newest, run.responses[newest])
    journal.step = last_step
    journal.tally = tally

    unchanged = not rig.cut_edges and rig.spec.document() == run.rig.document()
    return Reloaded(training, same_board=board_is_back and unchanged)


def reload_supervisor(rig: Rig, run: Run) -> Supervisor:
    """Return a supervisor that can probe the network which the run left."""
    checkpoint = _checkpoint_of(run)
    if checkpoint.bench is not None and run.summary.steps > checkpoint.step:
        # The board died some steps after its checkpoint, and only training can repeat those.
        return reload_training(rig, run).training.supervisor

    supervisor = Supervisor(rig, run.task.inputs, run.task.outputs, settings_of(run).method)
    if rig.load_state(checkpoint.bench):
        if checkpoint.supervisor is not None:
            supervisor.load(checkpoint.supervisor)
        _repeat_cuts(rig)
    return supervisor


def settings_of(run: Run) -> Settings:
    """Return the settings that the run had at its last checkpoint."""
    return check_table(Settings, _checkpoint_of(run).settings, str(run.path), "settings")


def _checkpoint_of(run: Run) -> Checkpoint:
    assert run.checkpoint is not None, "check_run refuses a run that has no checkpoint"
    return run.checkpoint


def _load_checkpoint(training: Training, checkpoint: Checkpoint, *, same_board: bool) -> None:
    """Load each part of the run. The supervisor and last score load only on the `same_board`."""
    journal = training.journal
    journal.step = checkpoint.step
    journal.origin_s = checkpoint.origin_s
    journal.counts.update(checkpoint.counts)
    training.supervisor.railed = journal.counts.pop("railed", 0)
    training.evaluator.spent_s = checkpoint.evaluation_s
    training.evaluator.last_error = checkpoint.last_error
    training.evaluator.tested = checkpoint.tested_outputs()
    if not checkpoint.checks_result:
        training.result_check = None
    training.examples.load(checkpoint.examples)
    if checkpoint.low_error_stop:
        training.low_error_stop.load(checkpoint.low_error_stop)
    if training.edge_tracker and checkpoint.edge_tracker:
        training.edge_tracker.load(checkpoint.edge_tracker, training.task, same_board=same_board)
    if same_board and checkpoint.supervisor is not None:
        training.supervisor.load(checkpoint.supervisor)


def _repeat_steps(training: Training, last_step: int) -> None:
    """Repeat the steps from the checkpoint up to `last_step`, the last one that was recorded.

    Only a simulated board can be reloaded. It is deterministic, so the same steps bring it to the
    state that it had at `last_step`.
    """
    journal = training.journal
    # The journal counts the rig's events, such as retries, and has only the checkpoint's counts.
    # Let it count the events of the repeated steps too.
    training.rig.listeners.append(journal.log)
    try:
        if journal.step < last_step:
            training.begin()
        while journal.step < last_step:
            training.step()
    finally:
        training.rig.listeners.remove(journal.log)


def _repeat_cuts(rig: Rig) -> None:
    """Pull out again the edges that were cut in this session, which reloading has put back."""
    for edge in sorted(rig.cut_edges):
        rig.cut(edge)
