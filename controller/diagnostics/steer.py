"""Step the edges where we choose, by driving every node of both twins. Every edge moves on every clock."""

import numpy as np

from controller.diagnostics.digipot import TOP_CODE, WIPER_OHMS, allowed_amps, ohms_per_code
from controller.diagnostics.measure import least_ohms, measure
from controller.diagnostics.measurement import Measurement
from controller.diagnostics.patterns import Pattern, PatternSearch
from controller.diagnostics.placements import missing_channels
from controller.diagnostics.progress import Progress, part_of
from controller.diagnostics.readings import laplacian
from drivers.errors import InputError
from drivers.ports import Floats, Indices
from drivers.rig import Rig
from drivers.rigfile import RigSpec
from drivers.wiring import TWINS, Terminal

#: The margin given to each comparator, and the least that is clear of its noise and offset.
_MARGIN_VOLTS, _SURE_VOLTS = 0.1, 0.03
_TRIES = 40
#: The weight of a wish whose denial could run an edge into an end stop.
_MUST = 1000.0
_SPARE_CLOCKS = 60


def steering_needs(spec: RigSpec) -> str:
    """What this rig lacks for steering, in words. Empty if it can be steered."""
    needed, wiring = 2 * len(spec.network.nodes), spec.wiring
    if wiring.manual and len(wiring.outputs) < needed:
        return f"an output for every node of each twin: {needed}, where it has {len(wiring.outputs)}"
    where = "" if wiring.manual else missing_channels(spec, "drive")
    return where and f"a drive on {where}"


class Steering:
    """Sends clocks with chosen directions. It connects itself when needed; the caller makes the rig safe."""

    def __init__(self, rig: Rig) -> None:
        if needs := steering_needs(rig.spec):
            raise InputError(f"{rig.spec.name}: steering the edges takes {needs}; add what is missing under [wiring]")
        self._rig = rig
        self._terminals = [Terminal(twin, node) for twin in TWINS for node in rig.network.nodes]
        self._sensed = [i for i, terminal in enumerate(self._terminals) if terminal in rig.spec.wiring.sense]
        self._search = PatternSearch(rig.network)
        self._known: dict[bytes, Pattern] = {}

    def clock(self, wishes: Floats, ohms: Floats, hold_s: float | None = None) -> Indices:
        """Send one clock, and return the direction (+1 or -1) that each edge was told to take.

        A wish is positive for up, negative for down and 0 for either; where not all can be had, the
        larger win. The currents are within the limit so long as no edge is under its `ohms`.
        """
        pattern, margin_volts = self._choose(np.asarray(wishes, dtype=float), ohms)
        self._apply(pattern.levels.ravel(), margin_volts)
        self._rig.tick(hold_s)
        return pattern.directions

    def _choose(self, wishes: Floats, ohms: Floats) -> tuple[Pattern, float]:
        matrix = laplacian(self._rig.network, 1 / np.maximum(ohms, WIPER_OHMS))
        key = np.sign(wishes).astype(np.int8).tobytes()
        best, margin = None, 0.0
        if key in self._known:
            best, margin = self._known[key], self._margin(self._known[key], matrix)
        for attempt in range(_TRIES):
            if margin >= _SURE_VOLTS:
                break
            if attempt:
                self._search.shuffle()
            pattern = self._search.find(wishes)
            granted = (pattern.directions * wishes >= 0).all()
            if best is None or (granted and self._margin(pattern, matrix) > margin):
                best, margin = pattern, self._margin(pattern, matrix)
                if granted:
                    self._known[key] = pattern
            if not granted:
                break
        assert best is not None
        return best, margin

    def _margin(self, pattern: Pattern, matrix: Floats) -> float:
        spec = self._rig.spec
        by_current = allowed_amps(spec) / np.abs(pattern.levels @ matrix).max()
        return float(
            min(_MARGIN_VOLTS, by_current, (spec.limits.max_volts - spec.limits.min_volts) / pattern.levels.max())
        )

    def _apply(self, levels: Floats, margin_volts: float) -> None:
        """Drive the pattern, and shrink it if a drive sags: some edge is then lower than was thought."""
        rig, limits = self._rig, self._rig.spec.limits
        if rig.wired_for is not self:
            rig.connect(free=rig.network.nodes, clamped=rig.network.nodes)
            self._outputs = rig.outputs(self._terminals)
            self._read_back = rig.inputs(self._terminals[i] for i in self._sensed)
            rig.wired_for = self
        while True:
            low = min(limits.rest_volts, limits.max_volts - margin_volts * levels.max())
            volts = (low + margin_volts * levels).clip(limits.min_volts, limits.max_volts)
            self._outputs.write(volts.tolist())
            if margin_volts <= _SURE_VOLTS or not self._sensed:
                return
            if np.abs(self._read_back.read() - volts[self._sensed]).max() <= limits.sag_volts:
                return
            margin_volts = max(margin_volts / 2, _SURE_VOLTS)

    def move(self, moves: Indices, start: Measurement, made: Indices, progress: Progress) -> None:
        """Clock until `made`, the codes moved since `start` was measured, equals `moves`. It is kept up to date.

        The codes themselves are unknown, so an edge that has arrived waits by stepping away from
        whichever end stop it may be near, and back.
        """
        spec = self._rig.spec
        share = np.nan_to_num(np.fmin(*(start.ohms / _highest(start))), nan=0.3, posinf=0.3)
        inward = np.where(share > 0.5, -1.0, 1.0)
        risky = (share > 0.5) | (share < 0.1)
        ohms = least_ohms(spec, start.ohms)
        # The highest edge is at most at the top, which bounds the share of itself that an edge loses by a step.
        total = int(np.abs(moves - made).max())
        for _ in range(total + _SPARE_CLOCKS):
            left = moves - made
            odd = left % 2 == 1
            if np.abs(left).max() <= 1 and (not odd.any() or 2 * odd.sum() <= len(odd) and not odd.all()):
                return
            progress("stepping the edges", max(1 - np.abs(left).max() / total, 0.0))
            wishes = np.where(left == 0, inward * np.where(risky, _MUST, 0.0), left)
            wishes = np.where((made == 0) & risky & (wishes * inward > 0), inward * _MUST, wishes)
            made += self.clock(wishes, ohms * np.where(made < 0, 0.5, 1.0))

    def walk(self, codes: Indices, goal: Indices, most_clocks: int, progress: Progress) -> None:
        """Clock until `codes`, which must be known and are kept up to date, equal `goal`.

        All edges change parity together. One that is out of step with the rest goes to the top end
        stop, where a step up leaves it in place.
        """
        direct, by_top = np.abs(goal - codes), 2 * TOP_CODE - goal - codes + 1
        parity = min((0, 1), key=lambda parity: np.where(direct % 2 == parity, direct, by_top).max())
        total = np.where(direct % 2 == parity, direct, by_top).max()
        for _ in range(most_clocks):
            left = goal - codes
            if not left.any():
                return
            in_step = left % 2 == parity
            way = np.where(in_step, np.abs(left), 2 * TOP_CODE - goal - codes + 1)
            progress("stepping the edges", max(1 - way.max() / total, 0.0))
            wishes = np.where(in_step, left, way).astype(float)
            wishes[in_step & (codes == TOP_CODE)] = -_MUST
            # Code 0 draws the most current, so an edge bound for the bottom arrives there last.
            wishes[(codes == 0) | ((codes < 3) & (way + 2 <= way.max()))] = _MUST
            ohms = WIPER_OHMS + 0.7 * ohms_per_code(self._rig.spec) * codes
            codes[:] = (codes + self.clock(wishes, ohms)).clip(0, TOP_CODE)
            parity ^= 1


def _highest(measurement: Measurement) -> Floats:
    """For each edge of each twin, the highest resistance among those that it was compared with."""
    highest = np.ones(measurement.ohms.shape)
    for twin, groups in enumerate(measurement.groups):
        for group in np.unique(groups[groups >= 0]):
            highest[twin, groups == group] = measurement.ohms[twin, groups == group].max()
    return highest


def steer(rig: Rig, moves: Indices, *, start: Measurement | None = None, progress: Progress | None = None) -> Indices:
    """Move each edge by this many codes, up for positive, and return the moves that were commanded.

    They differ from `moves` by one for the edges whose parity is not that of most. An end stop takes
    steps that this cannot see. `start` is the present state, if it was just measured. The rig is left safe.
    """
    steering, made = Steering(rig), np.zeros(len(rig.network.edges), dtype=np.intp)
    try:
        steering.move(np.asarray(moves), start or measure(rig), made, part_of(progress, 0.0, 1.0))
    finally:
        rig.make_safe()
    return made
