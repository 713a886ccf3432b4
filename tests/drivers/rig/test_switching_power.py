"""The boards are switched with every signal low, and are never driven on a wrong supply."""

import math

import pytest

from drivers import HardwareError, InputError
from tests.drivers.rig.logged_bench import APART, WRITES, Bench, Instrument


class Metered(Instrument):
    """A supply of one channel. Its meter gives each of `measured` in turn, and then the last."""

    setting = 5.0
    measured = (5.0,)

    def supply_setting(self, channels):
        return [self.setting]

    def supply_measurement(self, channels):
        volts, *later = self.measured
        self.measured = later or [volts]
        return [volts]


def metered_bench(stated=5.0):
    bench = Bench(kinds={"psu": Metered}, wiring={"supply_volts": stated})
    bench.psu.setting = stated
    return bench.opened()


def two_supplies():
    wiring = {"supply": ["psu:plus", "second:minus"], "supply_volts": [5.0, -3.0]}
    bench = Bench({**APART, "unused": "second"}, kinds={"psu": Metered, "second": Metered}, wiring=wiring)
    bench.second.setting = -3.0
    bench.second.measured = [-3.0]
    return bench.opened()


@pytest.mark.parametrize("ticks", [0, 1])
def test_every_signal_is_low_before_the_supply_is_switched(ticks):
    bench = Bench().driven()
    for _ in range(ticks):
        bench.rig.tick()
    high = []
    bench.psu.before("set_power", lambda: high.append([*bench.live, *filter(bench.dio.lines.get, bench.dio.lines)]))
    bench.rig.power_cycle()
    assert high == [[]]
    assert bench.kinds == ["power_cycle"]
    assert bench.requests == []


def test_supplies_go_off_in_reverse_order_and_on_in_order_with_a_wait_after_each():
    bench = two_supplies()
    bench.rig.power_cycle()
    calls = [call for call in bench.calls if call.method in ("set_power", "sleep")]
    assert [(call.device, *call.arguments) for call in calls] == [
        *[("second", False), ("psu", False), ("clock", 1.0)],
        *[("psu", True), ("second", True), ("clock", 0.2)],
    ]
    assert all(call.guarded for call in calls)


def test_a_reconnection_while_the_supply_is_off_on_purpose_is_no_loss_of_power():
    bench = Bench().driven()
    bench.psu.fail("set_power", carried_out=True)
    bench.rig.power_cycle()
    assert bench.kinds == ["retry", "power_cycle"]


def test_a_power_cycle_that_nobody_can_make_changes_nothing():
    bench = Bench(wiring={"supply": []}).driven()
    bench.rig.operator = None
    with pytest.raises(InputError, match="takes an operator"):
        bench.rig.power_cycle()
    assert bench.calls == []


def test_a_wired_supply_needs_no_operator():
    bench = Bench().opened()
    bench.rig.operator = None
    bench.rig.power_cycle()
    assert bench.given("set_power") == [False, True]


def test_a_supply_that_is_set_wrong_is_not_switched_on():
    bench = metered_bench()
    bench.psu.setting = 12.0
    with pytest.raises(HardwareError, match="is set to 12 V"):
        bench.rig.power_cycle()
    assert bench.order("set_power") == []


@pytest.mark.parametrize("stated", [5.0, -5.0])
@pytest.mark.parametrize("share", [0.94, 1.06, -1, math.nan])
@pytest.mark.parametrize("wrong", ["setting", "measurement"])
def test_no_switch_closes_on_a_supply_that_is_over_five_percent_off(stated, share, wrong):
    bench = metered_bench(stated)
    bench.psu.measured = [stated]
    if wrong == "setting":
        bench.psu.setting = share * stated
    else:
        bench.psu.measured = [share * stated]
    with pytest.raises(HardwareError, match=r"wiring\.supply_volts"):
        bench.rig.connect(free="A")
    assert bench.closed_switches == set()


@pytest.mark.parametrize("stated", [5.0, -5.0])
def test_a_supply_has_five_readings_in_which_to_rise_to_within_five_percent(stated):
    bench = metered_bench(stated)
    bench.psu.measured = [share * stated for share in (0, 0.2, 0.5, 0.9, 0.96)]
    bench.rig.power_cycle()
    assert bench.psu.on
    assert bench.given("sleep") == [1.0] + [0.2] * 5


def test_a_supply_that_stays_low_is_switched_off_again():
    bench = metered_bench()
    bench.psu.measured = [2.0] * 5 + [5.0]
    with pytest.raises(HardwareError, match="measures 2 V"):
        bench.rig.power_cycle()
    assert not bench.psu.on


@pytest.mark.parametrize("first_volts", [5.0, 1.0], ids=["the other is right", "the other is rising"])
def test_one_rail_that_is_too_high_has_all_switched_off_with_no_wait(first_volts):
    bench = two_supplies()
    bench.psu.measured = [first_volts]
    bench.second.measured = [-6.0]
    with pytest.raises(HardwareError, match="measures -6 V"):
        bench.rig.power_cycle()
    assert bench.order("sleep", *WRITES)[-4:] == [
        "second.set_power",
        "clock.sleep",
        "second.set_power",
        "psu.set_power",
    ]
    assert bench.given("set_power")[-2:] == [False, False]


@pytest.mark.parametrize(("kind", "warned"), [(Instrument, True), (Metered, False)])
def test_the_operator_is_told_if_the_supply_cannot_be_measured(kind, warned, caplog):
    Bench(kinds={"psu": kind}, wiring={"supply_volts": 5.0}).opened().rig.power_cycle()
    assert ("check with a meter" in caplog.text) == warned
