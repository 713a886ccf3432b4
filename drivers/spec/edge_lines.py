"""Read the lines of a plain edge list, which has two node names on each line."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from drivers.files.names import fold_key, tidy

#: A header is looked for only in this many lines, which leaves room for notes above it.
HEADER_WITHIN_LINES = 20
#: A word of a line: whatever stands between spaces, separators, quotes and dashes.
WORD = re.compile(r"[^\s,;|\"'–—−-]+")
NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?")

_HEADER = re.compile(r"edges?|source_target|from_to|start_end|node_?[1a]_node_?[2b]")
_DECIMAL = re.compile(r"[0-9]{1,15}\.[0-9]+(?:[eE]\+[0-9]{1,3})?")
#: Two node names and then a number, each of which may be in quotes.
_WEIGHTED_EDGE = re.compile(rf'"?(\w+)"?[ ,;|-]+"?(\w+)"?[ ,;|]+"?({NUMBER.pattern})"?[ ,;|]*')


class EdgeLine(NamedTuple):
    """One line of the file, and the edge that it seems to hold."""

    number: int
    text: str
    #: The node names joined by `-`, not yet checked. Empty if the line has nothing on it.
    edge: str
    weight: str = ""


def plain_lines(lines: list[str]) -> Iterator[EdgeLine]:
    """Yield each line below the header, if there is one, with its comment removed."""
    texts = [_without_comment(line) for line in lines]
    skipped = _count_header_lines(texts)
    for number, text in enumerate(texts[skipped:], start=skipped + 1):
        names, weight = _names_and_weight(text)
        yield EdgeLine(number, text, "-".join(map(node_name, names)), weight)


def is_header(words: list[str]) -> bool:
    """Say whether these words are the header of a plain list, such as `source,target`."""
    return bool(_HEADER.fullmatch(fold_key(" ".join(words))))


def node_name(cell: str) -> str:
    """Return the cell as a node's name, so that `1.0` and NumPy's `1.000e+00` both name node 1."""
    if _DECIMAL.fullmatch(cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return cell


def _without_comment(line: str) -> str:
    if line.startswith("%"):
        return ""
    return tidy(line.partition("#")[0])


def _count_header_lines(lines: list[str]) -> int:
    """Count the lines that go before the edges: a header with all above it, or Excel's `sep=;`."""
    for number, line in enumerate(lines[:HEADER_WITHIN_LINES], start=1):
        if "-" not in line and is_header(WORD.findall(line)):
            return number
    return 1 if lines[0].lower().startswith("sep=") else 0


def _names_and_weight(line: str) -> tuple[list[str], str]:
    """Return a line's node names, and the weight or `{attributes}` that follow them, if any."""
    attributes = ""
    if line.endswith("}"):
        line, _, attributes = line.partition("{")

    names = WORD.findall(line)
    # Three whole numbers could be a node and two of its neighbours, so they hold no weight.
    if len(names) > 2 and not "".join(names).isdigit():
        weighted = _WEIGHTED_EDGE.fullmatch(line)
        if weighted:
            first, second, weight = weighted.groups()
            return [first, second], weight
    return names, attributes.removesuffix("}")
