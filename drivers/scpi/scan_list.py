"""Which channels a meter scans. It keeps that list in non-volatile memory, which wears with each write."""

from collections.abc import Iterable

_FIRST_REVIEW_READS = 32
#: A Keithley 2700-series meter refuses a shorter list.
_FEWEST = 2


class ScanList:
    """Holds every wired channel at first, and again whenever a read asks for one that it lacks.

    Channels that go unread for a while are dropped, since each costs time and a relay's closing. That while
    doubles every time, so a million reads rewrite the list about thirty times at most, whatever they ask for.
    """

    def __init__(self, wired: Iterable[str]) -> None:
        self._wired = self._held = frozenset(wired)
        self._asked: set[str] = set()
        self._reads = 0
        self._review_after = _FIRST_REVIEW_READS

    def covering(self, channels: Iterable[str]) -> frozenset[str]:
        """The channels to scan for a read of these."""
        self._asked.update(channels)
        self._reads += 1
        if not self._asked <= self._held:
            self._held = self._wired | self._asked
        elif self._reads >= self._review_after:
            if _FEWEST <= len(self._asked) < len(self._held):
                self._held = frozenset(self._asked)
                self._review_after *= 2
            self._asked = set()
            self._reads = 0
        return self._held
