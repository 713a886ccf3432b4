"""The QDevil QDAC-II. Of each output's four waveform generators, only the sine is modelled."""

import math
import time

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Instrument, command
from sim_backend.emulators.scpi.parser import Code, ScpiError, boolean, choice, number, short_form
from sim_backend.emulators.scpi.qdac_output import FASTEST_SLEW, RANGES_VOLTS, Output

#: The outputs are numbered from 1 to this.
OUTPUTS = 24
#: The high level of an output that is wired to a digital line.
_LOGIC_VOLTS = 5.0
#: Such a line is high when the output is above this voltage.
_THRESHOLD_VOLTS = _LOGIC_VOLTS / 2


class Qdac2(Instrument):
    """A voltage source whose outputs can drive the board's nodes or its digital lines."""

    identity = "QDevil, QDAC-II, EMULATED, 14-1.70"
    profile = "qdac-ii"
    baud = 921600
    error_form = '{code}, "{text}"'

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        self._outputs = {channel: Output() for channel in range(1, OUTPUTS + 1)}
        self._advanced_s = time.perf_counter()
        with self.leads:
            # A board that comes from a state file has its outputs as they were left.
            for channel, output in self._outputs.items():
                output.hold(self.leads.volts(str(channel)))

    def reset(self) -> None:
        """Put every output at 0 V, with its settings as at power-up."""
        for channel in self._outputs:
            self._outputs[channel] = Output()
            self._put(channel)

    @property
    def moving(self) -> bool:
        return any(output.moving for output in self._outputs.values())

    def advance(self) -> None:
        """Bring the outputs that are slewing, settling or oscillating up to the present."""
        now_s = time.perf_counter()
        elapsed_s = now_s - self._advanced_s
        self._advanced_s = now_s
        for channel, output in self._outputs.items():
            if output.moving:
                output.advance(now_s, elapsed_s)
                self._put(channel)

    @command(":SOURce#[:DC]:VOLTage:MODE")
    def _set_mode(self, channel: int, mode: str) -> None:
        self._output(channel).mode = short_form(choice(mode, "FIXed", "SWEep", "LIST"))

    @command(":SOURce#[:DC]:VOLTage:MODE?")
    def _mode(self, channel: int) -> str:
        return self._output(channel).mode

    @command(":SOURce#[:DC]:VOLTage[:LEVel][:IMMediate][:AMPLitude]")
    def _set_volts(self, channel: int, value: str) -> None:
        output = self._output(channel)
        limit = min(RANGES_VOLTS[output.range], self.leads.limit_volts)
        volts = number(value, -limit, limit)
        if output.mode != "FIX":
            raise ScpiError(Code.SETTINGS_CONFLICT)
        output.asked_volts = volts
        self._changed(channel)

    @command(":SOURce#[:DC]:VOLTage[:LEVel][:IMMediate][:AMPLitude]?")
    def _volts(self, channel: int) -> str:
        return f"{self._output(channel).dc_volts:.9g}"

    @command(":SOURce#[:DC]:VOLTage:SLEW")
    def _set_slew(self, channel: int, rate: str) -> None:
        self._output(channel).slew_volts_per_s = _slew(rate)
        self._changed(channel)

    @command(":SOURce#[:DC]:VOLTage:SLEW?")
    def _slew_rate(self, channel: int) -> str:
        return f"{self._output(channel).slew_volts_per_s:g}"

    @command(":SOURce#[:VOLTage]:RANGe")
    def _set_range(self, channel: int, name: str) -> None:
        self._output(channel).range = choice(name, *RANGES_VOLTS)
        self._changed(channel)

    @command(":SOURce#[:VOLTage]:RANGe?")
    def _range(self, channel: int) -> str:
        return self._output(channel).range

    @command(":SOURce#[:VOLTage]:FILTer")
    def _set_filter(self, channel: int, name: str) -> None:
        self._output(channel).filter = short_form(choice(name, "DC", "MEDium", "HIGH"))

    @command(":SOURce#[:VOLTage]:FILTer?")
    def _filter(self, channel: int) -> str:
        return self._output(channel).filter

    @command(":SOURce#:ALL:ABORt")
    @command(":SOURce#:SINE:ABORt")
    def _abort(self, channel: int) -> None:
        self._output(channel).sine.began_s = None
        self._changed(channel)

    @command(":SOURce#:SINE:INITiate")
    def _start_sine(self, channel: int) -> None:
        """Start the sine. One that waits for a trigger never starts, as no trigger is modelled."""
        sine = self._output(channel).sine
        if sine.trigger == "IMMediate":
            sine.began_s = self._advanced_s
            self._changed(channel)

    @command(":SOURce#:SINE:TRIGger:SOURce")
    def _set_sine_trigger(self, channel: int, source: str) -> None:
        self._output(channel).sine.trigger = choice(source, "IMMediate", "BUS", "HOLD")

    @command(":SOURce#:SINE:FREQuency")
    def _set_sine_frequency(self, channel: int, hertz: str) -> None:
        self._output(channel).sine.hertz = number(hertz, 0, 5e5)

    @command(":SOURce#:SINE:SPAN")
    def _set_sine_span(self, channel: int, volts: str) -> None:
        self._output(channel).sine.span_volts = number(volts, 0, 20)

    @command(":SOURce#:SINE:OFFSet")
    def _set_sine_offset(self, channel: int, volts: str) -> None:
        self._output(channel).sine.offset_volts = number(volts, -10, 10)

    @command(":SOURce#:SINE:COUNt")
    def _set_sine_cycles(self, channel: int, cycles: str) -> None:
        self._output(channel).sine.cycles = number(cycles, -1, math.inf)

    # The next four commands have their parameters checked, and have no effect.

    @command(":SOURce#:SINE:POLarity")
    def _set_sine_polarity(self, channel: int, polarity: str) -> None:
        choice(polarity, "NORMal", "INVerted")

    @command(":SOURce#:SINE:SLEW")
    def _set_sine_slew(self, channel: int, rate: str) -> None:
        _slew(rate)

    @command(":SOURce#:SINE:DELay")
    def _set_sine_delay(self, channel: int, seconds: str) -> None:
        number(seconds, 0, 3600)

    @command(":SOURce#:SINE:INITiate:CONTinuous")
    def _set_sine_rearming(self, channel: int, state: str) -> None:
        boolean(state)

    def _output(self, channel: int) -> Output:
        """Return the output with this number, set to the level of any line that it drives."""
        if channel not in self._outputs:
            raise ScpiError(Code.SUFFIX_OUT_OF_RANGE)
        output = self._outputs[channel]

        # If the two disagree the board is right, since its level may come from a state file.
        board_is_high = self.leads.level(str(channel))
        output_is_high = output.volts > _THRESHOLD_VOLTS
        if board_is_high is not None and board_is_high != output_is_high:
            output.hold(_LOGIC_VOLTS if board_is_high else 0.0)
        return output

    def _changed(self, channel: int) -> None:
        """Let a new setting of an output take whatever effect it has at once."""
        self._outputs[channel].advance(self._advanced_s, 0.0)
        self._put(channel)

    def _put(self, channel: int) -> None:
        """Pass an output's voltage on to the board."""
        volts = self._outputs[channel].volts
        self.leads.set_volts(str(channel), self.leads.within_limit(volts))
        if str(channel) in self.leads.wired["lines"]:
            self.leads.set_levels({str(channel): volts > _THRESHOLD_VOLTS})


def _slew(rate: str) -> float:
    """Return a slew rate parameter in volts a second."""
    if rate.upper() == "INF":
        return FASTEST_SLEW
    return number(rate, 0.01, FASTEST_SLEW)
