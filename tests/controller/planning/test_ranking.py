from statistics import NormalDist

import numpy as np
import pytest

from controller import load_task
from controller.planning.class_model import ClassModel
from controller.planning.placements import Placement
from controller.planning.placer import Placer
from controller.planning.planner import plan
from controller.planning.screen import Screen
from controller.tasks.examples.factory import make_examples
from drivers.spec.rig_file import load_rig
from tests.support import sim_rig


def classes(values, **keys):
    """A task with one feature, which has these `values` in each class."""
    rows = [(value, name) for name, own in values.items() for value in own]
    data = {"x": [value for value, _ in rows], "kind": [name for _, name in rows]}
    tables = {"kind": "classification", "data": data, "label": "kind", "split_seed": 0, "steps": 10}
    return load_task(tables | {"inputs": {"A": "x", "I": 0}, "outputs": ["E"]} | keys)


def test_the_modelled_error_is_the_tail_of_a_normal_distribution_past_the_border():
    # The classes are at 0 and 5 V with no spread, so half of the signal under 1 V of noise is 1.25 V from the border.
    task = classes({"u": [0] * 401, "v": [1] * 401}, train_per_class=400)
    model, half = ClassModel(make_examples(task, load_rig(), 0)), np.array([[0.5], [0.5]])
    assert model.error(half, noise_volts=1.0) == pytest.approx(NormalDist().cdf(-1.25), rel=1e-3)

    signed = task.replace(outputs=["H-B"], positive="v")
    model = ClassModel(make_examples(signed, load_rig(), 0))
    by_hand = (NormalDist().cdf(-0.5) + NormalDist().cdf(-2.0)) / 2
    assert model.error(half, noise_volts=1.0, offsets=-0.5) == pytest.approx(by_hand, rel=1e-3)


@pytest.mark.slow
def test_the_first_guess_is_the_divider_that_starts_on_its_target():
    rig = sim_rig(["A-B", "B-C", "C-D", "D-E"])
    task = load_task({"kind": "allostery", "inputs": {"X": 4, "Y": 0}, "targets": {"Z": 3}})
    screen = Screen(task, rig, Placer(task, rig, np.random.default_rng(0)))
    assert screen.loss(Placement(("A", "E"), ("D",))) == pytest.approx((3 - 1) ** 2, rel=1e-5)
    assert {each[:2] for each in screen.first(4, [])[:2]} == {(("A", "E"), ("B",)), (("E", "A"), ("D",))}


@pytest.mark.slow
@pytest.mark.usefixtures("trials_in_process")
def test_the_tasks_own_nodes_are_kept_where_no_others_are_clearly_better():
    task = classes({"u": [0, 1, 2], "v": [20, 21, 22]}, train_per_class=2, outputs=["E", "B"])
    result = plan(task, placements=6, workers=1)
    assert result.kept_given is True
    assert result.task.inputs == ["A", "I"]
    assert result.task.outputs == ["E", "B"]
    assert result.given_error == result.expected_error
