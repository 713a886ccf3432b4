"""Pick a run up where its record ends, after checking that its network is still on the boards."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from controller.messages.events import Listener
from controller.model.spanning import Probe
from controller.records import layout
from controller.records.opening import (
    check_appendable,
    drop_torn_lines,
    finish_last_row,
    hold_folder,
    replace_lost_rows,
)
from controller.records.run import Run
from controller.resuming.reloading import reload_training
from controller.resuming.restore_snapshot import KeptState, kept_state
from controller.resuming.saving import reopen_record
from controller.tasks.checks import check_task
from controller.training.edge_tracker import check_tracking
from controller.training.fingerprint import last_fingerprint
from controller.training.training import Training
from drivers.errors import HardwareError, InputError
from drivers.rig.rig import Rig
from drivers.spec.rig_file import BUILT_IN_RIGS, RigSpec, load_rig

_CURE = "Restore it with `twinrig restore`, train afresh, or use --force to take it as it is"


class NetworkChangedError(HardwareError):
    """The network no longer answers as it did at the end of the record.

    Args:
        finding: How the network differs, as a sentence.
        cure: What the user can do about it.
    """

    def __init__(self, finding: str, cure: str = _CURE) -> None:
        super().__init__(finding)
        self.finding = finding
        self._cure = cure

    def __str__(self) -> str:
        return f"{self.finding} {self._cure}"


class _Comparison(NamedTuple):
    """How the network on the boards compares with the one that the run left."""

    #: How far its answers are off, if it was probed and found to be the same.
    miss_volts: float | None = None
    changed: bool = False
    #: If it has changed: the state that is to be given back to it.
    to_restore: KeptState | None = None


def rig_of(run: Run) -> RigSpec:
    """Return the run's rig as its file is today, since an address in it may have been corrected.

    If the file is gone, or now describes another bench, return the rig as the run recorded it.
    """
    recorded = run.rig
    path = recorded.folder / Path(recorded.name).name
    if recorded.name not in BUILT_IN_RIGS and path.is_file():
        present = load_rig(path)
        same_network = present.network.edges == recorded.network.edges
        if same_network and present.simulated == recorded.simulated:
            return present
    return recorded


def check_run(run: Run, spec: RigSpec) -> None:
    """Raise unless this run could go on, or be used, on this rig. Nothing is touched."""
    if spec.network.edges != run.rig.network.edges:
        raise InputError(
            f"{run.path}: was trained on another network than {spec.name} has; use that run's rig"
        )
    if run.checkpoint is None:
        raise InputError(f"{run.path}: its {layout.CHECKPOINT} is missing; restore it from a copy")
    check_task(run.task, spec)


def check_network(probe: Probe, run: Run) -> float | None:
    """Probe the network, and raise `NetworkChangedError` unless it is the one that the run left.

    Returns:
        How far its answers are from the record's, or None if the record is too short to say.
    """
    fingerprint = last_fingerprint(run)
    if fingerprint is None:
        return None
    miss_volts, allowed_volts = fingerprint.compare(probe)
    if miss_volts > allowed_volts:
        raise NetworkChangedError(
            f"{run.path}: the network no longer answers as it did at step {run.summary.steps}: it "
            f"is {miss_volts:.3f} V off, where {allowed_volts:.3f} V is allowed. The boards have "
            "lost power, or were trained or rewired since."
        )
    return miss_volts


def resume_training(
    rig: Rig, folder: Path, listeners: Sequence[Listener], *, steps: int | None, force: bool
) -> tuple[Training, KeptState | None]:
    """Reopen a stopped run. Its record is not written to until every check has passed.

    Args:
        rig: The open rig.
        folder: The run's directory.
        listeners: Functions to call with the run's events from now on.
        steps: A new number of steps in all, or None to keep the run's own.
        force: Go on even if the network has changed, or rows of the record are lost.

    Returns:
        The run, and the state that must be restored before it goes on, if there is one.
    """
    with hold_folder(folder) as folder_lock:
        run = Run(folder.absolute())
        check_run(run, rig.spec)
        check_appendable(run)
        finish_last_row(run)
        lost_rows_warning = replace_lost_rows(run, force=force)
        training, same_board = reload_training(rig, run)
        check_tracking(rig.spec, training.settings)
        if steps is not None:
            # A run that had reached its goal goes on without it, or it would stop at once.
            training.set_total(steps, keep_goal=run.info["status"] != "reached")
        found = _Comparison() if same_board else _compare_network(training, run, force=force)

        with rig.guard:
            mended = drop_torn_lines(run)
            reopen_record(training, run, folder_lock)
            journal = training.journal
            journal.listeners = listeners
            message = f"resumed at step {training.steps}"
            journal.log("resume", message, miss_volts=found.miss_volts, mended=mended)
            _log_change_of_method(training, run)
            if lost_rows_warning:
                journal.log("warning", lost_rows_warning)
            if not same_board:
                _log_doubts(training, found, force=force)
                same_instruments = rig.identities == run.info["devices"]
                _account_for_last_trigger(
                    training, run, trusted=same_instruments and not found.changed
                )
            training.checkpoint()
        return training, found.to_restore


def _compare_network(training: Training, run: Run, *, force: bool) -> _Comparison:
    """Raise if the network has changed, unless it can be restored or is to be taken by `force`."""
    try:
        return _Comparison(miss_volts=check_network(training.supervisor.confirmed_probe, run))
    except NetworkChangedError:
        if force:
            return _Comparison(changed=True)
        kept = kept_state(training, run)
        if kept is None:
            raise
        return _Comparison(changed=True, to_restore=kept)


def _log_doubts(training: Training, found: _Comparison, *, force: bool) -> None:
    """Warn if the run goes on with a network that is not known to be its own."""
    could_not_compare = found.miss_volts is None and not found.changed
    if found.changed and force:
        message = "the network had changed since the last row, and the run went on by force"
        training.journal.log("warning", message)
    elif could_not_compare and training.steps:
        training.journal.warn(
            f"the run stopped at step {training.steps}, too soon to tell if the network has changed"
        )


def _log_change_of_method(training: Training, run: Run) -> None:
    """Log the old tuning and scaling of voltages, if run.json is about to get different ones."""
    tuning = training.rig.tuning
    now = {
        "applied": training.supervisor.applied(),
        "tuning": None if tuning is None else tuning.document(),
    }
    before = {key: run.info.get(key) for key in now}
    now_as_stored = json.loads(json.dumps(now))
    if before != now_as_stored:
        training.journal.log(
            "method",
            "the tuning, or what is applied besides the paper's rule, is different from here on",
            before=before,
        )


def _account_for_last_trigger(training: Training, run: Run, *, trusted: bool) -> None:
    """Find out whether the board made a step after the last row, and log what was found.

    Each row is one change of the trigger's level, so the rows since the checkpoint say which level
    the line should be at. If a killed run left it at the other, a row is added for the missing
    step. The level tells nothing unless the bench is `trusted` to be the same one, untouched since.
    """
    checkpoint = run.checkpoint
    assert checkpoint is not None
    journal = training.journal
    rows_since = training.steps - max(checkpoint.step, 0)
    expected_level = checkpoint.trigger if rows_since % 2 == 0 else not checkpoint.trigger
    moved = training.rig.trigger.level != expected_level
    ended_cleanly = run.info["status"] != "running" and not run.info.get("trigger_in_doubt")

    if checkpoint.steering:
        message = "the run was killed while the edges were being steered, so any may be off"
        journal.log("trigger_unknown", message)
    elif ended_cleanly:
        if moved:
            journal.log(
                "warning",
                "the trigger has changed since the run stopped: something else clocked the board",
            )
    elif not trusted or journal.step < 0:  # At step -1, not even row 0 has been written.
        message = "it cannot be known whether a trigger was sent after the last row"
        journal.log("trigger_unknown", message)
    elif moved:
        journal.row()
        message = "a trigger was sent after the last row; its row has no voltages"
        journal.log("last_trigger", message, sent=True)
    else:
        message = "no trigger was sent after the last row, going by the line's level"
        journal.log("last_trigger", message, sent=False)
