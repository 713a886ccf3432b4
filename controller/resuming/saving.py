"""Open a run's record, and keep in it the checkpoints from which the run can be resumed."""

import contextlib
import functools
import time
from pathlib import Path
from typing import Any

from controller.records.checkpoint import Checkpoint
from controller.records.opening import new_record, reopened_record
from controller.records.run import Run
from controller.training.training import Training

#: A checkpoint is written this often.
_EVERY_S = 5.0
#: A large bench is slow to store, so its checkpoints are spaced to take this share of the time.
_MOST_SHARE_OF_TIME = 0.01


class CheckpointSaver:
    """Writes a run's checkpoints. `reloading.py` reads them back."""

    def __init__(self, training: Training) -> None:
        self._training = training
        #: When the next checkpoint is due, by `time.monotonic`.
        self.due_s = time.monotonic() + _EVERY_S

    def save(self) -> None:
        """Write a checkpoint to the run's record, and set when the next one is due."""
        started_s = time.monotonic()
        self._training.journal.record.checkpoint(self.checkpoint())
        ended_s = time.monotonic()
        self.due_s = ended_s + max(_EVERY_S, (ended_s - started_s) / _MOST_SHARE_OF_TIME)

    def checkpoint(self) -> Checkpoint:
        training = self._training
        summary = training.summary()
        tracker = training.edge_tracker
        return Checkpoint(
            step=training.journal.step,
            origin_s=training.journal.origin_s,
            trigger=training.rig.trigger.level,
            settings=training.settings.model_dump(),
            examples=training.examples.state(),
            counts=summary.counts,
            confusion=summary.confusion,
            supervisor=training.supervisor.state(),
            bench=training.rig.dump_state(),
            steering=training.steering,
            evaluation_s=training.evaluator.spent_s,
            checks_result=training.result_check is not None,
            last_error=training.evaluator.last_error,
            tested={step: volts.tolist() for step, volts in training.evaluator.tested.items()},
            low_error_stop=training.low_error_stop.state(),
            edge_tracker=None if tracker is None else tracker.state(),
        )


def open_record(training: Training, out: Path | None, runs: Path) -> None:
    """Begin to write a new run into the directory `out`, or else into a new directory in `runs`."""
    saver = CheckpointSaver(training)
    about = {
        "inputs": training.inputs,
        "outputs": training.outputs,
        "classes": list(training.classes),
        **_method(training),
    }
    warn = functools.partial(training.journal.log, "warning")
    training.journal.record = new_record(
        out, runs, training.rig, training.task, saver.checkpoint(), about, warn
    )
    training.saver = saver


def reopen_record(training: Training, run: Run, folder_lock: contextlib.ExitStack) -> None:
    """Go on writing the directory of a stopped `run`. The record takes over the lock on it."""
    warn = functools.partial(training.journal.log, "warning")
    training.journal.record = reopened_record(
        run, folder_lock, training.rig, _method(training), warn
    )
    training.saver = CheckpointSaver(training)


def _method(training: Training) -> dict[str, Any]:
    """Return the keys of run.json that say how the network is being trained."""
    return {"settings": training.settings.model_dump(), "applied": training.supervisor.applied()}
