"""Regression: two outputs learn 0.15 V1 + 0.20 V2 and 0.25 V1 + 0.10 V2, from one example a step.

The task is the paper's. The placement of its nodes is ours.
"""

from typing import NamedTuple

from twinrig import Chart, Evaluation, Run, Script, Training

STEPS = 500
EARLY_STEP = 40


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

    return Result(script.train("regression", steps=steps, method="paper", each=snapshot), snapshots)


def draw(script: Script, result: Result) -> Chart:
    run, snapshots = result
    chart = script.chart("Regression (our placement)", "AAABBB;CCDDEE")
    chart.network(run)
    errors = [test.error for test in snapshots.values()]
    chart.error(run).plot(
        list(snapshots), errors, "o", color="C3", clip_on=False, label="snapshots"
    )
    for step, test in snapshots.items():
        # Over V1, a linear function of both inputs is a straight line in V2 / V1.
        v1, v2, _ = test.inputs.T
        order = (v2 / v1).argsort()
        axes = chart.panel(f"Step {step}; lines are desired", "V₂ / V₁", "output / V₁")
        for place, name in enumerate(run.task.outputs):
            axes.plot(
                (v2 / v1)[order], (test.desired[:, place] / v1)[order], color=f"C{place}", lw=1
            )
            axes.plot(
                v2 / v1,
                test.outputs[:, place] / v1,
                "o",
                color=f"C{place}",
                ms=4,
                label=f"output {name}",
            )
        axes.set_ylim(bottom=min(axes.get_ylim()[0], 0))  # A pair of nodes can be negative.
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw)
