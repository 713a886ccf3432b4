"""From a file's bytes to its text, whichever editor or spreadsheet saved it."""

import codecs
import contextlib
import re
from collections.abc import Sequence
from typing import NamedTuple

from drivers.errors import InputError
from drivers.files.names import fold_key

#: Stands for bytes that could not be decoded. It is harmless in a comment or an unused column.
UNREADABLE = "\ufffd"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARIES = {
    b"PK\x03\x04": "a spreadsheet (.xlsx, .ods) or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old Office file (.xls)",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"{\\rtf": "rich text",
}
_CODE_PAGES = [
    "cp1252",
    *(f"cp{n}" for n in (1250, 1251, *range(1253, 1258), 874, 932, 949, 950)),
    "gbk",
]
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 4096
_SAMPLE_LINES = 200


class Decoded(NamedTuple):
    text: str
    #: The Windows code page, if one had to be guessed. Nothing in such a file says which it is.
    guess: str | None = None


def decode(raw: bytes, expected: Sequence[str] = ()) -> Decoded:
    """Text with `\\n` line ends, which is read back unchanged once saved as UTF-8.

    `expected` are names that the file should hold. They tell code pages apart.
    """
    for magic, kind in _BINARIES.items():
        if raw.startswith(magic):
            raise InputError(
                f"is {kind}, not text; save it as plain text (from a spreadsheet: CSV UTF-8)"
            )
    text, guess = _characters(raw, expected)
    # NULs pad fixed-width exports, Ctrl-Z ends DOS files, and joined files keep their marks.
    text = text.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    sample = text[:_SAMPLE]
    if len(_CONTROL.findall(sample)) > len(sample) / 25:
        raise InputError(
            "is binary, not text; save it as plain text (from a spreadsheet: CSV UTF-8)"
        )
    return Decoded(text, guess)


def _characters(raw: bytes, expected: Sequence[str]) -> Decoded:
    if wide := _wide_encoding(raw):
        try:
            return Decoded(raw.decode(wide))
        except UnicodeDecodeError:
            raise InputError(
                f"begins as {wide.upper()} but is cut short or damaged; save it again"
            ) from None
    with contextlib.suppress(UnicodeDecodeError):
        return Decoded(raw.decode("utf-8"))
    lines = [line for line in dict.fromkeys(raw.splitlines()) if not line.isascii()]
    sample = (
        b"\n".join(line for line in lines[:_SAMPLE_LINES] if len(line) < _SAMPLE)
        or lines[0][:_SAMPLE]
    )
    fitting = _pages_showing(expected, sample)
    if fitting or not _partly_utf8(lines):
        for page in _likeliest_first(fitting or _CODE_PAGES, sample):
            with contextlib.suppress(UnicodeDecodeError):
                return Decoded(raw.decode(page), page)
    return Decoded(raw.decode("utf-8", "replace"))


def _wide_encoding(raw: bytes) -> str | None:
    """By its mark or, failing that, by the zero in every other byte of digits and Latin letters."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    even = raw[0:_SAMPLE:2].count(0)
    odd = raw[1:_SAMPLE:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(raw[:_SAMPLE]) / 6):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _partly_utf8(lines: list[bytes]) -> bool:
    """Such a file was edited in two encodings. Any one code page would give a name two spellings."""
    for line in lines:
        text = line.decode("utf-8", "replace")
        bad = text.count(UNREADABLE)
        if len(text) - len(text.encode("ascii", "ignore")) - bad > 2 * bad:
            return True
    return False


def _pages_showing(expected: Sequence[str], sample: bytes) -> list[str]:
    names = [fold_key(name) for name in expected if not name.isascii()]
    if not names:
        return []
    texts = {page: fold_key(sample.decode(page, "replace")) for page in _CODE_PAGES}
    return [page for page, text in texts.items() if all(name in text for name in names)]


def _likeliest_first(pages: list[str], sample: bytes) -> list[str]:
    # Accents and signs such as ° and µ stand among ASCII letters; other scripts come in runs.
    if "cp1252" in pages and not re.search(rb"[\x80-\xff]{3}", sample):
        return pages

    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x40-\x7e\x80-\xff]+", sample))
    return [
        match.encoding
        for match in from_bytes(words, cp_isolation=pages, preemptive_behaviour=False)
    ] + pages
