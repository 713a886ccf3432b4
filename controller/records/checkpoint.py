"""checkpoint.json: all that a later process needs, beside steps.csv, to go on with a run."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller.records import layout
from drivers.errors import InputError
from drivers.ports import Floats


class Checkpoint(BaseModel):
    """The state of a run after one of its steps.

    Each dictionary is read only by the part of the run that wrote it. Where a field has an alias,
    that is its key in the file.
    """

    model_config = ConfigDict(frozen=True, populate_by_name=True, defer_build=True)

    #: The step of the last row that was written, or -1 before row 0.
    step: int
    #: The rig's clock when the run's time was zero.
    origin_s: float
    #: The level of the trigger line.
    trigger: bool
    settings: dict[str, Any]
    #: What the source of examples has measured or been told.
    examples: dict[str, Any] = Field(alias="lesson")
    #: The counts and the confusion table of the run's summary so far.
    counts: dict[str, int]
    confusion: dict[str, dict[str, int]] | None
    #: What the supervisor had on the rig, and had learned of it.
    supervisor: dict[str, Any] | None = Field(alias="held")
    #: The state of a simulated bench, from `Rig.dump_state`.
    bench: dict[str, Any] | None
    #: Whether the edges were being clocked by something other than the training.
    steering: bool = False
    edge_tracker: dict[str, Any] | None = Field(None, alias="monitor")
    low_error_stop: dict[str, Any] | None = None
    #: The time that the run has spent on tests, by the rig's clock.
    evaluation_s: float = 0.0
    #: The error of the last test, against which the next is checked for a wild reading.
    last_error: float | None = None
    #: A regression's outputs in its first test and in its last, by the steps of those tests.
    tested: dict[int, list[list[float]]] = Field(default_factory=dict)
    #: Whether the run checks its own result.
    checks_result: bool = True
    #: The row of `step`, if writing it to steps.csv failed. `resume` then appends it.
    unwritten_row: str | None = None

    def tested_outputs(self) -> dict[int, Floats]:
        """Return `tested` as arrays, with a row for each test row and a column for each output."""
        return {step: np.array(outputs) for step, outputs in self.tested.items()}

    def text(self) -> str:
        """Return the contents of checkpoint.json."""
        document = self.model_dump(by_alias=True)
        if not self.unwritten_row:
            del document["unwritten_row"]
        return json.dumps({"format": layout.FORMAT, **document}) + "\n"


def checkpoint_from(document: dict[str, Any], path: Path) -> Checkpoint:
    """Check a document that was read from `path`, and return it as a checkpoint."""
    try:
        return Checkpoint.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"{path}: is damaged ({first['loc'][0]}: {first['msg']}); restore it from a copy"
        ) from None
