"""Measure every edge with voltages alone. No clock is sent.

A floating node sits at the mean of its neighbours, weighted by the conductances to them. A first
round finds those weights at a swing that is safe even if every edge is at code 0. Later rounds swing
as far as the currents then allow, float the two ends of a low edge together so that it does not shunt
the others, and go back to wherever the uncertainty is still too large.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from controller.edges.digipot import POWER_UP_CODE, WIPER_OHMS, ohms_per_code, wiper_codes
from controller.edges.measurement import Measurement
from controller.edges.measuring.averaging import plan_repeats
from controller.edges.measuring.drive_sets import Placement, Planner
from controller.edges.measuring.fit import Fit, fit_twin
from controller.edges.measuring.ratios import OPEN_RATIO, ratios_of
from controller.edges.measuring.readings import PlacementReader, Readings, swings_within_limit
from controller.edges.measuring.shorts import ends_are_tied, lower_than_any_code
from controller.edges.measuring.unmeasured import beside_blind_nodes, gaps, uncertain_edges
from controller.messages.progress import Progress, part_of
from controller.messages.wording import listed
from drivers.errors import InputError
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.patching import check_no_grounds
from drivers.spec.rig_file import RigSpec

#: The fit holds a matrix of every edge against every other.
MAX_EDGES = 2000
#: Above this, the readings are not those of the network in the rig file.
MISFIT_LIMIT = 6.0
PATIENCE_S = 20.0
#: A precision that tells a whole code from its neighbours with room to spare.
FINE = 4e-4
_SAG_NOTE = "a drive sagged, so smaller voltages were used: most edges are near code 0, or `twinrig doctor` says why"

_ROUNDS = 4
_FIRST_REPEATS = 8
_MOST_REPEATS_BY_HAND = 1000
#: A round is at most this many times as long as all before it, since its plan rests on them.
_MOST_GROWTH = 12
#: Until the scale is known, currents are planned as if the edge that a fifth are above were this low.
_LEAST_HIGH_CODE, HIGH_QUANTILE = 10, 0.8
#: Edges this many times under the highest are also floated with both ends together.
_LOW_RATIOS = (12.0, 150.0)
#: When something is amiss, this many of the lowest edges are tried for a short.
_SUSPECTS = 2


def measure(
    rig: Rig,
    *,
    progress: Progress | None = None,
    precision: float = 1.5e-3,
    patience_s: float = PATIENCE_S,
    high_code: float = _LEAST_HIGH_CODE,
) -> Measurement:
    """Relative resistances, each to a standard deviation of `precision` of itself or of the median edge.

    Refining stops short of that where it would take longer than `patience_s`. A caller who knows a
    fifth of the edges to be at `high_code` or above allows larger voltages by saying so. The rig is left safe.
    """
    check_measurable(rig.spec)
    survey = _Survey(rig, high_code)
    if len(rig.network.edges) <= 4:
        precision /= 2  # So few edges do little to check each other, and cost little.
    try:
        if rig.spec.wiring.manual:
            survey.by_hand(precision, part_of(progress, 0.0, 1.0))
        else:
            survey.by_switches(precision, patience_s, progress)
        result = survey.result()
    finally:
        rig.make_safe()
    part_of(progress, 0.0, 1.0)("measuring", 1.0)
    return result


def check_measurable(spec: RigSpec) -> None:
    check_no_grounds(spec)
    if len(spec.network.edges) > MAX_EDGES:
        count = len(spec.network.edges)
        raise InputError(
            f"{spec.name}: has {count:,} edges, and at most {MAX_EDGES:,} can be measured; use fewer"
        )


def misfits(measurement: Measurement) -> bool:
    return measurement.misfit > MISFIT_LIMIT


def fault_in(measurement: Measurement) -> str:
    """Why these are not the edges of a sound board, or nothing if they are."""
    if shorted := measurement.shorted:
        return f"{listed(shorted)} {'is' if len(shorted) == 1 else 'are'} shorted; run `twinrig doctor`"
    if misfits(measurement):
        return f"the readings miss the best network by {measurement.misfit:.0f} times their noise; run `twinrig doctor`"
    return ""


def least_ohms(spec: RigSpec, ohms: Floats, high_code: float = _LEAST_HIGH_CODE) -> Floats:
    """For planning currents: a low estimate of each edge, in either twin, from relative `ohms`."""
    finite = np.isfinite(ohms)
    if not finite.any():
        return np.full(ohms.shape[1], WIPER_OHMS)
    low = (
        ohms
        * high_code
        * ohms_per_code(spec)
        / np.quantile(ohms[finite], HIGH_QUANTILE, method="higher")
    )
    return np.nan_to_num(np.fmin(*low), nan=WIPER_OHMS, posinf=1e9).clip(WIPER_OHMS, 1e9)


class _Survey:
    def __init__(self, rig: Rig, high_code: float) -> None:
        self._high_code = high_code
        self._rig = rig
        self._spec = rig.spec
        self._network = rig.network
        self._planner = Planner(rig.spec)
        self._singles = self._planner.around([node] for node in range(len(rig.network.nodes)))
        self._taken: list[Readings] = []
        self._notes: list[str] = []
        self._refit(None)

    def by_switches(self, precision: float, patience_s: float, progress: Progress | None) -> None:
        clock = self._rig.clock
        began_s = clock.now()
        self._read(dict.fromkeys(self._singles, 2), None, part_of(progress, 0.0, 0.2))
        plan: dict[Placement, Floats | int] = dict.fromkeys(
            self._singles + self._clusters(), _FIRST_REPEATS
        )
        for number in range(_ROUNDS):
            self._read(
                plan,
                self._least_ohms(),
                part_of(progress, 1 - 0.8 / 2**number, 1 - 0.4 / 2**number),
            )
            spent_s = clock.now() - began_s
            done = sum(readings.repeats.sum() for readings in self._taken)
            affordable = min(
                done * (patience_s - spent_s) / max(spent_s, 1e-9), _MOST_GROWTH * done
            )
            plan = self._next_plan(precision, affordable)
            if not plan or (number and self._misfit() > MISFIT_LIMIT):
                break

    def by_hand(self, precision: float, progress: Progress) -> None:
        """Each patch takes an operator, so all that is wanted of one is read while it is in."""
        span = self._rig.limits.max_volts - self._rig.limits.min_volts
        for done, placement in enumerate(self._singles):
            progress(
                f"measuring, patch {done + 1} of {len(self._singles)}", done / len(self._singles)
            )
            try:
                probe = PlacementReader(self._rig, placement)
            except InputError:
                if not done:
                    raise
                self._notes.append(
                    f"only {done} of {len(self._singles)} patches were made; the rest take an operator"
                )
                return
            # Edges between driven nodes are hidden in this patch, and count as code 0 until another shows them.
            for _ in range(2):
                swings = swings_within_limit(
                    self._rig, placement, least_ohms(self._spec, self._values)
                )
                repeats = _FIRST_REPEATS * (1e-3 * span / (precision * swings)) ** 2
                self._taken.append(probe.read(swings, repeats.clip(max=_MOST_REPEATS_BY_HAND)))
                self._refit(self._pair[0])

    def result(self) -> Measurement:
        middle_ohms = POWER_UP_CODE * ohms_per_code(self._spec) + WIPER_OHMS
        ohms = self._values * middle_ohms
        sigma_ohms = self._sigmas * middle_ohms
        found = Measurement(
            self._network.edges, ohms, sigma_ohms, self._groups, misfit=self._misfit()
        )
        sagged = any(readings.sagged for readings in self._taken)
        found = self._with_shorts(
            found, amiss=sagged or misfits(found) or bool(np.isinf(ohms).any())
        )
        notes = [*self._notes, *gaps(self._spec, found, cut_short=bool(self._notes))]
        if sagged:
            notes.append(_SAG_NOTE)
        if not misfits(found) and any(fit.gains_drifted for fit in self._pair):
            notes.append(
                "the channels' gains are no longer as they were tuned; run `twinrig tune` again"
            )
        if fault := fault_in(found):
            notes.append(fault)
        return replace(
            found, notes=tuple(notes), sagged=sagged, uncertain=uncertain_edges(self._spec, found)
        )

    def _with_shorts(self, found: Measurement, *, amiss: bool) -> Measurement:
        """An edge that looks open beside a short, or in a fit that failed, was merely not seen."""
        low = np.logical_or(*lower_than_any_code(found))
        ends = self._network.ends
        suspects = set(np.flatnonzero(low).tolist())
        if amiss:
            suspects |= {
                edge for fit in self._pair for edge in fit.log_ohms.argsort()[:_SUSPECTS].tolist()
            }
        blind = beside_blind_nodes(self._spec)
        low &= ~blind
        for edge in sorted(suspects):
            if (tied := ends_are_tied(self._rig, edge)) is not None:
                low[edge] = tied
        unseen = np.isinf(found.ohms) & (
            np.isin(ends, ends[:, low]).any(axis=0) | blind | misfits(found)
        )
        shorted = tuple(found.edges[edge] for edge in np.flatnonzero(low))
        return replace(found, ohms=np.where(unseen, np.nan, found.ohms), shorted=shorted)

    def _read(
        self, plan: Mapping[Placement, Floats | int], ohms: Floats | None, progress: Progress
    ) -> None:
        earlier = {readings.placement: readings for readings in self._taken}
        for done, (placement, repeats) in enumerate(plan.items()):
            progress("measuring", done / len(plan))
            swings = swings_within_limit(self._rig, placement, ohms, earlier.get(placement))
            self._taken.append(PlacementReader(self._rig, placement).read(swings, repeats))
        self._refit(self._pair[0])

    def _next_plan(self, precision: float, affordable: float) -> dict[Placement, Floats | int]:
        """The repeats still wanted, cut down to those that are `affordable`."""
        with np.errstate(invalid="ignore"):
            shortfalls = self._sigmas / (precision * np.maximum(self._values, 1.0))
        shortfall = np.fmax(*shortfalls)
        if affordable < _FIRST_REPEATS * len(self._singles):
            return {}
        unsure = np.isnan(shortfall) & self._unconvinced()
        wanted = plan_repeats(self._pair[0], shortfall, unsure, affordable)
        ends = set(self._network.ends[:, unsure | (shortfall > 1)].ravel().tolist())
        read = {part.placement for part in self._pair[0].parts}
        new = [p for p in self._clusters() if p not in read and ends.intersection(p.floating)]
        return {**wanted, **dict.fromkeys(new, _FIRST_REPEATS)}

    def _refit(self, start: Fit | None) -> None:
        # The twins are nearly alike, so the free one's first fit is a good start for the clamped.
        free = fit_twin(self._rig, self._taken, 0, start)
        clamped = fit_twin(self._rig, self._taken, 1, free)
        self._pair: tuple[Fit, Fit] = free, clamped
        ratios = (ratios_of(self._network, fit) for fit in self._pair)
        self._values, self._sigmas, self._groups = (
            np.array(part) for part in zip(*ratios, strict=True)
        )

    def _misfit(self) -> float:
        return max(fit.misfit for fit in self._pair)

    def _rough_ohms(self) -> Floats:
        """The fit as it stands, which even for an edge too extreme to compare says which way it is extreme."""
        return np.where(
            np.isinf(self._values), np.inf, np.exp([fit.log_ohms for fit in self._pair])
        )

    def _least_ohms(self) -> Floats:
        rough = self._rough_ohms()
        high_code = self._high_code
        doubt = np.nan_to_num(self._sigmas / self._values, nan=1.0)
        finite = rough[np.isfinite(rough)]
        # No sound edge is under the wiper's resistance, so one far below the rest shows that they are high.
        if (sound := (doubt < 0.2) & (rough * OPEN_RATIO > finite.max(initial=0.0))).any():
            lowest = (rough * np.exp(3 * doubt))[sound].min()
            high = np.quantile(finite, HIGH_QUANTILE, method="higher")
            high_code = max(high_code, 0.7 * wiper_codes(self._spec) * high / lowest)
        return np.maximum(
            least_ohms(self._spec, rough, high_code) * np.exp(-2 * doubt.min(axis=0)), WIPER_OHMS
        )

    def _clusters(self) -> list[Placement]:
        ohms = self._rough_ohms()[0]
        highest = ohms[np.isfinite(ohms)].max(initial=0.0)
        centres = []
        for ratio in _LOW_RATIOS:
            if (low := ohms * ratio < highest).any():
                labels = self._network.components(low)
                centres += [
                    np.flatnonzero(labels == big).tolist()
                    for big in np.flatnonzero(np.bincount(labels) > 1)
                ]
        return self._planner.around(centres)

    def _unconvinced(self) -> NDArray[np.bool_]:
        """Edges that are not yet shown to be further from the rest than two digipots can be."""
        fit = self._pair[0]
        return ~fit.isolated & (fit.log_ohms - np.median(fit.log_ohms) < np.log(3000.0))
