"""The path of a lab's computer: no server, and nidaqmx calling a C library through ctypes."""

import json
from pathlib import Path

import pytest

from controller.session import Session
from controller.testing.test_contract import *  # noqa: F403
from drivers.errors import HardwareError, PowerLossError
from drivers.rig.rig import Rig
from drivers.spec.rig_file import rig_from_tables
from tests.daqmx_library import build, installed
from tests.daqmx_support import open_lab, starve, wait_for
from tests.support import sim_rig, twinrig, write_toml


@pytest.fixture(scope="module")
def shared_lab(tmp_path_factory):
    """One for all the tests, because nidaqmx takes a tenth of a second to find a library."""
    path = build(tmp_path_factory.mktemp("library"))
    with open_lab(sim_rig(["A-B", "B-C"])) as lab, installed(path, lab.server.hardware) as lab.library:
        yield lab
    assert not lab.server.requests


@pytest.fixture
def lab(shared_lab):
    with Rig(local(shared_lab)) as rig:
        rig.power_cycle()
    shared_lab.library.requests.clear()
    return shared_lab


@pytest.fixture
def twinrig_rig(lab):
    return rig_from_tables(local(lab))


def local(lab, **settings):
    timing = {"power_off_s": 0, "power_on_s": 0, "reconnect_s": 0}
    return lab.tables() | {"devices": {"daq": {"driver": "daqmx", **settings}}, "timing": timing}


def test_a_training_learns_and_its_batches_are_scanned(lab):
    rows = "".join(f"{volts:.2f},{0.6 * volts:.3f}\n" for volts in [1 + 0.1 * number for number in range(40)])
    Path("line.csv").write_text(f"x,y\n{rows}", encoding="utf-8")
    task = {"kind": "regression", "data": "line.csv", "inputs": {"A": "x", "C": 0.0}, "targets": {"B": "y"}}
    with Session.open(local(lab, scan_from_rows=2)) as session:
        summary = session.train(write_toml("task.toml", task), steps=20, eval_every=10).summary
    assert summary.final < summary.initial / 10
    assert lab.state().steps == 20
    assert any(lab.state().output_volts) is False
    assert lab.server.hardware.tasks == {}
    assert lab.library.requests["WaitUntilTaskDone"] >= 3


@pytest.mark.slow
def test_the_doctor_finds_a_sound_bench_sound(lab):
    result = twinrig("doctor", "--rig", write_toml("rig.toml", local(lab)), "--no-curves", "--watch", 0, "--json")
    assert result.exit_code == 0
    assert json.loads(result.stdout)["findings"] == []
    assert lab.library.requests["WriteDigitalLines"] > 10


@pytest.mark.slow
def test_the_watchdog_is_fed_expires_and_is_cleared(lab):
    with Rig(local(lab, watchdog_s=1)) as rig:
        rig.connect(free="AC")
        rig.drive(free={"A": 1, "C": 3})
        wait_for(lambda: lab.library.requests["ControlWatchdogTask"])
        starve(lab, rig._links["daq"].device)
        assert not any(lab.state().output_volts)
        assert rig.read()["C"] == pytest.approx(3, abs=0.01)
    assert lab.library.requests["ResetDevice"] == 1


def test_a_refusal_comes_with_the_drivers_own_words(lab):
    with pytest.raises(HardwareError, match=r"ai0 does not have this terminal mode \(DAQmx -200077\); check terminal"):
        Rig(local(lab, terminal="pseudo_diff")).open()


def test_a_reset_of_the_digital_device_is_a_power_loss(lab):
    with Rig(local(lab)) as rig:
        rig.connect(free="AC")
        rig.drive(free={"A": 1, "C": 3})
        with lab.server.hardware.lock:
            lab.server.hardware.reset("Dio1")
        with pytest.raises(PowerLossError):
            rig.tick()
        assert not any(lab.state().output_volts)
