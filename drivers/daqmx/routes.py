"""Split the channels of a read or a write among banks, each of which is one DAQmx task."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from drivers.daqmx.banks import Bank
from drivers.ports import Channels, Indices

AnyBank = TypeVar("AnyBank", bound=Bank)

#: The cache of routes is emptied once it has more than this. A run needs only a few.
_MOST_CACHED_ROUTES = 256


@dataclass(frozen=True)
class Leg(Generic[AnyBank]):
    """The part of a call that goes to one bank."""

    bank: AnyBank
    #: Where the leg's channels stand among the bank's.
    in_bank: Indices
    #: Where they stand among the call's.
    in_call: Indices


class Routes(Generic[AnyBank]):
    """The banks of one kind, and the way from a call's channels to them.

    Args:
        banks: The banks, in the order in which a call visits them.
        grounds: Ground terminals that stand in for outputs. They are in no bank, because nothing is
            written to them.
    """

    def __init__(self, banks: list[AnyBank], grounds: Channels = ()) -> None:
        self.banks = banks
        self.grounds = grounds
        self._cache: dict[Channels, list[Leg[AnyBank]]] = {}

    def legs(self, channels: Channels) -> list[Leg[AnyBank]]:
        """Return a leg for each bank that has any of these. An unwired channel is a `KeyError`."""
        if channels not in self._cache:
            if len(self._cache) > _MOST_CACHED_ROUTES:
                self._cache.clear()
            self._cache[channels] = self._find_legs(channels)
        return self._cache[channels]

    def _find_legs(self, channels: Channels) -> list[Leg[AnyBank]]:
        wired = set(self.grounds)
        for bank in self.banks:
            wired.update(bank.channels)
        for channel in channels:
            if channel not in wired:
                raise KeyError(channel)

        legs = []
        for bank in self.banks:
            in_call = [place for place, channel in enumerate(channels) if channel in bank.channels]
            if in_call:
                in_bank = [bank.channels.index(channels[place]) for place in in_call]
                legs.append(Leg(bank, np.array(in_bank), np.array(in_call)))
        return legs
