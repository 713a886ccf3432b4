"""Compare the twins, which should answer alike. No edge is clocked.

The twins step together, so they stay on the same codes unless a chip misses clocks or loses power.
Once they are apart, the free twin learns the wrong thing, and nothing in a step shows that.

A quick look gives both twins the same few voltages and compares their nodes. Sound twins can differ
there too, where edges near code 0 divide a voltage. So a difference is only a suspicion, which a
measurement of every edge then settles.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from controller.edges.digipot import allowed_amps
from controller.edges.measurement import Measurement, each_group
from controller.edges.measuring.differences import read_changes
from controller.edges.measuring.measure import fault_in, measure
from controller.edges.measuring.repeating import median_of_three
from controller.edges.steering.engine import steering_needs
from controller.messages.wording import listed
from controller.training.supervisor import Supervisor
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS, Terminal

#: The quick look drives this many pairs of nodes in turn.
_PAIRS = 5
#: It reads at most this many nodes around each pair, so that it is quick on a large network too.
_MOST_NODES_READ = 16
#: Its voltages are planned for a path of this many wipers. Only several edges that are all at code
#: 0 draw more than an output may give, and an example of the task would overload those far more.
_WIPERS_IN_A_PATH = 3
#: Twins that differ by over this share of the applied voltage are measured. Chips that are matched
#: to 2 % differ by about 0.01, and a chip that is 32 codes off by about 0.05.
_SUSPECT_SHARE = 0.02
#: On a larger network than this, measuring the edges would take longer than a run does.
_MOST_EDGES_MEASURED = 100
#: There, a difference is reported only if it is over this share, which low edges seldom explain.
_CERTAIN_SHARE = 0.1
#: Twin edges are apart if they differ by over three times what well-matched chips do, and by over
#: this share of the highest edge. The second allows for the wipers and uneven taps of low codes.
_APART_RATIO = 1.12
_APART_SHARE_OF_HIGHEST = 0.025
#: A difference must also be this many standard deviations of its measurement.
_SIGMAS = 5.0


def compare_twins(rig: Rig, supervisor: Supervisor) -> str:
    """Return a warning if the twins differ, and otherwise an empty text.

    A suspect difference is settled by measuring the edges, if the rig has switches and the network
    is small. A rig with switches is left with the task's nodes disconnected.
    """
    pairs = _pairs_to_drive(rig.spec)
    if pairs:
        warning = _check_readings(rig, pairs[0], supervisor.interlock.nodes.outputs)
        if warning:
            return warning
        difference = max(_difference_across(rig, pair) for pair in pairs)
    else:
        difference = _difference_on_task_nodes(rig, supervisor)

    if difference <= _SUSPECT_SHARE:
        return ""
    if pairs and len(rig.network.edges) <= _MOST_EDGES_MEASURED:
        return _verdict_of(measure(rig, precision=0.01, patience_s=0.0), rig.spec)
    if pairs and difference <= _CERTAIN_SHARE:
        return ""
    return (
        f"the twins are apart: given the same voltages, their nodes differ by {difference:.0%} of "
        f"them. {_next_step(rig.spec)}"
    )


def _pairs_to_drive(spec: RigSpec) -> list[tuple[str, str]]:
    """Choose pairs of nodes from all over the network, each pair two edges apart.

    A rig with loose cables gets none, since each pair would take an operator.
    """
    if spec.wiring.needs_operator:
        return []
    usable = [
        node
        for node in spec.network.nodes
        if _in_both_twins(spec.wiring.drive, node) and _in_both_twins(spec.wiring.sense, node)
    ]
    pairs: list[tuple[str, str]] = []
    for place in np.linspace(0, len(usable) - 1, min(_PAIRS, len(usable)), dtype=int):
        node = usable[place]
        neighbours = _with_neighbours(spec, {node})
        two_away = _with_neighbours(spec, neighbours) - neighbours
        taken = {end for pair in pairs for end in pair}
        partners = sorted(two_away.intersection(usable), key=lambda other: (other in taken, other))
        if partners and (partners[0], node) not in pairs:
            pairs.append((node, partners[0]))
    return pairs


def _next_step(spec: RigSpec) -> str:
    """Say how to bring the twins together again, by a command that this rig can carry out."""
    command = "reset" if steering_needs(spec) else "align"
    return (
        f"Run `twinrig {command}` and train again. If they come apart again, run `twinrig doctor`"
    )


def _check_readings(rig: Rig, pair: tuple[str, str], outputs: list[str]) -> str:
    """Return a warning if the run's outputs are read wrongly, or pulled on from outside."""
    spec = rig.spec
    if not _misreading_at_one_level(rig, pair, outputs):
        return ""
    # In a large network, the comparators' input currents add up to a sizeable drop between the pair
    # and a distant output. With its neighbours driven too, only the output's own currents count.
    neighbours = _with_neighbours(spec, set(outputs)).difference(outputs, pair)
    drivable = [node for node in sorted(neighbours) if _in_both_twins(spec.wiring.drive, node)]
    misreading = _misreading_at_one_level(rig, pair, outputs, also_driven=drivable)
    if not misreading:
        return ""
    return f"{misreading}, so the run's errors may be wrong. Run `twinrig doctor`"


def _misreading_at_one_level(
    rig: Rig, pair: tuple[str, str], outputs: list[str], also_driven: Sequence[str] = ()
) -> str:
    """Put all of both twins at one voltage, and describe a node that reads otherwise, if any does.

    No current flows, so the edges play no part. The outputs float, and a meter may load them, so
    they are compared between the twins. The driven pair is compared with the voltage itself.
    """
    limits = rig.limits
    allowed_volts = max(
        _SUSPECT_SHARE * (limits.max_volts - limits.min_volts),
        len(TWINS) * rig.tolerances.sag_volts,  # Each twin's drive may be off by its own amount.
    )
    nodes = [*pair, *(node for node in outputs if _in_both_twins(rig.spec.wiring.sense, node))]
    sensed = _terminals(dict.fromkeys(nodes))
    driven = _terminals([*pair, *also_driven])
    connection = rig.connect_terminals(driven)
    for level in (limits.min_volts, limits.max_volts):
        connection.write(driven, [level] * len(driven))
        readings = median_of_three(lambda: connection.read(sensed))
        setting = f"with both twins all at {level:.3g} V"

        free, clamped = _by_twin(readings)
        apart_volts = np.abs(free - clamped)
        if apart_volts.max() > allowed_volts:
            node = sensed[len(TWINS) * int(apart_volts.argmax())].node
            return f"{setting}, their readings of node {node} differ by {apart_volts.max():.2f} V"

        off_volts = np.abs(readings[: len(TWINS) * len(pair)] - level)
        if off_volts.max() > allowed_volts:
            worst = int(off_volts.argmax())
            return f"{setting}, {sensed[worst]} reads {readings[worst]:.2f} V"
    return ""


def _difference_across(rig: Rig, pair: tuple[str, str]) -> float:
    """Put a voltage across the pair. Return the most that the twins differ, as a share of it."""
    spec = rig.spec
    near = _with_neighbours(spec, _with_neighbours(spec, set(pair))) - set(pair)
    floating = [node for node in sorted(near) if _in_both_twins(spec.wiring.sense, node)]
    sensed = _terminals([*pair, *floating[:_MOST_NODES_READ]])
    driven = _terminals(pair)

    low = rig.limits.min_volts
    path_ohms = _WIPERS_IN_A_PATH * spec.board.wiper_ohms
    high = min(low + allowed_amps(spec) * path_ohms, rig.limits.max_volts)
    forth_and_back = np.array([[[high, high, low, low], [low, low, high, high]]])
    rig.connect_terminals(driven)
    reversal = read_changes(rig, driven, forth_and_back, counts=3, sensed=sensed)
    changes = _by_twin(reversal.volts[0])  # Columns 0 and 1 are the pair's own nodes.

    # Express each node's change as a share of the change across the pair, which cancels any sag.
    across_volts = changes[:, :1] - changes[:, 1:2]
    if across_volts.min() <= 0:
        return 1.0  # The pair did not follow its drives, which counts as the greatest difference.
    free, clamped = (changes - changes[:, 1:2]) / across_volts
    noise_share = _SIGMAS * rig.tolerances.noise_volts / across_volts.min()
    # Drives that sag in both twins are joined by edges near code 0, whose wipers may differ widely.
    sag_share = max(1 - across_volts.max() / (2 * (high - low)), 0.0)
    return float(np.abs(free - clamped).max() - noise_share - sag_share)


def _difference_on_task_nodes(rig: Rig, supervisor: Supervisor) -> float:
    """Compare the twins on a rig that can drive no other nodes than the task's.

    Each input is raised in turn, in both twins, with the clamps at the free outputs. That shows
    only the edges at the nodes which are left floating. Returns the most that such a node differs,
    as a share of the input's rise.
    """
    nodes = supervisor.interlock.nodes
    own = {*nodes.inputs, *nodes.outputs}
    floating = sorted(_with_neighbours(rig.spec, own) - own)
    readable = [node for node in floating if _in_both_twins(rig.spec.wiring.sense, node)]
    sensed = _terminals(readable[:_MOST_NODES_READ])
    if not sensed:
        return 0.0

    def apart_volts(inputs: Floats) -> float:
        applied_share = supervisor.show_both_twins(inputs)
        free, clamped = _by_twin(median_of_three(lambda: rig.connection.read(sensed)))
        by_errors_volts = rig.tolerances.error_volts + rig.tolerances.hum_volts
        return float(np.abs(free - clamped).max() - by_errors_volts) / applied_share

    # Raise each input that is not on a ground terminal. The supervisor shrinks any row of voltages
    # that would overload an output.
    can_rise = ~nodes.grounded[: len(nodes.inputs)]
    low = rig.spec.limits.min_volts if can_rise.all() else 0.0
    rise_volts = rig.spec.limits.max_volts - low
    rows = low + rise_volts * np.eye(len(can_rise))[can_rise]
    return max((apart_volts(row) for row in rows), default=0.0) / rise_volts


def _verdict_of(measured: Measurement, spec: RigSpec) -> str:
    """Return a warning if this measurement shows a fault, or twin edges on different codes."""
    fault = fault_in(measured)
    if fault:
        return f"the twins answer differently, and {fault}"

    open_in_one = np.isinf(measured.free_ohms) != np.isinf(measured.clamped_ohms)
    open_in_one &= ~np.isnan(measured.ohms).any(axis=0)
    if open_in_one.any():
        edges = listed(np.array(measured.edges)[open_in_one])
        return f"the twins differ: {edges} is open in only one of them. Run `twinrig doctor`"

    apart = []
    for twin, group in each_group(measured):
        # Take each group of free edges that share a scale, less any unmeasured in the clamped twin.
        edges = group[measured.groups[1, group] >= 0]
        if TWINS[twin] == "free" and len(edges) > 1:
            free, clamped = measured.ohms[:, edges]
            # Each twin has a scale of its own. Most edges agree, so their median ratio links them.
            clamped = clamped * np.quantile(free / clamped, 0.5, method="lower")
            sigma_ohms = np.hypot(*measured.sigma_ohms[:, edges])
            least_ohms = np.maximum(_SIGMAS * sigma_ohms, _APART_SHARE_OF_HIGHEST * free.max())
            far = np.abs(np.log(clamped / free)) > np.log(_APART_RATIO)
            far &= np.abs(clamped - free) > least_ohms
            apart += [measured.edges[edge] for edge in edges[far]]
    if not apart:
        return ""
    return f"the twins are on different codes at {listed(apart)}. {_next_step(spec)}"


def _with_neighbours(spec: RigSpec, nodes: set[str]) -> set[str]:
    network = spec.network
    touching = np.isin(network.ends, [network.index[node] for node in nodes]).any(axis=0)
    return nodes | {network.nodes[number] for number in network.ends[:, touching].flat}


def _in_both_twins(channels: Mapping[Terminal, str], node: str) -> bool:
    return all(Terminal(twin, node) in channels for twin in TWINS)


def _terminals(nodes: Iterable[str]) -> list[Terminal]:
    """Return each node's free terminal and then its clamped one, so that both get the same hum."""
    return [Terminal(twin, node) for node in nodes for twin in TWINS]


def _by_twin(readings: Floats) -> Floats:
    """Sort the readings of `_terminals` into a row for each twin."""
    return readings.reshape(-1, len(TWINS)).T
