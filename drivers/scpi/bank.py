"""An instrument's channels of one kind."""

import re
from collections.abc import Iterable, Sequence

from drivers.errors import InputError
from drivers.ports import Channels
from drivers.scpi.dialogue import Dialogue
from drivers.scpi.templates import fill


class Bank:
    """A name from the wiring is only ever looked up here. What is sent is the profile's own spelling of it."""

    def __init__(self, dialogue: Dialogue, names: Sequence[str], where: str) -> None:
        self._dialogue = dialogue
        self._names = names
        self._places = {name.lower(): place for place, name in enumerate(names)}
        self._where = where

    def name(self, written: str) -> str:
        return self._names[self._place(written)]

    def ordered(self, channels: Iterable[str]) -> list[str]:
        """Each once, in the instrument's order."""
        return [self._names[place] for place in sorted(set(map(self._place, channels)))]

    def read(
        self,
        template: Sequence[str],
        channels: Channels,
        first: Sequence[str] = (),
        shape: re.Pattern[str] | None = None,
    ) -> list[float]:
        """A number for each channel. A scan answers in the instrument's order, whatever order it was given."""
        if not channels:
            return []
        ordered = self.ordered(channels)
        numbers = self._dialogue.exchange([*first, *fill(template, ordered)], len(ordered), shape)
        by_name = dict(zip(ordered, numbers, strict=True))
        return [by_name[self.name(channel)] for channel in channels]

    def _place(self, written: str) -> int:
        try:
            return self._places[written.lower()]
        except KeyError:
            raise InputError(
                f"{self._where} {written!r}; choose from {_in_brief(self._names)}"
            ) from None


def _in_brief(names: Sequence[str]) -> str:
    """With each run of numbers as `first to last`."""
    runs: list[list[str]] = []
    for name in names:
        if runs and name == re.sub(
            r"[0-9]{1,6}$", lambda last: str(int(last[0]) + 1), runs[-1][-1]
        ):
            runs[-1].append(name)
        else:
            runs.append([name])
    return ", ".join(run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)
