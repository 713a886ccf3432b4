"""What the interlock applies to the board, and what it lets through, seen at the instruments.

On an untuned rig of 0 to 5 V, a node may sag by 80 mV before it is looked into, and by 0.58 V at most.
"""

import copy
import itertools

import numpy as np
import pytest

from controller.training.interlock import SagInterlock
from drivers import HardwareError, InputError, Rig
from drivers.errors import OverloadError
from drivers.spec.tuning import Tuning
from tests.drivers.rig.logged_bench import Bench

#: A and C are the inputs, and B reads halfway between them whatever the edge A-C is at.
TRIANGLE = ("A-B", "B-C", "A-C")
INPUTS = [5.0, 1.0]
HELD = [5.0, 1.0, 3.5]
DRIVES = ["drive.freeA", "drive.freeC", "drive.clampedA", "drive.clampedC", "drive.clampedB"]


def interlocked(edges=TRIANGLE, outputs="B", **settings):
    bench = Bench(edges=edges, **settings).opened()
    return bench, SagInterlock(bench.rig, "AC", outputs)


def overload_the_inputs(bench):
    """Put A-C at code 0. Its 45 ohms draw an output's 5 mA at 0.225 V, so 4 V must shrink to 1/32."""
    codes = np.full((2, 3), 64)
    codes[:, bench.rig.network.edge_index("A-C")] = 0
    bench.sim.board.set_state(codes, 0)


def misread(bench, **errors):
    """Have some nodes, named like `freeA`, read as a function of their true voltage."""
    bench.misread = lambda channel, volts: errors.get(channel.removeprefix("sense."), float)(volts)


def looks_into(bench, interlock, inputs=INPUTS):
    """Make a step, and say whether the interlock went to zero swing to look into a sag."""
    bench.calls.clear()
    interlock.respond(inputs)
    written = bench.given("write_volts")
    interlock.clamp_and_tick([*inputs, 3.5])
    return sum(not any(volts.values()) for volts in written if len(volts) == len(DRIVES)) >= 4


def stepped_at(bench):
    return [bench.steps[-1][drive] for drive in DRIVES]


def test_a_sound_step_is_made_at_full_size_in_four_exchanges():
    bench, interlock = interlocked()
    interlock.connect()
    bench.calls.clear()
    assert interlock.respond(INPUTS) == pytest.approx([3.0])
    interlock.clamp_and_tick(HELD)
    assert stepped_at(bench) == INPUTS + HELD
    assert len([call for call in bench.calls if call.device != "clock"]) == 4


@pytest.mark.parametrize("rest_volts", [0.0, 0.5])
def test_the_clamped_twin_is_shrunk_with_the_free_one(rest_volts):
    bench, interlock = interlocked(limits={"min_volts": rest_volts})
    overload_the_inputs(bench)
    assert interlock.respond(INPUTS) == pytest.approx([3.0], abs=1e-4)
    interlock.clamp_and_tick(HELD)
    assert interlock.swing == 1 / 32
    assert stepped_at(bench) == pytest.approx([rest_volts + (volts - rest_volts) / 32 for volts in INPUTS + HELD])
    assert bench.details("sag") in ([{"node": "A"}], [{"node": "C"}])
    assert "at 3.1% swing" in bench.events[0][1]


def test_the_next_step_starts_at_full_size_again():
    bench, interlock = interlocked()
    misread(bench, freeA=lambda volts: min(volts, 3.0))
    interlock.respond(INPUTS)
    assert interlock.swing == 0.5
    misread(bench)
    looks_into(bench, interlock)
    assert stepped_at(bench) == INPUTS + HELD


def test_the_clamped_twin_starts_inside_limits_that_leave_out_zero():
    bench, interlock = interlocked(limits={"min_volts": 1})
    interlock.connect()
    assert bench.live == dict.fromkeys(DRIVES[2:], 1.0)


@pytest.mark.parametrize("use", [lambda it: it.respond(INPUTS), lambda it: it.probe(np.array([INPUTS]))[0]])
def test_the_nodes_are_connected_again_after_something_else_used_the_rig(use):
    bench, interlock = interlocked()
    interlock.connect()
    bench.rig.connect(free="B")
    assert use(interlock) == pytest.approx([3.0])


# Which sags are looked into, and which are allowed.


@pytest.mark.parametrize("node", ["freeA", "freeC", "clampedA", "clampedC", "clampedB"])
@pytest.mark.parametrize("error_volts", [0.09, -0.09])
def test_a_sag_of_any_driven_node_either_way_is_looked_into(node, error_volts):
    bench, interlock = interlocked()
    misread(bench, **{node: lambda volts: volts + error_volts})
    assert looks_into(bench, interlock)


def test_an_offset_and_a_harmless_sag_are_allowed_together_from_then_on():
    bench, interlock = interlocked()
    misread(bench, freeA=lambda volts: 0.98 * volts - 0.2)
    assert looks_into(bench, interlock)
    assert not looks_into(bench, interlock)


def test_small_sags_on_several_nodes_do_not_add_up():
    bench, interlock = interlocked()
    bench.misread = lambda channel, volts: volts + 0.07
    assert not looks_into(bench, interlock)


@pytest.mark.parametrize(("sag_volts", "swing"), [(0.55, 1.0), (0.6, 0.5), (1.2, 0.25)])
def test_a_sag_in_proportion_is_harmless_only_within_the_outputs_current(sag_volts, swing):
    bench, interlock = interlocked()
    misread(bench, freeA=lambda volts: volts * (1 - sag_volts / 5))
    assert interlock.respond(INPUTS) == pytest.approx([3.0])
    assert interlock.swing == swing
    assert bench.details("sag") == [{"node": "A"}] * (swing < 1)


@pytest.mark.parametrize(
    ("first_volts", "later_volts", "looked_into"), [(0.2, 0.29, False), (0.2, 0.31, True), (0.5, 0.6, True)]
)
def test_a_harmless_sag_may_grow_by_half_but_not_past_the_outputs_current(first_volts, later_volts, looked_into):
    bench, interlock = interlocked()
    misread(bench, freeA=lambda volts: volts * (1 - first_volts / 5))
    looks_into(bench, interlock)
    misread(bench, freeA=lambda volts: volts * (1 - later_volts / 5))
    assert looks_into(bench, interlock) == looked_into


def test_one_nodes_allowance_does_not_cover_another():
    bench, interlock = interlocked()
    misread(bench, freeA=lambda volts: 0.94 * volts)
    looks_into(bench, interlock)
    misread(bench, freeA=lambda volts: 0.94 * volts, freeC=lambda volts: min(volts, 0.8))
    looks_into(bench, interlock)
    assert bench.details("sag") == [{"node": "C"}]


def test_an_allowance_is_forgotten_every_150_steps():
    bench, interlock = interlocked()
    misread(bench, freeA=lambda volts: 0.96 * volts)
    looks_into(bench, interlock)
    interlock.load({**interlock.state(), "steps": [147, 1]})
    assert [looks_into(bench, interlock) for _ in range(4)] == [False, False, True, False]


@pytest.mark.parametrize(("short_by_volts", "swing"), [(0.02, 1.0), (0.03, 0.5)])
def test_a_drive_at_its_current_limit_is_told_from_a_resistance_by_25_mv(short_by_volts, swing):
    # Half of the rig file's 30 mV, and 4.5 times the 2.3 mV that noise could add.
    bench, interlock = interlocked()
    misread(bench, freeA=lambda volts: min(0.96 * volts, 4.8 - short_by_volts))
    interlock.respond(INPUTS)
    assert interlock.swing == swing


def test_noise_is_not_taken_for_a_current_limit():
    bench, interlock = interlocked()
    noise = itertools.cycle([0.02, -0.02])
    misread(bench, freeA=lambda volts: 0.96 * volts + next(noise))
    interlock.respond(INPUTS)
    assert interlock.swing == 1.0


def test_neither_offsets_nor_noise_are_magnified_with_a_small_swing():
    bench, interlock = interlocked()
    overload_the_inputs(bench)
    noise = itertools.cycle([0.003, -0.001, -0.001, -0.001])
    misread(bench, freeA=lambda volts: volts + 0.2, freeB=lambda volts: volts + 0.01 + next(noise))
    assert interlock.respond(INPUTS) == pytest.approx([3.0], abs=1e-4)
    assert interlock.swing == 1 / 32


@pytest.mark.parametrize("min_volts", [0.0, 0.5])
@pytest.mark.parametrize("offset_volts", [0.26, -0.26])
def test_a_node_that_is_far_off_with_no_current_stops_the_run(offset_volts, min_volts):
    bench, interlock = interlocked(limits={"min_volts": min_volts})
    misread(bench, clampedC=lambda volts: volts + offset_volts)
    with pytest.raises(HardwareError, match=r"node C of the clamped twin reads 0\.260 V .* off at small voltages"):
        interlock.respond(INPUTS)


def test_a_probe_is_read_again_with_both_twins_shrunk_if_any_one_row_sags():
    bench, interlock = interlocked()
    looks_into(bench, interlock)
    free_b = interlock.probe(np.array([[1.0, 0.0]]))[0, 0]
    misread(bench, freeA=lambda volts: min(volts, 3.0))
    outputs = interlock.probe(np.array([[1.0, 0.0], [5.0, 0.0]]))
    assert outputs == pytest.approx(np.array([[free_b], [5 * free_b]]))
    assert [bench.volts[drive] for drive in DRIVES] == [2.5, 0.0, 2.5, 0.5, 1.75]


def test_a_sound_probe_reads_each_row_once():
    bench, interlock = interlocked()
    assert interlock.probe(np.array([INPUTS, [0.0, 2.0]])) == pytest.approx(np.array([[3.0], [1.0]]))
    assert len(bench.given("read_volts")) == 2


@pytest.mark.parametrize("use", [lambda it: it.respond(INPUTS), lambda it: it.probe(np.array([INPUTS]))[0]])
def test_a_wild_reading_is_replaced_by_one_more_and_not_looked_into(use):
    bench, interlock = interlocked()
    spikes = [1.0, 1.0]
    spiked = dict.fromkeys(["freeA", "freeB"], lambda volts: volts + (spikes.pop() if spikes else 0))
    misread(bench, **spiked)
    assert use(interlock) == pytest.approx([3.0])
    assert len(bench.given("read_volts")) == 2


# Twins that tuning has found coupled.


def coupled(**settings):
    """An interlock whose free output is pulled a tenth of the way to the clamped twin's."""
    bench = Bench(edges=TRIANGLE, **settings).opened()
    unmeasured = dict.fromkeys(["gain_sigma", "meter_ohms", "hum_volts", "hum_hz", "settle_s"])
    measured = {"channels": {}, "series_ohms": {}, "noise_volts": 1e-3, "coupling_ohms": 1e6}
    bench.rig.use_tuning(Tuning(saved="", devices={}, wiring="", **measured, **unmeasured))
    interlock = SagInterlock(bench.rig, "AC", "B")
    interlock.connect()
    clamp = "drive.2" if interlock.nodes.shared else "drive.clampedB"
    misread(bench, freeB=lambda volts: 0.9 * volts + 0.1 * bench.volts[clamp])
    return bench, interlock


@pytest.mark.parametrize("cables", ["", "012"], ids=["switched", "manual"])
def test_the_clamped_twins_pull_on_the_free_one_is_taken_out(cables):
    _, interlock = coupled(cables=cables)
    assert interlock.respond(INPUTS) == pytest.approx([3.0], abs=0.005)
    assert interlock.swing == 1.0
    outputs = interlock.probe(np.array([INPUTS, [0.0, 2.0], [4.0, 4.0]]))
    assert outputs[:, 0] == pytest.approx([3.0, 1.0, 4.0], abs=0.005)
    assert interlock.state()["volts"][-1] == pytest.approx(4.0, abs=0.02)


def test_coupled_twins_are_shrunk_together_in_a_probe():
    bench, interlock = coupled()
    overload_the_inputs(bench)
    outputs = interlock.probe(np.array([[0.0, 4.0], INPUTS]))
    assert outputs[:, 0] == pytest.approx([2.0, 3.0], abs=0.005)
    assert [bench.volts[drive] for drive in DRIVES[:4]] == pytest.approx([5 / 32, 1 / 32] * 2)


def test_coupled_twins_step_at_the_swing_of_their_last_reading():
    bench, interlock = coupled()
    misread(bench, freeA=lambda volts: volts if bench.volts["drive.clampedA"] else min(volts, 3.0))
    looks_into(bench, interlock)
    assert bench.kinds == ["sag"]
    assert stepped_at(bench) == INPUTS + HELD


def test_a_row_of_coupled_twins_that_is_read_again_gets_its_own_clamps():
    bench, interlock = coupled()
    for _ in range(4):
        bench.dac.before("read_volts")
    bench.dac.reply("read_volts", [9.0, 9.0, 9.0])
    assert interlock.probe(np.array([[0.0, 4.0], INPUTS]))[:, 0] == pytest.approx([2.0, 3.0], abs=0.005)


# Faults in the wiring.

CHAIN = ("A-B", "B-D", "D-E", "E-C")


def steps_until_stopped(bench, interlock, named):
    """Train with no nudge, where a dead clamp is hardest to see, until the interlock names a fault."""

    def train():
        for _ in range(9):
            free = interlock.respond(INPUTS)
            interlock.clamp_and_tick(free if interlock.nodes.shared else INPUTS + free)

    with pytest.raises(HardwareError, match=named):
        train()
    return len(bench.steps)


@pytest.mark.parametrize("node", "BDE")
@pytest.mark.parametrize("at_step", [3, 4, 5])
def test_a_dead_clamp_is_named_within_three_steps(node, at_step):
    fault = {"kind": "dead_drive", "where": node, "twin": "clamped", "at_step": at_step}
    bench, interlock = interlocked(CHAIN, "BDE", sim={"faults": [fault]})
    assert steps_until_stopped(bench, interlock, f"node {node} of the clamped twin does not follow") < at_step + 3


def test_a_dead_clamp_is_found_even_if_it_was_allowed_to_sag():
    fault = {"kind": "dead_drive", "where": "B", "twin": "clamped", "at_step": 3}
    bench, interlock = interlocked(sim={"faults": [fault]})
    interlock.load({**interlock.state(), "allowed": [0.58] * 5})
    assert steps_until_stopped(bench, interlock, "node B of the clamped twin does not follow") < 6


def test_only_an_allowance_that_could_hide_a_dead_clamp_fades():
    bench, interlock = interlocked(CHAIN, "BD")
    interlock.load({**interlock.state(), "allowed": [0.5] * 5 + [0.15]})
    for _ in range(3):
        interlock.clamp_and_tick(INPUTS + interlock.respond(INPUTS))
    assert interlock.state()["allowed"] == pytest.approx([0.5] * 4 + [0.35, 0.15])
    assert len(bench.steps) == 3


@pytest.mark.parametrize("twin", ["free", "clamped"])
def test_a_short_between_undriven_nodes_is_named_within_three_steps(twin):
    fault = {"kind": "short", "where": "D-E", "twin": twin, "at_step": 3}
    bench, interlock = interlocked(CHAIN, sim={"faults": [fault]})
    assert steps_until_stopped(bench, interlock, "edge D-E") < 6


@pytest.mark.parametrize(
    ("clamp_volts", "moved_volts"), [(3.1, 3.26), (2.9, 2.74), (4.95, 4.79), (0.05, 0.21)], ids=str
)
def test_an_idle_clamp_is_moved_away_from_its_free_voltage_but_stays_within_the_limits(clamp_volts, moved_volts):
    bench, interlock = interlocked()
    interlock.respond(INPUTS)
    interlock.respond(INPUTS)
    interlock.nodes.hold([*INPUTS, clamp_volts])
    interlock.respond(INPUTS)
    assert [bench.volts[drive] for drive in DRIVES[2:]] == pytest.approx([*INPUTS, moved_volts])


def test_a_clamp_is_moved_by_at_most_a_tenth_of_a_narrow_range():
    bench, interlock = interlocked(limits={"min_volts": 1.0, "max_volts": 1.5})
    interlock.respond([1.5, 1.0])
    assert bench.volts["drive.clampedB"] == pytest.approx(1.05)


def test_clamps_turn_over_in_the_same_write_as_the_inputs_that_the_twins_share():
    bench, interlock = interlocked(cables="012")
    applied = []
    for _ in range(3):
        interlock.connect()
        interlock.nodes.hold([3.5])
        bench.calls.clear()
        interlock.respond([0.0, 4.0], [1.5])
        applied += [list(volts.values()) for volts in bench.given("write_volts")]
    assert np.array(applied) == pytest.approx(np.array([[0, 4, 1.34], [0, 4, 1.5], [0, 4, 1.34]]))


def test_clamps_are_never_set_against_shared_inputs_for_a_test_of_shorts():
    bench, interlock = interlocked(cables="012")
    for clamp_volts in (3.5, 3.5, 2.5, 2.5, 2.5):
        interlock.respond(INPUTS, [clamp_volts])
    assert bench.volts["drive.2"] == 2.5


def test_a_drive_that_is_dead_from_the_start_is_named_before_any_step():
    bench, interlock = interlocked(sim={"faults": [{"kind": "dead_drive", "where": "A", "twin": "free"}]})
    assert steps_until_stopped(bench, interlock, "node A of the free twin does not follow") == 0


def test_a_drive_that_dies_two_steps_after_a_harmless_sag_is_named_at_once():
    fault = {"kind": "dead_drive", "where": "A", "twin": "free", "at_step": 2}
    bench, interlock = interlocked(sim={"faults": [fault]})
    misread(bench, freeC=lambda volts: 0.9 * volts)
    assert steps_until_stopped(bench, interlock, "node A of the free twin does not follow") == 2


@pytest.mark.parametrize(("step", "sound"), [(150, [0]), (450, []), (900, [])])
def test_edges_that_were_found_sound_become_suspect_again_every_450_steps(step, sound):
    _, interlock = interlocked()
    interlock.load({"volts": None, "steps": [step - 1, 0], "sound": [0]})
    interlock.respond(INPUTS)
    assert interlock.state()["sound"] == sound


@pytest.mark.parametrize(("step", "kept"), [(2, None), (3, HELD)])
def test_test_voltages_that_may_have_caused_a_sag_are_not_used_again(step, kept):
    bench, interlock = interlocked()
    interlock.load({"volts": None, "steps": [step - 1, 0], "test_volts": HELD})
    misread(bench, freeA=lambda volts: 0.96 * volts)
    interlock.respond(INPUTS)
    assert interlock.state()["test_volts"] == kept


def test_the_clamped_twins_inputs_stay_at_zero_until_it_is_first_clamped():
    bench, interlock = interlocked()
    interlock.respond(INPUTS)
    assert bench.live.keys() == {"drive.freeA", "drive.freeC", "drive.clampedB"}


def test_an_input_that_cannot_be_read_back_is_refused():
    with pytest.raises(InputError, match="node A of the free twin has no sense channel"):
        interlocked(unsensed=[("free", "A")])


def test_a_checkpoint_of_an_unconnected_interlock_connects_nothing():
    bench, interlock = interlocked()
    interlock.load(interlock.state())
    assert bench.calls == []


# Steps that the instrument refuses.


@pytest.mark.parametrize(("refusals", "swing"), [(1, 1 / 8), (2, 1 / 16)])
def test_a_refused_step_is_made_with_both_twins_shrunk_to_under_0_8_volts(refusals, swing):
    bench, interlock = interlocked()
    interlock.respond(INPUTS)
    bench.dio.fail("write_lines", times=refusals, error=OverloadError)
    interlock.clamp_and_tick(HELD)
    assert len(bench.steps) == 1
    assert stepped_at(bench) == [swing * volts for volts in INPUTS + HELD]
    assert interlock.swing == swing
    assert interlock.state()["volts"] == [swing * volts for volts in HELD]
    assert bench.details("sag") == [{"device": "dio", "swing": swing, "cause": "dio is away"}]
    assert ("at 12% swing" if refusals == 1 else "at 6.2% swing") in bench.events[0][1]


@pytest.mark.parametrize(("inputs", "held"), [([4.0, 0.5], [1.0, 1.0, 1.0]), ([1.0, 0.5], [1.0, 0.5, 4.0])])
def test_the_voltages_of_both_twins_count_toward_the_0_8_volts(inputs, held):
    bench, interlock = interlocked()
    interlock.respond(inputs)
    bench.dio.fail("write_lines", error=OverloadError)
    interlock.clamp_and_tick(held)
    assert interlock.swing == 1 / 8


def test_a_refused_step_is_not_made_at_a_swing_so_small_that_a_short_would_pass():
    bench, interlock = interlocked()
    interlock.respond(INPUTS)
    bench.dio.fail("write_lines", times=3, error=OverloadError)
    with pytest.raises(OverloadError, match="A smaller swing is no cure"):
        interlock.clamp_and_tick(HELD)
    assert bench.steps == []


def test_a_refused_step_is_never_tried_again_at_the_same_swing_or_a_larger_one():
    bench, interlock = interlocked()
    interlock.respond([0.5, 0.0])
    bench.dio.fail("write_lines", error=OverloadError)
    interlock.clamp_and_tick([0.5, 0.0, 0.3])
    assert interlock.swing == 0.5


def test_the_recorded_swing_is_the_interlocks_times_the_instruments():
    bench, interlock = interlocked()
    bench.dio.step_swing = lambda: 0.25
    with Rig(bench.rig.spec, devices=bench.instruments) as rig:
        interlock = SagInterlock(rig, "AC", "B")
        misread(bench, freeA=lambda volts: min(volts, 3.0))
        looks_into(bench, interlock)
    assert interlock.swing == 0.5 * 0.25


@pytest.mark.parametrize("steps_before", [1, 2, 3])
def test_an_interlock_that_is_loaded_from_a_checkpoint_applies_what_the_first_would_have(steps_before):
    applied = []
    for reloaded in (False, True):
        bench, interlock = interlocked()
        misread(bench, freeA=lambda volts: 0.96 * volts)
        for step in range(steps_before):
            interlock.respond(INPUTS)
            interlock.clamp_and_tick([*INPUTS, 2.0 + step / 10])
        bench.calls.clear()
        if reloaded:
            state = copy.deepcopy(interlock.state())
            interlock = SagInterlock(bench.rig, "AC", "B")
            interlock.load(state)
        for _ in range(3):
            interlock.respond(INPUTS)
            interlock.clamp_and_tick(HELD)
        applied.append(bench.given("write_volts"))
    assert applied[1] == applied[0]
