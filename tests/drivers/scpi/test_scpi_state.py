"""State that an earlier user left in an instrument, and state that an instrument loses."""

import itertools

import pytest

from controller import Session
from drivers import HardwareError, Rig
from drivers.scpi.scan_list import ScanList
from drivers.spec.rig_file import rig_from_tables
from sim_backend.emulators.scpi.parser import ScpiError
from tests.scpi_support import (
    BOTH,
    ON_THE_CARD,
    POSIX,
    divide,
    emulate,
    instrument,
    notices,
    opened,
    spec_of,
    state,
    tables_of,
    tell,
)
from tests.support import SIM16_EDGES, twinrig, write_toml

pytestmark = pytest.mark.slow


def test_a_slew_limit_left_on_the_qdac_holds_back_neither_the_trigger_nor_a_drive():
    with emulate("visa") as emulator:
        tell(emulator, "qdac", "SOUR24:VOLT:SLEW 0.01;:SOUR1:VOLT:SLEW 0.01")
        with Rig(emulator.rig()) as rig:
            divide(rig)
            rig.tick()
            assert state(emulator).steps == 1
            assert rig.read("free", "A") == {"A": pytest.approx(4)}


def test_safe_stops_a_sine_that_was_left_running():
    with emulate("visa") as emulator:
        tell(emulator, "qdac", "SOUR2:SINE:OFFS 2;SPAN 1;INIT")
        assert 1.5 <= state(emulator).output_volts[1] <= 2.5
        assert twinrig("safe", "--rig", write_toml("r.toml", emulator.tables)).exit_code == 0
        assert not any(state(emulator).output_volts)


@pytest.mark.parametrize(
    ("left", "complaint"),
    [
        ("SOUR3:RANG LOW", r"answers 'LOW' to SOUR3:RANG\?, not HIGH; set that output to 0 V"),
        ("SOUR3:FILT DC", r"answers 'DC' to SOUR3:FILT\?.*raise timing.settle_s"),
        ("SOUR24:RANG LOW", "a logic line needs the 10 V range"),
        ("SOUR24:FILT DC", "too slow for a logic line"),
    ],
)
def test_a_range_or_filter_that_does_not_fit_is_refused_before_driving_but_not_by_safe(left, complaint):
    with emulate("visa") as emulator:
        tell(emulator, "qdac", f"SOUR1:VOLT 1;:{left}")
        with Rig(emulator.rig()) as rig:
            assert not any(state(emulator).output_volts)
            with pytest.raises(HardwareError, match=complaint):
                divide(rig)
            assert not any(state(emulator).output_volts)


def test_the_low_range_and_the_slow_filter_serve_a_rig_that_allows_for_them():
    with emulate("visa") as emulator:
        tell(emulator, "qdac", "SOUR1:RANG LOW;FILT DC")
        tables = tables_of(emulator)
        tables["limits"]["max_volts"], tables["timing"]["settle_s"] = 2.0, 0.15
        with Rig(rig_from_tables(tables)) as rig:
            divide(rig, 2.0)
            tell(emulator, "qdac", "*STB?")  # So that the filter is brought up to date, however loaded this machine is.
            assert rig.read("free", "A") == {"A": pytest.approx(2, rel=1e-4)}


@pytest.mark.parametrize("pulled", [0x00, 0x80, 0xFF])
def test_a_port_that_is_still_an_input_is_taken_over_at_the_levels_of_its_pins(pulled):
    with emulate("visa", **ON_THE_CARD) as emulator:
        instrument(emulator, "meter").pulled = pulled
        tell(emulator, "meter", "*RST;:FORM:READ:UNIT ON")
        before = state(emulator).steps
        with Rig(emulator.rig()) as rig:
            assert state(emulator).steps == before
            assert state(emulator).closed_terminals == []
            assert rig.trigger.level == bool(pulled)
            rig.tick()
        assert state(emulator).steps == before + 1


def test_a_scan_left_running_is_stopped_on_opening():
    with emulate("visa") as emulator:
        tell(emulator, "meter", "CONF:VOLT (@101);:TRIG:SOUR TIM;:INIT")
        with Rig(emulator.rig()) as rig:
            divide(rig)
            assert rig.read("free", "B") == {"B": pytest.approx(2)}


@pytest.mark.parametrize(
    ("inputs", "warning"),
    [
        ({"range_volts": 100}, "inputs.range_volts: above 10 V the input has 10 MΩ"),
        ({"select": [], "read": "MEAS:VOLT:DC? 10,(@{channels})"}, "inputs.read: MEAS? and CONF put"),
    ],
)
def test_a_meter_that_will_load_the_nodes_is_warned_of(inputs, warning, caplog):
    with emulate("visa") as emulator, Rig(spec_of(emulator, meter={"inputs": inputs})) as rig:
        divide(rig)
        # The middle of two edges of 50 kΩ is a source of 25 kΩ.
        assert rig.read("free", "B") == {"B": pytest.approx(2 * 10e6 / (10e6 + 25e3), abs=1e-5)}
    assert warning in caplog.text


@pytest.mark.parametrize(("keep_list", "writes"), [(True, range(4)), (False, range(40, 50))])
def test_a_run_keeps_one_scan_list(keep_list, writes):
    with emulate("visa", SIM16_EDGES) as emulator:
        with Session.open(spec_of(emulator, meter={"inputs": {"keep_list": keep_list}})) as session:
            session.train("allostery", steps=20, record=False)
        assert instrument(emulator, "meter").scan_list_writes in writes


def test_a_scan_list_sheds_the_channels_that_go_unread_and_takes_them_back_when_asked():
    scan = ScanList("ABCDE")
    held = [scan.covering(asked) for asked in ["AB", "BC"] * 50]
    assert held[0] == set("ABCDE")
    assert held[-1] == set("ABC")
    assert len(set(held)) == 2
    assert scan.covering("E") >= {"E"}


def test_even_reads_that_always_ask_for_what_was_just_shed_seldom_rewrite_the_list():
    scan, held = ScanList("ABCDE"), []
    for _ in range(32 * 2**8):
        held.append(scan.covering("E" if held and "E" not in held[-1] else "AB"))
    assert 2 <= len(list(itertools.groupby(held))) <= 2 * 8 + 1


@POSIX
def test_a_34970a_that_restarted_while_idle_is_set_up_again(monkeypatch):
    with emulate("serial") as emulator, Rig(emulator.rig()) as rig:
        said = notices(rig)
        divide(rig)
        monkeypatch.setattr("drivers.scpi.dialogue._IDLE_S", 0)
        instrument(emulator, "meter").restart()
        assert rig.read("free", "B") == {"B": pytest.approx(2)}
    assert any("meter: has been switched off and on" in message for message in said)


@pytest.mark.parametrize("code", [-362, -363, -410, -420])
def test_an_error_of_the_link_is_cured_by_reconnecting(code):
    with emulate("visa") as emulator, Rig(emulator.rig()) as rig:
        said = notices(rig)
        divide(rig)
        instrument(emulator, "meter").report(ScpiError(code))
        assert rig.read("free", "B") == {"B": pytest.approx(2)}
    assert any(f"reports '{code}," in message and "reconnected" in message for message in said)


def test_every_opening_asks_again_for_the_range():
    with emulate("visa") as emulator, opened(emulator, "qdac") as qdac:
        qdac.write_volts(("1",), [1.0])
        tell(emulator, "qdac", "SOUR2:RANG LOW")
        qdac.open()
        with pytest.raises(HardwareError, match="answers 'LOW'"):
            qdac.write_volts(("1",), [1.0])


@BOTH
def test_a_meter_that_was_reset_gets_back_its_scan_list_its_input_resistance_and_its_switches(protocol):
    with emulate(protocol) as emulator, Rig(emulator.rig()) as rig:
        said = notices(rig)
        divide(rig)
        rig.read()
        emulator.faults.inject("reset")
        assert rig.read("free", "B") == {"B": pytest.approx(2)}
    assert any("meter came back without what was written to it" in message for message in said)


def test_a_qdac_that_was_reset_gets_back_its_voltages_and_its_fallen_trigger_is_counted():
    with emulate("visa") as emulator, Rig(emulator.rig()) as rig:
        divide(rig)
        rig.tick()
        emulator.faults.inject("reset")
        rig.drive(free={"C": 1.0})
        assert rig.read("free", "AC") == pytest.approx({"A": 4, "C": 1})
        assert rig.ticks == state(emulator).steps == 2


def test_a_supply_that_was_reset_is_off_and_at_zero_volts_and_is_not_switched_on_so():
    with emulate("visa") as emulator, Rig(emulator.rig()) as rig:
        instrument(emulator, "psu").restart()
        with pytest.raises(HardwareError, match="supply is off"):
            divide(rig)
        with pytest.raises(HardwareError, match="is set to 0 V"):
            rig.power_cycle()
        assert tell(emulator, "psu", "OUTP? (@1)") == "0"
