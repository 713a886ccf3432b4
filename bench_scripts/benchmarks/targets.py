"""What the speed benchmarks share: the option --quick, and a table of figures with verdicts."""

import argparse
from collections.abc import Iterable
from typing import NamedTuple


class Figure(NamedTuple):
    """One line of a benchmark's table."""

    name: str
    measured: str
    target: str
    met: bool


def parser_with_quick(description: str | None) -> argparse.ArgumentParser:
    """Return a parser that has --quick, and whose help shows this text as it is laid out."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--quick", action="store_true", help="one short pass, to see that it runs; no verdict"
    )
    return parser


def report(figures: Iterable[Figure], widths: tuple[int, int, int], quick: bool) -> int:
    """Print each figure as it comes, and return the exit status: 1 if any target is missed.

    Args:
        figures: The lines of the table.
        widths: The widths of the columns for the name, the measurement and the target.
        quick: Whether the pass is too short for a verdict, so that none is given.
    """
    status = 0
    for figure in figures:
        if quick:
            verdict = ""
        elif figure.met:
            verdict = "met"
        else:
            verdict = "MISSED"
            status = 1
        cells = (figure.name, figure.measured, figure.target)
        print("".join(map(str.ljust, cells, widths)) + verdict, flush=True)
    return status
