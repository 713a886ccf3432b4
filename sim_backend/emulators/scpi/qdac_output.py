"""One output of a QDAC-II: a DC generator with a slew limit and a sine generator, added and then filtered."""

import math
from dataclasses import dataclass, field

RANGES_VOLTS = {"LOW": 2.0, "HIGH": 10.0}
_DC_FILTER_TAU_S = 1 / (2 * math.pi * 10)
#: From this slew rate up, any change is over within one sample.
FASTEST_SLEW = 2e7


@dataclass
class Sine:
    hertz: float = 1000.0
    span_volts: float = 0.2
    offset_volts: float = 0.0
    #: Negative for no end.
    cycles: float = -1
    trigger: str = "IMMediate"
    began_s: float | None = None

    def volts(self, now_s: float) -> float:
        turns = math.inf if self.began_s is None else (now_s - self.began_s) * self.hertz
        if self.began_s is None or 0 <= self.cycles < turns:
            self.began_s = None
            return 0.0
        return self.offset_volts + self.span_volts / 2 * math.sin(2 * math.pi * turns)


@dataclass
class Output:
    mode: str = "FIX"
    range: str = "HIGH"
    filter: str = "HIGH"
    slew_volts_per_s: float = FASTEST_SLEW
    asked_volts: float = 0.0
    #: Where the DC generator has got to, and what stands on the connector.
    dc_volts: float = 0.0
    volts: float = 0.0
    sine: Sine = field(default_factory=Sine)

    @property
    def moving(self) -> bool:
        return self.sine.began_s is not None or not self.volts == self.dc_volts == self.asked_volts

    def hold(self, volts: float) -> None:
        self.asked_volts = self.dc_volts = self.volts = volts

    def advance(self, now_s: float, elapsed_s: float) -> None:
        reach = (
            math.inf if self.slew_volts_per_s >= FASTEST_SLEW else self.slew_volts_per_s * elapsed_s
        )
        self.dc_volts = min(max(self.asked_volts, self.dc_volts - reach), self.dc_volts + reach)
        limit = RANGES_VOLTS[self.range]
        goal = min(max(self.dc_volts + self.sine.volts(now_s), -limit), limit)
        lag = (
            (self.volts - goal) * math.exp(-elapsed_s / _DC_FILTER_TAU_S)
            if self.filter == "DC"
            else 0.0
        )
        self.volts = goal + lag if abs(lag) > 1e-9 else goal
