"""Two of the doctor's measurements, each on its own, for a rig that is otherwise sound."""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from controller.doctor.stepping.cascade import Cascade
from controller.doctor.stepping.decision_counts import one_curve
from controller.doctor.stepping.decision_curve import DecisionCurve
from controller.doctor.stepping.homecoming import check_return
from controller.doctor.stepping.step_tests import StepTests, stepping_needs
from controller.doctor.survey import Survey
from controller.edges.measurement import Measurement
from controller.edges.measuring.measure import check_measurable
from controller.edges.steering.round_trip import UnsafeStepError
from controller.messages.progress import Progress, part_of
from controller.notebook.progress import shows_progress
from drivers.errors import HardwareError, InputError
from drivers.rig.rig import Rig

#: By default a curve spans 20 mV each way, which is about twice what the comparators resolve.
_DIFFERENCES_VOLTS = tuple(np.linspace(-0.02, 0.02, 11).tolist())
#: A difference must stay small beside the drops themselves, so that they keep their signs.
_MOST_DIFFERENCE_VOLTS = 0.1
#: More clocks than this at each difference are taken for a mistake.
_MOST_CLOCKS = 1_000_000


@shows_progress
def decision_curve(
    rig: Rig,
    edge: str,
    *,
    differences_volts: Sequence[float] = _DIFFERENCES_VOLTS,
    clocks: int = 24,
    progress: Progress | None = None,
) -> DecisionCurve:
    """Measure one edge's mean step against the difference between its drops in the two twins.

    This steps every edge and puts it back, and leaves the rig safe.

    Args:
        rig: An open rig, with a switched drive on every node of both twins.
        edge: The edge's name, such as "A-B".
        differences_volts: The differences to try, within 0.1 V either way. Each is the size of the
            drop in the clamped twin, less that in the free twin.
        clocks: The least number of clocks to send at each difference.
        progress: Is called with what is being done, and the fraction that is done.

    Raises:
        InputError: An argument is out of range, or the rig lacks the channels.
        HardwareError: The rig has a fault, or the edge's steps cannot be counted.
    """
    number = rig.network.edge_index(edge)
    differences = np.asarray(differences_volts, dtype=float)
    in_range = (np.abs(differences) <= _MOST_DIFFERENCE_VOLTS).all()
    if differences.ndim != 1 or not differences.any() or not in_range:
        raise InputError(
            f"differences_volts: give a list within ±{_MOST_DIFFERENCE_VOLTS:g} V, not all zero"
        )
    if not 1 <= clocks <= _MOST_CLOCKS:
        raise InputError(
            f"clocks: is {clocks!r}; give 1 or more, up to the limit of {_MOST_CLOCKS:,}"
        )

    with _away_from_end_stops(rig) as (tests, _):
        tests.make_room()
        tests.respond()
        if needs := tests.counting_needs():
            raise HardwareError(
                f"no curve was taken, because counting its chance steps takes {needs}"
            )
        blocks_each = math.ceil(clocks / tests.distances.reach)
        curve = one_curve(tests, number, differences, blocks_each, part_of(progress, 0.0, 1.0))
    if curve is None:
        name = rig.network.edges[number]
        raise HardwareError(
            f"the steps of {name} could not be counted against another edge's; run `twinrig doctor`"
        )
    return curve


def cascade_timing(rig: Rig) -> Cascade:
    """Measure when the direction latches and when the step lands, after a change of the trigger.

    The times are good to within what a call to the instruments takes. This steps every edge and
    puts it back, and leaves the rig safe.

    Args:
        rig: An open rig, with a switched drive on every node of both twins.

    Raises:
        InputError: The rig lacks the channels.
        HardwareError: The rig has a fault, or a step is too small to see in one reading.
    """
    with _away_from_end_stops(rig) as (_, cascade):
        pass
    if cascade is None:
        raise HardwareError(
            "one step moves no node by enough to be seen in one reading; run `twinrig doctor`"
        )
    return cascade


@contextlib.contextmanager
def _away_from_end_stops(rig: Rig) -> Iterator[tuple[StepTests, Cascade | None]]:
    """Check the cables, take the edges clear of their end stops, and time the cascade there."""
    check_measurable(rig.spec)
    _check_can_step(rig)
    try:
        survey = Survey(rig, part_of(None, 0.0, 1.0))
        faults = {found.kind for found in survey.diagnosis.findings}
        if survey.start is None or faults & {"dead_drive", "short"}:
            raise HardwareError(
                "the rig has a dead drive, a short or a wrong wire; run `twinrig doctor`"
            )
        _check_can_step(survey.rig, survey.start)
        tests = StepTests(survey.rig, survey.start)
        with tests.away() as may_step:
            if not may_step:
                raise HardwareError("no edge steps; run `twinrig doctor`")
            assert survey.diagnosis.read_noise_volts is not None
            yield tests, tests.time_cascade(survey.diagnosis.read_noise_volts)
        if tests.disturbed or check_return(tests).off.any():
            raise HardwareError(
                "the bench was unsteady, or an edge did not come back; run `twinrig doctor`"
            )
    except UnsafeStepError as error:
        raise HardwareError(f"no trial was made, because {error}") from None
    finally:
        rig.make_safe()


def _check_can_step(rig: Rig, start: Measurement | None = None) -> None:
    if needs := stepping_needs(rig.spec, start):
        raise InputError(
            f"{rig.spec.name}: stepping the edges and putting them back takes {needs}; see [wiring]"
        )
