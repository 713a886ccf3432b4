"""The QDevil QDAC-II, as far as fixed voltages go."""

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.instrument import Instrument, command
from sim_backend.emulators.scpi.parser import ScpiError, choice, number

OUTPUTS = 24
_LOGIC_VOLTS = 5.0


class Qdac2(Instrument):
    identity = "QDevil, QDAC-II, EMULATED, 14-1.70"
    profile = "qdac-ii"
    baud = 921600
    error_form = '{code}, "{text}"'

    def __init__(self, device: str, live: LiveBench) -> None:
        super().__init__(device, live)
        self._modes: dict[str, str] = {}

    def reset(self) -> None:
        self._modes.clear()
        for suffix in range(1, OUTPUTS + 1):
            self._set_volts(suffix, "0")

    @command(":SOURce#[:DC]:VOLTage:MODE")
    def _set_mode(self, suffix: int, mode: str) -> None:
        self._modes[_output(suffix)] = choice(mode, "FIXed", "SWEep", "LIST").rstrip("dep")

    @command(":SOURce#[:DC]:VOLTage:MODE?")
    def _mode(self, suffix: int) -> str:
        return self._modes.get(_output(suffix), "FIX")

    @command(":SOURce#[:DC]:VOLTage[:LEVel][:IMMediate][:AMPLitude]")
    def _set_volts(self, suffix: int, value: str) -> None:
        output, limit = _output(suffix), min(10.0, self.leads.limit_volts)
        volts = number(value, -limit, limit)
        if self._mode(suffix) != "FIX":
            raise ScpiError(-221)
        self.leads.set_volts(output, volts)
        if output in self.leads.wired["lines"]:
            self.leads.set_levels({output: volts > _LOGIC_VOLTS / 2})

    @command(":SOURce#[:DC]:VOLTage[:LEVel][:IMMediate][:AMPLitude]?")
    def _volts(self, suffix: int) -> str:
        volts, level = self.leads.volts(_output(suffix)), self.leads.level(_output(suffix))
        if level is not None and level != (volts > _LOGIC_VOLTS / 2):
            volts = _LOGIC_VOLTS * level  # The board came from a state file, with its line as it was left.
        return f"{volts:.9g}"


def _output(suffix: int) -> str:
    if not 1 <= suffix <= OUTPUTS:
        raise ScpiError(-114)
    return str(suffix)
