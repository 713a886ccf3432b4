"""Which source of examples each kind of task makes."""

from controller.model.linear_model import LinearModel
from controller.tasks.examples.allostery import Allostery
from controller.tasks.examples.classification import Classification
from controller.tasks.examples.regression import Regression
from controller.tasks.examples.source import ExampleSource
from controller.tasks.tables import AllosteryTable, RegressionTable
from controller.tasks.task import Task
from controller.tasks.volts import as_volts, input_volts
from drivers.spec.rig_file import RigSpec


def make_examples(task: Task, spec: RigSpec, seed: int, *, hard: bool = False) -> ExampleSource:
    """Make the source of a task's examples for one run.

    Args:
        task: The task.
        spec: The rig, onto whose limits a classifier's features are scaled.
        seed: Fixes the examples' order, and the split unless the task has a `split_seed`.
        hard: Whether to favour the examples that the network gets most wrong.
    """
    table = task.table
    if isinstance(table, AllosteryTable):
        return Allostery(table)

    assert task.data is not None
    model = LinearModel(spec.network)
    limits = spec.limits
    # The clipping only undoes round-off in the scaling.
    inputs = input_volts(task, limits).clip(limits.min_volts, limits.max_volts)
    split_seed = table.split_seed
    if split_seed is None:
        split_seed = seed

    if isinstance(table, RegressionTable):
        targets = as_volts(table.targets, task.data)
        return Regression(
            model, inputs, targets, table.test_rows, seed=seed, split_seed=split_seed, hard=hard
        )
    labels = task.data.labels
    positive = table.positive_class(task.data)
    return Classification(
        model,
        inputs,
        labels,
        table.train_per_class,
        seed=seed,
        split_seed=split_seed,
        hard=hard,
        positive=positive,
    )
