"""Every result beside the untrained network and a baseline, and in the columns' own units."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score, root_mean_squared_error

from controller import Chart, Session, Summary, load_run, write_report
from controller.messages.wording import figure_text
from controller.records.verdict import verdict
from controller.tui.canvas import Canvas
from controller.tui.panels.plot import paint_errors
from tests.controller.reports.test_report import HOSTILE, Page
from tests.support import SAMPLES, read_json, twinrig

pytestmark = pytest.mark.slow


rng = np.random.default_rng(0)
FEATURES = rng.uniform([800, 1970], [2200, 1982], (60, 2))
PRICE = 9000 + 4 * FEATURES[:, 0] + 300 * (FEATURES[:, 1] - 1970) + rng.normal(0, 500, 60)
LENGTH = 3 + FEATURES[:, 0] / 1000 + rng.normal(0, 0.1, 60)
TASK = {
    "kind": "regression",
    "data": {"kg": FEATURES[:, 0], "year": FEATURES[:, 1], "price": PRICE, "length": LENGTH},
    "scale": True,
    "inputs": {"A": "kg", "D": "year", "C": 0, "E": 5},
    "targets": {"B": "price"},
    "steps": 80,
}


def train(out="run", **changes):
    with Session.open("sim16") as session:
        return session.train(TASK | changes, out=out)


def by_least_squares(run, values):
    train_rows, test_rows = run.task.split()
    return values[test_rows], LinearRegression().fit(FEATURES[train_rows], values[train_rows]).predict(
        FEATURES[test_rows]
    )


@pytest.mark.parametrize("changes", [{}, {"target_volts": [3.5, 1.5]}, {"targets": {"B": "price", "H": "length"}}])
def test_the_errors_in_units_are_those_of_the_predictions_and_of_scikit_learn(changes):
    run = load_run(train(**changes))
    table = run.to_pandas("predictions")
    for column, rms in run.summary.rms.items():
        true, fitted = by_least_squares(run, TASK["data"][column])
        assert table[f"true_{column}"].to_numpy() == pytest.approx(true)
        assert rms["baseline"] == pytest.approx(root_mean_squared_error(true, fitted))
        assert rms["initial"] == pytest.approx(root_mean_squared_error(true, table[f"untrained_{column}"]))
        assert rms["final"] == pytest.approx(root_mean_squared_error(true, table[f"trained_{column}"]))
    assert list(run.summary.rms) == list((TASK | changes)["targets"].values())


def test_the_terminal_the_report_the_notebook_and_the_ui_give_the_same_figures_in_units():
    run = train()
    true, fitted = by_least_squares(run, PRICE)
    trained = run.predictions[0].trained
    r_squared = json.loads(twinrig("resume", "run", "--json").stdout)["r_squared"]
    assert r_squared["baseline"] == pytest.approx(r2_score(true, fitted))
    assert r_squared["final"] == pytest.approx(r2_score(true, trained))

    page = Page(write_report(run))
    for shown in (twinrig("resume", "run").stdout, " ".join(page.text), " ".join(page.drawn), run._repr_html_()):
        for predicted in (fitted, trained):
            assert figure_text(root_mean_squared_error(true, predicted)) in shown
            assert f"{r2_score(true, predicted):.3f}" in shown
    assert {"Untrained network", "Least squares", "predicted price", "rms error in price"} <= set(page.drawn)
    points = Chart().predictions(run, by="baseline").lines[0].get_xydata()
    assert points == pytest.approx(np.column_stack([true, fitted]))

    canvas = Canvas(60, 12)
    paint_errors(canvas, run.tally().errors.curve.spans(), 80, run.summary, {})
    assert any(line.startswith(" 1000┤") for line in canvas.lines())


def test_a_classifier_of_an_earlier_release_is_set_beside_a_discriminant_on_its_own_rows():
    run = load_run(SAMPLES / "run-1")
    train_rows, test_rows = run.task.split(run.info["settings"]["seed"])
    features, labels = np.column_stack(list(run.task.data.columns.values())), np.array(run.task.data.labels)
    model = LinearDiscriminantAnalysis().fit(features[train_rows], labels[train_rows])
    error = pytest.approx(1 - model.score(features[test_rows], labels[test_rows]))
    assert run.compared_summary.baseline == {"name": "linear discriminant", "error": error}
    assert "2 rows ahead of the untrained one" in run._repr_html_()


@pytest.mark.parametrize(
    ("final", "said"),
    [
        (0.15, "1 row ahead of the untrained one, and 2 rows behind a linear discriminant"),
        (0.3, "2 rows behind the untrained one, and 5 rows behind"),
        (0.05, "3 rows ahead of the untrained one, and level with"),
    ],
)
def test_the_verdict_says_who_won_and_by_how_much(final, said):
    summary = Summary("completed", "", 9, "error_rate", 0.2, final, None, None)
    assert said in verdict(replace(summary, test_rows=20, baseline={"name": "linear discriminant", "error": 0.05}))


def test_the_untrained_answers_outlive_a_stop_and_are_never_shown_as_trained():
    with Session.open("sim16") as session:
        training = session.start(TASK, out="run", eval_every=0)
        training.step()
        (before,) = load_run("run").predictions
        assert before.trained is None
        training.finish()
        (after,) = session.resume("run").predictions
    assert after.untrained.tolist() == before.untrained.tolist()
    assert after.rms(after.trained) != after.rms(after.untrained)


@pytest.mark.parametrize("lost", ["answers", "data.csv", "checkpoint.json"])
def test_a_run_that_lacks_what_the_comparison_needs_still_reports(lost):
    shutil.copytree(SAMPLES / "run-1-scaled", "run")
    assert load_run("run").predictions[0].trained is not None
    if lost == "answers":
        checkpoint = read_json("run/checkpoint.json")
        del checkpoint["tested"]
        Path("run/checkpoint.json").write_text(json.dumps(checkpoint), encoding="utf-8")
    else:
        Path("run", lost).unlink()
    page = Page(write_report("run"))
    assert "least squares" in page.text
    assert "Trained network" not in page.drawn


def test_one_test_row_has_no_r_squared_and_a_warning_comes_before_the_figures():
    summary = train(test_rows=1, steps=2).summary
    assert summary.r_squared is None
    head = read_json("run/run.json")
    head["summary"]["warnings"] = [f"the twins differ {HOSTILE}"]
    Path("run/run.json").write_text(json.dumps(head), encoding="utf-8")

    page = Page(write_report("run"))
    assert page.text.index(f"Warning: the twins differ {HOSTILE}.") < page.text.index("untrained")
    assert "script" not in page.tags
    html = load_run("run")._repr_html_()
    assert html.index("The twins differ") < html.index("untrained error")
    assert "<script" not in html
