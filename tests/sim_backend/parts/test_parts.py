"""Each chip against its datasheet."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from sim_backend.parts.ad5220 import Digipots
from sim_backend.parts.converters import Adc, Converter
from sim_backend.parts.lm339 import Comparators
from sim_backend.parts.logic import FlipFlops, direction
from sim_backend.parts.mc14490 import Debouncer
from sim_backend.parts.noise import Noise

UP, DOWN = np.array([True]), np.array([False])


def pair():
    return Digipots(np.full((2, 1), 100e3), wiper_ohms=45.0, taps=128, power_up_code=64)


def clock(pots, up, chip_select=False):
    pots.set_pins(chip_select, False, up)
    pots.set_pins(chip_select, True, up)


def test_a_digipot_powers_up_at_mid_scale():
    assert pair().ohms().tolist() == [[50_045.0], [50_045.0]]


@pytest.mark.parametrize(("up", "ohms"), [(UP, 45 + 127 * 781.25), (DOWN, 45.0)])
def test_a_digipot_stops_at_its_ends(up, ohms):
    pots = pair()
    for _ in range(200):
        clock(pots, up)
    assert pots.ohms()[0, 0] == ohms


def test_a_digipot_counts_only_on_a_falling_clock_while_selected():
    pots = pair()
    clock(pots, UP, chip_select=True)
    assert pots.codes[0, 0] == 64
    for level, code in [(False, 65), (False, 65), (True, 65), (False, 66)]:
        pots.set_pins(False, level, UP)
        assert pots.codes[0, 0] == code


@given(st.lists(st.booleans(), max_size=300))
def test_a_digipot_is_a_saturating_counter(moves):
    pots, code = pair(), 64
    for up in moves:
        clock(pots, np.array([up]))
        code = min(max(code + (1 if up else -1), 0), 127)
    assert pots.codes.tolist() == [[code], [code]]


@pytest.mark.parametrize("millivolts", [-10, -2, 0, 5])
def test_a_comparator_decides_by_a_normal_curve_about_its_offset(millivolts):
    count = 20_000
    bank = Comparators(np.full(count, 2e-3), Noise(0, 0, 5e-3), supply_volts=12)
    share = bank.compare(np.full(count, millivolts * 1e-3)).mean()
    assert share == pytest.approx(norm.cdf((millivolts + 2) / 5), abs=0.012)


def test_a_comparator_sticks_when_both_inputs_are_near_its_supply():
    bank = Comparators(np.zeros(2), Noise(0, 0, 0.0), supply_volts=5)
    assert bank.compare(np.ones(2), lower_input=np.array([3.4, 3.6])).tolist() == [True, False]


@given(st.floats(0.01, 5), st.floats(0.01, 5), st.sampled_from([1, -1]))
def test_the_xor_gate_steps_up_where_the_clamped_drop_is_larger(free, clamped, sign):
    if free != clamped:
        up = direction(np.array(sign * clamped > sign * free), np.array(sign * clamped < 0))
        assert up == (clamped > free)


@pytest.mark.parametrize(("free", "clamped"), [(2.0, -0.1), (-2.0, 0.1)])
def test_drops_of_opposite_sign_always_step_up(free, clamped):
    assert direction(np.array(clamped > free), np.array(clamped < 0))


def test_a_flip_flop_latches_on_the_falling_edge_only():
    flops = FlipFlops(1)
    assert [flops.latches(level) for level in (True, False, False, True, False)] == [False, True, False, False, True]


@given(st.floats(0, 100), st.sampled_from([500.0, 15e3, 1e6]))
def test_the_debouncers_stages_take_four_periods_each(start_s, hertz):
    debouncer, times = Debouncer(hertz), []
    debouncer.set_trigger(True, start_s)
    while debouncer.next_s < math.inf:
        times.append((debouncer.next_s - start_s) * hertz)
        debouncer.change()
    assert 3.5 - 1e-6 <= times[0] <= 4.5 + 1e-6
    assert np.diff(times) == pytest.approx([4, 4], abs=1e-6)


@given(st.floats(-10, 10))
def test_a_converter_gives_the_nearest_of_its_steps(volts):
    step = 20 / 65536
    (got,) = Converter(10.0, 16).quantise(np.array([volts]))
    assert abs(got - volts) <= step / 2 + 1e-12
    assert got / step == pytest.approx(round(got / step))


def test_a_multiplexed_input_keeps_part_of_the_channel_before():
    # 50 kΩ and 100 pF make 5 µs, so after 10 µs e^-2 of the 4 V difference is left. A stiff source leaves none.
    adc = Adc(10.0, 0, Noise(0, 0, 0.0), convert_hz=100e3, farads=100e-12)
    readings = adc.convert(np.array([5.0, 1.0, 3.0]), np.array([1.0, 1 / 50e3, 1.0]))
    assert readings == pytest.approx([5.0, 1 + 4 * math.exp(-2), 3.0])


@given(st.lists(st.integers(1, 9000), min_size=2, max_size=6))
def test_noise_goes_on_the_same_from_a_saved_position(counts):
    first, second = Noise(3, 1, 1.0), Noise(3, 1, 1.0)
    for count in counts[:-1]:
        first.take(count)
    second.seek(first.position())
    assert first.take(counts[-1]).tolist() == second.take(counts[-1]).tolist()
