"""Summing resistors, wipers that depend on voltage, and comparators on 5 V. Expected values are worked by hand."""

import numpy as np
import pytest

from drivers import Rig
from tests.support import bench_of, sim_rig

EDGE_OHMS = 50_045


def drive(rig, free, clamped):
    rig.connect(free=list(free), clamped=list(clamped), check=False)
    rig.drive(free=free, clamped=clamped)


def goes_up(rig, free, clamped):
    """Say whether the edge A-B steps up with these voltages on its ends."""
    drive(rig, dict(zip("AB", free, strict=True)), dict(zip("AB", clamped, strict=True)))
    before = bench_of(rig).board.digipots.codes[0, 0]
    rig.tick()
    return bench_of(rig).board.digipots.codes[0, 0] > before


@pytest.mark.parametrize(
    ("sim", "share"),
    [
        ({"summing": "passive"}, EDGE_OHMS / (EDGE_OHMS + 2e6)),
        ({"summing": "passive", "summing_ohms": 1e5}, EDGE_OHMS / (EDGE_OHMS + 2e5)),
        ({"summing": "buffered"}, 0),
    ],
)
def test_passive_resistors_tie_each_end_to_the_other_twin_s_other_end(sim, share):
    with Rig(sim_rig(["A-B"], ideal=True, **sim)) as rig:
        drive(rig, {"A": 1.0}, {"A": 5.0, "B": 0.0})
        assert rig.read("free")["B"] == pytest.approx(1 + 4 * share, abs=1e-6)


def test_a_cut_edge_takes_its_summing_resistors_with_it():
    with Rig(sim_rig(["A-B", "B-C"], ideal=True, summing="passive", faults=[{"kind": "cut", "where": "B-C"}])) as rig:
        drive(rig, {"A": 1.0}, {"A": 1.0, "C": 5.0})
        assert rig.read("free")["B"] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("summing", "inputs"), [("buffered", [0, 0]), ("passive", [0.5, 1.5])])
def test_bias_currents_reach_the_nodes_only_without_buffers(summing, inputs):
    with Rig(sim_rig(["A-B"], ideal=True, summing=summing, summing_ohms=1e9, comparator_input_amps=25e-9)) as rig:
        drive(rig, {"A": 0.0}, {"A": 0.0})
        lifts = [rig.read(twin)["B"] for twin in ("free", "clamped")]
        assert lifts == pytest.approx(np.multiply(inputs, 25e-9 * EDGE_OHMS), abs=1e-7)


@pytest.mark.parametrize("summing", ["buffered", "passive"])
@pytest.mark.parametrize("seed", range(3))
def test_the_resistors_tolerance_moves_the_threshold(summing, seed):
    with Rig(sim_rig(["A-B"], ideal=True, summing=summing, summing_percent=5, summing_ohms=1e5), seed=seed) as rig:
        ohms = bench_of(rig).board.flaws.summing.ohms[:, :, 0]
        assert 0.01 < np.abs(ohms / 1e5 - 1).max() <= 0.05
        (from_fb, from_fa), (from_ca, from_cb) = ohms
        # With Fa = 4, Fb = 1 and Cb = 1, this is the Ca at which the two inputs are equal.
        minus = 1 + 3 * from_cb / (from_fa + from_cb)
        threshold = 1 + (minus - 1) * (from_fb + from_ca) / from_fb
        assert abs(threshold - 4) > 2e-3
        assert goes_up(rig, (4, 1), (threshold + 1e-3, 1))
        assert not goes_up(rig, (4, 1), (threshold - 1e-3, 1))


def test_summing_halves_the_signal_so_a_comparator_s_bias_counts_twice():
    with Rig(sim_rig(["A-B"], ideal=True, summing="buffered", comparator_bias_volts=0.01)) as rig:
        assert goes_up(rig, (3, 1), (2.981, 1))
        assert not goes_up(rig, (3, 1), (2.979, 1))


@pytest.mark.parametrize("sim", [{}, {"summing": "buffered"}, {"summing": "passive"}])
def test_on_five_volts_a_comparator_sticks_once_both_its_inputs_pass_three_and_a_half(sim):
    with Rig(sim_rig(["A-B"], ideal=True, comparator_supply_volts=5, **sim)) as rig:
        # The drop comparator's lower input is the mean of free A and clamped B.
        assert goes_up(rig, (3.98, 3), (5, 3))
        assert not goes_up(rig, (4.02, 3), (5, 3))


@pytest.mark.parametrize(("volts", "added_ohms"), [(5.0, 0), (3.75, 30), (2.5, 60), (1.25, 30)])
def test_a_wiper_s_resistance_is_highest_at_mid_supply(volts, added_ohms):
    faults = [{"kind": "short", "where": "C-D"}]
    spec = sim_rig(["A-B", "C-B", "C-D"], ideal=True, wiper_rise_ohms=60, faults=faults)
    with Rig(spec) as rig:
        bench_of(rig).board.set_state(np.array([[0, 2, 0]] * 2), 0)
        drive(rig, {"A": volts, "C": 0.0}, {})
        lower_ohms = 2 * 100e3 / 128 + 45  # Its wiper is at C, on the rail.
        assert rig.read("free")["B"] == pytest.approx(volts * lower_ohms / (lower_ohms + 45 + added_ohms), abs=1e-6)
