"""Starting, steering, stopping and resuming a run from the keyboard."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from controller import Session, load_task
from controller.records.run import load_run
from tests.controller.tui.operating import seated
from tests.support import manual_tables, sim_rig, write_toml

pytestmark = pytest.mark.slow


SHORT = {"kind": "allostery", "steps": 40, "inputs": {"A": 5.0, "I": 0.0}, "targets": {"F": 3.0}}


def rows(run):
    return (run.path / "steps.csv").read_bytes()


async def test_two_keys_lead_to_a_falling_curve_and_the_screen_says_what_the_rig_is_doing():
    async with seated() as ui:
        await ui.see("SIMULATED", "sim16", "READY", "outputs at 0 V", "space start", "^c SAFE")
        await ui.press("space", "enter")
        await ui.see("RUNNING", "OUTPUTS ENERGISED", "steps/s", " left", "Error, V²", "■G", "◇E", "•H", "desired")
        await ui.press("f")
        await ui.see("COMPLETED", "step 300/300", "outputs at 0 V")
        assert ui.record.summary.plateau < ui.record.summary.initial / 300
        assert {node: ui.view.volts[node] for node in "GDBE"} == pytest.approx(
            {"G": 5, "D": 1, "B": 0, "E": 3}, abs=0.1
        )


@pytest.mark.parametrize("task", ["allostery", "iris"])
async def test_watching_a_run_changes_no_byte_of_its_rows(task):
    load_task(task).replace(steps=100).save("short.toml")
    with Session.open("sim16", seed=3) as session:
        unwatched = session.train("short.toml")
    async with seated(seed=3) as ui:
        await ui.start("short.toml")
        await ui.until(lambda: ui.view.run.summary.steps > 3 and "H" in ui.view.volts)
        await ui.press("f")
        await ui.see("COMPLETED")
        assert rows(ui.record) == rows(unwatched)
        if task == "iris":
            setosa = " +".join(["setosa", *map(str, unwatched.summary.confusion["setosa"].values())])
            await ui.until(lambda: re.search(setosa, ui.text))


async def test_pause_single_step_go_on_stop_and_resume_make_one_unbroken_record():
    async with seated() as ui:
        await ui.start_and_pause()
        paused_at = ui.board.steps
        assert not any(ui.board.output_volts)
        await ui.press("full_stop", "full_stop")
        await ui.see(f"step {paused_at + 2}/300", "PAUSED")
        await ui.idle()
        assert ui.board.steps == paused_at + 2
        assert any(ui.board.output_volts) is False
        await ui.press("space")
        await ui.see("RUNNING")
        await ui.press("x")
        await ui.see("STOPPED", "space resume")
        assert ui.record.summary.status == "interrupted"
        assert ui.record.summary.reason == "stopped by the operator"
        await ui.press("f", "space")
        await ui.see("COMPLETED")
        await ui.press("u")
        await ui.type("299")
        await ui.see("300 are made already")
        await ui.type("320")
        await ui.press("enter")
        await ui.see("COMPLETED", "step 320/320")
        assert ui.record["step"].tolist() == list(range(321)) and ui.board.steps == 320


async def test_eta_a_target_the_pace_and_a_note_are_checked_applied_and_recorded():
    note = "[bold]fan[/] on \x1b[2J"
    async with seated(size=(160, 48)) as ui:
        await ui.start_and_pause()
        for key, wrong, complaint, right in [
            ("e", "7", "outside (0, 1]", "0,25"),
            ("g", "G=2", "not an output", "e=2.5"),
            ("n", " ", "is empty", note),
        ]:
            await ui.press(key)
            await ui.type(wrong)
            await ui.press("enter")
            await ui.see(complaint)
            await ui.type(right)
            await ui.press("enter")
            await ui.home()
        await ui.press("plus", "minus", "minus", "full_stop")
        await ui.idle()
        assert ui.record["eta"][-1] == 0.25
        assert ui.record["target_E"][-1] == 2.5
        settings = [(event["name"], event["value"]) for event in ui.record.events if event["kind"] == "setting"]
        assert settings == [("eta", 0.25), ("target_E", 2.5), ("pace", 50), ("pace", 20), ("pace", 10)]
        assert ui.messages("note") == [note]
        await ui.see(r"[bold]fan[/] on \x1b[2J")
        await ui.press("l")
        await ui.see("esc close", r"[bold]fan[/] on \x1b[2J")


async def test_a_new_task_takes_over_the_edges_with_no_reset():
    write_toml("[red]mine.toml", SHORT)
    write_toml("rig.toml", {"network": {"edges": ["A-B"]}})
    async with seated() as ui:
        await ui.start_and_pause()
        first = ui.view.run.path
        await ui.press("t")
        await ui.see("[red]mine.toml", "run in progress")
        assert "rig.toml" not in ui.text
        await ui.press("escape")
        await ui.train("[red]mine.toml")
        await ui.see("task [red]mine.toml")
        stopped = load_run(first).summary
        assert stopped.reason == "the operator switched to [red]mine.toml"
        assert ui.board.steps == stopped.steps + 40


async def test_a_task_file_is_named_by_its_path_and_one_that_does_not_fit_is_not_started():
    Path("far").mkdir()
    write_toml("far/good.toml", SHORT)
    write_toml("far/bad.toml", SHORT | {"inputs": {"A": 9.0}})
    async with seated() as ui:
        await ui.press("t", "end", "up", "enter")
        await ui.see("Task file")
        await ui.type("far/none.toml")
        await ui.see("no such file")
        await ui.type("far/bad.toml")
        await ui.press("enter")
        await ui.see("inputs.A: 9 V")
        assert not Path("runs").exists()
        await ui.press("enter")
        await ui.see("Task file")
        await ui.type("far/good.toml")
        await ui.press("enter")
        await ui.see("task far", "good.toml", "/40")


async def test_the_form_is_checked_as_it_is_typed_and_saves_a_task_file():
    Path("task.toml").write_text("# mine", encoding="utf-8")
    async with seated() as ui:
        await ui.press("w", *"a=5 i=0", "tab", *"F=7")
        await ui.see("targets.F: 7 V is outside")
        await ui.press("backspace", "3", "tab", "tab", *"25")
        await ui.see("allostery: 25 steps", "■A", "◇F")
        await ui.press("ctrl+s")
        await ui.see("exists already")
        await ui.type("new.toml")
        await ui.press("enter")
        await ui.see("saved as new.toml")
        await ui.press("enter")
        await ui.see("task new.toml", "/25")
    table = load_task("new.toml").table
    assert table.inputs == {"a": 5, "i": 0}
    assert table.targets == {"F": 3}
    assert table.steps == 25
    assert Path("task.toml").read_text(encoding="utf-8") == "# mine"


async def test_a_past_run_is_listed_drawn_and_resumed_but_not_over_trained_edges_without_asking():
    with Session.open("sim16") as session:
        training = session.start("allostery", out="runs/1-old")
        for _ in range(100):
            training.step()
    shutil.copytree("runs/1-old", "runs/0-damaged")
    Path("runs/0-damaged/run.json").write_text("{", encoding="utf-8")
    async with seated() as ui:
        await ui.train("divider")
        await ui.press("r")
        await ui.see("1-old", "interrupted", "100 steps", "unreadable")
        await ui.press("end")
        await ui.see("cannot be read")
        await ui.press("up")
        await ui.see("step 100 of 300", "1e-3┤")
        await ui.press("enter")
        await ui.see("Lose the trained state?")
        await ui.press("y")
        await ui.see("COMPLETED", "step 300/300")
    assert load_run("runs/1-old").summary.status == "completed"


async def test_a_finished_run_recovers_from_a_cut_edge():
    async with seated() as ui:
        await ui.train()
        await ui.press("c", *"g-f", "enter")
        await ui.see("COMPLETED", "step 600/600", "✕")
        errors = ui.record["error"]
        assert ui.board.cut_edges == ["F-G"] and ui.messages("cut") == ["edge F-G was cut"]
        assert errors[301] > 30 * np.mean(errors[-100:])


async def test_a_manual_patch_is_listed_and_nothing_is_driven_until_it_is_confirmed():
    async with seated(sim_rig(tables=manual_tables())) as ui:
        await ui.pick("allostery")
        await ui.see("Patch the cables", "sim:out3   E         clamped twin only", "waiting for you", "outputs at 0 V")
        await ui.press("enter", "escape")
        await ui.see("not confirmed")
        assert ui.view.run is None and ui.board.steps == 0
        await ui.press("escape")
        await ui.pick("allostery")
        await ui.see("Patch the cables")
        await ui.press("y")
        await ui.until(lambda: ui.view.volts)
        await ui.press("space")
        await ui.see("PAUSED")
        await ui.press("p")
        await ui.see("Patch list", "sim:out0   B         both twins")
        await ui.press("escape", "f", "space")
        await ui.see("COMPLETED")


async def test_past_runs_are_listed_from_where_they_are_recorded_after_the_working_folder_has_changed(monkeypatch):
    async with seated() as ui:
        Path("elsewhere").mkdir()
        monkeypatch.chdir("elsewhere")
        await ui.start_and_pause()
        await ui.press("r")
        await ui.see("This is the run in progress.")
