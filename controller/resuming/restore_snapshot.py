"""Give a resumed run its network back, from the snapshot that it holds."""

import itertools
import logging

from controller.edges.measurement import Measurement
from controller.edges.measuring.measure import FINE, measure, misfits
from controller.edges.restore import restore
from controller.edges.snapshot_file import read_stored, to_document, write_stored
from controller.edges.steering.engine import steering_needs
from controller.records import layout
from controller.records.run import Run
from controller.training.fingerprint import last_fingerprint
from controller.training.training import Training
from drivers.errors import HardwareError

#: A state, and the step after which it was taken, if that is known.
Kept = tuple[Measurement, int | None]


def kept_state(training: Training, run: Run) -> Kept | None:
    """The run's snapshot or, failing that, its best state. None if it has neither, or the rig cannot be steered."""
    spec = training.rig.spec
    path = run.path / layout.SNAPSHOT
    if steering_needs(spec):
        return None
    if path.exists():
        return read_stored(path, "snapshot", spec)
    return training.edge_tracker.best if training.edge_tracker else None


def recover(training: Training, run: Run, kept: Kept) -> None:
    rig = training.rig
    journal = training.journal
    (state, step) = kept
    with training.between_steps(track_edges=False):
        # It may not be a power loss: what is on the boards could be someone else's training.
        found = measure(rig, precision=2 * FINE)
        if not misfits(found):
            names = (run.path / layout.DISPLACED.format(number) for number in itertools.count(1))
            write_stored(
                next(name for name in names if not name.exists()),
                "snapshot",
                rig.spec,
                to_document(found),
            )
        result = restore(rig, state)
        which = "the run's snapshot" if step is None else f"the snapshot of step {step}"
        message = f"the network had changed, so {which} was restored: {result.summary}"
        if step is not None and step < training.steps:
            message += f". What steps {step + 1} to {training.steps} taught is lost"
        journal.log("restore", message, from_step=step, **result.details())
        if not result.reached:
            raise HardwareError(
                f"{run.path}: its snapshot could not be restored ({result.summary}); run `twinrig doctor`, "
                "or use --force to take the network as it is"
            )
        fingerprint = last_fingerprint(run)
        if step is None and fingerprint:
            miss_volts, allowed_volts = fingerprint.compare(training.supervisor.probe)
            if miss_volts > allowed_volts:
                warning = f"the snapshot is not of the run's last state: the network answers {miss_volts:.3f} V off"
                logging.getLogger("twinrig").warning("%s", warning)
                journal.log("warning", warning)
