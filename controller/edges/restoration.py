"""What a restore achieved, and what is left over."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.edges.measurement import CLAMPED, FREE, nullable
from controller.messages.wording import listed
from drivers.ports import Floats

#: The summary names at most this many edges, so that it fits a line.
_MOST_NAMED = 6


@dataclass(frozen=True, eq=False)
class Restoration:
    """How close a restore brought the edges to a snapshot.

    Args:
        edges: The edges' names, in the order of the arrays.
        goal_codes: The code that each edge was to reach, or NaN where the snapshot gives none.
        left_codes: How many codes above its goal each edge was measured to be, with a row for the
            free twin and one for the clamped. It is infinite for an edge that has been cut since
            the snapshot, and NaN where it is unknown.
        ok: Whether every edge that was not cut in the snapshot is known to be within one code of
            where it was.
        clocks: The number of clocks sent.
        notes: Sentences on what could not be restored or checked.
        unsure: The edges that the snapshot did not fix well enough to be restored within one code.
        checked: Whether the rig was steady enough for the result to be checked.
    """

    edges: tuple[str, ...]
    goal_codes: Floats
    left_codes: Floats
    ok: bool
    clocks: int
    notes: tuple[str, ...] = ()
    unsure: tuple[str, ...] = ()
    checked: bool = True

    @property
    def reached(self) -> bool:
        """Whether the restore is `ok`, if the snapshot's best guesses are taken to be right."""
        if self.ok:
            return True
        missed = any(abs(codes) > 1 for codes in self.left_over.values())
        return self.checked and bool(self.unsure) and not missed

    @property
    def left_over(self) -> dict[str, float]:
        """The edges that are off their goal, and by how many codes in the twin that is further."""
        free, clamped = np.nan_to_num(self.left_codes, nan=0.0, posinf=np.inf)
        worse = np.where(np.abs(free) >= np.abs(clamped), free, clamped).tolist()
        return {edge: codes for edge, codes in zip(self.edges, worse, strict=True) if codes}

    @property
    def summary(self) -> str:
        """The outcome in one line."""
        if self.left_over:
            misses = [_miss_text(edge, codes) for edge, codes in self.left_over.items()]
            outcome = f"codes are left over on {listed(misses, _MOST_NAMED)}"
        elif not self.checked:
            outcome = "the edges could not be checked"
        elif self.unsure:
            unsure = listed(self.unsure, _MOST_NAMED)
            outcome = f"each edge is where the snapshot has it, which was unsure of {unsure}"
        elif np.isfinite(self.left_codes).all():
            outcome = "every edge is on its code"
        else:
            outcome = "every edge that could be checked is on its code"
        return f"after {self.clocks} clocks, {outcome}"

    def details(self) -> dict[str, Any]:
        """Return the outcome as JSON values, short enough for one line of a run's events."""
        return {
            "ok": self.ok,
            "reached": self.reached,
            "clocks": self.clocks,
            "left_over": list(self.left_over),
            "notes": list(self.notes),
            "unsure": list(self.unsure),
        }

    def document(self) -> dict[str, Any]:
        """Return the `details`, together with each edge's goal and its distance from that goal."""
        rows = zip(
            self.edges,
            nullable(self.goal_codes),
            nullable(self.left_codes[FREE]),
            nullable(self.left_codes[CLAMPED]),
            strict=True,
        )
        edges = {
            edge: {"goal_code": goal, "free_left_codes": free, "clamped_left_codes": clamped}
            for edge, goal, free, clamped in rows
        }
        return {**self.details(), "edges": edges}


def _miss_text(edge: str, codes: float) -> str:
    if codes == np.inf:
        return f"{edge} cut"
    return f"{edge} {codes:+.0f}"
