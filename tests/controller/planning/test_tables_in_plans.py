import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from controller import Session, load_task
from controller.planning.drafts import draft_task
from controller.planning.features import most_telling
from controller.planning.folds import CrossValidation
from controller.planning.planner import _rehearsed_on, plan
from controller.resuming.new_rows import read_new_rows
from controller.tasks.baselines import baseline
from drivers import InputError, load_rig
from tests.support import manual_tables, sim_rig, twinrig

pytestmark = pytest.mark.usefixtures("trials_in_process")

RIG = load_rig("sim16")


def cars(rows=60):
    rng = np.random.default_rng(0)
    weight = rng.uniform(800, 2400, rows)
    year = rng.integers(1970, 1990, rows)
    mpg = 45 - 0.012 * weight + 0.5 * (year - 1970) + rng.normal(0, 2, rows)
    return pd.DataFrame({"id": range(rows), "name": "car", "weight": weight, "year": year, "mpg": mpg})


def draft(table, target, rig=RIG, **options):
    return draft_task(table, rig, 0, target=target, **{"features": None, "kind": None, "sheet": None} | options)


@pytest.mark.slow
def test_a_table_becomes_a_task_that_trains_as_well_as_least_squares(monkeypatch):
    cars().to_csv("cars.csv", index=False)
    result = twinrig("plan", "cars.csv", "--target", "MPG", "--out", "cars/task.toml", "--placements", 2)
    assert "regression, because 'mpg' holds 60 different numbers" in result.stdout, result.stderr
    assert "id (only numbers the rows); name (holds text)" in result.stdout
    assert "by least squares" in result.stdout

    Path("cars.csv").unlink()
    monkeypatch.chdir("cars")
    with Session.open("sim16-typical", seed=3) as session:
        error = session.train("task.toml", record=False, eval_every=0).summary.final
    fitted = baseline(load_task("task.toml"), RIG.limits)
    assert fitted.r_squared(error) > fitted.r_squared(fitted.error) - 0.02


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (["a", "b", "c"], "classification"),
        ([0.5, 1.5], "classification"),
        ([1.0, 2.0, 3.0], "classification"),
        ([0.5, 1.5, 2.5], "regression"),
        (range(20), "regression"),
    ],
)
def test_the_kind_is_told_from_the_targets_values(values, kind):
    assert draft(cars().assign(y=np.resize(values, 60)), "y").task.kind == kind


def test_the_kind_and_the_features_can_be_named():
    task = draft(cars().assign(y=np.resize([1, 2, 3], 60)), "y", kind="regression", features=["ID", "year"]).task
    assert task.kind == "regression"
    assert list(task.table.inputs.values()) == ["id", "year"]


def test_a_workbook_is_planned_from_the_sheet_that_is_named_and_its_copy_loads():
    with pd.ExcelWriter("cars.xlsx") as book:
        cars(20).to_excel(book, sheet_name="old", index=False)
        cars(30).to_excel(book, sheet_name="new", index=False)
    draft("cars.xlsx", "mpg", sheet="new").task.save("plan/task.toml")
    assert len(load_task("plan/task.toml").data) == 30


def test_two_features_that_tell_only_by_their_difference_are_both_kept():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(200, 12))
    features[:, 9] = features[:, 4] + rng.normal(0, 0.01, 200)
    target = 100 * (features[:, 9] - features[:, 4]) + 0.3 * features[:, :3].sum(axis=1)
    assert most_telling(features, target[:, None], 2) == [4, 9]


@pytest.mark.slow
def test_features_are_chosen_by_the_training_rows_of_the_task_that_is_written():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(80, 10)), columns=list("abcdefghij"))
    table["y"] = table[list("abcdefg")].sum(axis=1)
    table.loc[:9, "h"] = np.nan
    table.loc[20:, "j"] = np.nan
    first = draft(table, "y")
    assert list(first.left_out) == ["j", "h", "i"]

    test_rows = np.array(first.task.data.lines)[first.task.split().test]
    table.loc[test_rows, "y"] = 1000 * table.loc[test_rows, "i"]
    assert draft(table, "y").left_out == first.left_out


@pytest.mark.slow
def test_unbalanced_classes_are_planned_for_a_rig_with_few_cables_and_a_ground():
    table = cars().assign(thirsty=lambda rows: rows.mpg < rows.mpg.quantile(0.2)).drop(columns="mpg")
    tables = manual_tables(outputs=5)
    tables["wiring"]["outputs"][1] = "sim:Dev1/gnd"
    rig = sim_rig(tables=tables | {"devices": {"sim": {"driver": "not_installed"}}})
    result = plan(table, target="thirsty", rig=rig, placements=1, workers=1)
    assert sorted(map(str, result.task.table.inputs.values())) == ["0.0", "weight", "year"]
    assert result.baseline == "linear discriminant"
    assert result.expected_error < result.baseline_error + 0.05


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "is a table, and not a task; name the column to predict with --target"),
        (["--target", "mpgg"], "'mpg'"),
        (["--target", "mpg", "--features", "year,mpg"], "gives the answer away"),
        (["--target", "mpg", "--features", "name"], "'name'"),
        (["--target", "name"], "column 'name' is the same in every training row"),
        (["--target", "mpg", "--kind", "classification"], "use --kind regression"),
    ],
)
def test_a_table_that_cannot_be_planned_is_refused_in_its_own_words(words, message):
    cars().to_csv("cars.csv", index=False)
    result = twinrig("plan", "cars.csv", "--out", "task.toml", "--json", *words)
    assert result.exit_code == 2
    assert message in json.dumps(result.stdout + result.stderr, ensure_ascii=False)


@pytest.mark.parametrize(("column", "key"), [("u", "inputs.G"), ("y", "targets.F")])
def test_a_column_that_is_not_volts_is_refused_by_the_tasks_own_node(column, key):
    data = {"u": [1, 2, 3], "y": [1, 2, 3]} | {column: [1, 2, 30]}
    task = {"kind": "regression", "data": data, "inputs": {"G": "u"}, "targets": {"F": "y"}, "test_rows": 1}
    with pytest.raises(InputError, match=f"{key}: 30 V .* scale = true"):
        plan(task)


@pytest.mark.slow
def test_an_intercept_in_volts_is_given_an_input_at_the_top_rail():
    x = np.linspace(0, 5, 30)
    task = {"kind": "regression", "data": {"x": x, "y": 3 + 0.4 * x}, "inputs": {"A": "x"}, "targets": {"B": "y"}}
    result = plan(task | {"test_rows": 5, "steps": 60}, placements=2, workers=1)
    assert 5.0 in result.task.table.inputs.values()
    assert result.expected_error < 0.01 * result.target_variance


@pytest.mark.slow
def test_each_sampled_row_of_a_long_table_is_trained_on_or_held_out():
    validation = CrossValidation(draft(cars(4000), "mpg").task, RIG)
    sampled = len(validation.whole.data)
    assert 1000 < sampled < 3500
    assert validation.whole.split().train.tolist() == list(range(sampled))
    assert sum(sampled - len(fold.split().train) for fold in validation.folds) == sampled


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("target", ["column 1", "column 4"])
def test_a_table_with_no_header_keeps_its_first_row(separator, target):
    cars().drop(columns="id").assign(name=["van", "car"] * 30).to_csv(
        "cars.txt", sep=separator, header=False, index=False
    )
    task = draft("cars.txt", target).task
    assert len(task.data) == 60
    assert list(task.table.inputs.values())[:2] == ["column 2", "column 3"]


def test_columns_that_differ_only_in_case_are_found_by_name_and_never_mixed_up():
    table = cars().rename(columns={"weight": "t", "year": "T"})
    task = draft(table, "mpg").task
    assert list(task.table.inputs.values()) == ["t", "T"]

    run = SimpleNamespace(task=task)
    swapped = read_new_rows(run, table[["T", "t"]], RIG.limits, sheet=None, extrapolate=True)
    assert swapped.data.columns["T"].tolist() == table["T"].tolist()
    with pytest.raises(InputError, match="needs both 't' and 'T'"):
        read_new_rows(run, table[["t"]], RIG.limits, sheet=None, extrapolate=True)


def test_a_single_new_row_outside_the_range_is_called_the_only_one():
    run = SimpleNamespace(task=draft(cars(), "mpg").task)
    with pytest.raises(InputError, match="because of the only row"):
        read_new_rows(run, {"weight": [1000], "year": [2050]}, RIG.limits, sheet=None, extrapolate=False)


@pytest.mark.parametrize(
    ("mpg", "options", "message"),
    [
        ([30.0] * 60, {}, "is the same in every training row"),
        (["<10"] * 6 + [12.5, 20.5, 31.5] * 18, {}, "mostly numbers, but also text such as '<10'"),
        (range(60), {"sheet": "new"}, "is not a workbook"),
    ],
)
def test_a_doubtful_target_or_sheet_is_refused(mpg, options, message):
    with pytest.raises(InputError, match=message):
        draft(cars().assign(mpg=mpg), "mpg", **options)


def test_a_column_of_sample_numbers_is_no_feature():
    assert draft(cars().rename(columns={"id": "Sample ID"}), "mpg").left_out["Sample ID"] == "only numbers the rows"


def test_a_built_in_rig_is_not_said_to_have_a_table():
    assert _rehearsed_on(RIG, None) == "untuned boards with the flaws of sim16"


@pytest.mark.parametrize("name", ["mine.csv", "mine.xlsx"])
def test_a_saved_task_warns_of_the_users_own_file_and_notices_a_change_to_it(name):
    table = cars()
    write = pd.DataFrame.to_csv if name.endswith("csv") else pd.DataFrame.to_excel
    write(table.assign(year=[None, *table.year[1:]]), name, index=False)
    draft(name, "mpg").task.save("plans/task.toml")
    (warning,) = load_task("plans/task.toml").data.warnings
    assert warning.startswith(str(Path(name).resolve()))

    write(table, name, index=False)
    task = load_task("plans/task.toml")
    assert len(task.data) == 59
    assert "differs from the task's copy" in task.data.warnings[0]

    Path(name).unlink()
    (warning,) = load_task("plans/task.toml").data.warnings
    assert warning.startswith(str(Path("plans/mine.csv").resolve()))
