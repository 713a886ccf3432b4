"""Groups of terminals that are written or read together, in one call to each device.

This is where voltages are held to the limits, channels are corrected, and bad readings are caught.
"""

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

#: No node is near this voltage, so a larger reading is an instrument's way to show an overload.
_OVERLOAD_VOLTS = 1e6
#: This many bad readings in a row are a fault, and no longer a glitch.
_READ_ATTEMPTS = 4


class Share(NamedTuple):
    """One device's share of a group of channels."""

    link: Link
    #: The channels' names on that device.
    channels: Channels
    #: Where each of those channels stands in the whole group.
    places: list[int]


def share_out(channels: Iterable[str], links: Mapping[str, Link]) -> list[Share]:
    """Sort channels, each written `device:channel`, into one share for each device."""
    places_by_device: dict[str, dict[str, int]] = {}
    for place, channel in enumerate(channels):
        device, local_name = split_channel(channel)
        places_by_device.setdefault(device, {})[local_name] = place
    return [
        Share(links[device], tuple(places), list(places.values()))
        for device, places in places_by_device.items()
    ]


def takes_sequences(wiring: Wiring, devices: Mapping[str, Device]) -> bool:
    """Say whether one `Sequencer` has every output, input and line of the rig.

    A sequencer times the trigger's hold itself. It could not keep another device from changing a
    signal during that hold.
    """
    if not any(isinstance(device, Sequencer) for device in devices.values()):
        return False
    signals = [channel for role, channel in wiring.channels() if role != "supply"]
    used = {device for device, _ in map(split_channel, signals)}
    return len(used) == 1 and isinstance(devices[used.pop()], Sequencer)


class _Group:
    """What `Outputs` and `Inputs` have in common: their devices, and their corrections."""

    def __init__(self, channels: Mapping[Terminal, str], instruments: "Instruments") -> None:
        self.terminals = list(channels)
        self.shares = share_out(channels.values(), instruments.links)
        #: Whether a write and the reading or trigger that follows it can be one exchange.
        self.sequenced = bool(channels) and instruments.sequenced

        known = instruments.tolerances.corrections
        no_correction = Correction()
        corrections = [known.get(channel, no_correction) for channel in channels.values()]
        self._gains = np.array([correction.gain for correction in corrections])
        self._offsets = np.array([correction.offset_volts for correction in corrections])
        self._uncorrected = all(correction is no_correction for correction in corrections)
        #: Whether values can pass straight to or from one device, which saves time in each step.
        self._direct = len(self.shares) == 1 and self._uncorrected

    def corrected(self, volts: Floats) -> Floats:
        """Undo each channel's error. Return what to ask of an output, or what a reading means."""
        if self._uncorrected:
            return volts
        return (volts - self._offsets) / self._gains


class Outputs(_Group):
    """Driven terminals that are set together.

    A "command" is the voltage that is asked of an output, so that its node gets the wanted one.
    """

    def __init__(self, channels: Mapping[Terminal, str], instruments: "Instruments") -> None:
        super().__init__(channels, instruments)
        spec = instruments.spec
        self.settle_s = max(spec.timing.settle_s, instruments.tolerances.least_settle_s)
        self._sleep = instruments.clock.sleep
        self._rig_name = spec.name
        self._channels = list(channels.values())
        self._low = spec.limits.min_volts
        self._high = spec.limits.max_volts
        self._grounded_places = [
            place for place, channel in enumerate(self._channels) if is_ground(channel)
        ]

        # Near a limit there may be no room for a correction, and the output falls short. Without
        # a measured correction it is only as wrong as it was untuned. A correction that is written
        # in the rig file can be of any size, so there the shortfall is limited.
        self._most_shortfall_volts: Floats | None = None
        in_rig_file = [channel in spec.wiring.corrections for channel in self._channels]
        if any(in_rig_file):
            self._most_shortfall_volts = np.where(in_rig_file, spec.limits.sag_volts, np.inf)

    def write(self, volts: Sequence[float]) -> None:
        """Set the outputs and let the network settle. If any voltage is refused, none is set."""
        commands = self.checked_commands(volts)
        for share in self.shares:
            if len(share.places) == len(commands):
                own_commands = commands
            else:
                own_commands = [commands[place] for place in share.places]
            share.link.write_volts(share.channels, own_commands)
        self._sleep(self.settle_s)

    def checked_commands(self, volts: Sequence[float]) -> Sequence[float]:
        """Return the commands for one row of voltages, or raise if the outputs may not give it."""
        low = self._low
        high = self._high
        for value in volts:
            if not low <= value <= high:
                raise self._outside_limits_error(list(volts).index(value), value)
        if len(volts) != len(self.terminals):
            raise InputError(
                f"{len(volts)} voltages were given for {len(self.terminals)} nodes; "
                "give one for each"
            )
        if self._grounded_places:
            self._check_grounded(np.array([volts]))
        if self._direct:
            return volts
        return self.commands(np.array(volts, dtype=float)).tolist()

    def commands(self, volts: Floats) -> Floats:
        """Return the commands for one or more rows of voltages. No correction passes a limit."""
        if self._uncorrected:
            return volts
        wanted = self.corrected(volts)
        commands = np.minimum(np.maximum(wanted, self._low), self._high)
        if self._most_shortfall_volts is not None:
            too_short = np.abs(wanted - commands) * self._gains > self._most_shortfall_volts
            if too_short.any():
                *row, place = np.argwhere(too_short)[0]
                raise self._no_room_error(place, volts[*row, place], wanted[*row, place])
        return commands

    def check(self, rows: Floats) -> None:
        """Raise unless the outputs may give every one of these rows of voltages."""
        allowed = (rows >= self._low) & (rows <= self._high)
        if not allowed.all():
            row, place = np.argwhere(~allowed)[0]
            raise self._outside_limits_error(place, rows[row, place])
        self._check_grounded(rows)
        if self._most_shortfall_volts is not None:
            self.commands(rows)  # This raises if a correction has no room.

    def _check_grounded(self, rows: Floats) -> None:
        """Raise if a row asks anything but 0 V of a ground terminal."""
        for place in self._grounded_places:
            asked = rows[:, place]
            not_zero = asked[asked != 0]
            if len(not_zero):
                raise InputError(
                    f"{self._channels[place]} is a ground terminal and cannot give "
                    f"{not_zero[0]:g} V to {self.terminals[place]}; keep that node at 0 V, "
                    "or put an analog output in the terminal's place"
                )

    def _outside_limits_error(self, place: int, volts: float) -> InputError:
        return InputError(
            f"{volts:g} V on {self.terminals[place]} is outside the limits of {self._rig_name} "
            f"({self._low:g} to {self._high:g} V); ask for a voltage inside them"
        )

    def _no_room_error(self, place: int, volts: float, command: float) -> InputError:
        return InputError(
            f"{volts:g} V on {self.terminals[place]} would take {command:.3g} V from "
            f"{self._channels[place]}, by its entry in wiring.corrections. That is outside the "
            f"limits of {self._rig_name} ({self._low:g} to {self._high:g} V); "
            "check the entry, or stay further inside"
        )


class Inputs(_Group):
    """Sensed terminals that are read together."""

    def __init__(self, channels: Mapping[Terminal, str], instruments: "Instruments") -> None:
        super().__init__(channels, instruments)
        self._notify = instruments.notify
        self._guard = instruments.guard

    def read(self) -> list[float]:
        """Return each terminal's voltage. After an overload, a NaN or a short reply, read again."""
        if self._direct:
            return self._read_share(self.shares[0])
        volts = np.empty(len(self.terminals))
        for share in self.shares:
            volts[share.places] = self._read_share(share)
        return self.corrected(volts).tolist()

    def read_after(self, outputs: Outputs, volts: Sequence[float]) -> list[float]:
        """Set outputs, let the network settle, and `read`, in one exchange if the device can."""
        if not (self.sequenced and outputs.sequenced):
            outputs.write(volts)
            return self.read()

        (share,) = self.shares
        link = share.link
        driven = outputs.shares[0].channels
        commands = outputs.checked_commands(volts)
        readings = link.write(
            link.device.write_then_read, driven, commands, outputs.settle_s, share.channels
        )
        readings = self._read_share(share, readings)
        if self._direct:
            return readings
        return self.corrected(np.array(readings)).tolist()

    @property
    def peekable(self) -> bool:
        """Whether `peek` takes no time from a run."""
        return len(self.shares) == 1 and isinstance(self.shares[0].link.device, Peekable)

    def peek(self) -> list[float]:
        """Read for a display, without disturbing a run if the instrument has a way to do that."""
        share = self.shares[0]
        if not self.peekable:
            return self.read()
        readings = share.link.call(share.link.device.peek_volts, share.channels)
        return self.corrected(np.array(readings)).tolist()

    def scan(self, outputs: Outputs, rows: Floats) -> Floats | None:
        """Return the readings for these rows of voltages, from one hardware-timed scan.

        Returns None if the instruments cannot make such a scan, or if it held a bad reading.
        """
        link = self.shares[0].link
        on_one_device = all(share.link is link for share in (*self.shares, *outputs.shares))
        if not (on_one_device and isinstance(link.device, Scanner)):
            return None

        driven = outputs.shares[0].channels
        sensed = self.shares[0].channels
        commands = outputs.commands(rows)
        with self._guard:
            # A scan that fails may leave any row on. Note the largest, so the rig counts as live.
            link.note(driven, commands[np.abs(commands).sum(axis=1).argmax()].tolist())
            readings = link.call(link.device.scan_volts, driven, commands, sensed, outputs.settle_s)
            if readings is None:
                return None
            link.note(driven, commands[-1].tolist())

        complete = readings.shape == (len(rows), len(sensed))
        if complete and np.abs(readings).max() < _OVERLOAD_VOLTS:
            return self.corrected(readings)
        self._notify("bad_reading", f"{link.name}: a scan held an overload, NaN or too few values")
        return None

    def scan_ages_s(self) -> Floats | None:
        """Return how long before the last scan's end each row was read, if the device can tell."""
        device = self.shares[0].link.device
        if not isinstance(device, ScanTimes):
            return None
        times_s = device.scan_times_s()
        return times_s[-1] - times_s

    def _read_share(self, share: Share, readings: list[float] | None = None) -> list[float]:
        """Return sound readings of one device's channels, reading again after any bad ones.

        Args:
            share: The device and its channels.
            readings: The first attempt, if it has been made already.
        """
        link = share.link
        channels = share.channels
        if readings is None:
            readings = link.read_volts(channels)
        attempts = 1
        # One quick call tests them all: `hypot` is huge or NaN if any one reading is.
        while not (len(readings) == len(channels) and math.hypot(*readings) < _OVERLOAD_VOLTS):
            problem = self._problem_with(share, readings)
            self._notify("bad_reading", problem)
            if attempts == _READ_ATTEMPTS:
                raise HardwareError(
                    f"{problem}, {_READ_ATTEMPTS} times running; "
                    "check the sense cable and the input range"
                )
            readings = link.read_volts(channels)
            attempts += 1
        return readings

    def _problem_with(self, share: Share, readings: list[float]) -> str:
        """Say in words what is wrong with these readings."""
        device = share.link.name
        if len(readings) != len(share.channels):
            return f"{device} sent {len(readings)} readings for {len(share.channels)} channels"
        worst = int(np.abs(readings).argmax())  # NaN counts as the largest.
        terminal = self.terminals[share.places[worst]]
        what = "NaN" if math.isnan(readings[worst]) else "an overload"
        return f"{terminal} reads {what} on {device}:{share.channels[worst]}"


class Instruments(NamedTuple):
    """A rig's devices, with the description by which their channels are used."""

    spec: RigSpec
    tuning: Tuning | None
    tolerances: Tolerances
    links: Mapping[str, Link]
    clock: Clock
    guard: InterruptGuard
    notify: Notify
    #: Whether one `Sequencer` has every output, input and line of the rig.
    sequenced: bool

    def outputs(self, channels: Mapping[Terminal, str]) -> Outputs:
        """Return the group that drives each of these terminals from its channel."""
        return Outputs(channels, self)

    def inputs(self, terminals: Iterable[Terminal]) -> Inputs:
        """Return the group that reads these terminals on their sense channels."""
        channels = {terminal: self.spec.sense_channel(terminal) for terminal in terminals}
        return Inputs(channels, self)
