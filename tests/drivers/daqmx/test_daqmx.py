"""The driver's ports, through the real nidaqmx against the emulator."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.session import Session
from drivers.errors import HardwareError
from drivers.spec.rig_file import load_rig, rig_from_tables
from tests.daqmx_support import DRIVES, RELAY, SENSES, SWITCHES, TRIGGER, open_example, open_lab, rewired
from tests.support import manual_tables, sim_rig, twinrig, write_toml

pytestmark = pytest.mark.slow


ROWS = np.column_stack([np.linspace(0.5, 4, 20), np.linspace(5, 2, 20)])
# Two equal edges in a chain: the middle node is halfway.
ANSWERS = np.column_stack([ROWS[:, 0], ROWS.mean(axis=1), ROWS[:, 1]])


@pytest.fixture
def lab():
    with open_lab() as lab:
        yield lab


def test_readings_come_back_in_the_order_asked(lab):
    assert lab.driving().read_volts(SENSES[::-1]) == pytest.approx([3, 2, 1])


def test_the_identity_names_each_module_and_survives_reopening(lab):
    device = lab.device()
    identity = device.open()
    assert all(part in identity for part in ("cDAQ1Mod1: NI 9205", "cDAQ1Mod2: NI 9264", "Dio1: USB-6509", "serial"))
    device.close()
    assert device.open() == identity


def test_opening_and_closing_change_nothing(lab):
    first = lab.driving()
    first.write_lines(TRIGGER, [True])
    first.close()
    second = lab.opened()
    assert second.read_lines(TRIGGER + SWITCHES) == [True, True, True]
    second.close()
    state = lab.state()
    assert state.steps == 1
    assert state.trigger is True
    assert state.powered is True
    assert state.output_volts[:3] == [1, 0, 3]
    assert not lab.server.hardware.tasks


def test_a_first_partial_write_leaves_what_an_earlier_client_set(lab):
    first = lab.driving()
    first.write_lines(TRIGGER, [True])
    first.close()
    second = lab.opened()
    second.write_volts(DRIVES[:1], [2.0])
    second.write_lines(SWITCHES[:1], [False])
    state = lab.state()
    assert state.output_volts[:3] == [2, 0, 3]
    assert state.closed_terminals == [2]
    assert state.trigger is True
    assert state.steps == 1


def test_any_writes_leave_the_other_channels_and_the_trigger_alone(lab):
    device = lab.opened()
    device.write_lines(TRIGGER, [True])
    volts, closed = [0.0] * 6, [False] * 6

    @settings(max_examples=20)
    @given(st.dictionaries(st.integers(0, 5), st.tuples(st.floats(-10, 10), st.booleans()), min_size=1))
    def check(writes):
        device.write_volts(tuple(f"cDAQ1Mod2/ao{i}" for i in writes), [value for value, _ in writes.values()])
        device.write_lines(tuple(f"Dio1/port0/line{i + 2}" for i in writes), [level for _, level in writes.values()])
        for i, (value, level) in writes.items():
            volts[i], closed[i] = value, level
        state = lab.state()
        assert state.output_volts == volts
        assert state.closed_terminals == np.flatnonzero(closed).tolist()
        assert state.steps == 1

    check()


@pytest.mark.parametrize("volts", [math.nan, math.inf, 10.5])
def test_a_voltage_that_no_output_can_give_is_never_sent(lab, volts):
    device = lab.driving()
    lab.server.requests.clear()
    with pytest.raises(HardwareError, match=r"^daq: .* outside the outputs' ±10 V"):
        device.write_volts(DRIVES, [2.0, volts])
    with pytest.raises(HardwareError, match="outside the outputs"):
        device.scan_volts(DRIVES, np.vstack([ROWS, [0, volts]]), SENSES, 1e-4)
    assert not lab.server.requests


def test_a_channel_that_is_not_wired_is_named(lab):
    with pytest.raises(HardwareError, match="cDAQ1Mod1/ai30' is not wired"):
        lab.opened().read_volts(("cDAQ1Mod1/ai30",))


def test_a_reading_at_the_rail_is_infinite():
    with open_lab(sim_rig(["A-B", "B-C"], ideal=True, tables={"limits": {"max_volts": 4.0}})) as lab:
        device = lab.driving(input_range_volts=5, samples=2)
        device.write_volts(DRIVES, [6.0, -7.0])
        assert device.read_volts(SENSES) == [math.inf, pytest.approx(-0.5), -math.inf]
        assert device.scan_volts(DRIVES, np.tile([6.0, 1.0], (16, 1)), SENSES, 1e-4)[-1, 0] == math.inf


def test_averaging_25_samples_leaves_a_fifth_of_the_noise():
    with open_lab(sim_rig(["A-B", "B-C"], ideal=True, read_noise_volts=0.01)) as lab:
        device = lab.driving(samples=25)
        points = np.array([device.read_volts(SENSES) for _ in range(30)]) - [1, 2, 3]
        scanned = device.scan_volts(DRIVES, ROWS, SENSES, 1e-4) - ANSWERS
        assert [points.std(), scanned.std()] == pytest.approx([0.002, 0.002], rel=0.3)


def test_the_range_and_convert_rate_reach_every_module():
    with rewired({"cDAQ1Mod1/ai1": "cDAQ1Mod4/ai1", "cDAQ1Mod2/ao2": "cDAQ1Mod3/ao2"}) as lab:
        lab.opened(convert_hz=5e3, output_range_volts=6)
        tasks = {task.kind: task for task in lab.server.hardware.tasks.values()}
        assert tasks["ai"].convert_hz == {"cDAQ1Mod1": 5e3, "cDAQ1Mod4": 5e3}
        assert set(tasks["ao"].spans_volts) == {(-6, 6)}


def test_a_batch_is_one_write_and_one_read_and_the_outputs_stay_at_its_last_row(lab):
    device = lab.driving()
    other = ("cDAQ1Mod2/ao4",)
    device.write_volts(other, [0.25])
    for rows, answers in ((ROWS, ANSWERS), (ROWS[:17], ANSWERS[:17]), (ROWS[:17], ANSWERS[:17])):
        lab.server.requests.clear()
        assert device.scan_volts(DRIVES, rows, SENSES, 1e-4) == pytest.approx(answers)
        assert lab.server.requests["WriteAnalogF64"] == 1
        assert lab.server.requests["ReadAnalogF64"] == 1
    assert lab.server.requests["CreateTask"] == 0
    device.write_volts(("cDAQ1Mod2/ao5",), [0.5])
    assert lab.state().output_volts == [ROWS[16, 0], 0, ROWS[16, 1], 0, 0.25, 0.5]
    assert device.read_volts(SENSES) == pytest.approx(ANSWERS[16])
    assert not lab.server.hardware.implicit_starts


def test_a_scan_waits_for_a_slow_network():
    with open_lab(sim_rig(["A-B", "B-C"], ideal=True, node_farads=5e-9)) as lab:
        device = lab.driving()
        assert np.abs(device.scan_volts(DRIVES, ROWS, SENSES, 0.0) - ANSWERS).max() > 0.01
        assert device.scan_volts(DRIVES, ROWS, SENSES, 0.01) == pytest.approx(ANSWERS, abs=1e-4)


def test_a_batch_too_large_for_one_message_is_split(lab):
    rows = np.tile(ROWS, (5, 1))
    assert lab.driving(samples=1000).scan_volts(DRIVES, rows, SENSES, 1e-4) == pytest.approx(np.tile(ANSWERS, (5, 1)))
    assert lab.server.requests["ReadAnalogF64"] == 2


@pytest.mark.parametrize(("rows", "table"), [(15, {}), (20, {"scan_from_rows": 0})])
def test_a_small_batch_is_not_scanned(lab, rows, table):
    assert lab.driving(**table).scan_volts(DRIVES, ROWS[:rows], SENSES, 1e-4) is None


def test_devices_that_share_no_clock_go_point_by_point():
    with rewired({"cDAQ1Mod2": "Dev2", "cDAQ1Mod1/ai1": "Dev1/ai1"}) as lab:
        device = lab.opened()
        drives, senses = ("Dev2/ao0", "Dev2/ao2"), (SENSES[0], "Dev1/ai1", SENSES[2])
        device.write_lines(SWITCHES, [True, True])
        assert device.scan_volts(drives, ROWS, senses, 1e-4) is None
        device.write_volts(drives, [1.0, 4.0])
        assert device.read_volts(senses) == pytest.approx([1, 2.5, 4])


def test_a_scan_that_the_device_refuses_is_not_tried_again(lab):
    device, holder = lab.driving(), lab.task()
    # The chassis has one output clock, and another program takes it.
    holder.ao_channels.add_ao_voltage_chan("cDAQ1Mod6/ao0")
    holder.timing.cfg_samp_clk_timing(1000, samps_per_chan=2)
    holder.write([0.0, 0.0], auto_start=True)
    assert device.scan_volts(DRIVES, ROWS, SENSES, 1e-4) is None
    lab.server.requests.clear()
    assert device.scan_volts(DRIVES, ROWS, SENSES, 1e-4) is None
    device.write_volts(DRIVES[:1], [2.0])
    assert device.read_volts(SENSES) == pytest.approx([2, 2.5, 3])
    assert lab.server.requests.total() == 2


def test_a_relay_may_be_active_low(lab):
    spare = ("Dio1/port9/line0",)
    device = lab.opened({RELAY[0]: spare[0]}, supply_on="low")
    for on in (False, True):
        device.set_power(spare, on)
        assert device.read_lines(spare) == [not on]
        assert device.powered(spare) == on


def test_reset_cycles_the_relay_with_no_signal_present(lab):
    device = lab.driving()
    device.write_lines(TRIGGER, [True])
    device.close()
    tables = lab.tables() | {"timing": {"power_off_s": 0.01, "power_on_s": 0.01}}
    assert twinrig("reset", "--rig", write_toml("r.toml", tables)).exit_code == 0
    with lab.emulator.live as bench:
        assert bench.power_ups == 2
        assert bench.unsafe_power_switches == 0
        assert bench.state().free_codes == [64, 64]


def test_a_step_costs_four_calls_on_tasks_that_were_started_once():
    with open_lab(sim_rig()) as lab, Session.open(lab.spec()) as session:
        training = session.start("allostery", record=False, eval_every=0)
        for _ in range(3):  # The trigger's task starts with its first write, and edges with no drop are tried once.
            training.step()
        lab.server.requests.clear()
        for _ in range(10):
            training.step()
        assert lab.server.requests == {"WriteAnalogF64": 20, "ReadAnalogF64": 10, "WriteDigitalLines": 10}
        assert not lab.server.hardware.implicit_starts
        assert lab.state().steps == 13


def test_iris_gives_the_simulators_errors_with_eight_cables():
    rig = sim_rig(ideal=True, tables=manual_tables() | {"devices": {"sim": {"driver": "sim"}}})
    with Session.open(rig, patched=True) as session:
        expected = session.train("iris", steps=5, out="simulated").summary

    def plug(request):
        lab.plug({cable.output: cable.socket for cable in request.cables})

    with open_lab(rig) as lab, Session.open(lab.spec(), operator=plug) as session:
        assert len(session.rig.spec.wiring.outputs) == 8
        got = session.train("iris", steps=5, out="emulated").summary
    assert got.initial == expected.initial
    assert got.final == expected.final
    assert got.confusion == expected.confusion


def test_the_example_rig_trains_on_the_emulator_with_only_a_server_added():
    assert twinrig("init", "ni-bench").exit_code == 0
    example = load_rig("ni-bench.toml")
    assert example.tables["network"] == load_rig("sim16").tables["network"]
    with open_example(example) as (lab, tables):
        with Session.open(rig_from_tables(tables)) as session:
            summary = session.train("regression", steps=30, eval_every=0, record=False, check=False).summary
        assert summary.final < summary.initial
        assert lab.state().steps == 30
        assert any(lab.state().output_volts) is False
        assert lab.server.requests["CfgWatchdogAOExpirStates"] == 1
        assert lab.server.requests["CfgSampClkTiming"] == 2
