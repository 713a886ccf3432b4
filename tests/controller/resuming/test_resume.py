"""Going on after a stop, on the in-process simulator."""

import contextlib
import shutil
from pathlib import Path

import pytest

from controller import Session, load_run
from drivers import HardwareError, InputError, RigBusyError
from tests.support import bench_of, read_json, sim_rig, sim_tables, twinrig, write_toml


def rows(folder):
    return Path(folder, "steps.csv").read_text(encoding="utf-8")


def stop_at(session, task, steps_made, **options):
    training = session.start(task, out="run", **options)
    for _ in range(steps_made):
        training.step()
    return training


@pytest.mark.slow
@pytest.mark.parametrize("state_file", [False, True])
@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("allostery", {}),
        ("regression", {"eval": "basis"}),
        ("iris", {"eval_every": 7}),
        ("iris", {"sampling": "hard"}),
        ("regression", {"method": "best", "stop_after": 60}),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(task, options, killed, state_file):
    with Session.open(seed=2) as session:
        whole = session.train(task, steps=70, out="whole", **options)

    Path("bench").mkdir()
    rig = sim_rig(**({"state_file": "bench/board.json"} if state_file else {}))
    with Session.open(rig, seed=2) as session:
        training = stop_at(session, task, 20, steps=70, **options)
        training.checkpoint()
        for _ in range(25):
            training.step()
        # What is on the disk at this moment is just what a kill would leave.
        shutil.copytree("run", "killed/run")
        shutil.copytree("bench", "killed/bench")
    if killed:
        for folder in ("run", "bench"):
            shutil.rmtree(folder)
            shutil.move(f"killed/{folder}", folder)
        with Path("run/steps.csv").open("a", encoding="utf-8") as file:
            file.write("46,0.3")

    with Session.open(rig, seed=99) as session:
        resumed = session.resume("run")
    assert rows("run") == rows("whole")
    assert resumed.summary.plateau == whole.summary.plateau
    assert resumed.summary.best == whole.summary.best
    assert resumed.responses.keys() == whole.responses.keys()
    assert not state_file or read_json("bench/board.json")["steps"] == whole.summary.steps


@pytest.mark.slow
def test_changed_settings_outlive_a_stop():
    with Session.open() as session:
        training = stop_at(session, "allostery", 3, steps=6)
        training.set_eta(0.2)
        training.set_target("E", 2.5)
        training.pause()
    with Session.open() as session:
        run = session.resume("run")
    assert run["eta"][-1] == 0.2
    assert run["target_E"][-1] == 2.5


@pytest.mark.slow
@pytest.mark.parametrize(("task", "steps"), [("allostery", 150), ("allostery", 20), ("regression", 20), ("iris", 80)])
@pytest.mark.parametrize("loss", ["reset", "deleted"])
def test_after_a_power_loss_it_says_so_and_does_not_go_on(task, steps, loss):
    rig = write_toml("rig.toml", sim_tables(state_file="board.json"))
    with Session.open(rig) as session:
        stop_at(session, task, steps, steps=160, eval_every=0)
    if loss == "reset":
        twinrig("reset", "--rig", rig)
    else:
        Path("board.json").unlink()
    before = rows("run")
    refused = twinrig("resume", "run")
    assert refused.exit_code == 3
    assert rows("run") == before
    assert "lost power" in refused.stderr
    assert twinrig("resume", "run", "--force").exit_code == 0
    assert load_run("run").summary.steps == 160


@pytest.mark.slow
def test_a_state_file_deleted_after_a_kill_is_a_power_loss():
    rig = sim_rig(state_file="board.json")
    with Session.open(rig) as session:
        stop_at(session, "allostery", 100)
        shutil.copytree("run", "killed")
    Path("board.json").unlink()
    with Session.open(rig) as session, pytest.raises(HardwareError, match="lost power"):
        session.resume("killed")


@pytest.mark.slow
@pytest.mark.parametrize("sim", [{}, {"state_file": "board.json"}])
def test_a_network_trained_on_something_else_since_is_refused(sim):
    with Session.open(sim_rig(**sim)) as session:
        stop_at(session, "allostery", 100).finish()
        session.train("regression", steps=50)
        with pytest.raises(HardwareError, match="no longer answers"):
            session.resume("run")


def test_a_run_that_is_still_going_cannot_be_resumed():
    with Session.open() as first, Session.open() as second:
        stop_at(first, "allostery", 3)
        with pytest.raises(RigBusyError, match="run directory"):
            second.resume("run")


@pytest.mark.slow
def test_a_finished_run_is_left_alone_unless_it_is_given_more_steps():
    twinrig("train", "allostery", "--steps", 20, "--out", "run")
    before = rows("run")
    assert twinrig("resume", "run").exit_code == 0
    assert rows("run") == before
    twinrig("resume", "run", "--steps", 30)
    assert rows("run").startswith(before)
    assert load_run("run").summary.steps == 30


def test_a_total_under_the_steps_made_is_refused():
    with Session.open() as session:
        stop_at(session, "allostery", 20).finish()
        with pytest.raises(InputError, match="20 are made already"):
            session.resume("run", steps=10)


def test_a_run_that_reached_its_goal_can_be_trained_on_past_it():
    with Session.open() as session:
        session.train("allostery", stop_at=1.0, out="run")
        assert session.resume("run", steps=90).summary.steps == 90


def test_a_run_stopped_before_its_first_test_claims_no_result():
    with Session.open() as session:
        summary = stop_at(session, "allostery", 20, eval_every=0).finish().summary
    assert summary.final is None
    assert summary.plateau is None


@pytest.mark.slow
@pytest.mark.parametrize("sim", [{}, {"state_file": "board.json"}])
@pytest.mark.parametrize("new_session", [False, True])
def test_a_cut_outlasts_infer_and_resume(sim, new_session):
    Path("rows.csv").write_text("G,D,B\n5,1,0\n", encoding="utf-8")
    with contextlib.ExitStack() as stack:
        session = stack.enter_context(Session.open(sim_rig(**sim)))
        session.train("allostery", steps=150, out="run")
        if new_session:
            session.close()
            session = stack.enter_context(Session.open(sim_rig(**sim)))
        session.rig.cut("G-I")
        with pytest.raises(HardwareError, match="no longer answers"):
            session.infer("run", "rows.csv")
        with pytest.raises(HardwareError, match="no longer answers"):
            session.resume("run", steps=160)
        session.resume("run", steps=160, force=True)
        state = bench_of(session.rig).state()
        assert state.steps == 160
        assert state.free_ohms[state.edges.index("G-I")] is None


@pytest.mark.slow
@pytest.mark.parametrize("new_session", [False, True])
def test_infer_does_not_undo_a_reset(new_session):
    Path("rows.csv").write_text("G,D,B\n5,1,0\n", encoding="utf-8")
    with Session.open() as first, Session.open() as second:
        first.train("allostery", steps=150, out="run")
        session = second if new_session else first
        session.reset()
        with pytest.raises(HardwareError, match="lost power"):
            session.infer("run", "rows.csv")
        assert bench_of(session.rig).state().free_codes == [64] * 16
