"""Take every edge clear of its end stops, try it there, and bring it back by the way it came."""

import contextlib
from collections.abc import Iterator

import numpy as np

from controller.doctor.stepping.cascade import Cascade, time_cascade
from controller.doctor.stepping.changes import Response, compared, fit_response, over_twins, typical
from controller.doctor.stepping.first_step import first_step
from controller.doctor.stepping.quick_measure import QuickMeasurer
from controller.edges.digipot import TOP_CODE, wiper_codes
from controller.edges.measurement import Measurement
from controller.edges.measuring.drive_sets import missing_channels
from controller.edges.steering.engine import MUST, Steering, steering_needs
from controller.edges.steering.round_trip import RoundTrip
from drivers.errors import HardwareError
from drivers.ports import Floats, Indices, Mask
from drivers.rig.rig import Rig
from drivers.spec.network import Network
from drivers.spec.rig_file import RigSpec

#: Until the cascade is timed, each tick holds this long: enough for an oscillator down to 60 Hz.
PATIENT_HOLD_S = 0.2
#: How far a trial may take an edge, and how far from its end stops the edge is put first.
REACH, _ROOM = 12, 15
#: How far the first step's codes may be out either way, as factors: by each chip's size, and by the steps' unevenness.
_TOO_HIGH, _TOO_LOW = 1.6, 2.2
_MOST_CLOCKS_OUT = 48
_STRIDE = 6
#: Uncertainties: to find the size of a step, and to count steps once it is known.
_FINE_CODES, _COARSE_CODES = 0.15, 0.22
#: A wrong step is two codes, and must stand well clear of the taps' own scatter to be counted.
_MOST_TAP_SIGMA = 0.17
#: A count is clear if it was measured within this much of a possible one.
_CLEAR_CODES = 0.6
_HIGH_CLOCKS = 4
#: Edges above this code are taken this many codes down, to compare their twins there.
_HIGH_CODE, _FAR_CODES = 70, 40
_LEAST_SPAN_VOLTS = 0.5


def stepping_needs(spec: RigSpec, start: Measurement | None = None, *, sound: bool = True) -> str:
    """What this rig lacks for these tests, in words. Empty if nothing.

    On a board that is not `sound`, the fault may hide some edges, and the rest are still worth trying.
    """
    if spec.wiring.manual:
        return f"switched patching, with a drive on every node of both twins: {2 * len(spec.network.nodes)} outputs"
    if needs := steering_needs(spec):
        return needs
    if spec.limits.max_volts - spec.limits.min_volts < _LEAST_SPAN_VOLTS:
        return f"limits that are {_LEAST_SPAN_VOLTS:g} V or more apart"
    if start is None:
        return ""
    if not any(compared(start)):
        return "two edges that can be measured against each other"
    # An edge that is hidden only by edges at code 0 around it comes into view with the first step.
    if sound and (hidden := np.isnan(start.ohms).all(axis=0)).any():
        if where := missing_channels(spec, "sense"):
            return f"a sense channel on {where}"
        if (
            (np.bincount(spec.network.ends.ravel())[spec.network.ends[:, hidden]] == 1)
            .all(axis=0)
            .any()
        ):
            return "a network in which every edge meets another"
    return ""


class StepTests:
    """`centre` is the steering's count at the place where the trials are made."""

    def __init__(self, rig: Rig, start: Measurement, parallel: Mask | None = None) -> None:
        self.rig = rig
        self.start = start
        #: Edges that are really several, side by side. Their steps differ in size, so only the count is trusted.
        self.parallel = np.zeros(len(start.edges), dtype=bool) if parallel is None else parallel
        self.steering = Steering(rig, max(PATIENT_HOLD_S, 2 * rig.spec.timing.cascade_s))
        self._measurer = QuickMeasurer(self.steering)
        self.colours = _colours(rig.network)
        self.centre = self.steering.made
        self.response: Response | None = None
        #: The count has been corrected, or is waiting to be, and no measurement has agreed with it since.
        self._unconfirmed = False
        #: The last measurement left some edge's count in doubt, so it must not be the measure of the others'.
        self.in_doubt = False
        #: Some edges were sent opposite ways, so that any steps were bound to show.
        self.contrasted = False
        self.seen_to_step = False
        self._trip = RoundTrip(self.steering)
        self._retracing = False

    @contextlib.contextmanager
    def away(self) -> Iterator[bool]:
        """Gives False, and goes nowhere, if no edge steps. Comes back after one interruption, but not a second."""
        self.seen_to_step, may_step = first_step(self.steering, self.start)
        if not may_step:
            yield False
            return
        self._home_codes = self.steering.codes
        try:
            self._go_out()
            yield True
            self._come_back()
        except HardwareError:
            raise  # With an instrument failing, more clocks could do more harm.
        except BaseException:
            self._come_back()
            raise

    def time_cascade(self, noise_volts: float) -> Cascade | None:
        cascade = time_cascade(self.steering, self.colours, noise_volts)
        self.recentre()
        return cascade

    def respond(self) -> Response:
        """Measure how far each edge moves for a step, and which way."""
        steering = self.steering
        mixed = _STRIDE * self._mixed()
        steering.unsure = np.zeros_like(steering.unsure)
        # An inverted edge has been going toward its end stop. Once it has been both ways, it is clear of that.
        steering.move(self.centre + mixed, self.centre)
        taken: list[Measurement] = []
        made = []
        for target in (self.centre - mixed, self.centre + _STRIDE, self.centre):
            steering.move(target, self.centre)
            if not taken:
                steering.unsure = np.zeros_like(
                    steering.unsure
                )  # Only the steps between the measurements count.
            taken.append(self._measurer.measure(_FINE_CODES))
            made.append(steering.made)
        sure = (
            mixed[edges] for _, edges in compared(*taken, among=~steering.unsure & ~self.parallel)
        )
        self.contrasted = any(np.ptp(directions) > 0 for directions in sure)
        self.response = response = fit_response(taken, made, ~steering.unsure & ~self.parallel)
        codes = over_twins(response.codes) - wiper_codes(self.rig.spec)
        steering.assume(
            np.where(np.isnan(codes), steering.codes, codes),
            np.nan_to_num(over_twins(response.gains), nan=1),
        )
        return response

    def counting_needs(self) -> str:
        """What it would take to count steps that are left to chance, in words. Empty if they can be counted."""
        assert self.response is not None
        if self.response.tap_sigma > _MOST_TAP_SIGMA:
            return f"more even taps: these lie about {self.response.tap_sigma:.1f} of a code from a straight line"
        if (
            np.isnan(over_twins(self.response.gains))
            & ~np.isinf(over_twins(self.response.base.ohms))
        ).any():
            return "every edge to be both steered and measured"
        return ""

    def measure_lower_down(self) -> tuple[Measurement, Indices] | None:
        """With the high edges far lower, where a few codes between twins stand out from the chips' own mismatch.

        Also returns the steps from the centre. None if no sound edge is high.
        """
        assert self.response is not None
        steering = self.steering
        high = (self.response.gains == 1).all(axis=0) & (
            self.response.codes.min(axis=0) > _HIGH_CODE
        )
        if not high.any() or not steering.drivable.all():
            return None
        steering.move(self.centre - _FAR_CODES * high, self.centre)
        lower = self._measurer.measure(_FINE_CODES), steering.made - self.centre
        self.recentre()
        return lower

    def fails_when_high(self) -> Mask:
        """The edges that step wrongly with all their voltages at the top of the range."""
        assert self.response is not None
        steering = self.steering
        levels = self.steering.plan(self._mixed().astype(float))
        before = steering.made
        steering.unsure = np.zeros_like(steering.unsure)
        self._unconfirmed = True
        for _ in range(_HIGH_CLOCKS):
            steering.tick(steering.prepare(levels, high=True))
        judged = ~steering.unsure
        # A comparator that is out of range sticks low, which leaves a step down as it is.
        anchors = judged & (steering.made < before)
        self.recentre()
        surplus = self.locate(anchors)
        self.recentre()
        return judged & (np.abs(surplus) >= _HIGH_CLOCKS)

    def locate(self, anchors: Mask) -> Indices:
        """Measure, and correct the count, trusting it for most of `anchors`. Returns the corrections."""
        assert self.response is not None
        steering = self.steering
        gains = over_twins(self.response.gains)
        self._unconfirmed = True
        surplus = self.response.surplus(
            self._measurer.measure(_COARSE_CODES), steering.made, anchors | (gains == 0)
        )
        # A step the wrong way is two codes off the count.
        wrong = 2 * np.rint(np.nan_to_num(surplus) * (np.abs(gains) == 1) / 2).astype(np.intp)
        # Away from the centre, uneven taps can pass for steps. Only there are the taps those of the base.
        self._unconfirmed = bool(wrong.any() or (steering.made != self.centre).any())
        self.in_doubt = bool((np.abs(surplus - wrong) > _CLEAR_CODES).any())
        steering.made = steering.made + wrong
        steering.unsure &= np.isnan(surplus)
        return wrong

    def recentre(self) -> None:
        self.steering.move(self.centre, self.centre)

    def confirm_centre(self) -> None:
        """A trial that was interrupted, or a wrong step among the close calls, shows only in a measurement."""
        for _ in range(3):
            if self.response is not None and (self._unconfirmed or self.steering.unsure.any()):
                self.locate(~self.steering.unsure)
            if (self.steering.made == self.centre).all():
                return
            self.recentre()

    def check_return(self) -> tuple[Mask, Mask]:
        """Once back: the edges that are seen not to be where they began, and those that are seen to be."""
        end = self._measurer.measure(_FINE_CODES, insist=False)
        codes = self.steering.codes + wiper_codes(self.rig.spec)
        moved = np.full(end.ohms.shape, np.nan)
        doubt = np.full(end.ohms.shape, np.nan)
        for twin, edges in compared(self.start, end, among=~self.parallel):
            ratios = end.ohms[twin, edges] / self.start.ohms[twin, edges]
            sigmas = np.hypot(
                *(m.sigma_ohms[twin, edges] / m.ohms[twin, edges] for m in (self.start, end))
            )
            moved[twin, edges] = (ratios / typical(ratios, sigmas) - 1) * codes[edges]
            doubt[twin, edges] = sigmas * codes[edges]
        off = (
            np.fmax(*np.abs(moved) - 4 * doubt) > 0.55
        )  # In one twin alone, as when its chip is stuck.
        moved = np.abs(over_twins(moved))
        doubt = over_twins(doubt)
        # The steps of an edge at a node with no drive are never certain.
        driven = self.steering.drivable[0, self.rig.network.ends].all(axis=0)
        astray = moved > np.maximum(0.55, 4 * doubt)
        # Each edge is judged against the rest. If more than one is astray, the rest may have moved together.
        return off | astray, driven & (moved + 2 * doubt < 1) & (astray.sum() < 2)

    def _go_out(self) -> None:
        steering = self.steering
        codes = np.where(np.isfinite(steering.codes), steering.codes, TOP_CODE / 2)
        lowest = np.floor(codes / _TOO_HIGH)
        highest = np.minimum(np.ceil(codes * _TOO_LOW), TOP_CODE)
        # Of edges in parallel, none is under their joint code but one may be at the top. So they are kept low.
        highest = np.where(self.parallel, TOP_CODE - np.maximum(2 * _ROOM + 4 - lowest, 0), highest)
        for _ in range(_MOST_CLOCKS_OUT):
            below = lowest + steering.made
            above = TOP_CODE - highest - steering.made
            room = np.minimum(below, above)
            if (room >= _ROOM)[~steering.unsure].all():
                return
            urgency = np.where(room < _ROOM + 2, 1 + MUST / (1 + np.maximum(room, 0)) ** 2, 0.0)
            with self.rig.guard:
                self._trip.step(np.where(below < above, urgency, -urgency))
                self.centre = steering.made
            self.rig.guard.raise_pending()

    def _come_back(self) -> None:
        """May be called again after an interruption, and goes on from there."""
        steering = self.steering
        if not self._retracing:
            self.confirm_centre()
            # Near code 0, where the currents matter, the first step gave the codes better than the trials do.
            steering.assume(self._home_codes + steering.gains * steering.made, steering.gains)
            self._retracing = True
        self._trip.come_back()

    def _mixed(self) -> Indices:
        """Directions that the board can take, with some up and some down among the edges of each scale."""
        wanted = np.zeros(len(self.centre))
        for _, edges in compared(self.start):
            wanted[edges] = np.resize([1.0, -1.0], len(edges))
        steering = self.steering
        return steering.decisions(steering.settled(steering.scaled(steering.plan(wanted))))[0]


def _colours(network: Network) -> Floats:
    """A small whole number for each node, different at the two ends of every edge."""
    a, b = network.ends
    colours = np.full(len(network.nodes), -1.0)
    for node in np.argsort(-np.bincount(network.ends.ravel()), kind="stable"):
        taken = {*colours[b[a == node]], *colours[a[b == node]]}
        colours[node] = next(colour for colour in range(len(colours)) if colour not in taken)
    return colours
