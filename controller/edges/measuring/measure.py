"""Measure every edge with voltages alone. No clock is sent.

A floating node sits at the mean of its neighbours, weighted by the conductances to them. A first
round finds those weights at a swing that is safe even if every edge is at code 0. Later rounds
swing as far as the currents then allow, float the two ends of a low edge together so that it does
not shunt the others, and go back to wherever the uncertainty is still too large.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.edges.digipot import LOW_CHIP, ohms_per_code, widest_ratio, wiper_codes
from controller.edges.measurement import FREE, MISFIT_LIMIT, Measurement, edge_names
from controller.edges.measuring.averaging import plan_repeats
from controller.edges.measuring.drive_sets import DriveSet, DriveSetPlanner
from controller.edges.measuring.fit import TwinFits, fit_twins
from controller.edges.measuring.ratios import ratios_of
from controller.edges.measuring.readings import DriveSetReader, Readings, swings_within_limit
from controller.edges.measuring.shorts import ends_are_tied, lower_than_any_code
from controller.edges.measuring.unmeasured import beside_blind_nodes, gaps, uncertain_edges
from controller.edges.measuring.unsteady import changed_nodes, lost_a_drive, unsteady_nodes
from controller.messages.progress import Progress, part_of
from controller.messages.wording import listed
from drivers.errors import InputError
from drivers.ports import Floats, Mask
from drivers.rig.rig import Rig
from drivers.spec.patching import check_no_grounds
from drivers.spec.rig_file import RigSpec

#: The most edges that can be measured, since the fit holds a matrix of each against every other.
MAX_EDGES = 2000
#: How long a measurement may spend on refining, unless its caller says otherwise.
PATIENCE_S = 20.0
#: A precision that tells a whole code from its neighbours with room to spare.
FINE = 4e-4
#: The "high edge", by which currents are planned, is the one at this quantile of the resistances.
HIGH_QUANTILE = 0.8
#: Until the scale is known, currents are planned as if the high edge were this share of a chip.
_LEAST_HIGH_SHARE = 10 / 128
#: A network of this many edges or fewer is measured twice as finely. So few edges do little to
#: check each other, and cost little.
_FEW_EDGES = 4
#: The most rounds that follow the first, safe one.
_ROUNDS = 4
#: The repeats with which a drive set is first read at its full swing.
_FIRST_REPEATS = 8
#: The most repeats of one swing while an operator waits to make the next patch.
_MOST_REPEATS_BY_HAND = 1000
#: By hand, `_FIRST_REPEATS` at a swing of the whole voltage range are taken to give this precision.
_FULL_SWING_PRECISION = 1e-3
#: A round is at most this many times as long as all before it, since its plan rests on them.
_MOST_GROWTH = 12
#: Edges that are this many times under the highest are also floated with both ends together.
_LOW_RATIOS = (12.0, 150.0)
#: When something is amiss, this many of the lowest edges are tried for a short.
_SUSPECTS = 2
#: An edge whose doubt is under this may be used to infer how high the others are.
_USABLE_DOUBT = 0.2
#: Doubted readings are taken again after each of these pauses, which outlast most bad contacts.
_PAUSES_S = (0.3, 0.7, 1.5)
#: The resistance by which currents are planned for an edge that is cut.
_CUT_OHMS = 1e9

_SAG_NOTE = (
    "a drive sagged, so smaller voltages were used: most edges are near code 0, or "
    "`twinrig doctor` says why"
)
#: The note on a measurement whose readings the tuned gains do not predict.
DRIFT_NOTE = "the channels' gains are no longer as they were tuned; run `twinrig tune` again"

#: The repeats to make of each drive set: one number for all its swings, or one for each.
_Plan = Mapping[DriveSet, Floats | int]


def measure(
    rig: Rig,
    *,
    progress: Progress | None = None,
    precision: float = 1.5e-3,
    patience_s: float = PATIENCE_S,
    high_code: float | None = None,
    at_least_ohms: Floats | None = None,
) -> Measurement:
    """Measure the edges' resistances on a relative scale, and leave the rig safe.

    Args:
        rig: An open rig.
        progress: Is told how far the work has got.
        precision: The standard deviation wanted, as a share of each edge or of the median edge,
            whichever is higher.
        patience_s: Refining stops short of that precision if it would take longer than this.
        high_code: A code that a fifth of the edges are known to be at or above. A higher one allows
            larger voltages. By default it is a thirteenth of the taps.
        at_least_ohms: The least that each edge may be, if its code is roughly known. The first
            round can then use full swings, which is quicker.
    """
    check_measurable(rig.spec)
    survey = _Survey(rig, high_code)
    report = part_of(progress, 0.0, 1.0)
    if len(rig.network.edges) <= _FEW_EDGES:
        precision /= 2
    try:
        if rig.spec.wiring.needs_operator:
            survey.read_by_hand(precision, report)
        else:
            survey.read_by_switches(precision, patience_s, progress, at_least_ohms)
        result = survey.result()
    finally:
        rig.make_safe()
    report("measuring", 1.0)
    return result


def check_measurable(spec: RigSpec) -> None:
    """Raise `InputError` unless a rig of this kind and size can be measured."""
    check_no_grounds(spec)
    count = len(spec.network.edges)
    if count > MAX_EDGES:
        raise InputError(
            f"{spec.name}: has {count:,} edges, and at most {MAX_EDGES:,} can be measured; "
            "use fewer"
        )


def misfits(measurement: Measurement) -> bool:
    """Say whether the readings fit no network that has the rig file's edges.

    What a tenth of a code on each edge could explain is no misfit. Look at `Measurement.unsteady`
    first, since a loose contact can cause one too. Otherwise a misfit does not say what is wrong:
    `unlisted_wire`, in the module of that name, tells whether one wire explains it.
    """
    return measurement.misfit > MISFIT_LIMIT


def fault_in(measurement: Measurement) -> str:
    """Say why these are not the edges of a sound board, or return "" if they are."""
    if measurement.unsteady:
        return (
            f"the readings of {listed(measurement.unsteady)} differ from one time to the next, as "
            "they do through a loose contact; run `twinrig doctor`"
        )
    if measurement.shorted:
        verb = "is" if len(measurement.shorted) == 1 else "are"
        return f"{listed(measurement.shorted)} {verb} shorted; run `twinrig doctor`"
    if misfits(measurement):
        return (
            f"the readings miss the best network by {measurement.misfit:.0f} times their noise; "
            "run `twinrig doctor`"
        )
    return ""


def least_ohms(spec: RigSpec, ohms: Floats, high_code: float | None = None) -> Floats:
    """Return a low estimate of each edge, in whichever twin is lower, for planning currents.

    Args:
        spec: The rig's description.
        ohms: Resistances on any scale, by `[twin, edge]`. One that is NaN is taken for code 0.
        high_code: The code at which to put the high edge, which sets the scale.
    """
    finite = np.isfinite(ohms)
    if not finite.any():
        return np.full(ohms.shape[1], spec.board.wiper_ohms)
    high_edge = np.quantile(ohms[finite], HIGH_QUANTILE, method="higher")
    scaled = ohms * _high_code(spec, high_code) * ohms_per_code(spec) / high_edge
    lower_twin = np.nan_to_num(np.fmin(*scaled), nan=0.0, posinf=_CUT_OHMS)
    return lower_twin.clip(spec.board.wiper_ohms, _CUT_OHMS)


def _high_code(spec: RigSpec, known: float | None) -> float:
    return _LEAST_HIGH_SHARE * spec.board.taps if known is None else known


class _Survey:
    """One measurement in progress: the readings so far, and the fit to them."""

    def __init__(self, rig: Rig, high_code: float | None) -> None:
        self._high_code = _high_code(rig.spec, high_code)
        self._rig = rig
        self._spec = rig.spec
        self._network = rig.network
        self._planner = DriveSetPlanner(rig.spec)
        self._around_nodes = self._planner.around_each_node()
        self._taken: list[Readings] = []
        self._notes: list[str] = []
        #: The drive sets that were read again after every pause, and came out the same.
        self._confirmed: set[DriveSet] = set()
        self._refit(None)

    def read_by_switches(
        self,
        precision: float,
        patience_s: float,
        progress: Progress | None,
        known_ohms: Floats | None,
    ) -> None:
        """Read round after round, until the precision is reached or the time is spent."""
        clock = self._rig.clock
        began_s = clock.now()
        plan: _Plan = dict.fromkeys(self._around_nodes, 2)
        if known_ohms is None:
            self._read_round(plan, None, part_of(progress, 0.0, 0.2))
            if not np.isfinite(self._ratios.values).any():
                # Larger swings must not be planned from a fit that is all noise.
                plan = dict.fromkeys(self._around_nodes, 4 * _FIRST_REPEATS)
                self._read_round(plan, None, part_of(progress, 0.2, 0.2))
            plan = dict.fromkeys(self._around_nodes + self._around_low_edges(), _FIRST_REPEATS)
        elif self._spec.timing.settle_s > _FIRST_REPEATS / 2 * self._spec.timing.call_s:
            # On a network that is so slow to settle, further repeats cost little.
            plan = dict.fromkeys(self._around_nodes, 3 * _FIRST_REPEATS)

        for number in range(_ROUNDS):
            # Each round fills half of what is left of the progress bar.
            stage = part_of(progress, 1 - 0.8 / 2**number, 1 - 0.4 / 2**number)
            self._read_round(plan, self._least_ohms() if known_ohms is None else known_ohms, stage)

            spent_s = clock.now() - began_s
            done = sum(readings.repeats.sum() for readings in self._taken)
            repeats_in_time_left = done * (patience_s - spent_s) / max(spent_s, 1e-9)
            plan = self._next_plan(precision, min(repeats_in_time_left, _MOST_GROWTH * done))
            hopeless = number > 0 and self._misfit() > MISFIT_LIMIT
            if not plan or hopeless:
                break
        # A cut that is already known need not be confirmed once more.
        cut = np.isinf(self._ratios.values).any(axis=0)
        all_known = known_ohms is not None and (cut == np.isinf(known_ohms)).all()
        self._read_doubted_again(cuts_too=not all_known)

    def read_by_hand(self, precision: float, progress: Progress) -> None:
        """Have the operator make each patch once, and read all that is wanted while it is in."""
        span_volts = self._rig.limits.max_volts - self._rig.limits.min_volts
        count = len(self._around_nodes)
        for done, drive_set in enumerate(self._around_nodes):
            progress(f"measuring, patch {done + 1} of {count}", done / count)
            try:
                reader = DriveSetReader(self._rig, drive_set)
            except InputError:
                if not done:
                    raise
                note = f"only {done} of {count} patches were made; the rest take an operator"
                self._notes.append(note)
                return

            # The first pass shows how large a swing the second may use. Edges between driven nodes
            # are hidden in this patch, and count as code 0 until another patch shows them.
            for _ in range(2):
                ohms = least_ohms(self._spec, self._ratios.values)
                swings = swings_within_limit(self._rig, drive_set, ohms)
                shortfall = _FULL_SWING_PRECISION * span_volts / (precision * swings)
                repeats = (_FIRST_REPEATS * shortfall**2).clip(max=_MOST_REPEATS_BY_HAND)
                self._taken.append(reader.read(swings, repeats))
                self._refit(self._fits)
            self._read_doubted_again(only=drive_set)

    def result(self) -> Measurement:
        """Return the fit with its median edge at mid-scale, after testing for shorts."""
        middle_ohms = self._spec.limits.digipot_ohms / 2 + self._spec.board.wiper_ohms
        found = Measurement(
            edges=self._network.edges,
            ohms=self._ratios.values * middle_ohms,
            sigma_ohms=self._ratios.sigmas * middle_ohms,
            groups=self._ratios.groups,
            misfit=self._misfit(),
            sagged=any(readings.sagged for readings in self._taken),
            unsteady=unsteady_nodes(self._network, self._taken, self._ratios.values),
        )
        found = self._with_shorts(found)

        notes = [*self._notes, *gaps(self._spec, found, cut_short=bool(self._notes))]
        if found.sagged:
            notes.append(_SAG_NOTE)
        if not misfits(found) and any(fit.gains_drifted for fit in self._fits):
            notes.append(DRIFT_NOTE)
        if fault := fault_in(found):
            notes.append(fault)
        return replace(found, notes=tuple(notes), uncertain=uncertain_edges(self._spec, found))

    def _with_shorts(self, found: Measurement) -> Measurement:
        """Return the measurement with its shorts named. Suspects are tested where possible."""
        widest = widest_ratio(self._spec)
        too_low = lower_than_any_code(found, widest).any(axis=0)
        perhaps_too_low = lower_than_any_code(found, widest, sigmas=0.0).any(axis=0)
        # A short may also hide itself, along with the edges around it.
        not_measured = np.isnan(found.ohms).all(axis=0)
        suspects = set(np.flatnonzero(perhaps_too_low | not_measured).tolist())
        if found.sagged or misfits(found) or np.isinf(found.ohms).any():
            for fit in self._fits:
                suspects.update(fit.log_ohms.argsort()[:_SUSPECTS].tolist())

        blind = beside_blind_nodes(self._spec)
        shorted = too_low & ~blind
        for edge in sorted(suspects):
            tied = ends_are_tied(self._rig, edge)
            if tied is not None:
                shorted[edge] = tied

        # An edge that looks open beside a short or a blind node, or in a fit that failed, was
        # merely not seen.
        ends = self._network.ends
        beside_short = np.isin(ends, ends[:, shorted]).any(axis=0)
        unseen = np.isinf(found.ohms) & (beside_short | blind | misfits(found))
        ohms = np.where(unseen, np.nan, found.ohms)
        return replace(found, ohms=ohms, shorted=edge_names(found, shorted))

    def _read_round(self, plan: _Plan, ohms: Floats | None, progress: Progress) -> None:
        """Take the planned readings, at swings that are safe for edges of `ohms`, and refit."""
        latest = {readings.drive_set: readings for readings in self._taken}
        for done, (drive_set, repeats) in enumerate(plan.items()):
            progress("measuring", done / len(plan))
            swings = swings_within_limit(self._rig, drive_set, ohms, latest.get(drive_set))
            self._taken.append(DriveSetReader(self._rig, drive_set).read(swings, repeats))
        self._refit(self._fits)
        self._read_doubted_again()

    def _read_doubted_again(self, *, cuts_too: bool = False, only: DriveSet | None = None) -> None:
        """Pause and read each doubted block again. Replace it if it comes out differently.

        A contact that stays open for a while gives repeats that agree, and are all wrong.

        Args:
            cuts_too: Whether also to doubt the blocks that show a cut edge or a dead drive.
            only: The one drive set that may be read, if others would take an operator.
        """
        unchanged: list[set[DriveSet]] = []
        for pause_s in _PAUSES_S:
            numbers = self._doubted_blocks(cuts_too, only)
            if not numbers:
                return
            self._rig.make_safe()
            self._rig.clock.sleep(pause_s)
            unchanged.append({self._taken[number].drive_set for number in numbers})
            replaced = False
            for number in numbers:
                old = self._taken[number]
                repeats = old.repeats.clip(max=_FIRST_REPEATS)
                new = DriveSetReader(self._rig, old.drive_set).read(old.swings, repeats)
                if changed := changed_nodes(self._rig, old, new):
                    self._taken[number] = new._replace(unsteady=old.unsteady | changed)
                    replaced = True
                    unchanged[-1].discard(old.drive_set)
            # The last fit may have been led far astray, so this one begins afresh.
            if replaced:
                self._refit(None)
        self._confirmed |= set.intersection(*unchanged)

    def _doubted_blocks(self, cuts_too: bool, only: DriveSet | None) -> list[int]:
        """Return the numbers of the blocks of readings that are worth reading again."""
        doubted = self._fits.free.doubted | self._fits.clamped.doubted
        if not doubted.any() and self._misfit() > MISFIT_LIMIT:
            doubted = ~doubted
        cut = np.isinf(self._ratios.values).any(axis=0)
        cut &= ~np.isin(self._network.edges, list(self._rig.cut_edges))
        beside_cuts = set(self._network.ends[:, cut].ravel().tolist())

        numbers = []
        for number, readings in enumerate(self._taken):
            drive_set = readings.drive_set
            if drive_set in self._confirmed or only not in (None, drive_set):
                continue
            shows_cut = not beside_cuts.isdisjoint(drive_set.floating) or lost_a_drive(readings)
            if doubted[number] or (cuts_too and shows_cut):
                numbers.append(number)
        return numbers

    def _next_plan(self, precision: float, affordable: float) -> _Plan:
        """Return the repeats that are still wanted, cut down to the number that is affordable."""
        if affordable < _FIRST_REPEATS * len(self._around_nodes):
            return {}
        wanted_sigmas = precision * np.maximum(self._ratios.values, 1.0)
        with np.errstate(invalid="ignore"):
            in_free, in_clamped = self._ratios.sigmas / wanted_sigmas
        # This is each edge's uncertainty over the one that is wanted, in the worse twin.
        shortfall = np.fmax(in_free, in_clamped)
        unsure = np.isnan(shortfall) & self._not_shown_open()
        plan: dict[DriveSet, Floats | int] = {
            **plan_repeats(self._fits.free, shortfall, unsure, affordable)
        }

        # The better fit may have shown more low edges, which shunt those that still fall short.
        needy_nodes = set(self._network.ends[:, unsure | (shortfall > 1)].ravel().tolist())
        already_read = {part.drive_set for part in self._fits.free.parts}
        for drive_set in self._around_low_edges():
            if drive_set not in already_read and needy_nodes.intersection(drive_set.floating):
                plan[drive_set] = _FIRST_REPEATS
        return plan

    def _refit(self, earlier: TwinFits | None) -> None:
        self._fits: TwinFits = fit_twins(self._rig, self._taken, earlier)
        self._ratios = ratios_of(self._network, self._fits)

    def _misfit(self) -> float:
        return max(fit.misfit for fit in self._fits)

    def _rough_ohms(self) -> Floats:
        """Return the fitted resistances by `[twin, edge]`, on the fit's own scale.

        Unlike the ratios, these say whether an edge that is too extreme to compare is high or low.
        """
        fitted = np.exp([fit.log_ohms for fit in self._fits])
        return np.where(np.isinf(self._ratios.values), np.inf, fitted)

    def _least_ohms(self) -> Floats:
        """Return a low estimate of each edge from the fit so far, for planning the next swings."""
        rough = self._rough_ohms()
        finite = rough[np.isfinite(rough)]
        doubts = np.nan_to_num(self._ratios.sigmas / self._ratios.values, nan=1.0)

        # No sound edge is under the wiper's resistance, so one that is far below the rest shows
        # that they are high.
        high_code = self._high_code
        sound = (doubts < _USABLE_DOUBT) & (
            rough * widest_ratio(self._spec) > finite.max(initial=0.0)
        )
        if sound.any():
            lowest = (rough * np.exp(3 * doubts))[sound].min()
            high = np.quantile(finite, HIGH_QUANTILE, method="higher")
            high_code = max(high_code, LOW_CHIP * wiper_codes(self._spec) * high / lowest)

        two_sigmas_lower = np.exp(-2 * doubts.min(axis=0))
        least = least_ohms(self._spec, rough, high_code) * two_sigmas_lower
        return np.maximum(least, self._spec.board.wiper_ohms)

    def _around_low_edges(self) -> list[DriveSet]:
        """Return drive sets that float each cluster of nodes that low edges join together."""
        ohms = self._rough_ohms()[FREE]
        highest = ohms[np.isfinite(ohms)].max(initial=0.0)
        clusters = []
        for ratio in _LOW_RATIOS:
            low = ohms * ratio < highest
            if low.any():
                labels = self._network.components(low)
                for label in np.flatnonzero(np.bincount(labels) > 1):
                    clusters.append(np.flatnonzero(labels == label).tolist())
        return self._planner.around(clusters)

    def _not_shown_open(self) -> Mask:
        """Return the edges that are not yet shown to be higher than any digipot could be."""
        fit = self._fits.free
        log_over_median = fit.log_ohms - np.median(fit.log_ohms)
        return ~fit.isolated & (log_over_median < np.log(fit.open_ratio))
