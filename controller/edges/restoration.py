"""What a restore achieved, and what is left over."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.edges.measurement import nullable
from controller.messages.wording import listed
from drivers.ports import Floats


@dataclass(frozen=True, eq=False)
class Restoration:
    edges: tuple[str, ...]
    #: The code that each edge was to reach. NaN where the snapshot gives none.
    goal_codes: Floats
    #: How many codes above its goal each edge was measured to be, the free twin's first.
    #: Infinite for an edge that is cut now and was not then; NaN where it is unknown.
    left_codes: Floats
    #: Every edge that was not cut in the snapshot is known to be within one code of where it was.
    ok: bool
    clocks: int
    notes: tuple[str, ...] = ()
    #: Edges whose code the snapshot did not fix well enough to say that.
    unsure: tuple[str, ...] = ()

    @property
    def reached(self) -> bool:
        """As `ok`, but taking the snapshot's best guess for each edge that it was unsure of."""
        return self.ok or (
            bool(self.unsure) and not any(abs(codes) > 1 for codes in self.left_over.values())
        )

    @property
    def left_over(self) -> dict[str, float]:
        """The edges that are off their goal, each with the codes by which its worse twin is."""
        left = np.nan_to_num(self.left_codes, nan=0.0, posinf=np.inf)
        worse = np.where(np.abs(left[0]) >= np.abs(left[1]), left[0], left[1])
        return {
            edge: codes for edge, codes in zip(self.edges, worse.tolist(), strict=True) if codes
        }

    @property
    def summary(self) -> str:
        """In one line."""
        if left := self.left_over:
            off = listed(
                (
                    f"{edge} " + ("cut" if codes == np.inf else f"{codes:+.0f}")
                    for edge, codes in left.items()
                ),
                6,
            )
            return f"after {self.clocks} clocks, codes are left over on {off}"
        if self.unsure:
            unsure = listed(self.unsure, 6)
            return f"after {self.clocks} clocks, each edge is where the snapshot has it, which was unsure of {unsure}"
        which = (
            "every edge"
            if np.isfinite(self.left_codes).all()
            else "every edge that could be checked"
        )
        return f"after {self.clocks} clocks, {which} is on its code"

    def details(self) -> dict[str, Any]:
        """For a line of a run's events."""
        return {
            "ok": self.ok,
            "reached": self.reached,
            "clocks": self.clocks,
            "left_over": list(self.left_over),
            "notes": list(self.notes),
            "unsure": list(self.unsure),
        }

    def document(self) -> dict[str, Any]:
        columns = zip(self.edges, *map(nullable, (self.goal_codes, *self.left_codes)), strict=True)
        edges = {
            edge: {"goal_code": goal, "free_left_codes": free, "clamped_left_codes": clamped}
            for edge, goal, free, clamped in columns
        }
        return {**self.details(), "edges": edges}
