"""The trigger line. Each change of its level, either way, is one learning step."""

import contextlib
from collections.abc import Sequence

from drivers.errors import OverloadError, TwinrigError
from drivers.ports import Clock, Shrinking
from drivers.rig.channels import Outputs
from drivers.rig.interrupts import InterruptGuard
from drivers.rig.link import Link, Notify


class Trigger:
    """Makes learning steps, and counts every step that the boards make, wanted or not."""

    def __init__(
        self, link: Link, line: str, clock: Clock, guard: InterruptGuard, notify: Notify
    ) -> None:
        self.link = link
        self._line = line
        self._lines = (line,)
        self._clock = clock
        self._guard = guard
        self._notify = notify
        self._device_shrinks = isinstance(link.device, Shrinking)

        #: The number of steps made since opening.
        self.ticks = 0
        #: The level at which the line was last known to be.
        self.level = False
        #: Whether the line may be at either level, because a write is under way or has failed.
        self.in_doubt = False
        self._level_known = False
        #: The level that the last write asked for.
        self._wanted = False

    @property
    def write_seems_lost(self) -> bool:
        """Whether the last write got no answer, and the line was last seen at its old level."""
        return self.in_doubt and self.level != self._wanted

    @property
    def swing(self) -> float:
        """The share of their size at which the instrument applied the last step's voltages."""
        if self._device_shrinks:
            return self.link.device.step_swing()
        return 1.0

    def read_level(self) -> None:
        """Take the level from the instrument. To assume a level could make or lose a step."""
        (self.level,) = self.link.call(self.link.device.read_lines, self._lines)
        self._level_known = True
        self.in_doubt = False

    def forget_level(self) -> None:
        """Forget the level, so that no step is counted whatever level is found next."""
        self._level_known = False
        self.in_doubt = False

    def tick(
        self, hold_s: float, outputs: Outputs | None = None, commands: Sequence[float] = ()
    ) -> None:
        """Make one step by changing the line's level.

        Args:
            hold_s: How long every voltage must then be held.
            outputs: For a `Sequencer`, the outputs to set first, in the same exchange.
            commands: What to ask of those outputs, already checked against the limits.

        Raises:
            OverloadError: The instrument refused the step, and left the line as it was.
        """
        if not self._guard.held:
            with self._guard:
                self.tick(hold_s, outputs, commands)
            return
        if self._guard.halt is not None:
            raise self._guard.halt  # The link would raise it too, but leave the line in doubt.
        if self.in_doubt:
            self.settle_doubt()
        elif not self._level_known:
            self.link.call(self.look)

        link = self.link
        ticks_before = self.ticks
        outages_before = link.outages
        wanted = not self.level
        self._wanted = wanted
        self.in_doubt = True
        try:
            if outputs is None:
                link.write_lines(self._lines, (wanted,))
            else:
                channels = outputs.shares[0].channels
                then = (outputs.settle_s, self._line, wanted, hold_s)
                link.write(link.device.write_then_trigger, channels, commands, *then)
        except OverloadError:
            self.in_doubt = False
            self._report_stray_steps(self.ticks - ticks_before)
            raise
        except TwinrigError:
            raise
        except BaseException:
            # Not every interruption can be made to wait. If the link is sound, find out now
            # whether the boards stepped, so that the step is counted by the run that made it.
            if link.outages == outages_before:
                with contextlib.suppress(TwinrigError):
                    self.settle_doubt()
                self._clock.sleep(hold_s)
            raise

        # A reconnection during the write may have seen this step, and counted it already.
        if self.level != wanted:
            self.ticks += 1
        self.level = wanted
        self.in_doubt = False
        if self.ticks > ticks_before + 1:
            self._report_stray_steps(self.ticks - ticks_before - 1)
        if outputs is None:  # A sequencer times the hold itself.
            self._clock.sleep(hold_s)

    def settle_doubt(self) -> None:
        """If a write was cut short, read the line and report whether the boards stepped."""
        if not self.in_doubt:
            return
        with self._guard:
            self.link.call(self.look)
            self.in_doubt = False
            sent = self.level == self._wanted
            outcome = "stepped" if sent else "did not step"
            message = (
                f"a write to the trigger was cut short, and the line shows that the board {outcome}"
            )
            self._notify("last_trigger", message, sent=sent)

    def look(self) -> None:
        """Read the line, with no retry, and count a step if it has moved.

        The line can move unasked when its instrument is reset and lets go of it.
        """
        (level,) = self.link.device.read_lines(self._lines)
        moved = self._level_known and level != self.level
        self.level = level
        self._level_known = True
        if moved:
            self.ticks += 1
            if not self.in_doubt:
                self._report_stray_steps(1)

    def _report_stray_steps(self, steps: int) -> None:
        message = f"the trigger changed while {self.link.name} was away: the board stepped"
        for _ in range(steps):
            self._notify("stray_step", message)
