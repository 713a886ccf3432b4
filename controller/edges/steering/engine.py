"""Send clocks with chosen directions, and keep count of what each edge was told. Every edge moves on every clock.

Every node of both twins is driven. On a faulty board a node may have no working drive, so that it floats where its
neighbours put it. Every direction is therefore judged from the voltages that the comparators really see.
"""

import numpy as np

from controller.edges.digipot import WIPER_OHMS, allowed_amps, ohms_per_code
from controller.edges.measuring.drive_sets import missing_channels
from controller.edges.steering.patterns import PatternSearch
from controller.model.linear_model import LinearModel
from drivers.ports import Floats, Indices, Mask
from drivers.rig.connection import Connection
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS, Terminal

#: Margins at a comparator: one that its noise does not cross, one worth searching for, and plenty.
SURE_VOLTS, _GOOD_VOLTS, AMPLE_VOLTS = 0.022, 0.04, 0.1
#: Patterns stay this near the lowest voltage, where comparators work even on a low supply.
_SPAN_VOLTS = 2.8
#: A chip may be this share of its nominal resistance.
_LOW_CHIP = 0.7
_TRIES = 60
_TRIES_TO_GRANT = 8
_SPARE_CLOCKS = 12
#: The most times that the drives are corrected for what their own resistance drops. At code 0 each gains a fifth.
_MOST_CORRECTIONS = 30
#: The weight of a wanted direction whose denial could run an edge into an end stop.
MUST = 1000.0


def steering_needs(spec: RigSpec) -> str:
    """What this rig lacks for steering, in words. Empty if it can be steered."""
    needed = 2 * len(spec.network.nodes)
    wiring = spec.wiring
    if wiring.manual and len(wiring.outputs) < needed:
        return (
            f"an output for every node of each twin: {needed}, where it has {len(wiring.outputs)}"
        )
    where = "" if wiring.manual else missing_channels(spec, "drive")
    return where and f"a drive on {where}"


class Steering:
    """Voltages are arrays of `[twin, node]`, above the rig's lowest. The caller makes the rig safe."""

    def __init__(self, rig: Rig, hold_s: float | None = None) -> None:
        self.rig = rig
        #: How long each tick holds the voltages.
        self.hold_s = rig.spec.timing.cascade_s if hold_s is None else hold_s
        network = rig.network
        spec = rig.spec
        self.span_volts = rig.limits.max_volts - rig.limits.min_volts
        self._terminals = [Terminal(twin, node) for twin in TWINS for node in network.nodes]
        both = np.array(
            [all(Terminal(t, node) in spec.wiring.drive for t in TWINS) for node in network.nodes]
        )
        both |= spec.wiring.manual
        self.drivable: Mask = np.array([both, both])
        self.sensed: Mask = np.array(
            [[Terminal(t, n) in spec.wiring.sense for n in network.nodes] for t in TWINS]
        )
        #: The steps that each edge was told to make, up less down.
        self.made: Indices = np.zeros(len(network.edges), dtype=np.intp)
        #: Edges that have had a step too close to call, since this was last cleared.
        self.unsure: Mask = np.zeros(len(network.edges), dtype=bool)
        self.assume(np.zeros(len(network.edges)))
        self._search = PatternSearch(network)
        self._plans: dict[bytes, tuple[Floats, tuple[float, float]]] = {}
        self._connection: Connection | None = None

    def assume(self, codes: Floats, gains: Floats | float = 1.0) -> None:
        """Plan as if the edges were now at these codes, and each moved by its gain for a step up."""
        self.gains = gains
        self._home_codes = codes - gains * self.made

    def assume_at_least(self, ohms: Floats) -> None:
        """Plan the currents as if no edge were now under these resistances."""
        self.assume((ohms - WIPER_OHMS) / (_LOW_CHIP * ohms_per_code(self.rig.spec)))

    @property
    def codes(self) -> Floats:
        return np.maximum(self._home_codes + self.gains * self.made, 0.0)

    @property
    def least_ohms(self) -> Floats:
        return self._ohms(_LOW_CHIP * self.codes)

    def plan(self, wanted: Floats) -> Floats:
        """Levels that step each edge by the sign of `wanted`, or either way for 0. In a conflict the larger win."""
        key = np.sign(wanted).astype(np.int8).tobytes()
        best = np.empty(0)
        least = (np.inf, 0.0)
        if key in self._plans:
            best, was = self._plans[key]
            least = self._rank(best, wanted)
            if least[0] <= was[0] and least[1] <= max(0.8 * was[1], -_GOOD_VOLTS):
                return best
        for attempt in range(_TRIES if self.drivable.all() else _TRIES // 3):
            levels = self._search.find(wanted).levels
            if (rank := self._rank(levels, wanted)) < least:
                best = levels
                least = rank
            if least[1] <= -_GOOD_VOLTS and (
                least[0] == 0 or (attempt >= _TRIES_TO_GRANT and least[0] < MUST)
            ):
                break
            self._search.shuffle()
        self._plans[key] = best, least
        return best

    def _rank(self, levels: Floats, wanted: Floats) -> tuple[float, float]:
        """Lower is better: first the directions denied or in doubt, then the least margin, negated."""
        directions, margins = self.decisions(self.settled(self.scaled(levels)))
        loss = (
            np.abs(wanted)[directions * wanted < 0].sum()
            + (np.abs(wanted) + 2)[margins < SURE_VOLTS].sum()
        )
        return float(loss), -float(margins.min())

    def step(self, levels: Floats) -> Indices:
        """One clock. Returns the directions."""
        return self.tick(self.prepare(levels))

    def prepare(self, levels: Floats, *, high: bool = False) -> Floats:
        """Drive the levels, at the bottom of the voltage range or else the top. Returns what the comparators see."""
        volts = self.scaled(levels)
        while True:
            # Room is left at the limit for the drives to make up their drops.
            room = min(self.rig.tolerances.most_sag_volts, (self.span_volts - volts.max()) / 2)
            seen, held = self._hold(volts + (self.span_volts - volts.max() if high else room))
            if held or volts.max() < 1.3 * SURE_VOLTS * levels.max():
                return seen
            volts = (
                volts / 1.3
            )  # Some edge is lower than was thought, and an output is at its limit.

    def _hold(self, volts: Floats) -> tuple[Floats, bool]:
        """Correct the drives by their read-back until each edge between two of them has its margin, if it can."""
        directions, margins = self.decisions(self.settled(volts))
        enough = np.minimum(0.7 * margins, 1.5 * _GOOD_VOLTS)
        between_drives = self.drivable[0, self.rig.network.ends].all(axis=0)
        asked = volts
        for _ in range(_MOST_CORRECTIONS):
            seen = self.apply(asked)
            got, got_margins = self.decisions(seen)
            if ((got == directions) & (got_margins >= enough))[between_drives].all():
                return seen, True
            asked = asked + np.where(self.drivable, volts - seen, 0.0)
            if np.abs(asked - volts).max() > self.rig.tolerances.most_sag_volts:
                break
        return seen, False

    def move(self, target: Indices, centre: Indices) -> None:
        """Clock until `made` is the target. An edge that has arrived waits by stepping toward `centre` and back."""
        for _ in range(2 * int(np.abs(target - self.made).max()) + _SPARE_CLOCKS):
            left = target - self.made
            if not left[~self.unsure].any():
                return
            self.step(self.plan(np.where(left == 0, 0.1 * np.sign(centre - self.made), left)))

    def apply(self, volts: Floats, driven: Mask | None = None) -> Floats:
        """Drive these voltages, and return what the comparators see: as read, wherever there is a sense channel."""
        driven = self.drivable if driven is None else driven
        seen = self.settled(volts, driven)
        connection = self.write(volts, driven)
        low = self.rig.limits.min_volts
        checked = driven & self.sensed
        seen[checked] = np.array(connection.read(self.named(checked))) - low
        # One at a time: behind tens of kilohms, a multiplexer carries over the channel before.
        floating = ~driven & self.sensed
        seen[floating] = [connection.read([terminal])[0] - low for terminal in self.named(floating)]
        return seen

    def write(self, volts: Floats, driven: Mask) -> Connection:
        limits = self.rig.limits
        terminals = self.named(driven)
        connection = self._connection
        if connection is None or not connection.live or connection.drives.keys() != set(terminals):
            connection = self._connection = self.rig.connect_terminals(terminals)
        connection.write(
            terminals,
            (limits.min_volts + volts[driven]).clip(limits.min_volts, limits.max_volts).tolist(),
        )
        return connection

    def tick(self, seen: Floats, hold_s: float | None = None) -> Indices:
        directions, margins = self.decisions(seen)
        with self.rig.guard:
            self.rig.tick(self.hold_s if hold_s is None else hold_s)
            self.made = self.made + directions
            self.unsure |= margins < SURE_VOLTS
        return directions

    def decisions(self, volts: Floats) -> tuple[Indices, Floats]:
        """Each edge's direction at these voltages, and the smaller margin of its two comparators."""
        a, b = self.rig.network.ends
        free, clamped = volts[:, a] - volts[:, b]
        return np.where(clamped * (clamped - free) > 0, 1, -1), np.minimum(
            np.abs(clamped), np.abs(clamped - free)
        )

    def scaled(self, levels: Floats) -> Floats:
        """As many volts to a level as are of use and the outputs can hold."""
        # The drop from a floating node to its nearest neighbour is only a part of a level.
        wanted = AMPLE_VOLTS if self.drivable.all() else np.inf
        return levels * min(
            wanted, min(_SPAN_VOLTS, self.span_volts) / levels.max(), self.headroom(levels)
        )

    def headroom(self, volts: Floats, driven: Mask | None = None) -> float:
        """How many times larger these voltages could be before an output neared its current limit."""
        amps = (
            self.settled(volts, driven)
            @ LinearModel(self.rig.network, 1 / self.least_ohms).laplacian
        )
        watched = self.drivable if driven is None else driven
        return float(allowed_amps(self.rig.spec) / max(np.abs(amps[watched]).max(), 1e-12))

    def settled(
        self, volts: Floats, driven: Mask | None = None, codes: Floats | None = None
    ) -> Floats:
        """These voltages, with each floating node where the network should put it."""
        model = LinearModel(
            self.rig.network, 1 / self._ohms(self.codes if codes is None else codes)
        )
        twins = zip(volts, self.drivable if driven is None else driven, strict=True)
        return np.array([model.settled(twin, held) for twin, held in twins])

    def named(self, mask: Mask) -> list[Terminal]:
        return [self._terminals[i] for i in np.flatnonzero(mask)]

    def _ohms(self, codes: Floats) -> Floats:
        return WIPER_OHMS + ohms_per_code(self.rig.spec) * codes


def reverse(levels: Floats) -> Floats:
    """Levels that step every edge the other way: the same clamped drops, with the twins' difference negated."""
    free, clamped = levels
    mirrored = 2 * clamped - free
    return np.array([mirrored - mirrored.min(), clamped])
