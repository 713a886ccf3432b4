"""Ways for a process to end that the soak does not cover."""

import gc
import json
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import pytest

from controller import Session, load_run
from tests.support import read_json, sim_tables, spawn, twinrig, write_toml

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")]


@pytest.fixture
def rig():
    return write_toml("rig.toml", sim_tables(state_file="board.json"))


def endless(rig, **options):
    child = spawn("train", "allostery", "--rig", rig, "--steps", 10**8, "--out", "my run", **options)
    wait_for_rows(child)
    return child


def wait_for_rows(child):
    rows = Path("my run/steps.csv")
    wanted = (rows.stat().st_size if rows.exists() else 0) + 20_000
    while child.poll() is None and not (rows.exists() and rows.stat().st_size > wanted):
        time.sleep(0.01)


def assert_safe_and_closed(status):
    board, run = read_json("board.json"), load_run("my run")
    assert not any(board["output_volts"])
    assert run.info["status"] == status
    assert run["step"][-1] == board["steps"]


def test_a_signal_prints_one_line_that_says_how_to_resume(rig):
    with endless(rig) as child:
        child.terminate()
        _, said = child.communicate()
    assert child.returncode == 128 + signal.SIGTERM
    assert said.splitlines()[-1].endswith(", by SIGTERM. To go on: twinrig resume 'my run'")
    assert_safe_and_closed("interrupted")


def test_a_storm_of_signals_with_the_terminal_gone_cannot_spoil_the_clean_up(rig):
    with endless(rig) as child:
        child.stderr.close()
        child.stdout.close()
        while child.poll() is None:
            child.send_signal(signal.SIGHUP)
            child.send_signal(signal.SIGINT)
    assert_safe_and_closed("interrupted")


def test_under_nohup_a_hangup_does_not_stop_the_run_and_a_second_owner_is_told_who_has_it(rig):
    with endless(rig, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)) as child:
        try:
            child.send_signal(signal.SIGHUP)
            wait_for_rows(child)
            refused = twinrig("safe", "--rig", write_toml("copy.toml", sim_tables(state_file="board.json")))
            assert refused.exit_code == 3
            assert f"process {child.pid} " in refused.stderr
            assert "`twinrig stop`" in refused.stderr and "`twinrig ui`" in refused.stderr
        finally:
            child.kill()
    assert twinrig("safe", "--rig", rig).exit_code == 0


def test_a_full_disk_closes_the_record_and_the_run_can_go_on(rig):
    import resource

    limit = 200_000  # A limit on a file's size makes a write fail just as a full disk does.
    with endless(rig, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))) as child:
        _, said = child.communicate()
    assert child.returncode == 3
    assert load_run("my run").info["status"] == "failed"
    assert "make room" in said
    assert "twinrig resume" in said
    steps = read_json("board.json")["steps"] + 5
    assert not any(read_json("board.json")["output_volts"])
    assert twinrig("resume", "my run", "--steps", steps).exit_code == 0
    assert_safe_and_closed("completed")


@pytest.mark.parametrize(
    ("script", "status"),
    [
        ("session.train('allostery', out='my run', steps=10**8, callbacks=[lambda s: print(s.step)])", "interrupted"),
        ("training = session.start('allostery', out='my run'); training.step()", "interrupted"),
    ],
    ids=["a closed pipe", "a session never closed"],
)
def test_a_script_that_ends_badly_leaves_the_rig_safe(rig, script, status):
    script = f"from controller import Session; session = Session.open({rig!r}); {script}"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        child.stdout.close()
    assert_safe_and_closed(status)


def test_memory_does_not_grow_with_the_steps():
    held = {}

    def watch(step):
        if step.step in (500, 2500):
            gc.collect()
            held[step.step] = tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        with Session.open() as session:
            session.train("regression", steps=2500, eval_every=4, callbacks=[watch])
    finally:
        tracemalloc.stop()
    assert held[2500] - held[500] < 8 * 2000  # Less than one pointer a step.


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_an_output_that_cannot_be_written_is_one_message():
    with Path("/dev/full").open("wb") as full, spawn("train", "divider", "--steps", 1, stdout=full) as child:
        _, said = child.communicate()
    assert child.returncode == 3
    assert said.count("\n") == 1


def test_a_refused_flag_still_gives_one_json_object():
    with spawn("train", "divider", "--json", "--seed", -1) as child:
        printed, _ = child.communicate()
    assert child.returncode == 2
    assert "--seed" in json.loads(printed)["error"]
