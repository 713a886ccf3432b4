"""All that is wired to the Pico's pins: three converters, the trigger's flip-flop and the supply's switch."""

import math
from collections.abc import Sequence
from functools import partial

from sim_backend.bench.bench import SimulatedBench
from sim_backend.emulators.pico.leads import Leads
from sim_backend.parts.ad5592r import NOISE_VOLTS, PINS, Ad5592r, draw_errors
from sim_backend.parts.noise import Noise

# Written out here, and not taken from the firmware, so that a wrong number there shows.
_FIRST_SYNC, _NOT_RESET, _TRIGGER_D, _TRIGGER_CLOCK, _SUPPLY_OFF = 5, 8, 10, 11, 13
_CHIPS = 3
_SYNCS = range(_FIRST_SYNC, _FIRST_SYNC + _CHIPS)
#: After the boards are switched on: until their rail is up, and until the RC on the flip-flop's CLR lets go.
_RAIL_S, _CLEAR_S = 2e-3, 60e-3
#: What the PIO program takes at 8 MHz. MicroPython's own time is left out, so no wait is credited that was not asked.
FRAME_S = 9e-6


class Carrier:
    """Its caller holds the bench, and has brought it to the moment of each event."""

    def __init__(self, bench: SimulatedBench, seed: int) -> None:
        self._bench = bench
        self.leads = Leads(bench)
        ideal = bench.settings.ideal
        noise = Noise(seed, 5, 0.0 if ideal else NOISE_VOLTS)
        noise.seek(
            [round(bench.time_s), 0, 0]
        )  # A board that is served again must not get the same noise again.
        self.chips = [
            Ad5592r(draw_errors(seed, n, ideal), noise, partial(self._sample, n))
            for n in range(_CHIPS)
        ]
        #: The numbers of chips whose SYNC wire has come off, for tests.
        self.unplugged: set[int] = set()
        #: For the last step: the terminals that were driven as the trigger changed.
        self.driven_at_step: list[int] = []
        #: Steps whose clock cascade was under way when the Pico was reset.
        self.steps_cut_short = 0
        self._levels = dict.fromkeys(
            (_NOT_RESET, *_SYNCS, _TRIGGER_D, _TRIGGER_CLOCK, _SUPPLY_OFF), False
        )
        self._five_volts = True
        self._powered_s = -math.inf
        #: The firmware has set D since anything that it could not help, such as a reset, changed D or Q.
        self._d_is_kept = False
        self._violations: list[str] = []
        self.release()

    @property
    def violations(self) -> list[str]:
        """Each thing that the firmware has done against a data sheet or the wiring."""
        return self._violations + [
            f"chip {n}: {text}" for n, chip in enumerate(self.chips) for text in chip.violations
        ]

    @property
    def trigger(self) -> bool:
        return self._bench.trigger

    @property
    def clearing_s(self) -> float:
        """How much longer the flip-flop will ignore its clock, now that it has a supply."""
        return max(self._powered_s + _CLEAR_S - self._bench.time_s, 0.0)

    def set_five_volts(self, on: bool) -> None:
        """Switch the supply of everything but the Pico, which has USB's."""
        if on != self._five_volts:
            self._five_volts = on
            self._d_is_kept = False
            for chip in self.chips:
                chip.reset(self._bench.time_s)
            self._switch_boards()
            self.follow()

    def check_at_rest(self) -> None:
        """The firmware is waiting for the host."""
        if self._d_is_kept and self._levels[_TRIGGER_D] != self.trigger:
            self._object("D was left unlike Q, so a stray edge on the clock would make a step")

    def release(self) -> None:
        """The Pico is in reset, so resistors pull all its outputs low."""
        self.steps_cut_short += self._bench.board.debouncer.next_s < math.inf
        for gpio in self._levels:
            self.set_gpio(gpio, False)
        self._d_is_kept = False

    def set_gpio(self, gpio: int, high: bool) -> None:
        if gpio not in self._levels:
            self._violations.append(f"GP{gpio} was driven, and is not wired as an output")
            return
        bench = self._bench
        rose = high and not self._levels[gpio]
        self._levels[gpio] = high
        if gpio == _NOT_RESET:
            for chip in self.chips:
                chip.set_reset_line(high, bench.time_s)
        elif gpio in _SYNCS:
            self.chips[gpio - _FIRST_SYNC].set_idle_sync(high)
        elif gpio == _TRIGGER_D:
            self._d_is_kept = True
        elif gpio == _TRIGGER_CLOCK and rose:
            self._clock()
        elif gpio == _SUPPLY_OFF:
            self._switch_boards()
        self.follow()

    def transfer(self, frames: Sequence[int]) -> list[int]:
        """Frames sent back to back, each `chip << 16 | word`. All see the board as it is at the first."""
        answers = []
        start_s = self._bench.time_s
        for frame in frames:
            number = min(frame >> 16 & 3, _CHIPS - 1)
            if not self._five_volts:
                answers.append(0)  # SDO's pull-up is dead too.
            elif number in self.unplugged:
                answers.append(0xFFFF)
            else:
                answers.append(
                    self.chips[number].frame(frame & 0xFFFF, start_s, start_s + FRAME_S - 1e-6)
                )
            start_s += FRAME_S
        return answers

    def follow(self) -> None:
        """Pass on to the board what the chips have been told, and to the chips what the edges have done."""
        self.leads.follow(self.chips)
        rail_is_up = self._bench.board.powered and self._bench.time_s >= self._powered_s + _RAIL_S
        if not rail_is_up and any(volts is not None for volts in self.leads.asked):
            self._object("a node was driven while the boards had no supply")

    def _clock(self) -> None:
        bench = self._bench
        if self._levels[_SUPPLY_OFF] or self.clearing_s:
            self._object(
                "the flip-flop was clocked while it had no supply, or was still being cleared"
            )
        elif bench.board.powered:
            self.driven_at_step = [
                terminal for terminal, volts in enumerate(self.leads.asked) if volts is not None
            ]
            bench.write_lines((bench.rig.wiring.trigger,), (self._levels[_TRIGGER_D],))

    def _switch_boards(self) -> None:
        bench = self._bench
        on = self._five_volts and not self._levels[_SUPPLY_OFF]
        if on != bench.board.powered:
            bench.trigger = False  # The flip-flop shares the boards' supply.
            bench.set_power((), on)
            self._powered_s = bench.time_s if on else -math.inf

    def _object(self, complaint: str) -> None:
        if complaint not in self._violations:
            self._violations.append(complaint)

    def _sample(self, chip: int, pin: int, before: int, farads: float, tracked_s: float) -> float:
        if self.chips[chip].changed:
            self.follow()
        return self.leads.sample(PINS * chip + pin, PINS * chip + before, farads, tracked_s)
