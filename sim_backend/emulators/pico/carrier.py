"""What is wired to the Pico: three converters, the trigger's flip-flop and the supply's switch.

The flip-flop copies its input D to its output Q when it is clocked, and Q is the boards' trigger.
A "frame" is one 16-bit SPI exchange with a converter, which the chip's SYNC line selects.
"""

import math
from collections.abc import Sequence
from functools import partial

from sim_backend.bench.bench import SimulatedBench
from sim_backend.emulators.pico.leads import Leads
from sim_backend.parts.ad5592r import NOISE_VOLTS, PINS, Ad5592r, draw_errors
from sim_backend.parts.noise import Noise

_CHIPS = 3

# The GPIO numbers. They are not taken from the firmware, so that a wrong number there shows.
_FIRST_SYNC = 5
_SYNCS = range(_FIRST_SYNC, _FIRST_SYNC + _CHIPS)
_NOT_RESET = 8
_TRIGGER_D = 10
_TRIGGER_CLOCK = 11
_SUPPLY_OFF = 13

#: The boards' supply rail is up this long after they are switched on.
_RAIL_S = 2e-3
#: An RC circuit keeps the flip-flop cleared for this long after the boards are switched on.
_CLEAR_S = 60e-3
#: What the PIO program takes for one SPI frame at 8 MHz. MicroPython's own time is left out, so
#: that the board gets no time to settle that the firmware did not ask for.
FRAME_S = 9e-6
#: A chip's SYNC line is high again for this last part of a frame's time.
_SYNC_HIGH_S = 1e-6
#: What the Pico reads when no chip answers, because a resistor pulls SDO up.
_NO_ANSWER = 0xFFFF
#: The random stream of the converters' noise, which is apart from the board's own streams.
_NOISE_STREAM = 5


class Carrier:
    """Carries out what the Pico does on its pins, and notes where that breaks a rule.

    The caller must hold the bench's lock, and bring the bench to the moment of each event first.
    """

    def __init__(self, bench: SimulatedBench, seed: int) -> None:
        self._bench = bench
        self.leads = Leads(bench)
        ideal = bench.settings.ideal
        noise = Noise(seed, _NOISE_STREAM, 0.0 if ideal else NOISE_VOLTS)
        # Start from the bench's time, so that a board that is served again gets new noise.
        noise.seek([round(bench.time_s), 0, 0])
        self.chips = [
            Ad5592r(draw_errors(seed, number, ideal), noise, partial(self._sample, number))
            for number in range(_CHIPS)
        ]

        #: The numbers of chips whose SYNC wire has come off, for tests.
        self.unplugged: set[int] = set()
        #: The terminals that were driven when the trigger last changed.
        self.driven_at_step: list[int] = []
        #: Steps whose clock cascade was under way when the Pico was reset.
        self.steps_cut_short = 0

        self._levels = dict.fromkeys(
            (_NOT_RESET, *_SYNCS, _TRIGGER_D, _TRIGGER_CLOCK, _SUPPLY_OFF), False
        )
        self._five_volts = True
        self._powered_at_s = -math.inf
        #: Whether the firmware has set the flip-flop's D input since the last reset or loss of
        #: power. Until then it is not to blame if D differs from the output Q.
        self._firmware_set_d = False
        self._violations: list[str] = []
        self.release()

    @property
    def violations(self) -> list[str]:
        """Each thing that the firmware has done against a data sheet or the wiring."""
        violations = list(self._violations)
        for number, chip in enumerate(self.chips):
            violations += [f"chip {number}: {text}" for text in chip.violations]
        return violations

    @property
    def trigger(self) -> bool:
        """The level of the flip-flop's output Q, which is the boards' trigger line."""
        return self._bench.trigger

    @property
    def clearing_s(self) -> float:
        """How much longer the flip-flop will ignore its clock, now that it has a supply."""
        return max(self._powered_at_s + _CLEAR_S - self._bench.time_s, 0.0)

    def set_five_volts(self, on: bool) -> None:
        """Switch the 5 V supply, which feeds everything but the Pico. The Pico is fed by USB."""
        if on != self._five_volts:
            self._five_volts = on
            self._firmware_set_d = False
            for chip in self.chips:
                chip.reset(self._bench.time_s)
            self._switch_boards()
            self.follow()

    def check_at_rest(self) -> None:
        """Note a violation unless D equals Q. Call this as the firmware begins to wait."""
        if self._firmware_set_d and self._levels[_TRIGGER_D] != self.trigger:
            self._complain("D was left unlike Q, so a stray edge on the clock would make a step")

    def release(self) -> None:
        """Pull all the Pico's outputs low, as resistors do while the Pico is in reset."""
        cascade_is_running = self._bench.board.debouncer.next_s < math.inf
        if cascade_is_running:
            self.steps_cut_short += 1
        for gpio in self._levels:
            self.set_gpio(gpio, False)
        self._firmware_set_d = False

    def set_gpio(self, gpio: int, high: bool) -> None:
        """Drive one of the Pico's pins, and pass the level on to the part that it is wired to."""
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
            self._firmware_set_d = True
        elif gpio == _TRIGGER_CLOCK and rose:
            self._clock()
        elif gpio == _SUPPLY_OFF:
            self._switch_boards()
        self.follow()

    def transfer(self, frames: Sequence[int]) -> list[int]:
        """Send SPI frames back to back, and return the 16-bit answer to each.

        A frame is `chip << 16 | word`. All the frames see the board as it is at the first.
        """
        answers = []
        start_s = self._bench.time_s
        for frame in frames:
            # The PIO program takes two bits for the chip, and sends both 2 and 3 to the last.
            number = min((frame >> 16) & 0b11, _CHIPS - 1)
            word = frame & 0xFFFF
            if not self._five_volts:
                answers.append(0)  # The resistor that pulls SDO up has no supply either.
            elif number in self.unplugged:
                answers.append(_NO_ANSWER)
            else:
                end_s = start_s + FRAME_S - _SYNC_HIGH_S
                answers.append(self.chips[number].frame(word, start_s, end_s))
            start_s += FRAME_S
        return answers

    def follow(self) -> None:
        """Bring the board and the chips' outputs up to date with each other."""
        self.leads.follow(self.chips)
        rail_up_at_s = self._powered_at_s + _RAIL_S
        rail_is_up = self._bench.board.powered and self._bench.time_s >= rail_up_at_s
        if not rail_is_up and any(volts is not None for volts in self.leads.asked):  # A DAC is on.
            self._complain("a node was driven while the boards had no supply")

    def _clock(self) -> None:
        """Clock the flip-flop, which copies its input D to the boards' trigger line."""
        bench = self._bench
        if self._levels[_SUPPLY_OFF] or self.clearing_s:
            self._complain(
                "the flip-flop was clocked while it had no supply, or was still being cleared"
            )
        elif bench.board.powered:
            self.driven_at_step = [
                terminal for terminal, volts in enumerate(self.leads.asked) if volts is not None
            ]
            bench.write_lines((bench.rig.wiring.trigger,), (self._levels[_TRIGGER_D],))

    def _switch_boards(self) -> None:
        """Power the boards only while there is 5 V and the Pico has not switched them off."""
        bench = self._bench
        on = self._five_volts and not self._levels[_SUPPLY_OFF]
        if on != bench.board.powered:
            bench.trigger = False  # The flip-flop shares the boards' supply.
            bench.set_power((), on)
            self._powered_at_s = bench.time_s if on else -math.inf

    def _complain(self, complaint: str) -> None:
        if complaint not in self._violations:
            self._violations.append(complaint)

    def _sample(self, chip: int, pin: int, before: int, farads: float, tracked_s: float) -> float:
        """Return the voltage that a chip's ADC finds on a pin, `tracked_s` after pin `before`."""
        if self.chips[chip].changed:
            self.follow()
        return self.leads.sample(PINS * chip + pin, PINS * chip + before, farads, tracked_s)
