"""Loose contacts, which open and close by the clock."""

import math
from typing import NamedTuple


class Contact(NamedTuple):
    """A contact that is open for `open_s` in every `every_s`. One opening begins at `phase_s`."""

    open_s: float
    every_s: float
    phase_s: float

    def is_open(self, time_s: float) -> bool:
        """Say whether the contact is open at this moment."""
        return self._since_opening_s(time_s) < self.open_s

    def next_change_s(self, time_s: float) -> float:
        """Return when the contact next opens or closes."""
        if self.open_s >= self.every_s:
            return math.inf
        opened_s = time_s - self._since_opening_s(time_s)
        if self.is_open(time_s):
            return opened_s + self.open_s
        return opened_s + self.every_s

    def _since_opening_s(self, time_s: float) -> float:
        return (time_s - self.phase_s) % self.every_s
