"""Sets of terminals, resolved to channels once and then written or read in one call for each device."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from drivers.errors import HardwareError, InputError
from drivers.ports import Channels, Clock, Device, Floats, Peekable, Scanner, ScanTimes, Sequencer
from drivers.rig.interrupts import InterruptGuard
from drivers.rig.link import Link, Notify
from drivers.spec.rig_file import RigSpec
from drivers.spec.tolerances import Tolerances
from drivers.spec.tuning import Tuning
from drivers.spec.wiring import Correction, Terminal, Wiring, is_ground, split_channel

#: A reading beyond this is an overload, however the instrument spells one.
_OVERLOAD_VOLTS = 1e6
_READ_ATTEMPTS = 4


class Share(NamedTuple):
    """One device's share of a set of channels, and where each stands in the whole set."""

    link: Link
    channels: Channels
    places: list[int]


def share_out(channels: Iterable[str], links: Mapping[str, Link]) -> list[Share]:
    by_device: dict[str, dict[str, int]] = {}
    for place, channel in enumerate(channels):
        device, local = split_channel(channel)
        by_device.setdefault(device, {})[local] = place
    return [
        Share(links[name], tuple(places), list(places.values()))
        for name, places in by_device.items()
    ]


def takes_sequences(wiring: Wiring, devices: Mapping[str, Device]) -> bool:
    """Such an instrument times the trigger's hold itself, so no other may have a signal that could change in it."""
    if not any(isinstance(device, Sequencer) for device in devices.values()):
        return False
    used = {split_channel(channel)[0] for role, channel in wiring.channels() if role != "supply"}
    return len(used) == 1 and isinstance(devices[used.pop()], Sequencer)


class _Group:
    def __init__(self, channels: Mapping[Terminal, str], instruments: "Instruments") -> None:
        self.terminals = list(channels)
        #: A write to these, or a reading of them, can share its exchange with what comes next to it.
        self.sequenced = bool(channels) and instruments.sequenced
        self.shares = share_out(channels.values(), instruments.links)
        perfect = Correction()
        errors = [
            instruments.tolerances.corrections.get(channel, perfect)
            for channel in channels.values()
        ]
        self._gains = np.array([error.gain for error in errors])
        self._offsets = np.array([error.offset_volts for error in errors])
        self._perfect = all(error is perfect for error in errors)
        #: All on one device and in need of no correction, so that values can pass straight through.
        self._direct = len(self.shares) == 1 and self._perfect

    def corrected(self, volts: Floats) -> Floats:
        """Undo each channel's error: what to ask of an output, or what an input's reading means."""
        return volts if self._perfect else (volts - self._offsets) / self._gains


class Outputs(_Group):
    def __init__(self, channels: Mapping[Terminal, str], instruments: "Instruments") -> None:
        super().__init__(channels, instruments)
        self._spec = spec = instruments.spec
        self._channels = list(channels.values())
        self._low = spec.limits.min_volts
        self._high = spec.limits.max_volts
        # Near a limit there may be no room for a correction. Going without a measured one leaves the output as it
        # would be untuned. A written one can be of any size, so the output may fall short only by a little.
        written = [channel in spec.wiring.corrections for channel in self._channels]
        self._most_shortfall = (
            np.where(written, spec.limits.sag_volts, np.inf) if any(written) else None
        )
        self._grounded = [
            place for place, channel in enumerate(self._channels) if is_ground(channel)
        ]
        self.settle_s = spec.timing.settle_s
        self._sleep = instruments.clock.sleep

    def write(self, volts: Sequence[float]) -> None:
        """Set the outputs and wait for the network to settle. Sets none if any is outside the limits."""
        commands = self.checked_commands(volts)
        for link, channels, places in self.shares:
            share = (
                commands if len(places) == len(commands) else [commands[place] for place in places]
            )
            link.write(link.device.write_volts, channels, share)
        self._sleep(self.settle_s)

    def checked_commands(self, volts: Sequence[float]) -> Sequence[float]:
        """What to ask of the outputs for one row of voltages. Raises if any is outside the limits."""
        for value in volts:
            if not self._low <= value <= self._high:
                raise self._refusal(list(volts).index(value), value)
        if len(volts) != len(self.terminals):
            raise InputError(
                f"{len(volts)} voltages were given for {len(self.terminals)} nodes; give one for each"
            )
        if self._grounded:
            self._check_grounded(np.array([volts]))
        return volts if self._direct else self.commands(np.array(volts, dtype=float)).tolist()

    def commands(self, volts: Floats) -> Floats:
        """What to ask of the outputs for one row of voltages, or several. It is never outside the limits."""
        if self._perfect:
            return volts
        wanted = self.corrected(volts)
        commands = np.minimum(np.maximum(wanted, self._low), self._high)
        if self._most_shortfall is not None:
            for *row, place in np.argwhere(
                np.abs(wanted - commands) * self._gains > self._most_shortfall
            ):
                at = (*row, place)
                raise InputError(
                    f"{volts[at]:g} V on {self.terminals[place]} would take {wanted[at]:.3g} V from "
                    f"{self._channels[place]}, by its entry in wiring.corrections. That is outside the limits of "
                    f"{self._spec.name} ({self._low:g} to {self._high:g} V); check the entry, or stay further inside"
                )
        return commands

    def check(self, rows: Floats) -> None:
        allowed = (rows >= self._low) & (rows <= self._high)
        if not allowed.all():
            row, place = np.argwhere(~allowed)[0]
            raise self._refusal(place, rows[row, place])
        self._check_grounded(rows)
        if self._most_shortfall is not None:
            self.commands(rows)

    def _check_grounded(self, rows: Floats) -> None:
        for place in self._grounded:
            for volts in rows[rows[:, place] != 0, place]:
                raise InputError(
                    f"{self._channels[place]} is a ground terminal and cannot give {volts:g} V to "
                    f"{self.terminals[place]}; keep that node at 0 V, or put an analog output in the terminal's place"
                )

    def _refusal(self, place: int, volts: float) -> InputError:
        return InputError(
            f"{volts:g} V on {self.terminals[place]} is outside the limits of {self._spec.name} "
            f"({self._low:g} to {self._high:g} V); ask for a voltage inside them"
        )


class Inputs(_Group):
    def __init__(self, channels: Mapping[Terminal, str], instruments: "Instruments") -> None:
        super().__init__(channels, instruments)
        self._notify = instruments.notify
        self._guard = instruments.guard

    def read(self) -> list[float]:
        """One voltage for each terminal. An overload, NaN or short reply is read again, never returned."""
        if self._direct:
            return self._read(self.shares[0], _READ_ATTEMPTS)
        volts = np.empty(len(self.terminals))
        for share in self.shares:
            volts[share.places] = self._read(share, _READ_ATTEMPTS)
        corrected: list[float] = self.corrected(volts).tolist()
        return corrected

    def read_after(self, outputs: Outputs, volts: Sequence[float]) -> list[float]:
        """Write, settle and read, in one exchange where the instrument can."""
        if not (self.sequenced and outputs.sequenced):
            outputs.write(volts)
            return self.read()
        (share,), driven, commands = (
            self.shares,
            outputs.shares[0].channels,
            outputs.checked_commands(volts),
        )
        link = share.link
        read = link.write(
            link.device.write_then_read, driven, commands, outputs.settle_s, share.channels
        )
        read = self._if_sound(share, read, _READ_ATTEMPTS)
        return read if self._direct else self.corrected(np.array(read)).tolist()

    @property
    def peekable(self) -> bool:
        """Whether `peek` takes no time from a run."""
        return len(self.shares) == 1 and isinstance(self.shares[0].link.device, Peekable)

    def peek(self) -> list[float]:
        """As `read`, for a display: by the instrument's own way of looking on, if it has one."""
        link, channels, _ = self.shares[0]
        if not self.peekable:
            return self.read()
        volts: list[float] = self.corrected(
            np.array(link.call(link.device.peek_volts, channels))
        ).tolist()
        return volts

    def scan(self, outputs: Outputs, rows: Floats) -> Floats | None:
        """Readings for all the rows from one hardware-timed scan, or None if that cannot be had."""
        link, channels, _ = self.shares[0]
        if any(share.link is not link for share in (*self.shares, *outputs.shares)):
            return None
        if not isinstance(link.device, Scanner):
            return None
        driven = outputs.shares[0].channels
        asked = outputs.commands(rows)
        with self._guard:
            readings = link.call(link.device.scan_volts, driven, asked, channels, outputs.settle_s)
            if readings is None:
                return None
            link.note(driven, asked[-1].tolist())
        if (
            readings.shape != (len(rows), len(channels))
            or not np.abs(readings).max() < _OVERLOAD_VOLTS
        ):
            self._notify(
                "bad_reading", f"{link.name}: a scan held an overload, NaN or too few values"
            )
            return None
        return self.corrected(readings)

    def scan_ages_s(self) -> Floats | None:
        """How long before its last row each row of the last scan was read, if the instrument can tell."""
        device = self.shares[0].link.device
        if not isinstance(device, ScanTimes):
            return None
        times_s = device.scan_times_s()
        ages_s: Floats = times_s[-1] - times_s
        return ages_s

    def _read(self, share: Share, attempts: int) -> list[float]:
        link, channels, _ = share
        return self._if_sound(share, link.call(link.device.read_volts, channels), attempts)

    def _if_sound(self, share: Share, volts: list[float], attempts: int) -> list[float]:
        """These readings, or else new ones."""
        if len(volts) == len(share.channels) and math.hypot(*volts) < _OVERLOAD_VOLTS:
            return volts
        problem = self._problem(share, volts)
        self._notify("bad_reading", problem)
        if attempts == 1:
            raise HardwareError(
                f"{problem}, {_READ_ATTEMPTS} times running; check the sense cable and the input range"
            )
        return self._read(share, attempts - 1)

    def _problem(self, share: Share, volts: list[float]) -> str:
        link, channels, places = share
        if len(volts) != len(channels):
            return f"{link.name} sent {len(volts)} readings for {len(channels)} channels"
        bad = int(np.abs(volts).argmax())  # NaN counts as the largest.
        what = "NaN" if math.isnan(volts[bad]) else "an overload"
        return f"{self.terminals[places[bad]]} reads {what} on {link.name}:{channels[bad]}"


class Instruments(NamedTuple):
    """A rig's devices, with the description by which their channels are used."""

    spec: RigSpec
    tuning: Tuning | None
    tolerances: Tolerances
    links: Mapping[str, Link]
    clock: Clock
    guard: InterruptGuard
    notify: Notify
    #: From `takes_sequences`.
    sequenced: bool

    def outputs(self, channels: Mapping[Terminal, str]) -> Outputs:
        return Outputs(channels, self)

    def inputs(self, terminals: Iterable[Terminal]) -> Inputs:
        channels = {terminal: self.spec.sense_channel(terminal) for terminal in terminals}
        return Inputs(channels, self)
