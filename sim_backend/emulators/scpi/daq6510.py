"""The Keithley DAQ6510, with a 20-channel multiplexer in each of its two slots."""

from collections import deque

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Ieee4882, command
from sim_backend.emulators.scpi.parser import Code, ScpiError, boolean, channel_list, choice, number
from sim_backend.emulators.scpi.voltmeter import CARD_INPUTS, Channel, scan

#: A channel's number is that of its slot, plus its number on the card.
SLOTS = (100, 200)
_INPUTS = {slot + channel for slot in SLOTS for channel in range(1, CARD_INPUTS + 1)}
#: The name of the only reading buffer that is modelled.
_BUFFER = "defbuffer1"


class Daq6510(Ieee4882):
    """A meter whose scan fills a buffer. Readings must be asked for by their places in it."""

    identity = "KEITHLEY INSTRUMENTS,MODEL DAQ6510,EMULATED,1.7.12b"
    profile = "daq6510"
    baud = 9600
    error_form = '{code},"{text};0;0 0"'
    #: The position of the switch on its front panel that chooses the inputs: "FRON" or "REAR".
    terminals = "REAR"

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        self.reset()

    def reset(self) -> None:
        """Forget the channels' settings, the scan and the readings."""
        self._channels = {channel: Channel() for channel in _INPUTS}
        self._offsets = dict.fromkeys(_INPUTS, 0.0)
        self._measuring: set[int] = set()
        self._scan: list[int] = []
        self._scan_count = 1
        self._buffer: deque[float] = deque(maxlen=100_000)

    @command("[:SENSe]:FUNCtion[:ON]")
    def _set_function(self, name: str, listed: str) -> None:
        choice(name.strip("\"'"), "VOLTage[:DC]")
        self._measuring.update(channel_list(listed, _INPUTS))

    @command("[:SENSe]:VOLTage[:DC]:RANGe")
    def _set_range(self, volts: str, listed: str) -> None:
        for channel in channel_list(listed, _INPUTS):
            self._channels[channel].set_range(volts)

    @command("[:SENSe]:VOLTage[:DC]:NPLCycles")
    def _set_cycles(self, cycles: str, listed: str) -> None:
        """Check an integration time in mains cycles. The time has no effect on a modelled scan."""
        number(cycles, 0.0005, 12)
        channel_list(listed, _INPUTS)

    @command("[:SENSe]:VOLTage[:DC]:INPutimpedance")
    def _set_impedance(self, setting: str, listed: str) -> None:
        for channel in channel_list(listed, _INPUTS):
            self._channels[channel].high_impedance = choice(setting, "AUTO", "MOHM10") == "AUTO"

    @command("[:SENSe]:VOLTage[:DC]:RELative")
    def _set_offset(self, volts: str, listed: str) -> None:
        channels = channel_list(listed, _INPUTS)
        offset_volts = number(volts, -1000, 1000)
        self._offsets |= dict.fromkeys(channels, offset_volts)

    @command("[:SENSe]:VOLTage[:DC]:RELative:STATe")
    def _use_offset(self, state: str, listed: str) -> None:
        for channel in channel_list(listed, _INPUTS):
            self._channels[channel].offset_volts = self._offsets[channel] if boolean(state) else 0.0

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
    def _set_scan_count(self, count: str) -> None:
        self._scan_count = round(number(count, 1, 100))

    @command(":ROUTe:SCAN:BUFFer")
    def _check_buffer_name(self, name: str) -> None:
        if name.strip("\"'") != _BUFFER:
            raise ScpiError(Code.ILLEGAL_VALUE)

    @command(":TRACe:CLEar")
    def _clear(self, name: str = _BUFFER) -> None:
        self._check_buffer_name(name)
        self._buffer.clear()

    @command(":TRACe:POINts")
    def _set_size(self, size: str, name: str = _BUFFER) -> None:
        self._check_buffer_name(name)
        self._buffer = deque(maxlen=round(number(size, 10, 1e6)))

    @command(":INITiate[:IMMediate]")
    def _start(self) -> None:
        """Scan into the buffer, skipping any channel that has not been set to measure volts."""
        if self.terminals != "REAR" or not self._scan:  # The multiplexers are at the rear.
            raise ScpiError(Code.SETTINGS_CONFLICT)
        one_pass = [channel for channel in self._scan if channel in self._measuring]
        self._buffer += scan(self.leads, one_pass * self._scan_count, self._channels)

    @command(":ABORt")
    @command("*WAI")
    def _wait(self) -> None:
        """Do nothing. A modelled scan is over at once, so there is none to wait for or abort."""

    @command(":TRACe:DATA?")
    def _data(self, first: str, last: str, name: str = _BUFFER, element: str = "READ") -> str:
        """Return the buffer's readings from place `first` to place `last`, counted from 1."""
        self._check_buffer_name(name)
        choice(element, "READing")
        start = round(number(first, 1, len(self._buffer)))
        end = round(number(last, 1, len(self._buffer)))
        readings = list(self._buffer)[start - 1 : end]
        return ",".join(f"{volts:.6E}" for volts in readings)
