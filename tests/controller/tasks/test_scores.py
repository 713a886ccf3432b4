"""Classifiers that are taught scores, and hard sampling among wrong or noisy rows."""

import numpy as np
import pytest

from controller import Session, load_task
from controller.model.linear_model import LinearModel
from controller.tasks.examples.classification import Classification
from controller.tasks.examples.factory import make_examples
from controller.tasks.examples.regression import Regression
from controller.tasks.scores import Borders, logistic_regression
from controller.tasks.split import Split
from drivers import InputError, load_rig
from tests.support import SAMPLES, SIM16_MODEL, sim_rig


def proportions(**keys):
    """Two features that rise and fall together, with classes that differ in the first less half the second."""
    rng = np.random.default_rng(0)
    is_long = rng.random(200) < 0.3
    size = rng.uniform(10, 30, 200)
    data = {"a": size + is_long + rng.normal(0, 0.15, 200), "b": 2 * size, "c": rng.normal(size=200), "long": is_long}
    tables = {"kind": "classification", "data": data, "label": "long", "scale": True, "test_share": 0.3, "steps": 300}
    placement = {"inputs": {"A": "a", "E": "b", "I": "c"}, "invert": ["b"], "outputs": ["B"]}
    return load_task(tables | placement | {"teach": "scores", "method": "best"} | keys)


@pytest.mark.parametrize("classes", [2, 3])
def test_logistic_regression_agrees_with_scikit_learn(classes):
    from scipy.special import softmax
    from sklearn.linear_model import LogisticRegression

    rng = np.random.default_rng(0)
    labels = rng.integers(classes, size=60)
    features = rng.normal(size=(60, 2)) + labels[:, None]
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    expected = LogisticRegression(tol=1e-8).fit(features, labels).predict_proba(features)
    assert softmax(logistic_regression(features, labels)(features), axis=1) == pytest.approx(expected, abs=1e-3)


def test_the_slopes_against_weights_and_conductances_agree_with_finite_differences():
    rng = np.random.default_rng(0)
    inputs = rng.random((50, 3))
    borders = Borders(inputs, inputs @ rng.normal(0, 5, (3, 2)), noise_volts=0.01)
    network = load_rig("sim16").network
    siemens = rng.uniform(0.5, 2, 16)
    weights, by_edge = LinearModel(network, siemens).weight_slopes("ADI", "EG")
    loss, by_weight = borders.loss_and_slopes(weights)

    moves = rng.normal(0, 1e-6, 16)
    moved = LinearModel(network, siemens * np.exp(moves)).weights("ADI", "EG")
    assert borders.reading(moved).loss - loss == pytest.approx(moves @ (by_edge * by_weight).sum(axis=(1, 2)), rel=1e-3)


def test_a_stored_task_with_scores_is_read_by_a_threshold_whatever_the_gain_and_offset():
    task = load_task(SAMPLES / "task-1-scores.toml")
    assert task.data.lines == [2, 3, 5, 6, 7, 8]  # Line 4 has a gap in the column that was left out.
    examples = make_examples(task, load_rig("sim16"), seed=0)
    assert examples.evaluate(0, lambda rows: 7 - rows @ [[2.0], [2.0]]).error == 0


@pytest.mark.slow
def test_the_edges_learn_a_small_difference_between_features_and_infer_reads_it_alike():
    task = proportions()
    with Session.open("sim16-typical", seed=1) as session:
        run = session.train(task, out="run", eval_every=0)
        classes = session.infer(run, task.data.columns, extrapolate=True).classes
    assert run.summary.initial > 0.15
    assert run.summary.final < 0.04
    assert np.mean([str(found) != label for found, label in zip(classes, task.data.labels, strict=True)]) < 0.04


def test_scores_and_a_sign_exclude_each_other():
    with pytest.raises(InputError, match="positive: with teach"):
        proportions(outputs=["B-F"], positive="True")


def test_a_wrong_label_is_never_drawn_as_a_hard_example():
    inputs = np.append(np.linspace(0, 2, 20), np.linspace(3, 5, 20))[:, None]
    names = ["low"] * 20 + ["high"] * 19 + ["low"]
    examples = Classification(SIM16_MODEL, inputs, names, Split(np.arange(40), np.arange(1)), seed=0, hard=True)
    assert max(examples.example(step, np.array)[0][0] for step in range(1, 200)) < 5


def test_a_hard_example_is_nudged_toward_the_best_fit_however_noisy_its_target():
    inputs = np.repeat(np.linspace(1, 4, 50), 2)[:, None]
    targets = inputs + np.tile([[0.3], [-0.3]], (50, 1))
    targets[50:52] = inputs[50:52] + np.array([[2], [-2]])
    examples = Regression(SIM16_MODEL, inputs, targets, Split(np.arange(100), np.arange(1)), seed=0, hard=True)

    def reads_high(rows):
        return 1.05 * rows

    shown = np.array([examples.example(step, reads_high) for step in range(1, 200)])[:, :, 0]
    assert np.mean(shown[:, 1] < shown[:, 0]) > 0.95
    assert np.mean(np.abs(shown[:, 1] - shown[:, 0]) > 1) < 0.03
    assert examples.training_error(0, reads_high).loss == pytest.approx(np.mean((0.05 * inputs) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["standard", "best"])
def test_a_run_with_scores_goes_on_from_its_checkpoint_as_if_it_had_not_stopped(method):
    task = proportions(steps=20, method=method)
    with Session.open(sim_rig(ideal=True), seed=1) as session:
        whole = session.train(task, out="whole")
    with Session.open(sim_rig(ideal=True), seed=1) as session:
        training = session.start(task, out="parts")
        for _ in range(7):
            training.step()
        training.finish()
        parts = session.resume("parts")
    assert parts.summary.final == whole.summary.final
