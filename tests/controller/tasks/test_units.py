"""Columns in their own units: the split, the scaling, rows out of range, and the baselines."""

from collections import Counter

import numpy as np
import pytest

from controller import Session, load_task
from controller.tasks.baselines import baseline, least_squares, linear_discriminant
from controller.tasks.checks import check_task
from controller.tasks.examples.factory import make_examples
from controller.tasks.volts import Units
from drivers.errors import InputError
from drivers.spec.rig_file import load_rig
from tests.support import SAMPLES

RIG = load_rig("sim16")


def cars(**changes):
    return load_task(SAMPLES / "task-1-scaled.toml").replace(**changes)


def test_the_training_rows_alone_set_the_scale():
    task = cars()
    assert task.split().test.tolist() == [2, 3]  # The heaviest and newest car is a test row.
    units = Units(task, RIG.limits)
    assert units.input_volts()[:4].tolist() == [[5, 0, 0, 5], [0, 5, 0, 5], [2.5, 2.5, 0, 5], [-5, 10, 0, 5]]
    assert units.target_volts()[4:, 0].tolist() == [4, 1]
    assert units.in_units(np.array([[1.0], [2.5], [7.0]]))["mpg"] == pytest.approx([19, 25.5, 45])
    assert np.flatnonzero(units.outside(task.data)["year"]).tolist() == [3]


def test_every_run_of_a_scaled_task_has_the_same_split():
    task = cars(split_seed=None)
    assert task.split(seed=1).test.tolist() == task.split(seed=2).test.tolist()


@pytest.mark.parametrize(("output", "span"), [("B", [1.5, 3.5]), ("B-F", [-1, 1])])
def test_a_target_spans_the_middle_of_its_range_by_default(output, span):
    task = cars(targets={output: "mpg"}, target_volts=None)
    assert Units(task, RIG.limits).target_volts()[[5, 4], 0].tolist() == span


def test_a_test_row_out_of_range_is_answered_in_full_but_applied_within_the_limits():
    def mean_of_features(rows):
        assert rows.min() >= 0
        assert rows.max() <= 5
        assert (rows[:, 2:] == [0, 5]).all()
        return rows @ [[0.25], [0.75], [0], [0]]

    outputs = make_examples(cars(), RIG, seed=0).evaluate(0, mean_of_features).outputs
    assert outputs[:, 0] == pytest.approx([2.5, 6.25])


def test_a_run_keeps_its_scaling():
    with Session.open("sim16") as session:
        run = session.train(cars(), steps=3, out="run", seed=5)
    assert Units(run.task, run.rig.limits).targets["B"] == (19, 32, 1, 4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scale": None, "invert": None, "target_volts": None}, "inputs.A: 1000 V .* add scale = true"),
        ({"scale": None}, "invert: applies only to scaled columns"),
        ({"invert": ["mpg"]}, "invert: 'mpg' is not a feature"),
        ({"target_volts": [1, 1]}, "two different numbers"),
        ({"target_volts": 2}, "give two voltages"),
        ({"target_volts": [1, 6]}, "target_volts.B: 6 V is outside"),
        ({"target_volts": {"F": [1, 2]}}, "target_volts: 'F' is not an output"),
        ({"data": {"kilograms": [1, 2, 3], "year": [1, 2, 3], "mpg": [1, 2, 3]}}, "in every training row"),
    ],
)
def test_bad_scaling_is_refused_by_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        check_task(cars(**changes), RIG)


def test_a_share_of_each_class_is_kept_for_the_test():
    labels = ["common"] * 40 + ["rare"] * 8 + ["single"]
    task = load_task(
        {"kind": "classification", "data": {"x": range(49), "k": labels}, "label": "k", "test_share": 0.25}
        | {"inputs": {"A": "x"}, "outputs": ["B"]}
    )
    assert Counter(labels[row] for row in task.split().test) == {"common": 10, "rare": 2}
    assert "class 'single' has too few rows" in check_task(task, RIG)[0]
    assert make_examples(task, RIG, seed=0).means[2] == pytest.approx([5])


def test_the_baselines_agree_with_scikit_learn():
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.linear_model import LinearRegression

    rng = np.random.default_rng(0)
    labels = rng.choice(3, 300, p=[0.6, 0.3, 0.1])
    features = (rng.normal(size=(300, 3)) + labels[:, None]) * [1, 1e4, 1e-4]
    targets = rng.normal(size=(300, 1)) + labels[:, None]
    with_constant = np.column_stack([features, np.full(300, 0.1)])

    fitted = LinearRegression().fit(features / features.std(axis=0), targets).predict(features / features.std(axis=0))
    assert least_squares(with_constant, targets)(with_constant) == pytest.approx(fitted)
    classes = LinearDiscriminantAnalysis().fit(features, labels).predict(features)
    assert np.mean(linear_discriminant(with_constant, labels)(with_constant).argmax(axis=1) == classes) > 0.99


def test_a_baseline_is_in_the_metric_of_its_task():
    exact = baseline(load_task("regression"), RIG.limits)
    assert exact.r_squared(exact.error) == pytest.approx(1)
    assert baseline(load_task("iris"), RIG.limits).error < 0.08
    assert baseline(load_task("allostery"), RIG.limits) is None
