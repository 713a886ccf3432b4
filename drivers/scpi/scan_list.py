"""Choose the channels that a meter scans, so that its list of them seldom changes.

A meter keeps that list in non-volatile memory, which wears with each write.
"""

from collections.abc import Iterable

#: The first review comes after this many reads, which soon shows what a task keeps asking for.
_FIRST_REVIEW_READS = 32
#: A Keithley 2700-series meter refuses a list that is shorter than this.
_FEWEST_CHANNELS = 2


class ScanList:
    """Holds every wired channel at first, and again whenever a read asks for one that it lacks.

    A review drops the channels that have gone unread since the last one, since each costs time and
    a relay's closing. Each such drop doubles the interval between reviews. A million reads
    therefore rewrite the list about thirty times at most, whatever they ask for.
    """

    def __init__(self, wired: Iterable[str]) -> None:
        self._wired = frozenset(wired)
        self._scanned = self._wired
        self._asked_since_review: set[str] = set()
        self._reads_since_review = 0
        self._reads_per_review = _FIRST_REVIEW_READS

    def covering(self, channels: Iterable[str]) -> frozenset[str]:
        """Count a read of these channels, and return the channels to scan for it."""
        self._asked_since_review.update(channels)
        self._reads_since_review += 1
        if not self._asked_since_review.issubset(self._scanned):
            self._scanned = self._wired | self._asked_since_review
        elif self._reads_since_review >= self._reads_per_review:
            self._review()
        return self._scanned

    def _review(self) -> None:
        """Drop the channels that have gone unread, unless too few would be left."""
        if _FEWEST_CHANNELS <= len(self._asked_since_review) < len(self._scanned):
            self._scanned = frozenset(self._asked_since_review)
            self._reads_per_review *= 2
        self._asked_since_review = set()
        self._reads_since_review = 0
