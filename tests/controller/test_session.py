"""Training through the Python API, and the record that it leaves."""

import csv
import shutil
import signal
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Session, load_run, load_task
from controller.tasks.examples.classification import hardness
from controller.tasks.examples.factory import make_examples
from controller.tasks.examples.source import Shuffle
from drivers import HardwareError, InputError, load_rig
from tests.support import SAMPLES, bench_of, read_json, sim_rig


@pytest.fixture
def session():
    with Session.open("sim16", seed=1) as session:
        yield session


@pytest.mark.slow
def test_the_run_directory_holds_what_the_contract_says(session):
    run = session.train("regression", steps=10, eval_every=4, out="run")
    head = read_json("run/run.json")
    assert head["format"] == 1
    assert head["status"] == "completed"
    assert head["seed"] == 1
    assert head["summary"]["steps"] == 10
    assert head["task"]["inputs"] == {"A": "v1", "G": "v2", "I": 0.0}
    assert len(head["rig"]["network"]["edges"]) == 16
    assert "simulated" in head["devices"]["sim"]
    with Path("run/steps.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:7] == ["step", "time_s", "error", "input_A", "input_G", "input_I", "free_F"]
    assert [int(row["step"]) for row in rows if row["error"]] == [0, 4, 8, 10]
    assert run["target_F"][1:] == pytest.approx(0.15 * run["input_A"][1:] + 0.20 * run["input_G"][1:])
    assert run["clamp_B"][1:] == pytest.approx(0.2 * run["target_B"][1:] + 0.8 * run["free_B"][1:])


@pytest.mark.slow
def test_the_summary_follows_from_the_rows_and_the_directory_stands_alone(session):
    summary = session.train("regression", steps=150, out="run").summary
    run = load_run(shutil.move("run", "moved"))
    errors = run["error"]
    assert summary.initial == errors[0]
    assert summary.final == errors[-1]
    assert summary.best == errors.min()
    assert summary.plateau == pytest.approx(errors[-100:].mean())
    assert run.summary == summary
    assert len(run.task.data) == 420


def test_a_run_of_format_1_opens_and_goes_on():
    run = load_run(shutil.copytree(SAMPLES / "run-1", "run"))
    assert run.summary.status == "interrupted"
    assert run.summary.steps == 35
    assert len(run["error"]) == 36
    assert run.task.kind == "classification"
    assert [event["kind"] for event in run.events] == ["note", "stop"]
    assert sorted(run.responses) == [0, 30]
    with Session.open(run.rig) as session:
        assert session.resume(run, steps=40).summary.steps == 40


@pytest.mark.slow
def test_tasks_in_succession_carry_the_edges_over(session):
    first = session.train("allostery").summary
    assert session.train("allostery", steps=5).summary.initial < first.initial / 100
    session.train("regression", steps=50)
    assert bench_of(session.rig).state().steps == 355


def test_evaluation_sends_no_clock_and_a_bare_step_makes_four_calls(session):
    bench, calls = bench_of(session.rig), []
    session.train("iris", steps=3)
    assert bench.state().steps == 3
    session.train("regression", steps=12, eval_every=0, callbacks=[lambda step: calls.append(bench.calls)])
    # Every third step may try an edge for a short, if it has just lost its drop.
    assert np.diff(calls[:-1])[np.arange(10) % 3 != 0].tolist() == [4] * 6


def test_a_directory_that_holds_a_run_is_refused_untouched(session):
    session.train("allostery", steps=2, out="run")
    before = Path("run/steps.csv").read_bytes()
    with pytest.raises(InputError, match="already holds a run"):
        session.train("allostery", out="run")
    assert Path("run/steps.csv").read_bytes() == before
    assert session.rig.ticks == 2


def test_a_users_own_data_csv_is_not_overwritten(session):
    Path("data.csv").write_text("mine", encoding="utf-8")
    assert len(load_run(session.train("iris", steps=1, out=".")).task.data) == 150
    assert Path("data.csv").read_text(encoding="utf-8") == "mine"


def test_a_clamp_at_the_rail_is_counted(session):
    run = session.train({"kind": "allostery", "inputs": {"A": 0}, "targets": {"B": 0}}, steps=50)
    assert run.summary.counts["railed"] == np.count_nonzero(run["free_B"] < 0) > 0


def test_iris_is_scaled_and_split_as_in_the_paper():
    examples = make_examples(load_task("iris").replace(invert=["petal_width"]), load_rig(), seed=4)
    assert Counter(examples.train_labels.tolist()) == {0: 10, 1: 10, 2: 10}
    assert len(examples.test_rows) == 120
    volts = np.empty((150, 5))
    volts[examples.train_rows], volts[examples.test_rows] = examples.train_inputs, examples.test_inputs
    # The first flower is 5.1, 3.5, 1.4, 0.2 cm; the features span 4.3-7.9, 2-4.4, 1-6.9 and 0.1-2.5 cm.
    assert volts[0] == pytest.approx([5 * 0.8 / 3.6, 5 * 1.5 / 2.4, 5 * 0.4 / 5.9, 5 - 5 * 0.1 / 2.4, 0])


def test_class_targets_hold_for_an_epoch(session):
    run = session.train("iris", steps=60)
    assert [len(set(run["target_G"][start : start + 30])) for start in (1, 31)] == [3, 3]
    assert sorted(set(run["target_G"][31:])) == pytest.approx(sorted(run.responses[30][:, 0]))


@given(st.integers(1, 40), st.integers(0, 99), st.integers(0, 5))
def test_each_epoch_shows_every_row_once(rows, seed, epoch):
    assert sorted(Shuffle(rows, seed).row(epoch * rows + step + 1) for step in range(rows)) == list(range(rows))


def test_hardness_is_exp_of_minus_three_margins():
    responses, outputs = np.array([[0.0], [2.0], [9.0]]), np.array([[0.0], [1.0], [2.0]])
    assert hardness(outputs, np.zeros(3, dtype=int), responses) == pytest.approx(np.exp([-3, 0, 3]))


@pytest.mark.slow
def test_the_basis_gives_the_errors_of_a_full_pass_and_says_that_they_are_inferred():
    runs = {}
    for how in ("full", "basis"):
        with Session.open(sim_rig(ideal=True)) as session:
            runs[how] = session.train("regression", steps=30, eval=how)
    assert runs["basis"]["error"] == pytest.approx(runs["full"]["error"], abs=1e-6)
    assert [run.summary.inferred for run in runs.values()] == [False, True]
    (check,) = (event for event in runs["basis"].events if event["kind"] == "basis_check")
    assert check["measured"] == pytest.approx(check["inferred"], abs=1e-6)


def test_an_eta_schedule_runs_in_straight_lines(session):
    run = session.train("allostery", steps=6, eta_schedule=[(2, 0.5), (4, 0.1)])
    assert run["eta"][1:] == pytest.approx([0.5, 0.5, 0.3, 0.1, 0.1, 0.1])
    assert run["clamp_E"][3] == pytest.approx(0.3 * 3 + 0.7 * run["free_E"][3])


def test_a_callback_can_end_the_run_and_the_final_error_is_then_measured(session):
    summary = session.train("allostery", eval_every=0, callbacks=[lambda step: step.step == 40]).summary
    assert summary.status == "reached"
    assert summary.steps == 40
    assert summary.final < summary.initial / 5


def test_changes_during_a_run_take_effect_and_are_logged(session):
    training = session.start("allostery", steps=3)
    training.step()
    training.pause()
    assert not any(bench_of(session.rig).state().output_volts)
    training.set_eta(0.25)
    training.set_target("e", 2)
    training.note("kettle on")
    for bad in (lambda: training.set_eta(2), lambda: training.set_target("E", 9), lambda: training.set_target("A", 1)):
        with pytest.raises(InputError):
            bad()
    run = training.run()
    assert run["eta"][1:].tolist() == [0.5, 0.25, 0.25]
    assert run["target_E"][1:].tolist() == [3, 2, 2]
    assert [event["kind"] for event in run.events] == ["pause", "setting", "setting", "note", "go_on", "stop"]


def test_an_exception_leaves_the_rig_safe_and_the_record_closed(session):
    with pytest.raises(ZeroDivisionError):
        session.train("allostery", out="run", callbacks=[lambda step: 1 / (step.step - 5) > 9])
    summary = load_run("run").summary
    assert summary.status == "failed"
    assert summary.steps == 5
    assert summary.reason == "ZeroDivisionError: division by zero"
    assert not any(bench_of(session.rig).state().output_volts)


def test_a_short_stops_the_run_safely_with_every_step_recorded():
    rig = sim_rig(state_file="board.json", faults=[{"kind": "short", "where": "B-D", "at_step": 12}])
    with pytest.raises(HardwareError, match=r"node [BD]"), Session.open(rig) as session:
        session.train("allostery", out="run")
    state, run = read_json("board.json"), load_run("run")
    assert run.summary.status == "failed"
    assert run["step"][-1] == 12
    assert state["steps"] == 12
    assert any(state["output_volts"]) is False


def test_signal_handlers_are_installed_only_while_a_session_is_open():
    before = signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT)
    with Session.open():
        assert signal.getsignal(signal.SIGTERM) != before[0]
    assert (signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT)) == before


def test_ctrl_c_in_the_middle_of_an_exchange_waits_for_the_step_to_end(session):
    bench = bench_of(session.rig)
    decide = bench.board._decide

    def interrupted(time_s):
        if bench.board.steps == 6:
            signal.raise_signal(signal.SIGINT)
        return decide(time_s)

    bench.board._decide = interrupted
    with pytest.raises(KeyboardInterrupt):
        session.train("allostery", out="run")
    run = load_run("run")
    assert run.summary.status == "interrupted"
    assert run.summary.steps == 7
    assert bench.board.steps == 7
    assert not np.isnan(run["error"]).any()


def test_sessions_that_overlap_may_close_in_any_order():
    before = signal.getsignal(signal.SIGTERM)
    first, second = Session.open(), Session.open()
    first.close()
    with second:
        assert signal.getsignal(signal.SIGTERM) != before
    assert signal.getsignal(signal.SIGTERM) == before


def test_a_percentage_is_not_taken_for_a_fraction_wrong(session):
    with pytest.raises(InputError, match=r"such as 0\.05"):
        session.train("iris", stop_at=5)
