"""What opening, making safe and closing send to the instruments, and in which order."""

import time

import pytest

from drivers import HardwareError, InputError, LinkError, Rig, RigBusyError
from drivers.errors import UnreachableError
from drivers.rig.clock import WallClock
from drivers.spec.tuning import Tuning, wiring_digest
from drivers.spec.wiring import Terminal
from tests.drivers.rig.logged_bench import APART, DRIVEN, FREE_A, TOGETHER, WRITES, Bench, Instrument
from tests.support import sim_rig

TWO_DACS = {**APART, "drive.freeC": "other"}


@pytest.mark.parametrize(("homes", "lines"), [(APART, "dio"), (TOGETHER, "dac")], ids=["apart", "together"])
def test_outputs_go_to_zero_before_any_switch_opens(homes, lines):
    bench = Bench(homes).driven()
    bench.rig.make_safe()
    assert bench.order(*WRITES) == ["dac.write_volts", f"{lines}.write_lines"]
    assert bench.live == {}
    assert bench.closed_switches == set()


def test_opening_clears_what_an_earlier_program_left_on_and_makes_no_step():
    bench = Bench()
    bench.dac.set_volts(("drive.clampedB",), [3.0])
    bench.dio.set_lines(("switch.clampedB", "trigger"), [True, True])
    bench.steps.clear()
    bench.rig.open()
    assert bench.live == {}
    assert bench.closed_switches == set()
    assert bench.steps == []
    assert bench.rig.trigger.level is True


def test_opening_an_open_rig_changes_nothing():
    bench = Bench().driven()
    bench.rig.open()
    assert bench.calls == []


def test_connecting_takes_the_old_voltages_away_before_it_closes_only_the_new_switches():
    bench = Bench().driven()
    bench.rig.connect_terminals([Terminal("free", "B"), Terminal("clamped", "C")])
    assert bench.order(*WRITES)[0] == "dac.write_volts"
    assert bench.live == {}
    assert bench.closed_switches == {"switch.freeB", "switch.clampedC"}


@pytest.mark.parametrize("error", [LinkError, RuntimeError])
def test_a_device_that_fails_delays_no_other_and_is_then_tried_again(error):
    bench = Bench(TWO_DACS).driven()
    bench.dac.fail("write_volts", error=error)
    bench.rig.make_safe()
    expected = ["dac.write_volts", "other.write_volts", "dio.write_lines", "dac.open", "dac.write_volts"]
    assert bench.order("open", *WRITES) == expected
    assert not bench.rig.energised


@pytest.mark.parametrize("error", [LinkError, RuntimeError])
def test_a_device_that_cannot_be_made_safe_is_named_and_the_others_are_still_zeroed(error):
    bench = Bench(TWO_DACS).driven()
    bench.dac.fail("write_volts", times=99, error=error)
    bench.other.fail("write_volts")
    with pytest.raises(UnreachableError, match="dac could not be made safe, and its outputs may be live"):
        bench.rig.make_safe()
    assert bench.live == {"drive.freeA": 4.0}
    assert bench.rig.energised


def test_making_safe_gives_up_after_three_evenly_spaced_attempts_that_ctrl_c_does_not_cut_short():
    bench = Bench().driven()
    bench.dac.fail("write_volts", times=99, meanwhile=lambda: bench.rig.guard.post(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        bench.rig.make_safe()
    assert bench.order("open") == ["dac.open"] * 3
    assert bench.given("sleep") == [0.2, 0.2]


def test_connecting_outwaits_a_fault_that_the_quick_attempts_do_not():
    bench = Bench().driven()
    bench.dac.fail("write_volts", times=6)
    bench.rig.connect(free="B")
    assert bench.live == {}
    bench.dac.fail("write_volts", times=6)
    with pytest.raises(UnreachableError):
        bench.rig.make_safe()


def test_connecting_does_not_outwait_a_device_that_was_given_up_on_before():
    bench = Bench().driven()
    bench.dac.fail("write_volts", times=10)
    with pytest.raises(UnreachableError):
        bench.rig.make_safe()
    with pytest.raises(UnreachableError, match="could not be made safe"):
        bench.rig.connect(free="B")


def test_a_halted_rig_can_be_made_safe_and_nothing_else():
    bench = Bench().driven()
    bench.rig.guard.halt = SystemExit()
    for use in (bench.rig.tick, bench.rig.read, lambda: bench.rig.drive(free={"A": 1.0})):
        with pytest.raises(SystemExit):
            use()
        with pytest.raises(SystemExit), bench.rig.guard:
            use()
    assert bench.calls == []
    assert not bench.rig.trigger.in_doubt
    bench.rig.close()
    assert bench.live == {}
    with pytest.raises(SystemExit):
        bench.rig.tick()


def test_a_rig_is_energised_only_while_an_output_is_away_from_zero():
    bench = Bench()
    assert not bench.rig.energised
    rig = bench.driven().rig
    assert rig.energised
    rig.drive(free={"A": 0.0, "C": 0.0})
    assert not rig.energised


def test_closing_makes_safe_and_closes_every_device_once():
    bench = Bench().driven()
    bench.rig.close()
    bench.rig.close()
    assert bench.live == {}
    assert sorted(bench.order("close")) == ["dac.close", "dio.close", "psu.close"]
    assert bench.rig.identities == {"dio": None, "dac": None, "psu": None}


def test_a_closed_rig_sends_nothing_even_through_outputs_that_were_kept():
    bench = Bench().driven()
    outputs = bench.rig.connection.outputs([FREE_A])
    bench.rig.close()
    bench.calls.clear()
    for use in (bench.rig.tick, bench.rig.read, bench.rig.make_safe):
        with pytest.raises(InputError, match="not open"):
            use()
    with pytest.raises(InputError, match="has been closed"):
        outputs.write([1.0])
    with pytest.raises(InputError, match="has been closed"), bench.rig.guard:
        outputs.write([1.0])
    assert bench.calls == []
    assert not bench.rig.energised


def test_the_lock_is_held_until_closing_even_if_that_fails():
    first, second = Bench(), Bench()
    first.dac.resources = second.dac.resources = lambda: ["the same instrument"]
    first.driven()
    with pytest.raises(RigBusyError):
        second.rig.open()
    assert second.calls == []
    first.dac.fail("write_volts", times=4)
    with pytest.raises(UnreachableError):
        first.rig.close()
    with second.rig:
        assert second.dac.is_open
    with first.rig:
        assert first.live == {}


def test_a_fault_of_an_earlier_opening_does_not_reach_the_next_ones_record():
    bench = Bench().driven()
    bench.dac.fail("write_volts", times=4)
    with pytest.raises(UnreachableError):
        bench.rig.close()
    assert bench.driven().events == []


def test_a_device_that_answers_is_opened_only_once():
    bench = Bench()
    bench.rig.open()
    assert bench.order("open") == ["dio.open", "dac.open", "psu.open"]


def test_opening_is_tried_three_times():
    bench = Bench()
    bench.dac.fail("open", times=2)
    bench.rig.open()
    expected = ["open", "close", "open", "close", "open", "write_volts"]
    assert [call.method for call in bench.calls if call.device == "dac"] == expected


def test_opening_names_every_missing_device_and_still_zeroes_the_others():
    bench = Bench(TWO_DACS)
    bench.other.set_volts(("drive.freeC",), [3.0])
    bench.dio.fail("open", times=3)
    bench.dac.fail("open", times=3)
    with pytest.raises(HardwareError, match=r"^dio is away\ndac is away\nThe outputs of dac were not reached"):
        bench.rig.open()
    assert bench.live == {}
    assert not bench.other.is_open


def test_a_rig_whose_outputs_cannot_be_zeroed_does_not_open():
    bench = Bench()
    bench.dac.fail("write_volts", times=4)
    with pytest.raises(HardwareError, match="may be live"):
        bench.rig.open()


# Work by hand.


def test_the_outputs_are_at_zero_whenever_the_operator_is_asked_to_touch_the_boards():
    bench = Bench(cables="01", wiring={"supply": []})
    for ask in (bench.rig.power_cycle, lambda: bench.rig.cut("A-B"), lambda: bench.rig.connect(free="B")):
        bench.driven()
        ask()
        assert bench.given("asked") == [{}]


def test_a_cut_is_recorded_only_if_someone_made_it():
    bench = Bench().driven()
    bench.rig.cut("B-A")
    bench.rig.operator = None
    with pytest.raises(InputError, match="takes an operator"):
        bench.rig.cut("B-C")
    assert bench.rig.cut_edges == {"A-B"}
    assert bench.details("cut") == [{"edge": "A-B"}]


def test_a_bench_that_can_cut_its_own_edge_does_so():
    with Rig(sim_rig(["A-B", "B-C"], ideal=True)) as rig:
        rig.cut("B-C")
        rig.connect(free="AC")
        rig.drive(free={"A": 4.0, "C": 1.0})
        assert rig.read()["B"] == pytest.approx(4.0, abs=1e-3)


def test_checked_cables_are_left_at_zero_and_are_not_asked_for_again():
    bench = Bench(cables="01").opened()
    bench.rig.connect(free="AC")
    assert bench.live == {}
    bench.rig.connect(free="AC")
    assert len(bench.requests) == 1


def test_cables_that_were_not_checked_are_asked_for_again():
    bench = Bench(cables="01").opened()
    bench.rig.connect(free="AC")
    bench.rig.connect(free="B", check=False)
    bench.rig.connect(free="AC", check=False)
    bench.rig.connect(free="AC")
    assert len(bench.requests) == 4


def test_zeroing_after_a_check_of_the_cables_outwaits_a_fault_that_the_quick_attempts_do_not():
    sound, bench = Bench(cables="01").opened(), Bench(cables="01").opened()
    sound.rig.connect(free="AC")
    for _ in sound.given("write_volts")[:-1]:
        bench.dac.before("write_volts")
    bench.dac.fail("write_volts", times=6)
    bench.rig.connect(free="AC")
    assert bench.live == {}


def test_swapped_cables_are_refused_and_left_at_zero():
    bench = Bench(cables="01").opened()
    bench.rig.operator = lambda request: bench.sim.plug({"drive.0": "free.C", "drive.1": "free.A"})
    with pytest.raises(HardwareError, match="the patch is not as planned"):
        bench.rig.connect(free="AC")
    assert bench.live == {}


# What a rig takes from its devices, its tuning and a checkpoint.


def test_a_tuning_is_dropped_when_another_instrument_is_opened(caplog):
    bench = Bench().opened()
    rig = bench.rig
    unmeasured = dict.fromkeys(["gain_sigma", "meter_ohms", "hum_volts", "hum_hz", "settle_s"])
    measured = {"channels": {"dac:drive.freeA": {"gain": 2.0}}, "series_ohms": {}, "noise_volts": 0}
    rig.use_tuning(Tuning(saved="", devices=rig.identities, wiring=wiring_digest(rig.spec), **measured, **unmeasured))
    rig.close()
    assert bench.driven().volts["drive.freeA"] == 2.0
    rig.close()
    bench.dac.identity = "dac no. 2"
    assert bench.driven().live == DRIVEN
    assert "no longer fits" in caplog.text


class Checkpointed(Instrument):
    accepts = True

    def dump_state(self):
        return {"of": self.name}

    def load_state(self, state, outlived):
        self.loaded = (state, outlived)
        return self.accepts


def checkpointed_bench(**settings):
    return Bench(kinds=dict.fromkeys(APART.values(), Checkpointed), **settings)


def test_the_cables_are_asked_for_again_after_a_checkpoint_is_loaded():
    bench = checkpointed_bench(cables="01").driven()
    bench.rig.load_state(bench.rig.dump_state())
    bench.rig.connect(free="AC")
    assert len(bench.requests) == 2


def test_a_checkpoint_brings_back_the_devices_the_trigger_and_the_connection():
    old = checkpointed_bench().driven()
    old.rig.tick()
    new = checkpointed_bench().opened()
    assert new.rig.load_state(old.rig.dump_state()) is True
    assert new.dac.loaded == ({"of": "dac"}, False)
    assert new.rig.trigger.level is True
    assert new.rig.connection.drives == old.rig.connection.drives


def test_a_checkpoint_is_not_taken_on_unless_every_device_takes_it():
    state = checkpointed_bench().driven().rig.dump_state()
    bench = checkpointed_bench().opened()
    assert bench.rig.load_state(None) is False
    assert bench.rig.load_state({**state, "devices": {"another": {}}}) is False
    bench.psu.accepts = False
    assert bench.rig.load_state(state) is False
    lasting = Bench(kinds={"dio": Checkpointed}).opened()
    assert lasting.rig.load_state(state) is False
    assert lasting.rig.dump_state() is None


@pytest.mark.parametrize("restarts", [False, True])
def test_opening_may_step_only_if_it_restarts_the_triggers_instrument(restarts):
    bench = Bench()
    assert not bench.rig.opening_may_step
    bench.dio.restarts_on_opening = lambda: restarts
    assert bench.rig.opening_may_step == restarts


def test_the_dither_is_the_widest_that_any_device_needs():
    bench = Bench()
    assert bench.rig.dither_volts == 0
    bench.dac.dither_volts = lambda: 0.03
    bench.dio.dither_volts = lambda: 0.01
    assert Rig(bench.rig.spec, devices=bench.instruments).dither_volts == 0.03


@pytest.mark.slow
def test_real_time_is_not_skipped_even_for_a_short_wait(monkeypatch):
    waits_s = []
    monkeypatch.setattr(time, "sleep", waits_s.append)
    WallClock().sleep(1e-4)
    assert waits_s == [1e-4]


def test_a_rig_keeps_real_time_unless_a_device_has_its_own():
    class Timeless(Instrument):
        now = None

    assert isinstance(Bench(kinds=dict.fromkeys(APART.values(), Timeless)).rig.clock, WallClock)
