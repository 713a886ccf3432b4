"""What the physics earned, in the words that the terminal, the report and the notebook share."""

from typing import NamedTuple

from controller.messages.wording import error_text, figure_text, r_squared_text
from controller.records.summary import Summary

#: A table has a column for this many targets at most, so that it fits a page.
_MOST_TARGETS = 6


class Table(NamedTuple):
    """A table of plain text. The first cell of each row names it."""

    header: list[str]
    rows: list[list[str]]


def comparison_table(summary: Summary) -> Table | None:
    """Return the scores of the untrained network, the trained one and the baseline, if any."""
    if summary.baseline is None:
        return None
    contenders = {
        "initial": ("untrained network", summary.initial),
        "final": ("trained network", summary.final),
        "baseline": (summary.baseline["name"], summary.baseline["error"]),
    }
    targets = list((summary.rms or {}).items())[:_MOST_TARGETS]
    header = ["", *(f"rms error in {column}" for column, _ in targets)]
    if summary.variance is not None:
        header.append("R²")
    header.append("squared error" if summary.metric == "mse" else "error")

    rows = []
    for key, (name, error) in contenders.items():
        cells = [name, *(figure_text(rms[key]) for _, rms in targets)]
        if summary.variance is not None:
            cells.append(r_squared_text(summary.r_squared_of(error)))
        rows.append([*cells, error_text(error, summary.metric)])
    return Table(header, rows)


def verdict(summary: Summary) -> str:
    """Say by how much the trained network is ahead or behind, or return "" if that is unknown.

    The margins are given, and not only who won, because a small one may be chance.
    """
    if summary.baseline is None or summary.initial is None or summary.final is None:
        return ""
    to_untrained = _margin_text(summary, summary.initial - summary.final)
    to_baseline = _margin_text(summary, summary.baseline["error"] - summary.final)
    return (
        f"on {_test_rows_text(summary)}, the trained network is {to_untrained} the untrained one, "
        f"and {to_baseline} {_with_article(summary.baseline['name'])}"
    )


def baseline_text(summary: Summary) -> str:
    """Return the baseline's error and its name, or "" for a run that has no baseline."""
    if summary.baseline is None:
        return ""
    error = summary.error_text(summary.baseline["error"])
    return f"{error}, by {_with_article(summary.baseline['name'])}"


def _margin_text(summary: Summary, lead: float) -> str:
    """Describe a lead in the run's metric, as in "3 rows ahead of" or "0.012 in R² behind"."""
    if summary.metric == "error_rate":
        size: float = round(abs(lead) * (summary.test_rows or 0))
        amount = "1 row" if size == 1 else f"{size:,} rows"
    elif summary.rms and summary.variance is not None:
        size = abs(lead) / summary.variance
        amount = f"{r_squared_text(size)} in R²"
        if not round(size, 3):
            amount = "under 0.001 in R²"
    else:
        size = abs(lead)
        amount = error_text(size, summary.metric)

    if not size:
        return "level with"
    return f"{amount} ahead of" if lead > 0 else f"{amount} behind"


def _test_rows_text(summary: Summary) -> str:
    if summary.test_rows == 1:
        return "1 test row"
    return f"{summary.test_rows:,} test rows"


def _with_article(method: str) -> str:
    return method if method == "least squares" else f"a {method}"
