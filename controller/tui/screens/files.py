"""Complete a file's name as it is typed."""

import asyncio
import glob
from itertools import islice

from textual.suggester import Suggester


class FileNames(Suggester):
    def __init__(self, suffix: str) -> None:
        super().__init__(use_cache=False, case_sensitive=True)
        self._suffix = suffix

    async def get_suggestion(self, value: str) -> str | None:
        return await asyncio.to_thread(self._first, value)

    def _first(self, value: str) -> str | None:
        if "\0" in value:
            return None
        names = islice(glob.iglob(glob.escape(value) + "*"), 500)  # noqa: PTH207 - the name must stay as typed
        return min((name for name in names if name.isprintable()), key=self._rank, default=None)

    def _rank(self, name: str) -> tuple[bool, str]:
        return not name.endswith(self._suffix), name
