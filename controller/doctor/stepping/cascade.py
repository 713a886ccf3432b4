"""Time the clock cascade by watching one floating node, the witness, that jumps when the edges step.

The computer knows only that a call took effect between its start and its return. So each time is a
pair of bounds. A slow link or a busy computer widens them, and cannot make them wrong.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from controller.edges.measuring.hum import mains_waves, means_without_hum
from controller.edges.steering.engine import AMPLE_VOLTS, Steering
from controller.tuning.levels import WHOLE_PERIODS_S
from drivers.ports import Floats, Mask

#: At its latest the step comes after 8.5 periods of the oscillator, at its earliest after 7.5. The
#: cascade ends by 12.5.
_LEAST_CASCADE, _MOST_CASCADE = 12.5 / 8.5, 12.5 / 7.5
_SIGMAS = 5.0
_LEAST_JUMP_VOLTS = 2e-3
_AVERAGED = 6
_HUM_READINGS = 23
_WITNESSES_TRIED = 3
_WITNESSES_RANKED = 40
_STEP_TRIALS = 4
_LATCH_TRIALS = 4


class Bounds(NamedTuple):
    after_s: float
    by_s: float


class Cascade(NamedTuple):
    """Times from the change of the trigger."""

    latch: Bounds
    step: Bounds

    @property
    def needs_s(self) -> float:
        """A tick must hold for at least this long."""
        return _LEAST_CASCADE * self.step.after_s

    @property
    def safe_hold_s(self) -> float:
        """A tick that holds for this long is proved to outlast the cascade."""
        return _MOST_CASCADE * self.step.by_s

    @property
    def fastest_safe_hz(self) -> float:
        return 1 / self.safe_hold_s

    def document(self) -> dict[str, Any]:
        return {
            "latch": self.latch._asdict(),
            "step": self.step._asdict(),
            "fastest_safe_hz": self.fastest_safe_hz,
        }


class _Witness:
    """In the free twin one neighbour is high and the rest are low.

    The witness's own voltage in the clamped twin, above its neighbours or below them, then steps the
    edge to the high neighbour one way and its other edges the opposite way.
    """

    def __init__(
        self, steering: Steering, node: int, raised: int, colours: Floats, noise_volts: float
    ) -> None:
        self._steering = steering
        self.node = node
        self._noise_volts = noise_volts
        self._driven: Mask = steering.drivable.copy()
        self._driven[0, node] = False
        free = np.eye(len(colours))[raised]
        free *= min(
            steering.span_volts, steering.headroom(np.array([free, 0 * free]), self._driven)
        )
        clamped = np.array([colours + 1, colours + 1])
        clamped[:, node] = colours.max() + 2, 0
        scale = min(AMPLE_VOLTS, steering.headroom(clamped), steering.span_volts / clamped.max())
        self._volts = [np.array([free, scale * row]) for row in clamped]
        self._side = 0

    def expected_volts(self) -> float:
        steering = self._steering
        before = steering.settled(self._volts[0], self._driven)
        codes = np.maximum(steering.codes + steering.decisions(before)[0], 0.0)
        return float(
            abs(steering.settled(self._volts[0], self._driven, codes) - before)[0, self.node]
        )

    def time_step(self, delay_s: float) -> tuple[Bounds, float]:
        """Clock once and keep reading, from this delay on. Also returns the jump, as for the first side."""
        clock = self._steering.rig.clock
        (seen, before) = self._prepare()
        polls = []
        with self._steering.rig.guard:
            began_s = clock.now()
            self._steering.tick(seen, 0.0)
            sent_s = clock.now()
            while (asked_s := clock.now() - sent_s) < self._steering.hold_s:
                clock.sleep(max(delay_s - asked_s, 0.0))
                asked_s = clock.now() - sent_s
                polls.append((asked_s, self._read(), clock.now() - began_s))
                delay_s = 1.15 * asked_s + 1e-5
        after = self._mean()
        nearer = [
            (abs(volts - before), abs(volts - after), early, late) for early, volts, late in polls
        ]
        waiting = [
            early for moved, left, early, _ in nearer if left > max(moved, self._clear_volts)
        ]
        landed = [late for moved, left, _, late in nearer if moved > max(left, self._clear_volts)]
        bounds = Bounds(max(waiting, default=0.0), min(landed, default=math.inf))
        return bounds, (after - before) * self._turn()

    def time_latch(self, delay_s: float, jump_volts: float) -> Bounds:
        """Clock once, and reverse the witness's edges after this delay. The jump shows which way they went."""
        steering = self._steering
        clock = self._steering.rig.clock
        (seen, before) = self._prepare()
        other = self._volts[1 - self._side]
        with steering.rig.guard:
            began_s = clock.now()
            directions = steering.tick(seen, 0.0)
            sent_s = clock.now()
            clock.sleep(delay_s)
            asked_s = clock.now() - sent_s
            steering.write(other, self._driven)
            done_s = clock.now() - began_s
            clock.sleep(steering.hold_s)
            kept = (self._mean() - before) * self._turn() / jump_volts
            if kept > 0.6:
                return Bounds(0.0, done_s)
            changed = steering.decisions(steering.settled(other, self._driven))[0] - directions
            steering.made = steering.made + changed
            if kept < -0.6:
                return Bounds(asked_s, math.inf)
            steering.unsure |= changed != 0
            return Bounds(0.0, math.inf)

    def shows(self, jump_volts: float) -> bool:
        return abs(jump_volts) > max(1.2 * self._clear_volts, _LEAST_JUMP_VOLTS)

    def _prepare(self) -> tuple[Floats, float]:
        steering = self._steering
        seen = steering.apply(self._volts[self._side], self._driven)
        self._sense = steering.rig.connection.inputs(
            steering.named(steering.drivable & ~self._driven)
        )
        rig = steering.rig
        volts = []
        times_s = []
        for _ in range(_HUM_READINGS):
            volts.append(self._sense.read())
            times_s.append(rig.clock.now())
            rig.clock.sleep(
                max(
                    times_s[0] + len(times_s) * WHOLE_PERIODS_S / _HUM_READINGS - rig.clock.now(),
                    0.0,
                )
            )
        means = means_without_hum(
            np.array(volts), np.zeros(len(volts), np.intp), mains_waves(times_s), rig.tolerances
        )
        self._hum = means.hum[:, 0]
        noise_volts = max(self._noise_volts, float(means.noise_volts[0]))
        self._clear_volts = max(
            _SIGMAS * noise_volts, float(means.hum_peaks.max()) / 2, _LEAST_JUMP_VOLTS / 2
        )
        return seen, float(means.volts[0, 0])

    def _read(self) -> float:
        """One reading, less the hum that was fitted just before the clock."""
        return self._sense.read()[0] - float(
            mains_waves([self._steering.rig.clock.now()])[0] @ self._hum
        )

    def _mean(self) -> float:
        return float(np.mean([self._read() for _ in range(_AVERAGED)]))

    def _turn(self) -> int:
        """Take the sides in turn, so that the witness's edges stay where they are. 1 if the first was just used."""
        self._side = 1 - self._side
        return 2 * self._side - 1


def time_cascade(steering: Steering, colours: Floats, noise_volts: float) -> Cascade | None:
    """Moves each edge by at most ten codes, and shortens the steering's hold. None if no witness shows a step."""
    for witness in _witnesses(steering, colours, noise_volts):
        step, jump_volts = witness.time_step(0.0)
        if witness.shows(jump_volts) and step.by_s < math.inf:
            break
    else:
        return None
    longest_s = steering.hold_s
    rated_s = steering.rig.spec.timing.cascade_s
    # The first delay is the one that decides whether the rig file's hold is too short.
    delay_s = 1.01 * rated_s / _LEAST_CASCADE
    for _ in range(_STEP_TRIALS - 1):
        steering.hold_s = min(longest_s, max(2 * _MOST_CASCADE * step.by_s, 2 * delay_s))
        step = _both(step, witness.time_step(delay_s)[0])
        delay_s = (3 * step.after_s + step.by_s) / 4
    latch = Bounds(0.0, step.by_s)
    too_late_s = step.by_s
    for trial in range(_LATCH_TRIALS):
        delay_s = (latch.after_s + too_late_s) / 2 if trial else 0.0
        found = witness.time_latch(delay_s, jump_volts)
        latch = _both(latch, found)
        too_late_s = delay_s if found.by_s < math.inf else too_late_s
    cascade = Cascade(latch, step)
    steering.hold_s = max(min(1.2 * cascade.safe_hold_s, longest_s), rated_s)
    return cascade


def _both(one: Bounds, other: Bounds) -> Bounds:
    """The oscillator's phase moves each event by up to a period, so that close bounds may cross."""
    after_s = max(one.after_s, other.after_s)
    return Bounds(after_s, max(min(one.by_s, other.by_s), after_s))


def _witnesses(steering: Steering, colours: Floats, noise_volts: float) -> Iterator[_Witness]:
    """Those with the largest jumps, each on another node."""
    ends = steering.rig.network.ends
    usable = steering.drivable[0] & steering.sensed[0] & (np.bincount(ends.ravel()) > 1)
    pairs = [
        (n, other)
        for n, other in np.hstack([ends, ends[::-1]]).T.tolist()
        if usable[n] and steering.drivable[0, other]
    ]
    found = [_Witness(steering, *pair, colours, noise_volts) for pair in pairs[:_WITNESSES_RANKED]]
    best = {witness.node: witness for witness in sorted(found, key=_Witness.expected_volts)}
    yield from sorted(best.values(), key=_Witness.expected_volts, reverse=True)[:_WITNESSES_TRIED]
