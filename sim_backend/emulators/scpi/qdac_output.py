"""One output of a QDAC-II."""

import math
from dataclasses import dataclass, field

#: Each range spans this far on each side of 0 V.
RANGES_VOLTS = {"LOW": 2.0, "HIGH": 10.0}
#: The time constant of the filter named DC, whose corner is at 10 Hz.
_DC_FILTER_TAU_S = 1 / (2 * math.pi * 10)
#: A filtered output this near its goal has arrived, so that it does not stay `moving` for ever.
_ARRIVED_VOLTS = 1e-9
#: From this slew rate up, any change is over within one sample.
FASTEST_SLEW = 2e7


@dataclass
class Sine:
    """An output's sine generator."""

    hertz: float = 1000.0
    span_volts: float = 0.2
    offset_volts: float = 0.0
    #: How many cycles it makes. A negative number means no end.
    cycles: float = -1
    trigger: str = "IMMediate"
    #: When it started, or None while it is stopped.
    began_s: float | None = None

    def volts(self, now_s: float) -> float:
        """Return the generator's voltage now, and stop it if its cycles are over."""
        if self.began_s is None:
            return 0.0
        turns = (now_s - self.began_s) * self.hertz
        if 0 <= self.cycles < turns:
            self.began_s = None
            return 0.0
        return self.offset_volts + self.span_volts / 2 * math.sin(2 * math.pi * turns)


@dataclass
class Output:
    """A DC generator with a slew limit and a sine generator, whose sum is then filtered."""

    mode: str = "FIX"
    range: str = "HIGH"
    filter: str = "HIGH"
    slew_volts_per_s: float = FASTEST_SLEW
    asked_volts: float = 0.0
    #: Where the DC generator has got to on its way to `asked_volts`.
    dc_volts: float = 0.0
    #: The voltage on the connector.
    volts: float = 0.0
    sine: Sine = field(default_factory=Sine)

    @property
    def moving(self) -> bool:
        """Whether the voltage will change with no further command."""
        has_arrived = self.volts == self.dc_volts == self.asked_volts
        return self.sine.began_s is not None or not has_arrived

    def hold(self, volts: float) -> None:
        """Put the output at rest at this voltage, with no slewing or settling."""
        self.asked_volts = volts
        self.dc_volts = volts
        self.volts = volts

    def advance(self, now_s: float, elapsed_s: float) -> None:
        """Bring the output to the moment `now_s`, which is `elapsed_s` after the last call's."""
        if self.slew_volts_per_s >= FASTEST_SLEW:
            self.dc_volts = self.asked_volts
        else:
            reach = self.slew_volts_per_s * elapsed_s
            self.dc_volts = min(max(self.asked_volts, self.dc_volts - reach), self.dc_volts + reach)

        limit = RANGES_VOLTS[self.range]
        goal = min(max(self.dc_volts + self.sine.volts(now_s), -limit), limit)
        lag = 0.0
        if self.filter == "DC":
            lag = (self.volts - goal) * math.exp(-elapsed_s / _DC_FILTER_TAU_S)

        if abs(lag) > _ARRIVED_VOLTS:
            self.volts = goal + lag
        else:
            self.volts = goal
