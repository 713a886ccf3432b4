"""No spike moves a mean, and repeats that disagree are reported."""

import numpy as np
import pytest

from controller.edges.measuring.shorts import shares_of_step
from controller.tuning.levels import read_levels
from drivers import Rig
from drivers.spec.wiring import Terminal
from tests.edges_support import DIVIDER, open_at, worst_miss
from tests.support import sim_rig

A, B, C = (Terminal("free", node) for node in "ABC")


def test_spikes_move_no_share_and_no_level():
    with Rig(sim_rig(DIVIDER, ideal=True, read_noise_volts=1e-3, hum_volts=0.01, spike_rate=0.01)) as rig:
        rig.connect(free="AC")
        shares = [shares_of_step(rig, [A, C], np.eye(2), [B], 1.0) for _ in range(100)]
        levels = read_levels(rig, [A, C], np.array([1.0, 2.0, 3.0, 4.0]), [A, B, C])
    assert np.abs(np.array(shares) - 0.5).max() < 0.04
    assert np.abs(levels.volts.T - [1, 2, 3, 4]).max() < 1e-3
    assert levels.noise_volts == pytest.approx([1e-3] * 3, rel=0.2)
    assert not levels.unsteady.any()


def test_a_chattering_contact_is_unsteady():
    fault = {"kind": "loose_sense", "where": "B", "open_s": 0.015, "every_s": 0.033}
    with Rig(sim_rig(DIVIDER, faults=[fault])) as rig:
        rig.connect(free="AC")
        assert read_levels(rig, [A, C], np.array([1.0, 4.0]), [B]).unsteady.tolist() == [True]


@pytest.mark.slow
def test_measure_is_right_among_spikes():
    with open_at(list(range(20, 116, 6)), flaws="typical", spike_rate=1e-3) as session:
        found = session.measure()
        assert worst_miss(session, found) < 1
    assert found.notes == ()
