"""The Keysight E36312A. The boards have power while every output that is wired to them is on."""

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Ieee4882, command
from sim_backend.emulators.scpi.parser import boolean, channel_list, number

_MOST_VOLTS = {1: 6.18, 2: 25.75, 3: 25.75}
_MOST_AMPS = {1: 5.15, 2: 1.03, 3: 1.03}


class E36312a(Ieee4882):
    identity = "Keysight Technologies,E36312A,EMULATED,2.1.3-1.0.4-1.14"
    profile = "e36312a"
    #: The real one has no serial port. This stands for any SCPI supply that has.
    baud = 9600

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        self._wired = {int(name) for name in self.leads.wired["supply"]}
        with self.leads:
            self._on = set(self._wired) if self.leads.powered() else set()
        self._volts = dict.fromkeys(_MOST_VOLTS, 5.0)
        self._amps = dict.fromkeys(_MOST_AMPS, 0.5)

    def reset(self) -> None:
        self._switch("OFF", "(@1:3)")
        self._volts = dict.fromkeys(_MOST_VOLTS, 0.0)

    @command(":OUTPut[:STATe]")
    def _switch(self, state: str, listed: str = "(@1)") -> None:
        channels = set(channel_list(listed, _MOST_VOLTS))
        self._on = self._on | channels if boolean(state) else self._on - channels
        if channels & self._wired:
            self.leads.set_power(self._wired <= self._on)

    @command(":OUTPut[:STATe]?")
    def _state(self, listed: str = "(@1)") -> str:
        return ",".join(str(int(channel in self._on)) for channel in channel_list(listed, _MOST_VOLTS))

    @command("[:SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]")
    def _set_volts(self, value: str, listed: str = "(@1)") -> None:
        self._volts |= {
            channel: number(value, 0, _MOST_VOLTS[channel]) for channel in channel_list(listed, _MOST_VOLTS)
        }

    @command("[:SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]?")
    def _get_volts(self, listed: str = "(@1)") -> str:
        return ",".join(f"{self._volts[channel]:+.8E}" for channel in channel_list(listed, _MOST_VOLTS))

    @command("[:SOURce]:CURRent[:LEVel][:IMMediate][:AMPLitude]")
    def _set_amps(self, value: str, listed: str = "(@1)") -> None:
        self._amps |= {channel: number(value, 0, _MOST_AMPS[channel]) for channel in channel_list(listed, _MOST_AMPS)}

    @command("[:SOURce]:CURRent[:LEVel][:IMMediate][:AMPLitude]?")
    def _get_amps(self, listed: str = "(@1)") -> str:
        return ",".join(f"{self._amps[channel]:+.8E}" for channel in channel_list(listed, _MOST_AMPS))
