"""The checks of all that lies between the instruments and the edges. They send no clock."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from controller.doctor.advice import finding
from controller.doctor.diagnosis import Diagnosis, Finding
from controller.doctor.wiring.cables import Cables, trace_cables
from controller.edges.measuring.coupling import read_leaks
from controller.edges.measuring.drive_sets import DriveSetPlanner, missing_channels
from controller.tuning.levels import read_levels, read_noise, two_levels
from controller.tuning.settling import find_settling, with_settling
from drivers.errors import InputError
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS, Terminal

#: Noise beyond this share of `limits.sag_volts` trips the read-back interlock in training.
_NOISY = 1 / 3
#: One noisy channel is named only if it is this many times noisier than the median one.
_NOISIER = 3
#: The later checks wait this many times as long as was found to be enough.
_SETTLING_MARGIN = 1.25
#: This many nodes are tried for coupling between the twins, since low edges can hide it at one.
_LEAK_TRIALS = 3
#: A leak between the twins counts if it is this many standard deviations over `_LEAST_LEAK`.
_LEAK_SIGMAS = 5
#: A smaller share than this puts under 5 mV on the other twin, which no comparator resolves.
_LEAST_LEAK = 1e-3


def check_connections(
    rig: Rig, diagnosis: Diagnosis, *, from_rest: bool = True
) -> tuple[Cables, Rig]:
    """Check the noise, the settling, the cables and the tuning, and add to the diagnosis.

    Returns the cables' faults, and a view of the rig that allows for all that was found. Later
    checks use that view, so that one fault shows only once. `from_rest` is for `trace_cables`.
    """
    cables = Cables()
    for number, driven in enumerate(_patches(rig, diagnosis)):
        if number == 0:
            rig = _check_noise(rig, driven, diagnosis)
            rig = _check_settling(rig, driven, diagnosis)
        trace_cables(rig, driven, cables, from_rest=from_rest)
        cables.last_patch = [terminal.node for terminal in driven]
    diagnosis.findings += _cable_findings(rig, cables)

    kinds = ("drive", "sense") if rig.spec.wiring.has_switches else ("sense",)
    for kind in kinds:
        if where := missing_channels(rig.spec, kind):
            why = f"checking them all takes a {kind} on {where}"
            diagnosis.skip("cables", why)

    _check_tuning(rig, driven, diagnosis)
    return cables, _as_really_wired(rig, cables)


def _as_really_wired(rig: Rig, cables: Cables) -> Rig:
    """Return a view of the rig with no dead channels, and each sense channel where it really is."""
    wiring = rig.spec.wiring
    drive = {
        terminal: channel
        for terminal, channel in wiring.drive.items()
        if terminal not in cables.dead_drives
    }
    sense = {
        terminal: wiring.sense[cables.read_by.get(terminal, terminal)]
        for terminal in wiring.sense
        if terminal not in cables.dead_senses
    }
    return rig.amended(rig.spec.rewired(drive=drive, sense=sense))


def _patches(rig: Rig, diagnosis: Diagnosis) -> Iterator[list[Terminal]]:
    """Connect sets of drives until each edge has had both ends driven, and yield each set.

    A rig with switches connects every drive at once.
    """
    wiring = rig.spec.wiring
    if wiring.has_switches:
        rig.connect_terminals(list(wiring.drive))
        yield list(wiring.drive)
        return

    for number, nodes in enumerate(cable_patches(rig.spec)):
        try:
            rig.connect(both=nodes, check=False)
        except InputError:
            if not number:
                raise
            diagnosis.skip("cables", "the patches after the first take an operator at a terminal")
            return
        yield [Terminal("free", node) for node in nodes]


def cable_patches(spec: RigSpec) -> list[list[str]]:
    """Return the nodes to plug in by hand, patch by patch, until each edge has had both ends."""
    patches = []
    edges_left = list(spec.network.pairs)
    while edges_left:
        nodes: set[str] = set()
        for ends in edges_left:
            if len(nodes | set(ends)) <= len(spec.wiring.outputs):
                nodes.update(ends)
        patches.append(sorted(nodes))
        edges_left = [ends for ends in edges_left if not nodes.issuperset(ends)]
    return patches


def _check_noise(rig: Rig, driven: list[Terminal], diagnosis: Diagnosis) -> Rig:
    """Measure the noise, and return a view of the rig that averages enough for it."""
    noise_volts = read_noise(rig, driven)
    median_volts = float(np.median(noise_volts))
    diagnosis.read_noise_volts = median_volts

    noisy = noise_volts > _NOISY * rig.spec.limits.sag_volts
    if noisy.mean() > 0.5:
        diagnosis.findings.append(finding("noisy_sense", noise_mv=1e3 * median_volts))
    else:
        stands_out = noisy & (noise_volts > _NOISIER * median_volts)
        channels = zip(noise_volts, rig.spec.wiring.sense, stands_out, strict=True)
        # In rising order, the noisier of a node's two twins is the last to be entered.
        worst = {terminal.node: volts for volts, terminal, named in sorted(channels) if named}
        for node, volts in worst.items():
            diagnosis.findings.append(finding("noisy_sense", node, noise_mv=1e3 * volts))

    allowed_volts = max(rig.tolerances.noise_volts, median_volts)
    return rig.amended(tolerances=rig.tolerances._replace(noise_volts=allowed_volts))


def _check_settling(rig: Rig, driven: list[Terminal], diagnosis: Diagnosis) -> Rig:
    """Measure the settling, and return a view of the rig that waits long enough."""
    assert diagnosis.read_noise_volts is not None
    settling = find_settling(rig, driven, diagnosis.read_noise_volts)
    diagnosis.settling = settling
    if settling is None:
        diagnosis.skip("settling", "no node follows any drive")
        return rig
    settle_s = rig.spec.timing.settle_s
    if settling.enough_s > settle_s:
        diagnosis.findings.append(finding("short_settle", settle_s=settle_s, **settling._asdict()))
    return with_settling(rig, _SETTLING_MARGIN * settling.enough_s)


def _check_tuning(rig: Rig, driven: list[Terminal], diagnosis: Diagnosis) -> None:
    """Add a note if the bench is not tuned, or if its drives no longer read back as tuned."""
    if rig.tuning is None:
        if diagnosis.ok and (leak := _leak_between_twins(rig)):
            diagnosis.notes.append(
                f"The twins are coupled, as by passive summing resistors: {leak:.1%} of a step in "
                "one reaches the other. Run `twinrig tune`, so that training allows for that."
            )
        else:
            diagnosis.notes.append(
                "The bench is not tuned. `twinrig tune` would sharpen these checks and training."
            )
        return
    if not diagnosis.ok:
        return  # A fault would pass for a stale tuning.
    read_back = [
        each for each in driven if each in rig.spec.wiring.sense and each in rig.connection.drives
    ]
    if not read_back:
        return

    levels = two_levels(rig)
    means = read_levels(rig, driven, levels, read_back, each_s=0.0)
    off_volts = np.abs(means.volts - levels[:, None]).max()
    if off_volts > rig.tolerances.error_volts:
        diagnosis.notes.append(
            f"A drive reads back {1e3 * off_volts:.0f} mV off, so the tuning is stale. "
            "Run `twinrig tune` again."
        )


def _leak_between_twins(rig: Rig) -> float:
    """Return the largest share of a step in one twin that plainly reaches the other, or 0."""
    wiring = rig.spec.wiring
    if not wiring.has_switches:
        return 0.0
    largest = 0.0
    for drive_set in DriveSetPlanner(rig.spec).around_each_node()[:_LEAK_TRIALS]:
        nodes = [rig.network.nodes[node] for node in drive_set.driven]
        if all(wiring.can_drive(Terminal(twin, node)) for twin in TWINS for node in nodes):
            rig.connect(both=nodes)
            leaks = read_leaks(rig, drive_set)
            plain = (leaks.shares > _LEAST_LEAK + _LEAK_SIGMAS * leaks.sigmas).all(axis=0)
            largest = leaks.shares[:, plain].max(initial=largest)
    return float(largest)


def _cable_findings(rig: Rig, cables: Cables) -> Iterator[Finding]:
    wiring = rig.spec.wiring
    yield from _dead_findings("dead_drive", cables.dead_drives, wiring.drive.items())
    yield from _dead_findings("dead_sense", cables.dead_senses, wiring.sense.items())

    swaps = [(_swapped_nodes(cables, terminal), terminal) for terminal in cables.read_by]
    for where, twins in _twins_by_place(swaps).items():
        yield finding("swapped_sense", where, twins)
    for edge, twins in sorted(cables.shorts.items()):
        yield finding("short", rig.network.edges[edge], twins)


def _dead_findings(
    kind: str, dead: set[Terminal], channels: Iterable[tuple[Terminal, str]]
) -> Iterator[Finding]:
    """Yield a finding for each node that has a dead terminal, naming the channels to check."""
    dead_channels = [(terminal.node, channel) for terminal, channel in channels if terminal in dead]
    for node, twins in _twins_by_place((terminal.node, terminal) for terminal in dead).items():
        names = [channel for at_node, channel in dead_channels if at_node == node]
        if not names:
            names = ["the output plugged into it"]
        yield finding(kind, node, twins, channels=" and ".join(names))


def _twins_by_place(faults: Iterable[tuple[str, Terminal]]) -> dict[str, set[str]]:
    """Return the twins that have a fault at each place, so that both can share one finding."""
    twins: dict[str, set[str]] = defaultdict(set)
    for where, terminal in sorted(faults):
        twins[where].add(terminal.twin)
    return twins


def _swapped_nodes(cables: Cables, start: Terminal) -> str:
    """Name the nodes whose sense cables have changed places with this terminal's, as in "A,C"."""
    ring = [start]
    while (following := cables.read_by.get(ring[-1], start)) not in ring:
        ring.append(following)
    return ",".join(sorted({terminal.node for terminal in ring}))
