import codecs
import gzip
import io
import logging
import random
import tomllib
import zipfile
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.files.paths import path_from
from drivers.files.tables import read_toml
from drivers.files.text import MAX_BYTES, read_decoded, read_text, write_atomically

TEXT = "Länge,長さ\n1.5,2.5\n"


def saved(content, name="file.txt"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


def workbook():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    return buffer.getvalue()


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_read_without_a_guess_whatever_the_line_ends(encoding, end):
    assert read_decoded(saved(TEXT.replace("\n", end).encode(encoding))) == (TEXT, None)


@pytest.mark.parametrize(
    ("page", "text"),
    [
        ("cp1252", "Größe in µm,20 °C\n"),
        ("cp1251", "длина чашелистика,ширина лепестка,вид растения\n"),
        ("cp932", "がく片の長さ,花びらの幅,アヤメの種類\n"),
    ],
)
def test_a_code_page_is_recognised_and_reported_as_a_guess(page, text):
    assert read_decoded(saved(text.encode(page))) == (text, page)


@pytest.mark.parametrize(
    ("page", "name"), [("cp1250", "długość"), ("cp1253", "μήκος"), ("gbk", "长度"), ("cp949", "길이")]
)
def test_an_expected_name_settles_the_code_page(page, name):
    assert read_decoded(saved(f"{name},x\n".encode(page)), [name]).text == f"{name},x\n"


def test_a_stray_byte_does_not_garble_the_rest_of_a_utf8_file():
    assert read_text(saved("Größe\n".encode() + b"20 \xb0C\n")) == "Größe\n20 \ufffdC\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (workbook(), "spreadsheet.*CSV UTF-8"),
        (gzip.compress(b"x,y\n"), "gzip"),
        (random.Random(0).randbytes(3000), "binary"),
        (codecs.BOM_UTF16_LE + b"x\0y", "UTF-16.*cut short"),
    ],
    ids=["xlsx", "gzip", "noise", "torn"],
)
def test_what_is_not_text_is_named(content, cause):
    with pytest.raises(InputError, match=f"file.txt: .*{cause}"):
        read_text(saved(content))


@pytest.mark.slow
def test_a_file_past_the_size_limit_is_refused():
    with Path("big.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        read_text(Path("big.csv"))


@pytest.mark.parametrize("name", ["absent.csv", ".", "nul\0.csv", "x" * 5000], ids=["absent", "folder", "nul", "long"])
def test_a_path_that_cannot_be_read_is_bad_input(name):
    with pytest.raises(InputError, match="cannot be read"):
        read_text(Path(name))


@given(
    st.binary()
    | st.builds(str.encode, st.text("a1,é長😀\n\r\0\x1a\ufeff"), st.sampled_from(["utf-8", "utf-16", "utf-16-be"]))
)
def test_a_utf8_copy_reads_back_the_same(content):
    try:
        text = read_text(saved(content))
    except InputError:
        return
    write_atomically(Path("copy.txt"), text)
    assert read_decoded(Path("copy.txt")) == (text, None)


def test_a_failed_write_leaves_the_old_file_and_no_draft():
    path = saved("old")
    with pytest.raises(UnicodeEncodeError):
        write_atomically(path, "new \ud800")
    assert [(file.name, read_text(file)) for file in Path().iterdir()] == [("file.txt", "old")]


def test_either_slash_divides_a_path():
    assert path_from(Path("lab"), "sets\\new.csv") == Path("lab", "sets", "new.csv")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("eta = 0,5  # half", {"eta": 0.5}),
        ("inputs = { G = 5,0, D = 1,25 }", {"inputs": {"G": 5.0, "D": 1.25}}),
        ("at = { 1 = 5,2 = 0 }", {"at": {"1": 5, "2": 0}}),
        ("xy = [1,5]", {"xy": [1, 5]}),
        ("ideal\u00a0= True", {"ideal": True}),
        ('label = "a = 1,5, b = True"', {"label": "a = 1,5, b = True"}),
        (r'data = "runs\new\table.csv"', {"data": r"runs\new\table.csv"}),
        (r'data = "C:\Users\lab\x.csv"', {"data": r"C:\Users\lab\x.csv"}),
        (r'data = "\\server\share\x.csv"', {"data": r"\\server\share\x.csv"}),
        (r'data = "runs\\new.csv"', {"data": r"runs\new.csv"}),
        (r'data = "caf\u00e9.csv"', {"data": "café.csv"}),
    ],
)
def test_toml_with_one_possible_meaning_is_read(typed, meant):
    assert read_toml(saved(typed)) == meant


@pytest.mark.parametrize(
    ("typed", "cure"),
    [
        ("steps = 1,000", "no thousands separator"),
        ("B = [2,5, 1,5]", "may hold decimal commas"),
        ("kind = allostery", '"quotes"'),
        ("kind = “allostery”", "straight quotes"),
        ("max_volts = 5 V", "without its unit"),
        ("eta = .5", "0 before"),
        ("eta = NaN", "finite number"),
        ("eta =", "give it a value"),
        ("format = 1", "twice"),
        ("My first task", "# before a title"),
        ("```toml", "code fence"),
        (r'port = "\\.\COM10"', "single quotes"),
    ],
)
def test_other_toml_slips_get_their_line_and_a_cure(typed, cure):
    with pytest.raises(InputError, match=f"file.txt: .*line 2.*{cure}"):
        read_toml(saved(f"format = 1\n{typed}\n"))


@pytest.mark.parametrize("value", ["[" * 5000, "9" * 5000], ids=["deep", "long"])
def test_toml_that_overwhelms_the_parser_is_bad_input(value):
    with pytest.raises(InputError, match="shorten it"):
        read_toml(saved(f"x = {value}"))


_WORDS = st.lists(st.sampled_from([*"=,\"'#\\[] \u00a0", "1,5", "True", "data", "n"])).map("".join)


@pytest.mark.slow
@given(st.dictionaries(_WORDS | st.just("data"), _WORDS | st.floats(0, 9) | st.lists(st.integers(0, 9))))
def test_toml_written_by_a_program_is_never_mended(tables):
    text = tomli_w.dumps(tables)
    assert read_toml(saved(text)) == tomllib.loads(text)


def test_a_guessed_code_page_is_mentioned_only_if_it_touches_a_value(caplog):
    with caplog.at_level(logging.WARNING, "twinrig"):
        assert read_toml(saved("# 20 °C\neta = 0.5".encode("cp1252"))) == {"eta": 0.5}
        assert not caplog.messages
        assert read_toml(saved('label = "Größe"'.encode("cp1252"))) == {"label": "Größe"}
    assert "read as cp1252, which gives 'Größe'" in caplog.text
