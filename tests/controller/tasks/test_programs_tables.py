"""Tables and edge lists as LabVIEW, MATLAB, Origin, R and pandas hand them over."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from controller import Session, load_run
from controller.tasks.data.dataset import read_dataset
from controller.tasks.data.frames import as_source
from drivers import InputError
from drivers.spec.edge_list import read_edges
from tests.controller.tasks.test_saved_tables import BODY, FRAME, ROWS, TASK, read, rows, workbook

PAIRS = [row[:2] for row in ROWS]
NUMBERS = "1,0.5\n2,0.25\n3,0.96\n"
SEGMENT = (
    "Channels,2,,\nSamples,3,3,\nDate,2024/01/02,2024/01/02,\nDelta_X,0.001,0.001,\n***End_of_Header***,,,\n"
    "X_Value,x,y,Comment\n,1,0.5,first\n,2,0.25\n,3,0.96\n"
)


@pytest.mark.parametrize("cell", ["+9.99999E+9", "-9.99999E+99", "3.4028235E+38", "OVRFLW", "Over Range", "O.L."])
def test_other_meters_overloads_are_missing_values(cell):
    data = read(f"{BODY}s4,4,{cell},b\n")
    assert rows(data) == ROWS and "left out 1 of 4 rows" in data.warnings[0]


def test_nines_among_gigahertz_are_a_reading():
    assert len(read("x,y\n9.5e9,1\n9.99999e9,2\n", label=None)) == 2


@pytest.mark.parametrize(
    "text",
    [
        f"{BODY}Mean voltage,2.1,0.6\n",
        f"{BODY}Total of 3,6,1.71\n",
        f"{BODY}Slope,0.23,0.11\n",
        f"x,y\n{NUMBERS}\n2,0.57\n3,0.96\n",
        f"x,y\n1/s,V\ninput,output\n{NUMBERS}",
    ],
)
def test_other_footers_and_rows_of_units_are_left_out_with_a_warning(text):
    data = read(text, label=None)
    assert rows(data) == PAIRS and "left out" in data.warnings[0]


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize("mark", ["#", "%", "% ", "% Model: a.mph\n% "])
def test_the_header_may_be_a_comment(mark, separator):
    data = read(f"{mark}x,y\n{NUMBERS}% paused,again\n".replace(",", separator), label=None)
    assert rows(data) == PAIRS
    assert data.warnings == ()


def test_a_name_may_begin_as_a_comment_does():
    assert rows(read(f"% yield,y\n{NUMBERS}", ["% yield", "y"], None)) == PAIRS
    assert read("k,x\n# 1,1\nb,2\n", ["x"]).labels == ["# 1", "b"]
    assert read("k,x\n% 1,1,\nb,2\n", ["x"]).labels == ["% 1", "b"]


def test_headings_that_number_the_columns_are_found_under_a_title_with_numbers():
    assert rows(read(f"run 1 2\n#1,#2\n{NUMBERS}", ["#1", "#2"], None)) == PAIRS


@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize("names", [("x", "y"), ("column 2", "column 3")])
def test_every_segment_of_a_labview_file_is_read(names, separator):
    text = f"LabVIEW Measurement,\nWriter_Version,2\n***End_of_Header***,\n,\n{SEGMENT},\n{SEGMENT}"
    data = read(text.replace(",", separator), names, None)
    assert rows(data) == PAIRS * 2
    assert data.lines == [11, 12, 13, 21, 22, 23]
    assert data.warnings == ()


def test_formulas_that_were_never_computed_are_named_as_a_cause():
    with pytest.raises(InputError, match="if they hold formulas, save the workbook from a spreadsheet"):
        read_dataset(Path(workbook(One=[["x", "y"], [1, "=A2*2"]])), ["x", "y"])


@pytest.mark.parametrize(
    "table",
    [
        {"x": FRAME.x, "y": FRAME.y.sort_values(), "k": FRAME.k[::-1]},
        FRAME.to_dict() | {"y": {2: 0.96, 0: 0.5, 1: 0.25}},
        {name: cells.values() for name, cells in FRAME.to_dict().items()} | {"at": pd.date_range("2024", periods=3)},
        list(FRAME.itertuples()),
    ],
    ids=range(4),
)
def test_cells_in_memory_stay_with_their_rows(table):
    assert rows(read_dataset(as_source(table, "data"), ["x", "y"], "k")) == ROWS


class Millivolts(np.ndarray):
    unit = "mV"


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (FRAME.y.set_axis([1, 2, 3]), "'x' and 'y' have different indexes"),
        (np.ones(3).view(Millivolts), "'y' has a unit attached"),
        (range(10**30), "limit of 1,100,000 rows"),
    ],
    ids=range(3),
)
def test_a_column_that_would_be_misread_is_refused(column, message):
    with pytest.raises(InputError, match=message):
        read_dataset(as_source({"x": FRAME.x, "y": column}, "data"), ["x", "y"])


def test_a_run_that_was_trained_on_a_footer_and_an_overload_keeps_them():
    Path("data.csv").write_text(f"{BODY}s4,9.9e37,1,b\nMean,20,0.57,a\n")
    with Session.open("sim-divider") as session:
        run = session.train(TASK | {"data": "data.csv"}, steps=1)
    assert len(load_run(run).task.data) == 3
    del run.info["data_screened"]
    (run.path / "run.json").write_text(json.dumps(run.info))
    assert load_run(run).task.data.columns["x"].tolist() == [1, 2, 3, 9.9e37, 20]


def edges(text):
    Path("edges.txt").write_text(text)
    return " ".join(read_edges(Path("edges.txt")))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("from to\n1 A B\n2 B C\n", "A-B B-C"),
        ("from,to,weight\n3,A,B,1\n7,B,C,1\n", "A-B B-C"),
        ("from,to\n1,2,0.5\n2,3,0.5\n", "1-2 2-3"),
        ('"V1","V2"\n"A","B"\n"B","C"\n', "A-B B-C"),
        ('"","V1","V2"\n"1","A","B"\n"2","B","C"\n', "A-B B-C"),
        ("EndNodes_1,EndNodes_2,Weight\n1,2,1\n2,3,1\n", "1-2 2-3"),
        ("Source,Target,Type\n1.0,2.0,Undirected\n", "1-2"),
        ("% saved\n 1.0000000e+00 1.2000000e+01\n", "1-12"),
        ("target,source\nA,B\nB,C\n", "B-A C-B"),
        ("start mid\nend start\nmid end\n", "start-mid end-start mid-end"),
        ("v1 v2 {}\nv2 v3 {}\n", "v1-v2 v2-v3"),
        ("u v\n", "u-v"),
    ],
)
def test_an_edge_table_gives_its_edges(text, expected):
    assert edges(text) == expected


def test_an_edge_table_whose_extra_cell_could_be_either_is_refused():
    with pytest.raises(InputError, match="line 2: has one cell more than the header"):
        edges("from to\n1 5 6\n2 6 7\n")
