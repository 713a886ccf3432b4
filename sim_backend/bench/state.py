"""The simulator's state, as a state file or a run's checkpoint holds it."""

import json
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from drivers.errors import InputError
from drivers.files.refusals import cannot_write
from drivers.files.tables import check_format
from drivers.files.text import read_text, write_atomically
from sim_backend.board.tolerances import Chips
from sim_backend.settings import AD5220

#: The version of the stored format.
FORMAT = 1

_Codes = list[Annotated[int, Field(ge=0)]]
#: What `Noise.position` returns.
_Position = Annotated[list[int], Field(min_length=3, max_length=3)]


class BenchState(BaseModel):
    """All that a simulated bench needs in order to go on where it stopped."""

    format: int = FORMAT
    edges: list[str]
    #: A file that lacks this key is from a release that simulated only the AD5220.
    taps: int = AD5220.taps
    free_codes: _Codes
    clamped_codes: _Codes
    #: These are only for readers of the file, with None for a cut edge. On loading, resistances
    #: follow from the codes and the chips.
    free_ohms: list[float | None]
    clamped_ohms: list[float | None]
    steps: int = Field(ge=0)
    output_volts: list[float]
    trigger: bool
    closed_terminals: list[int]
    #: `[terminal, output]` for each lead of a manual patch.
    leads: list[tuple[int, int]]
    #: Edges pulled out during a session, beside the rig file's faults.
    cut_edges: list[str]
    #: `[edge, step]` for each twin_offset that has struck since power-up, and `[-1, step]` for
    #: each brown_out.
    offsets_made: list[tuple[int, int]] = []
    powered: bool
    power_ups: int
    time_s: float
    seed: int = Field(ge=0)
    #: The fields of `Chips`, by name.
    chips: dict[str, list[float]]
    comparator_noise: _Position
    read_noise: _Position
    spike_chances: _Position = [0, 0, 0]
    clock_chances: _Position = [0, 0, 0]
    #: The voltage and time of the last conversion. It is kept only if a sense wire is loose.
    input_charge: tuple[float, float] = (0.0, 0.0)
    #: The step count when the session that saved this state began.
    opened_at_steps: int
    #: A session opened the bench and never closed it, so the board has moved on from this file.
    abandoned: bool

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        lists: list[list[Any]] = [self.free_codes, self.clamped_codes]
        lists += [self.chips.get(part, []) for part in Chips._fields]
        if any(len(values) != len(self.edges) for values in lists):
            raise ValueError("its lists do not each have one entry for each edge")
        if max(self.free_codes + self.clamped_codes, default=0) >= self.taps:
            raise ValueError(f"free_codes and clamped_codes must be less than {self.taps}")
        return self


def read_state(path: Path, edges: tuple[str, ...], taps: int) -> BenchState:
    """Read a state file, and raise `InputError` unless its board has these edges and taps."""
    cure = "delete it to power up a new board, or name another state_file"
    text = read_text(path)
    try:
        raw: Any = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON ({error}); {cure}") from None
    if isinstance(raw, dict) and isinstance(raw.get("format"), int):
        check_format(raw["format"], FORMAT, str(path))
    try:
        state = BenchState.model_validate(raw)
    except ValidationError as error:
        first = error.errors()[0]
        problem = first["msg"]
        if first["loc"]:
            problem = f"{first['loc'][0]}: {problem}"
        raise InputError(f"{path}: not a simulator's state file ({problem}); {cure}") from None
    if tuple(state.edges) != edges:
        raise InputError(f"{path}: holds a board with other edges than the rig file's; {cure}")
    if state.taps != taps:
        raise InputError(f"{path}: holds chips with {state.taps} taps, not {taps}; {cure}")
    return state


def write_state(path: Path, state: BenchState) -> None:
    """Write the state file whole, or else leave it as it was and raise `InputError`."""
    try:
        write_atomically(path, state.model_dump_json() + "\n")
    except OSError as error:
        raise InputError(cannot_write(path, error, "check sim.state_file")) from None
