"""Sessions that are opened twice, shared between threads, or left open by code that ends."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from controller import Session, load_run
from drivers import HardwareError, InputError, RigBusyError, Terminated
from tests.support import bench_of, read_json, sim_tables, write_toml

pytestmark = pytest.mark.slow


posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and fork")

DIVIDER = ["A-B", "B-C"]


@pytest.fixture
def rig():
    return write_toml("rig.toml", sim_tables(DIVIDER, state_file="board.json"))


def test_a_second_opening_says_what_happened_and_either_cure_works(rig):
    Session.open(rig).start("divider", out="run").step()
    with pytest.raises(RigBusyError, match=r"an earlier session of this same Python process.*close_all.*take_over"):
        Session.open(rig)
    with pytest.raises(InputError):
        Session.open(rig, take_over=True, seed=-1)
    assert load_run("run").info["status"] == "running"
    second = Session.open(rig, take_over=True)
    assert load_run("run").info["status"] == "interrupted"
    second.reopen("run").step()
    Session.close_all()
    assert load_run("run").summary.steps == 2
    assert any(read_json("board.json")["output_volts"]) is False
    Session.open(rig).close()


@pytest.mark.parametrize("close", [Session.close, lambda session: Session.close_all()], ids=["close", "close_all"])
def test_closing_from_another_thread_waits_for_the_step_and_nothing_is_driven_afterwards(rig, close):
    session, going, met = Session.open(rig, serve=False), threading.Event(), []

    def work():
        try:
            training = session.start("divider", steps=10**8, out="run")
            while True:
                training.step()
                going.set()
        except (InputError, Terminated) as stop:
            met.append(stop)

    (worker := threading.Thread(target=work)).start()
    going.wait()
    close(session)
    worker.join()
    board, run = bench_of(session.rig).state(), load_run("run")
    assert run.info["status"] == "interrupted"
    assert run["step"][-1] == board.steps
    assert any(board.output_volts) is False
    assert len(met) == 1


def test_a_connection_kept_past_closing_drives_nothing(rig):
    with Session.open(rig, serve=False) as session:
        connection = session.rig.connect(both=["A"])
        outputs = connection.outputs(list(connection.drives)[:1])
    with pytest.raises(InputError, match="closed"):
        outputs.write([5.0])
    assert not session.rig.energised


@pytest.mark.parametrize("reached", [True, False])
@pytest.mark.parametrize("error", [KeyboardInterrupt, HardwareError])
def test_a_trigger_write_that_is_cut_short_is_read_again_and_never_given_to_the_next_run(rig, reached, error):
    with Session.open(rig, serve=False) as session:
        bench, heard = bench_of(session.rig), []
        session.subscribe(heard.append)
        first = session.start("divider", out="first")
        first.step()
        write = bench.write_lines

        def cut_short(lines, levels):
            del bench.write_lines
            if reached:
                write(lines, levels)
            raise error

        bench.write_lines = cut_short
        with pytest.raises(error):
            first.run()
        second = session.train("divider", steps=4, out="second")
        assert [event.details["sent"] for event in heard if event.kind == "last_trigger"] == [reached]
        assert second["step"][-1] == 4
        assert second.summary.counts == {}
        assert bench.board.steps == 5 + reached
    if error is KeyboardInterrupt:
        assert load_run("first")["step"][-1] == 1 + reached


@posix_only
def test_a_thread_is_warned_at_opening_only_if_sigterm_cannot_be_heard(rig, caplog):
    def open_in_a_thread():
        (thread := threading.Thread(target=lambda: Session.open(rig, serve=False).close())).start()
        thread.join()

    before = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    try:
        open_in_a_thread()
        assert not caplog.text
        signal.signal(signal.SIGTERM, lambda number, frame: None)
        open_in_a_thread()
        assert "outputs may stay live" in caplog.text
    finally:
        signal.signal(signal.SIGTERM, before)


# One Python imports twinrig, and forks a child that goes on as each script.
SCRIPTS = """
import os, signal, sys, threading, time
from concurrent.futures import ThreadPoolExecutor
from twinrig import Session

def opened():
    global session
    session = Session.open("rig.toml", serve=False)
    return session

def drive(session):
    session.rig.connect(both=["A"])
    session.rig.drive(free={"A": 5})
    driven.set()

def train(session, steps=10**8):
    session.train("divider", steps=steps, out="run", callbacks=[lambda step: driven.set() or time.sleep(1e-3)])

def start(work):
    thread = threading.Thread(target=work)
    thread.start()
    driven.wait()
    return thread

def linger():
    while session.rig.energised:
        time.sleep(0.01)
    open("went safe", "w").close()

def kill(number):
    os.kill(os.getpid(), number)

def fail():
    raise ZeroDivisionError

def fork_and_terminate():
    reading, writing = os.pipe()
    if not (child := os.fork()):
        os.write(writing, b"x")
        time.sleep(60)
    os.read(reading, 1)
    os.kill(child, signal.SIGTERM)
    os.waitpid(child, 0)

with Session.open("sim-divider", serve=False) as session:
    session.train("divider", steps=1, record=False)  # So that no child has to import anything.
driven = threading.Event()
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
for folder, script in map(eval, sys.stdin):
    if not (child := os.fork()):
        os.chdir(folder)
        signal.alarm(30)
        exec(script)
        break
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


@pytest.fixture(scope="module")
def run_script(tmp_path_factory):
    environment = os.environ | {"TWINRIG_LOCK_DIR": str(tmp_path_factory.mktemp("locks"))}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", SCRIPTS], env=environment, text=True, **pipes) as parent:

        def run(script):
            print(repr((str(Path.cwd()), script)), file=parent.stdin, flush=True)
            return int(parent.stdout.readline())

        yield run


@posix_only
@pytest.mark.parametrize(
    ("script", "status", "reason"),
    [
        ("t = start(lambda: train(opened())); kill(15); t.join()", -15, "SIGTERM"),
        ("t = start(lambda: (drive(opened()), time.sleep(60))); kill(1); t.join()", -1, None),
        ("s = opened(); t = start(lambda: train(s)); kill(15); time.sleep(60)", 143, "SIGTERM"),
        ("t = start(lambda: train(opened())); kill(2); t.join()", -2, "KeyboardInterrupt in the main"),
        ("ThreadPoolExecutor().submit(lambda: train(opened())); driven.wait(); fail()", 1, "ZeroDivisionError"),
        ("with opened() as s: start(lambda: train(s)); fail()", 1, "ZeroDivisionError"),
        ("s = opened(); threading.Thread(target=train, args=[s], daemon=True).start(); driven.wait()", 0, "the end"),
        ("s = opened(); start(lambda: train(s, 100))", 0, "all steps"),
    ],
    ids=[
        "SIGTERM, and a worker opened it",
        "SIGHUP, and that worker is asleep",
        "SIGTERM, and a worker was handed it",
        "Ctrl-C",
        "the script raises while a pool trains",
        "a with block raises while a worker trains",
        "a daemon thread is left training",
        "a worker may outlast the script",
    ],
)
def test_a_session_in_another_thread_ends_safe_with_every_step_recorded(rig, run_script, script, status, reason):
    assert run_script(script) == status
    board = read_json("board.json")
    assert not any(board["output_volts"])
    if reason is not None:
        run = load_run("run")
        assert reason in run.summary.reason
        assert run["step"][-1] == board["steps"]


@posix_only
@pytest.mark.parametrize(
    ("script", "status"),
    [
        ("drive(opened()); start(linger); fail()", 1),
        ("drive(opened()); start(linger); sys.exit(4)", 4),
        ("drive(opened()); start(linger); kill(15); time.sleep(60)", 143),
        ("s = opened(); start(lambda: (drive(s), fail())); linger()", 0),
    ],
    ids=["the script raises", "the script exits", "SIGTERM", "the driving thread raises"],
)
def test_outputs_do_not_wait_for_a_thread_that_lives_on(rig, run_script, script, status):
    assert run_script(script) == status
    assert Path("went safe").exists() is True


@posix_only
def test_a_signal_to_a_forked_child_leaves_its_parents_rig_alone(rig, run_script):
    script = (
        "start(lambda: drive(opened())); fork_and_terminate(); time.sleep(0.25); sys.exit(7 * session.rig.energised)"
    )
    assert run_script(script) == 7
