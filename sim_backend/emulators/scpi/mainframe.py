"""The DAQ970A and the 34970A. Each of their three slots has a multiplexer or multifunction card."""

from dataclasses import replace

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Ieee4882, command
from sim_backend.emulators.scpi.parser import Code, ScpiError, boolean, channel_list, choice, number
from sim_backend.emulators.scpi.voltmeter import CARD_INPUTS, Channel, scan

#: A channel's number is that of its slot, plus its number on the card.
SLOTS = (100, 200, 300)
#: The numbers of a multifunction card's two digital ports.
CARD_PORTS = (1, 2)
#: The lines in each of those ports.
PORT_BITS = 8
#: The numbers of a multifunction card's two analog outputs.
_CARD_DACS = (4, 5)
#: Those outputs span this far on each side of 0 V.
_DAC_RANGE_VOLTS = 12.0


class Mainframe(Ieee4882):
    """A scanning voltmeter, with digital ports and analog outputs on its multifunction cards.

    The first slot holds a multiplexer, as does any other with an input wired to it. The rest hold
    multifunction cards.
    """

    #: The shortest integration time, in mains cycles.
    fewest_cycles = 0.02
    #: The byte to which the bench's resistors pull a port that is an input. A bench is meant to
    #: pull every line down.
    pulled = 0x00

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        wired_slots = {int(name) // 100 * 100 for name in self.leads.wired["inputs"]}
        multiplexers = {SLOTS[0]} | wired_slots
        multifunction_cards = [slot for slot in SLOTS if slot not in multiplexers]
        self._inputs = {slot + n for slot in multiplexers for n in range(1, CARD_INPUTS + 1)}
        self._dacs = {slot + n for slot in multifunction_cards for n in _CARD_DACS}

        # The ports start as outputs, as an earlier session would have left them.
        self._bytes = {slot + n: 0 for slot in multifunction_cards for n in CARD_PORTS}
        self._input_ports: set[int] = set()
        #: How often the scan list has been written. It is kept in non-volatile memory.
        self.scan_list_writes = 0
        self._reset_meter()

    def reset(self) -> None:
        """Forget the meter's settings, zero the analog outputs and make every port an input."""
        self._reset_meter()
        for dac in self._dacs:
            self.leads.set_volts(str(dac), 0.0)
        for port in self._bytes:
            self._make_input(port)

    def _reset_meter(self) -> None:
        self._channels: dict[int, Channel] = {}
        self._scanning = False
        self._scan: list[int] = []
        self._fields: set[str] = set()
        self._scan_count = 1
        self._trigger_source = "IMMediate"

    @command(":CONFigure:VOLTage[:DC]")
    def _configure(self, first: str, second: str = "", third: str = "") -> None:
        """Make a new scan list. The parameters are `[range, [resolution,]] channel list`."""
        *options, listed = [parameter for parameter in (first, second, third) if parameter]
        setup = Channel()  # All that was set before is lost, and the input is back at 10 MΩ.
        if options and options[0].upper() not in ("AUTO", "DEF"):
            setup.set_range(options[0])
        self._set_scan(listed)
        self._channels |= {channel: replace(setup) for channel in self._scan}

    @command("[:SENSe]:VOLTage[:DC]:NPLCycles")
    def _set_cycles(self, cycles: str, listed: str) -> None:
        """Check an integration time in mains cycles. The time has no effect on a modelled scan."""
        number(cycles, self.fewest_cycles, 200)
        self._configured(listed)

    @command(":INPut:IMPedance:AUTO")
    def _set_impedance(self, state: str, listed: str) -> None:
        for channel in self._configured(listed):
            channel.high_impedance = boolean(state)

    @command(":TRIGger:SOURce")
    def _set_trigger_source(self, source: str) -> None:
        self._trigger_source = choice(source, "IMMediate", "BUS", "EXTernal", "TIMer")

    @command(":TRIGger:COUNt")
    def _set_scan_count(self, count: str) -> None:
        self._scan_count = round(number(count, 1, 100))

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
            raise ScpiError(Code.SETTINGS_CONFLICT)
        self._scan = sorted(set(channel_list(listed, self._inputs)))
        self.scan_list_writes += 1

    @command(":INITiate")
    def _start(self) -> None:
        """Start a scan, whose readings are not stored.

        A scan that waits for a trigger or a timer goes on until it is aborted.
        """
        self._scanning = self._trigger_source != "IMMediate"

    @command(":ABORt")
    def _abort(self) -> None:
        self._scanning = False

    @command(":READ?")
    def _read(self) -> str:
        if not self._scan or self._trigger_source != "IMMediate":
            raise ScpiError(Code.SETTINGS_CONFLICT)
        channels = self._scan * self._scan_count
        readings = scan(self.leads, channels, self._channels)
        return ",".join(map(self._format_reading, channels, readings))

    @command(":MEASure:VOLTage[:DC]?")
    def _measure(self, first: str, second: str = "", third: str = "") -> str:
        self._configure(first, second, third)
        return self._read()

    @command(":SOURce:DIGital:DATA[:BYTE]")
    def _set_byte(self, value: str, listed: str) -> None:
        byte = round(number(value, 0, 0xFF))
        for port in channel_list(listed, self._bytes):
            self._input_ports.discard(port)
            self._write_port(port, byte)

    @command(":SOURce:DIGital:DATA[:BYTE]?")
    def _output_bytes(self, listed: str) -> str:
        ports = channel_list(listed, self._bytes)
        return ",".join(f"{self._output_byte(port):+d}" for port in ports)

    @command("[:SENSe]:DIGital:DATA:BYTE?")
    def _pins(self, listed: str) -> str:
        """Read the ports' pins. We assume the worst: that this makes an output port an input."""
        ports = channel_list(listed, self._bytes)
        for port in ports:
            self._make_input(port)
        return ",".join(self._format_reading(port, self._read_port(port)) for port in ports)

    @command(":SOURce:DIGital:STATe?")
    def _is_output(self, listed: str) -> str:
        ports = channel_list(listed, self._bytes)
        return ",".join("0" if port in self._input_ports else "1" for port in ports)

    @command(":SOURce:VOLTage")
    def _set_dac(self, value: str, listed: str) -> None:
        limit = min(_DAC_RANGE_VOLTS, self.leads.limit_volts)
        volts = number(value, -limit, limit)
        for dac in channel_list(listed, self._dacs):
            self.leads.set_volts(str(dac), volts)

    @command(":SOURce:VOLTage?")
    def _dac_volts(self, listed: str) -> str:
        dacs = channel_list(listed, self._dacs)
        return ",".join(f"{self.leads.volts(str(dac)):+.8E}" for dac in dacs)

    def _configured(self, listed: str) -> list[Channel]:
        """Return the settings of the listed channels, which must all have been configured."""
        numbers = channel_list(listed, self._inputs)
        if not set(numbers) <= self._channels.keys():
            raise ScpiError(Code.SETTINGS_CONFLICT)
        return [self._channels[n] for n in numbers]

    def _show(self, field: str, state: str) -> None:
        """Choose whether each reading is followed by this field."""
        if boolean(state):
            self._fields.add(field)
        else:
            self._fields.discard(field)

    def _format_reading(self, channel: int, value: float) -> str:
        fields = {"unit": " VDC", "time": ",00000000.000", "channel": f",{channel}", "alarm": ",0"}
        shown = [text for field, text in fields.items() if field in self._fields]
        return f"{value:+.8E}" + "".join(shown)

    def _make_input(self, port: int) -> None:
        self._write_port(port, self.pulled)
        self._input_ports.add(port)

    def _write_port(self, port: int, byte: int) -> None:
        self._bytes[port] = byte
        levels = {f"{port}.{bit}": bool(byte & (1 << bit)) for bit in range(PORT_BITS)}
        self.leads.set_levels(levels)

    def _read_port(self, port: int) -> int:
        """Return the byte on a port's pins. A pin with no lead is as it was last written."""
        byte = 0
        for bit in range(PORT_BITS):
            high = self.leads.level(f"{port}.{bit}")
            if high is None:
                high = bool(self._bytes[port] & (1 << bit))
            if high:
                byte |= 1 << bit
        return byte

    def _output_byte(self, port: int) -> int:
        """Return the byte that a port drives, which is 0 if the port is an input."""
        if port in self._input_ports:
            return 0
        return self._read_port(port)


class Daq970a(Mainframe):
    """The Keysight DAQ970A, which is served on a socket."""

    identity = "Keysight Technologies,DAQ970A,EMULATED,A.02.04-00.16-11.29-00.02-02-01"
    profile = "daq970a"
    fewest_cycles = 0.001


class Hp34970a(Mainframe):
    """The older HP 34970A, which is served on a serial port."""

    identity = "HEWLETT-PACKARD,34970A,EMULATED,13-2-2"
    profile = "34970a"
    baud = 57600
    serial_ending = "\r\n"
