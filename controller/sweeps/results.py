"""A finished sweep: each "point", or combination of settings, and its "trials", one a seed."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.notebook.optional import data_frame
from controller.records.summary import Summary
from controller.sweeps.store import Row

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Sweep:
    """The results of a sweep, for each trial and for each combination of settings.

    Args:
        path: The sweep's directory.
        metric: "mse" if the errors are in V², or "error_rate" if they are fractions.
        rows: The rows of results.csv, in order, with None for an empty cell.
        points: A dictionary for each combination. It has the `settings`, and counts the `trials`
            and those that `failed`. Over the others it has the medians `initial`, `plateau` and
            `trained`, the plateau's `quartiles`, and `trained_quartiles`. Those are None if every
            trial failed.
        reused: How many of the trials an earlier call had finished.
        trained: For each row, the error to judge it by: its plateau, or its final error if a
            stopping rule ended it early.
    """

    path: Path
    metric: str
    rows: list[dict[str, Any]]
    points: list[dict[str, Any]]
    reused: int
    trained: list[float | None] = field(default_factory=list)

    @property
    def failed(self) -> int:
        """How many trials failed."""
        return sum(point["failed"] for point in self.points)

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a DataFrame with a row for each trial."""
        return data_frame(self.rows)


def trained_error(row: Row, planned_steps: int) -> float | None:
    """Return a trial's plateau, or its final error if it stopped short of the planned steps."""
    keys = ("status", "reason", "metric", "initial", "final", "best", "plateau")
    summary = Summary(steps=row["steps_made"], **{key: row[key] for key in keys})
    _, error = summary.outcome(planned_steps)
    return error


def summarise(
    settings: dict[str, Any], rows: list[Row], trained: list[float | None]
) -> dict[str, Any]:
    """Return one entry of `Sweep.points`, from the rows and trained errors of its trials."""
    ended = [row for row in rows if row["status"] != "failed"]
    initial, _ = _median_and_quartiles([row["initial"] for row in ended])
    plateau, plateau_quartiles = _median_and_quartiles([row["plateau"] for row in ended])
    trained_median, trained_quartiles = _median_and_quartiles(trained)
    return {
        "settings": settings,
        "trials": len(rows),
        "failed": len(rows) - len(ended),
        "initial": initial,
        "plateau": plateau,
        "quartiles": plateau_quartiles,
        "trained": trained_median,
        "trained_quartiles": trained_quartiles,
    }


def _median_and_quartiles(errors: list[float | None]) -> tuple[float | None, list[float] | None]:
    known = [error for error in errors if error is not None]
    if not known:
        return None, None
    low, middle, high = np.percentile(known, (25, 50, 75)).tolist()
    return middle, [low, high]
