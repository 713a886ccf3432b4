import math
from collections import Counter
from statistics import fmean

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Session, load_task
from controller.tasks.examples.classification import Classification, hardness
from controller.tasks.split import Split
from tests.support import SIM16_MODEL


def test_the_weight_is_exp_minus_three_margins_from_the_nearest_wrong_class():
    responses = np.array([[0.0], [2.0], [10.0]])
    outputs = np.array([[0.0], [0.5], [1.0], [2.0], [8.0]])
    weights = hardness(outputs, np.array([0, 0, 0, 0, 2]), responses)
    assert weights == pytest.approx([math.exp(-3 * margin) for margin in (1, 0.5, 0, -1, 0.5)])


@given(st.integers(0, 1000), st.floats(0.01, 100), st.floats(-5, 5))
def test_weights_do_not_depend_on_the_size_or_the_zero_of_the_voltages(seed, gain, offset):
    rng = np.random.default_rng(seed)
    outputs, labels, responses = rng.random((12, 3)), rng.integers(3, size=12), rng.random((3, 3))
    moved = hardness(gain * outputs + offset, labels, gain * responses + offset)
    assert moved == pytest.approx(hardness(outputs, labels, responses), rel=1e-6)


@pytest.mark.slow
def test_examples_are_drawn_by_their_weights_and_no_test_row_is_probed():
    names = list("aaabbb")
    split = Split(train=np.array([0, 2, 3, 4]), test=np.array([1, 5]))
    inputs = np.full((6, 1), 99.0)
    inputs[split.train, 0] = [-0.25, 0.25, 0.75, 1.25]  # Class means 0 and 1, so margins 1.5, 0.5, 0.5, 1.5.
    examples = Classification(SIM16_MODEL, inputs, names, split, seed=0, hard=True)

    def wire(rows):
        assert 99.0 not in rows
        return rows

    drawn = Counter(examples.example(step, wire)[0][0] for step in range(1, 3001))
    assert (drawn[-0.25] + drawn[1.25]) / 3000 == pytest.approx(1 / (1 + math.exp(3)), abs=0.012)
    assert drawn[0.25] / drawn[0.75] == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_hard_examples_lower_the_mean_error_of_random_placements():
    iris, rng, plateaus = load_task("iris"), np.random.default_rng(1), {"shuffled": [], "hard": []}
    for seed in range(5):
        nodes = rng.permutation(list("ABCDEFGHI")).tolist()
        task = iris.replace(inputs=dict(zip(nodes, iris.table.inputs.values(), strict=False)), outputs=nodes[5:8])
        for sampling, errors in plateaus.items():
            with Session.open("sim16", seed=seed) as session:
                run = session.train(task, record=False, sampling=sampling, steps=450, eval_every=10)
            errors.append(run.summary.plateau)
    assert fmean(plateaus["hard"]) < 0.75 * fmean(plateaus["shuffled"])
