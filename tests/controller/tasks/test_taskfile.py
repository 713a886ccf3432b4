import re
import shutil
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.tasks.checks import check_task
from controller.tasks.tables import TABLES
from controller.tasks.task import BUILT_IN_TASKS, TASKS_FOLDER, load_task, task_from_tables
from controller.tasks.volts import input_volts
from drivers.errors import InputError
from drivers.spec.rig_file import Limits, load_rig
from tests.mutations import damaged_bytes, damaged_tables
from tests.support import ROOT, SAMPLES, sim_rig

KINDS = ("allostery", "regression", "classification")
TEXTS = {kind: (SAMPLES / f"task-1-{kind}.toml").read_text(encoding="utf-8") for kind in KINDS}
RIG = load_rig(SAMPLES / "rig-1.toml")


@pytest.fixture(autouse=True)
def _data_beside(_own_folder):
    for data in SAMPLES.glob("task-1-*.csv"):
        shutil.copy(data, data.name)


def loaded(content):
    Path("task.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_task("task.toml")


def with_data(kind, text, **changes):
    Path("own.csv").write_text(text, encoding="utf-8")
    return loaded(TEXTS[kind]).replace(data="own.csv", **changes)


@pytest.mark.parametrize("kind", KINDS)
def test_format_1_is_still_read_with_every_key_kept(kind):
    task = load_task(SAMPLES / f"task-1-{kind}.toml")
    written = tomllib.loads(TEXTS[kind])
    assert {key: task.document()[key] for key in written} == written
    assert check_task(task, RIG) == []


@pytest.mark.parametrize("name", BUILT_IN_TASKS)
def test_a_built_in_task_fits_its_rig_without_a_warning(name):
    task = load_task(name.title())
    assert check_task(task, load_rig(task.default_rig)) == []


def test_features_span_the_rigs_range_and_inverted_ones_run_backward():
    volts = input_volts(loaded(TEXTS["classification"]), Limits(min_volts=1, max_volts=5))
    # Lengths run from 10 to 30 mm and masses from 4 to 8 g; these rows are (10, 8), (15, 6.5) and (30, 4).
    assert volts[[0, 3, 4]].tolist() == [[1, 1, 0], [2, 2.5, 0], [5, 5, 0]]


def test_invert_keeps_apart_features_that_differ_in_case():
    table = "v,V,part\n0,0,a\n1,1,a\n0,0,b\n1,1,b\n"
    task = with_data("classification", table, inputs={"A": "v", "C": "V"}, invert=["V"], train_per_class=1)
    assert input_volts(task, Limits())[0].tolist() == [0, 5]


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", "\r\n", "utf-16"),
        ("Format 1", "Größe", "cp1252"),
        ("0.15", "0,15", "utf-8-sig"),
        ("train_per_class", '"Train per class"', "utf-8"),
        ('kind = "classification"', 'KIND = " Classification"', "utf-8"),
        ('"length_mm"', '"Length mm"', "utf-8"),
        ('["mass_g"]', '["MASS G"]', "utf-8"),
        ('"task-1', '".\\task-1', "utf-8"),
        ("{ A =", '{ " a " =', "utf-8"),
    ],
)
def test_a_task_means_the_same_however_it_was_saved(old, new, encoding):
    def meaning(task):
        nodes = [RIG.network.node(node) for node in task.inputs]
        volts = input_volts(task, RIG.limits).tolist()
        return task.table.eta, task.table.train_per_class, nodes, volts, task.data.labels

    text = TEXTS["classification"]
    assert old in text
    assert meaning(loaded(text.replace(old, new).encode(encoding))) == meaning(loaded(text))


def test_a_saved_task_stands_alone():
    task = loaded(TEXTS["classification"])
    task.save("elsewhere/kept.toml", "Planned on Monday")
    Path(task.table.data).unlink()
    kept = load_task("elsewhere/kept.toml")
    assert kept.document() == task.document()
    assert kept.data.labels == task.data.labels


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,5,a\n2,5,a\n3,5,a\n4,5,b\n5,5,b\n", "inputs.C: feature 'mass_g' is constant"),
        ("1,1,a\n2,2,a\n3,3,a\n4,4,b\n", "train_per_class: class 'b' has only 1 of the 2 rows .*line 5"),
        ("1,1,a\n2,2,a\n3,3,a\n4,4,b\n5,NA,b\n", "train_per_class: class 'b' .*left out 1 of 5 rows"),
        ("1,1,a\n2,2,a\n3,3,b\n4,4,b\n", "train_per_class: 2 leaves no rows to test on"),
        ("1,1,a\n2,2,A\n3,3,a\n", "label: .*fewer than two classes"),
    ],
)
def test_data_that_cannot_be_classified_are_refused_by_name(rows, message):
    with pytest.raises(InputError, match=f"^task.toml: {message}"):
        with_data("classification", "length_mm,mass_g,part\n" + rows)


def test_a_class_with_no_test_rows_gets_a_warning():
    task = with_data("classification", "length_mm,mass_g,part\n1,1,a\n2,2,a\n3,3,a\n4,4,b\n5,5,b\n")
    [warning] = check_task(task, RIG)
    assert "takes every row of class 'b'" in warning


def test_a_constant_regression_input_gets_a_warning():
    task = with_data("regression", "left_volts,right_volts,sum_volts\n1,2,1\n2,2,1\n3,2,1\n")
    [warning] = check_task(task, RIG)
    assert "inputs.C: feature 'right_volts' is constant" in warning


def test_regression_targets_beyond_their_inputs_are_counted():
    task = with_data("regression", "left_volts,right_volts,sum_volts\n1,2,3\n2,1,2\n3,2,1\n")
    [warning] = check_task(task, RIG)
    assert "targets.B: in 1 of 3 rows" in warning


def test_an_input_hidden_behind_another_cannot_help_reach_a_target():
    task = load_task({"kind": "allostery", "inputs": {"A": 5, "B": 2, "D": 0}, "targets": {"C": 3}})
    [warning] = check_task(task, sim_rig(["A-B", "B-C", "C-D"]))
    assert "3 V is outside the 0 to 2 V" in warning


def test_the_manual_has_every_key_and_an_example_of_each_kind_that_loads():
    page = (ROOT / "docs" / "task-files.md").read_text(encoding="utf-8")
    assert [key for table in TABLES.values() for key in table.model_fields if f"`{key}`" not in page] == []
    examples = [tomllib.loads(block) for block in re.findall(r"(?s)```toml\n(.*?)```", page)]
    assert {task_from_tables(tables, "example", TASKS_FOLDER).kind for tables in examples} == set(KINDS)


@pytest.mark.slow
@settings(max_examples=200)
@given(st.one_of([damaged_tables(tomllib.loads(text)) for text in TEXTS.values()]))
def test_any_tables_are_a_task_or_bad_input(tables):
    try:
        task = task_from_tables(tables, "task", Path())
        check_task(task, RIG)
    except InputError as error:
        assert str(error).startswith("task: ")
    else:
        assert task.replace().table == task.table


@pytest.mark.slow
@settings(max_examples=100)
@given(st.one_of([damaged_bytes(text.encode()) for text in TEXTS.values()]))
def test_any_file_is_a_task_or_bad_input(content):
    try:
        assert loaded(content).kind in KINDS
    except InputError as error:
        assert str(error).startswith("task.toml: ")
