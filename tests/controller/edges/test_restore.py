import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller import Session
from controller.edges.steering.engine import Steering
from controller.edges.steering.round_trip import RoundTrip
from sim_backend.emulators.emulator import Emulator
from tests.edges_support import DIVIDER, TREE, codes_of, open_at, outputs_of, peak_amps, set_codes
from tests.support import (
    SAMPLES,
    bench_of,
    board_state,
    manual_tables,
    read_json,
    sim_rig,
    sim_tables,
    twinrig,
    write_toml,
)

pytestmark = pytest.mark.slow


STATE = [100, 31, 127, 8, 64, 77]


@settings(max_examples=10)
@given(st.lists(st.sampled_from([-1, 1]), min_size=16, max_size=16))
def test_one_clock_steps_each_edge_the_way_that_was_asked(directions):
    with open_at([64] * 16) as session:
        steering = Steering(session.rig)
        steering.assume_at_least(np.full(16, 40e3))
        steering.step(steering.plan(np.array(directions)))
        assert codes_of(session) == [[64 + direction for direction in directions]] * 2


def test_edges_that_wait_at_an_end_stop_lose_no_step():
    with open_at([127, 0, 127, 60, 60, 1], TREE) as session:
        with RoundTrip(Steering(session.rig)) as trip:
            trip.go_to(np.array([0, 0, -6, 10, -4, 0]), inward=np.array([-1, 1, -1, 0, 0, 1]))
            assert codes_of(session) == [[127, 0, 121, 70, 56, 1]] * 2
        assert codes_of(session) == [[127, 0, 127, 60, 60, 1]] * 2


@settings(max_examples=5)
@given(st.sampled_from([DIVIDER, TREE]), st.integers(0, 999))
@example(DIVIDER, 128)  # Here the next scale down fits as well, and both edges end one code low.
def test_any_state_comes_back_within_one_code_from_any_other(edges, seed):
    saved, free, clamped = np.random.default_rng(seed).integers(0, 128, (3, len(edges))).tolist()
    Path("state.json").unlink(missing_ok=True)  # An earlier example's, which may be of the other network.
    with open_at(saved, edges, seed=seed) as session:
        session.save("state.json")
        assert codes_of(session) == [saved, saved]
        set_codes(session, free, clamped)
        result = session.restore("state.json")
        assert codes_of(session) == [result.goal_codes.tolist()] * 2
        assert not any(outputs_of(session))
    assert result.ok is True
    assert result.left_over == {}
    assert np.abs(result.goal_codes - saved).max() <= (1 if edges == DIVIDER else 0)


@pytest.mark.parametrize("saved", [[90, 90], [127, 0]])
def test_the_scale_is_kept_where_ratios_alone_cannot_tell_it(saved):
    with open_at(saved, DIVIDER) as session:
        session.save("state.json")
        session.reset()
        assert session.restore("state.json").ok
        assert codes_of(session) == [saved, saved]


def test_a_trained_network_survives_a_power_cycle_inside_the_current_limit(monkeypatch):
    rig = ["--rig", write_toml("rig.toml", sim_tables(state_file="board.json"))]
    twinrig("train", "allostery", *rig)
    trained = read_json("board.json")["free_codes"]
    assert {0, 127} <= set(trained)
    peak = peak_amps(monkeypatch)
    assert twinrig("save", "state.json", *rig).exit_code == 0
    assert read_json("board.json")["free_codes"] == trained
    twinrig("reset", *rig)
    result = twinrig("restore", "state.json", *rig, "--json")
    board = read_json("board.json")
    assert result.exit_code == 0
    assert board["free_codes"] == trained
    assert board["clamped_codes"] == trained
    assert json.loads(result.stdout)["clocks"] == board["steps"] <= 400
    assert peak() <= 5e-3


def test_a_stuck_edge_is_reported_as_left_over_and_the_rest_are_restored():
    with open_at(STATE, TREE) as session:
        session.save("state.json", steps=False)
    faults = [{"kind": "stuck", "where": "A-B"}]
    rig = write_toml("rig.toml", sim_tables(TREE, state_file="board.json", faults=faults))
    result = twinrig("restore", "state.json", "--rig", rig, "--json")
    assert result.exit_code == 1
    assert json.loads(result.stdout)["left_over"] == ["A-B"]
    assert read_json("board.json")["free_codes"] == [64, *STATE[1:]]


def test_a_save_that_a_faulty_edge_did_not_follow_says_so_and_keeps_the_state_from_before():
    with open_at([100, 31, 110, 0, 64, 77], TREE, faults=[{"kind": "inverted", "where": "D-E"}]) as session:
        saved = session.save("state.json")
        codes = codes_of(session)[0]
    assert saved.off_by_codes == {"D-E": pytest.approx(codes.pop(3), rel=0.2)}
    assert codes == [100, 31, 110, 64, 77]
    assert "twinrig doctor" in saved.notes[-1]
    assert read_json("state.json")["free"]["ohms"][3] < 100


def test_a_dead_trigger_is_not_reported_as_a_restore():
    with open_at(STATE, TREE) as session:
        session.save("state.json", steps=False)
    with open_at([64] * 6, TREE, faults=[{"kind": "dead_trigger"}]) as session:
        result = session.restore("state.json")
    assert not result.ok
    assert result.clocks <= 400


def test_an_edge_cut_before_the_save_is_left_out_and_one_cut_after_is_left_over():
    with open_at(STATE, TREE) as session:
        session.rig.cut("B-C")
        session.save("state.json")
        assert session.restore("state.json").ok
        session.rig.cut("E-G")
        assert session.restore("state.json").left_over == {"E-G": np.inf}


def test_a_chip_at_the_edge_of_its_tolerance_is_not_taken_for_stuck():
    with open_at(STATE, TREE) as session:
        bench_of(session.rig).board.digipots._ohms_per_code[:, 0] *= 0.65
        set_codes(session, STATE)
        session.save("state.json")
        assert session.restore("state.json").notes == ()
        assert codes_of(session) == [STATE, STATE]


def test_other_chips_get_the_nearest_resistances():
    with open_at([100, 31, 90, 48, 64, 77], TREE) as session:
        saved = session.save("state.json").free_ohms
    with open_at([64] * 6, TREE, seed=5) as session:
        result, now = session.restore("state.json"), session.measure().free_ohms
    assert "nearest" in result.notes[0]
    assert now / now.sum() == pytest.approx(saved / saved.sum(), rel=0.02)


def test_twins_that_drifted_apart_are_brought_to_the_free_twin():
    faults = [{"kind": "twin_offset", "where": "B-D", "codes": -7}]
    result = twinrig("align", "--rig", write_toml("rig.toml", sim_tables(TREE, state_file="board.json", faults=faults)))
    assert result.exit_code == 0
    assert "B-D by -7" in result.stdout
    assert read_json("board.json")["clamped_codes"] == read_json("board.json")["free_codes"] == [64] * 6


def test_ctrl_c_during_a_save_puts_the_edges_back():
    def interrupt(doing, fraction):
        if codes_of(session)[0][2] < 110:
            raise KeyboardInterrupt

    with open_at(STATE, TREE) as session:
        with pytest.raises(KeyboardInterrupt):
            session.save("state.json", progress=interrupt)
        assert codes_of(session) == [STATE, STATE]
        assert not any(outputs_of(session))


def test_a_rig_with_too_few_outputs_saves_and_compares_but_sends_no_clock():
    with Session.open(sim_rig(TREE, tables=manual_tables(8, "ABCDEFG")), operator=lambda request: None) as session:
        assert session.save("state.json").scale == "relative"
        assert session.restore("state.json").ok
        set_codes(session, [64, 64, 64, 80, 64, 64])
        result = session.restore("state.json")
        assert result.ok is False
        assert list(result.left_over) == ["D-E"]
        assert session.rig.ticks == 0
    assert "14, where it has 8" in result.notes[0]


def test_the_sample_snapshot_restores_whatever_the_order_of_the_edges():
    with open_at([64] * 6, TREE) as session:
        session.restore(SAMPLES / "snapshot-1.json")
        assert codes_of(session)[0] == STATE
    with open_at([64] * 6, [edge[::-1].lower() for edge in TREE[::-1]], ideal=True) as session:
        session.restore(SAMPLES / "snapshot-1.json")
        assert codes_of(session)[0] == pytest.approx(STATE[::-1], rel=0.15, abs=1)


def test_the_sample_calibration_opens():
    with open_at(STATE, TREE) as session:
        assert np.rint(session.measure(calibration=SAMPLES / "calibration-1.json").codes[0]).tolist() == STATE


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"edges": [*TREE[:5], "E-X"]}, "another network: rig.toml lacks E-X and adds E-G"),
        ({"edges": TREE[:5]}, "damaged"),
        ({"free": None}, "damaged"),
        ({"format": 2}, "upgrade"),
        ({"kind": "calibration"}, "not a snapshot"),
    ],
)
def test_a_wrong_snapshot_is_refused_before_the_rig_is_opened(change, message):
    Path("state.json").write_text(json.dumps(read_json(SAMPLES / "snapshot-1.json") | change), encoding="utf-8")
    rig = write_toml("rig.toml", sim_tables(TREE, state_file="board.json"))
    result = twinrig("restore", "state.json", "--rig", rig)
    assert result.exit_code == 2
    assert Path("board.json").exists() is False
    assert message in result.stderr


@pytest.mark.parametrize("place", ["rig.toml", ".", "no/such/folder.json"])
def test_save_overwrites_nothing_but_a_snapshot(place):
    rig = write_toml("rig.toml", sim_tables(TREE, state_file="board.json"))
    assert twinrig("save", place, "--rig", rig).exit_code == 2
    assert [path.name for path in Path().iterdir()] == ["rig.toml"]


def test_measure_save_and_restore_work_through_an_emulated_instrument():
    with Emulator("visa", sim_rig(DIVIDER)) as emulator:
        emulator.write_rig(Path("rig.toml"))
        twinrig("train", "divider", "--rig", "rig.toml", "--steps", 15)
        trained = board_state(emulator)
        edges = json.loads(twinrig("measure", "--rig", "rig.toml", "--json").stdout)["edges"]
        ratio = trained.free_ohms[0] / trained.free_ohms[1]
        assert edges["A-B"]["free_ohms"] / edges["B-C"]["free_ohms"] == pytest.approx(ratio, rel=0.01)
        assert twinrig("save", "state.json", "--rig", "rig.toml").exit_code == 0
        assert twinrig("restore", "state.json", "--rig", "rig.toml").exit_code == 0
        assert board_state(emulator).clamped_codes == trained.free_codes != [64, 64]


def test_chips_with_uneven_taps_give_no_false_ok():
    with open_at(
        [127, 127, 127, 127, 96, 1, 125, 106, 92, 125, 6, 127, 20, 127, 127, 12], tap_error_codes=0.5
    ) as session:
        session.save("state.json")
        session.reset()
        result = session.restore("state.json")
    assert result.ok is False
    assert result.reached is True
    assert "A-B" in result.unsure
