"""Steering for a faulty bench. It waits out an open contact, and backs off overloads."""

from controller.edges.steering.engine import SURE_VOLTS, Steering
from drivers.errors import OverloadError
from drivers.ports import Floats, Indices, Mask
from drivers.rig.connection import Connection

#: Voltages that do not read back as planned are tried again after this pause.
_PAUSE_S = 0.25
#: They are tried this many times, which outlasts a contact that is open for two seconds.
_TRIES = 10
#: A step that an instrument refuses is tried with its drops times this.
_SHRINK = 0.7


class SteadySteering(Steering):
    """A `Steering` that sends no clock while the drives briefly fail to read back as planned."""

    #: The bench has failed for a while and then recovered, as through an unsteady contact.
    disturbed = False
    #: Waiting has once been no cure, so the cause is a steady one, such as an edge at code 0.
    _waiting_is_vain = False

    def prepare(self, levels: Floats, *, high: bool = False) -> Floats:
        """Drive these levels, and return the voltages that the comparators see."""
        planned = self.expected_decisions(levels)
        sure = self.between_drives & (planned.margins >= SURE_VOLTS)
        for attempt in range(_TRIES):
            seen = super().prepare(levels, high=high)
            got = self.decisions(seen)
            as_planned = (got.directions == planned.directions) & (got.margins > SURE_VOLTS / 2)
            if as_planned[sure].all():
                # One failure may be no more than noise, or two wild readings in a row.
                self.disturbed |= attempt > 1
                return seen
            if self._waiting_is_vain and not self.disturbed:
                break
            if attempt:
                self.rig.clock.sleep(_PAUSE_S)
        self._waiting_is_vain = True
        return seen

    def write(self, volts: Floats, driven: Mask) -> Connection:
        """Set the voltages of the `driven` nodes, and remember them in case of an overload."""
        self._written = volts, driven
        return super().write(volts, driven)

    def tick(self, seen: Floats, hold_s: float | None = None) -> Indices:
        """Send one clock, with smaller voltages if the instrument finds these an overload."""
        while True:
            try:
                return super().tick(seen, hold_s)
            except OverloadError:
                volts, driven = self._written
                lowest = volts[driven].min()
                if volts[driven].max() - lowest < SURE_VOLTS:
                    raise
                seen = self.apply(lowest + _SHRINK * (volts - lowest), driven)
