"""The make-safe key, faults, and every way in which the UI can end."""

import contextlib
import json
import os
import signal
import subprocess
import threading
from pathlib import Path

import pytest

from controller import Session
from controller.records.run import load_run
from controller.tui.panels.plot import ErrorPanel
from sim_backend.emulators.emulator import Emulator
from tests.controller.tui.operating import seated
from tests.support import (
    COMMAND,
    bench_of,
    board_state,
    manual_tables,
    read_json,
    sim_rig,
    sim_tables,
    twinrig,
    write_toml,
)

pytestmark = pytest.mark.slow


def assert_safe_and_resumable(path, reason):
    assert not any(read_json("board.json")["output_volts"])
    assert reason in load_run(path).summary.reason
    with Session.open("rig.toml") as session:
        assert session.resume(path).summary.status == "completed"
    assert read_json("board.json")["steps"] == 300


@pytest.fixture
def kept_rig():
    return write_toml("rig.toml", sim_tables(state_file="board.json"))


async def test_one_key_makes_the_rig_safe_from_every_screen():
    screens = {
        "": "Log",
        "question_mark": "Keys",
        "t": "Pick a task",
        "w": "Write a task",
        "n": "Note",
        "r": "Past runs",
    }
    screens |= {"c": "Cut an edge", "z": "Reset?", "q": "Quit?"}
    async with seated() as ui:
        await ui.start_and_pause()
        await ui.press("minus", "minus", "minus", "minus")
        for number, (key, title) in enumerate(screens.items(), 1):
            await ui.press("space", *key.split())
            await ui.see(title, "OUTPUTS ENERGISED", "^c SAFE")
            await ui.press("f12" if key == "r" else "ctrl+c")
            await ui.see(title, "outputs at 0 V", "PAUSED")
            await ui.idle()
            assert not any(ui.board.output_volts) and len(ui.messages("safe")) == number
            await ui.press("escape")
            await ui.home()


async def test_the_safe_key_withdraws_a_request_to_the_operator():
    async with seated(sim_rig(tables=manual_tables())) as ui:
        await ui.pick("allostery")
        await ui.see("Patch the cables")
        await ui.press("ctrl+c")
        await ui.see("READY", "made safe")
        assert ui.view.run is None


@contextlib.contextmanager
def held_at_clock(ui, number, hangs=lambda volts: True):
    """An instrument that hangs, from this clock on, until it is let go."""
    bench, reached, free = bench_of(ui.service.session.rig), threading.Event(), threading.Event()
    write = bench.write_volts

    def slow_write(channels, volts):
        if bench.board.steps >= number and hangs(volts):
            reached.set()
            free.wait()
        write(channels, volts)

    bench.write_volts = slow_write
    try:
        yield reached, free
    finally:
        free.set()


@pytest.mark.parametrize(("keys", "state"), [(["d", "y"], "EXAMINING"), (["o", *"s.json", "enter", "y"], "RESTORING")])
async def test_the_safe_key_cuts_long_work_short_while_the_screen_stays_alive(keys, state):
    with Session.open("sim16") as session:
        session.save("s.json", steps=False)
    async with seated() as ui:
        with held_at_clock(ui, 12) as (reached, free):
            await ui.press(*keys)
            await ui.until(reached.is_set)
            await ui.see(state, "%")
            held_at = ui.service.session.rig.ticks
            await ui.press("m")
            await ui.see("The rig is busy")
            await ui.press("ctrl+c")
            free.set()
            await ui.see("Interrupted", "edges", "outputs at 0 V")
            await ui.idle()
        # Putting the edges back would take as many clocks again.
        assert ui.board.steps <= held_at and not any(ui.board.output_volts)


async def test_the_safe_key_does_not_leave_the_boards_off_half_way_through_a_reset():
    tables = manual_tables()
    tables["wiring"]["supply"] = ["sim:supply"]
    async with seated(sim_rig(tables=tables)) as ui:
        bench = bench_of(ui.service.session.rig)
        switch = bench.set_power
        bench.set_power = lambda channels, on: (switch(channels, on), on or ui.service.make_safe())
        await ui.press("z", "y")
        await ui.see("made safe")
        assert ui.board.powered is True
        assert ui.board.power_ups == 2


async def test_a_hung_instrument_is_shown_as_such_and_never_as_safe(monkeypatch):
    monkeypatch.setattr("controller.tui.panels.bars._LATE_S", 0.05)
    async with seated() as ui:
        await ui.start()
        await ui.see("OUTPUTS ENERGISED")
        with held_at_clock(ui, 0) as (reached, _):
            await ui.see("for the rig")
            await ui.press("ctrl+c")
            await ui.see("MAKING SAFE", "have not answered", "OUTPUTS ENERGISED")
        await ui.see("PAUSED", "outputs at 0 V")
        await ui.press("space")
        await ui.see("OUTPUTS ENERGISED")
        # This time it is the write of 0 V itself that hangs.
        with held_at_clock(ui, 0, lambda volts: not any(volts)) as (reached, _):
            await ui.press("ctrl+c")
            await ui.until(reached.is_set)
            await ui.see("MAKING SAFE", "have not answered", "OUTPUTS ENERGISED")
        await ui.see("PAUSED", "outputs at 0 V")


async def test_giving_the_doctor_up_lets_it_put_the_edges_back():
    async with seated() as ui:
        with held_at_clock(ui, 12) as (reached, _):
            await ui.press("d", "y")
            await ui.until(reached.is_set)
            await ui.press("x")
        await ui.idle()
        assert ui.board.free_codes == pytest.approx([64] * 16, abs=1) and not any(ui.board.output_volts)


async def test_over_an_emulator_a_dead_link_is_a_message_and_the_run_goes_on_after_reconnecting():
    write_toml("short.toml", {"kind": "allostery", "steps": 10**6, "inputs": {"A": 5, "C": 0}, "targets": {"B": 4}})
    with Emulator("visa", sim_rig(["A-B", "B-C"], tables={"timing": {"reconnects": 1, "reconnect_s": 0}})) as emulator:
        emulator.faults._kinds = ["drop"]
        for table in emulator.tables["devices"].values():
            table["timeout_s"] = 0.3
        emulator.tables["emulated"] = False
        async with seated(emulator.rig()) as ui:
            await ui.start("short.toml")
            await ui.see("LIVE", "RUNNING")
            await ui.press("c", "f")
            assert "SIMULATED" not in ui.text and "Cut an edge" not in ui.text
            await ui.until(lambda: ui.view.run.summary.steps > 20)
            emulator.faults.rate = 1.0
            await ui.see("Fault", "OUTPUTS UNKNOWN", "k reconnect", "by hand", "press k")
            failed_at = ui.record.summary.steps
            assert ui.record.summary.status == "failed"
            emulator.faults.rate = 0.0
            await ui.press("k")
            await ui.see("outputs at 0 V", "space resume")
            assert not any(board_state(emulator).output_volts)
            await ui.press("space")
            await ui.until(lambda: ui.view.run.summary.steps > failed_at + 3)
        assert not any(board_state(emulator).output_volts)
        assert board_state(emulator).steps == ui.record.summary.steps


async def test_reconnecting_follows_an_edited_address_but_not_another_network(monkeypatch):
    with Emulator("visa", sim_rig(["A-B", "B-C"])) as first, Emulator("visa", sim_rig(["A-B", "B-C"])) as second:
        first.write_rig(Path("bench.toml"))
        async with seated("bench.toml") as ui:
            write_toml("bench.toml", sim_tables(["A-B"]))
            await ui.press("k")
            await ui.see("another rig")
            second.write_rig(Path("bench.toml"))
            Path("elsewhere").mkdir()
            monkeypatch.chdir("elsewhere")
            await ui.press("escape", "k")
            await ui.idle()
            await ui.press("i", "enter")
            await ui.until(lambda: ui.view.volts)
            assert any(board_state(second).output_volts) and not any(board_state(first).output_volts)
        assert not any(board_state(second).output_volts)


async def test_a_busy_rig_is_a_message_until_it_is_free(kept_rig):
    with Session.open(kept_rig) as other:
        async with seated(kept_rig) as ui:
            await ui.see("in use by", "OUTPUTS UNKNOWN")
            await ui.press("escape", "m")
            await ui.see("not connected")
            other.close()
            await ui.press("k")
            await ui.see("READY", "outputs at 0 V")


async def test_a_network_that_has_changed_is_resumed_only_on_a_yes(kept_rig):
    with Session.open(kept_rig) as session:
        training = session.start("allostery")
        for _ in range(100):
            training.step()
        training.finish()
        session.reset()
    async with seated(kept_rig) as ui:
        await ui.press("f", "r")
        await ui.see("step 100 of 300")
        await ui.press("enter")
        await ui.see("The network has changed", "outputs at 0 V", "V off")
        assert "--force" not in ui.text and "twinrig restore" not in ui.text
        await ui.press("y")
        await ui.see("COMPLETED")
        assert "by force" in ui.messages("warning")[0]


async def test_quitting_asks_and_leaves_the_rig_safe_and_the_run_resumable(kept_rig):
    async with seated(kept_rig) as ui:
        await ui.start()
        await ui.press("q")
        await ui.see("Quit?")
        await ui.press("y")
        await ui.until(lambda: ui.app.return_code == 0)
    assert_safe_and_resumable(ui.view.run.path, "the UI was closed")


async def test_a_crash_of_the_screen_leaves_the_rig_safe_and_the_run_resumable(kept_rig, monkeypatch):
    with pytest.raises(ZeroDivisionError):
        async with seated(kept_rig) as ui:
            await ui.start()
            monkeypatch.setattr(ErrorPanel, "paint", lambda *arguments: 1 / 0)
            await ui.until(lambda: ui.app.return_code)
    assert_safe_and_resumable(ui.view.run.path, "the UI crashed")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(("ending", "status"), [("SIGTERM", 143), ("terminal was lost", 129), ("twinrig stop", 0)])
def test_a_signal_a_lost_terminal_or_a_stop_after_detaching_ends_safe_and_resumable(kept_rig, ending, status):
    ours, theirs = os.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen([*COMMAND, "ui", "--rig", kept_rig], **streams) as process, open(ours, "r+b", 0) as terminal:  # noqa: PTH123
        try:
            os.close(theirs)
            for words, keys in [(b"pick a task", b" "), (b"300 steps", b"\r"), (b"ENERGISED", b""), (b"steps/s", b"")]:
                shown = b""
                while words not in shown:
                    shown += terminal.read(2**16)
                terminal.write(keys)
            if ending == "SIGTERM":
                process.send_signal(signal.SIGTERM)
                while b"twinrig resume" not in shown:
                    shown += terminal.read(2**16)
            elif ending == "twinrig stop":
                terminal.write(b"D")
                while b"has the run" not in shown:
                    shown += terminal.read(2**16)
            else:
                terminal.close()  # It is not the process's controlling terminal, so no SIGHUP tells of this.
            assert process.wait(60) == status
        finally:
            process.kill()
            left = json.loads(twinrig("status", "--rig", kept_rig, "--json").stdout)
            stopped = twinrig("stop", "--rig", kept_rig)
    assert left["state"] == ("running" if ending == "twinrig stop" else "free")
    assert stopped.exit_code == 0
    assert_safe_and_resumable(next(Path("runs").iterdir()), ending)


def test_with_no_terminal_or_a_bad_rig_the_command_says_so():
    for words, complaint in [((), "needs a terminal"), (("--rig", "sim61"), "sim16")]:
        result = twinrig("ui", *words)
        assert result.exit_code == 2 and complaint in result.stderr
