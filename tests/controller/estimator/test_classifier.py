import pickle
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import check_estimator

from controller import NetworkChangedError, Session, TwinClassifier, load_run
from drivers import InputError
from tests.support import ROOT, SAMPLES, manual_tables, sim_tables

pytestmark = pytest.mark.slow


X, Y = load_iris(return_X_y=True, as_frame=True)
PAPER = {"inputs": list("ICEF"), "outputs": list("GDA"), "fixed": {"B": 0}}
CANNOT_BE_MET = {"check_methods_sample_order_invariance", "check_methods_subset_invariance"}


def test_scikit_learns_checks_pass_but_for_those_that_the_manual_lists(short_search):
    results = check_estimator(TwinClassifier("sim16", steps=10), on_fail=None, on_skip=None)
    assert {result["check_name"] for result in results if result["status"] == "failed"} == CANNOT_BE_MET
    assert all(name in (ROOT / "docs/notebooks.md").read_text(encoding="utf-8") for name in CANNOT_BE_MET)


def test_with_computed_answers_those_checks_pass_too(short_search):
    from sklearn.utils import estimator_checks

    model = TwinClassifier(steps=10, readout="weights")
    for name in CANNOT_BE_MET:
        assert getattr(estimator_checks, name)("TwinClassifier", model) is None


def test_training_and_not_the_nodes_alone_makes_the_score():
    untrained, trained = (cross_val_score(TwinClassifier(steps=n, **PAPER), X, Y, cv=3).mean() for n in (0, 900))
    assert trained > max(untrained + 0.02, 0.93)


def test_every_row_is_trained_on_and_the_run_is_recorded():
    features = np.column_stack([np.arange(7.0), np.ones(7)])
    model = TwinClassifier(inputs=["A", "G"], steps=10, runs="fits").fit(features, ["NA"] * 5 + ["na"] * 2)
    run = load_run(model.run_)
    shown = Counter(np.round(run["input_A"][1:] * 6 / 5).tolist())
    assert sorted(shown) == list(range(7))
    assert (shown[5] + shown[6]) == 5
    assert set(run["input_G"][1:]) == {2.5}
    assert run.path.parent == Path("fits").absolute()
    assert pickle.loads(pickle.dumps(model)).predict([[-50, 1], [50, 1]]).tolist() == ["NA", "na"]


def test_measured_and_computed_answers_agree_even_beyond_the_training_range(short_search):
    model = TwinClassifier(steps=30).fit(X, Y)
    measured = model.output_volts(X * 1.5)
    assert model.set_params(readout="weights").output_volts(X * 1.5) == pytest.approx(measured, abs=0.03)


def test_a_manual_rig_uses_only_the_nodes_and_cables_that_it_has(short_search):
    with Session.open(sim_tables(tables=manual_tables(5, "ABCEFH")), operator=lambda request: None) as session:
        scores = cross_val_score(TwinClassifier(session, steps=10), X, Y, cv=2, error_score="raise")
        assert len({*session.training.inputs, *session.training.task.output_nodes} & set("ABCEFH")) == 5
        assert not session.rig.energised
    assert scores.min() > 0.7


def test_boards_that_were_trained_since_give_no_answers_for_an_earlier_fit():
    rig = sim_tables(state_file="board.json")
    first = TwinClassifier(rig, steps=300, **PAPER).fit(X, Y)
    score = first.score(X, Y)
    TwinClassifier(rig, steps=0, **PAPER).fit(X, Y)
    with pytest.raises(NetworkChangedError, match='readout="weights"'):
        first.predict(X)
    assert first.set_params(readout="weights").score(X, Y) == pytest.approx(score, abs=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": ["A", "B"]}, "names 2 nodes, but X has 4"),
        ({"inputs": "ICEF"}, "give a list of nodes"),
        ({"outputs": ["G"], "fixed": {"g": 0}}, "node G is named twice"),
        ({"fixed": {"B": "low"}}, "fixed.B: is 'low'; give a number of volts"),
        ({"options": ["paper"]}, "options: is .* give a dictionary"),
        ({"fixed": {"B": 9}}, "9 V is outside the limits"),
        ({"eta": 2}, "eta: is 2"),
        ({"options": {"mehtod": "paper"}}, "did you mean 'method'"),
        ({"options": {"steps": 5}}, "options: steps is a parameter"),
        ({"readout": "guess"}, "readout"),
        ({"features": X.replace(5.1, 9.9e37)}, r"X\[0, 0\] is 9.9e\+37, a meter's overload"),
    ],
)
def test_bad_input_is_refused_before_the_boards_are_wiped(short_search, changes, message):
    events, parameters = [], dict(changes)
    features = parameters.pop("features", X)
    with Session.open("sim16") as session:
        session.subscribe(events.append)
        with pytest.raises(InputError, match=message):
            TwinClassifier(session, **parameters).fit(features, Y)
    assert events == []


def test_twinrig_works_without_pandas_and_scikit_learn():
    program = """
import sys
sys.modules.update(pandas=None, sklearn=None, IPython=None)
from twinrig import *
task = {"kind": "regression", "data": {"x": [1, 2]}, "inputs": {"A": "x"}, "targets": {"B": "x"}, "test_rows": 1}
with Session.open("sim-divider") as session:
    run = session.train(task, steps=2)
for needs in (TwinClassifier, run.to_pandas):
    try:
        needs()
    except ImportError as error:
        print(error)
print("python_calamine" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert [line.partition(";")[0] for line in done.stdout.splitlines()] == [
        "TwinClassifier needs scikit-learn 1.6 or later",
        "to_pandas needs pandas",
        "False",
    ]


@pytest.mark.parametrize(("positive", "readout"), [(1, "network"), (2, "weights")])
def test_two_classes_are_told_by_the_sign_of_a_pair(positive, readout):
    features, labels = X[Y > 0], Y[Y > 0]
    roles = {"inputs": list("ACGI"), "fixed": {"E": 0, "F": 5}, "outputs": ["h-b" if positive == 2 else "b-h"]}
    model = TwinClassifier(positive=positive, method="best", steps=200, readout=readout, **roles).fit(features, labels)
    volts, predicted = model.output_volts(features)[:, 0], model.predict(features)
    clear = abs(volts) > 0.02  # Each reading of the network has its own noise.
    assert ((volts > 0) == (predicted == positive))[clear].all()
    assert np.mean(predicted == labels) > 0.8


def test_inputs_are_chosen_around_a_pair_and_the_method_sets_the_sampling():
    model = TwinClassifier(outputs=["h - b", "D"], method="best", steps=4, runs="fits").fit(X, Y)
    assert model.outputs_ == ["H-B", "D"] and not set(model.inputs_) & set("HBD")
    assert model.run_.info["settings"]["sampling"] == "hard"


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({"outputs": ["H-B", "B"]}, "node B is named twice"),
        ({"outputs": ["H-B"], "positive": 7}, "not a class of y"),
        ({"outputs": ["H"], "positive": 1}, "one pair"),
        ({"method": "finest", **PAPER}, "method"),
        ({"method": "best", "options": {"method": "paper"}, **PAPER}, "is a parameter"),
    ],
)
def test_a_mistake_in_a_pair_a_sign_or_the_method_is_named(parameters, complaint):
    with pytest.raises(InputError, match=complaint):
        TwinClassifier(**{"inputs": list("ACGI")} | parameters).fit(X[Y > 0], Y[Y > 0])


@pytest.mark.parametrize("positive", [1, 2])
def test_inputs_that_are_chosen_for_a_sign_put_each_class_on_its_own_side(positive):
    model = TwinClassifier(outputs=["H-B"], positive=positive, fixed={"E": 0, "F": 5}, steps=0)
    assert model.fit(X[Y > 0], Y[Y > 0]).score(X[Y > 0], Y[Y > 0]) > 0.75


@pytest.mark.parametrize(
    "given",
    [
        {"inputs": list("ICEF")},
        {"outputs": ["H-B", "A"]},
        {"fixed": {"I": 0, "A": 5}},
        {"inputs": list("ICEF"), "fixed": {"B": 0}},
    ],
)
def test_the_search_moves_only_the_roles_that_the_user_left_open(short_search, given):
    model = TwinClassifier(steps=0, **given).fit(X, Y)
    sources = model.task_.document()["inputs"]
    if "inputs" in given:
        assert model.inputs_[:4] == given["inputs"]
        assert not model.task_.table.invert
    if "outputs" in given:
        assert model.outputs_ == given["outputs"]
    assert {node: volts for node, volts in sources.items() if not isinstance(volts, str)} == given.get("fixed", {})


def test_good_nodes_are_found_in_a_network_too_large_for_a_plan_to_screen():
    model = TwinClassifier({"network": {"generate": "grid", "size": 46}}, steps=0, readout="weights")
    assert model.fit(X, Y).score(X, Y) > 0.93


@pytest.mark.skipif(sys.platform == "win32", reason="the sample holds POSIX paths")
@pytest.mark.parametrize("readout", ["network", "weights"])
def test_an_estimator_that_an_earlier_release_pickled_still_predicts(readout):
    model = pickle.loads((SAMPLES / "classifier-0.1.0.pickle").read_bytes()).set_params(readout=readout)
    assert model.predict(X.to_numpy()[::10]).tolist() == Y[::10].tolist()


def test_classes_that_differ_only_between_two_correlated_features_are_told_apart():
    generator = np.random.default_rng(0)
    labels = generator.random(300) < 0.3
    size = generator.normal(size=300)
    features = np.column_stack([size, size + 0.3 * labels + generator.normal(0, 0.05, 300)])
    model = TwinClassifier(steps=200).fit(features[:200], labels[:200])
    # The classes are six standard deviations apart.
    assert model.score(features[200:], labels[200:]) > 0.95


def test_scores_can_be_taught_on_nodes_that_are_all_named():
    model = TwinClassifier(teach="scores", steps=20, **PAPER).fit(X, Y)
    assert model.outputs_ == PAPER["outputs"]
    assert model.decision_function(X)[:, 0].tolist() == [0] * len(X)
    assert model.score(X, Y) > 0.9
