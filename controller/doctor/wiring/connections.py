"""The checks of all that lies between the instruments and the edges. They send no clock."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from controller.doctor.advice import finding
from controller.doctor.diagnosis import Diagnosis, Finding, Skipped
from controller.doctor.wiring.cables import Cables, trace_cables
from controller.edges.measuring.drive_sets import missing_channels
from controller.tuning.levels import read_levels, read_noise, two_levels
from controller.tuning.settling import find_settling, with_settling
from drivers.errors import InputError
from drivers.rig.rig import Rig
from drivers.spec.wiring import Terminal

#: Noise beyond this share of `limits.sag_volts` trips the read-back interlock in training.
_NOISY = 1 / 3


def check_connections(rig: Rig, diagnosis: Diagnosis) -> tuple[Cables, Rig]:
    """Add the findings. Also returns a view of the rig that allows for them, so that one fault shows only once."""
    cables = Cables()
    for number, driven in enumerate(_patches(rig, diagnosis)):
        if number == 0:
            rig = _check_noise(rig, driven, diagnosis)
            rig = _check_settling(rig, driven, diagnosis)
        trace_cables(rig, driven, cables)
    diagnosis.findings += _cable_findings(rig, cables)
    for kind in ("drive", "sense") if not rig.spec.wiring.manual else ("sense",):
        if where := missing_channels(rig.spec, kind):
            diagnosis.skipped.append(
                Skipped("cables", f"checking them all takes a {kind} on {where}")
            )
    wiring = rig.spec.wiring
    _check_tuning(rig, driven, diagnosis)
    sound = rig.spec.rewired(
        drive={t: channel for t, channel in wiring.drive.items() if t not in cables.dead_drives},
        sense={
            t: wiring.sense[cables.read_by.get(t, t)]
            for t in wiring.sense
            if t not in cables.dead_senses
        },
    )
    return cables, rig.amended(sound)


def _patches(rig: Rig, diagnosis: Diagnosis) -> Iterator[list[Terminal]]:
    """Connect every drive, or on a manual rig enough patches to have each edge's ends driven together."""
    wiring = rig.spec.wiring
    if not wiring.manual:
        rig.connect_terminals(list(wiring.drive))
        yield list(wiring.drive)
        return
    left = list(rig.network.pairs)
    while left:
        nodes: set[str] = set()
        for pair in left:
            nodes = nodes | set(pair) if len(nodes | set(pair)) <= len(wiring.outputs) else nodes
        try:
            rig.connect(both=nodes, check=False)
        except InputError:
            if len(left) == len(rig.network.pairs):
                raise
            diagnosis.skipped.append(
                Skipped("cables", "the patches after the first take an operator at a terminal")
            )
            return
        yield [Terminal("free", node) for node in sorted(nodes)]
        left = [pair for pair in left if not nodes.issuperset(pair)]


def _check_noise(rig: Rig, driven: list[Terminal], diagnosis: Diagnosis) -> Rig:
    """Returns a view of the rig that averages for as much noise as there is now."""
    noise = read_noise(rig, driven)
    diagnosis.read_noise_volts = float(np.median(noise))
    noisy = noise > _NOISY * rig.spec.limits.sag_volts
    if noisy.mean() > 0.5:
        diagnosis.findings.append(finding("noisy_sense", noise_mv=1e3 * diagnosis.read_noise_volts))
    elif (noisy := noisy & (noise > 3 * diagnosis.read_noise_volts)).any():
        worst = {
            t.node: volts
            for volts, t in sorted(zip(noise * noisy, rig.spec.wiring.sense, strict=True))
            if volts
        }
        diagnosis.findings += [
            finding("noisy_sense", node, noise_mv=1e3 * volts) for node, volts in worst.items()
        ]
    noise_volts = max(rig.tolerances.noise_volts, diagnosis.read_noise_volts)
    return rig.amended(tolerances=rig.tolerances._replace(noise_volts=noise_volts))


def _check_settling(rig: Rig, driven: list[Terminal], diagnosis: Diagnosis) -> Rig:
    """Returns a view of the rig that waits long enough."""
    diagnosis.settling = found = find_settling(rig, driven, diagnosis.read_noise_volts or 0.0)
    if found is None:
        diagnosis.skipped.append(Skipped("settling", "no node follows any drive"))
        return rig
    settle_s = rig.spec.timing.settle_s
    if found.enough_s > settle_s:
        diagnosis.findings.append(finding("short_settle", settle_s=settle_s, **found._asdict()))
    return with_settling(rig, 1.25 * found.enough_s)


def _check_tuning(rig: Rig, driven: list[Terminal], diagnosis: Diagnosis) -> None:
    if rig.tuning is None:
        diagnosis.notes.append(
            "The bench is not tuned. `twinrig tune` would sharpen these checks, and the training."
        )
    elif diagnosis.ok and (
        sensed := [t for t in driven if t in rig.spec.wiring.sense and t in rig.connection.drives]
    ):
        levels = two_levels(rig)
        off_volts = np.abs(
            read_levels(rig, driven, levels, sensed, each_s=0.0).volts - levels[:, None]
        ).max()
        if off_volts > rig.tolerances.error_volts:
            diagnosis.notes.append(
                f"A drive reads back {1e3 * off_volts:.0f} mV off, so the tuning is stale. Run `twinrig tune` again."
            )


def _cable_findings(rig: Rig, cables: Cables) -> Iterator[Finding]:
    wiring = rig.spec.wiring
    for kind, terminals, channels in (
        ("dead_drive", cables.dead_drives, wiring.drive),
        ("dead_sense", cables.dead_senses, wiring.sense),
    ):
        for node, twins in _twins_of((t.node, t) for t in terminals).items():
            named = [
                channel for t, channel in channels.items() if t.node == node and t.twin in twins
            ]
            yield finding(
                kind, node, twins, channels=" and ".join(named) or "the output plugged into it"
            )
    swaps = (
        (",".join(sorted({t.node for t in _ring(cables, start)})), start)
        for start in cables.read_by
    )
    for where, twins in _twins_of(swaps).items():
        yield finding("swapped_sense", where, twins)
    for edge, twins in sorted(cables.shorts.items()):
        yield finding("short", rig.network.edges[edge], twins)


def _twins_of(places: Iterable[tuple[str, Terminal]]) -> dict[str, set[str]]:
    twins: dict[str, set[str]] = defaultdict(set)
    for where, terminal in sorted(places):
        twins[where].add(terminal.twin)
    return twins


def _ring(cables: Cables, start: Terminal) -> list[Terminal]:
    """The terminals whose sense cables have changed places with this one's."""
    ring = [start]
    while (following := cables.read_by.get(ring[-1], start)) not in ring:
        ring.append(following)
    return ring
