"""How far the doctor's trials take an edge, which follows from the number of taps."""

from typing import NamedTuple


class Distances(NamedTuple):
    """The distances, in codes, for chips that have this many taps."""

    taps: int

    @property
    def reach(self) -> int:
        """The clocks in one block of chance steps. It is even, so that anchors end in place."""
        return min(max(2 * (3 * self.taps // 64), 2), 12)

    @property
    def room(self) -> int:
        """How far from both end stops each edge is put first. No trial takes it further."""
        return min(max(self.reach + self.reach // 4, 4), self.taps // 8)

    @property
    def stride(self) -> int:
        """How far each edge is moved each way, to measure its step."""
        return max(self.reach // 2, 2)

    @property
    def high_clocks(self) -> int:
        """The clocks sent at the top of the voltage range. Each wrong one costs two codes."""
        return min(self.room // 2, 4)

    @property
    def high_code(self) -> float:
        """Above this code, a few codes between twins are lost in the mismatch of their chips."""
        return 0.55 * self.taps

    @property
    def descent(self) -> int:
        """How far such edges are taken down, to compare their twins there too. It is even."""
        return 2 * (5 * self.taps // 32)
