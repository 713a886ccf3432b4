"""Measuring, snapshots and the best state, during a run."""

import errno
import shutil
from pathlib import Path

import numpy as np
import pytest

from controller import Session, load_run
from drivers.errors import InputError, TwinrigError
from tests.edges_support import DIVIDER, TREE, codes_of
from tests.support import SIM16_EDGES, bench_of, manual_tables, read_json, sim_rig, sim_tables, twinrig, write_toml

pytestmark = pytest.mark.slow


TASK = {"kind": "allostery", "eta": 0.5, "steps": 16, "inputs": {"A": 5.0, "F": 0.0}, "targets": {"D": 2.2}}
DIVIDE = {**TASK, "inputs": {"A": 5.0, "C": 0.0}, "targets": {"B": 2.695}}
WATCHED = {"measure_every": 5, "snapshot_every": 4, "end_on_best": True}


def events(run, kind):
    return [event for event in load_run(run).events if event["kind"] == kind]


def test_recorded_resistances_are_those_of_the_board_at_each_step():
    true = {}
    with Session.open(sim_rig(edge_tolerance=0.0)) as session:
        board = bench_of(session.rig).board
        run = session.train(
            "allostery", steps=16, measure_every=7, callbacks=[lambda step: true.update({step.step: board.ohms()})]
        )
        assert board.steps == 16
    found = run.resistances
    assert found["step"].tolist() == [0, 7, 14, 16]
    assert found["edges"] == SIM16_EDGES
    assert found["scale"] == ["power-up", *["calibration"] * 3]
    assert found["clamped_ohms"][2] == pytest.approx(true[14][1], rel=0.01)


def test_a_run_that_measured_nothing_has_no_resistances():
    with Session.open("sim-divider", runs="a/b") as session:
        run = session.train(DIVIDE)
    assert run.resistances is None
    assert run.path.parent == Path("a/b").absolute()


def test_a_run_ends_on_the_codes_of_its_best_step():
    codes = {}
    with Session.open(sim_rig(TREE)) as session:
        remember = [lambda step: codes.update({step.step: codes_of(session)})]
        run = session.train(TASK, end_on_best=True, callbacks=remember)
        best = int(np.argmin(run["error"]))
        assert codes_of(session) == codes[best] != codes[16]
    assert events(run, "restore")[0]["from_step"] == best
    assert run.summary.final < run["error"][-1]
    assert run.summary.counts["extra_clocks"] == events(run, "restore")[0]["clocks"]


def test_a_run_killed_at_any_moment_resumes_to_the_same_record():
    def copy(name):
        if not Path(name).exists():
            shutil.copytree("whole", name)

    # On nominal chips the target is five steps away, so an even step such as the last is never the best.
    rig = sim_rig(DIVIDER, edge_tolerance=0.0, twin_tolerance=0.0)
    with Session.open(rig, seed=3) as session:
        training = session.start(DIVIDE, out="whole", **WATCHED)
        tick = session.rig.tick
        session.rig.tick = lambda *hold: (tick(*hold), session.rig.ticks == 60 and copy("steering"))
        whole = training.run([lambda step: copy(f"step{step.step}") if step.step in (5, 11, 16) else None])
    for name in ("step5", "step11", "step16", "steering"):
        with Session.open(rig, seed=3) as session:
            assert session.resume(name).summary.final == whole.summary.final
        for file in ("steps.csv", "resistances.csv"):
            assert Path(name, file).read_bytes() == Path("whole", file).read_bytes()


@pytest.mark.parametrize("own_snapshot", [True, False])
def test_resume_recovers_from_a_power_loss(own_snapshot):
    rig = write_toml("rig.toml", sim_tables(TREE, state_file="board.json"))
    with Session.open(rig) as session:
        run = session.train({**TASK, "targets": {"D": 3.0}}, out="run", snapshot_every=5 * own_snapshot)
        trained = np.array(codes_of(session))
    if not own_snapshot:
        twinrig("save", "run/snapshot.json", "--rig", rig)
    twinrig("reset", "--rig", rig)
    result = twinrig("resume", "run", "--steps", 17)
    assert result.exit_code == 0
    assert "was restored" in result.stderr
    assert (np.abs(read_json("board.json")["free_codes"] - trained[0]) == 1).all()
    assert load_run("run")["error"][17] < 3 * run.summary.final + 1e-3 < run.summary.initial
    assert events("run", "restore")[0]["ok" if not own_snapshot else "reached"]
    assert Path("run", "displaced-1.json").exists()


def test_after_a_kill_during_steering_the_trigger_is_not_taken_to_show_a_lost_step():
    rig = write_toml("rig.toml", sim_tables(DIVIDER, state_file="board.json"))
    with Session.open(rig) as session:
        training = session.start(DIVIDE, out="run")
        training.step()
        session.align(progress=lambda doing, done: Path("killed").exists() or shutil.copytree("run", "killed"))
        session.rig.tick()
    with Session.open(rig) as session:
        assert session.reopen("killed", force=True).steps == 1
    assert "steered" in events("killed", "trigger_unknown")[0]["message"]
    assert not events("killed", "last_trigger")


def test_a_row_that_a_full_disk_would_not_take_is_appended_on_resume():
    class Full:
        def write(self, line):
            raise OSError(errno.ENOSPC, "No space left on device")

    with Session.open(sim_rig(DIVIDER)) as session:
        session.train(DIVIDE, out="whole")
    with Session.open(sim_rig(DIVIDER)) as session:
        training = session.start(DIVIDE, out="run")
        training.step()
        training.journal.record._steps = Full()
        with pytest.raises(TwinrigError, match="make room"):
            training.run()
    with Session.open(sim_rig(DIVIDER)) as session:
        session.resume("run")
    assert Path("run/steps.csv").read_bytes() == Path("whole/steps.csv").read_bytes()


def test_a_save_between_steps_is_counted_and_adds_no_rows():
    with Session.open(sim_rig(DIVIDER)) as session:
        training = session.start(DIVIDE)
        training.step()
        clocks = session.save("state.json").clocks
        run = training.run()
    assert len(run["step"]) == 17
    assert run.summary.counts == {"extra_clocks": clocks}


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        (manual_tables(8, "ABC"), {"measure_every": 5}, "patched by hand"),
        (None, {"end_on_best": True, "eval_every": 0}, "end_on_best needs the error"),
        (None, {"snapshot_every": -1}, "snapshot_every"),
    ],
)
def test_what_cannot_be_done_during_a_run_is_refused_before_it(tables, options, message):
    with Session.open(sim_rig(DIVIDER, tables=tables)) as session, pytest.raises(InputError, match=message):
        session.start(DIVIDE, **options)
    assert not Path("runs").exists()


def test_a_shorted_board_does_not_replace_the_runs_snapshot():
    with Session.open(sim_rig(faults=[{"kind": "short", "where": "A-C", "at_step": 3}])) as session:
        run = session.train("allostery", steps=4, snapshot_every=2)
    assert read_json(run.path / "snapshot.json")["step"] == 2
    assert "A-C is shorted" in events(run, "warning")[0]["message"]
