"""Other programs hold, replace and shorten our files. The refusals are those that Windows gives."""

import errno
import io
import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from controller import RecordError, Session, load_run, load_task
from controller.cli import make_app
from controller.records import appending, writer
from controller.reports.chart import write_whole
from controller.sweeps.store import Store
from drivers import InputError
from drivers.files import refusals
from drivers.files.text import read_text
from tests.support import sim_tables, write_toml

HELD = "another program is holding it"


@pytest.fixture
def hold(monkeypatch):
    """`hold[name] = n` refuses the next n attempts to replace that file, or to open it for writing."""
    left = {}
    monkeypatch.setattr(refusals, "RETRY_FOR_S", 0.05)
    monkeypatch.setattr(writer, "_CHECKPOINT_WAIT_S", 0.02)
    monkeypatch.setattr(appending, "_CHECK_EVERY_S", 0.0)
    replace, open_file = os.replace, io.open

    def refuse(path):
        if not isinstance(path, int) and left.get(Path(path).name, 0) > 0:
            left[Path(path).name] -= 1
            raise PermissionError(errno.EACCES, "Access is denied", str(path))

    def held_replace(source, target):
        refuse(target)
        replace(source, target)

    def held_open(path, mode="r", *arguments, **options):
        if mode not in ("r", "rb") or left.get("reading too"):
            refuse(path)
        return open_file(path, mode, *arguments, **options)

    monkeypatch.setattr(os, "replace", held_replace)
    monkeypatch.setattr(io, "open", held_open)
    return left


@pytest.fixture
def session(hold):
    with Session.open("sim-divider", serve=False) as session:
        yield session


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    with Session.open("sim-divider", serve=False) as session:
        run = session.train("divider", steps=20, out=tmp_path_factory.mktemp("unbroken"))
    return (run.path / "steps.csv").read_bytes()


def warnings_of(folder):
    return [event["message"] for event in load_run(folder).events if event["kind"] == "warning"]


def at_step(number, action):
    return [lambda step: step.step == number and action(step) and None]


@pytest.mark.parametrize("name", ["checkpoint.json", "run.json"])
def test_a_rename_that_is_refused_for_a_moment_leaves_no_trace(session, hold, name):
    hold[name] = 1
    run = session.train("divider", steps=20, out="run", callbacks=at_step(5, lambda step: hold.update({name: 1})))
    assert hold[name] == 0
    assert run.info["status"] == "completed"
    assert run.checkpoint.step == 20
    assert warnings_of("run") == []
    assert {path.name for path in run.path.iterdir()} == {"run.json", "steps.csv", "events.jsonl", "checkpoint.json"}


@pytest.mark.slow
def test_a_run_outlives_files_that_stay_held_and_resumes_from_their_stand_ins(session, hold, unbroken):
    training = session.start("divider", steps=10, out="run")
    hold.update({"checkpoint.json": np.inf, "run.json": np.inf})
    training.run([lambda step: training.checkpoint()])
    run = load_run("run")
    assert run.info["status"] == "completed"
    assert run.checkpoint.step == 10
    assert json.loads(Path("run/run.json").read_text())["status"] == "running"
    assert [(HELD in text, "make room" in text) for text in warnings_of("run")] == [(True, False)] * 2
    hold.clear()
    with Session.open("sim-divider", serve=False) as later:
        later.resume("run", steps=20)
    assert not list(Path("run").glob("*.newer.*"))
    assert load_run("run")["free_B"][-1] == pytest.approx(float(unbroken.splitlines()[-1].split(b",")[5]), abs=0.01)


@pytest.mark.slow
def test_a_run_outlives_a_checkpoint_that_cannot_be_written_under_any_name(session, hold):
    training = session.start("divider", steps=10, out="run")
    hold.update({"checkpoint.json": np.inf, "checkpoint.newer.json": np.inf})
    assert training.run([lambda step: training.checkpoint()]).info["status"] == "completed"
    assert "checkpoint was missed" in warnings_of("run")[0]
    hold.clear()
    with Session.open("sim-divider", serve=False) as later:
        assert list(later.resume("run", steps=12)["step"]) == list(range(13))


@pytest.mark.slow
def test_a_run_outlives_a_held_snapshot(hold):
    with Session.open("sim-divider", serve=False) as session:
        training = session.start("divider", steps=2, snapshot_every=2, out="run")
        training.step()
        hold["snapshot.json"] = np.inf
        assert training.run().summary.status == "completed"
    assert "snapshot of step 2 was not kept" in warnings_of("run")[-1]


def replace_by(change):
    def replace(path):
        Path("theirs").write_bytes(change(path.read_bytes()))
        Path("theirs").replace(path)

    return replace


@pytest.mark.skipif(os.name != "posix", reason="Windows itself keeps an open file from being replaced")
@pytest.mark.parametrize("step", [5, 20])
@pytest.mark.parametrize(
    ("touch", "edited"),
    [
        (replace_by(lambda text: text[:-150]), False),
        (replace_by(lambda text: text.replace(b"\n", b"\r\n")), True),
        (lambda path: path.write_bytes(path.read_bytes()[:100] + b"typed"), True),
        (lambda path: path.rename("elsewhere.csv"), False),
        (Path.unlink, False),
    ],
    ids=["an older copy", "saved by a spreadsheet", "overwritten in place", "moved", "deleted"],
)
def test_no_row_is_lost_when_another_program_touches_steps_csv(session, unbroken, touch, edited, step):
    path = Path("run/steps.csv")
    session.train("divider", steps=20, out="run", callbacks=at_step(step, lambda step: touch(path)))
    assert path.read_bytes() == unbroken
    assert ["changed steps.csv" in text for text in warnings_of("run")] == [True]
    assert Path("run/steps.edited-1.csv").exists() == edited


@pytest.mark.skipif(os.name != "posix", reason="Windows itself keeps an open file from being replaced")
@pytest.mark.parametrize("name", ["steps.csv", "events.jsonl"])
def test_lines_after_an_exact_copy_took_the_files_place_are_under_its_name_at_once(session, name):
    training = session.start("divider", out="run")
    replace_by(bytes)(Path("run", name))
    training.step()
    training.note("seen")
    run = load_run("run")
    assert run["step"][-1] == 1
    assert "seen" in [event["message"] for event in run.events]


def test_with_no_room_for_a_private_copy_a_shortened_file_stops_the_run_by_name(session, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "no such folder")
    shorten = at_step(5, lambda step: os.truncate("run/steps.csv", 100))
    with pytest.raises(RecordError, match=r"steps\.csv: .*another program changed it"):
        session.train("divider", steps=20, out="run", callbacks=shorten)
    assert load_run("run").info["status"] == "failed"
    assert session.rig.energised is False


@pytest.mark.slow
@pytest.mark.parametrize("refusals_in_a_row", [1, np.inf])
def test_a_refused_row_is_tried_again_and_never_blamed_on_the_disk(session, unbroken, refusals_in_a_row):
    training = session.start("divider", steps=20, out="run")
    steps = training.journal.record._steps

    class Locked(io.FileIO):
        left = refusals_in_a_row

        def write(self, data):
            self.left -= 1
            if self.left >= 0:
                raise PermissionError(errno.EACCES, "Permission denied")
            return super().write(data)

    steps._file.close()
    steps._file = Locked("run/steps.csv", "a")
    if refusals_in_a_row == 1:
        training.run()
    else:
        with pytest.raises(RecordError, match=rf"steps\.csv: .*{HELD}"):
            training.run()
        with Session.open("sim-divider", serve=False) as later:
            later.resume("run")
    assert Path("run/steps.csv").read_bytes() == unbroken


@pytest.mark.skipif(os.name != "posix", reason="Windows itself keeps an open file from being deleted")
def test_a_deleted_run_directory_is_named_as_the_cause(session):
    with pytest.raises(RecordError, match="moved or deleted"):
        session.train("divider", out="run", callbacks=at_step(3, lambda step: shutil.rmtree("run")))
    assert not session.rig.energised


@pytest.mark.slow
def test_resume_refuses_a_file_that_a_spreadsheet_has_open_and_changes_nothing(session, hold):
    session.train("divider", steps=10, out="run")
    hold["steps.csv"], began_s = np.inf, session.rig.clock.now()
    with pytest.raises(RecordError, match=rf"steps\.csv: .*{HELD}"):
        session.resume("run", steps=20)
    assert load_run("run").info["status"] == "completed"
    assert session.rig.clock.now() == began_s


def test_rows_lost_after_the_run_are_noticed_by_readers_and_by_resume(session, caplog):
    path = session.train("divider", steps=10, out="run").path / "steps.csv"
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:8]))
    assert load_run("run")["step"][-1] == 6
    assert "lacks the rows of steps 7 to 10" in caplog.text
    with pytest.raises(InputError, match="lacks the rows of steps 7 to 10"):
        session.resume("run", steps=12)
    run = session.resume("run", steps=12, force=True)
    assert run["step"][-1] == session.rig.ticks
    assert list(np.flatnonzero(np.isnan(run["free_B"]))) == [0, 7, 8, 9, 10]


def test_a_sweep_keeps_its_rows_while_its_results_are_open_in_a_spreadsheet(hold, caplog):
    def store():
        return Store(Path("sweep"), {"seeds": 3}, [{}])

    with (first := store()).held():
        first.write()
        hold["results.csv"] = np.inf
        for trial in range(3):
            first.add(trial, {"status": "completed"})
        first.write()
    assert "results.newer.csv" in caplog.text
    hold.clear()
    with (second := store()).held():
        second.write()
    assert len(Path("sweep/results.csv").read_text().splitlines()) == 4
    assert not Path("sweep/results.newer.csv").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "use",
    [lambda path: load_task("divider").save(path), lambda path: write_whole(path, lambda: b"new"), read_text],
    ids=["a task", "a figure", "reading"],
)
def test_any_other_file_is_waited_for_and_then_refused_with_the_true_cause(hold, use):
    Path("file").write_text("old")
    hold.update({"file": np.inf, "reading too": True})
    with pytest.raises(InputError, match=HELD):
        use(Path("file"))
    hold["file"] = 0
    assert Path("file").read_text() == "old"
    assert len(list(Path().iterdir())) == 1
    hold["file"] = 1
    use(Path("file"))
    assert hold["file"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("code_page", ["cp1252", "cp932"])
def test_csv_in_a_pipe_is_utf_8_whatever_the_code_page(code_page):
    rows = "".join(f"{number},{'größer' if number > 5 else '小'}\n" for number in range(12))
    Path("data.csv").write_text(f"x,kind\n{rows}", encoding="utf-8")
    task = {"kind": "classification", "data": "data.csv", "label": "kind", "inputs": {"A": "x", "C": 0}}
    rig = write_toml("rig.toml", sim_tables(["A-B", "B-C"]))
    with Session.open(rig, serve=False) as session:
        session.train(task | {"outputs": ["B"], "train_per_class": 3}, steps=0, out="run")
    words = ["infer", "run", "data.csv", "--extrapolate"]
    printed = CliRunner(charset=code_page).invoke(make_app(), words).stdout_bytes.decode()
    assert {line.split(",")[-1] for line in printed.splitlines()[1:]} == {"größer", "小"}
