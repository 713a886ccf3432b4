"""Seven tasks in succession, then ii, iii and ii again, with no reset between them.

The kinds of task and their order are the paper's. The placements and the voltages are ours.
"""

from typing import NamedTuple

from twinrig import Chart, Measurement, Run, Script, Task, load_task


def allostery(inputs: dict[str, float], targets: dict[str, float]) -> Task:
    """Return an allostery task of 300 steps, from the volts of its inputs and targets."""
    return load_task({"kind": "allostery", "inputs": inputs, "targets": targets, "steps": 300})


TASKS = {
    "i": load_task("iris"),
    "ii": allostery({"A": 5, "I": 0}, {"E": 1.5}),
    "iii": allostery({"A": 5, "I": 0}, {"E": 4, "G": 1}),
    "iv": allostery({"D": 5, "A": 1, "G": 0}, {"B": 4, "E": 2, "H": 1}),
    "v": allostery({"I": 5, "A": 0}, {"C": 1, "E": 2, "F": 3, "G": 4}),
    "vi": load_task("regression"),
    "vii": load_task("regression").replace(
        inputs={"D": "v1", "H": "v2", "C": 0}, targets={"E": "y1", "B": "y2"}
    ),
}
ORDER = [*TASKS, "ii", "iii", "ii"]
MEASURE_EVERY = 100


class Result(NamedTuple):
    runs: list[Run]
    #: The measured edges, for each time that task ii was solved.
    solutions: list[Measurement]


def protocol(script: Script) -> Result:
    """Train on each task in turn, and measure the edges whenever task ii has been solved."""
    runs = []
    solutions = []
    for number, name in enumerate(ORDER, start=1):
        task = TASKS[name]
        steps = script.steps(task.table.steps)
        folder = f"{number:02}-{name}"
        run = script.train(task, folder, steps=steps, method="paper", measure_every=MEASURE_EVERY)
        runs.append(run)
        if name == "ii" and script.measuring:
            solutions.append(script.session.measure())
    return Result(runs, solutions)


def draw(script: Script, result: Result) -> Chart:
    """Draw each task's placement, the error through all the runs, and any measured resistances."""
    layout = "ABCDEFG;HHHHHHH"
    heights = [0.4, 1]
    if script.measuring:
        layout += ";IIIIIII"
        heights.append(0.9)

    title = "One network, seven tasks, no reset (our placements)"
    chart = script.chart(title, layout, heights=heights)
    for name, run in zip(TASKS, result.runs, strict=False):
        chart.network(run, title=f"{name}: {run.task.kind}", brief=True)
    chart.error(*result.runs, names=ORDER)
    if script.measuring:
        chart.resistances(*result.runs, names=ORDER)
    return chart


if __name__ == "__main__":
    Script.main(protocol, draw)
