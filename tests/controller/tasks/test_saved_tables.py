"""Tables from meters, R, spreadsheets and memory."""

import datetime
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Session, load_run, load_task
from controller.tasks.checks import check_task
from controller.tasks.data.dataset import read_dataset
from controller.tasks.data.frames import as_source
from controller.tasks.examples.classification import Classification
from controller.tasks.split import split_by_class
from drivers import InputError, load_rig
from tests.support import SIM16_MODEL

ROWS = [(1.0, 0.5, "a"), (2.0, 0.25, "b"), (3.0, 0.96, "a")]
BODY = "id,x,y,k\ns1,1,0.5,a\ns2,2,0.25,b\ns3,3,0.96,a\n"
COLUMNS = dict(zip("xyk", map(list, zip(*ROWS, strict=True)), strict=True))
TASK = {"kind": "classification", "label": "k", "inputs": {"A": "x", "C": "y"}, "outputs": ["B"], "train_per_class": 1}


def read(text, names=("x", "y"), label="k"):
    Path("data.csv").write_text(text, encoding="utf-8")
    return read_dataset(Path("data.csv"), names, label)


def rows(data):
    return list(zip(*data.columns.values(), *filter(None, [data.labels]), strict=True))


@pytest.mark.parametrize(
    "cell",
    ["+9.9E+37", "-9.90000000E+37", "9.91e37", '"9,9E+37"', "9.900000302096328e+37", "1E+38", "OVLD", "-OL", "."],
)
@pytest.mark.parametrize("first", [True, False])
def test_an_overload_is_a_missing_value(cell, first):
    row = f"s0,7,{cell},lost\n"
    data = read(BODY.replace("s1", f"{row}s1") if first else BODY + row)
    assert rows(data) == ROWS
    [warning] = data.warnings
    assert "left out 1 of 4 rows" in warning and f"in column 'y' (line {2 if first else 5})" in warning


def test_a_large_number_that_is_no_overload_is_kept():
    assert rows(read(BODY + "s4,9.8e37,2e38,a\n"))[-1] == (9.8e37, 2e38, "a")


def test_a_stray_value_that_squeezes_a_feature_is_named():
    task = load_task(TASK | {"data": {"x": [1, 2, 3, 4, -9999, 5], "y": range(6), "k": list("ababab")}})
    [warning] = check_task(task, load_rig("sim-divider"))
    assert "feature 'x': -9999 (row 4 of the table) squeezes" in warning


@pytest.mark.parametrize(
    "footer",
    [
        "Mean,2,0.57",
        "\nTOTAL:,6,1.71\nStd. dev.,1,0.36\nn,3,3",
        "Average (n = 3),2,0.6",
        "Mittelwert,2,0.57",
        "max,3,0.96",
        "Keskiarvo,2,0.57",
        ",6,1.71",
        "count,3,3\nmean,2,0.57\nstd,1,0.36\nmin,1,0.25\n25%,1.5,0.375\n50%,2,0.5\n75%,2.5,0.73\nmax,3,0.96",
    ],
)
def test_a_footer_is_left_out_with_a_warning(footer):
    data = read(f"{BODY}{footer}\n", label=None)
    assert rows(data) == [row[:2] for row in ROWS]
    assert "as a summary of the other rows" in data.warnings[0]


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("x,y,k\n1,0.5,a\n2,0.25,b\n3,0.96,a\n2,0.57,Mean\n", "k"),
        ("x,y\n1,0.5\n2,0.25\n3,0.96\nTotal,1.71\n", None),
        ("name,x,y\nAnn,1,0.5\nBo,2,0.25\nCy,3,0.96\nMax,3,0.96\n", None),
        (BODY.replace("s3", "Subtotal,3,0.75,b\ns3"), "k"),
    ],
)
def test_a_summary_is_found_under_any_column_and_between_groups(text, label):
    assert [row[:2] for row in rows(read(text, label=label))] == [row[:2] for row in ROWS]


@pytest.mark.parametrize(
    "text",
    [
        BODY + "control,4,0.1,b\n",
        BODY + ",4,0.1,b\n",
        BODY + "s4,2,0.57,b\n",
        "name,x,y,k\nAnn,1,0.5,a\nBo,2,0.25,b\nCy,3,0.96,a\nMax,4,0.1,b\n",
        "x,y,k\n1,0.5,small\n2,0.25,small\n3,0.96,average\n4,0.1,average\n",
        "size,x,y,k\nsmall,1,0.5,a\naverage,2,0.25,b\nlarge,3,0.96,a\naverage,4,0.1,b\n",
    ],
)
def test_an_example_that_only_resembles_a_summary_is_kept(text):
    data = read(text)
    assert len(data) == 4
    assert data.warnings == ()


@pytest.mark.parametrize("separator", [",", " ", "\t", ";"])
@pytest.mark.parametrize("names", [("r0", "r1", "r2"), ("1", "2", "3")])
@pytest.mark.parametrize("quote", ['"', ""])
def test_rs_row_names_are_passed_over(separator, names, quote):
    lines = ["'x','y','k'", *(f"'{name}',{x},{y},'{k}'" for name, (x, y, k) in zip(names, ROWS, strict=True))]
    data = read("\n".join(lines).replace("'", quote).replace(",", separator))
    assert rows(data) == ROWS
    assert len(data.warnings) == (0 if quote else 1)


def test_r_may_write_one_row_or_one_column():
    assert rows(read('"x","k",\n"r0",0.5,"a",\n"r1",1,"b",\nEnd\n', ["x"])) == [(0.5, "a"), (1, "b")]
    assert rows(read('"x","k"\n"r0",0.5,"a"\n', ["x"])) == [(0.5, "a")]
    assert rows(read('"x"\n# by hand\n\n"1" 0.5\n"2" 7\n', ["x"], None)) == [(0.5,), (7,)]


@pytest.mark.parametrize("text", ["k,x\nann,1,5\nbob,2,7\n", "x,k\n1,5,a\n2,7,b\n", "x;k\n4;a;new\n7;b;old\n"])
def test_an_extra_cell_that_need_not_be_a_name_is_refused(text):
    with pytest.raises(InputError, match="line 2: has 3 cells"):
        read(text, ["x"])


BARE = "1,0.5,a\n2,0.25,b\n3,0.96,a\n"


@pytest.mark.parametrize("names", [("column 1", "Column 2", "col3"), ("1", "2", "3"), ("#1", "#2", "#3")])
@pytest.mark.parametrize(
    "text",
    [
        BARE,
        BARE.replace(",", " "),
        BARE.replace(",", ";").replace(".", ","),
        f"# 1,2\nRun,5\n\n{BARE}",
        BARE.replace(",", ", "),
    ],
)
def test_a_file_with_no_header_is_used_by_column_number(text, names):
    data = read(text, names[:2], names[2])
    assert rows(data) == ROWS
    assert data.warnings == ()


def test_columns_under_a_header_may_be_numbered_too():
    assert rows(read(BODY, ["column 2", "column 3"], "column 4")) == ROWS
    assert rows(read(BODY.replace("y", "x"), ["column 2", "column 3"])) == ROWS
    with pytest.raises(InputError, match="gives the answer away"):
        read(BODY, ["x"], "column 2")


def test_numbers_that_are_a_header_stay_names():
    assert rows(read("0,1,2\n" + BARE, ["0", "1"], "2")) == ROWS
    assert rows(read("450,550,k\n" + BARE, ["450", "550"])) == ROWS
    assert rows(read("5,6\n1,2\n", ["1", "2"], None)) == [(5, 6), (1, 2)]
    assert "was taken for the header" in read("1,2\n5,6\n", ["1", "2"], None).warnings[0]
    assert rows(read("1,2\n5,6\n", ["column 1", "column 2"], None)) == [(1, 2), (5, 6)]


@pytest.mark.parametrize(
    ("name", "cure"), [("x", 'such as "column 1"'), ("column 4", "from 1 to 3"), ("0", "from 1 to")]
)
def test_a_column_that_a_headerless_file_lacks_gets_the_right_cure(name, cure):
    with pytest.raises(InputError, match=cure):
        read(BARE, ["column 1", name], None)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save("table.xlsx")
    return "table.xlsx"


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns():
    day = datetime.date(2024, 2, 1)
    body = [[None, day, *row] for row in ROWS]
    body[1] += [None, "a note,\nbeside it"]
    cells = [["Bench 2"], [], [None, "day", "x", "y", "k"], *body, [None, day, 4, "#DIV/0!", "b"]]
    task = load_task(TASK | {"data": workbook(Notes=[["none"]], Empty=[], Data=cells)})
    assert rows(task.data) == ROWS
    assert task.data.lines == [4, 5, 6]
    assert "sheet 'Data': left out 1 of 4 rows" in task.data.warnings[0]
    task.save("saved/task.toml")
    assert rows(load_task("saved/task.toml").data) == ROWS
    assert Path("saved/table.csv").exists()


def test_a_sheet_may_be_named_and_a_second_that_fits_is_mentioned():
    tables = TASK | {"data": workbook(One=[list("xyk"), *ROWS], Two=[list("xyk"), *ROWS[::-1]])}
    assert "sheet 'Two' has the same columns" in load_task(tables).data.warnings[0]
    assert rows(load_task(tables | {"sheet": "two"}).data) == ROWS[::-1]
    with pytest.raises(InputError, match="has no sheet 'Tow'; did you mean 'Two'"):
        load_task(tables | {"sheet": "Tow"})


def test_a_workbook_that_is_damaged_or_too_large_unpacked_is_refused():
    path = Path(workbook(One=[list("xyk"), *ROWS]))
    whole = path.read_bytes()
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/media/scan.bmp", b"")
        archive.getinfo("xl/media/scan.bmp").file_size = 2**30
    assert len(read_dataset(path, ["x"])) == 3
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/more/sharedStrings.xml", b"")
        archive.getinfo("xl/more/sharedStrings.xml").file_size = 2**30
    with pytest.raises(InputError, match="limit of 256 MiB once unpacked"):
        read_dataset(path, ["x"])
    path.write_bytes(whole[:-30])
    with pytest.raises(InputError, match="is a damaged workbook"):
        read_dataset(path, ["x"])


FRAME = pd.DataFrame(COLUMNS)


@pytest.mark.parametrize(
    "table",
    [
        COLUMNS,
        {name: np.array(values) for name, values in COLUMNS.items()} | {"operator": "Ann"},
        FRAME,
        FRAME.convert_dtypes().astype({"k": "category"}),
        FRAME.set_index("k"),
        FRAME.set_axis([7, 3, 5]).assign(when=pd.Timestamp(0)),
        FRAME.to_dict(),
        FRAME.to_dict("records"),
        FRAME.to_records(index=False),
    ],
    ids=range(9),
)
def test_a_table_in_memory_gives_its_rows(table):
    data = load_task(TASK | {"data": table}).data
    assert rows(data) == ROWS
    assert data.lines == [0, 1, 2]
    assert data.warnings == ()


def test_a_plain_array_is_used_by_column_number():
    task = load_task(TASK | {"data": FRAME.to_numpy(), "inputs": {"A": "column 1", "C": "2"}, "label": 3})
    assert rows(task.data) == ROWS


def test_columns_with_numbers_for_names_are_asked_for_by_those():
    table = as_source(FRAME.set_axis([0, 1, 2], axis=1), "data")
    assert rows(read_dataset(table, ["0", "1"], "2")) == rows(read(table.text, ["0", "1"], "2")) == ROWS
    with pytest.raises(InputError, match="ask for them so, as '0'"):
        read_dataset(table, ["column 1"])


def test_every_kind_of_gap_in_memory_is_counted():
    gaps = {"x": np.ma.array([1, 0, 0, 0, 5], mask=[0, 1, 0, 0, 0]), "y": [True, 1, pd.NA, np.nan, np.False_]}
    data = read_dataset(as_source(gaps, "data"), ["x", "y"])
    assert rows(data) == [(1, 1), (5, 0)]
    assert "left out 3 of 5 rows" in data.warnings[0] and "(rows 1, 2, 3)" in data.warnings[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (COLUMNS | {"y": [1, 2]}, "column 'k' has 3 rows and 'y' has 2"),
        (COLUMNS | {"y": np.ones((3, 2))}, r"column 'y' has the shape \(3, 2\)"),
        (COLUMNS | {"y": [1, 2, np.inf]}, "the table, row 2: column 'y' holds 'inf'"),
        ({"x": range(10**12)}, "limit of 1,100,000 rows"),
        (FRAME.iloc[:0], "has no rows of data"),
        ({}, "has 0 columns"),
        (np.ones(3), "ndarray is not a table"),
    ],
    ids=range(7),
)
def test_a_bad_table_in_memory_is_refused_with_its_cause(table, message):
    with pytest.raises(InputError, match=f"^task: data: .*{message}"):
        load_task(TASK | {"data": table})


def test_a_run_from_a_frame_stands_alone_and_infers_from_memory(caplog):
    frame = FRAME.assign(k=["=1+1", "-", "=1+1"])
    task = load_task(TASK | {"data": frame})
    frame.loc[0, "x"] = 100
    with Session.open("sim-divider") as session:
        session.train(task.replace(steps=3), out="run")
    run = load_run(Path("run").rename("moved"))
    assert run.task.data.labels == ["=1+1", "-", "=1+1"]
    assert Path("moved/data.csv").read_text().splitlines()[1] == "1.0,0.5,'=1+1"
    with Session.open("sim-divider") as session:
        assert session.resume(run, steps=4).summary.steps == 4
        answers = session.infer(run, {"x": [1, None, 3], "y": [0.25, 1, 0.96]}).to_pandas()
    # Both inputs are at the bottom of the range, and then both are at the top.
    assert answers["free_B"].to_dict() == pytest.approx({0: 0, 2: 5}, abs=0.02)
    assert "left out 1 of 3 rows" in caplog.text


@pytest.mark.slow
@given(
    st.lists(
        st.tuples(st.floats(-1e30, 1e30), st.text("=+-@',\";#x", min_size=1, max_size=4).map("{}z".format)), min_size=1
    )
)
def test_any_numbers_and_labels_in_memory_are_read_exactly_and_so_is_their_copy(written):
    data = read_dataset(as_source(dict(zip(["-x", "k"], zip(*written, strict=True), strict=True)), "data"), ["-x"], "k")
    assert rows(data) == rows(read(data.text, ["-x"])) == written


@pytest.mark.slow
def test_many_rows_in_many_classes_are_classified_in_little_memory():
    labels = np.arange(30_000) % 256
    inputs = np.column_stack([labels // 16, labels % 16, labels * 0]).astype(float)
    names = labels.astype(str).tolist()
    tracemalloc.start()
    try:
        examples = Classification(SIM16_MODEL, inputs, names, split_by_class(labels, 60, 0), seed=0, hard=True)
        error = examples.evaluate(0, lambda volts: volts).error
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # All the distances at once would take 120 MB.
    assert error == 0
    assert peak < 30e6
    assert examples.means[17] == pytest.approx([1, 1, 0])
