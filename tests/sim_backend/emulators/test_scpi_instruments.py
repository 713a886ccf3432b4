"""The emulated SCPI instruments, spoken to with no twinrig driver."""

import contextlib
import socket
import sys
from pathlib import Path

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from drivers import InputError, load_rig
from sim_backend.emulators.emulator import Emulator
from sim_backend.emulators.scpi.parser import channel_list
from sim_backend.emulators.scpi.rack import layout
from tests.support import manual_tables, sim_rig

pytestmark = pytest.mark.slow


POSIX = pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")


@pytest.fixture
def emulator():
    with Emulator("visa", sim_rig(["A-B", "B-C"], ideal=True)) as serving:
        yield serving


@contextlib.contextmanager
def talking(emulator, name):
    port = int(emulator.tables["devices"][name]["resource"].split("::")[2])
    with socket.create_connection(("127.0.0.1", port), timeout=10) as link, link.makefile("rb") as replies:

        def ask(*messages):
            link.sendall("".join(f"{message}\n" for message in messages).encode("latin-1"))
            return replies.readline().decode().removesuffix("\n")

        yield ask


def chain(nodes, **options):
    return sim_rig([f"N{n}-N{n + 1}" for n in range(nodes - 1)], **options)


@pytest.mark.parametrize(
    "message",
    [
        "sour2:volt 1.5",
        ":SOURce2:DC:VOLTage:LEVel:IMMediate:AMPLitude  +15E-1\r",
        "SOUR2:VOLT 1;VOLT 1.5",
        "SOUR2:VOLT 1;*CLS;VOLT 1.5",
        "SOUR2:VOLT:MODE FIXED;LEV 1.5",
        "SOUR1:VOLT 1;:SOUR2:VOLT 1.5",
    ],
)
def test_every_spelling_of_a_command_does_the_same(emulator, message):
    with talking(emulator, "qdac") as ask:
        assert ask(message, "SOUR2:VOLT?;:SYST:ERR?") == '1.5;0, "No error"'
    with emulator.live as bench:
        assert bench.state().output_volts[1] == 1.5


@pytest.mark.parametrize(
    ("name", "message", "code"),
    [
        ("qdac", "SOURC1:VOLT 1", -113),
        ("qdac", "SOUR1:VOLT 0;SOUR2:VOLT 1", -113),
        ("qdac", "*OPC?", -113),
        ("qdac", "SOUR25:VOLT 1", -114),
        ("qdac", "SOUR1:VOLT", -109),
        ("qdac", "SOUR1:VOLT 1,2", -108),
        ("qdac", "SOUR1:VOLT nan", -104),
        ("qdac", "SOUR1:VOLT 10.01", -222),
        ("qdac", "SOUR1:VOLT:MODE SWE;LEV 1", -221),
        ("qdac", "SOUR1::VOLT 1", -102),
        ("qdac", "SOUR1:VOLT 1" + " " * 20_000, -363),
        ("meter", "READ?", -221),
        ("meter", "ROUT:SCAN (@121)", -222),
        ("meter", "ROUT:SCAN (@201)", -222),
        ("meter", "ROUT:SCAN 101", -104),
        ("meter", "VOLT:NPLC 1,(@101)", -221),
        ("meter", "SOUR:DIG:DATA:BYTE 256,(@201)", -222),
        ("meter", "SOUR:DIG:DATA:BYTE 1,(@101)", -222),
        ("psu", "OUTP 2,(@1)", -224),
        ("psu", "OUTP 0,(@4)", -222),
        ("psu", "VOLT 7,(@1)", -222),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_wrong_command_changes_nothing_and_is_queued(emulator, name, message, code):
    with talking(emulator, name) as ask:
        assert int(ask(message, "SYST:ERR?").split(",")[0]) == code
        assert "No error" in ask("SYST:ERR?")
    with emulator.live as bench:
        assert any(bench.state().output_volts) is False
        assert bench.state().powered is True


def test_a_command_error_ends_its_message_and_an_execution_error_does_not(emulator):
    with talking(emulator, "qdac") as ask:
        assert ask("SOUR1:VOLT 99;VOLT 1;BAD;VOLT 2", "SOUR1:VOLT?") == "1"


def test_no_query_may_follow_the_identity(emulator):
    with talking(emulator, "psu") as ask:
        assert ";" not in ask("*IDN?;*OPC?")
        assert ask("SYST:ERR?").startswith("-440,")


def test_a_full_error_queue_ends_in_an_overflow(emulator):
    with talking(emulator, "meter") as ask:
        assert ask(*["BAD"] * 12, "*ESR?") == "+32"
        assert [int(ask("SYST:ERR?").split(",")[0]) for _ in range(11)] == [-113] * 9 + [-350, 0]


def test_a_scan_answers_in_channel_order_and_overloads_at_120_percent(emulator):
    with talking(emulator, "qdac") as qdac, talking(emulator, "meter") as meter:
        qdac("SOUR1:VOLT 2;:SOUR3:VOLT 0.2;*STB?")
        meter("SOUR:DIG:DATA 5,(@201);*OPC?")
        reply = meter("CONF:VOLT:DC 1,(@103,101:102);:INP:IMP:AUTO ON,(@101:103);:READ?")
        assert reply == "+9.90000000E+37,+1.10000000E+00,+2.00000000E-01"


def test_the_supply_starts_on_and_powers_the_board(emulator):
    with talking(emulator, "psu") as ask:
        assert ask("OUTP? (@1:2)") == "1,0"
        assert ask("CURR 0.25,(@1);:OUTP OFF,(@1);OUTP? (@1);:CURR? (@1)") == "0;+2.50000000E-01"
    with emulator.live as bench:
        assert not bench.state().powered


@given(st.lists(st.tuples(st.integers(101, 120), st.integers(0, 5)), max_size=4))
def test_a_channel_list_holds_its_ranges_in_turn(spans):
    ranges = [range(first, min(first + more, 120) + 1) for first, more in spans]
    text = ", ".join(f"{span[0]}:{span[-1]}" for span in ranges)
    assert channel_list(f"(@{text})", range(101, 121)) == [channel for span in ranges for channel in span]


@pytest.mark.parametrize("name", ["qdac", "meter", "psu"])
def test_no_jumble_of_commands_stops_an_instrument(emulator, name):
    words = [
        "SOUR1:VOLT ",
        "CONF:VOLT ",
        "SOUR:DIG:DATA ",
        "OUTP ",
        "VOLT ",
        "1e999",
        "1",
        "(@",
        "(@101)",
        "(@201)",
        *',;:)"\xff',
    ]
    with talking(emulator, name) as ask:

        @given(st.lists(st.sampled_from(words), max_size=6).map("".join))
        def check(jumble):
            assert "EMULATED" in ask(jumble, "*IDN?")

        check()


@pytest.mark.parametrize(
    ("kind", "reply", "volts"), [("timeout", "0", 0), ("stale", "1.25", 1.25), ("cut", "1.25", 1.25)]
)
def test_after_a_fault_a_careless_client_reads_an_old_reply(emulator, kind, reply, volts):
    with talking(emulator, "qdac") as ask:
        emulator.faults.inject(kind)
        assert ask("SOUR1:VOLT 1.25;VOLT?", "SOUR2:VOLT?") == reply
        assert ask("SOUR1:VOLT?") == "0"
    with emulator.live as bench:
        assert bench.state().output_volts[0] == volts


@pytest.mark.parametrize(("kind", "volts"), [("drop", 1.25), ("unplug", 0)])
def test_a_dropped_request_is_carried_out_and_an_unplugged_one_is_not(emulator, kind, volts):
    with talking(emulator, "qdac") as ask:
        emulator.faults.inject(kind)
        assert ask("SOUR1:VOLT 1.25;VOLT?") == ""
    with emulator.live as bench:
        assert bench.state().output_volts[0] == volts


@POSIX
def test_the_34970a_ends_its_lines_in_crlf_and_its_port_goes_with_the_emulator():
    with Emulator("serial", load_rig("sim-divider")) as emulator:
        table = emulator.tables["devices"]["meter"]
        with serial.Serial(table["port"], 57600, timeout=10) as port:
            port.write(b"*IDN?\n")
            assert port.readline() == b"HEWLETT-PACKARD,34970A,EMULATED,13-2-2\r\n"
    assert not Path(table["port"]).parent.exists()


def test_a_manual_rig_keeps_its_number_of_outputs():
    _, wiring = layout(chain(30, tables=manual_tables(5, ["N0"])))
    assert wiring["patching"] == "manual"
    assert len(wiring["outputs"]) == 5
    assert wiring["clamped"]["N9"] == {"sense": "meter:320"}


@pytest.mark.parametrize(
    ("rig", "complaint"),
    [
        (chain(11), "has 11 nodes.*at most 10 with switched"),
        (chain(31, tables=manual_tables(5, ["N0"])), "at most 30 with manual"),
        (chain(3, tables=manual_tables(24, ["N0"])), "23 beside the trigger"),
    ],
)
def test_a_rig_too_large_for_the_instruments_is_refused(rig, complaint):
    with pytest.raises(InputError, match=complaint):
        Emulator("visa", rig)
