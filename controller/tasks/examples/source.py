"""A task made ready for one run: its examples in order, and its test."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model.spanning import Probe
from drivers.errors import InputError
from drivers.ports import Floats, Indices

Example = tuple[Sequence[float], Sequence[float]]

# Independent random streams of one seed. The simulated board takes 0 to 2.
SPLIT, ORDER, DRAWS = 10, 11, 12


class Evaluation(NamedTuple):
    """One pass over the test set. Voltages have a row for each example and a column for each input or output."""

    error: float
    inputs: Floats
    outputs: Floats
    desired: Floats
    #: For classification: the class names, and each example's true and predicted place among them.
    classes: tuple[str, ...] = ()
    labels: Indices | None = None
    predicted: Indices | None = None

    def confusion(self) -> NDArray[np.intp] | None:
        """Counts by true class (rows) and predicted class (columns)."""
        if self.labels is None or self.predicted is None:
            return None
        count = len(self.classes)
        return np.bincount(self.labels * count + self.predicted, minlength=count**2).reshape(
            count, count
        )


class TrainingError(NamedTuple):
    """How the network does on the training rows. All choices during a run go by this, and never by the test rows."""

    #: In the units of `Evaluation.error`.
    error: float
    #: The figure by which to rank networks. Lower is better.
    loss: float


class ExampleSource:
    """What a step shows follows from the seed and the step's number, so a run can go on from any step."""

    test_inputs: Floats
    #: The names of the classes, for a task that has any.
    classes: tuple[str, ...] = ()

    def example(self, step: int, probe: Probe) -> Example:
        """The inputs and targets for this step. The first is step 1."""
        raise NotImplementedError

    def evaluate(self, step: int, probe: Probe) -> Evaluation:
        """Test the network as it stands after this step."""
        raise NotImplementedError

    def training_error(self, steps_made: int, probe: Probe) -> TrainingError:
        """The network is probed only if this has not been read since the last step."""
        raise NotImplementedError

    def forget_readings(self) -> None:
        """Have the network probed afresh, as when something other than a step has changed it."""
        raise NotImplementedError

    def goal(self, step: int) -> list[float]:
        """The targets that this step aims at, where those can change. Errors under different goals do not compare."""
        return []

    def goal_is_final(self, step: int) -> bool:
        return True

    def class_targets_at(self, step: int) -> Floats | None:
        """If this step began an epoch: each class's target, for the record."""
        return None

    def load_class_targets(self, steps_made: int, targets: Floats) -> None:
        """Take back the last that the record holds, which may be newer than the checkpoint's."""

    def classify(self, outputs: Floats, probe: Probe) -> list[str] | None:
        """The class of each row of outputs, for a task that has classes."""
        return None

    def probes_per_step(self, *, watched: float, tested: float) -> list[tuple[int, float]]:
        """For estimating time: the rows of each probe apart from the test, and the share of steps that make it.

        `watched` and `tested` are the shares of steps after which the training error and the test error are read.
        """
        raise NotImplementedError

    def set_target(self, place: int, volts: float) -> None:
        raise InputError(
            "this task's targets come from its data; only an allostery target can be changed"
        )

    def state(self) -> dict[str, Any]:
        """What it has measured or been told, as JSON values."""
        return {}

    def load(self, state: Mapping[str, Any]) -> None:
        """Take back what `state` gave."""


def squared_error(inputs: Floats, outputs: Floats, desired: Floats) -> Evaluation:
    """In V², summed over the outputs and averaged over the examples."""
    misses = (outputs - desired).ravel()
    return Evaluation(float(misses.dot(misses)) / len(outputs), inputs, outputs, desired)


class Shuffle:
    """Every row once in each epoch, in a new order each time."""

    def __init__(self, rows: int, seed: int) -> None:
        self._rows = rows
        self._seed = seed
        self._epoch = -1
        self._order: list[int] = []

    def row(self, step: int) -> int:
        epoch, place = divmod(step - 1, self._rows)
        if epoch != self._epoch:
            self._epoch = epoch
            self._order = (
                np.random.default_rng([self._seed, ORDER, epoch]).permutation(self._rows).tolist()
            )
        return self._order[place]


class Draws:
    """A few random numbers in [0, 1) for each step."""

    _STEPS_AT_ONCE = 256

    def __init__(self, count: int, seed: int) -> None:
        self._count = count
        self._seed = seed
        self._block = -1
        self._numbers: Floats = np.empty(0)

    def at(self, step: int) -> Floats:
        block, place = divmod(step - 1, self._STEPS_AT_ONCE)
        if block != self._block:
            rng = np.random.default_rng([self._seed, DRAWS, block])
            self._block, self._numbers = block, rng.random((self._STEPS_AT_ONCE, self._count))
        return self._numbers[place]
