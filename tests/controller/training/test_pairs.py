"""Outputs that are a pair of nodes."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Session, load_run, load_task
from controller.tasks.checks import check_task
from controller.tasks.task import TASKS_FOLDER
from controller.training.supervisor import Supervisor
from drivers import InputError, Rig, load_rig
from tests.support import manual_tables, sim_rig, twinrig, write_toml

#: With equal edges, B is at two thirds of the way from D to A, and C at one third.
CHAIN = ["A-B", "B-C", "C-D"]
ALLOSTERY = {"kind": "allostery", "inputs": {"G": 5, "D": 1, "B": 0}, "targets": {"E-I": -1.0, "F": 2.0}}


def difference_task(**keys):
    v1, v2 = np.random.default_rng(0).uniform(1, 5, (2, 120))
    tables = {"kind": "regression", "data": {"v1": v1, "v2": v2, "y": 0.3 * v1 - 0.2 * v2}}
    return load_task(tables | {"inputs": {"G": "v1", "F": "v2", "E": 0.0}, "targets": {"H-B": "y"}} | keys)


def two_irises(**keys):
    with (TASKS_FOLDER / "iris.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if "setosa" not in row["species"]]
    data = {name: [row[name] for row in rows] for name in rows[0]}
    inputs = dict(zip("ACGIEF", [*list(data)[:4], 0.0, 5.0], strict=True))
    return load_task({"kind": "classification", "data": data, "label": "species", "inputs": inputs} | keys)


@pytest.mark.parametrize(
    ("target", "eta", "at_b", "at_c", "railed"),
    [(2.0, 0.5, 2.25, 0.75, 0), (-1.0, 1.0, 1.0, 2.0, 0), (5.0, 1.0, 4.0, 0.0, 1)],
)
def test_the_clamps_keep_the_pairs_mean_and_share_the_nudge(target, eta, at_b, at_c, railed):
    with Rig(sim_rig(CHAIN, ideal=True)) as rig:
        supervisor = Supervisor(rig, "AD", ["b - c"], "paper")
        free, clamps = supervisor.step([3.0, 0.0], [target], eta)
        clamped = rig.read("clamped")
    assert supervisor.outputs == ["B-C"]
    assert supervisor.railed == railed
    assert (*free, *clamps, clamped["B"], clamped["C"]) == pytest.approx((1, at_b - at_c, at_b, at_c), abs=1e-6)


@pytest.mark.slow
@given(st.floats(-4, 1), st.sampled_from(["paper", "standard"]))
def test_a_pairs_weights_add_up_to_nothing_wherever_the_range_lies(low, method):
    with Rig(sim_rig(CHAIN, ideal=True, tables={"limits": {"min_volts": low, "max_volts": low + 4}})) as rig:
        assert Supervisor(rig, "AD", ["B-C"], method).weights() == pytest.approx(np.array([[1], [-1]]) / 3, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "tables"), [("standard", None), ("best", None), ("best", manual_tables())])
def test_a_pair_learns_a_negative_weight(method, tables):
    with Session.open(sim_rig(tables=tables), seed=1, operator=lambda _: None) as session:
        run = session.train(difference_task(), method=method, eval_every=0, out="run")
        # Beyond the limits, the answer is scaled back about zero and not about the middle of the range.
        answers = session.infer(run, {"v1": [1, 5, 10], "v2": [5, 1, 5]}, extrapolate=True).volts["H-B"]
    assert run.summary.final < 5e-3
    assert answers == pytest.approx([-0.7, 1.3, 2.0], abs=0.25)


@pytest.mark.slow
def test_a_run_with_a_pair_is_recorded_steered_and_resumed():
    task = write_toml("task.toml", ALLOSTERY)
    assert twinrig("train", task, "--steps", 40, "--out", "run").exit_code == 0
    with Session.open() as session:
        training = session.reopen("run", steps=250)
        training.set_target("e-i", -0.5)
        with pytest.raises(InputError, match="what two nodes can differ by"):
            training.set_target("E-I", -5.5)
        training.run()
        volts = training.supervisor.interlock.probe(np.array([[5.0, 1.0, 0.0]]))[0]
    steps = load_run("run").steps
    assert steps["target_E-I"][1] == -1
    assert steps["target_E-I"][-1] == -0.5
    assert (steps["free_E-I"][-1], volts[0] - volts[1], volts[2]) == pytest.approx((-0.5, -0.5, 2), abs=0.1)


@pytest.mark.slow
def test_a_sign_tells_two_classes_with_no_computer():
    task = two_irises(outputs=["H-B"], positive="Virginica")
    with Session.open(seed=1) as session:
        run = session.train(task, method="best", eval_every=0, out="run")
        answer = session.infer(run, task.data.columns)
    by_sign = np.where(answer.volts["H-B"] > 0, "virginica", "versicolor")
    assert answer.classes == by_sign.tolist()
    assert np.mean(by_sign != task.data.labels) <= 0.1 < run.summary.initial


@pytest.mark.parametrize(
    ("targets", "complaint"),
    [
        ({"E-I-F": 1}, "is not an output"),
        ({"E-": 1}, "is not an output"),
        ({"E-e": 0}, "already under targets"),
        ({"E-G": 1}, "already under inputs"),
        ({"E-I": 1, "I": 1}, "already under targets"),
        ({"E-Z": 1}, "targets.E-Z: the network has no node 'Z'"),
        ({"E-I": -5.1}, "-5 to 5 V"),
        ({"E": -1}, "0 to 5 V"),
    ],
)
def test_a_bad_pair_is_refused_by_name(targets, complaint):
    with pytest.raises(InputError, match=complaint):
        check_task(load_task(ALLOSTERY | {"targets": targets}), load_rig("sim16"))


def test_a_difference_beyond_the_inputs_span_gets_a_warning():
    task = load_task(ALLOSTERY | {"inputs": {"G": 3, "B": 1}, "targets": {"E-I": -2.5}})
    assert "outside the -2 to 2 V" in check_task(task, load_rig("sim16"))[0]


def test_a_sign_needs_one_pair_and_two_classes_of_which_it_names_one():
    with pytest.raises(InputError, match="one pair"):
        two_irises(outputs=["H"], positive="virginica")
    with pytest.raises(InputError, match="did you mean 'virginica'"):
        two_irises(outputs=["H-B"], positive="virginia")
    with pytest.raises(InputError, match="there are 3"):
        load_task("iris").replace(outputs=["G-D"], positive="setosa")


@pytest.mark.parametrize(
    ("labels", "positive", "meant"),
    [(("FALSE", "TRUE"), True, "TRUE"), (("1.0", "-1.0"), -1, "-1.0"), (("0", "1"), 1.0, "1"), (("-1", "+1"), 1, "+1")],
)
def test_the_positive_class_may_be_typed_as_a_number_or_a_truth_value(labels, positive, meant):
    tables = {"kind": "classification", "data": {"x": [1, 2, 3, 4], "y": [*labels, *labels]}, "label": "y"}
    task = load_task(tables | {"train_per_class": 1, "inputs": {"A": "x"}, "outputs": ["H-B"], "positive": positive})
    assert task.table.positive_class(task.data) == meant
