"""The paper's results, with the default noisy parts, as medians over seeds 0 to 19."""

from statistics import median

import numpy as np
import pytest

from controller import Session, load_task
from tests.support import SIM16_EDGES, sim_rig

pytestmark = pytest.mark.slow


SEEDS = range(20)


def summaries(task, rig="sim16", seeds=SEEDS, **options):
    found = []
    for seed in seeds:
        with Session.open(rig, seed=seed) as session:
            found.append(session.train(task, record=False, **options).summary)
    return found


def test_the_divider_follows_each_of_its_four_targets():
    misses = []
    for seed in SEEDS:
        with Session.open("sim-divider", seed=seed) as session:
            free = session.train("divider")["free_B"][1:].reshape(4, 100)[:, -20:]
        misses.append(np.sqrt(np.mean((free - [[3.75], [2.25], [1], [2.25]]) ** 2, axis=1)))
    assert np.median(misses, axis=0).max() < 0.04


def test_allostery_falls_by_four_orders_and_stays_under_three():
    runs = summaries("allostery")
    assert median(run.initial / run.best for run in runs) > 1e4
    assert median(run.initial / run.plateau for run in runs) > 1e3


def test_regression_falls_by_two_orders():
    assert median(run.initial / run.plateau for run in summaries("regression", eval_every=10)) > 1e2


def test_iris_ends_at_most_five_and_a_half_percent_wrong_and_better_than_untrained():
    runs = summaries(load_task("iris"))
    assert median(run.plateau for run in runs) <= 0.055
    assert median(run.plateau / run.initial for run in runs) < 0.75


def test_with_the_xor_as_printed_allostery_does_not_learn():
    # By step 100 the right gate has brought the error down a thousandfold.
    runs = summaries("allostery", sim_rig(xor="printed"), steps=100, eval_every=0)
    assert median(run.final / run.initial for run in runs) > 1


def test_stop_at_reaches_and_holds_its_goal_for_eighteen_seeds_in_twenty():
    held = 0
    for seed in SEEDS:
        with Session.open(seed=seed) as session:
            reached = session.train("allostery", steps=1000, stop_at=1e-4, record=False).summary.status == "reached"
            session.rig.clock.sleep(3600)
            later = [session.train("allostery", steps=0, record=False).summary.final for _ in range(9)]
        held += reached and median(later) <= 1e-4
    assert held >= 18


def test_an_ideal_board_steps_as_the_papers_equations_say():
    """Against a separate model: dense algebra and the rule `up if |dVc| > |dVf|` (or the drops differ in sign)."""
    ends = np.array([["ABCDEFGHI".index(node) for node in edge.split("-")] for edge in SIM16_EDGES])
    incidence = np.eye(9)[ends[:, 0]] - np.eye(9)[ends[:, 1]]

    def solve(codes, fixed):
        laplacian = incidence.T @ (incidence / (45 + codes[:, None] * 100e3 / 128))
        laplacian[list(fixed)] = np.eye(9)[list(fixed)]
        return np.linalg.solve(laplacian, [fixed.get(node, 0) for node in range(9)])

    inputs, outputs, codes, errors = {6: 5, 3: 1, 1: 0}, [4, 8, 5], np.full(16, 64), []
    for _ in range(41):
        free = solve(codes, inputs)
        errors.append(np.sum((free[outputs] - 3) ** 2))
        clamped = solve(codes, inputs | {node: 0.5 * 3 + 0.5 * free[node] for node in outputs})
        dvf, dvc = incidence @ free, incidence @ clamped
        codes = codes + np.where((abs(dvc) > abs(dvf)) | (dvc * dvf < 0), 1, -1)

    with Session.open(sim_rig(ideal=True)) as session:
        assert session.train("allostery", steps=40, method="paper")["error"] == pytest.approx(errors, abs=1e-6)
