"""SCPI program messages: headers in long and short form, the path after `;`, and parameters."""

import re
from collections.abc import Collection, Iterator
from functools import cache
from typing import NamedTuple

_ERRORS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -350: "Queue overflow",
    -362: "Framing error in program message",
    -363: "Input buffer overrun",
    -410: "Query INTERRUPTED",
    -420: "Query UNTERMINATED",
    -440: "Query UNTERMINATED after indefinite response",
}
_UNIT = re.compile(
    r"(\*[A-Z]+|:?[A-Z][A-Z0-9]*(?::[A-Z][A-Z0-9]*)*)(\??)(?:\s+(.*))?", re.IGNORECASE | re.ASCII
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?", re.IGNORECASE | re.ASCII)


class ScpiError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code
        self.text = _ERRORS[code]

    @property
    def ends_message(self) -> bool:
        """After a command that could not be parsed there is no telling where the next one stands."""
        return -200 < self.code <= -100


class Unit(NamedTuple):
    #: From the root, in capitals, with its leading colon and any `?`.
    header: str
    parameters: list[str]


def parse(message: str) -> Iterator[Unit]:
    """One command at a time, so that those before a faulty one are carried out."""
    path = ""
    for text in _split(message, ";"):
        found = _UNIT.fullmatch(text)
        if found is None:
            raise ScpiError(-102)
        header = found[1].upper()
        if not header.startswith("*"):
            header = header if header.startswith(":") else f"{path}:{header}"
            path = header.rpartition(":")[0]
        parameters = _split(found[3], ",") if found[3] else []
        if "" in parameters:
            raise ScpiError(-102)
        yield Unit(header + found[2], parameters)


@cache
def header_pattern(notation: str) -> re.Pattern[str]:
    """From a manual's notation, such as `[:SENSe]:VOLTage[:DC]:NPLC?`. A `#` is a numeric suffix."""
    marks = {"[": "(?:", "]": ")?", "#": r"(\d{0,9})", "?": r"\?", "*": r"\*"}
    forms = re.sub(r"[][#?*]", lambda mark: marks[mark[0]], notation)
    return re.compile(re.sub(r"(?<=[A-Z])[a-z]+", lambda rest: f"(?:{rest[0].upper()})?", forms))


def number(text: str, low: float, high: float) -> float:
    if not _NUMBER.fullmatch(text):
        raise ScpiError(-104)
    if not low <= float(text) <= high:
        raise ScpiError(-222)
    return float(text)


def choice(text: str, *notations: str) -> str:
    for notation in notations:
        if header_pattern(notation).fullmatch(text.upper()):
            return notation
    raise ScpiError(-224)


def short_form(notation: str) -> str:
    return re.sub("[a-z]", "", notation)


def boolean(text: str) -> bool:
    return choice(text, "ON", "1", "OFF", "0") in ("ON", "1")


def channel_list(text: str, valid: Collection[int]) -> list[int]:
    """`(@101:103,110)`, in the order written."""
    if not (text.startswith("(@") and text.endswith(")")):
        raise ScpiError(-104)
    channels: list[int] = []
    for item in text[2:-1].split(",") if text[2:-1].strip() else ():
        span = re.fullmatch(r"\s*([0-9]{1,4})\s*(?::\s*([0-9]{1,4})\s*)?", item)
        if span is None:
            raise ScpiError(-102)
        low, high = sorted((int(span[1]), int(span[2] or span[1])))
        if low not in valid or high not in valid:
            raise ScpiError(-222)
        channels += (channel for channel in range(low, high + 1) if channel in valid)
    return channels


def _split(text: str, separator: str) -> list[str]:
    """At each separator that is outside quotes and brackets."""
    parts = [""]
    for token in re.findall(
        rf""""[^"]*"|'[^']*'|\([^();]*\)|[^"'({separator}]+|.""", text, re.DOTALL
    ):
        if token == separator:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]
