"""Pick a run up where its record ends, or find the network that it left."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path

from controller.messages.events import Listener
from controller.records import layout
from controller.records.opening import (
    check_appendable,
    drop_torn_lines,
    finish_last_row,
    hold_folder,
    replace_lost_rows,
)
from controller.records.run import Run
from controller.resuming.restore_snapshot import Kept, kept_state
from controller.tasks.checks import check_task
from controller.training.edge_tracker import check_tracking
from controller.training.fingerprint import last_fingerprint
from controller.training.training import Training
from drivers.errors import HardwareError, InputError
from drivers.rig.rig import Rig
from drivers.spec.rig_file import BUILT_IN_RIGS, RigSpec, load_rig

_CURE = "Restore it with `twinrig restore`, train afresh, or use --force to take it as it is"


class NetworkChangedError(HardwareError):
    """The network no longer answers as it did at the end of the record."""

    def __init__(self, finding: str, cure: str = _CURE) -> None:
        super().__init__(finding)
        self.finding = finding
        self._cure = cure

    def __str__(self) -> str:
        return f"{self.finding} {self._cure}"


def rig_of(run: Run) -> RigSpec:
    """The run's rig file as it is today, since an address may have changed; failing that, as recorded."""
    recorded = run.rig
    path = recorded.folder / Path(recorded.name).name
    if recorded.name not in BUILT_IN_RIGS and path.is_file():
        present = load_rig(path)
        if (
            present.network.edges == recorded.network.edges
            and present.simulated == recorded.simulated
        ):
            return present
    return recorded


def check_run(run: Run, spec: RigSpec) -> None:
    """Raise unless this run could go on, or be used, on this rig. Touches nothing."""
    if spec.network.edges != run.rig.network.edges:
        raise InputError(
            f"{run.path}: was trained on another network than {spec.name} has; use that run's rig"
        )
    if run.checkpoint is None:
        raise InputError(f"{run.path}: its {layout.CHECKPOINT} is missing; restore it from a copy")
    check_task(run.task, spec)


def check_network(training: Training, run: Run) -> float | None:
    """Probe the network. Return how far it is from the record, or None if the record is too short to say."""
    fingerprint = last_fingerprint(run)
    if fingerprint is None:
        return None
    miss_volts, allowed_volts = fingerprint.compare(training.supervisor.probe)
    if miss_volts > allowed_volts:
        raise NetworkChangedError(
            f"{run.path}: the network no longer answers as it did at step {training.steps}: it is "
            f"{miss_volts:.3f} V off, where {allowed_volts:.3f} V is allowed. The boards have lost "
            "power, or were trained or rewired since."
        )
    return miss_volts


def resume_training(
    rig: Rig, folder: Path, listeners: Sequence[Listener], *, steps: int | None, force: bool
) -> tuple[Training, Kept | None]:
    """The run with its record open again. Also, if the network has changed, the state to give back to it."""
    with hold_folder(folder) as held:
        run = Run(folder.absolute())
        check_run(run, rig.spec)
        check_appendable(run)
        finish_last_row(run)
        lost = replace_lost_rows(run, force=force)
        training = Training.from_record(rig, run)
        check_tracking(rig.spec, training.settings)
        if steps is not None:
            # A run that had reached its goal goes on without it, or it would stop at once.
            training.set_total(steps, keep_goal=run.info["status"] != "reached")
        kept = None
        miss_volts = None
        changed = False
        try:
            if not training.board_reloaded:
                miss_volts = check_network(training, run)
        except NetworkChangedError:
            if not force and (kept := kept_state(training, run)) is None:
                raise
            changed = True
        with rig.guard:
            torn = drop_torn_lines(run)
            training.reopen_record(run, held, listeners)
            log = training.journal.log
            log("resume", f"resumed at step {training.steps}", miss_volts=miss_volts, mended=torn)
            _note_new_means(training, run)
            if lost:
                log("warning", lost)
            if changed and force:
                log(
                    "warning",
                    "the network had changed since the last row, and the run went on by force",
                )
            if not training.board_reloaded:
                if miss_volts is None and not changed and training.steps:
                    warning = f"the run stopped at step {training.steps}, too soon to tell if the network has changed"
                    logging.getLogger("twinrig").warning("%s", warning)
                    log("warning", warning)
                _settle_last_trigger(
                    training, run, trusted=not changed and rig.identities == run.info["devices"]
                )
            training.checkpoint()
        return training, kept


def _note_new_means(training: Training, run: Run) -> None:
    """run.json says how the run goes on. What held until now, if that was different, is kept in an event."""
    tuning = training.rig.tuning
    now = {"applied": training.supervisor.applied(), "tuning": tuning and tuning.document()}
    before = {key: run.info.get(key) for key in now}
    if before != json.loads(json.dumps(now)):
        message = (
            "the tuning, or what is applied besides the paper's rule, is different from here on"
        )
        training.journal.log("method", message, before=before)


def _settle_last_trigger(training: Training, run: Run, *, trusted: bool) -> None:
    """Each row is one change of the trigger, so its level shows whether a step went unrecorded."""
    checkpoint = run.checkpoint
    journal = training.journal
    assert checkpoint is not None
    expected = checkpoint.trigger ^ bool((training.steps - max(checkpoint.step, 0)) % 2)
    moved = training.rig.trigger.level != expected
    if checkpoint.steering:
        journal.log(
            "trigger_unknown",
            "the run was killed while the edges were being steered, so any may be off",
        )
    elif run.info["status"] != "running" and not run.info.get("trigger_in_doubt"):
        if moved:
            journal.log(
                "warning",
                "the trigger has changed since the run stopped: something else clocked the board",
            )
    elif not trusted or journal.step < 0:
        journal.log(
            "trigger_unknown", "it cannot be known whether a trigger was sent after the last row"
        )
    elif moved:
        training.record_unseen_step()
        journal.log(
            "last_trigger",
            "a trigger was sent after the last row; its row has no voltages",
            sent=True,
        )
    else:
        journal.log(
            "last_trigger",
            "no trigger was sent after the last row, going by the line's level",
            sent=False,
        )
