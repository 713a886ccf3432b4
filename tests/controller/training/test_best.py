"""The best method, its parts, and that no choice during a run looks at a test row."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Session, load_run, load_task
from controller.tasks.examples.regression import Regression
from controller.tasks.examples.source import ExampleSource, TrainingError
from controller.tasks.split import split_at_random
from controller.training.duration import estimate_run
from controller.training.low_error_stop import LowErrorStop
from controller.training.settings import Settings, settings_for
from controller.training.supervisor import Supervisor
from drivers import Rig, load_rig
from tests.support import SAMPLES, SIM16_MODEL, bench_of, read_json, sim_rig, twinrig


@pytest.mark.parametrize(
    ("targets", "clamps"),
    [((2.03, 1.04), (2.12, 1.16)), ((1.7, 0.6), (1.85, 0.8))],
    ids=["lengthened to 0.2 V", "long enough"],
)
def test_a_short_nudge_is_lengthened_in_its_own_direction(targets, clamps):
    with Rig(sim_rig(["A-B", "B-C", "C-D"], ideal=True)) as rig:
        supervisor = Supervisor(rig, "AD", "BC", "paper", least_nudge_volts=0.2)
        assert supervisor.step([3.0, 0.0], targets, 0.5)[1] == pytest.approx(clamps, abs=1e-4)


@given(st.integers(0, 10_000), st.integers(1, 40), st.integers(1, 6))
def test_a_few_rows_give_any_linear_answer_to_all(seed, count, columns):
    rng = np.random.default_rng(seed)
    rows = rng.uniform(0, 5, (count, columns))
    rows[:, rng.random(columns) < 0.3] = rng.choice([0.0, 5.0])
    spanned = SIM16_MODEL.spanned_rows(rows)
    few, shares = spanned.answers(0, np.array), spanned.shares
    weights = rng.normal(size=(columns, 2))
    assert len(few) <= columns + 1
    assert shares @ (few @ weights + 0.1) == pytest.approx(rows @ weights + 0.1, abs=1e-6)
    assert np.abs(shares).max() < 3


def test_a_hard_example_is_the_worst_of_eight():
    volts = np.linspace(0, 1, 1001)[:, None]
    examples = Regression(SIM16_MODEL, volts, volts, split_at_random(len(volts), 1, 0), seed=0, hard=True)
    shown = [examples.example(step, np.zeros_like)[0][0] for step in range(1, 1001)]
    assert np.mean(shown) == pytest.approx(8 / 9, abs=0.01)  # The mean of the greatest of eight uniform draws.


class Scripted(ExampleSource):
    def __init__(self, losses):
        self.losses = losses

    def training_error(self, steps_made, probe):
        return TrainingError(0.0, self.losses[steps_made - 1])


WATCHED = [5, 1, *[3] * 38]


@pytest.mark.parametrize(
    ("losses", "easing", "stops_at"),
    [
        ([*WATCHED, 2, 1.01, 1, 0.5], 0.0, 43),
        ([*WATCHED, *[1.3] * 9], 0.1, 43),  # 1.1 cubed is 1.33.
        ([*WATCHED, *[31] * 19], 1.0, None),
        ([*WATCHED, *[29] * 19], 1.0, 45),
        ([*WATCHED, 50, 40, *[50] * 18, 45, 41, 40], 0.0, 63),
        ([*range(200, 100, -1), *[101] * 99], 0.0, 126),  # Steps 96 to 100 set the last five lows.
        ([*WATCHED, *range(200, 140, -1), *[141] * 99], 0.0, 126),
    ],
    ids=["as low", "eased", "past the bound", "at the bound", "a fluke", "still falling", "falling after damage"],
)
def test_when_the_clock_stops(losses, easing, stops_at):
    settings, state = Settings(seed=0, steps=999, eta=1, stop_after=40, stop_easing=easing), None
    for step in range(1, len(losses) + 1):
        stop = LowErrorStop(Scripted(losses), None)
        if state:
            stop.load(json.loads(state))
        stop.watch(step, settings)
        state = json.dumps(stop.state())
        if stop.stopped:
            break
    assert (step if stop.stopped else None) == stops_at


def test_best_does_not_cut_a_short_run_off_while_it_is_learning():
    with Session.open() as session:
        assert session.train("regression", method="best", steps=50, eval_every=0, record=False).summary.steps == 50


@pytest.mark.slow
@pytest.mark.parametrize(("task", "fall"), [("regression", 1000), ("allostery", 20_000)])
def test_best_leaves_the_board_at_a_low_error(task, fall):
    falls = []
    for seed in range(3):
        with Session.open(seed=seed) as session:
            summary = session.train(task, method="best", eval_every=0, record=False).summary
            assert bench_of(session.rig).board.steps == summary.steps
        falls.append(summary.initial / summary.final)
    assert np.median(falls) > fall


@pytest.mark.slow
def test_end_on_best_does_not_trade_a_low_stop_for_a_worse_state_that_was_tested():
    with Session.open() as session:
        summary = session.train("allostery", method="best", end_on_best=True, eval_every=1000, record=False).summary
    assert summary.final < summary.initial / 1000


@pytest.mark.slow
def test_a_best_state_that_an_earlier_release_chose_by_the_test_rows_is_ranked_afresh():
    with Session.open() as session:
        training = session.start("iris", end_on_best=True, eval_every=100, out="run")
        training.step()
        training.finish()
        checkpoint = read_json("run/checkpoint.json")
        tracker = checkpoint["monitor"]
        probed_loss = tracker["best"][0][1]
        del tracker["ranked_by"]
        tracker["best"][0][1] = 0.0
        Path("run/checkpoint.json").write_text(json.dumps(checkpoint), encoding="utf-8")
        session.reopen("run")
    assert read_json("run/checkpoint.json")["monitor"]["best"][0][1] == pytest.approx(probed_loss, rel=0.02)


def test_best_follows_every_target_before_it_stops():
    with Session.open("sim-divider", seed=4) as session:
        summary = session.train("divider", method="best", stop_after=40, record=False).summary
    assert 340 < summary.steps < 400
    assert summary.final < 2e-3


def test_each_part_of_best_can_be_set_alone_and_a_goal_replaces_its_stop():
    task, rig = load_task("regression"), load_rig("sim16")
    best = settings_for(task.replace(method="best"), rig, seed=0)
    assert best.sampling == "hard"
    assert best.least_nudge_volts == 0.3
    assert best.stop_after == 250
    bare = settings_for(task, rig, seed=0, method="best", sampling="shuffled", least_nudge_volts=0, stop_after=0)
    assert bare == settings_for(task, rig, seed=0).model_copy(update={"method": "best"})
    assert settings_for(task, rig, seed=0, method="best", stop_at=0.01).stop_after == 0


@pytest.mark.slow
def test_a_run_that_best_stopped_is_finished_but_can_be_given_more_steps():
    first = json.loads(twinrig("train", "regression", "--method", "best", "--out", "run", "--json").stdout)
    assert first["status"] == "completed"
    assert first["reason"] == "the clock was stopped at a low training error"
    with Session.open() as session:
        assert session.resume("run").summary.steps == first["steps"] < 500
    longer = json.loads(twinrig("resume", "run", "--steps", first["steps"] + 400, "--json").stdout)
    assert longer["reason"] == first["reason"]
    assert longer["steps"] > first["steps"] + 200


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "made", "watched"),
    [
        ({"method": "best", "steps": 0}, 0, 500),
        ({"method": "best", "steps": 4}, 4, 498),
        ({"method": "best"}, 4, 500),
        ({"method": "best", "stop_at": 100}, 0, 500),
        ({"method": "best", "stop_after": 70}, 4, 70),
        ({"method": "best", "stop_after": 0, "steps": 4}, 4, 0),
        ({"stop_after": 70, "steps": 4}, 4, 70),
    ],
)
def test_a_new_total_gives_best_half_of_the_new_steps_to_watch(options, made, watched):
    with Session.open() as session:
        training = session.start("allostery", **options)
        for _ in range(made):
            training.step()
        assert session.reopen(training.finish(), steps=1000).settings.stop_after == watched


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("regression", {"stop_at": 0.05}),
        ("regression", {"method": "best"}),
        ("iris", {"stop_at": 0.0, "sampling": "hard"}),
        ("iris", {"end_on_best": True, "steps": 8}),
        ("iris", {"method": "best"}),
    ],
)
def test_the_test_rows_choose_nothing(name, options):
    def train(task):
        with Session.open(seed=4) as session:
            training = session.start(task, record=False, **{"steps": 150} | options)
            summary = training.run().summary
            return training.examples.test_rows, summary, bench_of(session.rig).state().free_codes

    task = load_task(name)
    test_rows, summary, codes = train(task)
    columns = {key: values.copy() for key, values in task.data.columns.items()}
    for key in list(columns)[-2:]:
        columns[key][test_rows] = columns[key][test_rows[::-1]]
    _, spoiled, same_codes = train(dataclasses.replace(task, data=dataclasses.replace(task.data, columns=columns)))
    assert spoiled.final > 2 * summary.final
    assert spoiled.steps == summary.steps
    assert same_codes == codes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "every", "option"),
    [
        ("allostery", 1, {"stop_after": 99}),
        ("regression", 20, {"stop_at": 0.0}),
        ("iris", 0, {"stop_after": 99}),
        ("iris", 0, {"eval": "basis"}),
    ],
)
def test_the_estimate_grows_by_the_time_that_an_option_takes(name, every, option):
    task, rig = load_task(name), sim_rig(ideal=True)

    def left_out_s(**options):
        with Session.open(rig) as session:
            training = session.start(task, steps=40, eval_every=every, record=False, **options)
            return training.run().summary.time_s - estimate_run(task, rig, training.settings).seconds

    assert left_out_s(**option) == pytest.approx(left_out_s(), abs=0.01)


@pytest.mark.slow
def test_a_stored_task_with_a_sign_and_its_run_stopped_under_best_open_and_go_on():
    task, run = load_task(SAMPLES / "task-1-sign.toml"), load_run(shutil.copytree(SAMPLES / "run-1-best", "run"))
    for stored in (task, run.task):
        assert stored.table.method == "best"
        assert stored.outputs == ["H-B"]
        assert stored.table.positive == "tall"
    assert run.summary.status == "interrupted"
    assert run.summary.steps == 20
    with Session.open(run.rig) as session:
        assert session.resume(run).summary.reason == "the clock was stopped at a low training error"
        answers = session.infer("run", {"height": [9, 1], "width": [1, 9]})
    assert answers.classes == ["tall", "wide"]
    assert np.sign(answers.volts["H-B"]).tolist() == [1, -1]


@pytest.mark.slow
def test_the_demo_shows_a_thousandfold_fall_then_iris_then_the_report(tmp_path):
    shown = twinrig("demo").stdout
    assert int(shown.split("by a factor of ")[1].split(".")[0].replace(",", "")) >= 1000
    before, after = (int(word.strip("%.")) for word in shown.split("It went from ")[1].split()[:4:3])
    assert before > 3 * after
    assert "┤" in shown
    assert (tmp_path / shown.split("Open ")[1].split()[0]).is_file()


def misread_once(training, volts):
    """Make the next probe of the run's outputs give these volts, and later ones the truth."""
    interlock = training.supervisor.interlock

    def wild(rows):
        del interlock.probe
        return np.broadcast_to(volts, interlock.probe(rows).shape)

    interlock.probe = wild


def test_one_reading_that_happens_to_be_on_target_does_not_stop_the_clock():
    with Session.open() as session:
        training = session.start("allostery", stop_after=1, stop_easing=0.0, record=False)
        # A run whose last new low is long past is waiting for that low to come again.
        waiting = {"stopped": False, "goal": [3.0] * 3, "since": -1, "watched": [1e-3, [-99] * 5], "waited": [None, []]}
        training.low_error_stop.load(waiting)
        misread_once(training, 3.0)
        assert training.step().error < 1e-3
        assert not training.done


@pytest.mark.slow
def test_one_reading_that_happens_to_be_on_target_is_not_kept_as_the_best_state():
    with Session.open() as session:
        training = session.start("allostery", end_on_best=True, steps=6, record=False)
        training.step()
        misread_once(training, 3.0)
        training.run()
        assert training.edge_tracker.best[1] == 6  # So early in a run, each step lowers the error.


def test_the_final_test_under_hard_sampling_does_not_keep_class_targets_that_were_misread():
    with Session.open() as session:
        training = session.start("iris", sampling="hard", record=False)
        honest = training.step().error
        misread_once(training, [0.0, 5.0, 0.0])
        assert training.step().error > honest + 0.2
        assert training.finish("reached").summary.final == pytest.approx(honest, abs=0.1)
