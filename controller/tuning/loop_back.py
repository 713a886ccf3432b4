"""Find each channel's gain and offset by reading the outputs back, whatever the edges are at.

Drive node j alone, and the whole twin follows it. The slope that node k then reads is the gain of
output j, times the gain of input k, times a factor for the meter's load that is the same with j and
k exchanged. So comparing the two directions gives the ratio of the inputs' gains, and what is left
of both gives the load.
"""

from typing import NamedTuple

import numpy as np

from controller.messages.progress import Progress
from controller.tuning.levels import FOLLOWING_SLOPE, read_levels, straight_lines, two_levels
from controller.tuning.refusal import UntrustedReadingsError
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Correction, Terminal

#: A channel whose gain is further off than this is faulty, or needs a correction written by hand.
_MOST_GAIN_ERROR = 0.1
#: The same holds for one whose offset is larger than this.
_MOST_OFFSET_VOLTS = 0.5
#: With a single patch, each gain rests on one pair of levels, so each level is read for longer.
_BY_HAND_LEVEL_S = 0.3


class LoopBack(NamedTuple):
    """What reading the outputs back has shown."""

    #: Each channel's error, beyond any correction in use. Every offset is put down to the outputs.
    errors: dict[str, Correction]
    #: By `[twin, node, node]`, the resistance between two nodes over the meter's. NaN if unseen.
    loads: Floats


def loop_back(rig: Rig, progress: Progress) -> LoopBack:
    """Measure the channels of each terminal that has both a switched drive and a sense channel."""
    wiring = rig.spec.wiring
    looped = [terminal for terminal in wiring.sense if terminal in wiring.drive]
    slopes, offsets = _drive_each_node(rig, looped, progress)

    # In logarithms the gains add. A node that is cut off from the driven one tells of neither.
    logs = np.log(np.where(slopes > FOLLOWING_SLOPE, slopes, np.nan))
    reversed_logs = logs.swapaxes(1, 2)
    output_plus_input = logs.diagonal(axis1=1, axis2=2)  # [twin, node]

    errors = {}
    for twin, twin_name in enumerate(TWINS):
        terminals = [terminal for terminal in looped if terminal.twin == twin_name]
        if not terminals:
            continue
        nodes = [rig.network.index[terminal.node] for terminal in terminals]
        asymmetry = (logs - reversed_logs)[twin][np.ix_(nodes, nodes)]
        output_less_input = np.nanmean(asymmetry, axis=1)
        input_logs = (output_plus_input[twin, nodes] - output_less_input) / 2
        # Nothing joins the twins, so each one's inputs are taken to be right on average.
        input_logs = input_logs - input_logs.mean()

        for terminal, node, input_log in zip(terminals, nodes, input_logs, strict=True):
            input_gain = float(np.exp(input_log))
            errors[wiring.sense[terminal]] = Correction(gain=input_gain)
            errors[wiring.drive[terminal]] = Correction(
                gain=float(slopes[twin, node, node]) / input_gain,
                offset_volts=offsets[terminal] / input_gain,
            )

    # The load divides a slope by 1 plus itself, in both directions, and not at the driven node.
    without_load = output_plus_input[:, :, None] + output_plus_input[:, None, :]
    return LoopBack(errors, loads=np.expm1((without_load - logs - reversed_logs) / 2))


def _drive_each_node(
    rig: Rig, looped: list[Terminal], progress: Progress
) -> tuple[Floats, dict[Terminal, float]]:
    """Drive each node alone, in both twins at once, and read all the `looped` terminals.

    Returns the slopes by `[twin, driven node, read node]`, and the offset that each terminal reads
    while it is itself driven.
    """
    nodes = rig.network.nodes
    levels = two_levels(rig)
    read_twins = [TWINS.index(terminal.twin) for terminal in looped]
    read_nodes = [rig.network.index[terminal.node] for terminal in looped]
    slopes = np.full((len(TWINS), len(nodes), len(nodes)), np.nan)
    offsets = {}
    for number, node in enumerate(nodes):
        progress("reading each output back", number / len(nodes))
        driven = [terminal for terminal in looped if terminal.node == node]
        if not driven:
            continue
        rig.connect_terminals(driven)
        lines = straight_lines(levels, read_levels(rig, driven, levels, looped, unevenly=True))
        slopes[read_twins, number, read_nodes] = lines.slopes
        for terminal in driven:
            place = looped.index(terminal)
            offsets[terminal] = lines.intercepts[place]
            _check_loop(terminal, lines.slopes[place], lines.intercepts[place])
    return slopes, offsets


def loop_back_by_hand(rig: Rig, driven: list[Terminal]) -> dict[str, Correction]:
    """Return each channel's error, with each of these nodes already patched in both twins.

    One output then feeds two inputs, and those two are taken to be right on average.
    """
    wiring = rig.spec.wiring
    levels = two_levels(rig)
    sensed = list(wiring.sense)
    means = read_levels(rig, driven, levels, sensed, each_s=_BY_HAND_LEVEL_S, unevenly=True)
    slopes, intercepts = straight_lines(levels, means)

    errors = {}
    for terminal in driven:
        places = [place for place, other in enumerate(sensed) if other.node == terminal.node]
        for place in places:
            _check_loop(sensed[place], slopes[place], intercepts[place])
        output_gain = float(slopes[places].mean())
        output_offset = float(intercepts[places].mean())
        output = rig.connection.channel(terminal)
        errors[output] = Correction(gain=output_gain, offset_volts=output_offset)
        for place in places:
            gain = float(slopes[place]) / output_gain
            offset_volts = intercepts[place] - gain * output_offset
            errors[wiring.sense[sensed[place]]] = Correction(gain=gain, offset_volts=offset_volts)
    return errors


def _check_loop(terminal: Terminal, slope: float, offset_volts: float) -> None:
    if abs(slope - 1) > _MOST_GAIN_ERROR or abs(offset_volts) > _MOST_OFFSET_VOLTS:
        raise UntrustedReadingsError(
            f"{terminal} reads {slope:.3f} times what it is driven at, plus {offset_volts:.3f} V. "
            "That is too far off to tune; run `twinrig doctor`, and check any entry for its "
            "channels in [wiring.corrections]"
        )
