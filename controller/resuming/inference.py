"""The frozen network on new inputs."""

import logging
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from controller.messages.progress import Progress
from controller.model.spanning import Probe
from controller.notebook.optional import data_frame
from controller.records.run import Run
from controller.resuming.resume import check_network, check_run
from controller.tasks.data.dataset import Dataset, read_dataset
from controller.tasks.data.frames import TableLike, as_source
from controller.tasks.outputs import common_shares
from controller.tasks.volts import input_volts
from controller.training.training import Training
from drivers.errors import InputError
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.rig_file import Limits

if TYPE_CHECKING:
    import pandas

_ROWS_AT_ONCE = 1000


class Inference(NamedTuple):
    #: The line of the data file that each row came from. For a table in memory, the row's position, from 0.
    lines: list[int]
    #: Each output's voltage for each row.
    volts: dict[str, Floats]
    #: For classification: each row's class.
    classes: list[str] | None

    def to_pandas(self) -> "pandas.DataFrame":
        """The columns that `twinrig infer` prints, with `lines` as the index."""
        columns: dict[str, Any] = {f"free_{node}": volts for node, volts in self.volts.items()}
        return data_frame(
            columns if self.classes is None else columns | {"predicted": self.classes}, self.lines
        )


def read_inputs(
    run: Run, rows: TableLike, limits: Limits, *, extrapolate: bool
) -> tuple[Dataset, Floats]:
    """The new rows and their voltages. An allostery run takes a column named for each input node."""
    task = run.task
    origin = as_source(rows, "data")
    if task.data is None:
        columns: list[str | float] = list(task.inputs)
        data = read_dataset(origin, task.inputs)
        volts = np.column_stack([data.columns[node] for node in task.inputs])
    else:
        columns = list(task.table.inputs.values())
        data = read_dataset(
            origin, list(dict.fromkeys(name for name in columns if isinstance(name, str)))
        )
        volts = input_volts(task, limits, data)
    outside = np.argwhere((volts < limits.min_volts - 1e-9) | (volts > limits.max_volts + 1e-9))
    if len(outside) and not extrapolate:
        row, place = outside[0]
        raise InputError(
            f"{data.source.at(data.lines[row])}: column {columns[place]!r} comes to {volts[row, place]:.3g} V, outside "
            f"the limits of {limits.min_volts:g} to {limits.max_volts:g} V; correct it, or use --extrapolate (in "
            "Python, extrapolate=True) to have such rows shrunk to fit and their answers scaled back"
        )
    return data, volts


def infer(
    rig: Rig,
    run: Run,
    rows: TableLike,
    *,
    extrapolate: bool,
    force: bool,
    progress: Progress | None = None,
) -> Inference:
    limits = rig.spec.limits
    data, volts = read_inputs(run, rows, limits, extrapolate=extrapolate)
    for warning in data.warnings:
        logging.getLogger("twinrig").warning("%s", warning)
    check_run(run, rig.spec)
    training = Training.from_record(rig, run)
    if not force:
        check_network(training, run)
    probe = training.supervisor.probe
    outputs = respond(probe, volts, limits, progress, common_shares(training.outputs))
    classes = training.examples.classify(outputs, probe)
    return Inference(data.lines, dict(zip(training.outputs, outputs.T, strict=True)), classes)


def respond(
    probe: Probe, volts: Floats, limits: Limits, progress: Progress | None, common: Floats
) -> Floats:
    """The outputs for each row of inputs. A row outside the limits is shrunk to fit, and its answer scaled back.

    `common` is the outputs' `common_shares`.
    """
    # Every node is at a weighted mean of the inputs, so it follows any shrinking of them exactly.
    middle = (limits.max_volts + limits.min_volts) / 2
    reach = (limits.max_volts - limits.min_volts) / 2
    excess = np.maximum(np.abs(volts - middle).max(axis=1, keepdims=True) / reach, 1.0)
    applied = np.clip(middle + (volts - middle) / excess, limits.min_volts, limits.max_volts)
    read = []
    for start in range(0, len(applied), _ROWS_AT_ONCE):
        if progress is not None:
            progress(f"row {start:,} of {len(applied):,}", start / len(applied))
        read.append(probe(applied[start : start + _ROWS_AT_ONCE]))
    return common * middle + (np.vstack(read) - common * middle) * excess
