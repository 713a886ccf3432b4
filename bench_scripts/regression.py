"""Regression: two outputs learn 0.15 V1 + 0.20 V2 and 0.25 V1 + 0.10 V2, from one example a step.

The task is the paper's. The placement of its nodes is ours.
"""

from typing import NamedTuple

from twinrig import Chart, Evaluation, Run, Script, Training

STEPS = 500
#: The test set is drawn before training, at this step, and at the end.
EARLY_STEP = 40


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

    run = script.train("regression", steps=steps, method="paper", each=keep_test)
    return Result(run, tests)


def draw(script: Script, result: Result) -> Chart:
    """Draw the network, the error, and the outputs beside the desired ones at the three steps."""
    run, tests = result
    chart = script.chart("Regression (our placement)", "AAABBB;CCDDEE")
    chart.network(run)
    axes = chart.error(run)
    errors = [test.error for test in tests.values()]
    axes.plot(list(tests), errors, "o", color="C3", clip_on=False, label="tests shown")

    for step, test in tests.items():
        # Divided by V1, a linear function of both inputs is a straight line in V2 / V1.
        v1, v2, _ = test.inputs.T
        ratios = v2 / v1
        order = ratios.argsort()
        axes = chart.panel(f"Step {step}; lines are desired", "V₂ / V₁", "output / V₁")
        for place, name in enumerate(run.task.outputs):
            desired = test.desired[:, place] / v1
            measured = test.outputs[:, place] / v1
            axes.plot(ratios[order], desired[order], color=f"C{place}", lw=1)
            axes.plot(ratios, measured, "o", color=f"C{place}", ms=4, label=f"output {name}")

        # Show 0, but cut nothing off: an output that is a pair of nodes can be negative.
        bottom, _ = axes.get_ylim()
        axes.set_ylim(bottom=min(bottom, 0))
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw)
