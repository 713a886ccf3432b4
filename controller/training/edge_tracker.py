"""What a run sees of its edges between steps: resistances for the record, snapshots, and its best state."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from controller.edges.measurement import Measurement
from controller.edges.measuring.measure import check_measurable, fault_in, measure, misfits
from controller.edges.restore import restore
from controller.edges.scale.sources import as_power_up, by_calibration
from controller.edges.snapshot_file import from_document, to_document, write_stored
from controller.edges.steering.engine import steering_needs
from controller.records import layout
from controller.records.writer import RecordError
from controller.tasks.examples.factory import make_examples
from controller.tasks.outputs import output_named
from controller.tasks.task import Task
from controller.training.fingerprint import answer_with
from controller.training.journal import Journal
from controller.training.settings import Settings
from drivers.errors import InputError
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec

#: Enough to round every edge to its code.
_PRECISION, _PATIENCE_S = 8e-4, 10.0
#: With fewer edges, ratios fall on whole codes by chance.
_FEWEST_TO_CALIBRATE = 6
_SURE_SCALE = 0.02


class Score(NamedTuple):
    step: int
    #: The loss on the training rows.
    error: float
    #: For allostery, whose targets can change. Errors against different targets do not compare.
    targets: list[float]


def check_tracking(spec: RigSpec, settings: Settings) -> None:
    """Raise unless this rig can do what the settings ask between steps. Touches nothing."""
    if not settings.tracks_edges:
        return
    check_measurable(spec)
    if spec.wiring.manual:
        raise InputError(
            f"{spec.name}: is patched by hand, and measuring during a run would take several new patches each time; "
            "leave out measure_every, snapshot_every and end_on_best, and use `twinrig measure` or `save` afterwards"
        )
    if settings.end_on_best and (needs := steering_needs(spec)):
        raise InputError(
            f"{spec.name}: end_on_best takes {needs}; add what is missing under [wiring]"
        )


class EdgeTracker:
    """Measures the state after a step just before the next, so that a resumed run measures at the same moments."""

    def __init__(
        self, rig: Rig, journal: Journal, settings: Settings, chips: Measurement | None = None
    ) -> None:
        self._rig = rig
        self._journal = journal
        self._measure_every = settings.measure_every
        self._snapshot_every = settings.snapshot_every
        self._seeks_best = settings.end_on_best
        self._seed = settings.seed
        self._measured_at = self._ended_at = -1
        #: The step at which the run went back to its best state.
        self.returned_at = -1
        self._best: tuple[Score, Measurement] | None = None
        #: The latest error, which the run keeps up to date.
        self.score: Score | None = None
        #: A measurement of boards that were just powered up. It gives later ones their scale.
        self.chips = chips
        self._from_power_up = False

    @property
    def best(self) -> tuple[Measurement, int] | None:
        """The state with the least error so far, and its step."""
        return self._best and (self._best[1], self._best[0].step)

    @property
    def must_go_back(self) -> bool:
        """Whether the best state is an earlier one."""
        return self._best is not None and self._journal.step not in (
            self._best[0].step,
            self.returned_at,
        )

    def measure_if_due(self, *, last: bool) -> bool:
        """Do what is due at the present step, once. Say whether this is a new best state."""
        step = self._journal.step
        if step <= self._measured_at:
            return False
        record, snapshot = (
            bool(every) and step % every == 0
            for every in (self._measure_every, self._snapshot_every)
        )
        score = self._new_best(last)
        if record or snapshot or score:
            state = self._measure(record=record, snapshot=snapshot)
            if score and not misfits(state):
                self._best = score, state
        self._measured_at = step
        return score is not None

    def measure_last(self) -> None:
        """Record and keep the state that the run ends on, if its step was not due anyway."""
        step = self._journal.step
        record, snapshot = (
            bool(every and step % every) for every in (self._measure_every, self._snapshot_every)
        )
        if self._ended_at != step and (record or snapshot):
            self._measure(record=record, snapshot=snapshot)
        self._ended_at = step

    def go_back(self) -> None:
        """Steer the edges to the best state."""
        assert self._best is not None
        score, state = self._best
        result = restore(self._rig, state)
        self.returned_at = self._journal.step
        if self._snapshot_every:
            self._write_snapshot(state)
        message = f"went back to the best state, that of step {score.step}: {result.summary}"
        self._journal.log("restore", message, best=True, from_step=score.step, **result.details())

    def state(self) -> dict[str, Any]:
        return {
            "looked_at": self._measured_at,
            "ended_at": self._ended_at,
            "returned_at": self.returned_at,
            "from_power_up": self._from_power_up,
            "ranked_by": "training rows",
            "score": self.score,
            "best": self._best and [self._best[0], to_document(self._best[1])],
            "level": self.chips and to_document(self.chips),
        }

    def load(self, state: Mapping[str, Any], task: Task, *, same_board: bool) -> None:
        def measurement(document: Any) -> Measurement:
            return from_document(document, self._rig.spec, layout.CHECKPOINT)[0]

        self._measured_at = state["looked_at"]
        self._ended_at = state["ended_at"]
        self.returned_at = state["returned_at"]
        self._from_power_up = state["from_power_up"]
        self._best = state["best"] and (Score(*state["best"][0]), measurement(state["best"][1]))
        self.chips = state["level"] and measurement(state["level"])
        # Any other board may have changed since that error was read.
        self.score = Score(*state["score"]) if state["score"] and same_board else None
        if "ranked_by" not in state and task.data is not None:
            # Earlier releases ranked by the error on the test rows, which does not compare with a training loss.
            self.score = None
            if self._best is not None:
                score, best = self._best
                self._best = (
                    score._replace(error=_training_loss(best, task, self._rig.spec, self._seed)),
                    best,
                )

    def _measure(self, *, record: bool, snapshot: bool) -> Measurement:
        rig = self._rig
        journal = self._journal
        measured = measure(rig, precision=_PRECISION, patience_s=_PATIENCE_S)
        rig.recovery.check_not_wiped()
        state = _as_stored(rig.spec, measured)
        if record:
            scale, ohms = self._scaled(state)
            journal.record.resistances(journal.step, scale, state.edges, ohms)
        if why := fault_in(measured):
            journal.log("warning", f"no snapshot was kept, because {why}" if snapshot else why)
            return measured
        if snapshot:
            self._write_snapshot(state)
        return state

    def _write_snapshot(self, state: Measurement) -> None:
        """A run outlives a snapshot that is refused. If the disk is at fault, the next row will meet that too."""
        if (folder := self._journal.record.folder) is None:
            return
        try:
            write_stored(
                folder / layout.SNAPSHOT,
                "snapshot",
                self._rig.spec,
                to_document(state, self._journal.step),
            )
        except RecordError as error:
            message = f"the snapshot of step {self._journal.step} was not kept: {error}"
            logging.getLogger("twinrig").warning("%s", message)
            self._journal.log("warning", message)

    def _scaled(self, state: Measurement) -> tuple[str, Floats]:
        """The resistances on the best scale that can be had with no clock, and where it is from."""
        spec = self._rig.spec
        journal = self._journal
        if self.chips is not None:
            clocks = journal.step + journal.counts["extra_clocks"] if self._from_power_up else None
            scaled = by_calibration(spec, state, self.chips, clocks)
            if scaled.scale_sigma is not None and scaled.scale_sigma < _SURE_SCALE:
                return scaled.scale, scaled.ohms
        if (
            journal.step == 0
            and len(state.edges) >= _FEWEST_TO_CALIBRATE
            and (chips := as_power_up(spec, state))
        ):
            self.chips = self.chips or _as_stored(spec, chips)
            self._from_power_up = True
            return "power-up", chips.ohms
        return state.scale, state.ohms

    def _new_best(self, last: bool) -> Score | None:
        score = self.score
        if not self._seeks_best or score is None or score.step != self._journal.step:
            return None
        if (
            self._best is None
            or score.targets != self._best[0].targets
            or score.error < self._best[0].error
        ):
            return score
        # At the very end a tie is as good, and saves going back.
        return score if last and score.error == self._best[0].error else None


def _as_stored(spec: RigSpec, measurement: Measurement) -> Measurement:
    """As it will be read back, so that a resumed run works from the very same numbers."""
    return from_document(to_document(measurement), spec, "a measurement")[0]


def _training_loss(state: Measurement, task: Task, spec: RigSpec, seed: int) -> float:
    """Of a state that the board has left, worked out from its resistances."""
    network = spec.network
    ohms = state.free_ohms
    siemens = np.nan_to_num(np.nanmin(ohms) / ohms)
    inputs, outputs = (
        [output_named(network, name) for name in names] for names in (task.inputs, task.outputs)
    )

    def probe(rows: Floats) -> Floats:
        return np.array([answer_with(siemens, network, inputs, outputs, row) for row in rows])

    return make_examples(task, spec, seed).training_error(0, probe).loss
