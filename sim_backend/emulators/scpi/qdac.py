"""The QDevil QDAC-II. Of each output's four waveform generators, only the sine is modelled."""

import math
import time

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Instrument, command
from sim_backend.emulators.scpi.parser import ScpiError, boolean, choice, number, short_form
from sim_backend.emulators.scpi.qdac_output import FASTEST_SLEW, RANGES_VOLTS, Output

OUTPUTS = 24
_LOGIC_VOLTS = 5.0


class Qdac2(Instrument):
    identity = "QDevil, QDAC-II, EMULATED, 14-1.70"
    profile = "qdac-ii"
    baud = 921600
    error_form = '{code}, "{text}"'

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        self._outputs = {n: Output() for n in range(1, OUTPUTS + 1)}
        self._advanced_s = time.perf_counter()
        with self.leads:
            for n, output in self._outputs.items():
                output.hold(
                    self.leads.volts(str(n))
                )  # A board from a state file has them as they were left.

    def reset(self) -> None:
        for n in self._outputs:
            self._outputs[n] = Output()
            self._put(n)

    @property
    def moving(self) -> bool:
        return any(output.moving for output in self._outputs.values())

    def advance(self) -> None:
        now_s = time.perf_counter()
        elapsed_s = now_s - self._advanced_s
        self._advanced_s = now_s
        for n, output in self._outputs.items():
            if output.moving:
                output.advance(now_s, elapsed_s)
                self._put(n)

    @command(":SOURce#[:DC]:VOLTage:MODE")
    def _set_mode(self, n: int, mode: str) -> None:
        self._output(n).mode = short_form(choice(mode, "FIXed", "SWEep", "LIST"))

    @command(":SOURce#[:DC]:VOLTage:MODE?")
    def _mode(self, n: int) -> str:
        return self._output(n).mode

    @command(":SOURce#[:DC]:VOLTage[:LEVel][:IMMediate][:AMPLitude]")
    def _set_volts(self, n: int, value: str) -> None:
        output = self._output(n)
        limit = min(RANGES_VOLTS[output.range], self.leads.limit_volts)
        volts = number(value, -limit, limit)
        if output.mode != "FIX":
            raise ScpiError(-221)
        output.asked_volts = volts
        self._changed(n)

    @command(":SOURce#[:DC]:VOLTage[:LEVel][:IMMediate][:AMPLitude]?")
    def _volts(self, n: int) -> str:
        return f"{self._output(n).dc_volts:.9g}"

    @command(":SOURce#[:DC]:VOLTage:SLEW")
    def _set_slew(self, n: int, rate: str) -> None:
        self._output(n).slew_volts_per_s = _slew(rate)
        self._changed(n)

    @command(":SOURce#[:DC]:VOLTage:SLEW?")
    def _slew_rate(self, n: int) -> str:
        return f"{self._output(n).slew_volts_per_s:g}"

    @command(":SOURce#[:VOLTage]:RANGe")
    def _set_range(self, n: int, name: str) -> None:
        self._output(n).range = choice(name, *RANGES_VOLTS)
        self._changed(n)

    @command(":SOURce#[:VOLTage]:RANGe?")
    def _range(self, n: int) -> str:
        return self._output(n).range

    @command(":SOURce#[:VOLTage]:FILTer")
    def _set_filter(self, n: int, name: str) -> None:
        self._output(n).filter = short_form(choice(name, "DC", "MEDium", "HIGH"))

    @command(":SOURce#[:VOLTage]:FILTer?")
    def _filter(self, n: int) -> str:
        return self._output(n).filter

    @command(":SOURce#:ALL:ABORt")
    @command(":SOURce#:SINE:ABORt")
    def _abort(self, n: int) -> None:
        self._output(n).sine.began_s = None
        self._changed(n)

    @command(":SOURce#:SINE:INITiate")
    def _start_sine(self, n: int) -> None:
        """One that waits for a trigger waits for ever: no trigger is modelled."""
        sine = self._output(n).sine
        if sine.trigger == "IMMediate":
            sine.began_s = self._advanced_s
            self._changed(n)

    @command(":SOURce#:SINE:TRIGger:SOURce")
    def _set_sine_trigger(self, n: int, source: str) -> None:
        self._output(n).sine.trigger = choice(source, "IMMediate", "BUS", "HOLD")

    @command(":SOURce#:SINE:FREQuency")
    def _set_sine_frequency(self, n: int, hertz: str) -> None:
        self._output(n).sine.hertz = number(hertz, 0, 5e5)

    @command(":SOURce#:SINE:SPAN")
    def _set_sine_span(self, n: int, volts: str) -> None:
        self._output(n).sine.span_volts = number(volts, 0, 20)

    @command(":SOURce#:SINE:OFFSet")
    def _set_sine_offset(self, n: int, volts: str) -> None:
        self._output(n).sine.offset_volts = number(volts, -10, 10)

    @command(":SOURce#:SINE:COUNt")
    def _set_sine_cycles(self, n: int, cycles: str) -> None:
        self._output(n).sine.cycles = number(cycles, -1, math.inf)

    # These four are checked, and have no effect.

    @command(":SOURce#:SINE:POLarity")
    def _set_sine_polarity(self, n: int, polarity: str) -> None:
        choice(polarity, "NORMal", "INVerted")

    @command(":SOURce#:SINE:SLEW")
    def _set_sine_slew(self, n: int, rate: str) -> None:
        _slew(rate)

    @command(":SOURce#:SINE:DELay")
    def _set_sine_delay(self, n: int, seconds: str) -> None:
        number(seconds, 0, 3600)

    @command(":SOURce#:SINE:INITiate:CONTinuous")
    def _set_sine_rearming(self, n: int, state: str) -> None:
        boolean(state)

    def _output(self, n: int) -> Output:
        if n not in self._outputs:
            raise ScpiError(-114)
        output = self._outputs[n]
        level = self.leads.level(str(n))
        if level is not None and level != (output.volts > _LOGIC_VOLTS / 2):
            output.hold(
                _LOGIC_VOLTS * level
            )  # The board has the last word on a line, as after a state file.
        return output

    def _changed(self, n: int) -> None:
        self._outputs[n].advance(self._advanced_s, 0.0)
        self._put(n)

    def _put(self, n: int) -> None:
        volts = self._outputs[n].volts
        limit = self.leads.limit_volts
        self.leads.set_volts(str(n), min(max(volts, -limit), limit))
        if str(n) in self.leads.wired["lines"]:
            self.leads.set_levels({str(n): volts > _LOGIC_VOLTS / 2})


def _slew(rate: str) -> float:
    return FASTEST_SLEW if rate.upper() == "INF" else number(rate, 0.01, FASTEST_SLEW)
