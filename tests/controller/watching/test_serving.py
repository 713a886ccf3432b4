"""What viewers can and cannot do to a script's session."""

import contextlib
import multiprocessing
import os
import threading
import time
from dataclasses import replace
from pathlib import Path

import pytest

from controller import Session, load_run
from controller.trials.simulated_rig import detached
from controller.watching import commands, endpoint
from controller.watching.client import Client
from controller.watching.wire import MOST_COMMAND_BYTES, encode_command
from drivers import Terminated, load_rig
from tests.support import bench_of
from tests.watching_support import ENDLESS, PATIENCE_S, meanwhile, script, seen, slowly, until, viewer


@pytest.fixture(autouse=True)
def _brisk(monkeypatch):
    for name in ("server._FRAME_S", "server._REST_S", "server._FAREWELL_S", "host._LISTEN_S"):
        monkeypatch.setattr(f"controller.watching.{name}", 0.2 if "FAREWELL" in name else 0.002)


def live_volts(session):
    return any(bench_of(session.rig).state().output_volts)


def sleep_for_ever(step=None):
    time.sleep(PATIENCE_S)
    raise AssertionError("the sleep was never cut short")


def admitted():
    card = endpoint.cards()[0]
    line = endpoint.dial(card)
    endpoint.shake_hands(line, card, as_owner=False)
    return line


def is_hung_up(line):
    with contextlib.suppress(EOFError, OSError):
        while line.poll(PATIENCE_S):
            line.recv_bytes()
        return False
    return True


@pytest.mark.slow
@pytest.mark.parametrize("peekable", [True, False], ids=["the simulator", "an instrument that every reading delays"])
def test_a_watched_run_has_the_same_rows_and_rig_times_as_an_unwatched_one(peekable, monkeypatch):
    if not peekable:
        monkeypatch.setattr("drivers.rig.channels.Inputs.peekable", False)
    with Session.open("sim16-typical", seed=2, serve=False) as session:
        unwatched = session.train("iris", steps=40)
    with Session.open("sim16-typical", seed=2) as session, viewer() as client:

        def let_it_look(step):
            if step.step % 8 == 0:
                seen(client, lambda frame: frame.run and frame.run.summary.steps == step.step)

        watched = session.train("iris", steps=40, callbacks=[let_it_look])
        last = seen(client, lambda frame: frame.state == "completed")
    assert (watched.path / "steps.csv").read_bytes() == (unwatched.path / "steps.csv").read_bytes()
    assert [span.total for span in last.run.curve] == watched["error"].tolist()
    assert ("H" in last.volts) == peekable and "G" in last.volts


def test_a_viewer_that_comes_to_a_resumed_run_gets_the_curve_from_its_start():
    with Session.open("sim16") as session:
        run = session.resume(session.train("allostery", steps=5), steps=9)
        with viewer() as client:
            curve = seen(client, lambda frame: True).run.curve
    assert [span.total for span in curve] == run["error"].tolist()


@pytest.mark.slow
def test_a_pause_holds_the_script_and_each_command_is_recorded_with_its_origin():
    with script() as session, viewer() as client:
        for command in (commands.Pause(), commands.MakeSafe()):
            client.send(command)
            held_at = seen(client, lambda frame: frame.state == "paused").run.summary.steps
            client.send(commands.Note(f"at {held_at}"))
            seen(client, lambda frame, text=f"at {held_at} (from": text in frame.lines[-1].message)
            assert not live_volts(session) and bench_of(session.rig).state().steps == held_at
            client.send(commands.SetEta(0.9))
            client.send(commands.GoOn())
            seen(client, lambda frame, then=held_at: frame.run.summary.steps > then)
        client.send(commands.Stop())
        last = seen(client, lambda frame: frame.closed)
    run = load_run(last.run.path)
    asked = [event for event in run.events if "by" in event]
    assert [event.get("command", event["kind"]) for event in asked] == [
        "Pause",
        "note",
        "GoOn",
        "MakeSafe",
        "safe",
        "note",
        "GoOn",
    ]
    assert all(event["by"].startswith(f"a test (process {os.getpid()}") for event in asked)
    assert run.summary.reason == f"stopped by {asked[0]['by']}" and set(run["eta"][1:]) == {0.5}


def test_a_script_that_is_asleep_is_made_safe_and_stopped_and_starts_no_other_task():
    def operator():
        with viewer() as client:
            seen(client, lambda frame: frame.run and frame.run.step and frame.energised)
            client.send(commands.MakeSafe())
            seen(client, lambda frame: frame.state == "paused")
            was_live = live_volts(session)
            client.send(commands.Stop())
            assert not was_live and seen(client, lambda frame: frame.halted).state == "stopped"

    with Session.open("sim16") as session, meanwhile(operator):
        with pytest.raises(Terminated) as stop:
            session.train("allostery", callbacks=[sleep_for_ever])
        with pytest.raises(Terminated):
            session.train("iris")
    assert stop.value.code == 143
    assert len(list(Path("runs").iterdir())) == 1


def test_a_stop_closes_the_session_of_an_idle_notebook_and_leaves_the_notebook_alive(monkeypatch):
    monkeypatch.setattr("sys.ps1", "In : ", raising=False)
    with Session.open("sim16") as session, viewer() as client:
        training = session.start("allostery")
        training.step()
        client.send(commands.Stop())
        until(lambda: client.ended)
        assert client.frame.closed and not live_volts(session) and "a test" in training.result.summary.reason


def test_a_script_that_drives_the_rig_itself_is_stopped_by_make_safe():
    with Session.open("sim16") as session, viewer() as client:
        session.rig.connect(both=["A"])
        session.rig.drive(free={"A": 2.0})
        with pytest.raises(Terminated):
            client.send(commands.MakeSafe())
            sleep_for_ever()
        assert not live_volts(session)


def test_a_script_that_swallows_the_stop_still_ends_at_0_volts(monkeypatch):
    monkeypatch.setattr("controller.watching.host._CLEAN_UP_S", 0.01)
    with Session.open("sim16") as session, viewer() as client:
        training = session.start("allostery")
        training.step()
        with contextlib.suppress(Terminated):
            client.send(commands.Stop())
            sleep_for_ever()
        seen(client, lambda frame: frame.halted)
        assert not live_volts(session) and training.result.summary.status == "interrupted"


@pytest.mark.parametrize("work", ["doctor", "a long step"])
def test_make_safe_stops_work_that_cannot_be_paused(work, monkeypatch):
    monkeypatch.setattr("controller.watching.host._PAUSE_WITHIN_S", 0.01)

    def press_and_linger(*progress):
        client.send(commands.MakeSafe())
        seen(client, lambda frame: frame.stopping)

    with pytest.raises(Terminated), Session.open("sim16") as session, viewer() as client:
        if work == "doctor":
            session.doctor(progress=press_and_linger)
        else:
            session.start("allostery").step(press_and_linger)
    assert not live_volts(session)


@pytest.mark.slow
def test_viewers_that_stall_babble_flood_or_die_hold_up_neither_the_steps_nor_the_stop(monkeypatch):
    monkeypatch.setattr("controller.watching.server._MOST_VIEWERS", 4)
    note = encode_command(commands.Note("flood"), "a flood")

    def long_log(session):
        training = session.start("allostery", steps=ENDLESS)
        for _ in range(100):
            training.note("x" * 4000)  # So that one frame is more than a socket holds.
        training.run([slowly])

    with script(long_log) as session, contextlib.ExitStack() as stack:
        stalled = [stack.enter_context(admitted()) for _ in range(4)]
        stack.enter_context(endpoint.dial(endpoint.cards()[0]))  # This one never even shakes hands.
        admitted().close()
        assert is_hung_up(stalled[0])
        for messages in ([b"x" * (MOST_COMMAND_BYTES + 1)], [b"\xff{", *[note] * 2000]):
            with admitted() as line, meanwhile(lambda line=line: is_hung_up(line)) as hung_up:
                with contextlib.suppress(OSError):
                    for message in messages:
                        line.send_bytes(message)
                assert hung_up.result()
        steps = session.training.steps
        with viewer() as client:
            seen(client, lambda frame: frame.run.summary.steps > steps)
            client.send(commands.Stop())
            last = seen(client, lambda frame: frame.closed)
    assert not live_volts(session)
    assert 0 < sum(event["message"] == "flood" for event in load_run(last.run.path).events) < 2000


def test_a_viewer_without_the_key_is_told_nothing_and_obeyed_in_nothing():
    with Session.open("sim16") as session:
        with Client(replace(endpoint.cards()[0], key="guess"), "a stranger") as client:
            client.send(commands.Stop())
            until(lambda: client.ended)
        assert client.greeting is None and session.train("allostery", steps=1).summary.status == "completed"


def test_a_session_leaves_no_file_or_thread_behind_and_a_trial_makes_none():
    before = set(threading.enumerate())
    with detached(load_rig("sim16")).open(0):
        assert endpoint.cards() == [] and set(threading.enumerate()) <= before
    with Session.open("sim16"), viewer() as client:
        seen(client, lambda frame: frame.state == "ready")
    until(lambda: set(threading.enumerate()) <= before)
    assert endpoint.cards() == [] and not Path(client.card.address).exists()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_folder_that_others_can_open_is_not_used_and_keeps_nobody_from_the_rig(caplog):
    folder = Path(os.environ["TWINRIG_LOCK_DIR"], f"user-{os.geteuid()}")
    folder.mkdir()
    folder.chmod(0o755)
    with Session.open("sim16") as session:
        assert session.train("allostery", steps=1).summary.status == "completed" and not any(folder.iterdir())
    assert "only this user can open" in caplog.text


def test_a_lock_folder_with_a_path_too_long_for_a_socket_still_serves(tmp_path, monkeypatch):
    monkeypatch.setenv("TWINRIG_LOCK_DIR", str(tmp_path / ("long" * 30)))
    with Session.open("sim16"), viewer() as client:
        assert seen(client, lambda frame: True).state == "ready"


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_neither_ends_the_serving_nor_keeps_its_lines_open():
    ours, theirs = multiprocessing.Pipe()

    def work():
        session.close()
        theirs.send("closed")
        theirs.recv()

    with Session.open("sim16") as session, viewer() as client:
        seen(client, lambda frame: True)
        worker = multiprocessing.get_context("fork").Process(target=work, daemon=True)
        worker.start()
        assert ours.poll(PATIENCE_S)
        with viewer() as second:
            assert seen(second, lambda frame: True).state == "ready"
        session.close()
        until(lambda: client.ended)
    ours.send("done")
    worker.join()


def test_a_command_is_carried_out_though_its_viewer_has_left():
    with script() as session:
        with session._host._server._encoding, admitted() as line:  # The lock makes the owner slow to answer.
            line.send_bytes(encode_command(commands.MakeSafe(), "a hasty viewer"))
        until(lambda: session.training.paused)
        assert not live_volts(session)


@pytest.mark.slow
def test_a_script_that_drives_a_rig_after_it_was_made_safe_is_stopped_even_in_its_next_session():
    with Session.open("sim16"), viewer() as client:
        client.send(commands.MakeSafe())
        seen(client, lambda frame: frame.state == "paused")
    with Session.open("sim16") as session, viewer() as client:
        with pytest.raises(Terminated):
            session.rig.connect(both=["A"])
            session.rig.drive(free={"A": 2.0})
            sleep_for_ever()
        seen(client, lambda frame: frame.halted)
        assert not live_volts(session)


def test_a_script_that_opens_a_session_for_each_task_stays_paused_and_is_told_so(caplog):
    def operator():
        until(lambda: "paused by a test" in caplog.text)
        with viewer() as client:
            waiting = seen(client, lambda frame: True)
            client.send(commands.GoOn())
            seen(client, lambda frame: frame.run)
        assert waiting.state == "paused"
        assert waiting.run is None
        assert waiting.energised is False

    with Session.open("sim16"), viewer() as client:
        client.send(commands.MakeSafe())
        seen(client, lambda frame: frame.state == "paused")
    with Session.open("sim16") as session, meanwhile(operator):
        assert session.train("allostery", steps=1).summary.status == "completed"
    with Session.open("sim16"), viewer() as client:
        assert seen(client, lambda frame: True).state == "ready"


def test_a_stop_between_runs_is_shown_as_one_and_named_at_the_scripts_terminal(caplog):
    with contextlib.ExitStack() as stack:
        with pytest.raises(Terminated), Session.open("sim16") as session:
            session.train("allostery", steps=1)
            client = stack.enter_context(viewer())
            client.send(commands.Stop())
            sleep_for_ever()
        last = seen(client, lambda frame: frame.closed)
    assert last.state == "stopped" and last.lines[-1].message.startswith("asked to stop by a test")
    assert "this session was stopped by a test" in caplog.text


def test_a_stop_of_one_session_waits_for_the_scripts_exchange_with_another_rig():
    whole = False
    with Session.open("sim16", serve=False) as other, Session.open("sim16"), viewer() as client:
        with pytest.raises(Terminated), other.rig.guard:
            client.send(commands.Stop())
            until(lambda: other.rig.guard._pending)
            whole = True
        assert whole
