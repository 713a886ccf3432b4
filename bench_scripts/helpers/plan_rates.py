"""How well planned classifiers do on four public data sets, against logistic regression and the task's own nodes.

A median should be at most a point worse than logistic regression's at the better C, and no worse than the task's own.
"""

import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from twinrig import Session, Task, load_task, plan

DATA = Path(__file__).resolve().parents[1] / "data"
DATA_SETS = ("iris", "penguins", "wine", "breast_cancer")
FRESH_BOARDS = (1000, 1001, 1002)
COLUMNS = (
    "own",
    "untrained",
    "planned",
    "worst",
    "expected",
    "C = 1",
    "C = 100",
    "pairs",
    "steps",
    "seconds",
)


def data_task(name: str) -> Task:
    """The iris task, with another file's four features and label."""
    iris = load_task("iris")
    path = DATA / f"{name}.csv"
    if name == "iris":
        return iris
    *features, label = path.read_text(encoding="utf-8").splitlines()[0].split(",")
    return iris.replace(
        data=str(path), label=label, inputs=dict(zip(iris.inputs, [*features, 0.0], strict=True))
    )


def train(task: Task, board: int) -> Any:
    with Session.open("sim16", seed=board) as session:
        return session.train(task, record=False, method="best", eval_every=0).summary


def logistic_error(task: Task, c: float) -> float:
    """Multinomial logistic regression on the task's own split: standardised features, L2 penalty of 1 / c."""
    with Session.open("sim16") as session:
        examples: Any = session.start(task, record=False).examples
    assert task.data is not None
    features = np.column_stack(list(task.data.columns.values()))
    train_rows = examples.train_rows
    features = (features - features[train_rows].mean(axis=0)) / features[train_rows].std(axis=0)
    features = np.column_stack([features, np.ones(len(features))])
    names, labels = np.unique(task.data.labels, return_inverse=True)
    # Two classes share one set of weights, which here is split in halves; hence twice the penalty.
    penalty = (1.0 if len(names) == 2 else 0.5) / c

    def loss(flat: Any) -> float:
        weights = flat.reshape(-1, len(names))
        likelihood = log_softmax(features[train_rows] @ weights, axis=1)[
            range(len(train_rows)), labels[train_rows]
        ]
        return penalty * np.sum(weights[:-1] ** 2) - likelihood.sum()

    weights = minimize(loss, np.zeros(features.shape[1] * len(names))).x.reshape(-1, len(names))
    return float(np.mean(((features @ weights).argmax(axis=1) != labels)[examples.test_rows]))


def one_split(task: Task, seed: int, **options: Any) -> list[float]:
    """A figure for each of `COLUMNS`. `own` is the iris task's placement, also trained by the best method."""
    began = time.monotonic()
    planned = plan(task, rig="sim16", seed=seed, **options)
    seconds = time.monotonic() - began
    runs = [train(planned.task, board) for board in FRESH_BOARDS]
    own = median(train(task, board).final for board in FRESH_BOARDS)
    untrained = median(run.initial for run in runs)
    finals = [run.final for run in runs]
    logistic = [logistic_error(task, c) for c in (1, 100)]
    errors = (own, untrained, median(finals), max(finals), planned.expected_error, *logistic)
    pairs = len(planned.task.output_nodes) - len(planned.task.outputs)
    return [*(100 * error for error in errors), pairs, planned.task.table.steps, seconds]


def planning(name: str, seeds: int, steps: int, first_seed: int, **options: Any) -> bool:
    """Print a row for each split, and say whether the medians meet the target. The options are those of `plan`."""
    print(
        f"{name}, % wrong on {len(FRESH_BOARDS)} fresh boards\n  seed"
        + "".join(f"{text:>10}" for text in COLUMNS)
    )
    rows = []
    for seed in range(first_seed, first_seed + seeds):
        rows.append(
            one_split(data_task(name).replace(split_seed=seed, steps=steps), seed, **options)
        )
        print(f"{seed:>6}" + "".join(f"{value:10.1f}" for value in rows[-1]), flush=True)
    for heading, average in (("mean", np.mean), ("median", np.median)):
        print(f"{heading:>6}" + "".join(f"{value:10.1f}" for value in average(rows, axis=0)))
    medians = dict(zip(COLUMNS, np.median(rows, axis=0), strict=True))
    gap = medians["planned"] - min(medians["C = 1"], medians["C = 100"])
    gain = medians["planned"] - medians["own"]
    print(
        f"Planned less logistic at the better C: {gap:+.1f} points. Less the task's own: {gain:+.1f}.",
        flush=True,
    )
    return bool(gap <= 1 and gain <= 0)
