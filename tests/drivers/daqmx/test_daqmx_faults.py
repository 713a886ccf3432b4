"""Bad settings, absent devices, link faults, dead clients and the watchdog."""

import ctypes.util
import socket
import sys
import time

import numpy as np
import pytest

from drivers.errors import HardwareError, InputError, LinkError, RigBusyError
from drivers.rig.rig import Rig
from drivers.spec.devices import make_devices
from drivers.spec.rig_file import rig_from_tables
from sim_backend.emulators.link_faults import HARMLESS
from tests.daqmx_support import DRIVES, SENSES, SWITCHES, TRIGGER, open_lab, starve, wait_for
from tests.support import spawn, twinrig, write_toml

pytestmark = pytest.mark.slow


@pytest.fixture
def lab():
    with open_lab() as lab:
        yield lab


def tables(sense="Dev1/ai0", **settings):
    node = {"drive": "daq:Dev1/ao0", "switch": "daq:Dev1/port0/line1", "sense": f"daq:{sense}"}
    wiring = {"trigger": "daq:Dev1/port0/line0", "free": {"A": node}}
    return {"network": {"edges": ["A-B"]}, "devices": {"daq": {"driver": "daqmx", **settings}}, "wiring": wiring}


def unopened(**changes):
    return make_devices(rig_from_tables(tables(**changes)))["daq"]


def refusal(tables):
    result = twinrig("safe", "--rig", write_toml("r.toml", tables))
    assert result.exit_code == 3
    return " ".join(result.stderr.split())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"terminal": "rsee"}, "devices.daq.terminal.*'rse'"),
        ({"sample": 4}, "devices.daq.sample: unknown key.*'samples'"),
        ({"timeout_s": 0}, "devices.daq.timeout_s"),
        ({"server": "http://localhost:1"}, "devices.daq.server.*host:port"),
        ({"server": "localhost:70000"}, "devices.daq.server.*host:port"),
        ({"input_range_volts": 5}, "5 V.*would read as an overload"),
        ({"output_range_volts": 2}, "falls short of 5 V"),
        *[
            ({"sense": sense}, "cannot serve among the inputs.*daq:Dev1/ai0")
            for sense in ("ai0", "Dev1/ao1", "Dev1/ai0:3", "Dev1/ai0,Dev1/ai1", "Dev1/ai01")
        ],
    ],
)
def test_a_bad_table_is_refused_before_anything_is_opened(changes, message):
    with pytest.raises(InputError, match=message):
        unopened(**changes)


def test_every_spelling_of_a_device_takes_the_same_lock():
    servers = ["localhost", "LocalHost.:31763", "127.0.0.1:31763", "[::1]", " 127.0.0.1 "]
    spellings = [unopened(server=server, sense=sense) for server in servers for sense in ("Dev1/ai0", "DEV1/AI0")]
    assert {tuple(device.resources()) for device in spellings} == {("NI device dev1 on localhost:31763",)}
    assert unopened(server="localhost:1").resources() == ["NI device dev1 on localhost:1"]
    assert unopened().resources() == ["NI device dev1 on this computer"]


def test_a_copy_of_the_rig_file_is_refused_while_the_rig_is_open(lab):
    server = lab.server.table["server"].replace("127.0.0.1", "LOCALHOST")
    with Rig(lab.spec()), pytest.raises(RigBusyError, match="in use by process"):
        Rig(lab.spec({"cDAQ": "cdaq", "Dio": "DIO"}, server=server)).open()


def test_channel_names_may_be_in_any_letter_case(lab):
    with Rig(lab.spec({"cDAQ1Mod": "CDAQ1MOD", "port": "Port", "/ai": "/AI"})) as rig:
        rig.connect(free="AC")
        rig.drive(free={"A": 1, "C": 2})
        assert rig.read()["B"] == pytest.approx(1.5)


@pytest.mark.skipif(any(map(ctypes.util.find_library, ["nidaqmx", "nicaiu"])), reason="would reach real devices")
def test_a_missing_driver_says_how_to_install_it():
    assert "daq: the NI-DAQmx driver is not installed on this computer; install it with" in refusal(tables())


def test_missing_grpc_says_how_to_install_it(lab, monkeypatch):
    monkeypatch.setitem(sys.modules, "nidaqmx._grpc_interpreter", None)
    with pytest.raises(HardwareError, match=r"^daq: a server needs gRPC.*nidaqmx\[grpc\]"):
        lab.opened()


def test_a_dead_port_is_named():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        server = f"127.0.0.1:{ours.getsockname()[1]}"
        said = refusal(tables(server=server))
    assert f"daq: no connection to {server}; start the NI gRPC" in said
    assert "listens only on [::1]" in said


def test_a_server_that_never_speaks_meets_a_deadline(monkeypatch):
    monkeypatch.setattr("drivers.daqmx.remote._SETUP_S", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        device = unopened(server=f"127.0.0.1:{silent.getsockname()[1]}", timeout_s=0.05)
        with pytest.raises(LinkError, match=r"^daq: .* did not answer in time"):
            device.open()


def test_a_proxy_setting_does_not_capture_loopback(lab, monkeypatch):
    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        for name in ("http_proxy", "https_proxy", "grpc_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{dead.getsockname()[1]}")
        for name in ("no_proxy", "no_grpc_proxy"):
            monkeypatch.delenv(name, raising=False)
        assert "NI 9205" in lab.device().open()


def test_all_faults_are_reported_at_once_and_nothing_stays_reserved(lab):
    holder = lab.task()
    holder.ai_channels.add_ai_voltage_chan("cDAQ1Mod1/ai31")
    holder.start()
    said = refusal(lab.tables({"Dio1": "Dio7", "ao5": "ao16"}))
    assert "has no device Dio7; did you mean 'Dio1'?" in said
    assert "there is no cDAQ1Mod2/ao16: the NI 9264 (emulated) has cDAQ1Mod2/ao0 to cDAQ1Mod2/ao15" in said
    assert "daq: cannot use the inputs on cDAQ1: reserved by another program (DAQmx -50103); close" in said
    assert list(lab.server.hardware.tasks) == [holder.name]


def test_a_module_that_refuses_a_setting_names_the_keys(lab):
    simultaneous = {"cDAQ1Mod1": "cDAQ1Mod8"}
    with pytest.raises(HardwareError, match=r"terminal mode.*check terminal"):
        lab.opened(simultaneous, convert_hz=0)
    with pytest.raises(HardwareError, match=r"no convert clock.*convert_hz \(0 for"):
        lab.opened(simultaneous, terminal="diff")
    assert "NI 9220" in lab.device(simultaneous, terminal="diff", convert_hz=0).open()


def test_a_live_client_that_our_lock_does_not_cover_keeps_its_tasks(lab, monkeypatch, tmp_path):
    first = lab.driving()
    monkeypatch.setenv("TWINRIG_LOCK_DIR", str(tmp_path / "another computer"))
    assert "-50103" in refusal(lab.tables())
    assert first.read_volts(SENSES) == pytest.approx([1, 2, 3])


def test_outputs_hold_after_a_kill_until_safe_takes_the_dead_clients_tasks(lab):
    rig = write_toml("r.toml", lab.tables())
    task = write_toml("t.toml", {"kind": "allostery", "inputs": {"A": 4.0, "C": 0.0}, "targets": {"B": 1.0}})
    with spawn("train", task, "--rig", rig, "--steps", 10**6) as client:
        try:
            wait_for(lambda: client.poll() is not None or lab.state().steps > 3)
            assert client.poll() is None, client.stderr.read()
        finally:
            client.kill()
    assert max(lab.state().output_volts) > 3.9  # A at 4 V or, on a mirrored step, C at 5 V.
    assert lab.server.hardware.tasks
    assert twinrig("safe", "--rig", rig).exit_code == 0
    assert not any(lab.state().output_volts)
    assert not lab.server.hardware.tasks


def test_a_lost_server_is_a_link_error_and_closing_still_works():
    with open_lab() as lab:
        device = lab.driving(watchdog_s=100)
        lab.server.close()
        with pytest.raises(LinkError, match=r"^daq: no connection"):
            device.read_volts(SENSES)
        device.close()
        with pytest.raises(LinkError, match="not open"):
            device.read_volts(SENSES)


def test_a_short_reply_is_never_taken_for_a_whole_one(lab):
    device = lab.driving()
    for exchange in (
        lambda: device.read_volts(SENSES[:1]),
        lambda: device.read_lines(TRIGGER),
        lambda: device.read_lines(SWITCHES),
        lambda: device.write_volts(DRIVES, [1.0, 1.0]),
        lambda: device.write_lines(SWITCHES, [True, True]),
    ):
        exchange()
        lab.faults.inject("cut")
        with pytest.raises(LinkError, match=r"^daq: .*cut short"):
            exchange()


@pytest.mark.parametrize("kind", HARMLESS)
def test_a_fault_in_a_write_a_scan_or_a_tick_costs_no_step_and_adds_none(lab, kind):
    spec = rig_from_tables(lab.tables(timeout_s=0.2) | {"timing": {"reconnects": 10, "reconnect_s": 0.05}})
    rows = np.tile([1.0, 2.0], (16, 1))
    with Rig(spec) as rig:
        rig.connect(free="AC")
        lab.faults.inject(kind)
        rig.drive(free={"A": 1, "C": 3})
        assert rig.read() == pytest.approx({"A": 1, "B": 2, "C": 3})
        lab.faults.inject(kind, after=1)
        terminals = [terminal for terminal in spec.wiring.sense if terminal.twin == "free"]
        assert rig.connection.inputs(terminals).scan(rig.connection.outputs(terminals[::2]), rows)[
            :, 1
        ] == pytest.approx(1.5)
        lab.faults.inject(kind)
        rig.tick()
        assert lab.faults.injected[kind] == 3
        assert lab.state().steps == 1
        assert rig.ticks == 1
    assert not any(lab.state().output_volts)
    assert not lab.server.hardware.tasks


@pytest.mark.parametrize("kind", ["unplug", "reset"])
def test_an_ethernet_chassis_that_was_away_gets_its_voltages_back(lab, kind):
    messages = []
    with Rig(lab.tables() | {"timing": {"reconnects": 10, "reconnect_s": 0.02}}) as rig:
        rig.listeners.append(lambda kind, message, **details: messages.append(message))
        rig.connect(free="AC")
        rig.drive(free={"A": 1, "C": 3})
        lab.faults.inject(kind)
        assert rig.read() == pytest.approx({"A": 1, "B": 2, "C": 3})
    assert ["DAQmx -201390" in message for message in messages] == [True]


def test_an_idle_session_keeps_its_watchdog_fed_and_closing_disarms_it(lab):
    device = lab.driving(watchdog_s=1)
    wait_for(lambda: lab.server.requests["ControlWatchdogTask"] > 5)
    assert device.read_volts(SENSES) == pytest.approx([1, 2, 3])
    (watchdog,) = (task for task in lab.server.hardware.tasks.values() if task.kind == "watchdog")
    device.close()
    assert watchdog.timer is None
    assert lab.state().output_volts[:3] == [1, 0, 3]


@pytest.mark.parametrize(("level", "settings"), [(False, {"watchdog_s": 100}), (True, {})])
def test_a_starved_watchdog_zeroes_the_outputs_spares_the_trigger_and_lets_the_next_client_in(lab, level, settings):
    before = lab.driving()
    before.write_lines(TRIGGER, [level])
    before.close()
    starve(lab, lab.opened(watchdog_s=100))
    assert not any(lab.state().output_volts)
    assert lab.driving(**settings).read_volts(SENSES[::2]) == pytest.approx([1, 3])
    state = lab.state()
    assert state.trigger == level
    assert state.steps == level
    assert state.power_ups == 1
    assert state.powered is True


def test_a_session_goes_on_after_its_watchdog_expired(lab):
    notes = []
    with Rig(lab.spec(watchdog_s=100)) as rig:
        rig.listeners.append(lambda kind, message, **details: notes.append(message))
        rig.connect(free="AC")
        rig.drive(free={"A": 1, "C": 3})
        starve(lab, rig._links["daq"].device)
        assert rig.read()["B"] == pytest.approx(2)
    assert "the watchdog expired" in notes[0]


def test_a_chassis_that_carries_the_trigger_is_neither_guarded_nor_reset(lab):
    moved = {TRIGGER[0]: "cDAQ1Mod7/port0/line0"}
    with pytest.raises(HardwareError, match=r"cDAQ1 carries the trigger.*remove watchdog_s"):
        lab.opened(moved, watchdog_s=5)
    starve(lab, lab.opened(watchdog_s=100))
    lab.server.requests.clear()
    with pytest.raises(HardwareError, match=r"watchdog of cDAQ1 has expired.*NI MAX"):
        lab.opened(moved)
    assert lab.server.requests["ResetDevice"] == 0


def test_a_trigger_in_another_table_protects_its_chassis_too(lab):
    tables = lab.tables({f"daq:{TRIGGER[0]}": "dio:cDAQ1Mod7/port0/line0"}, watchdog_s=5)
    tables["devices"]["dio"] = lab.server.table
    assert "cDAQ1 carries the trigger" in refusal(tables)


def test_a_watchdog_on_a_device_without_one_is_refused(lab):
    with pytest.raises(HardwareError, match=r"arm the watchdog of Dev2.*remove watchdog_s"):
        lab.opened({"cDAQ1Mod2": "Dev2"}, watchdog_s=5)


def test_a_write_that_was_given_up_on_is_not_carried_out_later(lab):
    device = lab.driving(timeout_s=0.2)
    before = lab.server.requests["WriteDigitalLines"]
    # The server is too busy to begin the request until the client has gone.
    with lab.server.hardware.lock:
        with pytest.raises(LinkError, match="did not answer in time"):
            device.write_lines(TRIGGER, [True])
        time.sleep(0.5)  # The server's own deadline starts when the request arrives, so it ends a little later.
    deadline = time.monotonic() + 1
    wait_for(lambda: lab.server.requests["WriteDigitalLines"] > before or time.monotonic() > deadline)
    assert device.read_lines(TRIGGER) == [False]
    assert lab.state().steps == 0


def test_nothing_more_is_asked_of_a_server_that_was_lost_in_a_scan(lab):
    device = lab.driving(scan_from_rows=2)
    lab.faults.inject("drop", after=1)  # The scan's write goes through, and its read does not.
    stops = lab.server.requests["StopTask"]
    with pytest.raises(LinkError):
        device.scan_volts(DRIVES, np.ones((4, 2)), SENSES, 1e-4)
    assert lab.server.requests["StopTask"] == stops + 2  # Only the two that made way for the scan.
    device.open()
    assert device.scan_volts(DRIVES, np.ones((4, 2)), SENSES, 1e-4) == pytest.approx(1)
