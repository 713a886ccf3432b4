"""No way of driving gets past the limits, and no bad reading gets through."""

import math

import numpy as np
import pytest

from drivers import HardwareError, InputError
from drivers.spec.wiring import Terminal
from tests.drivers.rig.logged_bench import (
    APART,
    CASCADE_S,
    DRIVEN,
    FREE_A,
    FREE_B,
    FREE_C,
    SETTLE_S,
    TOGETHER,
    WRITES,
    Bench,
    Scanner,
    Sequencer,
)

ENDS = [FREE_A, FREE_C]
ROWS = np.array([[4.0, 0.0], [1.0, 2.0], [3.0, 5.0]])
#: The middle of the divider is halfway between its ends.
MIDDLES = [2.0, 1.5, 4.0]

BENCHES = {
    "plain": Bench,
    "scanner": lambda **tables: Bench(kinds={"dac": Scanner}, **tables),
    "sequencer": lambda **tables: Bench(TOGETHER, kinds={"dac": Sequencer}, **tables),
    "two devices": lambda **tables: Bench(
        {**APART, "drive.freeC": "other", "sense.freeC": "other"}, kinds={"dac": Scanner}, **tables
    ),
}
every_bench = pytest.mark.parametrize("make_bench", BENCHES.values(), ids=BENCHES)

WAYS_TO_DRIVE = {
    "write": lambda rig, volts: rig.connection.write(ENDS, volts),
    "probe": lambda rig, volts: rig.connection.probe(ENDS, np.array([[1.0, 0.0], [0.5, 0.0], volts]), [FREE_B]),
    "tick_after": lambda rig, volts: rig.tick_after(rig.connection.outputs(ENDS), volts),
    "read_after": lambda rig, volts: rig.connection.inputs([FREE_B]).read_after(rig.connection.outputs(ENDS), volts),
}
every_way = pytest.mark.parametrize("drive", WAYS_TO_DRIVE.values(), ids=WAYS_TO_DRIVE)


def corrected(channel, **correction):
    return {"corrections": {f"dac:{channel}": correction}}


@every_bench
@every_way
def test_a_voltage_beyond_either_limit_is_refused_before_anything_is_sent(make_bench, drive):
    bench = make_bench().driven()
    for volts in (5.001, -0.001, math.nan):
        with pytest.raises(InputError, match="node C of the free twin is outside the limits"):
            drive(bench.rig, [1.0, volts])
    assert bench.calls == []


@every_bench
@every_way
def test_the_limits_themselves_can_be_driven(make_bench, drive):
    bench = make_bench().driven()
    drive(bench.rig, [0.0, 5.0])
    assert bench.live == {"drive.freeC": 5.0}


@every_bench
@every_way
def test_ctrl_c_must_wait_for_every_exchange(make_bench, drive):
    bench = make_bench()
    with bench.rig as rig:
        rig.connect(free="AC")
        drive(rig, [1.0, 2.0])
    assert [call for call in bench.calls if call.device != "clock" and not call.guarded] == []


@every_bench
@every_way
def test_a_reconnection_puts_back_the_last_voltages_however_they_were_driven(make_bench, drive):
    bench = make_bench().driven()
    drive(bench.rig, [2.0, 3.0])
    bench.dac.fail("read_volts", meanwhile=bench.dac.reset)
    assert bench.rig.read() == pytest.approx({"A": 2.0, "B": 2.5, "C": 3.0})


@every_bench
@every_way
def test_an_output_is_asked_for_what_undoes_its_error(make_bench, drive):
    bench = make_bench(wiring=corrected("drive.freeA", gain=1.25, offset_volts=-0.5)).driven()
    drive(bench.rig, [2.0, 3.0])
    assert bench.live == pytest.approx({"drive.freeA": 2.0, "drive.freeC": 3.0})
    drive(bench.rig, [4.5, 3.0])
    assert bench.live == pytest.approx({"drive.freeA": 4.0, "drive.freeC": 3.0})


@every_way
@pytest.mark.parametrize(("offset_volts", "limit"), [(-0.02, 5.0), (0.02, 0.0)])
def test_a_small_correction_stops_at_the_limit(drive, offset_volts, limit):
    bench = BENCHES["scanner"](wiring=corrected("drive.freeA", offset_volts=offset_volts)).driven()
    drive(bench.rig, [limit, 1.0])
    assert bench.volts["drive.freeA"] == limit


@every_way
@pytest.mark.parametrize(("correction", "volts"), [({"gain": 0.5}, 2.54), ({"gain": 2, "offset_volts": 0.5}, 0.46)])
def test_a_correction_that_would_leave_a_node_40_mv_off_is_refused(drive, correction, volts):
    bench = Bench(wiring=corrected("drive.freeA", **correction)).opened()
    bench.rig.connect(free="AC")
    bench.calls.clear()
    with pytest.raises(InputError, match=r"node A of the free twin would take .* from dac:drive\.freeA"):
        drive(bench.rig, [volts, 1.0])
    assert bench.calls == []


@every_way
def test_a_ground_terminal_is_asked_for_nothing_but_zero(drive):
    bench = Bench(cables=["0", "1/gnd"], limits={"min_volts": -1}).opened()
    bench.rig.connect(free="AC", check=False)
    for volts in (0.5, -0.5):
        with pytest.raises(InputError, match="is a ground terminal"):
            drive(bench.rig, [2.0, volts])
    assert bench.live == {}
    drive(bench.rig, [2.0, 0.0])
    assert bench.live == {"drive.0": 2.0}


@pytest.mark.parametrize("volts", [[1.0], [1.0, 2.0, 3.0]])
def test_each_node_needs_exactly_one_voltage(volts):
    bench = Bench().driven()
    with pytest.raises(InputError, match="give one for each"):
        bench.rig.connection.write(ENDS, volts)


def test_one_cable_cannot_give_the_twins_different_voltages():
    bench = Bench(cables="01").opened()
    bench.rig.connect(both="A")
    with pytest.raises(InputError, match="give both the same voltage"):
        bench.rig.drive(free={"A": 1.0}, clamped={"A": 2.0})
    bench.rig.drive(free={"A": 2.0}, clamped={"A": 2.0})
    assert bench.live == {"drive.0": 2.0}


@pytest.mark.parametrize("use", [lambda rig: rig.make_safe(), lambda rig: rig.drive(free={"A": 1.0})])
def test_a_connection_drives_nothing_once_the_rig_was_used_behind_it(use):
    rig = Bench().opened().rig
    connection = rig.connect(free="AC")
    use(rig)
    with pytest.raises(InputError, match="this connection has ended"):
        connection.write(ENDS, [1.0, 2.0])


def test_the_network_settles_before_a_step_and_is_held_after_it():
    bench = Bench().driven()
    WAYS_TO_DRIVE["tick_after"](bench.rig, [1.0, 2.0])
    assert bench.order("sleep", *WRITES) == ["dac.write_volts", "clock.sleep", "dio.write_lines", "clock.sleep"]
    assert bench.given("sleep") == pytest.approx([SETTLE_S, CASCADE_S])


def test_a_sequencer_is_told_how_long_to_settle_and_to_hold():
    bench = BENCHES["sequencer"]().driven()
    WAYS_TO_DRIVE["tick_after"](bench.rig, [1.0, 2.0])
    assert [call.arguments for call in bench.calls] == [pytest.approx((SETTLE_S, CASCADE_S))]


def test_a_closed_sequencer_is_asked_for_no_step():
    rig = BENCHES["sequencer"]().driven().rig
    outputs = rig.connection.outputs(ENDS)
    rig.close()
    with pytest.raises(InputError):
        rig.tick_after(outputs, [1.0, 2.0])
    assert not rig.trigger.in_doubt


def test_a_sequencer_does_not_time_a_step_whose_trigger_is_elsewhere():
    bench = Bench(kinds={"dac": Sequencer, "dio": Sequencer}).driven()
    WAYS_TO_DRIVE["tick_after"](bench.rig, [1.0, 2.0])
    assert bench.order(*WRITES) == ["dac.write_volts", "dio.write_lines"]


# Readings.


@every_bench
@pytest.mark.parametrize("repeats", [1, 2])
def test_a_probe_gives_each_row_its_own_corrected_readings(make_bench, repeats):
    bench = make_bench(wiring=corrected("sense.freeB", gain=0.5, offset_volts=1)).driven()
    readings = bench.rig.connection.probe(ENDS, ROWS, [FREE_C, FREE_B], repeats)
    expected = np.column_stack([ROWS[:, 1], [2.0, 1.0, 6.0]])
    assert readings == pytest.approx(expected.repeat(repeats, axis=0), abs=1e-6)
    assert bench.events == []


def test_a_long_probe_is_split_into_scans_and_loses_no_row():
    bench = BENCHES["scanner"]().driven()
    bench.dac.reply("scan_volts", np.full((2000, 1), 1.0), np.full((1000, 1), 2.0))
    readings = bench.rig.connection.probe(ENDS, ROWS, [FREE_B], repeats=1000)
    assert [len(rows) for rows in bench.given("scan_volts")] == [2000, 1000]
    assert readings[:, 0].tolist() == [1.0] * 2000 + [2.0] * 1000


def test_a_scan_is_not_asked_to_drive_the_outputs_of_another_device():
    bench = BENCHES["two devices"]().driven()
    assert bench.rig.connection.probe(ENDS, ROWS, [FREE_B])[:, 0] == pytest.approx(MIDDLES)


@pytest.mark.parametrize("bad", [[math.inf], [-9.9e37], [math.nan], []], ids=str)
def test_a_scan_with_a_bad_reading_is_reported_and_made_again_row_by_row(bad):
    bench = BENCHES["scanner"]().driven()
    bench.dac.reply("scan_volts", np.array([2.0, 1.5, *bad])[:, None])
    assert bench.rig.connection.probe(ENDS, ROWS, [FREE_B])[:, 0] == pytest.approx(MIDDLES)
    assert bench.kinds == ["bad_reading"]


def test_a_scan_that_fails_midway_leaves_the_rig_counted_as_live():
    bench = BENCHES["scanner"]().driven()
    bench.rig.connection.write(ENDS, [0.0, 0.0])
    bench.dac.fail("scan_volts", error=HardwareError, carried_out=True)
    with pytest.raises(HardwareError):
        bench.rig.connection.probe(ENDS, ROWS, [FREE_B])
    assert bench.rig.energised


def test_a_scan_that_the_instrument_declines_is_made_row_by_row():
    bench = BENCHES["scanner"]().driven()
    bench.dac.reply("scan_volts", None)
    times_s = []
    assert bench.rig.connection.probe(ENDS, ROWS, [FREE_B], 1, times_s)[:, 0] == pytest.approx(MIDDLES)
    assert len(times_s) == 3


@pytest.mark.parametrize(
    ("bad", "named"),
    [
        ([4.0, math.inf], "node B of the free twin reads an overload"),
        ([4.0, -9.9e37], "node B of the free twin reads an overload"),
        ([math.nan, 2.5], "node A of the free twin reads NaN"),
        ([4.0], "sent 1 readings for 2 channels"),
        ([4.0, 2.5, 1.0], "sent 3 readings for 2 channels"),
    ],
)
def test_three_bad_readings_are_passed_over_and_a_fourth_is_a_fault(bad, named):
    bench = Bench().driven()
    bench.dac.reply("read_volts", *[bad] * 3)
    assert bench.rig.read("free", "AB") == pytest.approx({"A": 4.0, "B": 2.5})
    assert bench.kinds == ["bad_reading"] * 3
    bench.dac.reply("read_volts", *[bad] * 4)
    with pytest.raises(HardwareError, match=named):
        bench.rig.read("free", "AB")


def test_a_bad_reading_in_a_sequence_is_read_again():
    bench = BENCHES["sequencer"]().driven()
    bench.dac.reply("write_then_read", [math.nan])
    assert WAYS_TO_DRIVE["read_after"](bench.rig, [4.0, 1.0]) == pytest.approx([2.5])


def test_a_twin_is_read_at_every_node_that_has_a_sense_channel():
    bench = Bench(unsensed=[Terminal("free", "C")]).driven()
    assert bench.rig.read() == pytest.approx({"A": 4.0, "B": 2.5})
    with pytest.raises(InputError, match="there is no twin"):
        bench.rig.read("both")


@pytest.mark.parametrize("peekable", [False, True])
def test_a_display_gets_corrected_readings(peekable):
    bench = Bench(wiring=corrected("sense.freeB", gain=0.5)).driven()
    if peekable:
        bench.dac.peek_volts = bench.dac.sense
    assert bench.rig.connection.inputs([FREE_B]).peek() == pytest.approx([5.0])
    assert len(bench.calls) == (0 if peekable else 1)


@pytest.mark.parametrize(
    ("row_s", "own_times_s", "ages_s"),
    [
        (0.01, None, [0.02, 0.01, 0]),
        (0.0, None, [2 * SETTLE_S, SETTLE_S, 0]),
        (0.01, [7, 7.001, 7.03], [0.03, 0.029, 0]),
    ],
    ids=["evenly spaced", "never closer than the settling", "as the instrument tells"],
)
def test_the_rows_of_a_scan_are_timed_back_from_its_end(row_s, own_times_s, ages_s):
    bench = BENCHES["scanner"]().driven()
    bench.dac.row_s = row_s
    if own_times_s:
        bench.dac.scan_times_s = lambda: np.array(own_times_s)
    times_s = []
    bench.rig.connection.probe(ENDS, ROWS, [FREE_B], times_s=times_s)
    assert bench.now_s - np.array(times_s) == pytest.approx(ages_s)


def test_ctrl_c_ends_a_guarded_probe_between_two_rows():
    bench = Bench().driven()
    with pytest.raises(KeyboardInterrupt), bench.rig.guard:
        bench.rig.guard.post(KeyboardInterrupt())
        bench.rig.connection.probe(ENDS, ROWS, [FREE_B])
    assert bench.order("write_volts", "read_volts") == ["dac.write_volts", "dac.read_volts"]


def test_an_amended_view_holds_its_own_limits_and_leaves_the_rig_its_own():
    bench = Bench().driven()
    view = bench.rig.amended(Bench(limits={"max_volts": 2}).rig.spec)
    with pytest.raises(InputError, match="outside the limits"):
        view.drive(free={"A": 3.0})
    assert bench.live == DRIVEN
    bench.rig.drive(free={"A": 3.0})
    assert bench.volts["drive.freeA"] == 3.0


def test_an_amended_view_reads_by_its_own_tolerances():
    rig = Bench().driven().rig
    view = rig.amended(tolerances=Bench(wiring=corrected("sense.freeB", gain=0.5)).rig.tolerances)
    assert view.read("free", "B") == pytest.approx({"B": 5.0})


def test_a_connection_that_a_view_made_does_not_lend_the_rig_the_views_limits():
    bench = Bench().driven()
    bench.rig.amended(Bench(limits={"max_volts": 9}).rig.spec).connect(free="AC")
    with pytest.raises(InputError, match="outside the limits"):
        bench.rig.connection.write(ENDS, [8.0, 0.0])


def test_the_clamped_twin_can_be_driven_alone():
    bench = Bench().opened()
    bench.rig.connect(clamped="B")
    bench.rig.drive(clamped={"B": 2.0})
    assert bench.live == {"drive.clampedB": 2.0}


def test_a_display_gets_the_readings_of_every_device():
    bench = BENCHES["two devices"]().driven()
    bench.dac.peek_volts = bench.dac.sense
    assert bench.rig.connection.inputs(ENDS).peek() == pytest.approx([4.0, 1.0])


def test_the_rig_knows_that_it_is_live_after_a_scan_in_which_ctrl_c_came():
    bench = BENCHES["scanner"]().opened()
    connection = bench.rig.connect(free="AC")
    bench.dac.before("scan_volts", lambda: bench.rig.guard.interrupt(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        connection.probe(ENDS, ROWS, [FREE_B])
    assert bench.rig.energised


def test_a_write_that_waited_while_the_rig_was_made_safe_is_not_forgotten():
    rig = Bench().driven().rig
    outputs = rig.connection.outputs(ENDS)

    def make_safe_first():
        rig.guard.arm = lambda: None
        rig.make_safe()

    rig.guard.arm = make_safe_first
    outputs.write([1.0, 2.0])
    assert rig.energised
