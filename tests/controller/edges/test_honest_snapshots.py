"""What save and restore claim, held against the board's true codes."""

import json

import numpy as np
import pytest

from drivers.errors import TwinrigError
from tests.edges_support import DIVIDER, TREE, codes_of, open_at, set_codes
from tests.support import bench_of, sim_tables, twinrig, write_toml

pytestmark = pytest.mark.slow

STATE = [100, 31, 127, 8, 64, 77]
CHAIN = ["A-B", "B-C", "C-D"]


def miss_clocks(session, numbers, chips=np.s_[:]):
    """Have these chips ignore the clocks with these numbers, counted from now."""
    digipots = bench_of(session.rig).board.digipots
    count = digipots.count
    sent = []

    def missing(up):
        before = digipots.codes.copy()
        count(up)
        sent.append(up)
        if len(sent) in numbers:
            digipots.codes[chips] = before[chips]

    digipots.count = missing


@pytest.mark.parametrize(("taps", "said"), [(32, 32), (256, 256), (32, 128), (100, 128), (256, 128)])
def test_other_chips_come_back_whatever_the_rig_file_says(taps, said):
    codes = [taps - 1, taps // 3, 3]
    with open_at(codes, CHAIN, taps=taps, tables={"board": {"taps": said}}) as session:
        assert session.save("state.json").complete
        set_codes(session, [0, 1, 2])
        result = session.restore("state.json")
        assert codes_of(session) == [codes, codes]
    assert result.ok
    assert any(f"set taps = {taps}" in note for note in result.notes) == (taps != said)


def test_chips_that_power_up_at_code_0_are_calibrated_but_trained_ones_are_left_alone():
    with open_at([0] * 6, TREE, tables={"board": {"power_up_code": 0}}) as session:
        session.calibrate("chips.json")
        assert codes_of(session) == [[0] * 6] * 2
        set_codes(session, STATE)
        assert np.rint(session.measure(calibration="chips.json").codes[0]).tolist() == STATE
        with pytest.raises(TwinrigError, match="not at code 0"):
            session.calibrate("chips.json")
        assert codes_of(session) == [STATE, STATE]


@pytest.mark.parametrize(
    ("sim", "advice"),
    [
        ({"faults": [{"kind": "stuck", "where": "B-C"}]}, "B-C could not be seen to follow"),
        ({"faults": [{"kind": "dead_trigger"}]}, "twinrig doctor"),
        ({"summing": "passive"}, "twinrig tune"),
    ],
)
def test_a_snapshot_that_could_not_come_back_is_written_but_is_not_complete(sim, advice, tmp_path):
    with open_at([100, 31, 64], CHAIN, **sim) as session:
        saved = session.save(tmp_path / "state.json")
    assert not saved.complete
    assert advice in saved.notes[-1]
    assert (tmp_path / "state.json").exists()


def test_twins_that_are_apart_are_sent_to_align():
    with open_at([64] * 3, CHAIN) as session:
        set_codes(session, [100, 31, 64], [97, 31, 64])
        saved = session.save("state.json")
    assert not saved.complete
    assert "different codes at A-B," in saved.notes[-1]


def test_a_loose_contact_gets_no_clock():
    loose = {"kind": "loose_sense", "where": "B", "open_s": 0.02, "every_s": 0.1}
    with open_at(STATE, TREE, faults=[loose]) as session:
        assert not session.measure(patience_s=1).complete
        assert not session.save("state.json").complete
        assert session.rig.ticks == 0


def test_spikes_spoil_neither_a_save_nor_a_restore():
    with open_at([100, 31, 64], CHAIN, spike_rate=0.003) as session:
        assert session.save("state.json").complete
        assert codes_of(session) == [[100, 31, 64]] * 2
        session.reset()
        assert session.restore("state.json").ok
        assert codes_of(session) == [[100, 31, 64]] * 2


def test_save_names_a_chip_that_it_left_one_code_off():
    with open_at(STATE, TREE) as session:
        miss_clocks(session, {9}, chips=(1, 4))
        saved = session.save("state.json")
        assert np.abs(np.array(codes_of(session)) - STATE).sum(axis=0).tolist() == [0, 0, 0, 0, 1, 0]
    assert saved.off_by_codes == {"E-F": 1}
    assert not saved.complete


def test_once_a_clock_was_missed_save_names_the_edges_that_it_cannot_verify_too():
    # Two edges at code 0 hide the exact code of A-C.
    edges, codes = ["A-B", "B-C", "A-C", "C-D", "D-E"], [0, 0, 120, 64, 90]
    with open_at(codes, edges) as session:
        sound = session.save("state.json")
        assert codes_of(session) == [codes, codes]
        miss_clocks(session, {25}, chips=(1, [2, 4]))
        saved = session.save("state.json")
        changed = np.array(edges)[(np.array(codes_of(session)) != codes).any(axis=0)].tolist()
    assert "A-C" in sound.unverified
    assert sound.off_by_codes == {}
    assert changed == ["A-C", "D-E"]
    assert "A-C" in saved.unverified
    assert set(changed) <= set(saved.off_by_codes)
    assert any("only estimates" in note for note in saved.notes)


@pytest.mark.parametrize(("numbers", "chips"), [({9, 11}, np.s_[:, 4]), ({9}, np.s_[:])])
def test_save_puts_back_edges_that_missed_clocks(numbers, chips):
    with open_at(STATE, TREE) as session:
        miss_clocks(session, numbers, chips)
        saved = session.save("state.json")
        assert codes_of(session) == [STATE, STATE]
    assert saved.off_by_codes == {}
    assert not saved.complete


@pytest.mark.parametrize(
    ("codes", "chips"), [([60, 60, 60], np.s_[:]), ([90, 30, 40], np.s_[:]), ([90, 30, 40], (1, 1))]
)
def test_restore_makes_up_for_clocks_that_are_missed_on_the_way_down(codes, chips):
    with open_at(codes, CHAIN) as session:
        session.save("state.json")
        miss_clocks(session, {175, 180}, chips)
        assert session.restore("state.json").ok
        assert codes_of(session) == [codes, codes]


def test_a_restore_whose_two_checks_show_different_misses_is_ok_only_if_the_edges_are_back():
    codes = [90, 30, 40]
    with open_at(codes, CHAIN, seed=4) as session:
        session.save("state.json")
        miss_clocks(session, {175, 180})
        result = session.restore("state.json")
        assert result.ok == (codes_of(session) == [codes, codes])


def test_ratios_alone_are_complete_only_if_they_fix_the_codes():
    spread = [120, 21, 33, 47, 58, 15, 90, 40, 101, 27, 52, 75, 64, 110, 36, 83]
    with open_at(spread) as session:
        assert session.save("state.json", clock=False).complete
        session.reset()
        session.restore("state.json")
        assert codes_of(session) == [spread, spread]

    rig = write_toml("rig.toml", sim_tables(DIVIDER, state_file="board.json"))
    result = twinrig("save", "divider.json", "--no-clock", "--json", "--rig", rig)
    assert result.exit_code == 0
    assert json.loads(result.stdout)["complete"] is False
