"""A finished sweep, by trial and by point."""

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
    #: The directory.
    path: Path
    #: "mse", in V², or "error_rate", a fraction.
    metric: str
    #: The rows of results.csv, in order, with None for an empty cell.
    rows: list[dict[str, Any]]
    #: For each combination of settings: `settings`, `trials`, `failed`, and over the trials that did not fail
    #: the medians `initial` and `plateau` and the plateau's `quartiles`, which are None if all failed.
    #: `trained` and `trained_quartiles` are the same for `trained`, below.
    points: list[dict[str, Any]]
    #: Trials that an earlier call had finished.
    reused: int
    #: For each row, the error to judge it by: its plateau, or `final` if its clock was stopped early.
    trained: list[float | None] = field(default_factory=list)

    @property
    def failed(self) -> int:
        return sum(point["failed"] for point in self.points)

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each trial."""
        return data_frame(self.rows)


def trained_error(row: Row, planned_steps: int) -> float | None:
    figures = {
        key: row[key]
        for key in ("status", "reason", "metric", "initial", "final", "best", "plateau")
    }
    return Summary(steps=row["steps_made"], **figures).outcome(planned_steps)[1]


def summarise(
    settings: dict[str, Any], rows: list[Row], trained: list[float | None]
) -> dict[str, Any]:
    sound = [row for row in rows if row["status"] != "failed"]
    point: dict[str, Any] = {
        "settings": settings,
        "trials": len(rows),
        "failed": len(rows) - len(sound),
    }
    point["initial"] = _median_and_quartiles([row["initial"] for row in sound])[0]
    point["plateau"], point["quartiles"] = _median_and_quartiles([row["plateau"] for row in sound])
    point["trained"], point["trained_quartiles"] = _median_and_quartiles(trained)
    return point


def _median_and_quartiles(errors: list[float | None]) -> tuple[float | None, list[float] | None]:
    if not (known := [error for error in errors if error is not None]):
        return None, None
    low, middle, high = np.percentile(known, (25, 50, 75)).tolist()
    return middle, [low, high]
