"""The decision curve and the cascade's timing, against the simulator's settings and the debouncer's datasheet."""

import numpy as np
import pytest

from controller.doctor import DecisionCurve, cascade_timing, decision_curve, doctor
from drivers.errors import HardwareError, InputError
from drivers.rig.rig import Rig
from sim_backend.emulators.emulator import Emulator
from tests.support import bench_of, manual_tables, sim_rig

TRIANGLE = ["A-B", "B-C", "A-C"]


def test_a_fit_recovers_a_curve_from_the_normal_table():
    # At -1, 0, 1 and 2 deviations, 15.9, 50, 84.1 and 97.7 % of the steps are up.
    steps = 1000 * (2 * np.array([0.159, 0.5, 0.841, 0.977]) - 1)
    curve = DecisionCurve.fit("A-B", np.array([-2e-3, 2e-3, 6e-3, 10e-3]), steps, np.full(4, 1000))
    assert (curve.offset_volts, curve.width_volts) == pytest.approx((2e-3, 4e-3), rel=0.05)
    assert curve.fitted(curve.difference_volts) == pytest.approx(curve.mean_step, abs=0.03)


@pytest.mark.slow
def test_a_decision_curve_shows_the_comparators_bias_and_noise_and_leaves_the_codes():
    comparators = {"comparator_bias_volts": 4e-3, "comparator_offset_volts": 0.0, "comparator_noise_volts": 8e-3}
    with Rig(sim_rig(TRIANGLE, **comparators)) as rig:
        curve = decision_curve(rig, "c-b", clocks=36)
        assert (bench_of(rig).board.digipots.codes == 64).all()
    assert curve.edge == "B-C"
    assert curve.difference_volts == pytest.approx(np.linspace(-0.02, 0.02, 11))
    assert curve.offset_volts == pytest.approx(-4e-3, abs=2e-3)
    assert curve.width_volts == pytest.approx(8e-3, abs=2e-3)
    assert curve.offset_sigma_volts < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("oscillator_hz", [15e3, 300.0])
def test_a_quick_link_brackets_the_latch_at_four_periods_and_the_step_at_eight(oscillator_hz):
    with Rig(sim_rig(TRIANGLE, oscillator_hz=oscillator_hz, latency_s=1e-6, convert_hz=1e5, input_farads=0.0)) as rig:
        cascade = cascade_timing(rig)
        assert (bench_of(rig).board.digipots.codes == 64).all()
    latch, step = (np.array(bounds) * oscillator_hz for bounds in cascade)
    assert 2.5 < latch[0] <= 4.5 and 3.5 <= latch[1] < 8
    assert 6.5 < step[0] <= 8.5 and 7.5 <= step[1] < 10
    assert oscillator_hz / 17 < cascade.fastest_safe_hz <= oscillator_hz / 12.5


@pytest.mark.parametrize(
    ("sim", "options", "complaint"),
    [
        ({}, {"edge": "A-D"}, "no edge 'A-D'"),
        ({}, {"edge": "A-B", "differences_volts": [0.0, 1.0]}, "differences_volts"),
        ({}, {"edge": "A-B", "clocks": 0}, "clocks"),
        ({"tables": manual_tables(4, "ABC")}, {"edge": "A-B"}, "switched patching"),
    ],
)
def test_a_curve_that_cannot_be_taken_is_refused_before_any_voltage(sim, options, complaint):
    with Rig(sim_rig(TRIANGLE, **sim)) as rig:
        calls = bench_of(rig).calls
        with pytest.raises(InputError, match=complaint):
            decision_curve(rig, **options)
        assert bench_of(rig).calls == calls


def test_timing_a_dead_trigger_is_an_error():
    with (
        Rig(sim_rig(TRIANGLE, faults=[{"kind": "dead_trigger"}])) as rig,
        pytest.raises(HardwareError, match="no edge"),
    ):
        cascade_timing(rig)


@pytest.mark.slow
def test_over_an_emulator_the_wall_clock_gives_no_false_finding():
    faults = [{"kind": "inverted", "where": "B-C"}]
    with Emulator("daqmx", sim_rig(TRIANGLE, faults=faults)) as emulator, Rig(emulator.rig()) as rig:
        diagnosis = doctor(rig, curves=False, watch_s=0)
        with emulator.live as bench:
            assert (bench.board.digipots.codes == 64).all()
    assert [(finding.kind, finding.where) for finding in diagnosis.findings] == [("inverted", "B-C")]
    assert diagnosis.cascade.step.after_s <= 8.5 / 15e3
