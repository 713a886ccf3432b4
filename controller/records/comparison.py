"""A run's test rows, as answered by the untrained network, the trained one and a textbook method.

The textbook method is fitted in the computer, and the network's answers are those of the tests
that the run makes anyway. So a comparison costs no time on the rig.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.records.summary import Summary
from controller.tasks.baselines import baseline
from controller.tasks.task import Task
from controller.tasks.volts import Units
from drivers.ports import Floats
from drivers.spec.rig_file import Limits

#: The baseline's error is rounded to this many decimals, so that an exact fit shows as 0 V².
_ERROR_DECIMALS = 20


class Predictions(NamedTuple):
    """The values of one output of a regression, with an entry for each test row."""

    output: str
    #: The target's column if the values are in its units, or None if they are volts.
    column: str | None
    true: Floats
    #: The network's values before training and at its last test. None if they were not recorded.
    untrained: Floats | None
    trained: Floats | None
    #: The values that least squares gives.
    baseline: Floats

    def rms(self, values: Floats | None) -> float | None:
        """Return the root of the mean squared miss of these values, if there are any."""
        if values is None:
            return None
        return math.sqrt(np.square(values - self.true).mean())


class Comparison:
    """Sets the errors of a run with data beside those of a textbook method on the same rows.

    Args:
        task: The run's task, which must have data.
        limits: The rig's limits, which set the volts of a scaled column.
        seed: The run's seed, which fixes the split unless the task does.
    """

    def __init__(self, task: Task, limits: Limits, seed: int) -> None:
        found = baseline(task, limits, seed)
        assert found is not None
        self._baseline = found._replace(error=round(found.error, _ERROR_DECIMALS))
        self._task = task
        self._units = Units(task, limits)
        self._test_rows = task.split(seed).test
        self._true_volts = np.empty((0, 0))
        if not task.table.classifies:
            self._true_volts = self._units.target_volts()[self._test_rows]

    def added_to(self, summary: Summary, tested: Mapping[int, Floats]) -> Summary:
        """Return the summary with its baseline, and a regression's R² and errors in units.

        Args:
            summary: The run's summary so far.
            tested: The outputs of the first test and of the last, by their steps.
        """
        found = self._baseline
        summary = replace(
            summary,
            test_rows=len(self._test_rows),
            baseline={"name": found.name, "error": found.error},
            variance=found.variance or None,
        )
        errors = {"initial": summary.initial, "final": summary.final, "baseline": found.error}
        if summary.variance is not None:
            r_squared = {name: summary.r_squared_of(error) for name, error in errors.items()}
            summary = replace(summary, r_squared=r_squared)

        scales = self._units.targets
        if not scales:
            return summary
        if len(self._task.outputs) > 1:
            return replace(summary, rms=self._rms_by_target(summary, tested))
        (output,) = scales
        summary = replace(summary, units_per_volt=abs(scales[output].units_per_volt))
        rms = {name: summary.rms_of(error) for name, error in errors.items()}
        return replace(summary, rms={self._column_of(output): rms})

    def predictions(self, summary: Summary, tested: Mapping[int, Floats]) -> list[Predictions]:
        """Return the values of each output of a regression. The arguments are `added_to`'s."""
        # If the run's copy of the data was edited, the outputs belong to other rows.
        shape = self._true_volts.shape
        tested = {step: volts for step, volts in tested.items() if volts.shape == shape}
        last_step = max(tested, default=0)
        trained = None
        if last_step > 0 or summary.steps == 0:
            trained = tested.get(last_step)
        outputs = range(len(self._task.outputs))
        return [self._predictions_at(place, tested.get(0), trained) for place in outputs]

    def _predictions_at(
        self, place: int, untrained: Floats | None, trained: Floats | None
    ) -> Predictions:
        output = self._task.outputs[place]
        scale = self._units.targets.get(output)

        def values(volts: Floats) -> Floats:
            if scale is None:
                return volts[:, place]
            return scale.to_units(volts[:, place])

        assert self._baseline.outputs is not None
        return Predictions(
            output,
            column=None if scale is None else self._column_of(output),
            true=values(self._true_volts),
            untrained=None if untrained is None else values(untrained),
            trained=None if trained is None else values(trained),
            baseline=values(self._baseline.outputs),
        )

    def _rms_by_target(
        self, summary: Summary, tested: Mapping[int, Floats]
    ) -> dict[str, dict[str, float | None]]:
        """Return each scaled target's own errors, which a sum over several outputs cannot give."""
        return {
            values.column: {
                "initial": values.rms(values.untrained),
                "final": values.rms(values.trained),
                "baseline": values.rms(values.baseline),
            }
            for values in self.predictions(summary, tested)
            if values.column is not None
        }

    def _column_of(self, output: str) -> str:
        return str(self._task.table.stated_targets()[output])
