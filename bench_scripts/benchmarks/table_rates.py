"""From a table to predictions in three commands, against textbook methods on the same rows.

The folder holds CSV files and a manifest.json, which lists each one's `file`, `kind` and `target`.
Each table is planned, trained and asked about its test rows through the command line, as a user
would. The baselines come from scikit-learn, and get all the numeric columns.
"""

import argparse
import io
import json
import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from twinrig import Session, Task, load_task

#: The share of the training rows that is made wrong, to see whether `best` chases them.
WRONG_SHARE = 0.02


class Result(NamedTuple):
    """One table's figures: R² for a regression, and the percent that is right for classes."""

    network: float
    untrained: float
    #: The better baseline on all the numeric columns, and on those that the plan kept.
    baseline: float
    on_kept: float
    #: The same plan, trained and untrained, when some training rows are made wrong.
    spoilt: float
    spoilt_untrained: float
    plan_cpu_s: float


def twinrig(*words: object) -> str:
    """Run a command, and return what it prints."""
    command = [sys.executable, "-m", "twinrig", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"twinrig {words[0]} failed: {done.stderr.strip()[-300:]}")
    return done.stdout


def score(truth: Any, predicted: Any, kind: str) -> float:
    """Return R², or the percent of the classes that are right."""
    if kind == "regression":
        return float(r2_score(truth, predicted))
    return 100 * float(np.mean(np.asarray(truth) == np.asarray(predicted)))


def best_baseline(train: Any, test: Any, features: list[str], target: str, kind: str) -> float:
    """Return the score of least squares, or of the better of the two linear classifiers."""
    models = [LogisticRegression(max_iter=5000), LinearDiscriminantAnalysis()]
    if kind == "regression":
        models = [LinearRegression()]
    # A column that the plan passed over may have gaps, which are filled with its mean.
    means = train[features].mean()
    scores = []
    for model in models:
        fitted = make_pipeline(StandardScaler(), model)
        fitted.fit(train[features].fillna(means), train[target])
        scores.append(score(test[target], fitted.predict(test[features].fillna(means)), kind))
    return max(scores)


def before_and_after(task: Task, rig: str, seed: int) -> list[float]:
    """Train on a new board, and return the untrained and the final score on the test rows."""
    with Session.open(rig, seed=seed) as session:
        training = session.start(task, record=False, eval_every=0)
        summary: Any = training.run().summary
        test: Any = training.evaluation
    errors = (summary.initial, summary.final)
    if task.kind == "regression":
        return [1 - error / test.desired.var() for error in errors]
    return [100 * (1 - error) for error in errors]


def with_wrong_rows(task: Task, rows: Any, target: str, seed: int) -> Task:
    """Return the task with a few training rows made wrong, and with the same test rows.

    Pairs of rows that have different targets exchange their features. The split and the scaling
    thereby stay as they were.
    """
    rng = np.random.default_rng(seed)
    train = task.split().train
    values = rows[target].to_numpy()
    order = np.arange(len(rows))
    pairs = max(round(WRONG_SHARE * len(train) / 2), 1)
    for row in rng.choice(train, pairs, replace=False):
        other = rng.choice(train[values[train] != values[row]])
        order[[row, other]] = order[[other, row]]
    return task.replace(data=rows.iloc[order].assign(**{target: values}).reset_index(drop=True))


def measure(table: Path, kind: str, target: str, options: Any, folder: Path) -> Result:
    """Plan, train and infer for one table, with its files in this folder."""
    task_file = folder / "plan" / "task.toml"
    common = ["--rig", options.rig, "--seed", options.seed]
    began = os.times()
    planned = twinrig("plan", table, "--target", target, "--out", task_file, *common, "--json")
    ended = os.times()
    cpu_s = sum(ended[2:4]) - sum(began[2:4])  # The user and system times of child processes.
    if json.loads(planned)["kind"] != kind:
        raise RuntimeError(f"plan did not take it for a {kind}")
    twinrig("train", task_file, "--out", folder / "run", *common)

    task = load_task(task_file)
    assert task.data is not None
    # The first row of data is on line 2.
    everything = pd.read_csv(table, dtype={target: str} if kind == "classification" else None)
    rows = everything.iloc[np.array(task.data.lines) - 2]
    train, test = (rows.iloc[places] for places in task.split())
    test.drop(columns=target).to_csv(folder / "new.csv", index=False)
    printed = twinrig("infer", folder / "run", folder / "new.csv", "--extrapolate")
    answers = pd.read_csv(io.StringIO(printed), dtype={"predicted": str})
    predicted = answers[target if kind == "regression" else "predicted"]

    numeric = list(everything.drop(columns=target).select_dtypes(["number", "bool"]))
    kept = [source for source in task.table.inputs.values() if isinstance(source, str)]
    spoilt = with_wrong_rows(task, rows, target, options.seed)
    spoilt_untrained, spoilt_final = before_and_after(spoilt, options.rig, options.seed)
    return Result(
        network=score(test[target], predicted, kind),
        untrained=before_and_after(task.replace(steps=0), options.rig, options.seed)[0],
        baseline=best_baseline(train, test, numeric, target, kind),
        on_kept=best_baseline(train, test, kept, target, kind),
        spoilt=spoilt_final,
        spoilt_untrained=spoilt_untrained,
        plan_cpu_s=cpu_s,
    )


def print_summary(results: dict[str, list[Result]]) -> None:
    """Print how far the network is behind, in the median and at worst. Less is better."""
    print(f"\n{'':<58}{'median':>9}{'worst':>9}")
    for kind, found in results.items():
        unit = "R²" if kind == "regression" else "points"
        gaps = {
            "behind the baseline": [each.baseline - each.network for each in found],
            "behind it on the kept columns": [each.on_kept - each.network for each in found],
            "behind untrained, 2 % wrong": [each.spoilt_untrained - each.spoilt for each in found],
        }
        for text, values in gaps.items():
            if values:
                print(f"{f'{kind}, {unit} {text}':<58}{median(values):9.3f}{max(values):9.3f}")


def main() -> int:
    """Measure every table of the folder, and return 1 if any could not be measured."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rig", default="sim16-typical")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="only the files whose names contain this")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # Rows with gaps would be reported in the midst of the table.

    results: dict[str, list[Result]] = {"regression": [], "classification": []}
    failures = 0
    print(f"{'table':<28}" + "".join(f"{name:>17}" for name in Result._fields))
    for entry in json.loads((options.folder / "manifest.json").read_text(encoding="utf-8")):
        name = entry["file"]
        if options.only not in name:
            continue
        with tempfile.TemporaryDirectory() as folder:
            try:
                table = options.folder / name
                result = measure(table, entry["kind"], entry["target"], options, Path(folder))
            except RuntimeError as error:
                print(f"{name:<28}FAILED: {error}", flush=True)
                failures += 1
                continue
        results[entry["kind"]].append(result)
        print(f"{name:<28}" + "".join(f"{value:17.3f}" for value in result), flush=True)

    print_summary(results)
    if failures:
        print(f"{failures} tables failed, and are not in these figures.")
    return min(failures, 1)


if __name__ == "__main__":
    sys.exit(main())
