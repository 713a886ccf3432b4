"""Which source of examples each kind of task makes."""

from functools import partial

import numpy as np

from controller.model.foresight import Loss, foresee
from controller.model.linear_model import LinearModel
from controller.tasks.examples.allostery import Allostery
from controller.tasks.examples.classification import Classification
from controller.tasks.examples.regression import Regression
from controller.tasks.examples.scoring import Scoring
from controller.tasks.examples.source import ExampleSource
from controller.tasks.outputs import output_signs
from controller.tasks.scores import class_scores
from controller.tasks.split import numbered_classes
from controller.tasks.tables import AllosteryTable, RegressionTable
from controller.tasks.task import Task
from controller.tasks.volts import Units
from drivers.ports import Floats
from drivers.spec.network import Network
from drivers.spec.rig_file import RigSpec

#: A scaled voltage that is outside the limits by less than this is only round-off.
_ROUND_OFF_VOLTS = 1e-9


def make_examples(task: Task, spec: RigSpec, seed: int, *, hard: bool = False) -> ExampleSource:
    """Make the source of a task's examples for one run.

    Args:
        task: The task.
        spec: The rig, onto whose limits the features are scaled.
        seed: Fixes the examples' order, and the split unless the task fixes that.
        hard: Whether to favour the examples that the network gets most wrong.
    """
    table = task.table
    if isinstance(table, AllosteryTable):
        return Allostery(table)

    assert task.data is not None
    model = LinearModel(spec.network)
    units = Units(task, spec.limits)
    split = task.split(seed)
    volts_range = (spec.limits.min_volts, spec.limits.max_volts)
    inputs = units.input_volts()
    clipped = inputs.clip(*volts_range)
    inputs = np.where(np.abs(inputs - clipped) < _ROUND_OFF_VOLTS, clipped, inputs)

    if isinstance(table, RegressionTable):
        targets = units.target_volts()
        return Regression(
            model, inputs, targets, split, seed=seed, hard=hard, volts_range=volts_range
        )

    labels = task.data.labels
    if table.teach == "scores":
        # The unscaled columns are the same for every placement, so a plan fits them only once.
        columns = [values[split.train] for _, values in sorted(task.data.columns.items())]
        scores = class_scores(np.column_stack(columns), numbered_classes(labels)[1][split.train])
        foreseen = partial(_foreseen_weights, task, spec.network)
        return Scoring(
            scores,
            foreseen,
            model,
            inputs,
            labels,
            split,
            seed=seed,
            hard=hard,
            volts_range=volts_range,
        )
    return Classification(
        model,
        inputs,
        labels,
        split,
        seed=seed,
        hard=hard,
        volts_range=volts_range,
        positive=table.positive_class(task.data),
    )


def _foreseen_weights(task: Task, network: Network, loss: Loss) -> Floats:
    driven = [network.node(node) for node in task.inputs]
    read = [network.node(node) for node in task.output_nodes]
    return foresee(network, driven, read, output_signs(task.outputs), loss).weights
