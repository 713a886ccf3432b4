"""Take every edge clear of its end stops, try it there, and bring it back by the way it came."""

import contextlib
from collections.abc import Iterator

import numpy as np

from controller.doctor.stepping.cascade import Cascade, time_cascade
from controller.doctor.stepping.changes import Response, fit_response, mean_of_twins
from controller.doctor.stepping.distances import Distances
from controller.doctor.stepping.first_step import first_step
from controller.doctor.stepping.remeasuring import FINE_CODES, remeasure
from controller.doctor.stepping.steady_steering import SteadySteering
from controller.edges.comparing import compared
from controller.edges.digipot import wiper_codes
from controller.edges.measurement import Measurement
from controller.edges.measuring.drive_sets import missing_channels
from controller.edges.steering.engine import MUST, steering_needs
from controller.edges.steering.round_trip import RoundTrip
from drivers.errors import HardwareError
from drivers.ports import Floats, Indices, Mask
from drivers.rig.rig import Rig
from drivers.spec.network import Network
from drivers.spec.rig_file import RigSpec

#: Until the cascade is timed, each tick holds this long: enough for an oscillator down to 60 Hz.
_LONG_HOLD_S = 0.2
#: The first step's codes may be too high by this factor, because chips differ and steps are uneven.
_TOO_HIGH = 1.6
#: They may be too low by this factor.
_TOO_LOW = 2.2
#: Until the taps are counted, the edges keep to what chips with this few of them would allow.
_FEWEST_USUAL_TAPS = 32
#: To find the size of a step, edges are measured to this share of how far they are moved.
_SIGMA_PER_STRIDE = 0.025
#: Each of those measurements may take this long, since most findings rest on them.
_STRIDE_PATIENCE_S = 3.0
#: The standard deviation that is enough for counting steps, once their size is known.
_COARSE_CODES = 0.22
#: A wrong step is two codes, and must stand well clear of the taps' own scatter to be counted.
_MOST_TAP_SIGMA = 0.17
#: A count is clear if it was measured within this much of a possible one.
_CLEAR_CODES = 0.6
#: The narrowest range of voltage in which the tests can give the comparators their margins.
_LEAST_SPAN_VOLTS = 0.5


def stepping_needs(spec: RigSpec, start: Measurement | None = None, *, sound: bool = True) -> str:
    """Say what this rig lacks for these tests, or return "" if it lacks nothing.

    Args:
        spec: The rig's description.
        start: A measurement of the edges, if one has been made.
        sound: Whether the board has shown no fault so far. A fault may hide some edges, and the
            rest are then still worth trying.
    """
    if not spec.wiring.has_switches:
        outputs = 2 * len(spec.network.nodes)
        return f"switched patching, with a drive on every node of both twins: {outputs} outputs"
    if needs := steering_needs(spec):
        return needs
    if spec.limits.max_volts - spec.limits.min_volts < _LEAST_SPAN_VOLTS:
        return f"limits that are {_LEAST_SPAN_VOLTS:g} V or more apart"
    if start is None:
        return ""
    if not any(compared(start)):
        return "two edges that can be measured against each other"

    # An edge that is hidden only by edges at code 0 around it comes into view with the first step.
    hidden = np.isnan(start.ohms).all(axis=0)
    if sound and hidden.any():
        if where := missing_channels(spec, "sense"):
            return f"a sense channel on {where}"
        ends = spec.network.ends
        has_one_edge = np.bincount(ends.ravel()) == 1
        meets_no_other = has_one_edge[ends].all(axis=0)
        if (hidden & meets_no_other).any():
            return "a network in which every edge meets another"
    return ""


class StepTests:
    """The trials that clock the edges. They are made inside `with tests.away()`.

    Each trial starts and ends at the "centre", where every edge is clear of its end stops.
    The first centre, the "waypoint", has only enough room to time the cascade and count the taps.
    The other trials come after `make_room`, and those that count steps after `respond`.

    Args:
        rig: A view of the rig that allows for the faults found so far.
        start: The edges before any clock.
        parallel: The edges that are really several, put side by side by a short. Their steps differ
            in size, so only their count is trusted.
    """

    def __init__(self, rig: Rig, start: Measurement, parallel: Mask | None = None) -> None:
        self.rig = rig
        self.start = start
        if parallel is None:
            parallel = np.zeros(len(start.edges), dtype=bool)
        self.parallel = parallel
        self.steering = SteadySteering(rig, max(_LONG_HOLD_S, 2 * rig.spec.timing.cascade_s))
        self.distances = Distances(min(rig.spec.board.taps, _FEWEST_USUAL_TAPS))
        self.colours = _colours(rig.network)
        #: The steering's count of steps at the centre.
        self.centre = self.steering.made
        self.response: Response | None = None
        #: The last measurement left some edge's count in doubt, so it is no anchor for the others.
        self.in_doubt = False
        #: Some edges were sent opposite ways, so that any steps were bound to show.
        self.contrasted = False
        #: The first clocks were seen to move some edge.
        self.seen_to_step = False

        #: The codes at the start, as roughly as the first clocks have shown them.
        self._first_codes = self.steering.codes
        #: A measurement at the waypoint, a few clocks from home, and another on the way back.
        self.at_waypoint: list[Measurement] = []
        self._to_waypoint = RoundTrip(self.steering)
        self._beyond_waypoint = RoundTrip(self.steering)
        #: The count has been corrected, or may need to be, and no measurement has agreed since.
        self._unconfirmed = False
        #: The way back has begun.
        self._retracing = False

    @property
    def disturbed(self) -> bool:
        """Whether the bench has been unsteady since the first clock."""
        return self.steering.disturbed

    @property
    def home_codes(self) -> Floats:
        """Each edge's code at the start, by the best evidence so far."""
        if self.response is None:
            return self._first_codes
        gains = mean_of_twins(self.response.gains)
        by_trials = mean_of_twins(self.response.codes) - gains * self.response.made
        # Near code 0, the first step gave better codes than the trials.
        return np.where(by_trials > self.distances.room, by_trials, self._first_codes)

    @contextlib.contextmanager
    def away(self, *, measure_waypoint: bool = True) -> Iterator[bool]:
        """Take the edges to the centre for a `with` block, and bring them back after it.

        If no edge steps, they go nowhere and the block is given False. They come back after one
        interruption, but not after a second. Without `measure_waypoint`, no taps can be counted.
        """
        first = first_step(self.steering, self.start)
        self.seen_to_step = first.seen
        self._first_codes = self.steering.codes
        if not first.may_step:
            yield False
            return
        try:
            self._go_out(self._to_waypoint)
            if measure_waypoint:
                self.at_waypoint.append(remeasure(self.steering, FINE_CODES))
            yield True
            self._back_to_waypoint()
            if measure_waypoint:
                self.at_waypoint.append(remeasure(self.steering, FINE_CODES))
            self._to_waypoint.come_back()
        except HardwareError:
            raise  # With an instrument failing, more clocks could do more harm.
        except BaseException:
            self._back_to_waypoint()
            self._to_waypoint.come_back()
            raise

    def time_cascade(self, noise_volts: float) -> Cascade | None:
        """Time the clock cascade, or return None if no step shows in a single reading."""
        cascade = time_cascade(self.steering, self.colours, noise_volts)
        self.recentre()
        return cascade

    def respond(self) -> Response:
        """Measure how far each edge moves for a step, and which way."""
        steering = self.steering
        mixed = self.distances.stride * self._mixed_directions()

        # An inverted edge has been going toward its end stop. Once it has been sent both ways, it
        # is clear of that stop.
        steering.forget_unsure()
        steering.move(self.centre + mixed, self.centre)
        sigma_codes = _SIGMA_PER_STRIDE * self.distances.stride
        taken: list[Measurement] = []
        made = []
        for target in (self.centre - mixed, self.centre + self.distances.stride, self.centre):
            steering.move(target, self.centre)
            if not taken:
                steering.forget_unsure()  # Only the steps between the measurements count.
            taken.append(remeasure(steering, sigma_codes, _STRIDE_PATIENCE_S))
            made.append(steering.made)

        counted = ~steering.unsure & ~self.parallel
        groups = compared(*taken, among=counted)
        self.contrasted = any(np.ptp(mixed[edges]) > 0 for _, edges in groups)
        self.response = fit_response(taken, made, counted, self.rig.spec.board.top_code)

        codes = mean_of_twins(self.response.codes) - wiper_codes(self.rig.spec)
        gains = np.nan_to_num(mean_of_twins(self.response.gains), nan=1)
        steering.assume(np.where(np.isnan(codes), steering.codes, codes), gains)
        return self.response

    def counting_needs(self) -> str:
        """Say what it would take to count steps that are left to chance, or "" if they can be."""
        assert self.response is not None
        tap_sigma = self.response.tap_sigma
        if tap_sigma > _MOST_TAP_SIGMA:
            return f"more even taps: these lie about {tap_sigma:.1f} of a code from a straight line"
        if self.response.untried.any():
            return "every edge to be both steered and measured"
        return ""

    def measure_lower_down(self) -> tuple[Measurement, Indices] | None:
        """Measure with the high edges far lower, where a few codes between twins stand out.

        Returns the measurement and each edge's steps from the centre, or None if no sound edge is
        high or some node has no drive.
        """
        assert self.response is not None
        steering = self.steering
        sound = (self.response.gains == 1).all(axis=0)
        high = sound & (self.response.codes.min(axis=0) > self.distances.high_code)
        if not high.any() or not steering.drivable.all():
            return None
        steering.move(self.centre - np.where(high, self.distances.descent, 0), self.centre)
        lower = remeasure(steering, FINE_CODES)
        steps = steering.made - self.centre
        self.recentre()
        return lower, steps

    def fails_when_high(self) -> Mask:
        """Return the edges that step wrongly with all their voltages at the top of the range."""
        steering = self.steering
        levels = steering.plan(self._mixed_directions().astype(float))
        made_before = steering.made
        steering.forget_unsure()
        self._unconfirmed = True
        for _ in range(self.distances.high_clocks):
            steering.tick(steering.prepare(levels, high=True))

        # A comparator that is out of range sticks low, which leaves a step down as it is. So the
        # edges that were sent down can anchor the scale.
        judged = ~steering.unsure
        anchors = judged & (steering.made < made_before)
        self.recentre()
        corrections = self.locate(anchors)
        self.recentre()
        return judged & (np.abs(corrections) >= self.distances.high_clocks)

    def locate(self, anchors: Mask) -> Indices:
        """Measure the edges, correct the count of their steps, and return the corrections.

        The count must be right for most of the `anchors`. Stuck edges serve as anchors too.
        """
        assert self.response is not None
        steering = self.steering
        gains = mean_of_twins(self.response.gains)
        self._unconfirmed = True
        now = remeasure(steering, _COARSE_CODES)
        surplus = self.response.surplus(now, steering.made, anchors | (gains == 0))

        # A step the wrong way is two codes off the count, so every correction is even.
        countable_surplus = np.where(np.abs(gains) == 1, np.nan_to_num(surplus), 0.0)
        corrections = 2 * np.rint(countable_surplus / 2).astype(np.intp)
        # Uneven taps can pass for steps, except at the centre, where they are the base's own taps.
        self._unconfirmed = bool(corrections.any() or (steering.made != self.centre).any())
        self.in_doubt = bool((np.abs(surplus - corrections) > _CLEAR_CODES).any())
        steering.made = steering.made + corrections
        steering.unsure &= np.isnan(surplus)
        return corrections

    def recentre(self) -> None:
        """Clock the edges back to the centre, by their count."""
        self.steering.move(self.centre, self.centre)

    def confirm_centre(self) -> None:
        """Bring the edges to the centre, checking by measurement if their count may be wrong.

        Only a measurement shows the outcome of an interrupted trial, or of a close call.
        """
        for _ in range(3):
            if self.response is not None and (self._unconfirmed or self.steering.unsure.any()):
                self.locate(~self.steering.unsure)
            if (self.steering.made == self.centre).all():
                return
            self.recentre()

    def make_room(self) -> None:
        """Move the centre, so that the edges have the room that the rig file's taps allow."""
        self.distances = Distances(self.rig.spec.board.taps)
        self._go_out(self._beyond_waypoint)

    def _go_out(self, trip: RoundTrip) -> None:
        """Step each edge away from its nearer end stop, until all have room. That is the centre."""
        steering = self.steering
        top_code = self.distances.taps - 1
        wanted_room = self.distances.room
        codes = np.where(np.isfinite(self._first_codes), self._first_codes, top_code / 2)
        lowest = np.floor(codes / _TOO_HIGH)
        highest = np.minimum(np.ceil(codes * _TOO_LOW), top_code)
        # Of edges in parallel, none is under their joint code, but one may be at the top. So they
        # are kept low, by giving them just enough range for their room both ways.
        highest_if_parallel = top_code - np.maximum(2 * wanted_room + 4 - lowest, 0)
        highest = np.where(self.parallel, highest_if_parallel, highest)

        for _ in range(3 * wanted_room + 3):
            room_below = lowest + steering.made
            room_above = top_code - highest - steering.made
            room = np.minimum(room_below, room_above)
            if (room >= wanted_room)[~steering.unsure].all():
                return
            # An edge with no room must go inward, and one with plenty may go either way.
            urgency = np.where(
                room < wanted_room + 2, 1 + MUST / (1 + np.maximum(room, 0)) ** 2, 0.0
            )
            with self.rig.guard:
                trip.step(np.where(room_below < room_above, urgency, -urgency))
                self.centre = steering.made
            self.rig.guard.raise_pending()

    def _back_to_waypoint(self) -> None:
        """Return to the waypoint. After an interruption, a second call finishes the work."""
        steering = self.steering
        if not self._retracing:
            self.confirm_centre()
            # Near code 0, where currents matter, the first step gave better codes than the trials.
            steering.assume(self._first_codes + steering.gains * steering.made, steering.gains)
            self._retracing = True
        self._beyond_waypoint.come_back()

    def _mixed_directions(self) -> Indices:
        """Return directions that one clock can give, with some up and some down in each group."""
        wanted = np.zeros(len(self.centre))
        for _, edges in compared(self.start):
            wanted[edges] = np.resize([1.0, -1.0], len(edges))
        return self.steering.expected_decisions(self.steering.plan(wanted)).directions


def _colours(network: Network) -> Floats:
    """Return a small whole number for each node, different at the two ends of every edge.

    Voltages in proportion to these "colours" therefore put a drop across every edge.
    """
    first, second = network.ends
    colours = np.full(len(network.nodes), -1.0)
    busiest_first = np.argsort(-np.bincount(network.ends.ravel()), kind="stable")
    for node in busiest_first:
        taken = {*colours[second[first == node]], *colours[first[second == node]]}
        colours[node] = next(colour for colour in range(len(colours)) if colour not in taken)
    return colours
