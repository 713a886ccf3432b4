"""What goes into `infer` comes back out."""

import csv
import io
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from controller import Session
from drivers import InputError
from tests.support import SAMPLES, sim_tables, twinrig, write_toml

CLASSIFY = {
    "kind": "classification",
    "label": "k",
    "inputs": {"A": "x", "C": 0},
    "outputs": ["B"],
    "train_per_class": 1,
}
X = [0.0, 0.1, 3.9, 4.0]


@pytest.fixture
def divider():
    """Two equal edges, so that B is midway between A and C."""
    with Session.open(write_toml("rig.toml", sim_tables(["A-B", "B-C"], ideal=True))) as session:
        yield session


@pytest.mark.slow
@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7, 7, 2, 7], name="shot"),
        pd.MultiIndex.from_product([["a", "b"], [2, 1]], names=["day", None]),
        pd.date_range("2024", periods=4, tz="UTC"),
        pd.CategoricalIndex(["Mean", "# 2", "c", "Total"]),
    ],
    ids=range(4),
)
def test_answers_have_the_index_of_the_rows(divider, index):
    run = divider.train("divider", steps=0)
    frame = pd.DataFrame({"A": X, "C": 0}, index=index)
    pd.testing.assert_index_equal(divider.infer(run, frame).to_pandas().index, index)

    frame.iloc[1, 0] = np.nan
    answers = pickle.loads(pickle.dumps(divider.infer(run, frame)))
    pd.testing.assert_index_equal(answers.to_pandas().index, index[[0, 2, 3]])
    assert answers.to_pandas()["free_B"].tolist() == pytest.approx([0, 1.95, 2], abs=0.01)
    assert answers.unanswered == [1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "labels",
    [
        pd.Series([10, 10, -2, -2], dtype="int8"),
        pd.Series([True, True, False, False]),
        pd.Series(["1", "1", "2", "2"]),
        pd.Series([" low", " low", "high ", "high "]),
        pd.Series([0.5, 0.5, 2.0, 2.0]),
        pd.Series(pd.Categorical([3, 3, 1, 1], categories=[3, 2, 1], ordered=True)),
    ],
    ids=range(6),
)
def test_classes_come_back_in_the_type_that_they_had(divider, labels):
    frame = pd.DataFrame({"x": X, "k": labels})
    divider.train(CLASSIFY | {"data": frame}, steps=0, out="run")
    answers = divider.infer("run", frame[["x"]])
    pd.testing.assert_series_equal(answers.to_pandas()["predicted"], labels, check_names=False)
    _, _, classes = answers
    assert classes == [str(label).strip() for label in labels]


@pytest.mark.parametrize(("low", "high", "expected"), [("0", "1", [0, 1]), ("07", "1", ["07", "1"])])
def test_classes_from_a_file_are_numbers_if_nothing_is_lost(divider, low, high, expected):
    Path("d.csv").write_text(f"x,k\n0,{low}\n0.1,{low}\n3.9,{high}\n4,{high}\n")
    run = divider.train(CLASSIFY | {"data": "d.csv"}, steps=0)
    assert divider.infer(run, {"x": [0, 4]}).predicted == expected


def test_a_stored_run_keeps_its_categories():
    with Session.open("sim-divider") as session:
        answers = session.infer(shutil.copytree(SAMPLES / "run-1-categories", "run"), {"x": [4, 0]})
    predicted = answers.to_pandas()["predicted"]
    assert predicted.tolist() == [1, 3]
    assert predicted.cat.categories.tolist() == [3, 2, 1]


def test_summaries_are_answered_and_rows_without_numbers_are_listed(divider, caplog):
    run = divider.train("divider", steps=0)
    Path("new.csv").write_text("id,A,C\n,V,V\ns1,1,0\ns2,2,0\ns3,3,0\ns4,9.9e37,0\ns5,,0\nMean,2,0\n,Total,0\n")
    answers = divider.infer(run, "new.csv")
    assert answers.lines == [3, 4, 5, 8]
    assert answers.unanswered == [2, 6, 7, 9]
    assert "(lines 6, 7)" in caplog.text


def test_a_row_that_equals_a_header_of_numbers_is_answered(divider, caplog):
    frame = pd.DataFrame([[0, 1], [2, 3], [4, 1], [1, 2]])
    task = {"kind": "regression", "data": frame, "inputs": {"A": "0", "C": "1"}, "targets": {"B": "0"}, "test_rows": 1}
    run = divider.train(task, steps=0)
    assert "row 0: is the same as the header" in caplog.text
    assert divider.infer(run, frame).lines == [0, 1, 2, 3]


def test_the_named_sheet_is_answered(divider):
    run = divider.train("divider", steps=0)
    book = openpyxl.Workbook()
    for sheet, volts in (book.active, 1), (book.create_sheet("New"), 4):
        sheet.append(["A", "C"])
        sheet.append([volts, 0])
    book.save("lab.xlsx")
    assert divider.infer(run, "lab.xlsx", sheet="new").volts["B"] == pytest.approx([2], abs=0.01)
    with pytest.raises(InputError, match="is in memory, so it has no sheet 'New'"):
        divider.infer(run, {"A": 1, "C": 0}, sheet="New")


@pytest.mark.slow
def test_a_row_outside_the_training_range_is_refused_in_its_units_and_then_marked():
    Path("cars.csv").write_text("Kerb Weight,litres\n" + "1000,5\n2000,9\n" * 3)
    task = {"kind": "regression", "data": "cars.csv", "scale": True, "test_rows": 1}
    write_toml("task.toml", task | {"inputs": {"A": "kerb_weight", "C": 2.5}, "targets": {"B": "litres"}})
    rig = write_toml("rig.toml", sim_tables(["A-B", "B-C"], ideal=True))
    twinrig("train", "task.toml", "--rig", rig, "--steps", 0, "--out", "run")
    Path("new.csv").write_text("Kerb Weight\n1500\n2100\nNA\n")

    refused = twinrig("infer", "run", "new.csv")
    said = " ".join(refused.stderr.split())
    assert refused.exit_code == 2
    assert "line 3: column 'Kerb Weight' holds 2100, outside the training range of 1000 to 2000" in said
    assert "--extrapolate" in said

    rows = list(csv.DictReader(io.StringIO(twinrig("infer", "run", "new.csv", "--extrapolate").stdout)))
    # 2100 kg is 5.5 V, so B is at 4 V. The litres span 1.5 to 3.5 V, at 2 litres a volt.
    assert [float(row["litres"]) for row in rows] == pytest.approx([7, 10], abs=0.02)
    assert [row["extrapolated"] for row in rows] == ["False", "True"]
    assert json.loads(twinrig("infer", "run", "new.csv", "--extrapolate", "--json").stdout)["unanswered"] == [4]
