"""How well planned classifiers do on four public data sets.

They are compared with logistic regression, and with the task's own placement. The planned median
should be at most a point worse than logistic regression's at the better C, and no worse than that
of the task's own placement.
"""

import time
from collections.abc import Iterable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from twinrig import Session, Task, load_task, plan

DATA = Path(__file__).resolve().parents[1] / "data"
DATA_SETS = ("iris", "penguins", "wine", "breast_cancer")
#: The seeds of the boards on which each plan is tried.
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
    """Return the iris task, with the four features and the label of this data set."""
    iris = load_task("iris")
    if name == "iris":
        return iris

    path = DATA / f"{name}.csv"
    header, *_ = path.read_text(encoding="utf-8").splitlines()
    *features, label = header.split(",")
    inputs = dict(zip(iris.inputs, [*features, 0.0], strict=True))  # The last input is ground.
    return iris.replace(data=str(path), label=label, inputs=inputs)


def train(task: Task, board: int) -> Any:
    """Train by the best method on a new board with this seed, and return the run's summary."""
    with Session.open("sim16", seed=board) as session:
        return session.train(task, record=False, method="best", eval_every=0).summary


def logistic_error(task: Task, c: float) -> float:
    """Return the share of the test set that multinomial logistic regression gets wrong.

    It uses the task's own split, standardised features, and an L2 penalty of 1 / c.
    """
    with Session.open("sim16") as session:
        examples: Any = session.start(task, record=False).examples

    assert task.data is not None
    features = np.column_stack(list(task.data.columns.values()))
    train_rows = examples.train_rows
    features = (features - features[train_rows].mean(axis=0)) / features[train_rows].std(axis=0)
    features = np.column_stack([features, np.ones(len(features))])
    names, labels = np.unique(task.data.labels, return_inverse=True)
    # Two classes usually share one set of weights. Here each has half, so the penalty is doubled.
    penalty = (1.0 if len(names) == 2 else 0.5) / c

    def loss(flat: Any) -> float:
        weights = flat.reshape(-1, len(names))
        log_chances = log_softmax(features[train_rows] @ weights, axis=1)
        log_likelihood = log_chances[range(len(train_rows)), labels[train_rows]].sum()
        # The last row of weights holds the intercepts, which are not penalised.
        return penalty * np.sum(weights[:-1] ** 2) - log_likelihood

    fit = minimize(loss, np.zeros(features.shape[1] * len(names)))
    weights = fit.x.reshape(-1, len(names))
    is_wrong = (features @ weights).argmax(axis=1) != labels
    return float(np.mean(is_wrong[examples.test_rows]))


def one_split(task: Task, seed: int, **options: Any) -> list[float]:
    """Plan one split of the data with the options of `plan`, and return a figure for each column.

    The column `own` is for the iris task's placement, which is also trained by the best method.
    """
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
    """Print a row for each split of a data set, and say whether the medians meet the target.

    Args:
        name: The data set, one of `DATA_SETS`.
        seeds: How many splits to plan.
        steps: The steps of the task that is planned.
        first_seed: The seed of the first split.
        **options: Further options for `plan`.
    """
    print(f"{name}, % wrong on {len(FRESH_BOARDS)} fresh boards")
    print("  seed" + "".join(f"{heading:>10}" for heading in COLUMNS))
    rows = []
    for seed in range(first_seed, first_seed + seeds):
        task = data_task(name).replace(split_seed=seed, steps=steps)
        row = one_split(task, seed, **options)
        _print_row(str(seed), row)
        rows.append(row)
    _print_row("mean", np.mean(rows, axis=0))
    _print_row("median", np.median(rows, axis=0))

    medians = dict(zip(COLUMNS, np.median(rows, axis=0), strict=True))
    over_logistic = medians["planned"] - min(medians["C = 1"], medians["C = 100"])
    over_own = medians["planned"] - medians["own"]
    print(
        f"Planned less logistic at the better C: {over_logistic:+.1f} points. "
        f"Less the task's own: {over_own:+.1f}.",
        flush=True,
    )
    return bool(over_logistic <= 1 and over_own <= 0)


def _print_row(heading: str, values: Iterable[float]) -> None:
    print(f"{heading:>6}" + "".join(f"{value:10.1f}" for value in values), flush=True)
