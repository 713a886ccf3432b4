"""The UI on a rig that somebody else holds, and other terminals on a rig that the UI holds."""

import asyncio
import os
import sys
import threading
from dataclasses import replace

import pytest

from controller import Session, load_run, load_task
from controller.cli.commands.ui import ui as ui_command
from controller.tui.lifetime import Ending
from controller.tui.own_rig import OwnRig
from controller.watching import commands, endpoint
from drivers import load_rig
from tests.controller.tui.operating import seated, watching
from tests.support import twinrig
from tests.watching_support import ENDLESS, script, slowly, until


@pytest.mark.slow
async def test_an_attached_ui_follows_a_script_from_task_to_task_and_steers_it():
    next_task, note = threading.Event(), "[bold]fan[/] \x1b[2J"

    def two_tasks(session):
        session.train("allostery", steps=ENDLESS, callbacks=[slowly, lambda step: next_task.is_set()])
        session.train("iris", steps=ENDLESS, callbacks=[slowly])

    with script(two_tasks) as session:
        async with watching(size=(120, 30)) as ui:
            await ui.see("WATCHING", f"process {os.getpid()}", "task allostery", "RUNNING", "Error, V²", "q leave")
            next_task.set()
            await ui.see("task iris", "virginica")
            await ui.press("ctrl+c")
            await ui.see("PAUSED", "outputs at 0 V")
            await ui.press("n")
            await ui.type(note)
            await ui.press("enter")
            await ui.see(r"[bold]fan[/] \x1b[2J")
            await ui.press("z")
            await ui.see("which holds the rig")
            await ui.press("space")
            await ui.see("RUNNING")
            await ui.press("q")
            await ui.until(lambda: ui.app.return_code == 0)
        steps = session.training.steps
        until(lambda: session.training.steps > steps)
        async with watching() as ui:
            await ui.press("x")
            await ui.see("Stop its owner?")
            await ui.press("y")
            await ui.see("STOPPED", "has let go", "outputs at 0 V")
            record = ui.record
            with Session.open("sim16"):
                await ui.see("READY", "no run yet")
    assert record.summary.reason.startswith("stopped by twinrig ui (process")
    assert [(e["message"], e["by"][:10]) for e in record.events if e["kind"] == "note"] == [(note, "twinrig ui")]


@pytest.mark.slow
async def test_an_owner_that_goes_silent_or_dies_is_never_shown_as_safe(monkeypatch):
    with Session.open("sim16") as session:
        async with watching() as ui:
            await ui.see("outputs at 0 V")
            with monkeypatch.context() as patch:
                patch.setattr("controller.tui.watched_rig.ANSWER_S", -1)
                await ui.see("NOT ANSWERING", "OUTPUTS UNKNOWN")
            server = session._host._server
            endpoint.remove_card(server.card)
            for line in list(server._viewers):
                endpoint.hang_up(line)
            await ui.see("OWNER DIED", "OUTPUTS UNKNOWN", "twinrig safe")
            await ui.press("ctrl+c")
            await ui.see("NOT made safe")


@pytest.mark.slow
async def test_a_run_of_the_ui_can_be_adjusted_and_stopped_from_other_terminals():
    with OwnRig(load_rig("sim16")) as own:
        own.send(commands.Start(commands.TaskTables.of(load_task("allostery").replace(steps=ENDLESS))))
        until(lambda: own.view().running)
        async with watching() as ui:
            await ui.press("plus")
            await ui.until(lambda: own.view().pace == 50)
            await ui.press("f12")
            await ui.see("PAUSED", "outputs at 0 V")
            stopped = await asyncio.to_thread(twinrig, "stop", "--wait", 60)
            await ui.see("STOPPED", "has let go")
    run = load_run(own.view().run.path)
    assert stopped.exit_code == 0 and run.summary.reason.startswith("stopped by twinrig stop")
    assert [event["kind"] for event in run.events if event.get("by", "").startswith("twinrig ui")] == [
        "request",
        "safe",
    ]


@pytest.mark.slow
async def test_a_run_that_could_not_be_found_again_is_not_detached(monkeypatch):
    async with seated() as ui:
        await ui.start()
        monkeypatch.setattr("controller.watching.endpoint.obstacle", lambda: "no folder")
        await ui.press("D")
        await ui.see("It cannot detach", "RUNNING")


@pytest.fixture
def last_views(monkeypatch):
    """The `ui` command with no screen: it ends at once, on an owner that has died."""
    views = []

    def end(rig, signals):
        views.append(replace(rig.view(), lost="owner died", outputs_unknown=True))
        return Ending(0, False, views[-1])

    monkeypatch.setattr("controller.tui.lifetime.run_ui", end)
    return views


def open_ui(monkeypatch, rig):
    for stream in (sys.stdin, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    ui_command(rig)


def test_leaving_an_owner_that_has_died_warns_of_its_outputs(last_views, monkeypatch, capsys):
    with Session.open("sim16"):
        open_ui(monkeypatch, "sim16")
    assert "owner died. Its outputs may be live" in capsys.readouterr().err


def test_a_ui_on_a_free_rig_says_how_to_watch_a_session_on_another(last_views, monkeypatch):
    with Session.open("sim16-typical"):
        open_ui(monkeypatch, "sim16")
    assert last_views[0].lines[0].message.endswith(f"sim16-typical; to watch that: twinrig ui --pid {os.getpid()}")
