"""An instrument's channels of one kind.

The "profile" is the instrument's description, and a "template" is a list of its commands with
placeholders for the channels.
"""

import re
from collections.abc import Iterable, Sequence

from drivers.errors import InputError
from drivers.ports import Channels
from drivers.scpi.dialogue import Dialogue
from drivers.scpi.templates import fill

_TRAILING_NUMBER = re.compile(r"[0-9]{1,6}$")


class Bank:
    """Looks up the channels that the wiring names, and reads numbers from them.

    A name from the wiring is never sent to the instrument. The profile's spelling of it is.

    Args:
        dialogue: The dialogue with the instrument.
        names: The channels, in the order in which the instrument answers for them.
        lacks: How the message about an unknown channel begins, such as "dmm has no input".
    """

    def __init__(self, dialogue: Dialogue, names: Sequence[str], lacks: str) -> None:
        self._dialogue = dialogue
        self._names = names
        self._places = {name.lower(): place for place, name in enumerate(names)}
        self._lacks = lacks

    def name(self, written: str) -> str:
        """Return the profile's spelling of a channel."""
        return self._names[self._place(written)]

    def ordered(self, channels: Iterable[str]) -> list[str]:
        """Return each of these channels once, in the profile's spelling and order."""
        places = {self._place(channel) for channel in channels}
        return [self._names[place] for place in sorted(places)]

    def read(
        self,
        template: Sequence[str],
        channels: Channels,
        first: Sequence[str] = (),
        pattern: re.Pattern[str] | None = None,
    ) -> list[float]:
        """Return a number for each channel, in the order asked for.

        Args:
            template: The queries that read the channels.
            channels: The channels to read.
            first: Commands to send before the queries.
            pattern: What each number must look like. By default any number will do.
        """
        if not channels:
            return []
        # A scan answers in the instrument's order, whatever order it was given.
        ordered = self.ordered(channels)
        commands = [*first, *fill(template, ordered)]
        numbers = self._dialogue.exchange(commands, len(ordered), pattern)
        by_name = dict(zip(ordered, numbers, strict=True))
        return [by_name[self.name(channel)] for channel in channels]

    def _place(self, written: str) -> int:
        try:
            return self._places[written.lower()]
        except KeyError:
            raise InputError(
                f"{self._lacks} {written!r}; choose from {_in_brief(self._names)}"
            ) from None


def _in_brief(names: Sequence[str]) -> str:
    """List the names, with each run of consecutive numbers shortened to `101 to 120`."""
    runs: list[list[str]] = []
    successor = None
    for name in names:
        if name == successor:
            runs[-1].append(name)
        else:
            runs.append([name])
        # The name that would continue this run: "102" after "101".
        successor = _TRAILING_NUMBER.sub(lambda number: str(int(number[0]) + 1), name)
    return ", ".join(map(_run_text, runs))


def _run_text(run: list[str]) -> str:
    if len(run) == 1:
        return run[0]
    return f"{run[0]} to {run[-1]}"
