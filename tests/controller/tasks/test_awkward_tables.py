"""Workbooks with flaws, rows that are commented out, and other libraries' tables."""

import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from controller.tasks.data.columns import survey_columns
from controller.tasks.data.dataset import read_dataset
from controller.tasks.data.frames import as_source
from drivers import InputError

ROWS = [["x", "y"], [1, 0.5], [2, 0.25]]


def read(table, **options):
    return read_dataset(as_source(table, "data"), ["x", "y"], **options)


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(book, pattern="^$", replacement=""):
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("book.xlsx", "w") as changed:
        for name in plain.namelist():
            changed.writestr(name, re.sub(pattern, replacement, plain.read(name).decode()))
    return "book.xlsx"


def ods(more_rows=""):
    rows = ""
    for row in ROWS:
        rows += "<table:table-row>"
        for cell in row:
            value = f'"string" office:string-value="{cell}"' if cell in ROWS[0] else f'"float" office:value="{cell}"'
            rows += f"<table:table-cell office:value-type={value}/>"
        rows += "</table:table-row>"
    with zipfile.ZipFile("book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{rows}{more_rows}</table:table>')
    return "book.ods"


def test_a_far_cell_counts_only_if_it_has_a_value_and_its_sheet_is_needed():
    book = book_of(notes=[], data=ROWS)
    book["data"]["XFD1048576"].number_format = "0.0"
    book["notes"]["XFD1048576"] = "the end"
    assert read(saved(book)).lines == [2, 3]
    with pytest.raises(InputError, match="sheet 'notes': has values as far out as XFD1048576"):
        read("book.xlsx", sheet="notes")


def test_an_open_document_is_read_unless_its_values_reach_too_far():
    far = (
        '<table:table-row table:number-rows-repeated="999997"><table:table-cell table:number-columns-repeated="52"{}/>'
    )
    far += "</table:table-row>"
    assert read(ods(far.format(""))).columns["y"].tolist() == [0.5, 0.25]
    with pytest.raises(InputError, match="as far out as AZ1000000"):
        read(ods(far.format(' office:value-type="float" office:value="1"')))


def test_a_hidden_sheet_is_the_last_resort_and_hidden_rows_are_named():
    book = book_of(old=[*ROWS, [3, 1]], front=[["Results"]], new=ROWS)
    book["old"].sheet_state = "hidden"
    book["old"].row_dimensions[3].hidden = True
    book.active = 1
    assert read(saved(book)).warnings == ()
    book.remove(book["new"])
    sheet, rows = read(saved(book)).warnings
    assert "sheet 'old': is hidden" in sheet
    assert "hidden rows are read like any others (row 3)" in rows


def test_errors_and_formulas_without_values_are_named_by_their_cells():
    data = read(saved(book_of(a=[*ROWS, ["#REF!", "#REF!"], [4, "=A5/2"], [5, 1, "#NUM!"]])))
    assert data.lines == [2, 3, 6]
    gaps, errors, formulas = data.warnings
    assert "(rows 4, 5)" in gaps
    assert "cell A4, like 1 more, holds the error #REF!" in errors
    assert "cell B5 holds a formula that has not been calculated" in formulas


def test_zeros_that_stand_in_for_formulas_are_not_data():
    book = book_of(a=[["x", "y"], [1, "=A2/2"], [1, "=A3/2"]])
    with pytest.raises(InputError, match="cell B2, like 1 more, holds a formula that has not been calculated"):
        read(saved(book, "<v ?/>|<v></v>", "<v>0</v>"))
    assert "may be out of date" in read(saved(book, "<v ?/>|<v></v>", "<v>0.5</v>")).warnings[0]
    book.calculation.fullCalcOnLoad = False
    assert read(saved(book, "<v ?/>|<v></v>", "<v>0</v>")).warnings == ()


@pytest.mark.parametrize("name", ["s", "#"])
@pytest.mark.parametrize("mark", ["# ", "#", "%", "// ", "!", "-- ", "REM "])
def test_a_row_that_looks_commented_out_is_named(mark, name):
    Path("d.csv").write_text(f"id,x,y\n{name}1,1,1\n{mark}{name}2,2,2\n{name}3,3,4\n")
    (warning,) = read("d.csv").warnings
    assert "used line 3 in spite of the" in warning


def test_names_and_gaps_are_not_taken_for_comments():
    Path("d.csv").write_text("id,x,y\n-1,1,1\n#N/A,2,2\n--,3,4\n'a',4,4\n")
    assert read("d.csv").warnings == ()
    assert read({"charge": ["+e", "none"], "x": [1, 2], "y": [3, 4]}).warnings == ()


def test_a_message_gives_the_tables_own_heading_and_index():
    frame = pd.DataFrame({"X": [1, 2], "Y": [1, "2 mm"]}, index=["first", "second"])
    with pytest.raises(InputError, match=r"row 1 \(index 'second'\): column 'Y' holds '2 mm'"):
        read(frame)


@pytest.mark.slow
def test_a_column_that_cannot_be_read_matters_only_if_it_is_used():
    units = pytest.importorskip("pint").UnitRegistry()
    table = {"x": [1, 2], "y": [3, 4], "trace": np.ones((2, 5)), "bias": np.ones(2) * units.mV}
    assert read(table).columns["y"].tolist() == [3, 4]
    for column in table["bias"], [1, 2 * units.mV]:
        with pytest.raises(InputError, match=r"'y' has a unit attached \(millivolt\); give bare numbers"):
            read(table | {"y": column})


def test_times_are_not_read_as_counts_of_nanoseconds():
    with pytest.raises(InputError, match="holds '1 nanoseconds'"):
        read({"x": [1, 2], "y": np.array([1, 2], "m8[ns]")})


def test_an_arrow_table_keeps_its_whole_numbers_beside_a_gap():
    table = pytest.importorskip("pyarrow").table({"x": [1, 2, 3], "y": [1, 2, 3], "k": [7, None, 8]})
    assert read(table, label="k").labels == ["7", "8"]
    with pytest.raises(InputError, match=r"call its \.read_all\(\) first"):
        read(table.to_reader())


@pytest.mark.slow
def test_a_dataset_of_xarray_has_a_row_for_each_point():
    grid = pytest.importorskip("xarray").Dataset({"y": (("x", "z"), [[1, 2], [3, 4]])}, coords={"x": [5, 6]})
    columns = read(grid).columns
    assert columns["x"].tolist() == [5, 5, 6, 6]
    assert columns["y"].tolist() == [1, 2, 3, 4]


def test_a_survey_refuses_a_name_that_two_columns_have():
    with pytest.raises(InputError, match="the table: columns 1 and 2 are both called 'x'"):
        survey_columns(as_source(pd.DataFrame([[1, 2]], columns=["x", "x"]), "data"), ["x"], None)
