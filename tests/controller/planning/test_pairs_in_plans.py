import numpy as np
import pytest

from controller import Session, load_task
from controller.model.best_fit import least_error
from controller.planning.placements import placed
from controller.planning.placer import Placer
from controller.planning.planner import plan
from controller.tasks.checks import check_task
from controller.trials.simulated_rig import simulated_copy
from drivers import InputError, load_rig
from tests.support import manual_tables, sim_rig

pytestmark = pytest.mark.usefixtures("trials_in_process")

VOLTS = np.random.default_rng(0).uniform(1, 5, (120, 2))
ALLOSTERY = {"kind": "allostery", "steps": 40, "inputs": {"A": 5, "I": 0}}


def regression(weights, inputs=None):
    data = {"v1": VOLTS[:, 0], "v2": VOLTS[:, 1], "y": VOLTS @ weights}
    inputs = inputs or {"A": "v1", "G": "v2", "I": 0}
    return load_task({"kind": "regression", "steps": 160, "data": data, "inputs": inputs, "targets": {"F": "y"}})


def two_classes(**keys):
    data = {"a": VOLTS[:, 0], "b": VOLTS[:, 1], "kind": np.where(VOLTS[:, 0] > VOLTS[:, 1], "up", "down")}
    tables = {"kind": "classification", "steps": 40, "data": data, "label": "kind", "inputs": {"A": "a", "I": "b"}}
    return load_task(tables | keys)


def shapes_tried(task, rig=None):
    """The outputs' widths and the added inputs. Every placement must be one that the rig accepts."""
    rig, task = rig or load_rig("sim16"), load_task(task)
    placer = Placer(task, rig, np.random.default_rng(0))
    drawn = placer.at_random(16)
    placements = drawn + placer.near(drawn, 8, drawn)
    for placement in placements:
        check_task(placed(task, placement), rig)
    return {(tuple(sorted(each.shape.widths)), each.added_volts) for each in placements}


@pytest.mark.slow
def test_a_negative_weight_is_given_a_pair_and_the_run_ends_near_what_was_expected():
    result = plan(regression([0.3, -0.2]), placements=6, workers=1)
    assert len(result.task.output_nodes) == 2
    assert result.task.table.method == "best"
    assert result.given_error is None
    with Session.open("sim16", seed=5) as session:
        final = session.train(result.task, record=False, eval_every=0).summary.final
    assert final < 5e-3
    assert result.expected_error / 30 < final < result.expected_error * 30


def test_the_least_error_is_the_distance_to_what_means_of_the_inputs_can_give():
    inputs = np.array([[1.0, 4.0]])
    assert [least_error(inputs, np.array([volts]), 1) for volts in (0.5, 2, 6)] == pytest.approx([0.25, 0, 4], abs=1e-5)
    assert [least_error(inputs, np.array([volts]), 2) for volts in (-2, 3.5)] == pytest.approx([0, 0.25], abs=1e-5)


@pytest.mark.parametrize(
    ("task", "shapes"),
    [
        (regression([0.3, 0.2]), {((1,), ())}),
        (regression([0.9, -0.15]), {((1,), ()), ((2,), ())}),
        (regression([0.3, -0.2], {"A": "v1", "G": "v2"}), {((2,), ()), ((2,), (0.0,)), ((2,), (5.0,))}),
        (ALLOSTERY | {"targets": {"E": 2}}, {((1,), ())}),
        (ALLOSTERY | {"targets": {"H-B": 2}}, {((2,), ())}),
        (ALLOSTERY | {"targets": {"E": [1, -1], "F": 2}}, {((1, 2), ())}),
        (two_classes(outputs=["E"]), {((1,), ()), ((2,), ())}),
        (two_classes(outputs=["H-B"], positive="up"), {((2,), ())}),
    ],
)
def test_pairs_are_tried_where_they_could_help_and_those_of_the_task_are_kept(task, shapes):
    assert shapes_tried(task) == shapes


@pytest.mark.slow
def test_a_sign_is_kept_and_comes_out_the_right_way_round():
    result = plan(two_classes(outputs=["H-B"], positive="up"), placements=4, workers=1)
    assert result.task.table.positive == "up"
    assert len(result.task.output_nodes) == 2
    assert result.expected_error < 0.2 < result.given_error


def test_a_pair_needs_a_cable_for_each_node():
    rig = sim_rig(tables=manual_tables(outputs=4))
    assert shapes_tried(regression([0.9, -0.15]), rig) == {((1,), ())}
    with pytest.raises(InputError, match=r"needs 5 output cables \(a target outside the limits takes a pair"):
        plan(regression([0.3, -0.2]), rig=rig)


@pytest.mark.slow
def test_a_ground_terminal_falls_on_an_input_at_zero_and_stays_one_in_the_rehearsal():
    tables = manual_tables(outputs=4) | {"devices": {"sim": {"driver": "not_installed"}}}
    tables["wiring"]["outputs"][1] = "sim:Dev1/gnd"
    rig, task = sim_rig(tables=tables), ALLOSTERY | {"targets": {"E": -1}}
    assert shapes_tried(task, rig) == {((2,), ())}
    assert len(simulated_copy(rig).spec().wiring.grounds) == 1
    result = plan(task, rig=rig, placements=2, workers=1)
    assert result.expected_error < result.untrained_error
    with pytest.raises(InputError, match="no placement puts an input at 0 V on sim:Dev1/gnd"):
        plan(task | {"inputs": {"A": 5, "I": 1}}, rig=rig)
