"""Time the clock cascade by watching one floating node, the witness, that jumps as the edges step.

The computer knows only that a call took effect between its start and its return. So each time is a
pair of bounds. A slow link or a busy computer widens them, and cannot make them wrong. Each trial
is made twice, once each way, and only the bounds that both support are kept.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from controller.edges.measurement import FREE
from controller.edges.measuring.hum import mains_waves, means_without_hum
from controller.edges.steering.engine import AMPLE_VOLTS, SURE_VOLTS, Steering
from controller.tuning.levels import WHOLE_PERIODS_S
from drivers.ports import Floats, Mask

# The step comes after 7.5 to 8.5 periods of the oscillator, and the cascade ends by 12.5.
#: The cascade lasts at least this many times as long as the wait for the step.
_LEAST_CASCADE = 12.5 / 8.5
#: It lasts at most this many times as long.
_MOST_CASCADE = 12.5 / 7.5
#: One reading is clearly off a voltage if it is this many standard deviations away.
_SIGMAS = 5.0
#: However quiet the bench is, a smaller jump than this is not trusted.
_LEAST_JUMP_VOLTS = 2e-3
#: The witness's voltage after a step is the median of this many readings.
_AVERAGED = 7
#: The readings to which the hum is fitted before each clock. A prime number of them cannot keep
#: step with either mains frequency.
_HUM_READINGS = 23
#: While waiting for the jump, each reading comes this many times later than the one before.
_POLL_GROWTH = 1.15
#: A jump of more than this share of the usual one, either way, shows which direction was latched.
_CLEAR_JUMP_SHARE = 0.6
#: At most this many possible witnesses are ranked, which keeps a large network quick.
_WITNESSES_RANKED = 40
#: The best this many are tried, at one trial each.
_WITNESSES_TRIED = 3
#: The shares of the free twin's voltages that are tried in turn, to avoid close calls.
_FREE_SHARES = (1.0, 0.8, 0.6, 0.4)
#: The trials that time the step.
_STEP_TRIALS = 4
#: The trials that time the latch.
_LATCH_TRIALS = 6


class Bounds(NamedTuple):
    """The times between which an event is known to come, counted from the change of the trigger.

    Args:
        after_s: The event had not yet happened at this time.
        by_s: It had happened by this time.
    """

    after_s: float
    by_s: float


class Cascade(NamedTuple):
    """The timing of the clock cascade, which each change of the trigger sets off.

    Args:
        latch: When each edge's direction is latched.
        step: When the edges step.
    """

    latch: Bounds
    step: Bounds

    @property
    def needs_s(self) -> float:
        """The cascade lasts at least this long, so a tick that holds for less is too short."""
        return _LEAST_CASCADE * self.step.after_s

    @property
    def safe_hold_s(self) -> float:
        """A tick that holds for this long is proved to outlast the cascade."""
        return _MOST_CASCADE * self.step.by_s

    @property
    def fastest_safe_hz(self) -> float:
        """The rate of ticks that each hold for `safe_hold_s`."""
        return 1 / self.safe_hold_s

    def document(self) -> dict[str, Any]:
        """Return the timing as JSON values."""
        return {
            "latch": self.latch._asdict(),
            "step": self.step._asdict(),
            "fastest_safe_hz": self.fastest_safe_hz,
        }


class _Poll(NamedTuple):
    """One reading of the witness, and the bounds on when it was taken."""

    earliest_s: float
    volts: float
    latest_s: float


class _Witness:
    """A node that floats in the free twin, where one neighbour is high and the rest are low.

    In the clamped twin, the node is driven either above all of its neighbours or below them. These
    are the two "sides". Each steps the edge to the high neighbour one way and the node's other
    edges the opposite way, which makes the largest jump. A trial uses each side once, and then
    clocks the edges back to where they were.

    Args:
        steering: Sends the clocks, and counts them.
        node: The number of the node that floats.
        raised: The number of its neighbour that is high.
        colours: A level for each node that differs across every edge.
        noise_volts: The standard deviation of one reading.
    """

    def __init__(
        self, steering: Steering, node: int, raised: int, colours: Floats, noise_volts: float
    ) -> None:
        self._steering = steering
        self._clock = steering.rig.clock
        self._centre = steering.made
        self.node = node
        self._noise_volts = noise_volts
        self._driven: Mask = steering.drivable.copy()
        self._driven[FREE, node] = False

        free = np.eye(len(colours))[raised]
        headroom = steering.headroom(np.array([free, np.zeros_like(free)]), self._driven)
        free *= min(steering.span_volts, headroom)

        clamped = np.array([colours + 1, colours + 1])  # [side, node]
        clamped[:, node] = colours.max() + 2, 0
        scale = min(AMPLE_VOLTS, steering.headroom(clamped), steering.span_volts / clamped.max())
        self._volts_by_side = [np.array([free, scale * levels]) for levels in clamped]
        self._side = 0

    def expected_jump_volts(self) -> float:
        """Return how far one step should move the witness, by the codes that are assumed."""
        steering = self._steering
        volts = self._volts_by_side[0]
        before = steering.settled(volts, self._driven)
        codes_after = np.maximum(steering.codes + steering.decisions(before).directions, 0.0)
        after = steering.settled(volts, self._driven, codes_after)
        return float(abs(after - before)[FREE, self.node])

    def avoid_close_calls(self) -> None:
        """Lower the free twin's voltages until no drop there is nearly that in the clamped twin."""
        steering = self._steering

        def close_calls() -> int:
            seen = [steering.apply(volts, self._driven) for volts in self._volts_by_side]
            margins = np.array([steering.decisions(volts).margins for volts in seen])
            return int(np.count_nonzero(margins[:, steering.between_drives] < 2 * SURE_VOLTS))

        given = self._volts_by_side
        calls_by_share = {}
        for share in _FREE_SHARES:
            self._volts_by_side = [volts * [[share], [1.0]] for volts in given]
            calls_by_share[share] = close_calls()
            if not calls_by_share[share]:
                return
        best = min(calls_by_share, key=calls_by_share.__getitem__)
        self._volts_by_side = [volts * [[best], [1.0]] for volts in given]

    def time_step(self, delay_s: float) -> tuple[Bounds, float]:
        """Send two clocks, and after each keep reading the witness from this delay on.

        Returns when the step came, and the jump, with the sign that the first side would give it.
        """
        one, one_jump_volts = self._time_one_step(delay_s)
        other, other_jump_volts = self._time_one_step(delay_s)
        self._steering.move(self._centre, self._centre)
        return _widened(one, other), min(one_jump_volts, other_jump_volts, key=abs)

    def time_latch(self, delay_s: float, jump_volts: float) -> Bounds:
        """Send two clocks, and return whether they latched before or after this delay."""
        one = self._time_one_latch(delay_s, jump_volts)
        other = self._time_one_latch(delay_s, jump_volts)
        self._steering.move(self._centre, self._centre)
        return _widened(one, other)

    def _time_one_step(self, delay_s: float) -> tuple[Bounds, float]:
        seen, before = self._prepare()
        polls = self._tick_and_poll(seen, delay_s)
        after = self._steady_reading()

        # A reading counts only if it is nearer to one voltage, and clearly off the other.
        after_s = 0.0
        by_s = math.inf
        for poll in polls:
            from_before = abs(poll.volts - before)
            from_after = abs(poll.volts - after)
            if min(from_before, from_after) > abs(after - before) + self._clear_volts:
                continue  # The reading is wild.
            if from_after > max(from_before, self._clear_volts):
                after_s = max(after_s, poll.earliest_s)
            if from_before > max(from_after, self._clear_volts):
                by_s = min(by_s, poll.latest_s)
        return Bounds(after_s, by_s), (after - before) * self._change_sides()

    def _tick_and_poll(self, seen: Floats, delay_s: float) -> list[_Poll]:
        """Change the trigger, and read at ever longer intervals until the hold is over."""
        clock = self._clock
        polls = []
        with self._steering.rig.guard:
            # The trigger changes at some time between these two.
            began_s = clock.now()
            self._steering.tick(seen, hold_s=0.0)
            sent_s = clock.now()
            while (elapsed_s := clock.now() - sent_s) < self._steering.hold_s:
                clock.sleep(max(delay_s - elapsed_s, 0.0))
                earliest_s = clock.now() - sent_s
                volts = self._reading()
                polls.append(_Poll(earliest_s, volts, latest_s=clock.now() - began_s))
                delay_s = _POLL_GROWTH * earliest_s + 1e-5
        return polls

    def _time_one_latch(self, delay_s: float, jump_volts: float) -> Bounds:
        """Send one clock, change to the other side after this delay, and return when it latched.

        If the witness still makes its usual jump, `jump_volts`, the direction was latched before
        the change. If it jumps the other way, the latch came after.
        """
        steering = self._steering
        clock = self._clock
        seen, before = self._prepare()
        other_side = self._volts_by_side[1 - self._side]
        with steering.rig.guard:
            began_s = clock.now()
            counted = steering.tick(seen, hold_s=0.0)
            sent_s = clock.now()
            clock.sleep(delay_s)
            earliest_s = clock.now() - sent_s
            steering.write(other_side, self._driven)
            latest_s = clock.now() - began_s
            clock.sleep(steering.hold_s)
            share_of_jump = (self._steady_reading() - before) * self._change_sides() / jump_volts
            if share_of_jump > _CLEAR_JUMP_SHARE:
                return Bounds(0.0, latest_s)

            # The edges went by the other side's voltages, or may have, so their count is corrected.
            went = steering.decisions(steering.settled(other_side, self._driven)).directions
            steering.made = steering.made + (went - counted)
            if share_of_jump < -_CLEAR_JUMP_SHARE:
                return Bounds(earliest_s, math.inf)
            steering.unsure |= went != counted
            return Bounds(0.0, math.inf)

    def shows(self, jump_volts: float) -> bool:
        """Say whether a jump of this size can be seen in a single reading."""
        return abs(jump_volts) > max(1.2 * self._clear_volts, _LEAST_JUMP_VOLTS)

    def _prepare(self) -> tuple[Floats, float]:
        """Drive the present side, and measure the hum and the noise on the witness.

        Returns the voltages that the comparators see, and the witness's voltage.
        """
        steering = self._steering
        rig = steering.rig
        seen = steering.apply(self._volts_by_side[self._side], self._driven)
        self._sense = rig.connection.inputs(steering.terminals(steering.drivable & ~self._driven))

        volts = []
        times_s = []
        for count in range(1, _HUM_READINGS + 1):
            volts.append(self._sense.read())
            times_s.append(rig.clock.now())
            next_due_s = times_s[0] + count * WHOLE_PERIODS_S / _HUM_READINGS
            rig.clock.sleep(max(next_due_s - rig.clock.now(), 0.0))
        one_group = np.zeros(len(volts), np.intp)
        means = means_without_hum(np.array(volts), one_group, mains_waves(times_s), rig.tolerances)
        self._hum = means.hum[:, 0]

        # A clear difference must beat the noise, and what may be left of the hum.
        noise_volts = max(self._noise_volts, float(means.noise_volts[0]))
        hum_left_volts = float(means.hum_peaks.max()) / 2
        self._clear_volts = max(_SIGMAS * noise_volts, hum_left_volts, _LEAST_JUMP_VOLTS / 2)
        return seen, float(means.volts[0, 0])

    def _reading(self) -> float:
        """Return one reading of the witness, less the hum that was fitted just before the clock."""
        volts = self._sense.read()[0]
        waves = mains_waves([self._clock.now()])[0]
        return volts - float(waves @ self._hum)

    def _steady_reading(self) -> float:
        return float(np.median([self._reading() for _ in range(_AVERAGED)]))

    def _change_sides(self) -> int:
        """Turn to the other side. Return 1 if the first side was the one just used, and else -1."""
        sign = 1 if self._side == 0 else -1
        self._side = 1 - self._side
        return sign


def time_cascade(steering: Steering, colours: Floats, noise_volts: float) -> Cascade | None:
    """Time the cascade, and shorten the steering's hold to suit. No edge moves over two codes.

    Args:
        steering: Sends the clocks. Its hold must be long enough for any cascade.
        colours: A level for each node that differs across every edge.
        noise_volts: The standard deviation of one reading.

    Returns:
        The timing, or None if no witness shows a step.
    """
    for witness in _best_witnesses(steering, colours, noise_volts):
        witness.avoid_close_calls()
        step, jump_volts = witness.time_step(0.0)
        if witness.shows(jump_volts) and step.by_s < math.inf:
            break
    else:
        return None

    # The first delay is the one that decides whether the rig file's hold is too short. Each later
    # one is a quarter of the way into the bounds so far.
    longest_hold_s = steering.hold_s
    rated_hold_s = steering.rig.spec.timing.cascade_s
    delay_s = 1.01 * rated_hold_s / _LEAST_CASCADE
    for _ in range(_STEP_TRIALS - 1):
        steering.hold_s = min(longest_hold_s, max(2 * _MOST_CASCADE * step.by_s, 2 * delay_s))
        found, _ = witness.time_step(delay_s)
        step = _narrowed(step, found)
        delay_s = (3 * step.after_s + step.by_s) / 4

    # In a slow network, voltages that were changed would be latched while still on their way.
    latch = Bounds(0.0, step.by_s)
    if steering.rig.spec.timing.settle_s < step.after_s:
        latch = _bisect_latch(witness, step, jump_volts)
    cascade = Cascade(latch, step)
    steering.hold_s = max(min(1.2 * cascade.safe_hold_s, longest_hold_s), rated_hold_s)
    return cascade


def _bisect_latch(witness: _Witness, step: Bounds, jump_volts: float) -> Bounds:
    """Find when the direction is latched, which is some time before the step."""
    latch = Bounds(0.0, step.by_s)
    too_late_s = step.by_s
    delay_s = 0.0
    tried_s = []
    for _ in range(_LATCH_TRIALS):
        found = witness.time_latch(delay_s, jump_volts)
        tried_s.append(delay_s)
        latch = _narrowed(latch, found)
        if found.by_s < math.inf:
            too_late_s = delay_s
        # A trial right at the latch goes either way, and settles nothing. So halve the widest gap
        # between the delays that have been tried, and never try one twice.
        inside_s = [each for each in tried_s if latch.after_s < each < too_late_s]
        marks_s = np.sort([latch.after_s, *inside_s, too_late_s])
        widest = np.diff(marks_s).argmax()
        delay_s = float(marks_s[widest : widest + 2].mean())
    return latch


def _widened(one: Bounds, other: Bounds) -> Bounds:
    """Return the bounds that hold even if one of two like trials was wrong."""
    return Bounds(min(one.after_s, other.after_s), max(one.by_s, other.by_s))


def _narrowed(one: Bounds, other: Bounds) -> Bounds:
    """Return the bounds that two trials give together.

    The oscillator's phase moves each event by up to a period, so close bounds may cross. They then
    meet at the later time.
    """
    after_s = max(one.after_s, other.after_s)
    by_s = min(one.by_s, other.by_s)
    return Bounds(after_s, max(by_s, after_s))


def _best_witnesses(steering: Steering, colours: Floats, noise_volts: float) -> list[_Witness]:
    """Return the witnesses that should jump the furthest, best first, each on another node."""
    ends = steering.rig.network.ends
    drivable = steering.drivable[FREE]
    has_two_edges = np.bincount(ends.ravel()) > 1
    usable = drivable & steering.sensed[FREE] & has_two_edges
    both_ways = np.hstack([ends, ends[::-1]]).T.tolist()
    pairs = [(node, raised) for node, raised in both_ways if usable[node] and drivable[raised]]
    witnesses = [
        _Witness(steering, node, raised, colours, noise_volts)
        for node, raised in pairs[:_WITNESSES_RANKED]
    ]

    # In rising order, each node's best witness is the last to be entered.
    witnesses.sort(key=_Witness.expected_jump_volts)
    best_at_node = {witness.node: witness for witness in witnesses}
    ranked = sorted(best_at_node.values(), key=_Witness.expected_jump_volts, reverse=True)
    return ranked[:_WITNESSES_TRIED]
