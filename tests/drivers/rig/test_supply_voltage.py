"""The boards' supply is held to the voltage that the rig file states."""

import re

import pytest

from drivers import HardwareError, InputError, Rig, load_rig
from sim_backend.emulators.emulator import Emulator
from tests.scpi_support import divide, emulate, spec_of, state, tables_of, tell
from tests.support import PROTOCOLS, manual_tables, sim_rig, twinrig, write_toml

pytestmark = pytest.mark.slow


ON_OUTPUT_2 = {"supply": ["psu:2"]}


def power_ups(emulator):
    with emulator.live as bench:
        return bench.power_ups


@pytest.mark.parametrize(
    ("volts", "words"),
    [(0, "reset"), (24, "reset"), (0, "train divider"), (24, "train divider"), (4.7, "measure"), (5.3, "doctor")],
)
def test_a_supply_left_at_another_voltage_is_refused_before_anything_is_switched_or_driven(volts, words):
    with emulate("visa", **ON_OUTPUT_2) as emulator:
        tell(emulator, "qdac", "SOUR24:VOLT 5")
        tell(emulator, "psu", f"VOLT {volts},(@2)")
        before = state(emulator)
        result = twinrig(*words.split(), "--rig", write_toml("r.toml", emulator.tables))
        after = state(emulator)
        assert result.exit_code == 3
        assert f"the boards' supply is set to {volts} V, but wiring.supply_volts in r.toml is 5 V" in result.output
        assert after.steps == before.steps
        assert after.trigger is True
        assert after.closed_terminals == []
        assert power_ups(emulator) == 1


def test_safe_zeroes_the_outputs_whatever_the_supply_is_set_to():
    with emulate("visa", **ON_OUTPUT_2) as emulator:
        tell(emulator, "psu", "VOLT 24,(@2)")
        tell(emulator, "qdac", "SOUR1:VOLT 3")
        assert twinrig("safe", "--rig", write_toml("r.toml", emulator.tables)).exit_code == 0
        assert not any(state(emulator).output_volts)


def test_a_supply_at_its_current_limit_is_not_driven_into_and_reset_leaves_it_off():
    with emulate("visa") as emulator, Rig(emulator.rig()) as rig:
        tell(emulator, "psu", "CURR 0.03,(@1)")  # Into 100 ohms.
        with pytest.raises(HardwareError, match=r"measures 3 V.*current limit"):
            divide(rig)
        with pytest.raises(HardwareError, match=r"measures 3 V.*switched off again"):
            rig.power_cycle()
        assert tell(emulator, "psu", "OUTP? (@1)") == "0"


def test_each_channel_is_held_to_its_own_voltage_within_five_percent():
    with emulate("visa", supply=["psu:2", "psu:1"], supply_volts=[12, 5]) as emulator, Rig(emulator.rig()) as rig:
        with pytest.raises(HardwareError, match=r"^psu:2: .* set to 5 V, .* is 12 V; [^\n]*$"):
            divide(rig)
        tell(emulator, "psu", "VOLT 12.5,(@2)")
        rig.power_cycle()
        divide(rig)
        assert rig.read("free", "B") == {"B": pytest.approx(2)}


def test_a_supply_whose_on_template_sets_it_is_judged_by_its_measurement():
    own = {"on": ["VOLT 5,(@{channel})", "OUTP 1,(@{channel})"], "setting": []}
    with emulate("visa") as emulator, Rig(spec_of(emulator, psu={"supply": own})) as rig:
        tell(emulator, "psu", "*RST")
        rig.power_cycle()
        assert state(emulator).powered


def test_a_file_with_no_stated_voltage_works_with_one_warning():
    with emulate("visa") as emulator:
        tables = tables_of(emulator)
        del tables["wiring"]["supply_volts"]
        result = twinrig("train", "divider", "--steps", 1, "--rig", write_toml("old.toml", tables))
    assert result.exit_code == 0
    assert result.stderr.count("warning: old.toml: wiring.supply_volts: is missing") == 1


def test_reset_says_that_it_cannot_check_a_supply_behind_a_relay():
    with Emulator("daqmx", sim_rig(["A-B"], tables={"timing": {"power_off_s": 0, "power_on_s": 0}})) as emulator:
        result = twinrig("reset", "--rig", write_toml("r.toml", emulator.tables))
    assert result.exit_code == 0
    assert "cannot measure the supply; check with a meter that it gives 5 V" in result.stderr


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_emulator_states_its_supply(protocol):
    with Emulator(protocol, sim_rig(["A-B"])) as emulator:
        assert emulator.rig().wiring.supply_volts == (5.0,)


@pytest.mark.parametrize("name", ["ni-bench", "scpi-bench"])
def test_every_example_bench_states_its_supply(name, caplog):
    twinrig("init", name)
    assert load_rig(f"{name}.toml").wiring.supply_volts == (5.0,)
    assert caplog.text == ""


def wired(**wiring):
    return {"network": {"edges": ["A-B"]}, "wiring": manual_tables(2, "AB")["wiring"] | wiring}


@pytest.mark.parametrize("volts", [0, True, [], "5 V", float("nan"), [5, 0], [5, 12, 5]], ids=str)
def test_a_mistaken_voltage_is_refused_by_its_key(volts):
    with pytest.raises(InputError, match=re.escape("wiring.supply_volts")):
        load_rig(wired(supply=["sim:a", "sim:b"], supply_volts=volts))


def test_one_number_serves_every_channel_and_limits_above_it_are_warned_of(caplog):
    assert load_rig(wired(supply=["sim:a", "sim:b"], supply_volts=3.3)).wiring.supply_volts == (3.3, 3.3)
    assert "limits.max_volts: is above the supply's 3.3 V" in caplog.text
