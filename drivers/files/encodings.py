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
#: The first bytes of a zip archive, and so of an Excel workbook.
ZIP_SIGNATURE = b"PK\x03\x04"
#: The first bytes of an old Office file, such as an .xls workbook.
OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"

#: UTF-32 comes first, because one of its marks begins with one of UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: The first bytes of files that users mistake for text, and what a message calls each.
_BINARY_SIGNATURES = {
    ZIP_SIGNATURE: "a spreadsheet (.xlsx, .ods) or a zip archive",
    OFFICE_SIGNATURE: "an old Office file (.xls)",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"{\\rtf": "rich text",
}
_SAVE_AS_TEXT = "save it as plain text (from a spreadsheet: CSV UTF-8)"

_WESTERN = "cp1252"
#: The code pages in which Windows saves text, in the order in which they are tried.
_CODE_PAGES = [
    _WESTERN,
    "cp1250",  # Central European
    "cp1251",  # Cyrillic
    "cp1253",  # Greek
    "cp1254",  # Turkish
    "cp1255",  # Hebrew
    "cp1256",  # Arabic
    "cp1257",  # Baltic
    "cp874",  # Thai
    "cp932",  # Japanese
    "cp949",  # Korean
    "cp950",  # Traditional Chinese
    "gbk",  # Simplified Chinese
]
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
#: A file is binary if more than one character in this many is a control character. Random bytes
#: have one in eleven.
_CHARACTERS_PER_CONTROL = 25
#: A file is judged by this many bytes or characters, so that a large one takes no longer.
_SAMPLE_LENGTH = 4096
#: For the same reason, a code page is guessed from this many of the lines that are not ASCII.
_SAMPLE_LINES = 200


class Decoded(NamedTuple):
    """A file's text, and whether its encoding is in doubt."""

    text: str
    #: The Windows code page, if one had to be guessed. Nothing in such a file says which it is.
    guess: str | None = None


def decode(raw: bytes, expected: Sequence[str] = ()) -> Decoded:
    """Return the text with `\\n` line ends. Once saved as UTF-8, it is read back unchanged.

    Args:
        raw: The file's bytes.
        expected: Names that the file should hold. They help to tell code pages apart.
    """
    for signature, kind in _BINARY_SIGNATURES.items():
        if raw.startswith(signature):
            raise InputError(f"is {kind}, not text; {_SAVE_AS_TEXT}")

    text, guess = _decode_characters(raw, expected)
    # NULs pad fixed-width exports, Ctrl-Z ends DOS files, and joined files keep their byte-order
    # marks.
    text = text.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

    sample = text[:_SAMPLE_LENGTH]
    if len(_CONTROL_CHARACTER.findall(sample)) > len(sample) / _CHARACTERS_PER_CONTROL:
        raise InputError(f"is binary, not text; {_SAVE_AS_TEXT}")
    return Decoded(text, guess)


def _decode_characters(raw: bytes, expected: Sequence[str]) -> Decoded:
    """Decode the bytes as UTF-16 or UTF-32, or else as UTF-8, or else by a guessed code page."""
    wide = _wide_encoding(raw)
    if wide:
        try:
            return Decoded(raw.decode(wide))
        except UnicodeDecodeError:
            raise InputError(
                f"begins as {wide.upper()} but is cut short or damaged; save it again"
            ) from None

    with contextlib.suppress(UnicodeDecodeError):
        return Decoded(raw.decode("utf-8"))
    for page in _likely_pages(raw, expected):
        with contextlib.suppress(UnicodeDecodeError):
            return Decoded(raw.decode(page), guess=page)
    return Decoded(raw.decode("utf-8", "replace"))


def _wide_encoding(raw: bytes) -> str | None:
    """Return the file's encoding if it is UTF-16 or UTF-32, and otherwise None."""
    for mark, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return name

    # With no mark, UTF-16 shows by the zero in every other byte of digits and Latin letters. The
    # zeros of padding, by contrast, fall on even and odd places alike.
    sample = raw[:_SAMPLE_LENGTH]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    fewer, more = sorted([even_zeros, odd_zeros])
    are_lopsided = more > 4 * fewer
    are_frequent = more > len(sample) / 6  # This is a third of the characters.
    if not (are_lopsided and are_frequent):
        return None
    if odd_zeros > even_zeros:
        return "utf-16-le"
    return "utf-16-be"


def _likely_pages(raw: bytes, expected: Sequence[str]) -> list[str]:
    """Return the code pages to try, the likeliest first, for a file that is not valid UTF-8."""
    lines = [line for line in dict.fromkeys(raw.splitlines()) if not line.isascii()]
    sample = b"\n".join(line for line in lines[:_SAMPLE_LINES] if len(line) < _SAMPLE_LENGTH)
    if not sample:
        sample = lines[0][:_SAMPLE_LENGTH]

    showing_names = _pages_showing(expected, sample)
    if showing_names:
        return _likeliest_first(showing_names, sample)
    if any(_is_mostly_utf8(line) for line in lines):
        # The file was edited in two encodings, so any one page would give a name two spellings.
        return []
    return _likeliest_first(_CODE_PAGES, sample)


def _is_mostly_utf8(line: bytes) -> bool:
    """Say whether over two thirds of the line's characters beyond ASCII are valid UTF-8."""
    text = line.decode("utf-8", "replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    invalid = text.count(UNREADABLE)
    valid = beyond_ascii - invalid
    return valid > 2 * invalid


def _pages_showing(expected: Sequence[str], sample: bytes) -> list[str]:
    """Return the code pages in which the sample shows every expected name that is not ASCII."""
    names = [fold_key(name) for name in expected if not name.isascii()]
    if not names:
        return []

    pages = []
    for page in _CODE_PAGES:
        text = fold_key(sample.decode(page, "replace"))
        if all(name in text for name in names):
            pages.append(page)
    return pages


def _likeliest_first(pages: list[str], sample: bytes) -> list[str]:
    # Accents and signs such as ° and µ stand among ASCII letters, but other scripts come in runs.
    if _WESTERN in pages and not re.search(rb"[\x80-\xff]{3}", sample):
        return pages

    from charset_normalizer import from_bytes

    # Only the words are judged, because a table's digits and separators fit every page.
    words = b" ".join(re.findall(rb"[\x40-\x7e\x80-\xff]+", sample))
    matches = from_bytes(words, cp_isolation=pages, preemptive_behaviour=False)
    return [match.encoding for match in matches] + pages
