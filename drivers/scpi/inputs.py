"""Analog inputs, read by a query or by scanning a list."""

import math

from drivers.ports import Channels
from drivers.scpi.bank import Bank
from drivers.scpi.scan_list import ScanList
from drivers.scpi.settings import Inputs
from drivers.scpi.templates import fill

#: The number by which SCPI spells infinity.
_OVERLOAD = 9.9e37
#: The number by which SCPI spells NaN.
_NOT_A_NUMBER = 9.91e37


class Meter:
    """Reads an instrument's inputs. The list of channels to scan is sent only when it changes."""

    def __init__(self, bank: Bank, role: Inputs, wired: Channels) -> None:
        self._bank = bank
        self._role = role
        self._scan_list: ScanList | None = None
        if role.select and role.keep_list:
            self._scan_list = ScanList(bank.ordered(wired))
        #: The channels that the instrument is set to scan. None if that is not known.
        self._selected: list[str] | None = None

    def forget(self) -> None:
        """Have the next read send the scan list again."""
        self._selected = None

    def read(self, channels: Channels) -> list[float]:
        """Return the volts on each channel. An overload reads as infinite."""
        if not channels:
            return []
        asked = [self._bank.name(channel) for channel in channels]
        if self._scan_list is None:
            scanned = self._bank.ordered(asked)
        else:  # Scan more than was asked for, if that saves changing the list.
            scanned = self._bank.ordered(self._scan_list.covering(asked))

        select = []
        if scanned != self._selected:
            select = fill(self._role.select, scanned)
        self._selected = None  # Until the instrument confirms, either list may stand.
        readings = self._bank.read(self._role.read, tuple(scanned), select, self._role.pattern)
        self._selected = scanned

        by_name = dict(zip(scanned, readings, strict=True))
        return [_as_volts(by_name[name]) for name in asked]


def _as_volts(reading: float) -> float:
    """Return the reading, with SCPI's numbers for infinity and NaN turned into Python's."""
    if abs(reading) < _OVERLOAD:
        return reading
    if abs(reading) == _NOT_A_NUMBER:
        return math.nan
    return math.copysign(math.inf, reading)
