"""What a run sees of its edges between steps: their resistances, snapshots, and its best state.

A "state" is a measurement of every edge, and a snapshot is a state saved in a file. Voltages fix
only the ratios of the edges, so a state's "scale", which turns those into ohms, is found apart.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from controller.edges.measurement import Measurement
from controller.edges.measuring.measure import check_measurable, fault_in, measure, misfits
from controller.edges.restore import restore
from controller.edges.scale.sources import as_power_up, by_calibration
from controller.edges.snapshot_file import from_document, to_document, write_stored
from controller.edges.steering.engine import steering_needs
from controller.model.linear_model import LinearModel
from controller.records import layout
from controller.records.writer import RecordError
from controller.tasks.examples.factory import make_examples
from controller.tasks.outputs import output_named
from controller.tasks.task import Task
from controller.training.fingerprint import output_weights
from controller.training.journal import Journal
from controller.training.power_check import PowerCheck
from controller.training.settings import Settings
from drivers.errors import InputError
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec

#: The relative precision that is enough to round every edge to its code.
_PRECISION = 8e-4
#: The longest that one measurement may spend on averaging to reach that precision.
_PATIENCE_S = 10.0
#: With fewer edges than this, a trained network could pass for one at power-up by chance.
_FEWEST_TO_CALIBRATE = 6
#: A calibration's scale is used only if its relative uncertainty is under this.
_SURE_SCALE = 0.02


class Score(NamedTuple):
    """How well the network did after one step."""

    step: int
    #: The loss on the training rows.
    error: float
    #: Allostery's targets, which can change. Errors against different targets do not compare.
    targets: list[float]


class _Best(NamedTuple):
    score: Score
    state: Measurement


def check_tracking(spec: RigSpec, settings: Settings) -> None:
    """Raise unless this rig can do what the settings ask between steps. Nothing is touched."""
    if not settings.tracks_edges:
        return
    check_measurable(spec)
    if spec.wiring.needs_operator:
        raise InputError(
            f"{spec.name}: is patched by hand, and measuring during a run would take several new "
            "patches each time; leave out measure_every, snapshot_every and end_on_best, and use "
            "`twinrig measure` or `save` afterwards"
        )
    if settings.end_on_best and (needs := steering_needs(spec)):
        raise InputError(
            f"{spec.name}: end_on_best takes {needs}; add what is missing under [wiring]"
        )


class EdgeTracker:
    """Measures the edges during a run, for `measure_every`, `snapshot_every` and `end_on_best`.

    The state after a step is measured just before the next step, and not at the end of its own. A
    run that is stopped and resumed therefore measures at the same moments as an unbroken one.
    `power_check` keeps a measurement of boards that lost power from replacing a good snapshot.
    """

    def __init__(
        self,
        rig: Rig,
        journal: Journal,
        settings: Settings,
        power_check: PowerCheck,
        chips: Measurement | None = None,
    ) -> None:
        self._rig = rig
        self._journal = journal
        self._settings = settings
        self._power_check = power_check
        # The steps at which `measure_if_due`, `measure_last` and `go_back` last did their work.
        self._measured_at = -1
        self._ended_at = -1
        self.returned_at = -1
        self._best: _Best | None = None
        #: The network's latest score, which the run keeps up to date.
        self.score: Score | None = None
        #: A measurement of the boards at power-up, perhaps from an earlier run. It gives later
        #: measurements their scale.
        self.chips = chips
        self._began_at_power_up = False

    @property
    def best(self) -> tuple[Measurement, int] | None:
        """The state with the least error so far, and its step."""
        if self._best is None:
            return None
        return self._best.state, self._best.score.step

    @property
    def must_go_back(self) -> bool:
        """Whether the best state is an earlier one, to which the edges have yet to be steered."""
        if self._best is None:
            return False
        return self._journal.step not in (self._best.score.step, self.returned_at)

    def measure_if_due(self, *, last: bool) -> bool:
        """Measure the edges if a record or a snapshot is due, or the score is the best so far.

        Returns whether the score is the best so far, or False if this step was dealt with already.
        `last` says whether the run ends with this step.
        """
        step = self._journal.step
        if step <= self._measured_at:
            return False
        record = _is_due(step, self._settings.measure_every)
        snapshot = _is_due(step, self._settings.snapshot_every)
        score = self._new_best_score(last)
        if record or snapshot or score:
            state = self._measure(record=record, snapshot=snapshot)
            if score and not misfits(state):  # Readings that fit no network cannot be restored.
                self._best = _Best(score, state)
        self._measured_at = step
        return score is not None

    def measure_last(self) -> None:
        """Write the last record and snapshot, each if it is wanted and was not due at this step."""
        step = self._journal.step
        measure_every = self._settings.measure_every
        snapshot_every = self._settings.snapshot_every
        record = measure_every > 0 and not _is_due(step, measure_every)
        snapshot = snapshot_every > 0 and not _is_due(step, snapshot_every)
        if self._ended_at != step and (record or snapshot):
            self._measure(record=record, snapshot=snapshot)
        self._ended_at = step

    def go_back(self) -> None:
        """Steer the edges to the best state, and make that the snapshot if the run keeps one."""
        assert self._best is not None
        score, state = self._best
        result = restore(self._rig, state)
        self.returned_at = self._journal.step
        if self._settings.snapshot_every:
            self._write_snapshot(state)
        message = f"went back to the best state, that of step {score.step}: {result.summary}"
        self._journal.log("restore", message, best=True, from_step=score.step, **result.details())

    def state(self) -> dict[str, Any]:
        """Return what a checkpoint must keep, as JSON values."""
        best = self._best
        return {
            "looked_at": self._measured_at,
            "ended_at": self._ended_at,
            "returned_at": self.returned_at,
            "from_power_up": self._began_at_power_up,
            "ranked_by": "training rows",
            "score": self.score,
            "best": None if best is None else [best.score, to_document(best.state)],
            "level": None if self.chips is None else to_document(self.chips),
        }

    def load(self, state: Mapping[str, Any], task: Task, *, same_board: bool) -> None:
        """Go on from a checkpoint.

        Args:
            state: What the method `state` returned.
            task: The run's task.
            same_board: Whether the board is known to be just as it was at the checkpoint. If not,
                the last score may no longer hold, and is dropped.
        """
        spec = self._rig.spec
        self._measured_at = state["looked_at"]
        self._ended_at = state["ended_at"]
        self.returned_at = state["returned_at"]
        self._began_at_power_up = state["from_power_up"]
        self.chips = _from_checkpoint(state["level"], spec) if state["level"] else None
        self.score = Score(*state["score"]) if state["score"] and same_board else None
        if state["best"]:
            score, document = state["best"]
            self._best = _Best(Score(*score), _from_checkpoint(document, spec))

        if "ranked_by" not in state and task.data is not None:
            # An older release ranked states by test error, which is no training loss.
            self.score = None
            if self._best is not None:
                loss = _training_loss(self._best.state, task, spec, self._settings.seed)
                self._best = _Best(self._best.score._replace(error=loss), self._best.state)

    def _measure(self, *, record: bool, snapshot: bool) -> Measurement:
        """Measure the edges, and write them to the record and to the snapshot as asked.

        A measurement that shows a fault is still recorded, but gives a warning and no snapshot.
        """
        rig = self._rig
        journal = self._journal
        with rig.recovery.carrying_on(), self._power_check.guarding():
            measured = measure(rig, precision=_PRECISION, patience_s=_PATIENCE_S)
        state = _as_stored(measured, rig.spec)
        if record:
            scale, ohms = self._scaled(state)
            journal.record.resistances(journal.step, scale, state.edges, ohms)
        fault = fault_in(measured)
        if fault:
            journal.log("warning", f"no snapshot was kept, because {fault}" if snapshot else fault)
            return measured
        if snapshot:
            self._write_snapshot(state)
        return state

    def _write_snapshot(self, state: Measurement) -> None:
        """Write the run's snapshot, or warn that it could not be written.

        That does not end the run. If the disk is at fault, the next row will fail too, and end it.
        """
        folder = self._journal.record.folder
        step = self._journal.step
        if folder is None:
            return
        document = to_document(state, step)
        try:
            write_stored(folder / layout.SNAPSHOT, "snapshot", self._rig.spec, document)
        except RecordError as error:
            self._journal.warn(f"the snapshot of step {step} was not kept: {error}")

    def _scaled(self, state: Measurement) -> tuple[str, Floats]:
        """Return the name of the best scale that needs no edge moved, and the ohms on that scale.

        The first choice is the calibration in `chips`. The second, at step 0, is boards that are
        still as at power-up, which then become the calibration. The last is the state's own scale.
        """
        spec = self._rig.spec
        journal = self._journal
        if self.chips is not None:
            clocks_since_power_up = None
            if self._began_at_power_up:
                clocks_since_power_up = journal.step + journal.counts["extra_clocks"]
            scaled = by_calibration(spec, state, self.chips, clocks_since_power_up)
            if scaled.scale_sigma is not None and scaled.scale_sigma < _SURE_SCALE:
                return scaled.scale, scaled.ohms

        if journal.step == 0 and len(state.edges) >= _FEWEST_TO_CALIBRATE:
            at_power_up = as_power_up(spec, state)
            if at_power_up:
                self._began_at_power_up = True
                if self.chips is None:
                    self.chips = _as_stored(at_power_up, spec)
                return "power-up", at_power_up.ohms
        return state.scale, state.ohms

    def _new_best_score(self, last: bool) -> Score | None:
        """Return this step's score if it is the best for its targets and `end_on_best` is set."""
        score = self.score
        if not self._settings.end_on_best or score is None or score.step != self._journal.step:
            return None
        if self._best is None or score.targets != self._best.score.targets:
            return score
        least_error = self._best.score.error
        # At the very end a tie counts as the best, which saves going back.
        if score.error < least_error or (last and score.error == least_error):
            return score
        return None


def _is_due(step: int, every: int) -> bool:
    return every > 0 and step % every == 0


def _from_checkpoint(document: Any, spec: RigSpec) -> Measurement:
    measurement, _ = from_document(document, spec, layout.CHECKPOINT)
    return measurement


def _as_stored(measurement: Measurement, spec: RigSpec) -> Measurement:
    """Round a measurement as storing it does, so that a resumed run has the very same numbers."""
    return _from_checkpoint(to_document(measurement), spec)


def _training_loss(state: Measurement, task: Task, spec: RigSpec, seed: int) -> float:
    """Calculate, from its resistances, the loss of a state that the board is no longer in."""
    network = spec.network
    model = LinearModel(network, np.nan_to_num(1 / state.free_ohms))
    inputs = [network.node(name) for name in task.inputs]
    outputs = [output_named(network, name) for name in task.outputs]
    weights = output_weights(model, inputs, outputs)
    return make_examples(task, spec, seed).training_error(0, lambda rows: rows @ weights).loss
