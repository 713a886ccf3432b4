"""The SCPI driver through pyvisa and pyserial, against the emulated instruments."""

import contextlib
import copy
import math
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import serial
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import Session, load_task
from controller.training.supervisor import Supervisor
from drivers import HardwareError, LinkError, Rig, load_rig
from drivers.spec.devices import make_devices
from drivers.spec.rig_file import RIGS_FOLDER, rig_from_tables
from sim_backend.emulators.emulator import Emulator
from sim_backend.emulators.link_faults import HARMLESS
from tests.scpi_support import (
    BOTH,
    HASTY_S,
    ON_THE_CARD,
    POSIX,
    divide,
    emulate,
    manuals_example,
    open_patiently,
    opened,
    spec_of,
    state,
    tables_of,
    tell,
)
from tests.support import SIM16_EDGES, sim_rig, twinrig, write_toml

pytestmark = pytest.mark.slow


@BOTH
def test_a_training_step_costs_four_exchanges(protocol):
    with emulate(protocol, SIM16_EDGES, trigger="meter:301.7") as emulator, Rig(emulator.rig()) as rig:
        supervisor = Supervisor(rig, "GDB", "EIF")
        for _ in range(2):  # The first two steps also try the drives.
            supervisor.step([5, 1, 0], [3, 3, 3], 0.5)
        before = emulator.faults.requests
        for _ in range(5):
            supervisor.step([5, 1, 0], [3, 3, 3], 0.5)
        assert emulator.faults.requests - before == 5 * 4
        assert state(emulator).steps == 7


@BOTH
def test_an_ideal_board_learns_as_it_does_in_process(protocol):
    def errors(rig, out):
        with Session.open(rig, seed=3) as session:
            session.train(load_task("allostery"), steps=30, out=out)
        rows = [line.split(",") for line in Path(out, "steps.csv").read_text(encoding="utf-8").splitlines()]
        return [float(row[rows[0].index("error")]) for row in rows[1:]]

    with emulate(protocol, SIM16_EDGES) as emulator:
        assert errors(emulator.rig(), "wire") == pytest.approx(errors(sim_rig(ideal=True), "direct"), abs=1e-7)


@BOTH
def test_readings_come_in_the_order_asked(protocol):
    with emulate(protocol) as emulator, Rig(emulator.rig()) as rig:
        divide(rig)
        assert list(rig.read("free", "CAB").values()) == pytest.approx([0, 4, 2], abs=1e-8)
        assert list(rig.read("free", "BA").values()) == pytest.approx([2, 4])


def test_an_overload_reads_as_infinite():
    with emulate("visa") as emulator, opened(emulator, "meter", inputs={"range_volts": 1}) as meter:
        with opened(emulator, "qdac") as qdac:
            qdac.write_volts(("1", "2", "3"), [2.0, 1.1, -2.0])
        meter.write_lines(("201.0", "201.1", "201.2"), [True] * 3)
        assert meter.read_volts(("101", "102", "103")) == [math.inf, pytest.approx(1.1), -math.inf]


def test_a_meter_left_in_any_mode_is_set_up_on_opening():
    with emulate("visa") as emulator:
        tell(emulator, "meter", "FORM:READ:UNIT ON;CHAN ON;TIME ON;ALAR ON;:TRIG:COUN 3;SOUR BUS")
        for _ in range(12):
            tell(emulator, "meter", "NONSENSE")
        with Rig(emulator.rig()) as rig:
            divide(rig)
            assert rig.read("free", "B") == {"B": pytest.approx(2)}


@BOTH
@pytest.mark.parametrize("wiring", [{}, ON_THE_CARD])
def test_opening_and_closing_change_no_output_and_make_no_step(protocol, wiring):
    with emulate(protocol, **wiring) as emulator:
        with Rig(emulator.rig()) as rig:
            rig.tick()
        with opened(emulator, "qdac") as qdac:
            qdac.write_volts(("1",), [1.25])
        for name in ("qdac", "meter", "psu"):
            with opened(emulator, name):
                pass
        assert state(emulator).output_volts[0] == 1.25
        with Rig(emulator.rig()) as rig:
            assert rig.trigger.level
            divide(rig)
        assert state(emulator).steps == 1
        assert state(emulator).trigger is True


def test_a_write_to_some_lines_leaves_the_others_even_those_not_wired():
    lines = [f"201.{bit}" for bit in range(6)]
    with emulate("visa") as emulator:
        tell(emulator, "meter", "SOUR:DIG:DATA:BYTE 128,(@201)")
        with opened(emulator, "meter") as meter:
            expected = dict.fromkeys(lines, False)

            @given(st.dictionaries(st.sampled_from(lines), st.booleans()))
            def check(levels):
                meter.write_lines(tuple(levels), list(levels.values()))
                expected.update(levels)
                assert state(emulator).closed_terminals == [bit for bit in range(6) if expected[lines[bit]]]

            check()
        assert int(tell(emulator, "meter", "SOUR:DIG:DATA:BYTE? (@201)")) & 128


@pytest.mark.parametrize(
    ("name", "line", "message"), [("qdac", "24", "SOUR24:VOLT 4"), ("meter", "201.1", "SOUR:DIG:DATA 2,(@201)")]
)
def test_a_level_is_read_from_the_instrument(name, line, message):
    with emulate("visa") as emulator, opened(emulator, name) as device:
        assert device.read_lines((line,)) == [False]
        tell(emulator, name, message)
        assert device.read_lines((line,)) == [True]


@BOTH
def test_reset_cycles_the_supply_with_no_signal_present(protocol):
    with emulate(protocol) as emulator:
        tables = tables_of(emulator)
        with Rig(emulator.rig()) as rig:
            divide(rig)
            rig.tick()
        assert twinrig("reset", "--rig", write_toml("r.toml", tables)).exit_code == 0
        with emulator.live as bench:
            assert bench.power_ups == 2
            assert bench.unsafe_power_switches == 0
            assert bench.state().free_codes == [64, 64]
        with opened(emulator, "psu") as psu:
            assert psu.powered(("1",)) is True
            assert psu.powered(("1", "2")) is False


@pytest.mark.parametrize("volts", [10.5, math.nan, math.inf])
def test_one_impossible_voltage_keeps_all_from_being_sent(volts):
    with emulate("visa") as emulator, opened(emulator, "qdac") as qdac:
        with pytest.raises(HardwareError, match=r"^qdac: .* output 2 is outside its -10 to 10 V"):
            qdac.write_volts(("1", "2"), [1.0, volts])
        assert not any(state(emulator).output_volts)


def test_a_refusal_is_reported_once_and_is_no_link_fault():
    with emulate("visa") as emulator, opened(emulator, "qdac", outputs={"max_volts": 20}) as qdac:
        with pytest.raises(HardwareError, match=r"^qdac: .*-222.*Data out of range.*SOUR1:VOLT 15") as refusal:
            qdac.write_volts(("1", "2"), [15, 16])
        assert not isinstance(refusal.value, LinkError)
        qdac.write_volts(("1",), [1])


def test_a_channel_with_no_card_is_named_on_opening():
    with emulate("visa") as emulator:
        tables = tables_of(emulator)
        tables["wiring"]["free"]["A"]["sense"] = "meter:121"
        with pytest.raises(HardwareError, match=r"^meter: .*Data out of range.*check its cards"):
            Rig(rig_from_tables(tables)).open()


def test_an_unknown_command_is_named_though_the_instrument_falls_silent():
    with emulate("visa") as emulator:
        misspelt = spec_of(emulator, qdac={"timeout_s": HASTY_S, "outputs": {"setup": "SOUR{channel}:VOLTS:MODE FIX"}})
        with pytest.raises(HardwareError, match=r"^qdac: reports .*Undefined header.*VOLTS:MODE"):
            open_patiently(make_devices(misspelt)["qdac"])
        with opened(emulator, "qdac", timeout_s=0.3, outputs={"write": "SOUR{channel}:VLOT {volts}"}) as qdac:
            with pytest.raises(LinkError):
                qdac.write_volts(("1",), [1])
            qdac.open()
            with pytest.raises(LinkError, match="Undefined header"):
                qdac.write_volts(("1",), [1])


@BOTH
@pytest.mark.parametrize("compound", [True, False])
def test_the_manuals_example_describes_an_instrument_with_no_profile(protocol, compound):
    with emulate(protocol) as emulator:
        tables = tables_of(emulator, {"compound": compound})
        del tables["devices"]["meter"]["profile"]
        tables["devices"]["meter"] |= manuals_example("dmm") | {"identity": "970a"}
        with Rig(rig_from_tables(tables)) as rig:
            divide(rig)
            assert rig.read("free", "CBA") == pytest.approx({"A": 4, "B": 2, "C": 0}, abs=1e-8)


def test_iris_trains_on_the_example_bench():
    spec = load_rig(RIGS_FOLDER / "scpi-bench.toml")
    with Emulator("visa", spec) as emulator:

        def plug(request):
            with emulator.live as bench:
                bench.plug({cable.output: cable.socket for cable in request.cables})

        tables = copy.deepcopy(spec.tables)
        for name, table in tables["devices"].items():
            table.pop("port", None)
            table |= {key: emulator.tables["devices"][name][key] for key in ("resource", "visa_library")}
        with Rig(rig_from_tables(tables), operator=plug) as rig:
            Supervisor(rig, "ICEFB", "GDA").step([1, 2, 3, 4, 0], [2, 2, 2], 0.1)
        assert state(emulator).steps == 1


@BOTH
def test_a_wrong_instrument_is_named_and_sent_nothing_but_the_question(protocol):
    with emulate(protocol) as emulator:
        address = {key: value for key, value in emulator.tables["devices"]["psu"].items() if key != "profile"}
        qdac = make_devices(spec_of(emulator, qdac=address))["qdac"]
        with pytest.raises(HardwareError, match=r"^qdac: .*E36312A.*not 'QDAC-II'; correct its address"):
            qdac.open()
        assert emulator.faults.requests == 2  # Twice, since the first answer might be a banner.


@BOTH
def test_every_dead_port_is_reported_at_once_with_exit_status_3(protocol):
    with emulate(protocol) as emulator, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        dead = (
            {"port": "gone"}
            if protocol == "serial"
            else {"resource": f"TCPIP::127.0.0.1::{deaf.getsockname()[1]}::SOCKET"}
        )
        result = twinrig("safe", "--rig", write_toml("r.toml", tables_of(emulator, meter=dead, psu=dead)))
    assert result.exit_code == 3
    assert (
        len(re.findall(r"(meter|psu): .*; (check that it is switched on|plug the instrument in)", result.stderr)) == 2
    )


@POSIX
def test_a_serial_port_that_is_busy_or_no_port_or_at_another_speed_says_so():
    with emulate("serial") as emulator:
        with (
            serial.Serial(emulator.tables["devices"]["qdac"]["port"], exclusive=True),
            pytest.raises(HardwareError, match=r"^qdac: .* is in use by another program; close"),
        ):
            Rig(emulator.rig()).open()
        Path("plain").touch()
        with pytest.raises(HardwareError, match=r"^psu: plain cannot be opened as a serial port"):
            Rig(spec_of(emulator, psu={"port": "plain"})).open()
        with pytest.raises(HardwareError, match=r"^meter: .* did not answer .* set to 9600 baud"):
            Rig(spec_of(emulator, meter={"baud": 9600, "timeout_s": HASTY_S})).open()


def spoil_a_reading_and_recover(emulator, kinds, **changes):
    """Each of `kinds` after the first spoils an attempt to open again."""
    with opened(emulator, "meter", timeout_s=HASTY_S / 3, **changes) as meter:
        with emulator.live as bench:
            bench.write_volts(("qdac:1",), [1.2345])
            bench.write_lines(("meter:201.0",), [True])
        for kind, after in kinds:
            emulator.faults.inject(kind, after)
        with pytest.raises(LinkError, match=r"^meter: "):
            meter.read_volts(("101",))
        with emulator.live as bench:
            bench.write_volts(("qdac:1",), [3.5])
            bench.sleep(1)
        with pytest.raises(LinkError, match="open it again"):
            meter.read_volts(("101",))
        for _ in range(50):
            open_patiently(meter)
            with contextlib.suppress(LinkError):
                return meter.read_volts(("101",))
    return None


@BOTH
@pytest.mark.parametrize("kind", [*HARMLESS, "unplug"])
def test_a_spoilt_reply_is_never_taken_for_a_later_one(protocol, kind):
    with emulate(protocol) as emulator:
        assert spoil_a_reading_and_recover(emulator, [(kind, 0)]) == [3.5]


@pytest.mark.parametrize("kind", ["stale", "cut", "drop"])
def test_faults_are_survived_where_the_visa_library_shows_no_socket(kind, monkeypatch):
    monkeypatch.setattr("drivers.scpi.visa_wire._socket_under", lambda resource: None)
    with emulate("visa") as emulator:
        assert spoil_a_reading_and_recover(emulator, [(kind, 0)]) == [3.5]


@POSIX
@settings(max_examples=8)
@given(st.lists(st.tuples(st.sampled_from(["stale", "cut", "timeout"]), st.integers(0, 2)), max_size=3), st.booleans())
def test_faults_while_a_serial_port_is_reopened_leave_no_old_reply_behind(later, compound):
    with emulate("serial") as emulator:
        # With no scan list to lose, a reading is one request however the commands are sent.
        changes = {"compound": compound, "inputs": {"select": [], "read": "MEAS:VOLT? (@{channels})", "setup": []}}
        assert spoil_a_reading_and_recover(emulator, [("stale", 0), *later], **changes) == [3.5]


@BOTH
def test_a_spoilt_trigger_makes_exactly_one_step(protocol):
    with (
        emulate(protocol, **ON_THE_CARD) as emulator,
        contextlib.closing(Rig(spec_of(emulator, meter={"timeout_s": 0.2}))) as rig,
    ):
        for _ in range(20):
            with contextlib.suppress(HardwareError):
                rig.open()
        divide(rig)
        for steps, kind in enumerate([*HARMLESS, "unplug"], start=1):
            emulator.faults.inject(kind)
            rig.tick()
            assert rig.ticks == steps
            assert state(emulator).steps == steps
        assert rig.read("free", "A") == {"A": 4.0}


def test_a_trigger_lost_on_a_line_of_its_own_is_noticed_and_sent_again():
    with emulate("visa") as emulator, Rig(spec_of(emulator, {"compound": False})) as rig:
        divide(rig)
        emulator.faults.inject("timeout")
        rig.tick()
        assert rig.ticks == 1
        assert state(emulator).steps == 1


@POSIX
def test_half_a_command_left_by_a_dead_client_does_not_spoil_the_opening():
    with emulate("serial") as emulator:
        table = emulator.tables["devices"]["qdac"]
        with serial.Serial(table["port"], table["baud"], timeout=10) as port:
            port.write(b"*IDN?\nSOUR1:VO")
            port.read(1)
        with Rig(emulator.rig()) as rig:
            assert "QDAC-II" in rig.identities["qdac"]


_BUSY_CLIENT = """
from drivers import Rig, load_rig
rig = Rig(load_rig("r.toml"))
rig.open()
rig.connect(free="AC")
rig.drive(free={"A": 4.0})
print(flush=True)
while True:
    rig.read()
"""


@BOTH
def test_outputs_hold_and_a_new_client_opens_after_one_is_killed(protocol):
    with emulate(protocol) as emulator:
        emulator.write_rig(Path("r.toml"))
        with subprocess.Popen([sys.executable, "-c", _BUSY_CLIENT], stdout=subprocess.PIPE) as client:
            try:
                assert client.stdout.readline()
                emulator.faults.inject("stale")
                while not emulator.faults.injected:
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        client.wait(0.01)
            finally:
                client.kill()
        assert state(emulator).output_volts[0] == 4.0
        with Rig(emulator.rig()) as rig:
            assert rig.read("free", "A") == {"A": 0.0}
