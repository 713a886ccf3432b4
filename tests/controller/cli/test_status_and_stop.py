"""`twinrig status`, `twinrig stop` and `--detach`."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import pytest

from controller import Session, load_run
from controller.watching import endpoint
from sim_backend.emulators.emulator import Emulator
from tests.support import bench_of, board_state, read_json, sim_rig, sim_tables, spawn, twinrig, write_toml
from tests.watching_support import ENDLESS, script, slowly, until

pytestmark = pytest.mark.slow


TASK = {"kind": "allostery", "steps": 40, "inputs": {"A": 5.0, "C": 0.0}, "targets": {"B": 3.0}}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and users")


@pytest.fixture
def rig():
    return write_toml("rig.toml", sim_tables(state_file="board.json"))


def status(*words):
    result = twinrig("status", "--json", *words)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_a_free_rig_is_said_to_be_so_with_no_instrument_touched(rig, monkeypatch):
    twinrig("safe", "--rig", rig)
    monkeypatch.delattr("drivers.rig.link.Link.open")
    found = status("--rig", rig)
    assert [found[key] for key in ("owner", "state", "task", "step", "error", "run_dir")] == [None, "free", *[None] * 4]
    assert twinrig("status", "--rig", rig).stdout == "rig.toml is free.\n"
    stopped = twinrig("stop", "--rig", rig)
    assert stopped.exit_code == 0 and "nothing to stop" in stopped.stdout


def test_status_gives_the_run_by_any_copy_of_the_rig_file_and_names_stay_text(rig):
    task = write_toml("\x1b[2J.toml" if os.name == "posix" else "t.toml", TASK)
    with Session.open(rig) as session:
        training = session.start(task, out="run")
        errors = [training.step().error for _ in range(3)]
        found = status("--rig", write_toml("copy.toml", sim_tables(state_file="board.json")))
        said = twinrig("status", "--rig", rig).stdout
        refused = twinrig("safe", "--rig", rig)
    assert found["owner"]["pid"] == os.getpid()
    assert found["state"] == "running"
    assert found["task"] == task
    assert found["step"] == 3
    assert found["error"] == errors[-1]
    assert found["energised"] is True
    assert Path(found["run_dir"]) == Path("run").absolute()
    assert found["left_s"] == pytest.approx(37 / found["steps_per_second"])
    assert all(words in said for words in ("3 of 40", "steps a second", "ENERGISED")) and "\x1b" not in said
    assert refused.exit_code == 3 and "this same Python process" in refused.stderr


def test_a_stop_over_an_emulator_ends_safe_and_resumable_with_no_next_task():
    def two_tasks(session):
        session.train(TASK, steps=ENDLESS, out="first", callbacks=[slowly])
        session.train(TASK, out="second")

    with Emulator("visa", sim_rig(["A-B", "B-C"])) as emulator:
        emulator.write_rig(Path("bench.toml"))
        with script(two_tasks, "bench.toml"):
            stopped, board = twinrig("stop", "--rig", "bench.toml", "--wait", 60), board_state(emulator)
        assert stopped.exit_code == 0 and "twinrig resume first" in stopped.stdout
        assert not any(board.output_volts) and board.steps == load_run("first").summary.steps
        assert twinrig("resume", "first", "--steps", board.steps + 2).exit_code == 0
    assert not Path("second").exists()


def test_an_owner_that_is_stuck_in_an_exchange_is_never_reported_as_stopped(rig):
    stuck, free = threading.Event(), threading.Event()
    with script(rig=rig) as session:
        bench = bench_of(session.rig)
        write = bench.write_volts
        bench.write_volts = lambda *arguments: (stuck.set(), free.wait(), write(*arguments))
        until(stuck.is_set)
        try:
            result = twinrig("stop", "--rig", rig, "--wait", 0.1)
        finally:
            free.set()
        until(lambda: session.training.result)
    assert result.exit_code == 3 and "may be live" in result.stderr and "twinrig safe" in result.stderr
    assert "twinrig stop" in session.training.result.summary.reason


def test_a_stop_that_cannot_reach_the_outputs_says_so(rig):
    def one_step(session):
        session.start("allostery").step()
        until(session.rig.guard.raise_pending)

    with script(one_step, rig) as session:
        until(lambda: not session.rig.guard.depth)
        bench = bench_of(session.rig)
        write = bench.write_volts
        bench.write_volts = lambda channels, volts: write(channels, volts) if any(volts) else 1 / 0
        result = twinrig("stop", "--rig", rig, "--wait", 60)
    assert result.exit_code == 3 and "did not confirm" in result.stderr


@posix_only
def test_a_suspended_owner_is_called_hung_and_a_killed_one_is_recognised(rig, monkeypatch):
    with spawn("train", "allostery", "--rig", rig, "--steps", ENDLESS) as child:
        try:
            until(lambda: list(Path("runs").glob("*/steps.csv")))
            child.send_signal(signal.SIGSTOP)
            os.waitpid(child.pid, os.WUNTRACED)
            monkeypatch.setattr("controller.watching.finding.ANSWER_S", 0.05)
            for word in ("status", "stop"):
                result = twinrig(word, "--rig", rig)
                assert result.exit_code == 3 and f"kill -9 {child.pid}" in result.stderr
        finally:
            child.kill()
    (card,) = endpoint.cards()
    found = status("--rig", rig)
    assert found["owner"] is None and f"process {child.pid} " in found["killed_owner"]
    assert endpoint.cards() == [] and not Path(card.address).exists()
    stopped = twinrig("stop", "--rig", rig)
    assert stopped.exit_code == 0 and "now at 0 V" in stopped.stdout
    assert status("--rig", rig)["killed_owner"] is None


def test_a_detached_run_is_one_of_several_simulated_boards_and_is_stopped_by_its_pid():
    words = ["allostery", "--steps", ENDLESS, "--eta", 0.25, "--method", "paper", "--out", "my run"]
    started = twinrig("train", *words, "--detach", "--json")
    pid = json.loads(started.stdout)["owner"]["pid"]
    try:
        assert started.exit_code == 0 and pid != os.getpid()
        with Session.open("sim16"):
            found, refused = status(), twinrig("stop")
            assert [owner["pid"] for owner in (found["owner"], *found["others"])] == [os.getpid(), pid]
            assert refused.exit_code == 2 and f"process {pid}" in refused.stderr and "--pid" in refused.stderr
            assert status("--pid", pid)["state"] == "running" and status("--rig", "sim-divider")["owner"] is None
    finally:
        stopped = twinrig("stop", "--pid", pid, "--wait", 60)
    run = load_run("my run")
    assert stopped.exit_code == 0
    assert run.summary.status == "interrupted"
    assert status()["owner"] is None
    assert run.info["settings"]["eta"] == 0.25
    assert run.info["settings"]["method"] == "paper"
    assert twinrig("status", "--pid", pid).exit_code == 2


def test_a_detached_run_that_cannot_begin_says_why_at_the_terminal(rig):
    with Session.open(rig):
        result = twinrig("train", "allostery", "--rig", rig, "--detach", "--json")
    assert result.exit_code == 3 and "in use by" in result.stderr and "in use by" in json.loads(result.stdout)["error"]


SECOND_USER = """
import json, os, sys
from typer.testing import CliRunner
from controller.cli import make_app
from controller.watching import endpoint, stopping

def twinrig(word):
    result = CliRunner().invoke(make_app(), [word, "--rig", sys.argv[1]])
    return result.exit_code, result.stderr

def refused(attempt):
    try:
        attempt()
    except PermissionError:
        return True

own = twinrig("status")  # This also loads every module, which the second user may not be able to read.
card = endpoint.cards()[0]
os.setgroups([]); os.setgid(65534); os.setuid(65534)
attempts = [lambda: endpoint.dial(card), lambda: open(card.address + ".json")]
print(json.dumps([own[0], twinrig("status"), twinrig("stop"), list(map(refused, attempts))]))
"""


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can become a second user")
def test_a_second_user_is_told_who_has_the_rig_and_can_neither_watch_nor_stop_it(monkeypatch):
    with tempfile.TemporaryDirectory(dir="/tmp") as shared:
        Path(shared).chmod(0o755)
        monkeypatch.setenv("TWINRIG_LOCK_DIR", f"{shared}/locks")
        rig = write_toml(f"{shared}/rig.toml", sim_tables(state_file="board.json"))
        with script(rig=rig) as session:
            child = subprocess.run([sys.executable, "-c", SECOND_USER, rig], capture_output=True, check=True)
            assert session.training.result is None
        assert not any(read_json(f"{shared}/board.json")["output_volts"])
    own, *answers, refusals = json.loads(child.stdout)
    assert own == 0
    assert refusals == [True, True]
    for exit_code, said in answers:
        assert exit_code == 3 and f"process {os.getpid()} " in said and "Only the user who owns" in said


def test_a_stop_by_pid_ends_every_session_of_that_process(rig):
    with script() as first, script(rig=rig) as second:
        result = twinrig("stop", "--pid", os.getpid(), "--wait", 60)
        ended = [session.training.result is not None for session in (first, second)]
    assert result.exit_code == 0 and ended == [True, True] and result.stdout.count("twinrig resume") == 2


@posix_only
def test_with_no_folder_for_endpoints_status_warns_and_no_run_is_left_in_the_background(monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("TWINRIG_LOCK_DIR", "file/locks")
    assert "no session can be seen from here" in twinrig("status").stderr
    refused = twinrig("train", "allostery", "--detach")
    assert refused.exit_code == 3 and "TWINRIG_LOCK_DIR" in refused.stderr and not Path("runs").exists()
