"""checkpoint.json: all that a later process needs, beside the rows, to go on with a run."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller.records import layout
from drivers.errors import InputError


class Checkpoint(BaseModel):
    """Only `Training` makes one. Each dictionary is read by the part of the run that wrote it."""

    model_config = ConfigDict(frozen=True, populate_by_name=True, defer_build=True)

    #: The last row written; -1 before row 0.
    step: int
    #: The rig's clock when the run's time was zero.
    origin_s: float
    trigger: bool
    settings: dict[str, Any]
    examples: dict[str, Any] = Field(alias="lesson")
    counts: dict[str, int]
    confusion: dict[str, dict[str, int]] | None
    #: What the supervisor had on the rig, and had learned of it.
    supervisor: dict[str, Any] | None = Field(alias="held")
    #: From `Rig.dump_state`.
    bench: dict[str, Any] | None
    #: The edges were being clocked by something other than the training.
    steering: bool = False
    edge_tracker: dict[str, Any] | None = Field(None, alias="monitor")
    low_error_stop: dict[str, Any] | None = None
    #: By the rig's clock, how much of the run has gone on evaluation.
    evaluation_s: float = 0.0
    #: The row of `step`, if steps.csv may not have taken it.
    unwritten_row: str | None = None

    def text(self) -> str:
        document = self.model_dump(
            by_alias=True, exclude=None if self.unwritten_row else {"unwritten_row"}
        )
        return json.dumps({"format": layout.FORMAT, **document}) + "\n"


def checkpoint_from(document: dict[str, Any], path: Path) -> Checkpoint:
    try:
        return Checkpoint.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"{path}: is damaged ({first['loc'][0]}: {first['msg']}); restore it from a copy"
        ) from None
