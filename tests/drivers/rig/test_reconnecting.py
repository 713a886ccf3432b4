"""What is checked and put back after a link fails, and in which order."""

import pytest

from drivers import HardwareError
from drivers.errors import PowerLossError, UnreachableError
from tests.drivers.rig.logged_bench import (
    CASCADE_S,
    DRIVEN,
    FREE_A,
    FREE_C,
    SWITCHED,
    TOGETHER,
    WRITES,
    Bench,
    Instrument,
)


def switch_off(bench):
    return lambda: setattr(bench.psu, "on", False)


def test_another_instrument_at_the_same_address_is_given_nothing_and_is_left_closed():
    bench = Bench().driven()
    bench.dac.fail("read_volts")
    bench.dac.identity = "dac no. 2"
    with pytest.raises(UnreachableError, match=r"was 'dac no\. 1' and came back as 'dac no\. 2'"):
        bench.rig.read()
    assert bench.order(*WRITES) == []
    assert not bench.dac.is_open


@pytest.mark.parametrize(("settle_s", "wait_s"), [(0.001, CASCADE_S), (0.5, 0.5)])
def test_a_reconnection_checks_the_supply_then_rewrites_then_waits_and_only_then_reads(settle_s, wait_s):
    bench = Bench(timing={"settle_s": settle_s}).driven()
    bench.dac.fail("read_volts")
    bench.rig.read()
    expected = ["dac.close", "dac.open", "psu.powered", "dac.write_volts", "clock.sleep", "dac.read_volts"]
    assert [f"{call.device}.{call.method}" for call in bench.calls[1:]] == expected
    assert bench.given("sleep") == pytest.approx([wait_s])


def test_a_reconnection_is_recorded_and_counted_once():
    bench = Bench().driven()
    bench.dac.fail("read_volts")
    bench.dac.fail("close", error=HardwareError)
    bench.rig.read()
    bench.rig.read()
    assert bench.kinds == ["retry"]
    assert bench.details("retry") == [{"device": "dac", "attempts": 1}]
    assert bench.rig.recovery.count == 1


@pytest.mark.parametrize("method", ["read_volts", "write_volts"])
def test_a_call_that_fails_inside_guarded_work_is_made_again(method):
    bench = Bench().driven()
    bench.dac.fail(method, meanwhile=bench.dac.reset)
    with bench.rig.guard:
        bench.rig.drive(free={"A": 2.0})
        assert bench.rig.read()["B"] == pytest.approx(1.5)


def test_a_reconnection_while_making_safe_is_counted_once():
    bench = Bench().driven()
    bench.dac.fail("write_volts")
    bench.rig.make_safe()
    bench.rig.read()
    assert bench.rig.recovery.count == 1
    assert bench.kinds == ["retry"]


def test_the_wait_between_attempts_doubles_up_to_half_a_minute():
    bench = Bench(timing={"reconnect_s": 5}).driven()
    bench.dac.fail("read_volts")
    times_s = [bench.now_s]
    bench.dac.fail("open", times=99, error=HardwareError, meanwhile=lambda: times_s.append(bench.now_s))
    with pytest.raises(UnreachableError, match="gave up on dac after 5 reconnections"):
        bench.rig.read()
    assert [time_s - times_s[0] for time_s in times_s[1:]] == pytest.approx([0, 5, 15, 35, 65])


def test_ctrl_c_ends_the_wait_for_a_device():
    bench = Bench().driven()
    bench.dac.fail("read_volts", times=2, meanwhile=lambda: bench.rig.guard.post(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        bench.rig.read()
    assert bench.order("open") == ["dac.open"]


def test_a_device_that_was_given_up_on_is_checked_before_it_is_driven_again():
    bench = Bench().driven()
    bench.dac.fail("read_volts", times=6)
    with pytest.raises(UnreachableError):
        bench.rig.read()
    bench.psu.on = False
    with pytest.raises(PowerLossError), bench.rig.guard:
        bench.rig.drive(free={"A": 5.0})
    assert 5.0 not in [volts["drive.freeA"] for volts in bench.given("write_volts")]


def test_a_reset_device_gets_its_outputs_and_switches_back_and_is_reported():
    bench = Bench({**TOGETHER, "trigger": "dio"}).driven()
    bench.dac.fail("read_volts", times=2, meanwhile=bench.dac.reset)
    bench.rig.read()
    assert bench.live == DRIVEN
    assert bench.closed_switches == SWITCHED
    assert bench.kinds == ["device_reset", "retry"]
    bench.dac.fail("read_volts", meanwhile=bench.dac.reset)
    bench.rig.read()
    assert bench.details("device_reset") == [{"device": "dac"}] * 2


def test_the_newest_write_to_an_output_is_the_one_that_is_put_back():
    bench = Bench().driven()
    connection = bench.rig.connection
    connection.write([FREE_A], [3.0])
    connection.write([FREE_A, FREE_C], [2.0, 1.0])
    bench.dac.fail("read_volts", meanwhile=bench.dac.reset)
    bench.rig.read()
    assert bench.volts["drive.freeA"] == 2.0


def test_voltages_from_before_the_rig_was_made_safe_are_never_put_back():
    bench = Bench(TOGETHER).driven()
    bench.rig.make_safe()
    bench.dac.fail("read_volts")
    bench.rig.read()
    assert bench.live == {}
    assert bench.closed_switches == set()


@pytest.mark.parametrize("carried_out", [False, True])
def test_a_failed_write_to_the_switches_is_not_taken_for_a_reset(carried_out):
    bench = Bench().opened()
    bench.dio.before("write_lines")
    bench.dio.fail("write_lines", carried_out=carried_out)
    bench.rig.connect(free="AC")
    assert bench.closed_switches == SWITCHED
    assert bench.kinds == ["retry"]


def test_a_reset_during_a_write_to_one_switch_shows_in_the_others():
    bench = Bench().opened()
    bench.dio.before("write_lines")
    bench.dio.fail("write_lines", meanwhile=lambda: bench.dio.set_lines(("switch.freeB",), [True]))
    bench.rig.connect(free="AC")
    assert "device_reset" in bench.kinds
    assert bench.closed_switches == SWITCHED


class SelfReporting(Instrument):
    def report_to(self, notify):
        self.notify = notify


@pytest.mark.parametrize(
    ("keeps_trigger", "kinds"), [(True, ["own", "retry"]), (False, ["own", "device_reset", "trigger_unknown", "retry"])]
)
def test_a_device_that_reports_its_own_resets_is_second_guessed_only_if_they_move_the_trigger(keeps_trigger, kinds):
    bench = Bench(TOGETHER, kinds={"dac": SelfReporting}).driven()
    bench.dac.keeps_trigger = lambda: keeps_trigger
    bench.dac.fail("read_volts", meanwhile=bench.dac.reset)
    bench.dac.before("open", lambda: bench.dac.notify("own", "it restarted"))
    bench.rig.read()
    assert bench.kinds == kinds


# The supply.


def test_boards_that_lost_power_get_no_voltage_back_and_the_loss_is_recorded():
    bench = Bench().driven()
    bench.dac.fail("read_volts", meanwhile=switch_off(bench))
    with pytest.raises(PowerLossError):
        bench.rig.read()
    assert [volts for volts in bench.given("write_volts") if any(volts.values())] == []
    assert bench.live == {}
    assert bench.kinds == ["power_loss"]


def test_a_loss_of_power_is_reported_once():
    bench = Bench().driven()
    bench.psu.on = False
    with pytest.raises(PowerLossError):
        bench.rig.connect(free="A")
    with pytest.raises(HardwareError, match="the boards' supply is off"):
        bench.rig.connect(free="A")
    assert bench.closed_switches == set()


def test_a_loss_of_power_is_still_raised_if_the_rig_cannot_be_made_safe():
    bench = Bench().driven()
    bench.dac.fail("write_volts", times=4)
    with pytest.raises(PowerLossError) as raised:
        bench.rig.recovery.power_lost("a finding")
    assert "may be live" in raised.value.__notes__[0]


def test_a_loss_of_power_is_still_raised_if_the_trigger_cannot_be_read():
    bench = Bench().driven()
    bench.dio.fail("read_lines", error=HardwareError)
    with pytest.raises(PowerLossError):
        bench.rig.recovery.power_lost("a finding")


def test_nothing_is_put_back_while_the_supply_cannot_be_read():
    bench = Bench().driven()
    bench.dac.fail("read_volts")
    bench.psu.fail("powered", times=99)
    with pytest.raises(UnreachableError, match=r"^dac is back, but the boards' supply cannot be read"):
        bench.rig.read()
    assert bench.order(*WRITES) == []
    assert bench.order("open").count("dac.open") == 1


def test_making_safe_writes_its_zeros_before_it_finds_a_loss_of_power():
    bench = Bench().driven()
    bench.dac.fail("write_volts", meanwhile=switch_off(bench))
    bench.psu.fail("powered")
    with pytest.raises(PowerLossError):
        bench.rig.make_safe()
    assert bench.order("write_volts", "powered")[:3] == ["dac.write_volts", "dac.write_volts", "psu.powered"]


def test_a_silent_supply_or_trigger_does_not_make_a_safe_rig_count_as_unsafe():
    bench = Bench().driven()
    bench.dio.fail("write_lines")
    bench.dio.fail("read_lines", times=99)
    bench.psu.fail("powered", times=99)
    bench.rig.make_safe()
    assert bench.closed_switches == set()
    assert bench.order("open").count("psu.open") == 3


@pytest.mark.parametrize("method", ["read_volts", "write_volts"])
def test_boards_that_were_not_seen_powered_since_opening_have_lost_nothing(method):
    bench = Bench().driven()
    bench.rig.close()
    bench.psu.on = False
    bench.rig.open()
    bench.dac.fail(method)
    bench.rig.read()
    bench.rig.make_safe()
    assert bench.kinds == ["retry"]
