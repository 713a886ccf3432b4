"""The `[board]` table of a rig file: which digipots the edges are made of."""

from typing import Self

from pydantic import Field, model_validator

from drivers.files.tables import Table

#: The most taps that any digipot has.
MOST_TAPS = 1024


class Board(Table):
    """Describes any up/down digipot. The defaults are those of the AD5220."""

    #: How many positions the wiper has. The codes run from 0 to one less than this.
    taps: int = Field(128, ge=16, le=MOST_TAPS)
    #: The code that every chip starts at. By default it is half of `taps`.
    power_up_code: int | None = Field(None, ge=0)
    #: The least resistance of an edge at code 0, from which currents are planned.
    wiper_ohms: float = Field(45.0, ge=1, le=1e4)

    @model_validator(mode="after")
    def _check_code(self) -> Self:
        if self.start_code > self.top_code:
            raise ValueError(
                f"power_up_code is {self.power_up_code}, but {self.taps} taps have the codes 0 to "
                f"{self.top_code}; correct one of them"
            )
        return self

    @property
    def top_code(self) -> int:
        """The code of the highest resistance."""
        return self.taps - 1

    @property
    def start_code(self) -> int:
        """The code at power-up, whether or not the file gives it."""
        return self.taps // 2 if self.power_up_code is None else self.power_up_code
