"""The trigger line. Each change of its level, either way, is one learning step."""

import contextlib
from collections.abc import Sequence

from drivers.errors import TwinrigError
from drivers.ports import Channels, Clock, Shrinking
from drivers.rig.interrupts import InterruptGuard
from drivers.rig.link import Link, Notify


class Trigger:
    def __init__(
        self, link: Link, line: str, clock: Clock, guard: InterruptGuard, notify: Notify
    ) -> None:
        self.link = link
        self._lines = (line,)
        self._shrinking = link.device if isinstance(link.device, Shrinking) else None
        self._clock = clock
        self._guard = guard
        self._notify = notify
        self.level = False
        self._level_known = False
        #: Steps made since opening.
        self.ticks = 0
        #: A write is under way or failed for good, so the line may be at either level.
        self.in_doubt = False
        self._wanted = False

    @property
    def write_seems_lost(self) -> bool:
        """The last write got no answer, and the line was last seen at the level from before it."""
        return self.in_doubt and self.level != self._wanted

    @property
    def swing(self) -> float:
        """The share of their size at which the instrument applied the last step's voltages."""
        return 1.0 if self._shrinking is None else self._shrinking.step_swing()

    def read_level(self) -> None:
        """Take the level from the instrument: assuming one would make or lose a step."""
        (self.level,) = self.link.call(self.link.device.read_lines, self._lines)
        self._level_known = True
        self.in_doubt = False

    def forget_level(self) -> None:
        """Whatever level the line is next found at, do not take it for a step."""
        self._level_known = self.in_doubt = False

    def tick(
        self, hold_s: float, first: tuple[Channels, Sequence[float], float] | None = None
    ) -> None:
        """`first` is for an instrument that takes sequences: outputs to set, their volts, and the time to settle."""
        if not self._guard.held:
            with self._guard:
                return self.tick(hold_s, first)
        if self._guard.halt is not None:
            raise self._guard.halt  # Here, while there is still no doubt about the line.
        if self.in_doubt:
            self.settle_doubt()
        elif not self._level_known:
            self.link.call(self.look)
        wanted = self._wanted = not self.level
        before = self.ticks
        outages = self.link.outages
        self.in_doubt = True
        try:
            if first is None:
                self.link.call(self.link.device.write_lines, self._lines, (wanted,))
            else:
                self.link.write(
                    self.link.device.write_then_trigger, *first, self._lines[0], wanted, hold_s
                )
        except TwinrigError:
            raise
        except BaseException:
            # Not every interruption can be made to wait. The step must be counted by the run that made it.
            if self.link.outages == outages:
                with contextlib.suppress(TwinrigError):
                    self.settle_doubt()
                self._clock.sleep(hold_s)
            raise
        # A reconnection on the way has counted each change that it saw.
        self.ticks = self.ticks + (self.level != wanted)
        self.level = wanted
        self.in_doubt = False
        if self.ticks > before + 1:
            self._report_stray_steps(self.ticks - before - 1)
        return self._clock.sleep(hold_s) if first is None else None

    def settle_doubt(self) -> None:
        """After a write that was cut short, read the line to learn whether the board stepped, and say so."""
        if self.in_doubt:
            with self._guard:
                self.link.call(self.look)
                self.in_doubt = False
                sent = self.level == self._wanted
                outcome = "stepped" if sent else "did not step"
                message = f"a write to the trigger was cut short, and the line shows that the board {outcome}"
                self._notify("last_trigger", message, sent=sent)

    def look(self) -> None:
        """Read the line once, and count a step if it has moved, as when an instrument is reset and lets go of it."""
        (level,) = self.link.device.read_lines(self._lines)
        moved = self._level_known and level != self.level
        self.level = level
        self._level_known = True
        self.ticks += moved
        if moved and not self.in_doubt:
            self._report_stray_steps(1)

    def _report_stray_steps(self, steps: int) -> None:
        for _ in range(steps):
            self._notify(
                "stray_step",
                f"the trigger changed while {self.link.name} was away: the board stepped",
            )
