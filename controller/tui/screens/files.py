"""Complete a file's name as it is typed."""

import asyncio
import glob
from itertools import islice

from textual.suggester import Suggester

#: At most this many names are looked at, so that a huge folder does not hold up the offer.
_MOST_NAMES = 500


class FileNames(Suggester):
    """Offers the first name that begins with what is typed, preferring those with this suffix."""

    def __init__(self, suffix: str) -> None:
        super().__init__(use_cache=False, case_sensitive=True)
        self._suffix = suffix

    async def get_suggestion(self, value: str) -> str | None:
        """Look for a name on another thread, since a disk may be slow."""
        return await asyncio.to_thread(self._best_name, value)

    def _best_name(self, start: str) -> str | None:
        if "\0" in start:
            return None
        matches = glob.iglob(glob.escape(start) + "*")  # noqa: PTH207 - the name must stay as typed
        names = [name for name in islice(matches, _MOST_NAMES) if name.isprintable()]
        preferred = [name for name in names if name.endswith(self._suffix)]
        if preferred:
            return min(preferred)
        return min(names, default=None)
