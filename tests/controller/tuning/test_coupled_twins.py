"""Tuning finds passive summing resistors, and measuring then allows for them."""

import pytest

from controller import Session
from tests.edges_support import DIVIDER, TREE, codes_of, open_at, set_codes, worst_miss
from tests.support import sim_rig

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("summing_ohms", [1e5, 1e6, 1e7])
def test_tune_reports_the_resistors_between_the_twins(summing_ohms):
    rig = sim_rig(DIVIDER, flaws="harsh", edge_size_percent=0.0, summing="passive", summing_ohms=summing_ohms)
    with Session.open(rig) as session:
        tuning = session.tune()
    assert tuning.coupling_ohms == pytest.approx(2 * summing_ohms, rel=0.1)
    assert "passive summing resistors" in " ".join(tuning.advice)


@pytest.mark.parametrize("sim", [{}, {"summing": "buffered"}, {"input_farads": 3e-10}])
def test_twins_that_nothing_joins_are_not_called_coupled(sim):
    with Session.open(sim_rig(DIVIDER, flaws="harsh", **sim)) as session:
        assert session.tune().coupling_ohms is None


def test_a_coupled_board_is_measured_and_restored():
    codes = [100, 31, 127, 8, 64, 77]
    with open_at([64] * 6, TREE, flaws="typical", summing="passive") as session:
        session.tune()
        set_codes(session, codes)
        assert worst_miss(session, session.measure()) < 0.5
        session.save("state.json")
        session.reset()
        assert session.restore("state.json").ok is True
        assert codes_of(session) == [codes] * 2


def test_a_coupled_board_learns_the_regression_task_once_it_is_tuned():
    with Session.open(sim_rig(flaws="typical", summing="passive"), seed=100) as session:
        session.tune()
        summary = session.train("regression", record=False, eval_every=10).summary
    assert summary.plateau < 0.05
    assert not summary.warnings
