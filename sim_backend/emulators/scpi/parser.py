"""SCPI program messages: headers in long and short form, the path after `;`, and parameters."""

import re
from collections.abc import Collection, Iterator
from enum import IntEnum
from functools import cache
from typing import NamedTuple


class Code(IntEnum):
    """The SCPI standard's error codes, as far as the emulated instruments report them."""

    SYNTAX = -102
    DATA_TYPE = -104
    EXTRA_PARAMETER = -108
    MISSING_PARAMETER = -109
    UNDEFINED_HEADER = -113
    SUFFIX_OUT_OF_RANGE = -114
    SETTINGS_CONFLICT = -221
    OUT_OF_RANGE = -222
    ILLEGAL_VALUE = -224
    QUEUE_OVERFLOW = -350
    FRAMING = -362
    INPUT_OVERRUN = -363
    QUERY_INTERRUPTED = -410
    QUERY_UNTERMINATED = -420
    QUERY_AFTER_INDEFINITE = -440


_ERROR_TEXTS: dict[int, str] = {
    Code.SYNTAX: "Syntax error",
    Code.DATA_TYPE: "Data type error",
    Code.EXTRA_PARAMETER: "Parameter not allowed",
    Code.MISSING_PARAMETER: "Missing parameter",
    Code.UNDEFINED_HEADER: "Undefined header",
    Code.SUFFIX_OUT_OF_RANGE: "Header suffix out of range",
    Code.SETTINGS_CONFLICT: "Settings conflict",
    Code.OUT_OF_RANGE: "Data out of range",
    Code.ILLEGAL_VALUE: "Illegal parameter value",
    Code.QUEUE_OVERFLOW: "Queue overflow",
    Code.FRAMING: "Framing error in program message",
    Code.INPUT_OVERRUN: "Input buffer overrun",
    Code.QUERY_INTERRUPTED: "Query INTERRUPTED",
    Code.QUERY_UNTERMINATED: "Query UNTERMINATED",
    Code.QUERY_AFTER_INDEFINITE: "Query UNTERMINATED after indefinite response",
}
#: One command. Its header is a common one such as `*RST`, or words joined by colons.
_UNIT = re.compile(
    r"(?P<header>\*[A-Z]+|:?[A-Z][A-Z0-9]*(?::[A-Z][A-Z0-9]*)*)"
    r"(?P<query>\??)"
    r"(?:\s+(?P<parameters>.*))?",
    re.IGNORECASE | re.ASCII,
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?", re.IGNORECASE | re.ASCII)
#: One item of a channel list: `101`, or `101:103`.
_CHANNEL_SPAN = re.compile(r"\s*([0-9]{1,4})\s*(?::\s*([0-9]{1,4})\s*)?")
#: The regular expression for each mark in a manual's notation.
_NOTATION_MARKS = str.maketrans({"[": "(?:", "]": ")?", "#": r"(\d{0,9})", "?": r"\?", "*": r"\*"})


class ScpiError(Exception):
    """An entry for an instrument's error queue."""

    def __init__(self, code: int) -> None:
        self.code = int(code)
        self.text = _ERROR_TEXTS[code]

    @property
    def ends_message(self) -> bool:
        """Whether this is a command error, after which the rest of the message is dropped.

        After a command that could not be parsed, there is no telling where the next one stands.
        """
        return -200 < self.code <= -100


class Unit(NamedTuple):
    """One command or query of a message."""

    #: The whole path from the root, in capitals, with its leading colon and any `?`.
    header: str
    parameters: list[str]


def parse(message: str) -> Iterator[Unit]:
    """Yield a message's commands one by one, so that those before a faulty one are carried out."""
    path = ""
    for text in _split(message, ";"):
        found = _UNIT.fullmatch(text)
        if found is None:
            raise ScpiError(Code.SYNTAX)

        # A header with no leading colon goes on from the path of the command before. A common
        # command neither uses that path nor changes it.
        header = found["header"].upper()
        if not header.startswith("*"):
            if not header.startswith(":"):
                header = f"{path}:{header}"
            path, _, _ = header.rpartition(":")

        parameters = []
        if found["parameters"]:
            parameters = _split(found["parameters"], ",")
        if "" in parameters:
            raise ScpiError(Code.SYNTAX)
        yield Unit(header + found["query"], parameters)


@cache
def header_pattern(notation: str) -> re.Pattern[str]:
    """Return the pattern for a header in a manual's notation, such as `[:SENSe]:VOLTage:NPLC?`.

    Parts in brackets may be left out, and so may the lower-case rest of a word. A `#` is a numeric
    suffix, which the pattern captures.
    """
    pattern = notation.translate(_NOTATION_MARKS)
    pattern = re.sub(r"(?<=[A-Z])[a-z]+", lambda rest: f"(?:{rest.group().upper()})?", pattern)
    return re.compile(pattern)


def number(text: str, low: float, high: float) -> float:
    """Return a parameter as a number, which must be from `low` to `high`."""
    if not _NUMBER.fullmatch(text):
        raise ScpiError(Code.DATA_TYPE)
    if not low <= float(text) <= high:
        raise ScpiError(Code.OUT_OF_RANGE)
    return float(text)


def choice(text: str, *notations: str) -> str:
    """Return the first of these notations that a parameter matches, in its long or short form."""
    for notation in notations:
        if header_pattern(notation).fullmatch(text.upper()):
            return notation
    raise ScpiError(Code.ILLEGAL_VALUE)


def short_form(notation: str) -> str:
    """Return the capitals of a word in a manual's notation: `FIX` for `FIXed`."""
    return re.sub("[a-z]", "", notation)


def boolean(text: str) -> bool:
    return choice(text, "ON", "1", "OFF", "0") in ("ON", "1")


def channel_list(text: str, valid: Collection[int]) -> list[int]:
    """Return the channels of a list such as `(@101:103,110)`, with its items in the order written.

    Both ends of a span must be among the `valid` channels. Others within it are skipped.
    """
    if not (text.startswith("(@") and text.endswith(")")):
        raise ScpiError(Code.DATA_TYPE)
    items = text.removeprefix("(@").removesuffix(")")
    if not items.strip():
        return []

    channels: list[int] = []
    for item in items.split(","):
        span = _CHANNEL_SPAN.fullmatch(item)
        if span is None:
            raise ScpiError(Code.SYNTAX)
        ends = [int(end) for end in span.groups() if end is not None]
        if not all(end in valid for end in ends):
            raise ScpiError(Code.OUT_OF_RANGE)
        channels += [channel for channel in range(min(ends), max(ends) + 1) if channel in valid]
    return channels


def _split(text: str, separator: str) -> list[str]:
    """Split text at each separator that is outside quotes and brackets, and strip the parts."""
    token_patterns = (
        r'"[^"]*"',  # text in double quotes
        r"'[^']*'",  # text in single quotes
        r"\([^();]*\)",  # a channel list
        rf"""[^"'({separator}]+""",  # a run of ordinary characters
        r".",  # a separator, or a quote or bracket that is never closed
    )
    parts = [""]
    for token in re.findall("|".join(token_patterns), text, re.DOTALL):
        if token == separator:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]
