"""Classification: the network learns three species of iris from 30 flowers, and is tested on 120.

The task is the paper's. The placement of its nodes is ours, and it gets most flowers right before
any training.
"""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from twinrig import Chart, Evaluation, Run, Script, Training

STEPS = 900
#: The test set is drawn before training, at this step, and at the end.
EARLY_STEP = 150
# The columns of the inputs that are plotted.
SEPAL_LENGTH = 0
PETAL_WIDTH = 3


class Result(NamedTuple):
    run: Run
    #: The test set as the network answered it, by step.
    tests: dict[int, Evaluation]


def protocol(script: Script) -> Result:
    """Train by the paper's method, and keep the answers to the test set at three steps."""
    steps = script.steps(STEPS)
    kept_steps = (0, script.steps(EARLY_STEP), steps)
    tests = {}

    def keep_test(training: Training) -> None:
        if training.evaluation and training.steps in kept_steps:
            tests[training.steps] = training.evaluation

    run = script.train("iris", steps=steps, method="paper", each=keep_test)
    return Result(run, tests)


def draw(script: Script, result: Result) -> Chart:
    """Draw the network, the error, and which flowers were wrong at each of the three steps."""
    run, tests = result
    chart = script.chart("Iris classification (our placement)", "AAABBB;CCDDEE")
    chart.network(run)
    axes = chart.error(run)
    percents = [100 * test.error for test in tests.values()]
    axes.plot(list(tests), percents, "o", color="C4", clip_on=False, label="tests shown")

    for step, test in tests.items():
        is_wrong = np.asarray(test.predicted != test.labels)
        title = f"Step {step}: {is_wrong.sum()} wrong, in red"
        axes = chart.panel(title, "sepal length (V)", "petal width (V)")
        lengths = test.inputs[:, SEPAL_LENGTH]
        widths = test.inputs[:, PETAL_WIDTH]
        for label, (species, marker) in enumerate(zip(test.classes, cycle("os^"))):
            right = (test.labels == label) & ~is_wrong
            wrong = (test.labels == label) & is_wrong
            axes.plot(lengths[right], widths[right], marker, color="0.65", ms=4, label=species)
            axes.plot(lengths[wrong], widths[wrong], marker, color="C4", ms=5, zorder=3)
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw)
