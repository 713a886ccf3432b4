"""A source meter of one channel, in the manner of a Keithley 2400."""

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Ieee4882, command
from sim_backend.emulators.scpi.parser import boolean, choice, number


class SourceMeter(Ieee4882):
    """A source whose commands name no channel.

    Its output is wired as channel 1, and gives nothing until it is switched on.
    """

    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,EMULATED,C32"
    profile = None
    baud = 9600

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        self._volts = 0.0
        self._on = False
        #: The largest voltage that has stood on its terminals, however briefly.
        self.peak_volts = 0.0

    def reset(self) -> None:
        """Switch the output off, and set it to 0 V."""
        self._put(0.0, on=False)

    @command(":SOURce:FUNCtion[:MODE]")
    def _set_function(self, name: str) -> None:
        choice(name, "VOLTage")

    @command(":SOURce:VOLTage[:LEVel][:IMMediate][:AMPLitude]")
    def _set_volts(self, value: str) -> None:
        self._put(number(value, -210, 210), on=self._on)

    @command(":OUTPut[:STATe]")
    def _switch(self, state: str) -> None:
        self._put(self._volts, on=boolean(state))

    def _put(self, volts: float, *, on: bool) -> None:
        self._volts = volts
        self._on = on
        given_volts = volts if on else 0.0
        self.peak_volts = max(self.peak_volts, abs(given_volts))
        self.leads.set_volts("1", self.leads.within_limit(given_volts))
