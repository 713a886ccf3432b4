"""Tuning stores only what fresh readings confirm, and what it measured is then used."""

from pathlib import Path

import numpy as np
import pytest

from controller import Session
from drivers import HardwareError
from sim_backend.board.sense_wires import SenseWires
from tests.controller.tuning.test_tune import divider_wiring, true_volts
from tests.edges_support import DIVIDER
from tests.support import manual_tables, sim_rig, sim_tables, write_toml


def spread_volts(session):
    """How far apart the three free nodes really are, when all are asked for 4.5 V."""
    session.rig.connect(both="ABC")
    session.rig.drive(free=dict.fromkeys("ABC", 4.5))
    return np.ptp(true_volts(session.rig)[:3])


@pytest.mark.slow
def test_spikes_leave_the_tuning_true():
    with Session.open(sim_rig(DIVIDER, flaws="harsh", spike_rate=5e-3)) as session:
        tuning = session.tune()
        assert spread_volts(session) < 4e-3
    assert tuning.noise_volts == pytest.approx(1e-3, rel=0.2)
    assert tuning.advice == ()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["loose_sense", "loose_drive"])
def test_a_loose_contact_gives_a_true_tuning_or_none(kind):
    noticed = 0
    for seed in range(4):
        faults = [{"kind": kind, "where": "B", "open_s": 0.5, "every_s": 4.0}]
        with Session.open(sim_rig(DIVIDER, flaws="typical", faults=faults), seed=seed) as session:
            try:
                tuning = session.tune()
            except HardwareError:
                noticed += 1
                continue
        noticed += any("second try" in advice for advice in tuning.advice)
        # Each output is within 0.1 % and 5 mV, and has about 32 Ω. Each input is better.
        assert max(abs(error.gain - 1) for error in tuning.channels.values()) < 2e-3
        assert max(abs(error.offset_volts) for error in tuning.channels.values()) < 9e-3
        assert max(tuning.series_ohms.values()) < 60
    assert noticed


@pytest.mark.slow
@pytest.mark.parametrize("tables", [{}, manual_tables(3, "ABC")], ids=["switched", "manual"])
def test_a_drifting_input_is_refused_and_the_earlier_tuning_stands(monkeypatch, tables):
    def drifting(wires, volts, inputs, times_s):
        return volts + 0.02 * times_s * (inputs == 1)

    rig = write_toml("rig.toml", sim_tables(DIVIDER, tables=tables, spike_rate=1e-12))
    with Session.open(rig, operator=lambda request: None) as session:
        earlier = session.tune()
        stored = Path("rig.tuning.json").read_bytes()
        monkeypatch.setattr(SenseWires, "carry", drifting)
        with pytest.raises(HardwareError, match=r"twinrig doctor.*any earlier tuning stands"):
            session.tune()
        assert session.rig.tuning == earlier
    assert Path("rig.tuning.json").read_bytes() == stored


def test_small_chips_are_offered_as_the_reason_why_every_drive_sags():
    with Session.open(sim_rig(DIVIDER, flaws="typical", r_ab_ohms=10e3)) as session:
        (advice,) = session.tune().advice
    assert "limits.digipot_ohms" in advice
    assert "sim:" not in advice


def test_later_commands_wait_as_long_as_a_slow_network_was_found_to_need():
    rig = write_toml("rig.toml", sim_tables(DIVIDER, ideal=True, node_farads=5e-8))
    middles = []
    for _ in range(2):
        with Session.open(rig) as session:
            session.rig.connect(free="AC")
            session.rig.drive(free={"A": 4.0, "C": 4.0})
            middles.append(session.rig.read("free", "B")["B"])
            if session.rig.tuning is None:
                session.tune()
    assert middles[0] < 3.9
    assert middles[1] == pytest.approx(4.0, abs=0.02)


def test_a_written_correction_that_the_tuning_belies_is_named_at_every_opening(caplog):
    rig = write_toml("rig.toml", sim_tables(DIVIDER, tables=divider_wiring(sfreeB={"gain": 1.02})))
    with Session.open(rig) as session:
        session.tune()
    with Session.open(rig):
        assert "sim:sfreeB keeps its entry" in caplog.text
