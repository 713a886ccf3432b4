"""Bench supplies of three outputs. The boards have power while every output wired to them gives enough."""

from dataclasses import dataclass
from typing import ClassVar

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Ieee4882, command
from sim_backend.emulators.scpi.parser import boolean, channel_list, choice, number

#: What an emulated supply is found set to, and what the emulators' rig files state.
BOARD_VOLTS = 5.0
#: The AD5220's lowest supply.
_LEAST_VOLTS = 2.7
#: Our assumption: the boards take 50 mA at 5 V.
_BOARD_OHMS = 100.0


@dataclass
class _Output:
    volts: float
    amps: float
    on: bool = False
    #: Whether a timer is set to step its voltage. The steps themselves are not modelled.
    timed: bool = False
    #: Likewise for the delayer, which switches it on and off.
    delayed: bool = False


class BenchSupply(Ieee4882):
    #: The most volts and amps of each output.
    ratings: ClassVar[dict[int, tuple[float, float]]]

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        self._wired = {int(name) for name in self.leads.wired["supply"]}
        with self.leads:
            on = self.leads.powered()
        self._outputs = {
            n: _Output(BOARD_VOLTS, 0.5, on and n in self._wired) for n in self.ratings
        }

    def reset(self) -> None:
        self._outputs = {n: _Output(0.0, amps) for n, (_, amps) in self.ratings.items()}
        self._feed_boards()

    def _switch(self, channel: int, state: str) -> None:
        self._outputs[channel].on = boolean(state)
        self._feed_boards()

    def _set_volts(self, channel: int, value: str) -> None:
        self._outputs[channel].volts = number(value, 0, self.ratings[channel][0])
        self._feed_boards()

    def _set_amps(self, channel: int, value: str) -> None:
        self._outputs[channel].amps = number(value, 0, self.ratings[channel][1])
        self._feed_boards()

    def _given_volts(self, channel: int) -> float:
        """At its current limit, an output gives less than it is set to."""
        output = self._outputs[channel]
        loaded = (
            min(output.volts, output.amps * _BOARD_OHMS) if channel in self._wired else output.volts
        )
        return loaded if output.on else 0.0

    def _feed_boards(self) -> None:
        if self._wired:
            self.leads.set_power(
                all(self._given_volts(channel) >= _LEAST_VOLTS for channel in self._wired)
            )


class E36312a(BenchSupply):
    identity = "Keysight Technologies,E36312A,EMULATED,2.1.3-1.0.4-1.14"
    profile = "e36312a"
    #: The real one has no serial port. This stands for any SCPI supply that has.
    baud = 9600
    ratings: ClassVar = {1: (6.18, 5.15), 2: (25.75, 1.03), 3: (25.75, 1.03)}

    @command(":OUTPut[:STATe]")
    def _output(self, state: str, listed: str = "(@1)") -> None:
        for channel in channel_list(listed, self.ratings):
            self._switch(channel, state)

    @command(":OUTPut[:STATe]?")
    def _state(self, listed: str = "(@1)") -> str:
        return ",".join(str(int(self._outputs[n].on)) for n in channel_list(listed, self.ratings))

    @command("[:SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]")
    def _voltage(self, value: str, listed: str = "(@1)") -> None:
        for channel in channel_list(listed, self.ratings):
            self._set_volts(channel, value)

    @command("[:SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]?")
    def _voltage_setting(self, listed: str = "(@1)") -> str:
        return ",".join(
            f"{self._outputs[n].volts:+.8E}" for n in channel_list(listed, self.ratings)
        )

    @command("[:SOURce]:CURRent[:LEVel][:IMMediate][:AMPLitude]")
    def _current(self, value: str, listed: str = "(@1)") -> None:
        for channel in channel_list(listed, self.ratings):
            self._set_amps(channel, value)

    @command("[:SOURce]:CURRent[:LEVel][:IMMediate][:AMPLitude]?")
    def _current_setting(self, listed: str = "(@1)") -> str:
        return ",".join(f"{self._outputs[n].amps:+.8E}" for n in channel_list(listed, self.ratings))

    @command(":MEASure[:SCALar]:VOLTage[:DC]?")
    def _measure(self, listed: str = "(@1)") -> str:
        return ",".join(f"{self._given_volts(n):+.8E}" for n in channel_list(listed, self.ratings))


class Dp832(BenchSupply):
    identity = "RIGOL TECHNOLOGIES,DP832,EMULATED,00.01.16"
    profile = "dp832"
    baud = 9600
    error_form = '{code},"{text}"'
    ratings: ClassVar = {1: (32.0, 3.2), 2: (32.0, 3.2), 3: (5.3, 3.2)}
    serial_message_ending = "\r\n"
    _selected = 1

    @command(":INSTrument:NSELect")
    def _select(self, channel: str) -> None:
        self._selected = round(number(channel, 1, 3))

    @command(":OUTPut[:STATe]")
    def _output(self, first: str, second: str = "") -> None:
        self._switch(self._named(first if second else ""), second or first)

    @command(":OUTPut[:STATe]?")
    def _state(self, name: str = "") -> str:
        return "ON" if self._outputs[self._named(name)].on else "OFF"

    @command(":SOURce#:VOLTage[:LEVel][:IMMediate][:AMPLitude]")
    def _voltage(self, channel: int, value: str) -> None:
        self._set_volts(self._named(f"CH{channel}"), value)

    @command(":SOURce#:VOLTage[:LEVel][:IMMediate][:AMPLitude]?")
    def _voltage_setting(self, channel: int) -> str:
        return f"{self._outputs[self._named(f'CH{channel}')].volts:.3f}"

    @command(":MEASure[:VOLTage][:DC]?")
    def _measure(self, name: str = "") -> str:
        return f"{self._given_volts(self._named(name)):.4f}"

    @command(":TIMEr[:STATe]")
    def _set_timer(self, state: str) -> None:
        self._outputs[self._selected].timed = boolean(state)

    @command(":TIMEr[:STATe]?")
    def _timer(self) -> str:
        return "ON" if self._outputs[self._selected].timed else "OFF"

    @command(":DELAY[:STATe]")
    def _set_delayer(self, state: str) -> None:
        self._outputs[self._selected].delayed = boolean(state)

    @command(":DELAY[:STATe]?")
    def _delayer(self) -> str:
        return "ON" if self._outputs[self._selected].delayed else "OFF"

    def _named(self, name: str) -> int:
        return int(choice(name, "CH1", "CH2", "CH3")[2]) if name else self._selected
