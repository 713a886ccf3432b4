"""The Keithley DAQ6510, with a 20-channel multiplexer in each of its two slots."""

from collections import deque

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Ieee4882, command
from sim_backend.emulators.scpi.parser import ScpiError, boolean, channel_list, choice, number
from sim_backend.emulators.scpi.voltmeter import Channel, scan

SLOTS = (100, 200)
_INPUTS = {slot + n for slot in SLOTS for n in range(1, 21)}


class Daq6510(Ieee4882):
    """A scan fills a buffer, and its readings must be asked for by their places there."""

    identity = "KEITHLEY INSTRUMENTS,MODEL DAQ6510,EMULATED,1.7.12b"
    profile = "daq6510"
    baud = 9600
    error_form = '{code},"{text};0;0 0"'
    #: A switch on its front panel: "FRON" or "REAR".
    terminals = "REAR"

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        self.reset()

    def reset(self) -> None:
        self._channels = {n: Channel() for n in _INPUTS}
        self._offsets = dict.fromkeys(_INPUTS, 0.0)
        self._measuring: set[int] = set()
        self._scan: list[int] = []
        self._sweeps = 1
        self._buffer: deque[float] = deque(maxlen=100_000)

    @command("[:SENSe]:FUNCtion[:ON]")
    def _set_function(self, name: str, listed: str) -> None:
        choice(name.strip("\"'"), "VOLTage[:DC]")
        self._measuring.update(channel_list(listed, _INPUTS))

    @command("[:SENSe]:VOLTage[:DC]:RANGe")
    def _set_range(self, volts: str, listed: str) -> None:
        for n in channel_list(listed, _INPUTS):
            self._channels[n].set_range(volts)

    @command("[:SENSe]:VOLTage[:DC]:NPLCycles")
    def _set_cycles(self, cycles: str, listed: str) -> None:
        number(cycles, 0.0005, 12)
        channel_list(listed, _INPUTS)

    @command("[:SENSe]:VOLTage[:DC]:INPutimpedance")
    def _set_impedance(self, setting: str, listed: str) -> None:
        for n in channel_list(listed, _INPUTS):
            self._channels[n].high_impedance = choice(setting, "AUTO", "MOHM10") == "AUTO"

    @command("[:SENSe]:VOLTage[:DC]:RELative")
    def _set_offset(self, volts: str, listed: str) -> None:
        self._offsets |= dict.fromkeys(channel_list(listed, _INPUTS), number(volts, -1000, 1000))

    @command("[:SENSe]:VOLTage[:DC]:RELative:STATe")
    def _use_offset(self, state: str, listed: str) -> None:
        for n in channel_list(listed, _INPUTS):
            self._channels[n].offset_volts = self._offsets[n] * boolean(state)

    @command(":FORMat[:DATA]")
    def _set_format(self, name: str) -> None:
        choice(name, "ASCii")

    @command(":ROUTe:TERMinals?")
    def _terminals(self) -> str:
        return self.terminals

    @command(":ROUTe:SCAN[:CREate]")
    def _create_scan(self, listed: str) -> None:
        self._scan = channel_list(listed, _INPUTS)

    @command(":ROUTe:SCAN:COUNt:SCAN")
    def _set_sweeps(self, count: str) -> None:
        self._sweeps = round(number(count, 1, 100))

    @command(":ROUTe:SCAN:BUFFer")
    def _name_buffer(self, name: str) -> None:
        if name.strip("\"'") != "defbuffer1":
            raise ScpiError(-224)

    @command(":TRACe:CLEar")
    def _clear(self, name: str = "defbuffer1") -> None:
        self._name_buffer(name)
        self._buffer.clear()

    @command(":TRACe:POINts")
    def _set_size(self, size: str, name: str = "defbuffer1") -> None:
        self._name_buffer(name)
        self._buffer = deque(maxlen=round(number(size, 10, 1e6)))

    @command(":INITiate[:IMMediate]")
    def _start(self) -> None:
        if self.terminals != "REAR" or not self._scan:
            raise ScpiError(-221)
        self._buffer += scan(
            self.leads,
            [n for n in self._scan if n in self._measuring] * self._sweeps,
            self._channels,
        )

    @command(":ABORt")
    @command("*WAI")
    def _wait(self) -> None:
        """A modelled scan is over at once."""

    @command(":TRACe:DATA?")
    def _data(self, first: str, last: str, name: str = "defbuffer1", element: str = "READ") -> str:
        self._name_buffer(name)
        choice(element, "READing")
        start, end = (round(number(place, 1, len(self._buffer))) for place in (first, last))
        return ",".join(f"{volts:.6E}" for volts in list(self._buffer)[start - 1 : end])
