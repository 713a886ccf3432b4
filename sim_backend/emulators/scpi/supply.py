"""Bench supplies of three outputs."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Ieee4882, command
from sim_backend.emulators.scpi.parser import boolean, channel_list, choice, number

#: What an emulated supply is found set to, and what the emulators' rig files state.
BOARD_VOLTS = 5.0
#: The current limit that it is found set to, which is ample for the boards.
_FOUND_AMPS = 0.5
#: The AD5220's lowest supply.
_LEAST_VOLTS = 2.7
#: Our assumption: the boards take 50 mA at 5 V.
_BOARD_OHMS = 100.0


class _Rating(NamedTuple):
    """The most that an output can be set to."""

    volts: float
    amps: float


@dataclass
class _Output:
    volts: float
    amps: float
    on: bool = False
    #: Whether a timer is set to step its voltage. The steps themselves are not modelled.
    timed: bool = False
    #: Whether the delayer is set to switch it on and off. That is not modelled either.
    delayed: bool = False


class BenchSupply(Ieee4882):
    """A supply that powers the boards while every output wired to them gives enough voltage."""

    #: The rating of each output, by its number.
    ratings: ClassVar[dict[int, _Rating]]

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        self._wired = {int(name) for name in self.leads.wired["supply"]}
        with self.leads:
            on = self.leads.powered()
        self._outputs = {
            channel: _Output(BOARD_VOLTS, _FOUND_AMPS, on=on and channel in self._wired)
            for channel in self.ratings
        }

    def reset(self) -> None:
        """Switch every output off, and set it to 0 V and its full current."""
        self._outputs = {
            channel: _Output(0.0, rating.amps) for channel, rating in self.ratings.items()
        }
        self._feed_boards()

    def _switch(self, channel: int, state: str) -> None:
        self._outputs[channel].on = boolean(state)
        self._feed_boards()

    def _set_volts(self, channel: int, value: str) -> None:
        self._outputs[channel].volts = number(value, 0, self.ratings[channel].volts)
        self._feed_boards()

    def _set_amps(self, channel: int, value: str) -> None:
        self._outputs[channel].amps = number(value, 0, self.ratings[channel].amps)
        self._feed_boards()

    def _given_volts(self, channel: int) -> float:
        """Return the voltage on an output, which is below its setting at the current limit."""
        output = self._outputs[channel]
        if not output.on:
            return 0.0
        if channel in self._wired:
            return min(output.volts, output.amps * _BOARD_OHMS)
        return output.volts

    def _feed_boards(self) -> None:
        """Have the boards on only if every output that is wired to them gives enough voltage."""
        if self._wired:
            lowest_volts = min(self._given_volts(channel) for channel in self._wired)
            self.leads.set_power(lowest_volts >= _LEAST_VOLTS)


class E36312a(BenchSupply):
    """The Keysight E36312A, whose commands name their outputs in a channel list."""

    identity = "Keysight Technologies,E36312A,EMULATED,2.1.3-1.0.4-1.14"
    profile = "e36312a"
    #: The real one has no serial port. This stands for any SCPI supply that has.
    baud = 9600
    ratings: ClassVar = {1: _Rating(6.18, 5.15), 2: _Rating(25.75, 1.03), 3: _Rating(25.75, 1.03)}

    @command(":OUTPut[:STATe]")
    def _output(self, state: str, listed: str = "(@1)") -> None:
        for channel in channel_list(listed, self.ratings):
            self._switch(channel, state)

    @command(":OUTPut[:STATe]?")
    def _state(self, listed: str = "(@1)") -> str:
        return ",".join("1" if output.on else "0" for output in self._listed_outputs(listed))

    @command("[:SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]")
    def _voltage(self, value: str, listed: str = "(@1)") -> None:
        for channel in channel_list(listed, self.ratings):
            self._set_volts(channel, value)

    @command("[:SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]?")
    def _voltage_setting(self, listed: str = "(@1)") -> str:
        return ",".join(f"{output.volts:+.8E}" for output in self._listed_outputs(listed))

    @command("[:SOURce]:CURRent[:LEVel][:IMMediate][:AMPLitude]")
    def _current(self, value: str, listed: str = "(@1)") -> None:
        for channel in channel_list(listed, self.ratings):
            self._set_amps(channel, value)

    @command("[:SOURce]:CURRent[:LEVel][:IMMediate][:AMPLitude]?")
    def _current_setting(self, listed: str = "(@1)") -> str:
        return ",".join(f"{output.amps:+.8E}" for output in self._listed_outputs(listed))

    @command(":MEASure[:SCALar]:VOLTage[:DC]?")
    def _measure(self, listed: str = "(@1)") -> str:
        channels = channel_list(listed, self.ratings)
        return ",".join(f"{self._given_volts(channel):+.8E}" for channel in channels)

    def _listed_outputs(self, listed: str) -> list[_Output]:
        return [self._outputs[channel] for channel in channel_list(listed, self.ratings)]


class Dp832(BenchSupply):
    """The Rigol DP832, whose commands name an output as `CH1`, or act on the selected one."""

    identity = "RIGOL TECHNOLOGIES,DP832,EMULATED,00.01.16"
    profile = "dp832"
    baud = 9600
    error_form = '{code},"{text}"'
    ratings: ClassVar = {1: _Rating(32.0, 3.2), 2: _Rating(32.0, 3.2), 3: _Rating(5.3, 3.2)}
    serial_message_ending = "\r\n"
    _selected = 1

    @command(":INSTrument:NSELect")
    def _select(self, channel: str) -> None:
        self._selected = round(number(channel, 1, 3))

    @command(":OUTPut[:STATe]")
    def _output(self, first: str, second: str = "") -> None:
        """Switch an output. The parameters are `[output,] state`."""
        if second:
            self._switch(self._named(first), state=second)
        else:
            self._switch(self._selected, state=first)

    @command(":OUTPut[:STATe]?")
    def _state(self, name: str = "") -> str:
        return _on_or_off(self._outputs[self._named(name)].on)

    @command(":SOURce#:VOLTage[:LEVel][:IMMediate][:AMPLitude]")
    def _voltage(self, channel: int, value: str) -> None:
        self._set_volts(self._named(f"CH{channel}"), value)

    @command(":SOURce#:VOLTage[:LEVel][:IMMediate][:AMPLitude]?")
    def _voltage_setting(self, channel: int) -> str:
        output = self._outputs[self._named(f"CH{channel}")]
        return f"{output.volts:.3f}"

    @command(":MEASure[:VOLTage][:DC]?")
    def _measure(self, name: str = "") -> str:
        return f"{self._given_volts(self._named(name)):.4f}"

    @command(":TIMEr[:STATe]")
    def _set_timer(self, state: str) -> None:
        self._outputs[self._selected].timed = boolean(state)

    @command(":TIMEr[:STATe]?")
    def _timer(self) -> str:
        return _on_or_off(self._outputs[self._selected].timed)

    @command(":DELAY[:STATe]")
    def _set_delayer(self, state: str) -> None:
        self._outputs[self._selected].delayed = boolean(state)

    @command(":DELAY[:STATe]?")
    def _delayer(self) -> str:
        return _on_or_off(self._outputs[self._selected].delayed)

    def _named(self, name: str) -> int:
        """Return the number of the output with this name. With no name, it is the selected one."""
        if not name:
            return self._selected
        return int(choice(name, "CH1", "CH2", "CH3").removeprefix("CH"))


def _on_or_off(on: bool) -> str:
    return "ON" if on else "OFF"
