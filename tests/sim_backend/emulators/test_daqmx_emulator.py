"""The emulator as another nidaqmx program sees it. Error codes are from nidaqmx's own list."""

import itertools

import nidaqmx
import numpy as np
import pytest
from nidaqmx.constants import READ_ALL_AVAILABLE, AcquisitionType, LineGrouping, TaskMode, TerminalConfiguration
from nidaqmx.errors import DaqError, RpcError
from nidaqmx.system import Device
from nidaqmx.system.watchdog import WatchdogTask
from nitypes.waveform import AnalogWaveform

from drivers.errors import InputError
from drivers.rig.rig import Rig
from sim_backend.emulators.daqmx import layout
from tests.daqmx_support import RELAY, SWITCHES, TRIGGER, open_lab, rewired, wait_for
from tests.support import sim_rig

pytestmark = pytest.mark.slow


@pytest.fixture
def lab():
    with open_lab() as lab:
        yield lab


def inputs(lab, channels="cDAQ1Mod1/ai0:2", **options):
    task = lab.task()
    task.ai_channels.add_ai_voltage_chan(channels, **options)
    return task


def outputs(lab, channels="cDAQ1Mod2/ao0,cDAQ1Mod2/ao2", **options):
    task = lab.task()
    task.ao_channels.add_ao_voltage_chan(channels, **options)
    return task


def lines(lab, channels):
    task = lab.task()
    task.do_channels.add_do_chan(",".join(channels), line_grouping=LineGrouping.CHAN_PER_LINE)
    return task


def started(task):
    task.start()
    return task


def timed(task, rate_hz=1000, source="", samples=3):
    task.timing.cfg_samp_clk_timing(rate_hz, source, samps_per_chan=samples)
    return task


def chain(nodes):
    return [f"{a}-{b}" for a, b in itertools.pairwise(f"N{i}" for i in range(nodes))]


def test_a_plain_nidaqmx_script_drives_and_reads_the_board(lab):
    lines(lab, SWITCHES).write([True, True])
    outputs(lab).write([1.0, 4.0])
    assert np.array(inputs(lab).read(2)) == pytest.approx(np.array([[1, 1], [2.5, 2.5], [4, 4]]))
    trigger = lines(lab, TRIGGER)
    trigger.write(True)
    assert trigger.read() is True
    assert lab.state().steps == 1
    assert lab.server.hardware.implicit_starts == {"do": 3, "ao": 1, "ai": 1}


def test_a_reading_on_the_outputs_clock_edge_shows_the_row_before(lab):
    lines(lab, SWITCHES).write([True, True])
    senses = started(timed(inputs(lab, "cDAQ1Mod1/ai1"), source="/cDAQ1/ao/SampleClock"))
    timed(outputs(lab)).write([[1.0, 2.0, 3.0], [3.0, 4.0, 5.0]], auto_start=True)
    assert senses.read(3) == pytest.approx([0, 2, 3])
    assert lab.state().output_volts[:3] == [3, 0, 5]


def test_a_finite_input_and_output_run_as_nis_documentation_writes_them(lab):
    lines(lab, SWITCHES).write([True, True])
    for data in ([0.5, 1.0, 2.0], AnalogWaveform.from_array_1d([1.0, 2.0, 3.0], np.float64)):
        with nidaqmx.Task(grpc_options=lab.options()) as task:
            task.ao_channels.add_ao_voltage_chan("cDAQ1Mod2/ao0")
            task.timing.cfg_samp_clk_timing(1000.0, sample_mode=AcquisitionType.FINITE, samps_per_chan=3)
            assert task.write(data, auto_start=True) == 3
            task.wait_until_done()
            assert task.is_task_done() is True
            assert task.timing.samp_clk_rate == 1000
            task.stop()
    with nidaqmx.Task(grpc_options=lab.options()) as task:
        task.ai_channels.add_ai_voltage_chan("cDAQ1Mod1/ai1")
        task.timing.cfg_samp_clk_timing(1000.0, sample_mode=AcquisitionType.FINITE, samps_per_chan=50)
        assert task.read(READ_ALL_AVAILABLE) == pytest.approx([1.5] * 50)


def test_outputs_that_were_written_before_the_start_stay_reserved_after_the_stop(lab):
    buffered, other = timed(outputs(lab, "cDAQ1Mod2/ao0")), outputs(lab, "cDAQ1Mod2/ao2")
    buffered.write([1.0, 2.0, 3.0], auto_start=False)
    started(buffered).stop()
    with pytest.raises(DaqError, match="-50103"):
        other.write(1.0)
    buffered.control(TaskMode.TASK_UNRESERVE)
    assert other.write(1.0) == 1


def test_a_slow_module_takes_a_fast_clock_and_repeats_its_samples():
    with rewired({"cDAQ1Mod1/ai0": "cDAQ2Mod1/ai0", "cDAQ1Mod2": "cDAQ2Mod2"}) as lab:
        lines(lab, SWITCHES).write([True, True])
        sense = started(timed(inputs(lab, "cDAQ2Mod1/ai0"), 300, "/cDAQ2/ao/SampleClock", samples=6))
        timed(outputs(lab, "cDAQ2Mod2/ao0"), 300, samples=6).write([1.0, 2.0, 3.0, 4.0, 5.0, 6.0], auto_start=True)
        assert sense.read(6) == pytest.approx([0, 0, 0, 3, 3, 3], abs=1e-6)


def test_committing_an_output_task_drives_a_released_line_and_its_port_low(lab):
    lab.server.hardware.lines.supply_on = False
    Device("Dio1", grpc_options=lab.options()).reset_device()
    switch = lines(lab, SWITCHES)
    switch.control(TaskMode.TASK_RESERVE)
    assert not lab.state().powered
    switch.control(TaskMode.TASK_COMMIT)
    assert lab.state().powered


@pytest.mark.parametrize("tristate", [False, True])
def test_an_input_task_lets_go_of_a_line_unless_it_is_told_not_to(lab, tristate):
    task = lab.task()
    task.di_channels.add_di_chan(RELAY[0]).di_tristate = tristate
    assert task.read() == lab.state().powered == (not tristate)


REFUSALS = {
    "unknown device": (-200220, lambda lab: inputs(lab, "Dev9/ai0")),
    "unknown channel": (-200170, lambda lab: inputs(lab, "cDAQ1Mod1/ai30:32")),
    "output as input": (-200170, lambda lab: inputs(lab, "cDAQ1Mod2/ao0")),
    "repeated channel": (-200072, lambda lab: inputs(lab, "cDAQ1Mod1/ai0,cdaq1mod1/AI0")),
    "two frames": (-201426, lambda lab: inputs(lab, "cDAQ1Mod1/ai0,Dev1/ai0")),
    "two kinds": (-200559, lambda lab: inputs(lab).ao_channels.add_ao_voltage_chan("cDAQ1Mod2/ao0")),
    "input range": (-200077, lambda lab: inputs(lab, max_val=11)),
    "output range": (-200077, lambda lab: outputs(lab, max_val=11)),
    "no pair": (-200077, lambda lab: inputs(lab, "cDAQ1Mod1/ai8", terminal_config=TerminalConfiguration.DIFF)),
    "negative minimum": (-200077, lambda lab: outputs(lab, "Dev3/ao0")),
    "software-timed outputs": (-200077, lambda lab: timed(outputs(lab, "Dev3/ao0", min_val=0, max_val=5)).start()),
    "past the last sample": (-200278, lambda lab: timed(inputs(lab)).read(4)),
    "voltage": (-200561, lambda lab: outputs(lab, max_val=5).write([1.0, 5.5])),
    "nan": (-200561, lambda lab: outputs(lab).write([1.0, np.nan])),
    "not started": (-200846, lambda lab: outputs(lab).write([1.0, 1.0], auto_start=False)),
    "no channels": (-200478, lambda lab: lab.task().start()),
    "change while running": (-200479, lambda lab: timed(started(inputs(lab)))),
    "input subsystem": (-50103, lambda lab: (started(inputs(lab)), inputs(lab, "cDAQ1Mod1/ai9").read())),
    "output subsystem": (-50103, lambda lab: (started(outputs(lab)), outputs(lab, "cDAQ1Mod2/ao9").write(1.0))),
    "line": (-50103, lambda lab: (started(lines(lab, TRIGGER)), lines(lab, TRIGGER).write(True))),
    "convert rate": (-200335, lambda lab: setattr(inputs(lab).timing, "ai_conv_rate", 300e3)),
    "no convert clock": (-200452, lambda lab: setattr(inputs(lab, "cDAQ1Mod8/ai0").timing, "ai_conv_rate", 1e3)),
    "sample rate": (-200081, lambda lab: timed(inputs(lab), 100e3).start()),
    "update rate": (-200332, lambda lab: timed(outputs(lab), 26e3).start()),
    "empty buffer": (-200462, lambda lab: timed(outputs(lab)).start()),
    "foreign clock": (-89125, lambda lab: timed(inputs(lab), source="/Dev2/ao/SampleClock").start()),
    "no clock": (-200284, lambda lab: timed(inputs(lab), source="/cDAQ1/ao/SampleClock").read(3)),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_it_refuses_what_daqmx_refuses_and_the_board_is_untouched(lab, case):
    code, attempt = REFUSALS[case]
    with pytest.raises(DaqError) as refusal:
        attempt(lab)
    assert refusal.value.error_code == code
    assert any(lab.state().output_volts) is False
    assert lab.state().steps == 0


def test_a_call_that_is_not_served_says_so(lab):
    with pytest.raises(RpcError, match="UNIMPLEMENTED"):
        lab.task().ci_channels.add_ci_count_edges_chan("Dev1/ctr0")


def test_a_watchdog_cannot_start_beside_a_running_task(lab):
    started(inputs(lab))
    with WatchdogTask("cDAQ1", grpc_options=lab.options()) as watchdog, pytest.raises(DaqError) as refusal:
        watchdog.start()
    assert refusal.value.error_code == -201477


def test_a_reset_floats_the_trigger_which_steps_the_board():
    with open_lab(rig := sim_rig(["A-B"]), ({"daq": "daqmx"}, layout(rig)[1] | {"supply": []})) as lab:
        Device("Dio1", grpc_options=lab.options()).reset_device()
        assert lab.state().trigger is True
        assert lab.state().steps == 1


def test_an_unplugged_chassis_comes_back_with_its_outputs_and_without_its_tasks(lab):
    old = started(outputs(lab))
    old.write([1.0, 2.0])
    lab.faults.inject("unplug")
    with pytest.raises(DaqError, match="-201390"):
        old.write([3.0, 3.0])
    wait_for(lambda: lab.server.hardware.plugged_in("cDAQ1"))
    with pytest.raises(DaqError, match="-88709"):
        old.write([3.0, 3.0])
    assert lab.state().output_volts[:3] == [1, 0, 2]


def test_an_unplugged_usb_device_loses_its_power_and_so_lets_go_of_its_lines(lab):
    switches = started(lines(lab, SWITCHES))
    switches.write([True, True])
    lab.faults.inject("unplug")
    with pytest.raises(DaqError, match="-50808"):
        switches.read()
    assert lab.state().closed_terminals == []
    assert lab.state().powered is False


def test_the_largest_network_fits_and_the_next_is_refused():
    with open_lab(sim_rig(chain(32), ideal=True)) as lab, Rig(lab.spec()) as rig:
        rig.connect(clamped=["N0", "N31"])
        rig.drive(clamped={"N0": 0, "N31": 3.1})
        assert rig.read("clamped") == pytest.approx({f"N{i}": i / 10 for i in range(32)}, abs=1e-6)
    with pytest.raises(InputError, match=r"has 33 nodes.*channels for 32"):
        layout(sim_rig(chain(33)))


def test_limits_beyond_the_modules_are_refused():
    with pytest.raises(InputError, match=r"limits.*±9.9 V"):
        layout(sim_rig(tables={"limits": {"max_volts": 12.0}}))
