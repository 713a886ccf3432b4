"""Classification: the network learns three species of iris from 30 flowers, and is tested on the other 120.

The task is the paper's. The placement of its nodes is ours, and it gets most flowers right before any training.
"""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from twinrig import Chart, Evaluation, Run, Script, Training

STEPS = 900
EARLY_STEP = 150
SEPAL_LENGTH = 0
PETAL_WIDTH = 3


class Result(NamedTuple):
    run: Run
    #: The test set as the network answered it, by step.
    snapshots: dict[int, Evaluation]


def protocol(script: Script) -> Result:
    steps = script.steps(STEPS)
    snapshots = {}

    def snapshot(training: Training) -> None:
        if training.evaluation and training.steps in (0, script.steps(EARLY_STEP), steps):
            snapshots[training.steps] = training.evaluation

    return Result(script.train("iris", steps=steps, method="paper", each=snapshot), snapshots)


def draw(script: Script, result: Result) -> Chart:
    run, snapshots = result
    chart = script.chart("Iris classification (our placement)", "AAABBB;CCDDEE")
    chart.network(run)
    percents = [100 * test.error for test in snapshots.values()]
    chart.error(run).plot(
        list(snapshots), percents, "o", color="C4", clip_on=False, label="snapshots"
    )
    for step, test in snapshots.items():
        wrong = np.asarray(test.predicted != test.labels)
        axes = chart.panel(
            f"Step {step}: {wrong.sum()} wrong, in red", "sepal length (V)", "petal width (V)"
        )
        flowers = test.inputs[:, [SEPAL_LENGTH, PETAL_WIDTH]]
        for label, (species, marker) in enumerate(zip(test.classes, cycle("os^"))):
            own = test.labels == label
            axes.plot(*flowers[own & ~wrong].T, marker, color="0.65", ms=4, label=species)
            axes.plot(*flowers[own & wrong].T, marker, color="C4", ms=5, zorder=3)
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw)
