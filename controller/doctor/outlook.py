"""Say what the doctor can check on a rig, and about how long that takes, before it starts."""

import statistics

from controller.doctor.stepping.step_tests import stepping_needs
from controller.doctor.wiring.connections import cable_patches
from controller.edges.measuring.drive_sets import DriveSetPlanner
from controller.messages.wording import duration_text
from drivers.rig.rig import Rig

# These were counted on sound, trained boards. Averaging ends after a set time, and not after a set
# number of calls, so each stage has a fixed part too.
#: The fixed time of the checks that send no clock, and their calls for each edge.
_SURVEY_S = 4.0
_SURVEY_CALLS = 100
#: The same for the checks that step the edges. The decision curves add half as much again.
_STEPPING_S = 7.0
_STEPPING_CALLS = 600
#: The same for the trial of tuning.
_TUNING_S = 6.0
_TUNING_CALLS = 45


def outlook(rig: Rig, *, clock: bool, curves: bool, watch_s: float) -> str:
    """Return a sentence or two for the user. No voltage is applied."""
    spec = rig.spec
    edges_s = len(spec.network.edges) * _call_s(rig)
    total_s = watch_s + _SURVEY_S + _SURVEY_CALLS * edges_s
    if spec.wiring.has_switches:
        total_s += _TUNING_S + _TUNING_CALLS * edges_s
    checks = "the noise, settling, cables, contacts and resistances"
    if needs := stepping_needs(spec):
        checks += f", but not the steps, which take {needs}"
    elif clock:
        checks += ", and then how the edges step"
        total_s += (_STEPPING_S + _STEPPING_CALLS * edges_s) * (1.5 if curves else 1.0)

    text = f"can check {checks}; that takes about {duration_text(total_s)}"
    if spec.wiring.needs_operator:
        patches = len(cable_patches(spec)) + len(DriveSetPlanner(spec).around_each_node())
        text += f" and up to {patches} patches by hand"
    return f"{text}, or up to twice as long if there is a fault to confirm"


def _call_s(rig: Rig) -> float:
    """Time a few readings of one channel, and return the median."""
    terminal = next(iter(rig.spec.wiring.sense))
    times_s = []
    for _ in range(3):
        began_s = rig.clock.now()
        rig.read(terminal.twin, [terminal.node])
        times_s.append(rig.clock.now() - began_s)
    return statistics.median(times_s)
