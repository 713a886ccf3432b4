"""The DAQ970A and the 34970A: three slots, each with a 20-channel multiplexer or a multifunction card."""

from dataclasses import replace

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Ieee4882, command
from sim_backend.emulators.scpi.parser import ScpiError, boolean, channel_list, choice, number
from sim_backend.emulators.scpi.voltmeter import Channel, scan

SLOTS = (100, 200, 300)
CARD_INPUTS = 20
PORT_BITS = 8


class Mainframe(Ieee4882):
    """The first slot holds a multiplexer, as does any other with an input wired to it."""

    fewest_cycles = 0.02
    #: The levels to which the bench's resistors pull the pins of a port that is an input: all down, as prescribed.
    pulled = 0x00

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        multiplexers = {SLOTS[0]} | {int(name) // 100 * 100 for name in self.leads.wired["inputs"]}
        others = [slot for slot in SLOTS if slot not in multiplexers]
        self._inputs = {slot + n for slot in multiplexers for n in range(1, CARD_INPUTS + 1)}
        self._dacs = {slot + n for slot in others for n in (4, 5)}
        # The ports start as outputs, as an earlier session would have left them.
        self._bytes = {slot + n: 0 for slot in others for n in (1, 2)}
        self._floating: set[int] = set()
        #: Writes of the scan list, which is kept in non-volatile memory.
        self.scan_list_writes = 0
        self._reset_meter()

    def reset(self) -> None:
        self._reset_meter()
        for dac in self._dacs:
            self.leads.set_volts(str(dac), 0.0)
        for port in self._bytes:
            self._let_go(port)

    def _reset_meter(self) -> None:
        self._channels: dict[int, Channel] = {}
        self._scanning = False
        self._scan: list[int] = []
        self._fields: set[str] = set()
        self._sweeps = 1
        self._source = "IMMediate"

    @command(":CONFigure:VOLTage[:DC]")
    def _configure(self, first: str, second: str = "", third: str = "") -> None:
        *options, listed = filter(None, (first, second, third))
        setup = Channel()  # All that was set before is lost, and the input is back at 10 MΩ.
        if options and options[0].upper() not in ("AUTO", "DEF"):
            setup.set_range(options[0])
        self._set_scan(listed)
        self._channels |= {channel: replace(setup) for channel in self._scan}

    @command("[:SENSe]:VOLTage[:DC]:NPLCycles")
    def _set_cycles(self, cycles: str, listed: str) -> None:
        number(cycles, self.fewest_cycles, 200)
        self._configured(listed)

    @command(":INPut:IMPedance:AUTO")
    def _set_impedance(self, state: str, listed: str) -> None:
        for channel in self._configured(listed):
            channel.high_impedance = boolean(state)

    @command(":TRIGger:SOURce")
    def _set_source(self, source: str) -> None:
        self._source = choice(source, "IMMediate", "BUS", "EXTernal", "TIMer")

    @command(":TRIGger:COUNt")
    def _set_sweeps(self, count: str) -> None:
        self._sweeps = round(number(count, 1, 100))

    @command(":FORMat:READing:UNIT")
    def _show_unit(self, state: str) -> None:
        self._show("unit", state)

    @command(":FORMat:READing:TIME")
    def _show_time(self, state: str) -> None:
        self._show("time", state)

    @command(":FORMat:READing:CHANnel")
    def _show_channel(self, state: str) -> None:
        self._show("channel", state)

    @command(":FORMat:READing:ALARm")
    def _show_alarm(self, state: str) -> None:
        self._show("alarm", state)

    @command(":ROUTe:SCAN")
    def _set_scan(self, listed: str) -> None:
        if self._scanning:
            raise ScpiError(-221)
        self._scan = sorted(set(channel_list(listed, self._inputs)))
        self.scan_list_writes += 1

    @command(":INITiate")
    def _start(self) -> None:
        """A scan that waits for a trigger or a timer goes on until it is aborted. No readings are stored."""
        self._scanning = self._source != "IMMediate"

    @command(":ABORt")
    def _abort(self) -> None:
        self._scanning = False

    @command(":READ?")
    def _read(self) -> str:
        if not self._scan or self._source != "IMMediate":
            raise ScpiError(-221)
        channels = self._scan * self._sweeps
        return ",".join(map(self._reading, channels, scan(self.leads, channels, self._channels)))

    @command(":MEASure:VOLTage[:DC]?")
    def _measure(self, first: str, second: str = "", third: str = "") -> str:
        self._configure(first, second, third)
        return self._read()

    @command(":SOURce:DIGital:DATA[:BYTE]")
    def _set_byte(self, value: str, listed: str) -> None:
        byte = round(number(value, 0, 0xFF))
        for port in channel_list(listed, self._bytes):
            self._floating.discard(port)
            self._put(port, byte)

    @command(":SOURce:DIGital:DATA[:BYTE]?")
    def _byte(self, listed: str) -> str:
        return ",".join(
            f"{0 if port in self._floating else self._get(port):+d}"
            for port in channel_list(listed, self._bytes)
        )

    @command("[:SENSe]:DIGital:DATA:BYTE?")
    def _pins(self, listed: str) -> str:
        """We take it that this makes an output port an input, which is the worse of the two possibilities."""
        ports = channel_list(listed, self._bytes)
        for port in ports:
            self._let_go(port)
        return ",".join(self._reading(port, self._get(port)) for port in ports)

    @command(":SOURce:DIGital:STATe?")
    def _is_output(self, listed: str) -> str:
        return ",".join(
            str(int(port not in self._floating)) for port in channel_list(listed, self._bytes)
        )

    @command(":SOURce:VOLTage")
    def _set_dac(self, value: str, listed: str) -> None:
        limit = min(12.0, self.leads.limit_volts)
        volts = number(value, -limit, limit)
        for dac in channel_list(listed, self._dacs):
            self.leads.set_volts(str(dac), volts)

    @command(":SOURce:VOLTage?")
    def _dac(self, listed: str) -> str:
        return ",".join(
            f"{self.leads.volts(str(dac)):+.8E}" for dac in channel_list(listed, self._dacs)
        )

    def _configured(self, listed: str) -> list[Channel]:
        numbers = channel_list(listed, self._inputs)
        if not set(numbers) <= self._channels.keys():
            raise ScpiError(-221)
        return [self._channels[n] for n in numbers]

    def _show(self, field: str, state: str) -> None:
        self._fields = self._fields | {field} if boolean(state) else self._fields - {field}

    def _reading(self, channel: int, value: float) -> str:
        extras = {"unit": " VDC", "time": ",00000000.000", "channel": f",{channel}", "alarm": ",0"}
        return f"{value:+.8E}" + "".join(extras[field] for field in extras if field in self._fields)

    def _let_go(self, port: int) -> None:
        self._put(port, self.pulled)
        self._floating.add(port)

    def _put(self, port: int, byte: int) -> None:
        self._bytes[port] = byte
        self.leads.set_levels({f"{port}.{bit}": bool(byte >> bit & 1) for bit in range(PORT_BITS)})

    def _get(self, port: int) -> int:
        levels = (self.leads.level(f"{port}.{bit}") for bit in range(PORT_BITS))
        return sum(
            self._bytes[port] & 1 << bit if high is None else high << bit
            for bit, high in enumerate(levels)
        )


class Daq970a(Mainframe):
    identity = "Keysight Technologies,DAQ970A,EMULATED,A.02.04-00.16-11.29-00.02-02-01"
    profile = "daq970a"
    fewest_cycles = 0.001


class Hp34970a(Mainframe):
    identity = "HEWLETT-PACKARD,34970A,EMULATED,13-2-2"
    profile = "34970a"
    baud = 57600
    serial_ending = "\r\n"
