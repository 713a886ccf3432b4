"""What is checked, and what is named for the lock, before any instrument is touched."""

import re
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.tasks.task import load_task
from drivers import DeviceSpec, InputError, Rig, load_rig
from drivers.scpi import ScpiDevice
from drivers.scpi.templates import decimal
from drivers.spec.patching import check_roles
from tests.support import sim_rig, twinrig

RIG = sim_rig(["A-B"])
QDAC = {"profile": "qdac-ii", "port": "nowhere"}
METER = {"profile": "daq970a", "port": "nowhere"}


def device(settings, rig=RIG, **wired):
    roles = {"outputs": (), "inputs": (), "lines": (), "supply": ()} | wired
    return ScpiDevice(DeviceSpec("box", settings, rig=rig, seed=0, **roles))


def locks(**address):
    return set(device({"profile": "qdac-ii", **address}).resources())


def test_the_example_bench_is_offered_and_fits_iris_with_eight_outputs():
    assert twinrig("init", "scpi-bench").exit_code == 0
    spec, iris = load_rig("scpi-bench.toml"), load_task("iris")
    Rig(spec)
    check_roles(spec, list(iris.inputs), list(iris.outputs))
    assert spec.network.edges == load_rig("sim16").network.edges
    assert spec.wiring.manual is True
    assert len(spec.wiring.outputs) == 8
    assert len(spec.wiring.sense) == 18


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"port": "x"}, "profile: is missing; choose from 34970a, daq6510, daq970a, dp832, e36312a, qdac-ii"),
        ({**QDAC, "profile": "qdac2"}, "did you mean 'qdac-ii'"),
        ({**QDAC, "profile": "../rigs/sim16"}, "is not built in"),
        ({"profile": "qdac-ii"}, "needs one address"),
        ({**QDAC, "resource": "GPIB::3::INSTR"}, "needs one address"),
        ({**QDAC, "port": "a\0b"}, "is not an address"),
        ({"profile": "qdac-ii", "resource": "qdac.lab"}, "not a VISA address"),
        ({"profile": "qdac-ii", "resource": "TCPIP::127.0.0.1::99999::SOCKET"}, "not a VISA address"),
        ({"profile": "qdac-ii", "resource": "ASRL3::INSTR"}, "is a serial port; write port"),
        ({**QDAC, "timeout": 1}, "did you mean 'timeout_s'"),
        ({**QDAC, "timeout_s": 0}, "timeout_s"),
        ({**QDAC, "timeout_s": float("inf")}, "timeout_s"),
        ({**QDAC, "identity": " "}, "identity"),
        ({**QDAC, "errors": "*CLS"}, "has no query"),
        ({**QDAC, "setup": "*rst"}, "can move the trigger"),
        ({**QDAC, "outputs": {"write": "V{channel} {volt}"}}, "did you mean 'volts'"),
        ({**QDAC, "outputs": {"write": "V{channel} {volts.__class__}"}}, "not a placeholder"),
        ({**QDAC, "outputs": {"write": "V {volts}"}}, "has no {channel}"),
        ({**QDAC, "outputs": {"write": "V{channel} {volts}}"}}, "unmatched brace"),
        ({**QDAC, "outputs": {"write": "C {channel};V {volts}"}}, "write several as a list"),
        ({**QDAC, "outputs": {"write": "C {channel}\nV {volts}"}}, "write several as a list"),
        ({**QDAC, "outputs": {"write": ["V{channel} {volts}", "*OPC?"]}}, "holds a query"),
        ({**QDAC, "outputs": {"channels": ["1;*RST"]}}, "is not a channel"),
        ({**QDAC, "outputs": {"channels": "1:3, 2"}}, "names a channel twice"),
        ({**QDAC, "outputs": {"channels": "1:999999"}}, "over 4096 channels"),
        ({**QDAC, "lines": {"high": []}}, "lines.high"),
        ({**METER, "inputs": {"pattern": "("}}, "inputs.pattern"),
        ({**METER, "inputs": {"nplc": "1;*RST"}}, "inputs.nplc"),
        ({**METER, "inputs": {"read": "DATA? {channel},{count}"}}, "has both {channel} and {count}"),
        ({**QDAC, "longest_message": 20}, "longest_message"),
        ({**QDAC, "reply_end": "\r"}, "reply_end"),
        ({**QDAC, "prologix_address": 31}, "prologix_address"),
        ({**QDAC, "outputs": {"expect": [{"query": "RANG HIGH", "answer": "HIGH"}]}}, "has no query"),
        ({**QDAC, "outputs": {"expect": [{"query": ["A?", "B?"], "answer": 1}]}}, "several queries"),
        ({**QDAC, "setup": "outp on"}, "before it is zeroed"),
        ({**QDAC, "setup": ["SOUR1:VOLT 0", "OUTP2 ON"]}, "before it is zeroed"),
        ({**QDAC, "setup": ["VOLT:RANG 0", "OUTP CH1,ON"]}, "before it is zeroed"),
        ({**QDAC, "outputs": {"setup": [":OUTPut{channel}:STATe 1", "SOUR{channel}:VOLT 0"]}}, "before it is zeroed"),
        ({**QDAC, "lines": {"setup": ["VOLT 5,(@{channels})", "OUTP 1,(@{channels})"]}}, "before it is zeroed"),
        ({**QDAC, "outputs": {"write": ["OUTP{channel} ON", "SOUR{channel}:VOLT {volts}"]}}, "before it is set"),
        ({**QDAC, "profile": "e36312a", "supply": {"setup": "OUTP 1,(@{channel})"}}, "powers the boards unchecked"),
    ],
)
def test_a_mistaken_table_is_refused_by_its_key(settings, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)) as refusal:
        device(settings)
    assert "devices.box" in str(refusal.value)


@pytest.mark.parametrize(
    ("settings", "wired", "complaint"),
    [
        (QDAC, {"inputs": ("1",)}, "box:1 is wired among the inputs, but box (QDAC-II) has no inputs"),
        (QDAC, {"supply": ("1",)}, "has no supply"),
        ({**QDAC, "profile": "E36312A"}, {"lines": ("1",)}, "has no lines"),
        (QDAC, {"outputs": ("25",)}, "box has no output '25'; choose from 1 to 24"),
        (QDAC, {"outputs": ("01",)}, "has no output '01'"),
        (METER, {"outputs": ("206",)}, "has no output '206'"),
        (METER, {"lines": ("201",)}, "has no line '201'; choose from 101.0 to 101.7, 102.0 to"),
        (METER, {"lines": ("201.8",)}, "has no line"),
    ],
)
def test_a_channel_that_the_instrument_lacks_is_refused(settings, wired, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        device(settings, **wired)


@given(st.sampled_from(["outputs", "inputs", "lines"]), st.text(";:*,()@{}\n\r 0RST١", min_size=1))
def test_no_text_added_to_a_channel_name_gets_past(role, extra):
    with pytest.raises(InputError, match="has no"):
        device(METER, **{role: ({"outputs": "204", "inputs": "101", "lines": "201.0"}[role] + extra,)})


@pytest.mark.parametrize(
    "outputs",
    [
        {"setup": ["SOUR{channel}:VOLT 0.0", "OUTP{channel} ON"]},
        {"setup": ["OUTP 1,OFF", "OUTP 0,(@1)", "OUTP:PROT ON"]},
        {"write": ["SOUR{channel}:VOLT {volts}", "OUTP{channel} ON"]},
    ],
)
def test_switching_on_after_the_voltage_is_set_is_allowed(outputs):
    assert device({**QDAC, "outputs": outputs}, outputs=("1",)).resources()


def test_a_channel_list_too_long_for_the_instruments_buffer_is_refused():
    with pytest.raises(InputError, match="longest_message: has no room for 'CONF"):
        device({**METER, "longest_message": 128}, inputs=tuple(map(str, range(101, 131))))


@pytest.mark.parametrize(
    ("settings", "wired", "warning"),
    [
        ({"profile": "e36312a", "port": "x", "boot_s": 2}, {"supply": ("1",)}, "drops the supply and wipes the boards"),
        ({**QDAC, "flow": "dsrdtr"}, {}, "" if sys.platform == "win32" else "dsrdtr does nothing outside Windows"),
        ({**QDAC, "boot_s": 2}, {"outputs": ("1",)}, ""),
        (METER, {"inputs": ("101",)}, ""),
    ],
)
def test_only_a_setting_that_will_mislead_is_warned_of(settings, wired, warning, caplog):
    device(settings, **wired)
    assert warning in caplog.text
    assert len(caplog.records) == bool(warning)


def test_limits_beyond_the_instrument_are_refused():
    with pytest.raises(InputError, match="gives only -10 to 10 V"):
        device(QDAC, sim_rig(["A-B"], tables={"limits": {"max_volts": 11}}), outputs=("1",))


def test_a_profile_is_overridden_key_by_key_in_any_letter_case():
    narrowed = {**QDAC, "outputs": {"Channels": "1:4"}}
    device(narrowed, outputs=("4",))
    with pytest.raises(InputError, match="has no output '5'"):
        device(narrowed, outputs=("5",))


@given(st.floats(-12, 12), st.integers(3, 15))
def test_a_voltage_is_sent_to_a_picovolt_and_stays_near_its_value_if_cut(volts, kept):
    assert float(decimal(volts)) == pytest.approx(volts, abs=1e-12)
    assert abs(float(decimal(volts)[:kept]) - volts) <= 1


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("TCPIP::127.0.0.1::5555::SOCKET", " tcpip0::LocalHost::5555::socket"),
        ("TCPIP::127.0.0.1::5025::SOCKET", "TCPIP::localhost::INSTR"),
        ("USB::0x2A8D::0x5101::MY1::INSTR", "usb0::10893::20737::my1::0::instr"),
        ("GPIB::9", "gpib0::9::INSTR"),
    ],
)
def test_two_spellings_of_an_address_take_one_lock(one, other):
    assert locks(resource=one) == locks(resource=other)


def test_two_instruments_behind_one_host_take_two_locks():
    assert not locks(resource="TCPIP::127.0.0.1::4001::SOCKET") & locks(resource="TCPIP::127.0.0.1::4002::SOCKET")


def test_two_spellings_of_a_com_port_take_one_lock():
    assert locks(port="com12") == locks(port="\\\\.\\COM12") != locks(port="COM1")


@pytest.mark.skipif(sys.platform == "win32", reason="no links to ports there")
def test_a_link_to_a_port_takes_its_lock_and_keeps_one_when_it_is_plugged_in_again(tmp_path):
    link = Path(tmp_path, "by-id")
    link.symlink_to(tmp_path / "ttyUSB0")
    before = locks(port=str(link))
    assert before & locks(port=str(tmp_path / "ttyUSB0"))
    link.unlink()
    link.symlink_to(tmp_path / "ttyUSB1")
    assert before & locks(port=str(link))
