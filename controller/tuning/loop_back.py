"""Each channel's gain and offset, by reading the outputs back. It works whatever the edges are at.

Drive node j alone, and the whole twin follows it. The slope that node k then reads is the gain of output j, times
the gain of input k, times a factor for the meter's load that is the same with j and k exchanged. So comparing the
two directions gives the ratio of the inputs' gains, and what is left of both gives the load.
"""

from typing import NamedTuple

import numpy as np

from controller.messages.progress import Progress
from controller.tuning.levels import read_levels, straight_lines, two_levels
from drivers.errors import HardwareError
from drivers.ports import Floats
from drivers.rig.rig import Rig
from drivers.spec.wiring import TWINS, Correction, Terminal

#: A channel that is further off than this is faulty, or needs a correction written by hand.
_MOST_GAIN_ERROR, _MOST_OFFSET_VOLTS = 0.1, 0.5


class LoopBack(NamedTuple):
    #: By channel, beyond any correction that is in use. Every offset is put down to the outputs.
    errors: dict[str, Correction]
    #: By twin and pair of nodes: the resistance between them over the meter's. NaN where it was not seen.
    loads: Floats


def loop_back(rig: Rig, progress: Progress) -> LoopBack:
    """On a switched rig, for each terminal that has both a drive and a sense channel."""
    wiring = rig.spec.wiring
    nodes = rig.network.nodes
    levels = two_levels(rig)
    looped = [terminal for terminal in wiring.sense if terminal in wiring.drive]
    twins, numbers = np.array([(TWINS.index(t.twin), rig.network.index[t.node]) for t in looped]).T
    slopes = np.full((len(TWINS), len(nodes), len(nodes)), np.nan)
    offsets = {}
    for number, node in enumerate(nodes):
        progress("reading each output back", number / len(nodes))
        if driven := [terminal for terminal in looped if terminal.node == node]:
            rig.connect_terminals(driven)
            slopes[twins, number, numbers], intercepts = straight_lines(
                levels, read_levels(rig, driven, levels, looped)
            )
            for terminal in driven:
                offsets[terminal] = intercepts[looped.index(terminal)]
                check_loop(
                    terminal, slopes[TWINS.index(terminal.twin), number, number], offsets[terminal]
                )
    # A node that is cut off from the driven one says nothing of either.
    logs = np.log(np.where(slopes > 0.5, slopes, np.nan))
    own = logs.diagonal(axis1=1, axis2=2)
    across = logs.swapaxes(1, 2)
    errors = {}
    for twin in np.unique(twins):
        members = numbers[twins == twin]
        output_less_input = np.nanmean((logs - across)[twin][np.ix_(members, members)], axis=1)
        inputs = (own[twin, members] - output_less_input) / 2
        # Nothing joins the twins, so each one's inputs are taken to be right on average.
        for number, log_gain in zip(members, inputs - inputs.mean(), strict=True):
            terminal = Terminal(TWINS[twin], nodes[number])
            gain = float(np.exp(log_gain))
            errors[wiring.sense[terminal]] = Correction(gain=gain)
            output_gain = float(slopes[twin, number, number]) / gain
            errors[wiring.drive[terminal]] = Correction(
                gain=output_gain, offset_volts=offsets[terminal] / gain
            )
    return LoopBack(errors, np.expm1((own[:, :, None] + own[:, None, :] - logs - across) / 2))


def loop_back_by_hand(rig: Rig, driven: list[Terminal]) -> dict[str, Correction]:
    """With each of these nodes patched in both twins. A node's two inputs are taken to be right on average."""
    wiring = rig.spec.wiring
    levels = two_levels(rig)
    sensed = list(wiring.sense)
    slopes, intercepts = straight_lines(
        levels, read_levels(rig, driven, levels, sensed, each_s=0.3)
    )
    errors = {}
    for terminal in driven:
        places = [place for place, other in enumerate(sensed) if other.node == terminal.node]
        for place in places:
            check_loop(sensed[place], slopes[place], intercepts[place])
        gain = float(slopes[places].mean())
        offset = float(intercepts[places].mean())
        errors[rig.connection.channel(terminal)] = Correction(gain=gain, offset_volts=offset)
        for place in places:
            own_gain = float(slopes[place]) / gain
            errors[wiring.sense[sensed[place]]] = Correction(
                gain=own_gain, offset_volts=intercepts[place] - own_gain * offset
            )
    return errors


def check_loop(terminal: Terminal, slope: float, offset_volts: float) -> None:
    if abs(slope - 1) > _MOST_GAIN_ERROR or abs(offset_volts) > _MOST_OFFSET_VOLTS:
        raise HardwareError(
            f"{terminal} reads {slope:.3f} times what it is driven at, plus {offset_volts:.3f} V. That is too far "
            "off to tune; run `twinrig doctor`, and check any entry for its channels in [wiring.corrections]"
        )
