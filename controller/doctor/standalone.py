"""Two of the doctor's measurements, each on its own, for a rig that is otherwise sound."""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from controller.doctor.diagnosis import Diagnosis
from controller.doctor.stepping.cascade import Cascade
from controller.doctor.stepping.decision_counts import one_curve
from controller.doctor.stepping.decision_curve import DecisionCurve
from controller.doctor.stepping.quick_measure import first_measurement
from controller.doctor.stepping.step_tests import REACH, StepTests, stepping_needs
from controller.doctor.wiring.connections import check_connections
from controller.edges.measuring.measure import check_measurable
from controller.edges.steering.round_trip import UnsafeStepError
from controller.messages.progress import Progress, part_of
from controller.notebook.progress import shows_progress
from drivers.errors import HardwareError, InputError
from drivers.rig.rig import Rig

_DIFFERENCES_VOLTS = tuple(np.linspace(-0.02, 0.02, 11).tolist())
_MOST_DIFFERENCE_VOLTS = 0.1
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
    """One edge's mean step, over at least this many clocks at each difference between its drops.

    It steps every edge and puts it back, and leaves the rig safe.
    """
    number = rig.network.edge_index(edge)
    differences = np.asarray(differences_volts, dtype=float)
    if not (
        differences.ndim == 1
        and differences.any()
        and (np.abs(differences) <= _MOST_DIFFERENCE_VOLTS).all()
    ):
        raise InputError(
            f"differences_volts: give a list within ±{_MOST_DIFFERENCE_VOLTS:g} V, not all zero"
        )
    if not 1 <= clocks <= _MOST_CLOCKS:
        raise InputError(
            f"clocks: is {clocks!r}; give 1 or more, up to the limit of {_MOST_CLOCKS:,}"
        )
    with _away_from_end_stops(rig) as (tests, _):
        tests.respond()
        if needs := tests.counting_needs():
            raise HardwareError(
                f"no curve was taken, because counting its chance steps takes {needs}"
            )
        curve = one_curve(
            tests, number, differences, math.ceil(clocks / REACH), part_of(progress, 0.0, 1.0)
        )
    if curve is None:
        name = rig.network.edges[number]
        raise HardwareError(
            f"the steps of {name} could not be counted against another edge's; run `twinrig doctor`"
        )
    return curve


def cascade_timing(rig: Rig) -> Cascade:
    """When the direction latches and the step lands, to within the time that a call to the instruments takes.

    It steps every edge and puts it back, and leaves the rig safe.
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
    check_measurable(rig.spec)
    _refuse(rig, stepping_needs(rig.spec))
    diagnosis = Diagnosis()
    try:
        cables, view = check_connections(rig, diagnosis)
        if cables.dead_drives or cables.shorts:
            raise HardwareError("the rig has a dead drive or a short; run `twinrig doctor`")
        start = first_measurement(view)
        _refuse(rig, stepping_needs(view.spec, start))
        tests = StepTests(view, start)
        with tests.away() as steps:
            if not steps:
                raise HardwareError("no edge steps; run `twinrig doctor`")
            yield tests, tests.time_cascade(diagnosis.read_noise_volts or 0.0)
    except UnsafeStepError as error:
        raise HardwareError(f"no trial was made, because {error}") from None
    finally:
        rig.make_safe()


def _refuse(rig: Rig, needs: str) -> None:
    if needs:
        raise InputError(
            f"{rig.spec.name}: stepping the edges and putting them back takes {needs}; see [wiring]"
        )
