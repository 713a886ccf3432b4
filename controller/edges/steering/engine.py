"""Send clocks with chosen directions, and keep count of what each edge was told.

Every edge moves on every clock, so an edge can wait only by stepping away and back. Two comparators
decide its direction. One sees its drop in the clamped twin, and the other sees that drop less the
free twin's. The "margin" of a decision is the smaller of those two voltages.

Every node of both twins is driven. On a faulty board a node may have no working drive, so that it
floats where its neighbours put it. Every direction is therefore judged from the voltages that the
comparators really see.
"""

from typing import NamedTuple

import numpy as np

from controller.edges.digipot import LOW_CHIP, allowed_amps, ohms_per_code
from controller.edges.measurement import FREE
from controller.edges.measuring.drive_sets import missing_channels
from controller.edges.steering.patterns import PatternSearch
from controller.model.linear_model import LinearModel
from drivers.ports import Floats, Indices, Mask
from drivers.rig.connection import Connection
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS, Terminal

#: A margin that a comparator's noise does not cross.
SURE_VOLTS = 0.022
#: A margin that is good enough to end the search for a better one.
_GOOD_VOLTS = 0.04
#: A margin so ample that a larger one would only draw more current.
AMPLE_VOLTS = 0.1
#: The weight of a wanted direction whose denial could run an edge into an end stop.
MUST = 1000.0
#: The weight of the direction in which an edge that has arrived would rather wait.
_WAITING = 0.1
#: A step too close to call costs this much more than a denied one, since it spoils the count.
_UNSURE_COST = 2
#: Patterns stay this near the lowest voltage, where comparators work even on a low supply.
_SPAN_VOLTS = 2.8
#: The most searches for one plan. A third as many are made if some node has no drive.
_TRIES = 60
#: After this many searches, a plan may deny directions, as long as none of them is a `MUST`.
_TRIES_TO_GRANT = 8
#: A remembered plan is used again while it keeps this share of the margin that it had.
_KEPT_MARGIN = 0.8
#: The clocks that `move` may use beyond twice the distance, for directions that were denied.
_SPARE_CLOCKS = 12
#: The most times that the drives are corrected for what their own resistance drops. At code 0, each
#: correction gains only a fifth of what is missing.
_MOST_CORRECTIONS = 30
#: The drives are corrected until each edge has this share of its planned margin.
_ENOUGH_MARGIN = 0.7
#: Voltages that the outputs cannot hold are divided by this, and tried again.
_BACK_OFF = 1.3


class Decisions(NamedTuple):
    """What each edge's comparators make of some voltages."""

    #: 1 for a step up, and -1 for a step down.
    directions: Indices
    margins: Floats


class _Rank(NamedTuple):
    """How poor some levels are. Ranks compare as tuples, and the lower is the better."""

    #: The total weight of the directions that are denied or in doubt.
    loss: float
    #: The least margin of any edge, negated.
    minus_margin: float


def steering_needs(spec: RigSpec) -> str:
    """Say what this rig lacks for steering, or return "" if it can be steered."""
    wiring = spec.wiring
    if wiring.has_switches:
        where = missing_channels(spec, "drive")
        return f"a drive on {where}" if where else ""
    needed = len(TWINS) * len(spec.network.nodes)
    present = len(wiring.outputs)
    if present < needed:
        return f"an output for every node of each twin: {needed}, where it has {present}"
    return ""


class Steering:
    """Steps the edges in chosen directions. The caller makes the rig safe afterwards.

    Voltages are arrays of `[twin, node]`, measured from the rig's lowest voltage. "Levels" are such
    an array before it has been scaled to volts. A clock takes three calls: `plan` finds levels,
    `prepare` drives them, and `tick` sends the clock.

    Args:
        rig: An open rig.
        hold_s: How long each tick holds the voltages. By default it is as the rig file says.
    """

    def __init__(self, rig: Rig, hold_s: float | None = None) -> None:
        self.rig = rig
        #: The rig's description. Its chips may be corrected, once steps have shown their taps.
        self.spec = rig.spec
        self.hold_s = rig.spec.timing.cascade_s if hold_s is None else hold_s
        self.span_volts = rig.limits.max_volts - rig.limits.min_volts
        network = rig.network
        wiring = rig.spec.wiring
        self._terminals = [Terminal(twin, node) for twin in TWINS for node in network.nodes]

        shape = (len(TWINS), len(network.nodes))
        has_drive = np.reshape([wiring.can_drive(each) for each in self._terminals], shape)
        #: By `[twin, node]`, whether a node is driven. It is only if both twins have a drive there.
        self.drivable: Mask = np.tile(has_drive.all(axis=0), (len(TWINS), 1))
        #: By `[twin, node]`, whether a node has a sense channel.
        self.sensed: Mask = np.reshape([each in wiring.sense for each in self._terminals], shape)
        #: The steps that each edge was told to make, up less down. A tick replaces this array.
        self.made: Indices = np.zeros(len(network.edges), dtype=np.intp)
        #: The edges that have had a step too close to call, since `forget_unsure`.
        self.unsure: Mask = np.zeros(len(network.edges), dtype=bool)
        self.assume(np.zeros(len(network.edges)))

        self._search = PatternSearch(network)
        self._plans: dict[bytes, tuple[Floats, _Rank]] = {}
        self._connection: Connection | None = None

    def assume(self, codes: Floats, gains: Floats | float = 1.0) -> None:
        """Plan as if the edges were at these codes, and each moved by its gain for a step up."""
        self.gains = gains
        self._home_codes = codes - gains * self.made

    def assume_at_least(self, ohms: Floats) -> None:
        """Plan the currents as if no edge were now under these resistances."""
        spec = self.spec
        self.assume((ohms - spec.board.wiper_ohms) / (LOW_CHIP * ohms_per_code(spec)))

    def forget_unsure(self) -> None:
        """Begin a new record of the edges that have had a step too close to call."""
        self.unsure = np.zeros_like(self.unsure)

    @property
    def codes(self) -> Floats:
        """Each edge's code, by what was last assumed and the steps that were made since."""
        return np.maximum(self._home_codes + self.gains * self.made, 0.0)

    @property
    def least_ohms(self) -> Floats:
        """Each edge's resistance at its code, if its chip is as low as a chip can be."""
        return self._ohms(LOW_CHIP * self.codes)

    @property
    def between_drives(self) -> Mask:
        """For each edge, whether both of its ends are driven."""
        return np.asarray(self.drivable[FREE, self.rig.network.ends].all(axis=0))

    def plan(self, wanted: Floats) -> Floats:
        """Return levels that step each edge by the sign of `wanted`, or either way for 0.

        Where directions conflict, the edges whose `wanted` is larger win.
        """
        key = np.sign(wanted).astype(np.int8).tobytes()
        best = np.empty(0)
        best_rank = _Rank(np.inf, 0.0)
        if key in self._plans:
            # The edges have moved since this plan was found, so it is ranked afresh.
            best, old_rank = self._plans[key]
            best_rank = self._rank(best, wanted)
            enough_volts = min(_KEPT_MARGIN * -old_rank.minus_margin, _GOOD_VOLTS)
            if best_rank.loss <= old_rank.loss and -best_rank.minus_margin >= enough_volts:
                return best

        tries = _TRIES if self.drivable.all() else _TRIES // 3
        for attempt in range(tries):
            levels = self._search.find(wanted)
            rank = self._rank(levels, wanted)
            if rank < best_rank:
                best = levels
                best_rank = rank
            tolerable = attempt >= _TRIES_TO_GRANT and best_rank.loss < MUST
            if -best_rank.minus_margin >= _GOOD_VOLTS and (best_rank.loss == 0 or tolerable):
                break
            self._search.shuffle()
        self._plans[key] = best, best_rank
        return best

    def plan_undoing(self, levels: Floats) -> Floats:
        """Return levels that step every edge the other way from these.

        Their mirror image always does. But it can take three times the current, and so have too
        little margin beside low edges. Other levels are then sought.
        """
        mirrored = _mirrored(levels)
        directions, margins = self.expected_decisions(mirrored)
        if margins.min() >= _GOOD_VOLTS or not self.drivable.all():
            return mirrored
        other = self.plan(MUST * directions.astype(float))
        decided = self.expected_decisions(other)
        if (decided.directions == directions).all() and decided.margins.min() > margins.min():
            return other
        return mirrored

    def _rank(self, levels: Floats, wanted: Floats) -> _Rank:
        directions, margins = self.expected_decisions(levels)
        weights = np.abs(wanted)
        denied = weights[directions * wanted < 0].sum()
        in_doubt = (weights + _UNSURE_COST)[margins < SURE_VOLTS].sum()
        return _Rank(float(denied + in_doubt), -float(margins.min()))

    def expected_decisions(self, levels: Floats) -> Decisions:
        """Return what the comparators should decide at these levels, without driving them."""
        return self.decisions(self.settled(self._in_volts(levels)))

    def step(self, levels: Floats) -> Indices:
        """Drive these levels, send one clock, and return the direction in which each edge went."""
        return self.tick(self.prepare(levels))

    def prepare(self, levels: Floats, *, high: bool = False) -> Floats:
        """Drive these levels, and return the voltages that the comparators see.

        They are put near the bottom of the voltage range or, with `high`, at its top.
        """
        volts = self._in_volts(levels)
        while True:
            spare_volts = self.span_volts - volts.max()
            if high:
                lift_volts = spare_volts
            else:
                # Room is left below for the drives to make up their drops.
                lift_volts = min(self.rig.tolerances.most_sag_volts, spare_volts / 2)
            seen, held = self._hold(volts + lift_volts)
            cannot_shrink = volts.max() < _BACK_OFF * SURE_VOLTS * levels.max()
            if held or cannot_shrink:
                return seen
            # Some edge is lower than was thought, and an output is at its limit.
            volts = volts / _BACK_OFF

    def _hold(self, volts: Floats) -> tuple[Floats, bool]:
        """Correct the drives by their read-back, until each edge between two has its margin.

        Returns the voltages that the comparators see, and whether the margins were reached.
        """
        planned = self.decisions(self.settled(volts))
        enough_volts = np.minimum(_ENOUGH_MARGIN * planned.margins, 1.5 * _GOOD_VOLTS)
        between_drives = self.between_drives
        asked = volts
        for _ in range(_MOST_CORRECTIONS):
            seen = self.apply(asked)
            got = self.decisions(seen)
            as_planned = (got.directions == planned.directions) & (got.margins >= enough_volts)
            if as_planned[between_drives].all():
                return seen, True
            asked = asked + np.where(self.drivable, volts - seen, 0.0)
            if np.abs(asked - volts).max() > self.rig.tolerances.most_sag_volts:
                break
        return seen, False

    def move(self, target: Indices, centre: Indices) -> None:
        """Clock until `made` is the target, except on edges whose count is unsure.

        An edge that has arrived waits by stepping toward the count `centre` and back.
        """
        for _ in range(2 * int(np.abs(target - self.made).max()) + _SPARE_CLOCKS):
            left = target - self.made
            if not left[~self.unsure].any():
                return
            waiting = _WAITING * np.sign(centre - self.made)
            self.step(self.plan(np.where(left == 0, waiting, left)))

    def apply(self, volts: Floats, driven: Mask | None = None) -> Floats:
        """Drive these voltages, and return what the comparators see.

        A node's voltage is read if it has a sense channel, and is otherwise calculated. `driven`
        says which nodes to drive, by `[twin, node]`. By default it is all that can be.
        """
        if driven is None:
            driven = self.drivable
        seen = self.settled(volts, driven)
        connection = self.write(volts, driven)
        read_back = driven & self.sensed
        seen[read_back] = self._read(connection, self.terminals(read_back))

        # Floating nodes are read one at a time. Behind tens of kilohms, a multiplexer carries over
        # the channel before.
        floating = ~driven & self.sensed
        seen[floating] = [self._read(connection, [each])[0] for each in self.terminals(floating)]
        return seen

    def _read(self, connection: Connection, terminals: list[Terminal]) -> Floats:
        """Return the median of three readings, since one wild reading would miscount a step.

        The third is left out if the first two agree so well that it could change no decision.
        """
        readings = [connection.read(terminals), connection.read(terminals)]
        if (np.ptp(readings, axis=0) > SURE_VOLTS / 2).any():
            readings.append(connection.read(terminals))
        return np.asarray(np.median(readings, axis=0) - self.rig.limits.min_volts)

    def write(self, volts: Floats, driven: Mask) -> Connection:
        """Connect just the `driven` nodes if they are not connected yet, and set their voltages."""
        limits = self.rig.limits
        terminals = self.terminals(driven)
        connection = self._connection
        if connection is None or not connection.live or connection.drives.keys() != set(terminals):
            connection = self.rig.connect_terminals(terminals)
            self._connection = connection
        real_volts = (limits.min_volts + volts[driven]).clip(limits.min_volts, limits.max_volts)
        connection.write(terminals, real_volts.tolist())
        return connection

    def tick(self, seen: Floats, hold_s: float | None = None) -> Indices:
        """Send one clock, and count and return the directions that the voltages `seen` give."""
        directions, margins = self.decisions(seen)
        # The guard keeps Ctrl-C from coming between the clock and its count.
        with self.rig.guard:
            self.rig.tick(self.hold_s if hold_s is None else hold_s)
            self.made = self.made + directions
            self.unsure |= margins < SURE_VOLTS
        return directions

    def decisions(self, volts: Floats) -> Decisions:
        """Return each edge's direction at these voltages, and the margin by which it is decided."""
        first, second = self.rig.network.ends
        free_drops, clamped_drops = volts[:, first] - volts[:, second]
        excess = clamped_drops - free_drops
        directions = np.where(clamped_drops * excess > 0, 1, -1)
        return Decisions(directions, np.minimum(np.abs(clamped_drops), np.abs(excess)))

    def _in_volts(self, levels: Floats) -> Floats:
        """Return the levels with as many volts to each as are of use and the outputs can hold."""
        # The drop from a floating node to its nearest neighbour is only a part of a level, so with
        # such a node no size is ample.
        by_need = AMPLE_VOLTS if self.drivable.all() else np.inf
        by_range = min(_SPAN_VOLTS, self.span_volts) / levels.max()
        return levels * min(by_need, by_range, self.headroom(levels))

    def headroom(self, volts: Floats, driven: Mask | None = None) -> float:
        """Return how many times larger these voltages could be within the current limit."""
        if driven is None:
            driven = self.drivable
        lowest_chips = LinearModel(self.rig.network, 1 / self.least_ohms)
        amps = self.settled(volts, driven) @ lowest_chips.laplacian
        return float(allowed_amps(self.rig.spec) / max(np.abs(amps[driven]).max(), 1e-12))

    def settled(
        self, volts: Floats, driven: Mask | None = None, codes: Floats | None = None
    ) -> Floats:
        """Return these voltages, with each floating node where the network should put it.

        By default every drivable node is `driven`, and the edges are at their present `codes`.
        """
        if driven is None:
            driven = self.drivable
        if codes is None:
            codes = self.codes
        model = LinearModel(self.rig.network, 1 / self._ohms(codes))
        return np.array([model.settled(row, held) for row, held in zip(volts, driven, strict=True)])

    def terminals(self, chosen: Mask) -> list[Terminal]:
        """Return the terminals that are marked in an array of `[twin, node]`."""
        return [self._terminals[place] for place in np.flatnonzero(chosen)]

    def _ohms(self, codes: Floats) -> Floats:
        return self.spec.board.wiper_ohms + ohms_per_code(self.spec) * codes


def _mirrored(levels: Floats) -> Floats:
    """Return levels that step every edge the other way.

    The clamped drops stay as they are, and the difference between the twins changes its sign.
    """
    free, clamped = levels
    mirrored = 2 * clamped - free
    return np.array([mirrored - mirrored.min(), clamped])
