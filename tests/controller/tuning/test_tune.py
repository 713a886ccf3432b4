"""Tuning finds the errors that the bench was given, and later sessions allow for them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import Session
from controller.edges.measuring.hum import mains_waves, means_without_hum
from drivers import HardwareError, InputError, Rig
from drivers.spec.tuning import read_tuning
from tests.edges_support import DIVIDER, TREE, codes_of, open_at, outputs_of, worst_miss
from tests.support import SAMPLES, bench_of, manual_tables, read_json, sim_rig, sim_tables, twinrig, write_toml

TRAINED = [127, 127, 126, 123, 94, 125, 126, 127, 125, 0, 2, 50, 1, 70, 127, 0]


def divider_wiring(**corrections):
    def row(twin, node):
        return {"drive": f"sim:d{twin}{node}", "switch": f"sim:w{twin}{node}", "sense": f"sim:s{twin}{node}"}

    rows = {twin: {node: row(twin, node) for node in "ABC"} for twin in ("free", "clamped")}
    return {"wiring": {"trigger": "sim:t", **rows, "corrections": {f"sim:{c}": e for c, e in corrections.items()}}}


def true_volts(rig):
    return bench_of(rig).board.drives.terminal_volts(np.inf)


@pytest.mark.slow
def test_it_finds_each_flaw_at_the_size_that_it_was_given():
    sizes = {"output_ohms": 50.0, "switch_ohms": 30.0, "switch_spread_percent": 0.0, "meter_ohms": 10e6, "mains_hz": 60}
    with Session.open(sim_rig(flaws="harsh", edge_size_percent=0.0, **sizes)) as session:
        tuning = session.tune()
        assert session.rig.ticks == 0
        assert any(outputs_of(session)) is False
    assert list(tuning.series_ohms.values()) == pytest.approx([80] * 18, rel=0.1)
    assert (tuning.meter_ohms, tuning.noise_volts) == pytest.approx((10e6, 1e-3), rel=0.1)
    # 10 mV on 15 kΩ, and the worst node floats between two edges of 50 kΩ.
    assert tuning.hum_volts == pytest.approx(0.01 * 25 / 15, rel=0.1)
    assert tuning.hum_hz == 60
    assert tuning.advice == ()
    assert tuning.rig_time_s < 10


@pytest.mark.slow
def test_a_trained_board_keeps_its_codes_and_its_outputs_then_agree_within_two_millivolts():
    with open_at(TRAINED, flaws="harsh", seed=2) as session:
        spreads = []
        for _ in range(2):
            session.rig.connect(free="ABCDEFGHI")
            session.rig.drive(free=dict.fromkeys("ABCDEFGHI", 4.5))
            spreads.append(np.std(true_volts(session.rig)[:9]))
            session.rig.tuning or session.tune()
        assert codes_of(session) == [TRAINED] * 2
    assert spreads[1] < 2e-3 < 5e-3 < spreads[0]


@pytest.mark.slow
def test_later_commands_use_the_file_record_it_and_warn_once_it_no_longer_fits():
    Path("lab").mkdir()
    rig = write_toml("lab/bench.toml", sim_tables(DIVIDER, flaws="typical"))
    assert "would help" in twinrig("train", "divider", "--rig", rig, "--steps", 1).stdout
    assert "twinrig tune" in twinrig("doctor", "--rig", rig, "--no-clock").stdout
    result = twinrig("tune", "--rig", rig)
    assert result.exit_code == 0
    assert "In series" in result.stdout
    twinrig("train", "divider", "--rig", rig, "--steps", 1, "--out", "tuned")
    assert read_json("tuned/run.json")["tuning"] == read_json("lab/bench.tuning.json")
    assert "twinrig tune" not in twinrig("doctor", "--rig", rig, "--no-clock").stdout

    other_instrument = twinrig("train", "divider", "--rig", rig, "--steps", 1, "--seed", 1, "--out", "other")
    assert "no longer fits, because sim was" in other_instrument.stderr
    assert read_json("other/run.json")["tuning"] is None
    write_toml(rig, sim_tables(DIVIDER, flaws="typical", tables=divider_wiring()))
    assert "the wiring has changed" in twinrig("safe", "--rig", rig).stderr


@pytest.mark.slow
def test_the_doctor_and_measure_notice_channels_that_have_drifted_since():
    rig = write_toml("rig.toml", sim_tables(TREE))
    twinrig("tune", "--rig", rig)
    write_toml(rig, sim_tables(TREE, input_gain_percent=0.6))
    with Session.open(rig) as session:
        diagnosis = session.doctor(clock=False)
        assert diagnosis.ok is True
        assert "stale" in diagnosis.notes[0]
        assert "no longer as they were tuned" in session.measure().notes[-1]


@pytest.mark.parametrize("text", ["{", '{"kind": "tuning", "format": 1}', '{"kind": "tuning", "format": 2}'])
def test_a_damaged_file_keeps_no_one_from_the_rig(text):
    Path("sim-divider.tuning.json").write_text(text, encoding="utf-8")
    result = twinrig("safe", "--rig", "sim-divider")
    assert result.exit_code == 0
    assert "run `twinrig tune` again" in result.stderr


def test_it_replaces_no_file_of_another_kind():
    Path("sim-divider.tuning.json").write_text("my notes", encoding="utf-8")
    assert twinrig("tune", "--rig", "sim-divider").exit_code == 2
    assert Path("sim-divider.tuning.json").read_text(encoding="utf-8") == "my notes"


def test_the_sample_file_opens_and_is_used():
    added = {"coupling_ohms": None, "settles_slowly": False}
    shutil.copy(SAMPLES / "tuning-1.json", "rig.tuning.json")
    with Session.open(write_toml("rig.toml", sim_tables(DIVIDER, flaws="typical"))) as session:
        assert session.rig.tuning == read_tuning(SAMPLES / "tuning-1.json")
        assert session.rig.tuning.document() == read_json(SAMPLES / "tuning-1.json") | added


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sim", "advice"),
    [
        ({"output_ohms": 470.0}, "in series"),
        ({"meter_ohms": 1e6}, "meter loads"),
        ({"hum_volts": 0.05}, "hum"),
        ({"read_noise_volts": 0.006}, "noisy"),
        ({"node_farads": 2e-9}, "timing.settle_s"),
    ],
)
def test_it_gives_advice_where_the_hardware_is_the_cure(sim, advice):
    with Session.open(sim_rig(DIVIDER, **sim)) as session:
        (given_advice,) = session.tune().advice
    assert advice in given_advice


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "where"), [("dead_drive", "B"), ("short", "B-D"), ("swapped_sense", "A,E")])
def test_a_faulty_rig_is_sent_to_the_doctor_and_nothing_is_kept(kind, where):
    rig = write_toml("rig.toml", sim_tables(TREE, faults=[{"kind": kind, "where": where}]))
    result = twinrig("tune", "--rig", rig)
    assert result.exit_code == 3
    assert "twinrig doctor" in result.stderr
    assert not Path("rig.tuning.json").exists()


def test_a_manual_rig_is_tuned_from_one_patch_and_told_what_was_left_out():
    asked = []
    with Session.open(sim_rig(flaws="harsh", tables=manual_tables()), operator=asked.append) as session:
        tuning = session.tune()
        session.rig.connect(both="ABCDEFGH")
        session.rig.drive(free=dict.fromkeys("ABCDEFGH", 0.5))
        assert np.std(true_volts(session.rig)[:8]) < 2e-3
    assert len(asked) == 1
    assert tuning.series_ohms == {}
    assert tuning.hum_volts > 5e-3
    assert "sim:freeI" in tuning.advice[0]


def test_a_written_correction_stands_in_place_of_the_measured_one():
    spec = sim_rig(DIVIDER, ideal=True, tables=divider_wiring(sfreeB={"gain": 1.02}))
    with Session.open(spec) as session:
        tuning = session.tune()
        session.rig.connect(free="B")
        session.rig.drive(free={"B": 4.0})
        assert session.rig.read("free", "B")["B"] == pytest.approx(true_volts(session.rig)[1] / 1.02)
    assert "sim:sfreeB keeps its entry" in tuning.advice[0]


@settings(max_examples=15)
@given(st.floats(0.5, 1.5), st.floats(-0.3, 0.3), st.floats(0, 5))
def test_no_correction_takes_an_output_beyond_the_limits(gain, offset_volts, volts):
    error = {"gain": gain, "offset_volts": offset_volts}
    with Rig(sim_rig(DIVIDER, ideal=True, tables=divider_wiring(dfreeA=error))) as rig:
        rig.connect(free="A")
        try:
            rig.drive(free={"A": volts})
        except InputError as refusal:
            assert "wiring.corrections" in str(refusal)
            assert not offset_volts <= volts <= 5 * gain + offset_volts
        else:
            assert gain * true_volts(rig)[0] + offset_volts == pytest.approx(volts, abs=0.0301)
        assert -1e-9 <= true_volts(rig)[0] <= 5 + 1e-9


def test_where_corrections_leave_no_room_training_works_inside_the_rails():
    errors = {f"d{twin}{node}": {"gain": 0.55} for twin in ("free", "clamped") for node in "ABC"}
    errors |= {f"s{twin}{node}": {"gain": 1 / 0.55} for twin in ("free", "clamped") for node in "ABC"}
    peaks = []
    with Session.open(sim_rig(DIVIDER, tables=divider_wiring(**errors))) as session:
        run = session.train("divider", steps=90, callbacks=[lambda step: peaks.append(max(outputs_of(session)))])
    assert 4.9 < max(peaks) <= 5
    assert run["free_B"][-1] == pytest.approx(3.75, abs=0.1)


@pytest.mark.slow
@given(st.sampled_from([50.0, 60.0]), st.floats(0, 6.3), st.floats(1e-3, 7e-3))
def test_hum_is_taken_out_however_the_readings_are_spaced(hz, phase, spacing_s):
    times_s = 100 + spacing_s * np.arange(37)
    volts = 2.0 + 0.03 * np.sin(2 * np.pi * hz * times_s + phase)
    tolerances = Rig("sim-divider").tolerances
    means = means_without_hum(volts[:, None], np.zeros(37, int), mains_waves(times_s), tolerances)
    assert means.volts[0, 0] == pytest.approx(2.0, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("tuned", [False, True])
@pytest.mark.parametrize("quiet", [False, True])
def test_measure_is_right_on_a_harsh_bench_even_with_a_noiseless_meter(tuned, quiet):
    codes = [100, 31, 127, 8, 64, 77]
    with open_at(codes, TREE, flaws="harsh", read_noise_volts=0.0 if quiet else 1e-3) as session:
        if tuned:
            session.tune()
        found = session.measure()
        assert worst_miss(session, found) < 1
        assert found.misfit < 2
        assert found.notes == ()


@pytest.mark.slow
@pytest.mark.parametrize("tuned", [False, True])
def test_on_a_harsh_bench_the_doctor_finds_nothing_and_a_snapshot_restores_every_code(tuned):
    with open_at(TRAINED, flaws="harsh", seed=4) as session:
        if tuned:
            session.tune()
        diagnosis = session.doctor(curves=tuned)
        assert diagnosis.findings == []
        assert codes_of(session) == [TRAINED] * 2
        assert diagnosis.clocks > 100
        session.save("state.json")
        assert codes_of(session) == [TRAINED] * 2
        session.reset()
        assert session.restore("state.json").ok is True
        assert codes_of(session) == [TRAINED] * 2


@pytest.mark.slow
@pytest.mark.parametrize("codes", [[0, 0], [1, 1], [1, 0], [2, 2], [127, 127], [127, 126], [127, 0]])
@pytest.mark.parametrize("flaws", [{}, {"flaws": "harsh"}], ids=["flawless", "harsh"])
def test_neither_save_nor_the_doctor_loses_a_step_at_an_end_stop(codes, flaws):
    with open_at(codes, DIVIDER, **flaws) as session:
        session.save("state.json")
        assert codes_of(session) == [codes] * 2
        assert session.doctor(curves=False).findings == []
        assert codes_of(session) == [codes] * 2


@pytest.mark.slow
def test_restore_is_not_ok_for_an_edge_that_its_snapshot_was_unsure_of():
    with open_at([100, 31, 127, 8, 64, 77], TREE) as session:
        session.save("state.json")
        document = read_json("state.json")
        document["free"]["sigma_ohms"][4] = 3000.0
        Path("state.json").write_text(json.dumps(document), encoding="utf-8")
        result = session.restore("state.json")
    assert result.ok is False
    assert result.unsure == ("E-F",)
    assert result.left_over == {}
    assert "unsure of E-F" in result.summary


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_a_meter_that_keeps_step_with_the_mains_still_sizes_the_hum(mains_hz):
    with Session.open(
        sim_rig(DIVIDER, flaws="harsh", edge_size_percent=0.0, latency_s=0.02, mains_hz=mains_hz)
    ) as session:
        tuning = session.tune()
    # 10 mV on 15 kΩ, and an end node floats on one edge of 50 kΩ.
    assert tuning.hum_volts == pytest.approx(0.01 * 50 / 15, rel=0.1)
    assert tuning.hum_hz == mains_hz


@pytest.mark.slow
def test_a_tuning_made_on_low_edges_does_not_blind_the_interlock_after_a_power_up():
    faults = [{"kind": "short", "where": "G-H", "at_step": 9}]
    with open_at([1] * 16, flaws="harsh", faults=faults) as session:
        assert "tune again after the next power-up" in session.tune().advice[0]
        session.reset()
        # The 80 Ω seem to be thousands, which at 5 mA would excuse a sag of more than the whole range.
        assert min(session.rig.tuning.series_ohms.values()) > 1000
        assert session.rig.tolerances.most_sag_volts < 2
        with pytest.raises(HardwareError, match="edge G-H"):
            session.train("allostery", steps=12, record=False)


def test_a_manual_rig_with_an_output_for_every_node_has_them_all_tuned():
    with Session.open(sim_rig(DIVIDER, tables=manual_tables(3, "ABC")), operator=lambda request: None) as session:
        assert set(session.rig.spec.wiring.outputs) <= session.tune().channels.keys()


@pytest.mark.slow
def test_a_run_that_goes_on_with_another_tuning_keeps_the_earlier_one_on_record():
    with Session.open(sim_rig(DIVIDER, flaws="typical")) as session:
        first = session.tune()
        session.train("divider", steps=4, out="run")
        assert "method" not in [event["kind"] for event in session.resume("run", steps=6).events]
        second = session.tune()
        run = session.resume("run", steps=8)
    (event,) = [event for event in run.events if event["kind"] == "method"]
    assert event["step"] == 6
    assert event["before"]["tuning"]["channels"] == first.document()["channels"]
    assert run.info["tuning"]["channels"] == second.document()["channels"] != first.document()["channels"]
