"""The DAQ970A and the 34970A: three slots, each with a 20-channel multiplexer or a multifunction card."""

import math

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Ieee4882, command
from sim_backend.emulators.scpi.parser import ScpiError, boolean, channel_list, choice, number

SLOTS = (100, 200, 300)
CARD_INPUTS = 20
PORT_BITS = 8
_RANGES_VOLTS = (0.1, 1.0, 10.0, 100.0, 300.0)
_OVER_RANGE = 1.2


class Mainframe(Ieee4882):
    """The first slot holds a multiplexer, as does any other with an input wired to it."""

    fewest_cycles = 0.02

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        multiplexers = {SLOTS[0]} | {int(name) // 100 * 100 for name in self.leads.wired["inputs"]}
        others = [slot for slot in SLOTS if slot not in multiplexers]
        self._inputs = {slot + n for slot in multiplexers for n in range(1, CARD_INPUTS + 1)}
        self._dacs = {slot + n for slot in others for n in (4, 5)}
        # The ports start as outputs, as an earlier session would have left them.
        self._bytes = {slot + n: 0 for slot in others for n in (1, 2)}
        self._floating: set[int] = set()
        self._reset_meter()

    def reset(self) -> None:
        self._reset_meter()
        for dac in self._dacs:
            self.leads.set_volts(str(dac), 0.0)
        for port in self._bytes:
            self._put(port, 0xFF)  # An input floats, which the board reads as high.
            self._floating.add(port)

    def _reset_meter(self) -> None:
        self._ranges: dict[int, float] = {}
        self._scan: list[int] = []
        self._fields: set[str] = set()
        self._sweeps = 1
        self._source = "IMMediate"

    @command(":CONFigure:VOLTage[:DC]")
    def _configure(self, first: str, second: str = "", third: str = "") -> None:
        *options, listed = filter(None, (first, second, third))
        channels = channel_list(listed, self._inputs)
        automatic = not options or options[0].upper() in ("AUTO", "DEF")
        volts = _RANGES_VOLTS[-1] if automatic else number(options[0], 0, _RANGES_VOLTS[-1])
        self._ranges.update(dict.fromkeys(channels, next(span for span in _RANGES_VOLTS if span >= volts)))
        self._scan = sorted(set(channels))

    @command("[:SENSe]:VOLTage[:DC]:NPLCycles")
    def _set_cycles(self, cycles: str, listed: str) -> None:
        number(cycles, self.fewest_cycles, 200)
        self._configured(listed)

    @command(":INPut:IMPedance:AUTO")
    def _set_impedance(self, state: str, listed: str) -> None:
        boolean(state)
        self._configured(listed)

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
        self._scan = sorted(set(channel_list(listed, self._inputs)))

    @command(":READ?")
    def _read(self) -> str:
        if not self._scan or self._source != "IMMediate":
            raise ScpiError(-221)
        channels = self._scan * self._sweeps
        return ",".join(map(self._reading, channels, self.leads.measure([str(channel) for channel in channels])))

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
            f"{0 if port in self._floating else self._get(port):+d}" for port in channel_list(listed, self._bytes)
        )

    @command(":SOURce:DIGital:STATe?")
    def _is_output(self, listed: str) -> str:
        return ",".join(str(int(port not in self._floating)) for port in channel_list(listed, self._bytes))

    @command(":SOURce:VOLTage")
    def _set_dac(self, value: str, listed: str) -> None:
        limit = min(12.0, self.leads.limit_volts)
        volts = number(value, -limit, limit)
        for dac in channel_list(listed, self._dacs):
            self.leads.set_volts(str(dac), volts)

    @command(":SOURce:VOLTage?")
    def _dac(self, listed: str) -> str:
        return ",".join(f"{self.leads.volts(str(dac)):+.8E}" for dac in channel_list(listed, self._dacs))

    def _configured(self, listed: str) -> None:
        if not set(channel_list(listed, self._inputs)) <= self._ranges.keys():
            raise ScpiError(-221)

    def _show(self, field: str, state: str) -> None:
        self._fields = self._fields | {field} if boolean(state) else self._fields - {field}

    def _reading(self, channel: int, volts: float) -> str:
        if abs(volts) > _OVER_RANGE * self._ranges.get(channel, _RANGES_VOLTS[-1]):
            volts = math.copysign(9.9e37, volts)
        elif abs(volts) < 1e-99:
            volts = 0.0  # The exponent has two digits.
        extras = {"unit": " VDC", "time": ",00000000.000", "channel": f",{channel}", "alarm": ",0"}
        return f"{9.91e37 if math.isnan(volts) else volts:+.8E}" + "".join(
            extras[f] for f in extras if f in self._fields
        )

    def _put(self, port: int, byte: int) -> None:
        self._bytes[port] = byte
        self.leads.set_levels({f"{port}.{bit}": bool(byte >> bit & 1) for bit in range(PORT_BITS)})

    def _get(self, port: int) -> int:
        levels = (self.leads.level(f"{port}.{bit}") for bit in range(PORT_BITS))
        return sum(self._bytes[port] & 1 << bit if high is None else high << bit for bit, high in enumerate(levels))


class Daq970a(Mainframe):
    identity = "Keysight Technologies,DAQ970A,EMULATED,A.02.04-00.16-11.29-00.02-02-01"
    profile = "daq970a"
    fewest_cycles = 0.001


class Hp34970a(Mainframe):
    identity = "HEWLETT-PACKARD,34970A,EMULATED,13-2-2"
    profile = "34970a"
    baud = 57600
    serial_ending = "\r\n"
