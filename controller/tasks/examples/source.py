"""A task made ready for one run: its examples in order, and its test."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model.best_fit import least_error
from controller.model.spanning import Probe
from drivers.errors import InputError
from drivers.ports import Floats, Indices

#: The input voltages of one step, and its targets.
Example = tuple[Sequence[float], Sequence[float]]

# These are independent random streams of one seed. The simulated board has the lower numbers,
# and the split has 10.
#: The order of the rows in each epoch.
ORDER = 11
#: The draws of hard sampling.
DRAWS = 12

#: Where hard sampling shows the worst of a few rows, it draws this many at random.
DRAWN = 8


class Evaluation(NamedTuple):
    """One pass over the test set. The voltages have a row for each example.

    Args:
        error: The share of examples that are classed wrongly, or else the mean squared error in V².
        inputs: The voltages that were answered, with a column for each input. A row outside the
            rig's limits was applied nearer to the training rows, and its answer scaled back.
        outputs: The voltages that were read, with a column for each output.
        desired: The targets, with a column for each output.
        classes: For classification, the names of the classes.
        labels: For classification, each example's true class, as a place in `classes`.
        predicted: For classification, each example's predicted class, as a place in `classes`.
    """

    error: float
    inputs: Floats
    outputs: Floats
    desired: Floats
    classes: tuple[str, ...] = ()
    labels: Indices | None = None
    predicted: Indices | None = None

    def confusion(self) -> NDArray[np.intp] | None:
        """Count the examples by true class (rows) and predicted class (columns).

        Returns:
            The counts, or None if the task has no classes.
        """
        if self.labels is None or self.predicted is None:
            return None
        count = len(self.classes)
        cells = self.labels * count + self.predicted
        return np.bincount(cells, minlength=count**2).reshape(count, count)


class TrainingError(NamedTuple):
    """How the network does on the training rows.

    All choices during a run go by this, and never by the test rows.
    """

    #: The error, in the units of `Evaluation.error`.
    error: float
    #: The figure by which to rank networks. Lower is better.
    loss: float


class ExampleSource:
    """A task's examples and its test. Each kind of task has a subclass.

    A step's example follows from the seed and the step's number, so a run can go on from any step.
    Where a method needs the network's answers, it reads them with `probe`.
    """

    #: The input voltages that the test applies, with a row for each example.
    test_inputs: Floats
    #: The names of the classes, for a task that has any.
    classes: tuple[str, ...] = ()

    def example(self, step: int, probe: Probe) -> Example:
        """Return the inputs and targets for this step. The first is step 1."""
        raise NotImplementedError

    def evaluate(self, step: int, probe: Probe) -> Evaluation:
        """Test the network as it stands after this step."""
        raise NotImplementedError

    def training_error(self, steps_made: int, probe: Probe) -> TrainingError:
        """Return the error on the training rows. They are probed at most once for each step."""
        raise NotImplementedError

    def least_error(self, steps_made: int, widths: Sequence[int]) -> float:
        """Return the least training error that any linear network could reach.

        Args:
            steps_made: The step whose goal counts, for a task whose targets can change.
            widths: The number of nodes in each output, which is 2 for a pair.
        """
        raise NotImplementedError

    def forget_readings(self) -> None:
        """Have the network probed afresh, as when something other than a step has changed it."""
        raise NotImplementedError

    def goal(self, step: int) -> list[float]:
        """Return the targets that this step aims at, for a task whose targets can change.

        Errors under different goals cannot be compared.
        """
        return []

    def goal_is_final(self, step: int) -> bool:
        """Say whether every later step has the same goal as this one."""
        return True

    def class_targets_at(self, step: int) -> Floats | None:
        """Return each class's target for the record, if this step began an epoch."""
        return None

    def load_class_targets(self, steps_made: int, targets: Floats) -> None:
        """Take back the record's last class targets, which may be newer than the checkpoint's."""

    def classify(self, outputs: Floats, probe: Probe) -> list[str] | None:
        """Return the class of each row of outputs, for a task that has classes."""
        return None

    def probes_per_step(self, *, watched: float, tested: float) -> list[tuple[int, float]]:
        """List the probes that a run makes besides its tests, so that its time can be estimated.

        Args:
            watched: The share of steps after which the training error is read.
            tested: The share of steps after which the test error is read.

        Returns:
            For each kind of probe, its number of rows and the share of steps that make it.
        """
        raise NotImplementedError

    def set_target(self, place: int, volts: float) -> None:
        """Change the target of the output at this place, for the rest of the run."""
        raise InputError(
            "this task's targets come from its data; only an allostery target can be changed"
        )

    def state(self) -> dict[str, Any]:
        """Return what the source has measured or been told, as JSON values for a checkpoint."""
        return {}

    def load(self, state: Mapping[str, Any]) -> None:
        """Take back what the method `state` returned."""


def squared_error(inputs: Floats, outputs: Floats, desired: Floats) -> Evaluation:
    """Score these outputs in V², summed over the outputs and averaged over the examples."""
    misses = (outputs - desired).ravel()
    return Evaluation(float(misses.dot(misses)) / len(outputs), inputs, outputs, desired)


def least_squared_error(inputs: Floats, targets: Floats, widths: Sequence[int]) -> float:
    """Return the least that `squared_error` could be, for outputs of so many nodes each."""
    outputs = zip(targets.T, widths, strict=True)
    return sum(least_error(inputs, wanted, width) for wanted, width in outputs)


class Shuffle:
    """Shows every row once in each epoch, in a new order each time."""

    def __init__(self, rows: int, seed: int) -> None:
        self._rows = rows
        self._seed = seed
        self._epoch = -1
        self._order: list[int] = []

    def row(self, step: int) -> int:
        """Return the row that this step shows. The first is step 1."""
        epoch, place = divmod(step - 1, self._rows)
        if epoch != self._epoch:
            self._epoch = epoch
            generator = np.random.default_rng([self._seed, ORDER, epoch])
            self._order = generator.permutation(self._rows).tolist()
        return self._order[place]


class Draws:
    """Gives `count` random numbers in [0, 1) for each step."""

    #: Seeding a generator is slow beside a step, so one serves this many.
    _STEPS_AT_ONCE = 256

    def __init__(self, count: int, seed: int) -> None:
        self._count = count
        self._seed = seed
        self._block = -1
        self._numbers: Floats = np.empty(0)

    def at(self, step: int) -> Floats:
        """Return this step's numbers. The first is step 1."""
        block, place = divmod(step - 1, self._STEPS_AT_ONCE)
        if block != self._block:
            self._block = block
            generator = np.random.default_rng([self._seed, DRAWS, block])
            self._numbers = generator.random((self._STEPS_AT_ONCE, self._count))
        return self._numbers[place]
