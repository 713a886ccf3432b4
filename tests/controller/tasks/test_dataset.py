import csv
import io
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.tasks.data.dataset import MissingColumnError, read_dataset
from drivers.errors import InputError
from tests.mutations import damaged_bytes

PLAIN = "x_mm,y,kind\n1.5,-2,red fox\n0.25,30,owl\n"
ROWS = [(1.5, -2.0, "red fox"), (0.25, 30.0, "owl")]


def read(content, numeric=("x_mm", "y"), label="kind"):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_dataset(Path("data.csv"), numeric, label)


def rows(data):
    return list(zip(*data.columns.values(), *filter(None, [data.labels]), strict=True))


SAVED = {
    "notepad": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-le"),
    "code page in an unused column": "x_mm,y,kind,°C\n1.5,-2,red fox,é\n0.25,30,owl,\n".encode("cp1252"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'x_mm,y,kind\n"1,5",-2,red fox\n"0,25",30,owl\n',
    "declared separator": "sep=:\n" + PLAIN.replace(",", ":"),
    "names as words": PLAIN.replace("x_mm,y,kind", " X mm , Y ,KIND"),
    "wrapped header": PLAIN.replace("x_mm", '"x\nmm"'),
    "spaces and quotes": 'x_mm, y, kind\n 1.5 , -2, "red  fox" \n0.25, 30, owl\u00a0\n',
    "title": "kind y x_mm\nTaken; by hand; twice; on Monday\ny,in volts\n\n" + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n\n,,\n  \n"),
    "comments": PLAIN.replace("fox\n", "fox\n# after lunch\n"),
    "unused columns": ',kind,note,note,y,x_mm\n0,red fox,"a, b\nc",NA,-2,1.5\n1,owl,,,30,0.25\n',
    "ragged ends": "x_mm,y,kind,note\n1.5,-2,red fox\n0.25,30,owl,,,\n",
    "two files joined": "\ufeffx_mm,y,kind\n1.5,-2,red fox\n\ufeffx_mm,y,kind\n0.25,30,owl\n",
    "savetxt": '# x_mm y kind\n1.5e+00  -2.0e+00 "red fox"\n 2.5e-01 3.0e+01 owl\n',
    "typeset numbers": PLAIN.replace("-2", "−2").replace("30", "３０"),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_rows_are_the_same_however_the_file_was_saved_and_in_a_runs_copy(form):
    data = read(SAVED[form])
    assert rows(data) == ROWS
    assert data.warnings == ()
    copy = read_dataset(data.copy_into(Path(), "copy.csv"), ["x_mm", "y"], "kind")
    assert rows(copy) == ROWS
    assert copy.lines == data.lines


def test_lines_are_counted_as_an_editor_shows_them():
    assert read('Title\n\nx_mm,y,kind,note\n1,2,a,"two\nlines"\n\n3,4,b,\n').lines == [4, 7]


def test_a_single_column_may_have_decimal_commas():
    assert rows(read("y\n1,5\n2\n", ["y"], None)) == [(1.5,), (2.0,)]


def test_columns_that_differ_in_case_alone_are_kept_apart():
    assert rows(read("v,V\n1,2\n", ["V", "v"], None)) == [(2, 1)]


@pytest.mark.parametrize("row", [",1,owl", "NA,1,owl", "1,NaN,owl", "#DIV/0!,1,owl", "1,1,", "1,1,NA", "1,1", "End"])
def test_a_row_with_a_gap_is_left_out_and_counted(row):
    data = read(f"{PLAIN}{row}\n")
    assert rows(data) == ROWS
    [warning] = data.warnings
    assert "data.csv: left out 1 of 3 rows" in warning
    assert "(line 4)" in warning


def test_a_row_of_units_is_left_out_with_a_warning():
    data = read(PLAIN.replace("kind\n", "kind\nmm,[V],\n"))
    assert rows(data) == ROWS
    assert "line 2: holds no numbers" in data.warnings[0]


def test_one_clear_decimal_comma_settles_the_doubtful_ones():
    assert rows(read("x_mm;y\n1,234;0,5\n", label=None)) == [(1.234, 0.5)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x_mm;y;kind\n1,234;5;a\n", "line 2: column 'x_mm' holds '1,234', which could mean 1.234 or 1234"),
        ("x_mm;y;kind\n1.234;0,5;a\n", "line 2: .*could mean 1.234 or 1234"),
        ("x_mm;y;kind\n1,234;0,5;a\n1;0.5;a\n", "line 2: .*could mean"),
        ("x_mm;y;kind\n1.234,5;5;a\n", "line 2: .*thousands separator"),
        (PLAIN + "1,5,2,owl\n", "line 4: has 4 cells, but the header has 3; .*decimal commas"),
        (PLAIN + "1,inf,owl\n", "line 4: column 'y' holds 'inf', which is not a finite number"),
        (PLAIN + "1,1e999,owl\n", "line 4: .*too large"),
        (PLAIN + "1_0,1,owl\n", "line 4: .*not a finite number"),
        (PLAIN + "10²,1,owl\n", "line 4: .*not a finite number"),
        (PLAIN + "about 3,1,owl\n", "line 4: column 'x_mm' holds 'about 3'"),
        (PLAIN.replace("red", '"red'), "line 2: a quote is not closed"),
        (PLAIN + '1,1,"' + "a" * 200_000, "line 4: a cell never ends"),
        ("x_mm,y,y,kind\n1,2,3,a\n", "line 1: columns 2 and 3 are both called 'y'"),
        ("x_mm y kind\n1 2 a\n1 a\n", "line 3: has 2 cells"),
        ("1.5,2,a\n2.5,3,b\n", "no header"),
        ("x_mm,y,kind\n1,,a\n", "every row has an empty or NA value in column 'y'"),
        ("x_mm,y,kind\n", "has no rows of data"),
        ("\n", "is empty"),
        (PLAIN + "1,1,a\n" * 1_100_000, "limit of 1,100,000 lines"),
        (PLAIN + "".join(f"1,1,{n}\n" for n in range(255)), "limit of 256 classes"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_doubtful_is_refused_with_its_cause(content, message):
    with pytest.raises(InputError, match=f"^data.csv.*{message}"):
        read(content)


def test_a_missing_column_gets_the_nearest_name_from_the_real_header():
    with pytest.raises(MissingColumnError, match="no column 'x_mm'; did you mean 'x_cm'") as caught:
        read("A title, with, many, more, commas\nx_cm;y;kind\n1;2;a\n")
    assert caught.value.column == "x_mm"


def labelled(*labels, encoding="utf-8"):
    return read("".join(["y,kind\n", *(f"1,{label}\n" for label in labels)]).encode(encoding), ["y"])


def test_spellings_of_one_class_are_merged_with_a_warning():
    data = labelled("Café", "cafe\u0301", "1", "1.0")
    assert data.labels == ["Café", "Café", "1", "1"]
    assert "counted 'café' as 'Café', '1.0' as '1'" in data.warnings[0]


def test_words_that_mean_no_number_can_still_name_a_class():
    assert labelled("none", "-", "+", "Na", "#1").labels == ["none", "-", "+", "Na", "#1"]


def test_classes_read_by_a_guessed_code_page_are_shown():
    data = labelled("grün", "weiß", encoding="cp1252")
    assert data.labels == ["grün", "weiß"]
    assert "read as cp1252, which gives 2 classes, among them 'grün', 'weiß'" in data.warnings[0]


def test_a_guessed_code_page_never_merges_classes():
    # In cp1252 these two Greek letters would be Ü and ü.
    with pytest.raises(InputError, match="depends on the encoding"):
        labelled("aά", "aό", encoding="cp1253")


def test_a_class_written_in_two_encodings_is_never_split():
    with pytest.raises(InputError, match=r"line 4: .*another encoding"):
        read("y,kind\n1,grün\n1,rot\n".encode() + "1,grün\n".encode("cp1252"), ["y"])


def test_the_tasks_column_names_settle_the_code_page():
    assert read("długość,kind\n1,żółw\n".encode("cp1250"), ["długość"]).labels == ["żółw"]
    # The bytes of the last line happen to be good UTF-8 as well.
    assert read("身高,kind\n1,男\n2,女\n".encode("gbk"), ["身高"]).labels == ["男", "女"]


def test_a_copy_never_replaces_another_file():
    data = read(PLAIN)
    Path("taken.csv").write_bytes(b"other")
    assert [data.copy_into(Path(), name).name for name in ("data.csv", "taken.csv")] == ["data.csv", "taken-2.csv"]


@pytest.mark.slow
@given(
    st.lists(st.tuples(st.floats(-1e9, 1e9), st.floats(-1e9, 1e9), st.sampled_from(["a,b", 'c"d', "e;f", "ü"]))),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_whatever_a_csv_writer_saves_is_read_back_exactly(written, separator, mark, quoting, encoding):
    written = [(0.5, 0.5, "a"), *written]
    text = io.StringIO()
    cells = [[repr(x).replace(".", mark), repr(y).replace(".", mark), kind] for x, y, kind in written]
    csv.writer(text, delimiter=separator, quoting=quoting).writerows([["x_mm", "y", "kind"], *cells])
    assert rows(read(text.getvalue().encode(encoding))) == written


@pytest.mark.slow
@settings(max_examples=200)
@given(damaged_bytes(PLAIN.encode()) | damaged_bytes(SAVED["decimal commas"].encode()) | st.binary())
def test_any_file_is_bad_input_or_gives_rows_that_its_copy_gives_too(content):
    try:
        data = read(content)
    except InputError as error:
        assert str(error).startswith("data.csv")
    else:
        assert rows(read(data.text)) == rows(data)
