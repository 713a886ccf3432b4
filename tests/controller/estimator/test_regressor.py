"""`TwinRegressor`, and what it shares with the classifier."""

import copy
import io
import pickle
from types import MappingProxyType

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.utils.estimator_checks import check_estimator

from controller import Session, TwinClassifier, TwinRegressor, load_run
from drivers import InputError
from tests.controller.estimator.test_classifier import CANNOT_BE_MET
from tests.support import manual_tables, sim_tables

rng = np.random.default_rng(0)
X = pd.DataFrame({"weight (kg)": rng.uniform(800, 2200, 80), "year": rng.uniform(1970, 1982, 80)})
Y = (35 - X["weight (kg)"] / 90 + 0.7 * (X["year"] - 1970) + rng.normal(0, 1, 80)).rename("mpg")


@pytest.mark.slow
def test_scikit_learns_checks_pass_but_for_those_that_need_readings_without_noise(short_search):
    results = check_estimator(TwinRegressor("sim16", steps=4), on_fail=None, on_skip=None)
    assert {result["check_name"] for result in results if result["status"] == "failed"} == CANNOT_BE_MET


@pytest.mark.slow
@pytest.mark.parametrize("nodes", [{}, {"inputs": ["A", "D"], "outputs": ["B"]}])
def test_new_rows_are_predicted_in_their_units_about_as_well_as_by_least_squares(nodes):
    model = TwinRegressor(steps=200, **nodes).fit(X[:50], Y[:50])
    expected = LinearRegression().fit(X[:50], Y[:50]).score(X[50:], Y[50:])
    for readout in ("network", "weights"):
        assert model.set_params(readout=readout).score(X[50:], Y[50:]) > expected - 0.02
    if nodes:
        assert model.inputs_ == nodes["inputs"]
        assert model.outputs_ == nodes["outputs"]


def test_a_row_outside_the_training_range_is_marked_and_is_extrapolated_or_refused(short_search):
    model = TwinRegressor(steps=0).fit(X, Y)
    line = pd.DataFrame({"weight (kg)": [1000, 2000, 3000], "year": 1976})
    assert model.outside_range(line).tolist() == [False, False, True]
    assert not model.outside_range(X).any()
    first, second, third = model.predict(line)
    assert third - second == pytest.approx(second - first, rel=0.05)
    with pytest.raises(InputError, match=r"'weight \(kg\)' is 3000 in row 2, outside the training rows' 8"):
        model.set_params(extrapolate=False).predict(line)


@pytest.mark.slow
def test_of_too_many_features_those_that_tell_are_kept_under_their_own_names(short_search, caplog):
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(80, 9))).add_prefix("noise")
    wide = noise.join(X).assign(still=1.0)
    model = TwinRegressor(steps=0, runs="fits").fit(wide, Y)
    assert model.features_used_[-3:].tolist() == [True, True, False]
    assert "'still'" in caplog.text
    with Session.open("sim16") as session:
        inferred = session.infer(load_run(model.run_), wide).targets["mpg"]
    assert inferred == pytest.approx(model.predict(wide), abs=0.3)


def test_several_targets_come_back_in_their_order_whatever_their_names(short_search):
    targets = pd.DataFrame({"YEAR": X["year"] * 1000, "mpg": Y})
    model = TwinRegressor(steps=0).fit(X, targets)
    assert model.predict(X).mean(axis=0) == pytest.approx(targets.mean().to_numpy(), rel=0.05)


@pytest.mark.parametrize(
    ("features", "target", "message"),
    [
        (X.assign(make="Fiat"), Y, "column 'make' holds something other than numbers"),
        (X.assign(year=X["year"].where(X.index != 3)), Y, "column 'year' is NaN or infinite in row 3"),
        (X.assign(year=9.9e37), Y, "overload, in column 'year'"),
        (X, Y * 0, "column 'mpg' is 0 in every row"),
        (X, ["low", "high"] * 40, "use TwinClassifier"),
    ],
)
def test_a_refusal_names_the_users_own_column(features, target, message):
    with pytest.raises(InputError, match=message):
        TwinRegressor().fit(features, target)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Int64", "boolean", "category", "string"])
def test_labels_come_back_in_their_own_type(short_search, kind):
    labels = (Y.median() < Y).astype(int).astype(kind)
    predicted = TwinClassifier(steps=0).fit(X, labels).predict(X)
    assert set(map(repr, predicted.tolist())) == set(map(repr, labels.tolist()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "readout"),
    [
        (sim_tables(), "network"),
        (sim_tables(), "weights"),
        (sim_tables(state_file="board.json"), "network"),
        (sim_tables(tables=manual_tables()), "network"),
    ],
)
def test_an_estimator_on_an_open_session_is_saved_and_predicts_the_same(short_search, tables, readout):
    steps = []
    options = MappingProxyType({"callbacks": [lambda step: steps.append(step.step)], "eval_every": 5})
    with Session.open(tables, seed=7, operator=lambda request: None) as session:
        model = clone(TwinRegressor(session, steps=20, readout=readout, options=options, runs="fits")).fit(X, Y)
        expected = pytest.approx(model.predict(X), abs=0.15)
        saved = io.BytesIO()
        joblib.dump(model, saved)
        assert pickle.loads(pickle.dumps(model)).predict(X) == expected
        assert copy.deepcopy(model).options == {"eval_every": 5}
        assert model.rig is session
    assert steps[0] == 1
    assert joblib.load(io.BytesIO(saved.getvalue())).predict(X) == expected


def test_a_column_of_dates_is_refused_by_name():
    dated = X.assign(built=pd.date_range("2020", periods=len(X)))
    with pytest.raises(InputError, match="column 'built' holds dates"):
        TwinRegressor().fit(dated, X["year"])


def test_a_feature_that_is_left_out_is_named_as_the_user_has_it(short_search, caplog):
    TwinRegressor("sim-divider", steps=0).fit(X.rename(columns={"weight (kg)": "=µ"}), X["year"])
    assert "too few nodes: '=µ'" in caplog.text
