"""Common instruments, each described by a rig file alone."""

import json

import pytest

from drivers import HardwareError, InputError, LinkError, Rig, load_rig
from drivers.spec.devices import make_devices
from drivers.spec.rig_file import RIGS_FOLDER, rig_from_tables
from sim_backend.emulators.emulator import Emulator
from tests.scpi_support import (
    BOTH,
    HASTY_S,
    POSIX,
    divide,
    emulate,
    instrument,
    manuals_example,
    notices,
    opened,
    spec_of,
    state,
    tables_of,
    tell,
)
from tests.support import twinrig, write_toml

pytestmark = pytest.mark.slow


DIVIDED = pytest.approx({"A": 4, "B": 2, "C": 0}, abs=1e-6)


def with_nodes(free):
    """Wiring for the divider's free twin alone."""
    rows = {
        node: {"drive": f"qdac:{n}", "switch": f"meter:201.{n}", "sense": f"meter:10{n}"} | free.get(node, {})
        for n, node in enumerate("ABC", start=1)
    }
    return {"free": rows, "clamped": {}}


ON_A_DAQ6510 = with_nodes({node: {"sense": f"daq6510:{n}"} for node, n in zip("ABC", (201, 102, 101), strict=True)})
ON_A_SOURCE_METER = with_nodes({"A": {"drive": "smu:1"}})


@BOTH
def test_a_daq6510_scans_with_a_count(protocol):
    with emulate(protocol, **ON_A_DAQ6510) as emulator, Rig(emulator.rig()) as rig:
        divide(rig, 1.0)
        rig.read()
        divide(rig)
        assert rig.read() == DIVIDED


def test_a_daq6510_is_rid_of_its_last_users_offset_and_refused_on_its_front_terminals():
    with emulate("visa", **ON_A_DAQ6510) as emulator:
        tell(emulator, "daq6510", "VOLT:REL 1,(@102);REL:STAT ON,(@102);:VOLT:RANG 1,(@201);:ROUT:SCAN:COUN:SCAN 50")
        with Rig(emulator.rig()) as rig:
            divide(rig)
            assert rig.read() == DIVIDED
        instrument(emulator, "daq6510").terminals = "FRON"
        with Rig(emulator.rig()) as rig, pytest.raises(HardwareError, match="press its TERMINALS switch"):
            rig.read()


@BOTH
def test_a_dp832_cycles_the_boards(protocol):
    with emulate(protocol, supply=["dp832:2"]) as emulator, Rig(spec_of(emulator, dp832={"pause_s": 0})) as rig:
        rig.power_cycle()
        divide(rig)
        with emulator.live as bench:
            assert bench.power_ups == 2
            assert bench.unsafe_power_switches == 0


@pytest.mark.parametrize(
    ("left", "complaint"),
    [
        ("SOUR2:VOLT 24", "dp832:2: the boards' supply is set to 24 V"),
        ("INST:NSEL 2;:TIME ON;:INST:NSEL 1", "switch the timer off"),
        ("INST:NSEL 2;:DELAY ON", "switch the delayer off"),
    ],
)
def test_a_dp832_left_in_another_state_is_not_switched(left, complaint):
    with emulate("visa", supply=["dp832:2"]) as emulator, Rig(spec_of(emulator, dp832={"pause_s": 0})) as rig:
        tell(emulator, "dp832", left)
        with pytest.raises(HardwareError, match=complaint):
            rig.power_cycle()
        with emulator.live as bench:
            assert bench.power_ups == 1
            assert bench.state().powered is True


def test_a_lost_command_to_switch_the_supply_off_is_noticed():
    with emulate("visa", supply=["dp832:1"]) as emulator, opened(emulator, "dp832", pause_s=0) as supply:
        emulator.faults.inject("timeout")
        with pytest.raises(LinkError, match="do not read as they were set"):
            supply.set_power(("1",), False)


def test_emulate_serves_the_models_that_a_rig_names():
    tables = load_rig(RIGS_FOLDER / "scpi-bench.toml").document()
    tables["devices"]["meter"]["profile"], tables["devices"]["psu"]["profile"] = "DAQ6510", "dp832"
    with Emulator("visa", rig_from_tables(tables)) as emulator:
        assert [table["profile"] for table in emulator.tables["devices"].values()] == ["qdac-ii", "daq6510", "dp832"]


def test_a_source_meter_of_one_channel_is_switched_on_only_once_it_is_zeroed():
    with emulate("visa", **ON_A_SOURCE_METER) as emulator:
        tell(emulator, "smu", "SOUR:VOLT 20")
        with Rig(spec_of(emulator, smu=manuals_example("smu"))) as rig:
            assert instrument(emulator, "smu").peak_volts == 0
            divide(rig)
            assert rig.read() == DIVIDED
            emulator.faults.inject("reset")
            rig.drive(free={"A": 4.0})
            assert rig.read() == DIVIDED
        assert instrument(emulator, "smu").peak_volts == 4


def test_a_source_meter_that_refuses_its_voltage_is_not_switched_on():
    example = manuals_example("smu")
    example["outputs"]["max_volts"] = 1000
    with emulate("visa", **ON_A_SOURCE_METER) as emulator, opened(emulator, "smu", **example) as smu:
        tell(emulator, "smu", "SOUR:VOLT 20")
        with pytest.raises(HardwareError, match="Data out of range"):
            smu.write_volts(("1",), [500])
        assert instrument(emulator, "smu").peak_volts == 0


def test_a_template_that_switches_on_before_zeroing_is_refused_with_nothing_sent():
    example = manuals_example("smu")
    example["outputs"]["setup"] = "OUTP ON"
    with emulate("visa", **ON_A_SOURCE_METER) as emulator:
        result = twinrig("safe", "--rig", write_toml("r.toml", tables_of(emulator, smu=example)))
        assert result.exit_code == 2
        assert emulator.faults.requests == 0
    assert "move that command to outputs.enable" in result.stderr


@BOTH
def test_an_instrument_that_is_busy_after_each_command_gets_one_at_a_time(protocol):
    with emulate(protocol, **ON_A_SOURCE_METER) as emulator:
        instrument(emulator, "smu").busy_s = 0.005
        with opened(emulator, "smu", **manuals_example("smu"), compound=False, pause_s=0.005) as smu:
            smu.write_volts(("1",), [1.5])
        assert 1.5 in state(emulator).output_volts


def test_without_the_pause_such_an_instrument_loses_commands():
    with emulate("visa") as emulator, opened(emulator, "qdac", compound=False, timeout_s=HASTY_S) as qdac:
        instrument(emulator, "qdac").busy_s = 60
        with pytest.raises(LinkError, match="did not answer"):
            qdac.write_volts(("1",), [0])


def test_messages_are_split_to_fit_a_small_buffer():
    with emulate("visa") as emulator:
        for name in ("qdac", "meter"):
            instrument(emulator, name).input_buffer = 128
        with Rig(spec_of(emulator, {"longest_message": 128})) as rig:
            divide(rig)
            assert rig.read() == DIVIDED
        qdac = make_devices(spec_of(emulator, qdac={"timeout_s": 0.3}))["qdac"]
        with pytest.raises(LinkError, match=r"buffer overrun.*longest_message"):
            qdac.open()


@POSIX
def test_messages_and_replies_may_end_in_a_carriage_return():
    with emulate("serial") as emulator:
        meter = instrument(emulator, "meter")
        meter.serial_ending = "\r"
        with pytest.raises(LinkError, match='set reply_end = "cr"'):
            make_devices(spec_of(emulator, meter={"timeout_s": 0.3}))["meter"].open()
        meter.serial_message_ending = "\r"
        with Rig(spec_of(emulator, meter={"reply_end": "cr", "message_end": "cr"})) as rig:
            divide(rig)
            assert rig.read() == DIVIDED


@POSIX
def test_a_banner_with_three_commas_is_not_taken_for_an_identity():
    with emulate("serial") as emulator:
        board = instrument(emulator, "qdac")
        board.restarts_on_dtr, board.banner = True, "Acme loader, v2, 16 MHz, ready\r\nRAM ok, DAC ok, ADC ok, go\r\n"
        with opened(emulator, "qdac", boot_s=0.01) as qdac:
            qdac.write_volts(("1",), [1.5])
        assert state(emulator).output_volts[0] == 1.5


@POSIX
def test_safe_owns_up_to_the_step_that_a_restarting_board_makes_and_later_openings_make_none():
    with emulate("serial") as emulator:
        with Rig(emulator.rig()) as rig:
            rig.tick()
        instrument(emulator, "qdac").restarts_on_dtr = True
        restarting = write_toml("r.toml", tables_of(emulator, qdac={"boot_s": 0.01}))
        result = twinrig("safe", "--rig", restarting)
        assert state(emulator).steps == 2
        assert "devices.qdac.boot_s: opening its port can restart it, which lets go of the trigger" in result.stderr
        assert "the boards may have stepped" in result.stdout
        with Rig(restarting) as rig:
            rig.tick()
        assert json.loads(twinrig("safe", "--rig", restarting, "--json").stdout)["may_have_stepped"]
        assert state(emulator).steps == 3
        assert state(emulator).trigger is True


@POSIX
def test_a_step_made_by_a_board_that_restarts_on_reconnection_is_counted():
    with emulate("serial") as emulator:
        instrument(emulator, "qdac").restarts_on_dtr = True
        with Rig(spec_of(emulator, qdac={"boot_s": 0.01})) as rig:
            said = notices(rig)
            divide(rig)
            rig.tick()
            emulator.faults.inject("drop")
            rig.drive(free={"A": 4.0})
            assert rig.ticks == state(emulator).steps == 2
    assert any("the board stepped" in message for message in said)


@BOTH
@pytest.mark.parametrize("compound", [True, False])
def test_an_instrument_behind_a_prologix_adapter_is_read_and_wears_no_eeprom(protocol, compound):
    behind = with_nodes({node: {"sense": f"prologix:10{n}"} for n, node in enumerate("ABC", start=1)})
    with emulate(protocol, **behind) as emulator, Rig(spec_of(emulator, prologix={"compound": compound})) as rig:
        said = notices(rig)
        divide(rig)
        assert rig.read() == DIVIDED
        assert instrument(emulator, "prologix").saved == 0
        assert said == []


def test_a_plus_sign_gets_through_a_prologix_adapter():
    behind = with_nodes({"A": {"sense": "prologix:101"}})
    with emulate("visa", **behind) as emulator, opened(emulator, "prologix", inputs={"setup": "TRIG:COUN +1"}):
        assert "TRIG:COUN +1" in instrument(emulator, "prologix").passed_on


def test_two_instruments_on_one_prologix_adapter_are_refused():
    with emulate("visa") as emulator:
        adapter = emulator.tables["devices"]["meter"]["resource"]
        spec = spec_of(emulator, meter={"prologix_address": 9}, psu={"prologix_address": 5, "resource": adapter})
    with pytest.raises(InputError, match="shares its Prologix adapter with psu"):
        Rig(spec)
