"""Put new rows of inputs through the network that a run left, with no clock."""

import logging

import numpy as np

from controller.messages.progress import Progress
from controller.model.linear_model import LinearModel
from controller.model.spanning import Probe
from controller.records.run import Run
from controller.resuming.answers import Inference
from controller.resuming.new_rows import NewRows, count_outside, read_new_rows
from controller.resuming.reloading import reload_supervisor, settings_of
from controller.resuming.resume import check_network, check_run
from controller.tasks.data.class_values import ClassValues
from controller.tasks.data.frames import TableLike
from controller.tasks.examples.factory import make_examples
from controller.tasks.outputs import common_shares
from controller.tasks.volts import Units
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec

#: How many rows are probed between two reports of progress.
_ROWS_AT_ONCE = 1000


def infer(
    rig: Rig,
    run: Run,
    rows: TableLike,
    *,
    sheet: str | None = None,
    extrapolate: bool,
    force: bool,
    progress: Progress | None = None,
) -> Inference:
    """Do the work of `Session.infer`, which explains the arguments."""
    new = read_new_rows(run, rows, rig.spec.limits, sheet=sheet, extrapolate=extrapolate)
    _warn_about(new)
    check_run(run, rig.spec)
    supervisor = reload_supervisor(rig, run)
    if not force:
        check_network(supervisor.confirmed_probe, run)

    common = common_shares(supervisor.outputs)
    outputs = respond(supervisor.confirmed_probe, new.volts, rig.spec, progress, common)
    examples = make_examples(run.task, rig.spec, settings_of(run).seed)
    classes = examples.classify(outputs, supervisor.confirmed_probe)

    volts = dict(zip(supervisor.outputs, outputs.T, strict=True))
    answers = Inference(new.data.lines, volts, classes)
    answers.targets = Units(run.task, rig.spec.limits).in_units(outputs)
    answers.unanswered = list(new.data.left_out)
    if extrapolate:
        answers.extrapolated = new.outside.tolist()
        answers._marks_rows = run.task.scaled
    if new.data.memory is not None:
        answers._row_names = new.data.memory.index
    answers._class_values = _class_values(run)
    return answers


def _warn_about(new: NewRows) -> None:
    log = logging.getLogger("twinrig")
    for warning in new.data.warnings:
        log.warning("%s", warning)
    if new.outside.any():
        log.warning("%s: the answers to %s are extrapolated", new.data.source, count_outside(new))


def _class_values(run: Run) -> ClassValues | None:
    """Return the values that the run's classes stand for, or None if it has no classes."""
    if "class_values" in run.info:
        return ClassValues.from_document(run.info["class_values"])
    if run.task.data is None or not run.task.data.labels:
        return None
    return ClassValues.from_text(run.task.data.labels)


def respond(
    probe: Probe, volts: Floats, spec: RigSpec, progress: Progress | None, common: Floats
) -> Floats:
    """Return the outputs for each row of inputs, even for a row that is outside the rig's limits.

    Args:
        probe: Reads the outputs for rows that are within the limits.
        volts: A row of input voltages for each answer that is wanted.
        spec: The rig's description.
        progress: Told how many rows have been read.
        common: How far each output moves when all inputs move by 1 V together.
    """

    def probe_in_parts(rows: Floats) -> Floats:
        parts = []
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            if progress is not None:
                progress(f"row {start:,} of {len(rows):,}", start / len(rows))
            parts.append(probe(rows[start : start + _ROWS_AT_ONCE]))
        return np.vstack(parts)

    limits = spec.limits
    model = LinearModel(spec.network)
    return model.extrapolated(probe_in_parts, volts, limits.min_volts, limits.max_volts, common)
