"""Manual mode, measure, save, restore, reset and the doctor."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.controller.training.test_interlock import with_edge_at
from tests.controller.tui.operating import seated
from tests.support import manual_tables, sim_rig, write_toml

pytestmark = pytest.mark.slow


async def test_voltages_that_the_interlock_has_narrowed_are_labelled():
    Path("data.csv").write_text("v,y\n" + "5,3\n" * 30, encoding="utf-8")
    roles = {"inputs": {"D": "v", "B": 1}, "targets": {"F": "y"}}
    write_toml("task.toml", {"kind": "regression", "data": "data.csv", "steps": 9999, **roles})
    async with seated(sim_rig(ideal=True, tables=manual_tables()), patched=True) as ui:
        await ui.start_and_pause("task.toml")
        rig = ui.service.session.rig
        with_edge_at(rig, 0)
        await ui.press(".")
        await ui.see("% swing")

        await ui.idle()
        with_edge_at(rig, 0)
        await ui.press("i")
        await ui.idle()
        assert not ui.view.volts
        await ui.press("enter")
        await ui.see("A drive sags", "% swing")
        await ui.press("escape")
        await ui.until(lambda: not ui.view.manual)
        assert not ui.view.volts


async def test_manual_mode_shows_a_divider_dividing_and_sends_no_clock():
    async with seated(sim_rig(["A-B", "B-C"], ideal=True)) as ui:
        await ui.press("i")
        await ui.type("C=0, A=6")
        await ui.press("enter")
        await ui.see("outside the limits", "outputs at 0 V")
        await ui.type("C=0, A=4")
        await ui.press("enter")
        await ui.see("MANUAL", "OUTPUTS ENERGISED", "2.000 V")
        await ui.press("up", "up")
        await ui.see("A=4.2", "2.100 V")
        await ui.press("ctrl+c")
        await ui.see("outputs at 0 V")
        await ui.press("up")
        await ui.idle()
        assert not ui.view.energised
        await ui.press("enter")
        await ui.see("2.150 V")
        await ui.press("escape")
        await ui.see("READY", "outputs at 0 V")
        await ui.idle()
        assert ui.board.steps == 0 and not any(ui.board.output_volts)


async def test_a_measurement_in_a_run_shades_the_edges_and_lets_it_go_on():
    async with seated(size=(160, 48)) as ui:
        await ui.start()
        await ui.press("m")
        await ui.see("kΩ", "measured at step", "RUNNING")
        await ui.press("f")
        await ui.see("COMPLETED")
        await ui.press("m")
        await ui.see("measured at step 300")
        shown, true = np.array(ui.view.measurement.free_ohms), np.array(ui.board.free_ohms)
        assert shown / shown.max() == pytest.approx(true / true.max(), abs=0.02) and ui.board.steps == 300
        await ui.press("v")
        await ui.until(lambda: re.search(r"H-I +[\d.]+ k?Ω +[\d.]+ k?Ω", ui.text))


async def test_a_saved_state_survives_a_reset_and_both_reset_and_restore_ask_first():
    async with seated() as ui:
        await ui.train()
        trained = ui.board.free_codes
        await ui.press("s")
        await ui.type("kept.json")
        await ui.press("enter")
        await ui.see("kept.json", "saved to")
        await ui.press("z")
        await ui.see("Reset?")
        await ui.press("enter", "space", "n")
        await ui.home()
        await ui.idle()
        assert ui.board.free_codes == pytest.approx(trained, abs=1)
        await ui.press("z", "y")
        await ui.see("were switched")
        await ui.idle()
        assert set(ui.board.free_codes) == {64}
        await ui.press("o", "enter")
        await ui.see("Restore?")
        assert set(ui.board.free_codes) == {64}
        await ui.press("y")
        await ui.until(lambda: ui.view.measurement and ui.view.measurement.when == "as saved")
        assert ui.board.free_codes == pytest.approx(trained, abs=1)


async def test_the_doctor_names_a_fault_and_with_no_clock_moves_nothing():
    async with seated(sim_rig(faults=[{"kind": "cut", "where": "E-H"}])) as ui:
        await ui.press("d")
        await ui.see("Run the doctor?")
        await ui.press("c")
        await ui.see("Doctor: 1 fault found", "cut at E-H")
        assert ui.board.steps == 0


async def test_a_key_that_does_not_apply_says_why():
    async with seated() as ui:
        await ui.press("e")
        await ui.see("No run is in progress")
        await ui.press("p")
        await ui.see("no cables")
        await ui.start("regression")
        await ui.press("g")
        await ui.see("targets come from")


async def test_tuning_shows_what_it_found_and_moves_no_edge():
    async with seated(sim_rig(["A-B", "B-C"], flaws="typical")) as ui:
        await ui.press("a")
        await ui.see("Tuned", "In series", "Hum")
        assert ui.board.steps == 0
        assert ui.service.session.rig.tuning is not None
