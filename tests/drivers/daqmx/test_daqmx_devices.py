"""What differs from one NI product to the next: ranges, clocks, links and the state of the lines."""

import json
import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from nidaqmx.errors import DaqError

from controller.session import Session
from drivers.daqmx.faults import explain
from drivers.errors import HardwareError, InputError, LinkError
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RIGS_FOLDER, load_rig, rig_from_tables
from tests.daqmx_support import DRIVES, RELAY, SENSES, TRIGGER, open_example, open_lab, rewired
from tests.support import sim_rig, twinrig, write_toml

ROWS = np.column_stack([np.linspace(0.5, 4, 20), np.linspace(5, 2, 20)])
USB = RIGS_FOLDER / "ni-usb-divider.toml"
CABLES = {"daq:Dev3/ao0": "A", "daq:Dev3/gnd": "C", "daq:Dev3/ao1": "clamped.B"}
ROWS_TASK = {
    "kind": "regression",
    "data": "rows.csv",
    "test_rows": 4,
    "inputs": {"A": "a", "C": 0},
    "targets": {"B": "b"},
}


@pytest.fixture
def lab():
    with open_lab() as lab:
        yield lab


def reset(lab, device):
    with lab.server.hardware.lock:
        lab.server.hardware.reset(device)


@pytest.mark.parametrize("code", [-201390, -201401, -201250, -201251, -201252, -201253, -50808, -200045, -88710])
def test_a_lost_ethernet_or_usb_link_is_one_to_reconnect(code):
    error = explain(DaqError("The link was lost.", code), "daq", None, "read the inputs")
    assert isinstance(error, LinkError)
    assert str(error).endswith(f"(DAQmx {code}); check the device's cable and power")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("host", "cure"),
    [("nobody", r"-201388\); reserve the chassis for this computer"), ("another host", r"-201420\); another computer")],
)
def test_a_chassis_that_is_not_ours_has_its_own_cure(lab, host, cure):
    lab.server.hardware.reserved_for = host
    with pytest.raises(HardwareError, match=cure) as raised:
        lab.opened()
    assert not isinstance(raised.value, LinkError)


@pytest.mark.slow
def test_a_slow_module_is_read_point_by_point():
    moved = {"cDAQ1Mod1/ai4": "cDAQ1Mod8/ai4", "cDAQ1Mod1/ai5": "cDAQ1Mod8/ai5", "cDAQ1Mod1": "cDAQ2Mod1"}
    with rewired(moved | {"cDAQ1Mod2": "cDAQ2Mod2"}) as lab, Rig(lab.spec(terminal="diff", convert_hz=0)) as rig:
        connection = rig.connect(free="AC")
        middle = connection.probe(connection.drives, ROWS, [("free", "B")])
        assert middle[:, 0] == pytest.approx(ROWS.mean(axis=1))


@pytest.mark.slow
def test_outputs_of_different_ranges_may_share_a_table():
    with rewired({"cDAQ1Mod2/ao0": "Dev3/ao0"}) as lab:
        device, drives = lab.opened(), ("Dev3/ao0", DRIVES[1])
        device.write_volts(drives, [5.0, -5.0])
        with pytest.raises(HardwareError, match=r"-0.1 V on Dev3/ao0 is outside the outputs' 0 to 5 V, so nothing"):
            device.write_volts(drives, [-0.1, 1.0])
        assert lab.state().output_volts[:3] == [5, 0, -5]


@pytest.mark.slow
def test_a_range_wider_than_the_devices_is_narrowed_and_its_own_rail_still_shows():
    with open_lab(sim_rig(["A-B", "B-C"], ideal=True)) as lab:
        device = lab.driving(input_range_volts=20, output_range_volts=20)
        device.write_volts(DRIVES, [10.0, 0.0])
        assert device.read_volts(SENSES) == [math.inf, pytest.approx(5), pytest.approx(0, abs=1e-6)]


@pytest.mark.slow
def test_limits_beyond_a_device_are_named_on_opening(lab):
    tables = lab.tables({"cDAQ1Mod2/ao0": "Dev3/ao0"}, input_range_volts=20) | {"limits": {"min_volts": -10.0}}
    with pytest.raises(HardwareError) as raised:
        Rig(tables).open()
    assert "daq: the outputs of Dev3 give only 0 to 5 V; narrow [limits]" in str(raised.value)
    assert "daq: the inputs of cDAQ1Mod1 overload at the ends of ±10 V; narrow [limits]" in str(raised.value)


@pytest.mark.slow
def test_opening_does_not_power_the_boards_through_an_active_low_relay():
    own_port = ("Dio1/port9/line0",)
    with rewired({RELAY[0]: own_port[0]}) as lab:
        lab.server.hardware.lines.supply_on = False
        reset(lab, "Dio1")
        with Rig(lab.tables(supply_on="low") | {"timing": {"power_off_s": 0, "power_on_s": 0}}) as rig:
            with pytest.raises(HardwareError, match="supply is off"):
                rig.connect(free="A")
            assert lab.state().powered is False
            assert lab.state().power_ups == 1
            rig.power_cycle()
            rig.connect(free="A")
            assert lab.state().powered


@pytest.mark.slow
def test_opening_does_not_step_a_trigger_that_rests_high():
    with rewired({TRIGGER[0]: "Dio1/port9/line0"}, wiring={"supply": []}) as lab:
        reset(lab, "Dio1")
        assert lab.state().steps == 1
        with Rig(lab.spec()) as rig:
            assert rig.trigger.level is True
            assert lab.state().steps == 1
            rig.tick()
            assert rig.trigger.level is False
            assert lab.state().steps == 2


def test_the_example_chassis_is_asked_for_no_more_current_than_an_ni_9264_gives():
    example = load_rig(RIGS_FOLDER / "ni-bench.toml")
    most_outputs = max(Counter(output.partition("/")[0] for output in example.wiring.outputs).values())
    assert example.limits.output_amps <= min(4e-3, 16e-3 / most_outputs)


@pytest.mark.slow
def test_the_usb_example_trains_the_divider_with_two_outputs_and_a_ground():
    assert twinrig("init", "ni-usb-divider").exit_code == 0
    example = load_rig("ni-usb-divider.toml")
    with open_example(example) as (lab, tables):
        lab.plug(CABLES)
        words = ("train", "divider", "--rig", write_toml("rig.toml", tables), "--patched", "--eval-every", 0, "--json")
        summary = json.loads(twinrig(*words, "--steps", 45).stdout)
        # Node A is at the outputs' top rail throughout, and node C at their bottom one.
        assert summary["status"] == "completed"
        assert summary["counts"] == {}
        assert lab.state().steps == 45
        assert summary["final"] < summary["initial"] / 100

        lab.plug({"daq:Dev3/ao0": "A", "daq:Dev3/ao1": "clamped.B"})
        assert "node C of the free twin does not follow daq:Dev3/gnd" in " ".join(twinrig(*words).stderr.split())


@pytest.mark.slow
def test_a_ground_terminal_gives_no_other_voltage():
    with open_example(load_rig(USB)) as (lab, tables), Session.open(rig_from_tables(tables), patched=True) as session:
        session.rig.connect(both="AC", check=False)
        with pytest.raises(InputError, match="Dev3/gnd is a ground terminal and cannot give 1 V to node C"):
            session.rig.drive(free={"A": 2, "C": 1})
        with pytest.raises(InputError, match="cannot give 3 V"):  # As the UI's manual mode asks.
            session.rig.connection.probe([("free", "C")], np.array([[0.0], [3.0]]), [("free", "B")])
        assert any(lab.state().output_volts) is False
        assert session.rig.energised is False


@pytest.mark.slow
def test_basis_evaluation_leaves_a_ground_terminal_at_zero():
    Path("rows.csv").write_text("a,b\n" + "".join(f"{a / 2},{a / 8}\n" for a in range(1, 11)), encoding="utf-8")
    task = write_toml("task.toml", ROWS_TASK)
    with open_example(load_rig(USB)) as (lab, tables), Session.open(rig_from_tables(tables), patched=True) as session:
        lab.plug(CABLES)
        errors = [session.start(task, steps=0, eval=way).finish().summary.initial for way in ("basis", "full")]
    assert errors[0] == pytest.approx(errors[1], rel=0.03)


@pytest.mark.slow
def test_a_ground_cable_that_falls_out_during_a_run_is_named():
    with open_example(load_rig(USB)) as (lab, tables), Session.open(rig_from_tables(tables), patched=True) as session:
        lab.plug(CABLES)
        training = session.start("divider", eval_every=0)
        training.step()
        lab.plug({output: node for output, node in CABLES.items() if node != "C"})
        with pytest.raises(HardwareError, match=r"node C of the .* twin does not follow its drive; look for a loose"):
            training.step()
        assert lab.state().steps == 1


@pytest.mark.parametrize(
    ("limits", "corrections", "cause"),
    [
        ({"min_volts": 0.5}, {}, "limits: .* from 0 V"),
        ({}, {"daq:Dev3/ao0": {"gain": 0.99}}, "correcting daq:Dev3/ao0"),
    ],
)
def test_a_rig_file_that_would_move_its_ground_terminal_is_refused(limits, corrections, cause):
    tables = load_rig(USB).tables
    with pytest.raises(InputError, match=cause):
        rig_from_tables({**tables, "limits": limits, "wiring": tables["wiring"] | {"corrections": corrections}})


@pytest.mark.parametrize(("inputs", "node"), [({"A": 0.0, "C": 5.0}, "C"), ({"A": 5.0}, "B")])
def test_a_task_that_would_drive_the_ground_terminal_is_refused_before_opening(inputs, node):
    task = write_toml("task.toml", {"kind": "allostery", "inputs": inputs, "targets": {"B": 2.0}})
    result = twinrig("train", task, "--rig", USB, "--dry-run")
    assert result.exit_code == 2
    assert f"node {node} would be wired to daq:Dev3/gnd, which gives only 0 V" in " ".join(result.stderr.split())


@pytest.mark.parametrize("words", ["doctor", "measure"])
def test_what_drives_every_cable_is_refused_before_opening_a_rig_with_a_ground_terminal(words):
    result = twinrig(words, "--rig", USB)
    assert result.exit_code == 2
    assert "Dev3/gnd is a ground terminal" in " ".join(result.stderr.split())
