"""Give a resumed run its network back, from the snapshot that it holds."""

import itertools
from typing import NamedTuple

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
from drivers.rig.rig import Rig


class KeptState(NamedTuple):
    """A state of the edges that a run has kept."""

    state: Measurement
    #: The step after which it was measured. None if the snapshot does not say.
    step: int | None


def kept_state(training: Training, run: Run) -> KeptState | None:
    """Return the run's snapshot or, failing that, its best state.

    Returns None if the run has neither, or if the rig lacks the channels to restore one.
    """
    spec = training.rig.spec
    if steering_needs(spec):
        return None
    path = run.path / layout.SNAPSHOT
    if path.exists():
        return KeptState(*read_stored(path, "snapshot", spec))
    tracker = training.edge_tracker
    if tracker is not None and tracker.best is not None:
        return KeptState(*tracker.best)
    return None


def recover(training: Training, run: Run, kept: KeptState) -> None:
    """Restore the `kept` state, and log which steps of the run were lost with the network."""
    state, step = kept
    with training.between_steps(track_edges=False):
        _save_what_is_displaced(training.rig, run)
        result = restore(training.rig, state)

        which = "the run's snapshot" if step is None else f"the snapshot of step {step}"
        message = f"the network had changed, so {which} was restored: {result.summary}"
        if step is not None and step < training.steps:
            message += f". What steps {step + 1} to {training.steps} taught is lost"
        training.journal.log("restore", message, from_step=step, **result.details())
        if not result.reached:
            raise HardwareError(
                f"{run.path}: its snapshot could not be restored ({result.summary}); run "
                "`twinrig doctor`, or use --force to take the network as it is"
            )
        if step is None:
            _warn_unless_last_state(training, run)


def _save_what_is_displaced(rig: Rig, run: Run) -> None:
    """Keep a snapshot of what is on the boards now, as it could be someone else's training."""
    found = measure(rig, precision=2 * FINE)
    if misfits(found):
        return
    for number in itertools.count(1):
        path = run.path / layout.DISPLACED.format(number)
        if not path.exists():
            write_stored(path, "snapshot", rig.spec, to_document(found))
            return


def _warn_unless_last_state(training: Training, run: Run) -> None:
    """Compare the restored network with the run's last one, for a snapshot of unknown age."""
    fingerprint = last_fingerprint(run)
    if fingerprint is None:
        return
    miss_volts, allowed_volts = fingerprint.compare(training.supervisor.confirmed_probe)
    if miss_volts > allowed_volts:
        training.journal.warn(
            "the snapshot is not of the run's last state: "
            f"the network answers {miss_volts:.3f} V off"
        )
