import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from controller import Session, load_task
from controller.planning.expected_error import estimate
from controller.planning.folds import CrossValidation
from controller.planning.placements import placed
from controller.planning.placer import Placer
from controller.planning.planner import plan
from controller.planning.trial import Outcome
from controller.tasks.checks import check_task
from controller.tasks.examples.factory import make_examples
from controller.tasks.task import TASKS_FOLDER
from controller.trials.simulated_rig import simulated_copy
from drivers import InputError, TwinrigError, load_rig
from tests.support import manual_tables, sim_rig, twinrig, write_toml

ALLOSTERY = {"kind": "allostery", "steps": 20, "inputs": {"X": 5, "Y": 0}, "targets": {"Z": 2}}


def bench_rig(free="ABCDEFGHI", clamped="ABCDEFGHI", sensed="ABCDEFGHI", sim=None, **tables):
    """A real rig whose driver is not installed, so that any attempt to reach it fails."""
    wiring = {"trigger": "daq:trigger", "free": {node: {"sense": f"daq:ai{node}"} for node in sensed}, "clamped": {}}
    for twin, nodes in (("free", free), ("clamped", clamped)):
        for node in nodes:
            wiring[twin].setdefault(node, {}).update(drive=f"daq:ao{twin}{node}", switch=f"daq:do{twin}{node}")
    return sim_rig(tables={"devices": {"daq": {"driver": "not_installed"}}, "wiring": wiring, **tables}, **sim or {})


def lesson_of(task):
    return make_examples(task, load_rig(), seed=0)


def with_other_test_rows(task):
    """Every number in a test row is replaced, and lies beyond the span of all the others."""
    header, *lines = task.data.text.splitlines()
    for row in lesson_of(task).test_rows:
        cells = lines[row].split(",")
        wild = [str((-50.0 if row % 2 else 90.0) + row)] * 4 if task.kind == "classification" else ["5.0"] * 4
        lines[row] = ",".join([*wild, *cells[4:]])
    Path("other.csv").write_text("\n".join([header, *lines]), encoding="utf-8")
    return task.replace(data=str(Path("other.csv").absolute()))


@pytest.mark.slow
def test_the_test_rows_play_no_part_and_nor_does_the_number_of_workers():
    task = load_task("iris").replace(steps=15, split_seed=3)
    ours, other = plan(task, placements=10, workers=2), plan(with_other_test_rows(task), placements=10, workers=1)
    assert ours.task.document() | {"data": ""} == other.task.document() | {"data": ""}
    assert ours.untrained_error == other.untrained_error
    assert ours.given_error == other.given_error
    assert ours.task.table.split_seed == 3


@pytest.mark.parametrize("name", ["iris", "regression"])
def test_trials_are_given_the_training_rows_and_no_others(name):
    task = load_task(name).replace(split_seed=5)
    training_lines = sorted(np.array(task.data.lines)[lesson_of(task).train_rows])
    validation, other = CrossValidation(task, load_rig()), CrossValidation(with_other_test_rows(task), load_rig())

    def lines(stand_in, side):
        return sorted(np.array(stand_in.data.lines)[getattr(lesson_of(stand_in), side)])

    assert lines(validation.whole, "train_rows") == training_lines
    assert sorted(line for fold in validation.folds for line in lines(fold, "test_rows")) == training_lines
    assert all(sorted(fold.data.lines) == training_lines for fold in validation.folds)
    assert np.array_equal(lesson_of(validation.whole).test_inputs, lesson_of(other.whole).test_inputs)


@pytest.mark.slow
def test_a_feature_is_inverted_where_the_classes_need_it_and_the_file_trains_from_anywhere(monkeypatch):
    # The classes differ in a - b alone, which no average of a and b with like weights can see.
    shared = np.random.default_rng(0).random(60)
    rows = [f"{x + 0.15 * (n % 2)},{x - 0.15 * (n % 2)},{'uv'[n % 2]}" for n, x in enumerate(shared)]
    Path("source").mkdir()
    Path("source/points.csv").write_text("\n".join(["a,b,kind", *rows]), encoding="utf-8")
    tables = {"kind": "classification", "data": "points.csv", "label": "kind", "steps": 60}
    task = write_toml("source/task.toml", tables | {"inputs": {"A": "a", "I": "b"}, "outputs": ["E"]})
    result = twinrig("plan", task, "--out", "plans/best.toml", "--seed", 4, "--placements", 16, "--json")
    assert result.exit_code == 0, result.stderr
    report = json.loads(result.stdout)
    assert len(report["invert"]) == 1
    assert report["placements"] == 16
    assert report["expected_error"] < 0.1 < report["given_error"]
    assert report["expected_range"][0] <= report["expected_error"] <= report["expected_range"][1]
    assert "trying placements" in result.stderr

    shutil.rmtree("source")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    with Session.open("sim16", seed=77) as session:
        summary = session.train(report["out"], record=False).summary
        assert session.training.settings.sampling == "hard"
        assert session.training.task.table.split_seed == 4
        assert session.training.settings.method == "best"
    assert summary.final < 0.1


@pytest.mark.slow
def test_a_real_rig_is_planned_for_within_its_reach_and_left_alone():
    rig = bench_rig(free="BF", clamped="BDFI", sensed="ABDF", sim={"state_file": "board.json"})
    result = plan(ALLOSTERY, rig=rig, workers=1)
    assert set(result.task.inputs) == {"B", "F"}
    assert result.task.outputs == ["D"]
    assert result.placements == 2
    assert result.given_error is None
    assert result.expected_error < result.untrained_error
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_regression_gets_a_better_placement_than_a_hopeless_one():
    # B and E shut both outputs off from the 0 V that their targets need.
    task = load_task("regression").replace(inputs={"B": "v1", "E": "v2", "I": 0}, targets={"A": "y1", "C": "y2"})
    result = plan(task.replace(steps=60), placements=12, workers=1)
    assert result.expected_error < result.given_error / 3
    assert list(result.task.table.targets.values()) == ["y1", "y2"]


@pytest.mark.slow
def test_a_manual_rig_needs_no_operator_and_an_earlier_plan_is_replaced():
    Path("p.toml").write_text("# Written by twinrig plan from iris", encoding="utf-8")
    rig = write_toml("rig.toml", sim_rig(tables=manual_tables(outputs=3)).tables)
    task = write_toml("task.toml", ALLOSTERY | {"targets": {"Z": [2, 3]}, "hold_steps": 10})
    result = twinrig("plan", task, "--rig", rig, "--out", "p.toml", "--placements", 2, "--workers", 1)
    assert "twinrig train p.toml --rig rig.toml" in result.stdout, result.stderr
    assert list(load_task("p.toml").table.targets.values()) == [[2, 3]]


def test_the_copy_of_a_real_rig_can_reach_its_limits():
    rig = bench_rig(limits={"min_volts": -12, "max_volts": 12}, timing={"debouncer_hz": 1e6})
    with simulated_copy(rig).open(seed=0) as session:
        run = session.train(ALLOSTERY | {"inputs": {"B": 12, "F": -12}, "targets": {"D": 3}}, record=False, steps=40)
    assert run.summary.final < run.summary.initial / 20


@pytest.mark.slow
def test_a_rig_on_which_every_trial_fails_gives_the_reason():
    rig = sim_rig(["X-Z", "Z-Y"], faults=[{"kind": "dead_drive", "where": node} for node in "XYZ"])
    with pytest.raises(TwinrigError, match=r"no placement could be trained.*does not follow its drive"):
        plan(ALLOSTERY, rig=rig, out="p.toml", workers=1)
    assert not Path("p.toml").exists()


def test_a_feature_that_is_constant_among_the_training_rows_is_held_at_a_fixed_voltage():
    task = load_task("iris").replace(split_seed=0, invert=["sepal_width"])
    task.data.columns["sepal_width"][lesson_of(task).train_rows] = 3.0
    assert set(lesson_of(CrossValidation(task, load_rig()).whole).train_inputs[:, 1]) == {2.5}


some_nodes = st.sets(st.sampled_from("ABCDEFGHI"), min_size=5).map(sorted)


@pytest.mark.slow
@given(some_nodes, some_nodes, some_nodes, st.integers(0, 99))
def test_every_placement_tried_fits_the_rig(free, clamped, sensed, seed):
    assume(len({*free} & {*clamped} & {*sensed}) >= 2 and len({*clamped} & {*sensed}) >= 3)
    rig, task = bench_rig(free, clamped, sensed), load_task(ALLOSTERY)
    placer = Placer(task, rig, np.random.default_rng(seed))
    drawn = placer.at_random(3)
    placements = drawn + placer.near(drawn, 3, drawn)
    assert len(set(placements)) == len(placements) >= 2
    for placement in placements:
        check_task(placed(task, placement), rig)
        assert len({*placement.inputs, *placement.outputs}) == 3


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        ("iris", {"rig": load_rig("sim-divider")}, "needs 8 nodes that can be driven and sensed"),
        ("iris", {"rig": bench_rig(free="ABC")}, "needs 5 nodes that can be driven in both twins"),
        ("iris", {"rig": sim_rig(tables=manual_tables(outputs=4))}, "needs 8 output cables"),
        ("allostery", {"rig": bench_rig(limits={"max_volts": 4})}, "outside the limits"),
        ("allostery", {"rig": sim_rig(noise=1)}, "sim.noise"),
        ("allostery", {"seed": -1}, "seed: is -1"),
        ("allostery", {"placements": 0}, "placements: is 0"),
    ],
)
def test_what_no_placement_can_mend_is_refused_at_once(task, options, message):
    with pytest.raises(InputError, match=message):
        plan(task, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "out", ["iris.toml", "./sub/../iris.toml", "iris.csv", "sub/iris.csv", "notes", "notes/p", "sub"]
)
def test_no_file_of_the_users_is_overwritten(out):
    Path("sub").mkdir()
    shutil.copy(TASKS_FOLDER / "iris.csv", ".")
    Path("iris.toml").write_bytes(b"# Written by twinrig plan\n" + (TASKS_FOLDER / "iris.toml").read_bytes())
    Path("notes").write_text("mine", encoding="utf-8")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert twinrig("plan", "iris.toml", "--out", out).exit_code == 2
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


def test_one_bad_board_widens_the_range_and_does_not_set_the_expected_error():
    folds = [[Outcome(0.0, 0.3, final) for final in boards] for boards in ([0.0, 0.8, 0.0], [0.1, 0.1, 0.2])]
    found = estimate([*folds, [None] * 3])
    assert (found.final, *found.span) == pytest.approx((0.05, 0.05, 0.5))
    assert estimate([[None]]) is None


def test_none_wrong_of_thirty_rows_is_not_a_promise_of_none():
    assert estimate([[Outcome(0.0, 0.5, 0.0)]]).as_rate_over(30)[:2] == (1 / 32, 0.5)
