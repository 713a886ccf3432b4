"""Put new rows of inputs through the network that a run left, with no clock."""

import logging
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from controller.messages.progress import Progress
from controller.model.linear_model import LinearModel
from controller.model.spanning import Probe
from controller.notebook.optional import data_frame
from controller.records.run import Run
from controller.resuming.reloading import reload_supervisor, settings_of
from controller.resuming.resume import check_network, check_run
from controller.tasks.data.dataset import Dataset, read_dataset
from controller.tasks.data.frames import TableLike, as_source
from controller.tasks.examples.factory import make_examples
from controller.tasks.outputs import common_shares
from controller.tasks.volts import input_volts
from drivers.errors import InputError
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.rig_file import Limits, RigSpec

if TYPE_CHECKING:
    import pandas

#: How many rows are probed between two reports of progress.
_ROWS_AT_ONCE = 1000
#: A voltage that is outside the limits by less than this is only round-off.
_ROUND_OFF_VOLTS = 1e-9


class Inference(NamedTuple):
    """The network's answers to a table of new rows.

    Args:
        lines: The line of the file that each row came from. For a table in memory it is the row's
            position, from 0.
        volts: For each output, its voltage in every row.
        classes: Each row's class, if the task was a classification.
    """

    lines: list[int]
    volts: dict[str, Floats]
    classes: list[str] | None

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the columns that `twinrig infer` prints, with `lines` as the index."""
        columns: dict[str, Any] = {f"free_{node}": volts for node, volts in self.volts.items()}
        if self.classes is not None:
            columns["predicted"] = self.classes
        return data_frame(columns, self.lines)


def read_inputs(
    run: Run, rows: TableLike, limits: Limits, *, extrapolate: bool
) -> tuple[Dataset, Floats]:
    """Read a table of new rows, and return it with each row's input voltages.

    Args:
        run: The run, whose task says which column feeds which input. An allostery task has no
            data of its own, so it takes a column that is named for each input node.
        rows: A file, or a table in memory.
        limits: The rig's limits.
        extrapolate: Whether to accept a row whose voltages lie outside the limits.
    """
    task = run.task
    source = as_source(rows, "data")
    columns: list[str | float]
    if task.data is None:
        columns = list(task.inputs)
        data = read_dataset(source, task.inputs)
        volts = np.column_stack([data.columns[node] for node in task.inputs])
    else:
        # An input is fed by a column, or is held at a fixed voltage.
        columns = list(task.table.inputs.values())
        names = [column for column in columns if isinstance(column, str)]
        data = read_dataset(source, list(dict.fromkeys(names)))
        volts = input_volts(task, limits, data)

    too_low = volts < limits.min_volts - _ROUND_OFF_VOLTS
    too_high = volts > limits.max_volts + _ROUND_OFF_VOLTS
    outside = np.argwhere(too_low | too_high)
    if len(outside) and not extrapolate:
        row, place = outside[0]
        raise InputError(
            f"{data.source.at(data.lines[row])}: column {columns[place]!r} comes to "
            f"{volts[row, place]:.3g} V, outside the limits of {limits.min_volts:g} to "
            f"{limits.max_volts:g} V; correct it, or use --extrapolate (in Python, "
            "extrapolate=True) to have such rows shrunk to fit and their answers scaled back"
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
    """Do the work of `Session.infer`, which explains the arguments."""
    data, volts = read_inputs(run, rows, rig.spec.limits, extrapolate=extrapolate)
    for warning in data.warnings:
        logging.getLogger("twinrig").warning("%s", warning)
    check_run(run, rig.spec)
    supervisor = reload_supervisor(rig, run)
    if not force:
        check_network(supervisor.confirmed_probe, run)

    common = common_shares(supervisor.outputs)
    outputs = respond(supervisor.confirmed_probe, volts, rig.spec, progress, common)
    examples = make_examples(run.task, rig.spec, settings_of(run).seed)
    classes = examples.classify(outputs, supervisor.confirmed_probe)
    return Inference(data.lines, dict(zip(supervisor.outputs, outputs.T, strict=True)), classes)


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
