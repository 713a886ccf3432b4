"""The count of steps equals the changes of the trigger, and any doubt about it reaches the record."""

import pytest

from drivers import HardwareError
from drivers.errors import OverloadError, PowerLossError, UnreachableError
from tests.drivers.rig.logged_bench import APART, CASCADE_S, TOGETHER, Bench

carried_out_or_not = pytest.mark.parametrize("carried_out", [False, True], ids=["lost", "carried out"])


def flip_trigger(device):
    return lambda: device.set_lines(("trigger",), [not device.lines.get("trigger", False)])


def test_each_tick_is_one_change_of_the_trigger_and_nothing_else():
    bench = Bench().driven()
    bench.rig.tick()
    bench.rig.tick(0.25)
    assert [call.method for call in bench.calls] == ["write_lines", "sleep"] * 2
    assert bench.given("write_lines") == [{"trigger": True}, {"trigger": False}]
    assert bench.given("sleep") == pytest.approx([CASCADE_S, 0.25])
    assert bench.rig.ticks == 2


def test_ctrl_c_must_wait_until_a_steps_voltages_have_been_held():
    bench = Bench().driven()
    bench.rig.tick()
    assert all(call.guarded for call in bench.calls)


@carried_out_or_not
@pytest.mark.parametrize("earlier", [0, 1, 2])
def test_a_trigger_write_whose_link_fails_makes_exactly_one_step(carried_out, earlier):
    bench = Bench().driven()
    for _ in range(earlier):
        bench.rig.tick()
    bench.dio.fail("write_lines", carried_out=carried_out)
    bench.rig.tick()
    assert len(bench.steps) == earlier + 1
    assert bench.rig.ticks == earlier + 1
    assert bench.kinds == ["retry"]


@carried_out_or_not
def test_an_interrupted_write_is_read_back_counted_and_held_at_once(carried_out):
    bench = Bench().driven()
    bench.dio.fail("write_lines", error=KeyboardInterrupt, carried_out=carried_out)
    with pytest.raises(KeyboardInterrupt):
        bench.rig.tick()
    assert bench.rig.ticks == len(bench.steps)
    assert bench.details("last_trigger") == [{"sent": carried_out}]
    assert bench.events[0][1].endswith("stepped" if carried_out else "did not step")
    assert bench.given("sleep") == pytest.approx([CASCADE_S])
    assert not bench.rig.trigger.in_doubt


def test_an_interruption_is_not_hidden_by_a_failure_to_read_the_trigger_back():
    bench = Bench().driven()
    bench.dio.fail("write_lines", error=KeyboardInterrupt)
    bench.dio.fail("read_lines", error=HardwareError)
    with pytest.raises(KeyboardInterrupt):
        bench.rig.tick()
    assert bench.rig.trigger.in_doubt


def test_an_interruption_does_not_wait_for_a_link_that_is_down():
    bench = Bench().driven()
    bench.dio.fail("write_lines")
    bench.dio.fail("open", error=KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        bench.rig.tick()
    assert bench.order("open") == ["dio.open"]


@carried_out_or_not
def test_a_write_that_was_left_in_doubt_is_settled_before_the_next_step(carried_out):
    bench = Bench().driven()
    bench.dio.fail("write_lines", error=HardwareError, carried_out=carried_out)
    with pytest.raises(HardwareError):
        bench.rig.tick()
    bench.rig.tick()
    bench.rig.trigger.settle_doubt()
    assert len(bench.steps) == 1 + carried_out
    assert bench.rig.ticks == len(bench.steps)
    assert bench.kinds == ["last_trigger"]


@pytest.mark.parametrize("after_a_reconnection", [False, True])
def test_a_refused_step_is_not_counted_retried_or_left_in_doubt(after_a_reconnection):
    bench = Bench().driven()
    bench.rig.tick()
    if after_a_reconnection:
        bench.dio.fail("write_lines")
        bench.dio.before("write_lines")
    bench.dio.fail("write_lines", error=OverloadError)
    with pytest.raises(OverloadError):
        bench.rig.tick()
    assert bench.rig.ticks == 1
    assert not bench.rig.trigger.in_doubt
    assert bench.kinds == ["retry"] * after_a_reconnection


def test_a_step_that_a_reset_made_is_counted_and_recorded():
    bench = Bench(TOGETHER).driven()
    bench.rig.tick()
    bench.dac.fail("read_volts", meanwhile=bench.dac.reset)
    bench.rig.read()
    assert bench.rig.ticks == 2
    assert bench.kinds == ["stray_step", "device_reset", "trigger_unknown", "retry"]


@pytest.mark.parametrize(("method", "use"), [("read_volts", "read"), ("write_volts", "make_safe")])
def test_a_trigger_that_moves_away_and_back_as_the_switches_are_rewritten_counts_twice(method, use):
    bench = Bench(TOGETHER).driven()
    bench.dac.fail(method, meanwhile=flip_trigger(bench.dac))
    bench.dac.before("write_lines", flip_trigger(bench.dac))
    getattr(bench.rig, use)()
    assert bench.rig.ticks == 2
    assert bench.kinds.count("stray_step") == 2


@pytest.mark.parametrize("earlier", [0, 3])
def test_steps_beyond_the_one_that_was_asked_for_are_recorded_as_stray(earlier):
    bench = Bench().driven()
    for _ in range(earlier):
        bench.rig.tick()
    bench.dio.fail("write_lines", carried_out=True)
    bench.dio.before("write_lines", flip_trigger(bench.dio))
    bench.rig.tick()
    assert bench.rig.ticks == earlier + 3
    assert bench.kinds.count("stray_step") == 2


def test_steps_that_were_made_before_a_refusal_are_recorded_as_stray():
    bench = Bench().driven()
    bench.dio.fail("write_lines", carried_out=True)
    bench.dio.before("write_lines", flip_trigger(bench.dio))
    bench.dio.fail("write_lines", error=OverloadError)
    with pytest.raises(OverloadError):
        bench.rig.tick()
    assert bench.kinds.count("stray_step") == 2


def test_zeros_are_written_even_if_the_trigger_cannot_be_read():
    bench = Bench(TOGETHER).driven()
    bench.dac.fail("write_volts")
    bench.dac.fail("read_lines", error=RuntimeError)
    bench.rig.make_safe()
    assert bench.live == {}


def test_a_lost_write_is_in_doubt_if_nothing_on_its_device_would_show_a_reset():
    bench = Bench({**APART, "trigger": "own"}).driven()
    bench.rig.read()
    bench.own.fail("write_lines")
    bench.rig.tick()
    assert bench.kinds == ["trigger_unknown", "retry"]


def test_a_write_that_arrived_raises_no_doubt_even_if_nothing_would_show_a_reset():
    bench = Bench({**APART, "trigger": "own"}).driven()
    bench.own.fail("write_lines", carried_out=True)
    bench.rig.tick()
    assert bench.kinds == ["retry"]


def test_switches_that_are_all_open_cannot_rule_out_a_reset():
    bench = Bench().opened()
    bench.dio.fail("write_lines")
    bench.rig.tick()
    assert "trigger_unknown" in bench.kinds


@pytest.mark.parametrize(
    ("volts", "reset", "kinds"),
    [
        (-0.2, False, ["retry"]),
        (3.0, False, ["retry"]),
        (3.0, True, ["device_reset", "trigger_unknown", "retry"]),
        (0.1, False, ["trigger_unknown", "retry"]),
    ],
)
def test_with_no_switches_the_outputs_tell_a_lost_write_from_a_reset(volts, reset, kinds):
    bench = Bench(TOGETHER, cables="012", limits={"min_volts": -1}, unsensed=[("free", "B")]).opened()
    bench.rig.connect(free="ABC", check=False)
    bench.rig.drive(free={"A": volts, "B": 2.0})
    bench.dac.fail("write_lines", carried_out=reset, meanwhile=bench.dac.reset if reset else None)
    bench.rig.tick()
    assert bench.kinds == kinds


def test_a_trigger_that_moved_while_the_rig_was_closed_is_no_step_of_this_session():
    bench = Bench().opened()
    bench.rig.close()
    flip_trigger(bench.dio)()
    bench.dio.fail("read_lines")
    bench.rig.open()
    assert bench.rig.ticks == 0
    bench.rig.tick()
    assert bench.dio.lines["trigger"] is False


def test_a_trigger_that_fell_with_the_power_is_no_step():
    bench = Bench().driven()
    bench.rig.tick()
    bench.psu.on = False
    bench.dio.reset()
    bench.dio.fail("write_lines")
    with pytest.raises(PowerLossError):
        bench.rig.recovery.check_supply()
    assert bench.rig.ticks == 1
    assert "stray_step" not in bench.kinds


def test_a_level_that_could_not_be_read_after_a_loss_of_power_is_read_before_the_next_step():
    bench = Bench().driven()
    bench.rig.tick()
    bench.dio.reset()
    bench.dio.fail("read_lines", error=UnreachableError)
    with pytest.raises(PowerLossError):
        bench.rig.recovery.power_lost("a finding")
    bench.rig.tick()
    assert bench.dio.lines["trigger"] is True
    assert bench.kinds == ["power_loss"]
    bench.dio.fail("write_lines", carried_out=True)
    bench.dio.before("write_lines", flip_trigger(bench.dio))
    bench.rig.tick()
    assert bench.kinds.count("stray_step") == 2


def test_no_step_is_made_on_a_device_that_was_given_up_on_until_the_supply_is_checked():
    bench = Bench(TOGETHER).driven()
    bench.dac.fail("read_volts", times=6)
    with pytest.raises(UnreachableError):
        bench.rig.read()
    bench.psu.on = False
    with pytest.raises(PowerLossError):
        bench.rig.tick()
    assert bench.steps == []


def test_a_step_can_be_made_once_a_device_that_was_given_up_on_is_back():
    bench = Bench(TOGETHER).driven()
    bench.dac.fail("read_volts", times=6)
    with pytest.raises(UnreachableError):
        bench.rig.read()
    bench.rig.tick()
    assert len(bench.steps) == 1


def test_a_lost_write_to_a_latched_trigger_raises_no_doubt():
    bench = Bench({**APART, "trigger": "own"}).driven()
    bench.own.keeps_trigger = lambda: True
    bench.own.fail("write_lines")
    bench.rig.tick()
    assert bench.kinds == ["retry"]


def test_a_stray_step_that_was_seen_is_not_also_put_in_doubt():
    bench = Bench(TOGETHER).opened()
    bench.dac.fail("read_volts", meanwhile=flip_trigger(bench.dac))
    bench.rig.read()
    assert bench.kinds == ["stray_step", "retry"]


def test_one_output_that_kept_its_voltage_rules_out_a_reset():
    bench = Bench(TOGETHER, cables="01").driven()
    bench.misread = lambda channel, volts: 0.0 if channel == "sense.freeC" else volts
    bench.dac.fail("write_lines")
    bench.rig.tick()
    assert bench.kinds == ["retry"]
