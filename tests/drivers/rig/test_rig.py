import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import HardwareError, InputError, Rig, RigBusyError
from drivers.spec.rig_file import rig_from_tables
from tests.support import bench_of, read_json, sim_rig, sim_tables

DIVIDER = ["A-B", "B-C"]


def wired(**extra):
    """A divider on named channels of a simulated bench."""
    rows = {
        twin: {node: {kind: f"sim:{kind}.{twin}{node}" for kind in ("drive", "switch", "sense")} for node in "ABC"}
        for twin in ("free", "clamped")
    }
    return sim_tables(DIVIDER, ideal=True, tables={"wiring": {"trigger": "sim:t", **rows, **extra}})


def test_a_node_is_driven_only_while_connected():
    with Rig(sim_rig(DIVIDER, ideal=True)) as rig:
        rig.connect(both="AC", clamped="B")
        rig.drive(free={"A": 4, "C": 1}, clamped={"A": 4, "B": 3, "C": 1})
        assert (rig.read("free")["B"], rig.read("clamped")["B"]) == pytest.approx((2.5, 3))
        with pytest.raises(InputError, match="node B of the free twin is not connected"):
            rig.drive(free={"B": 1})


@pytest.mark.slow
@given(st.floats().filter(lambda volts: not 0 <= volts <= 5))
def test_a_voltage_outside_the_limits_sets_no_output(volts):
    with Rig(sim_rig(DIVIDER)) as rig:
        rig.connect(free="AC")
        with pytest.raises(InputError, match="node C of the free twin is outside the limits"):
            rig.drive(free={"A": 1, "C": volts})
        assert not any(bench_of(rig).state().output_volts)


@pytest.mark.parametrize("ticks", [0, 1, 2, 3])
def test_opening_closing_and_making_safe_never_step(ticks):
    for round_ in (1, 2):
        with Rig(sim_rig(DIVIDER, state_file="board.json")) as rig:
            rig.connect(both="AC")
            rig.drive(free={"A": 5})
            for _ in range(ticks):
                rig.tick()
            rig.make_safe()
            rig.connect(both="A")
            rig.drive(clamped={"A": 5})
        state = read_json("board.json")
        assert state["steps"] == round_ * ticks
        assert any(state["output_volts"]) is False
        assert state["closed_terminals"] == []


def test_a_closed_rig_refuses_by_name():
    rig = Rig(sim_rig(DIVIDER))
    for call in (rig.tick, rig.read, rig.connect):
        with pytest.raises(InputError, match="not open"):
            call()


def test_corrections_undo_each_channels_gain_and_offset():
    errors = {
        "sim:drive.freeA": {"gain": 1.25, "offset_volts": 0.5},
        "sim:sense.freeB": {"gain": 0.5, "offset_volts": 1},
    }
    with Rig(rig_from_tables(wired(corrections=errors))) as rig:
        rig.connect(free="A")
        rig.drive(free={"A": 3})
        # These channels are in truth perfect, so each correction shows as an error.
        assert rig.read() == pytest.approx({"A": 2, "B": 2, "C": 2} | {"B": (2 - 1) / 0.5})
        rig.drive(free={"A": 5})
        assert rig.read() == pytest.approx({"A": 3.6, "B": 5.2, "C": 3.6})
        rig.make_safe()
        assert not any(bench_of(rig).state().output_volts)


def test_a_missing_channel_is_named_with_its_cure():
    tables = wired()
    del tables["wiring"]["free"]["B"]
    with Rig(rig_from_tables(tables)) as rig:
        with pytest.raises(InputError, match=r"node B of the free twin has no sense channel; add one under \[wiring"):
            rig.read("free", "B")
        with pytest.raises(InputError, match="node B of the free twin has no drive"):
            rig.connect(both="B")


def test_a_power_cycle_takes_the_signals_away_first():
    with Rig(sim_rig(DIVIDER)) as rig:
        rig.connect(both="AC")
        rig.drive(free={"A": 5}, clamped={"A": 5})
        rig.tick()
        rig.power_cycle()
        bench = bench_of(rig)
        assert bench.state().free_codes == [64, 64]
        assert bench.state().steps == 0
        assert bench.unsafe_power_switches == 0
        rig.tick()
        assert bench.state().steps == 1


def test_unpowered_boards_are_not_driven():
    with Rig(sim_rig(DIVIDER)) as rig:
        bench_of(rig).set_power(("supply",), False)
        with pytest.raises(HardwareError, match="supply is off; switch it on with `twinrig reset`"):
            rig.connect(both="A")


def test_a_rig_with_no_supply_asks_the_operator_to_cycle_the_power():
    asked = []
    with Rig(rig_from_tables(wired()), operator=asked.append) as rig:
        rig.power_cycle()
    assert "supply off" in asked[0].text


def test_a_second_owner_is_refused_and_told_who_holds_the_rig():
    with Rig(sim_rig(state_file="board.json")), pytest.raises(RigBusyError, match=r"in use by process \d+"):
        Rig(sim_rig(state_file="./board.json")).open()
    with Rig(sim_rig(state_file="board.json")) as rig:
        assert rig.ticks == 0


def test_a_lasting_overload_names_its_node():
    # Zero-centred noise as large as the range overloads the input on most readings.
    with Rig(sim_rig(DIVIDER, read_noise_volts=1e4)) as rig, pytest.raises(HardwareError, match=r"node B .* overload"):
        rig.read("free", "B")


def test_a_brief_overload_is_read_again_and_reported():
    kinds = []
    with Rig(sim_rig(DIVIDER, read_noise_volts=5)) as rig:
        rig.listeners.append(lambda kind, message, **details: kinds.append(kind))
        readings = [rig.read("free", "B")["B"] for _ in range(200)]
    assert all(map(math.isfinite, readings))
    assert set(kinds) == {"bad_reading"}


def test_a_second_ctrl_c_stops_shielded_work_at_its_next_exchange_and_then_clears():
    with Rig(sim_rig(DIVIDER)) as rig:
        with pytest.raises(KeyboardInterrupt), rig.guard:
            for _ in range(5):
                rig.tick()
                rig.guard.interrupt(KeyboardInterrupt())
        assert rig.ticks == 2
        assert rig.trigger.in_doubt is False
        rig.tick()
        assert rig.ticks == 3


def test_a_signal_on_the_heels_of_another_waits_for_the_clean_up():
    with Rig(sim_rig(DIVIDER)) as rig:
        with pytest.raises(SystemExit):
            rig.guard.interrupt(SystemExit(129))
        rig.guard.interrupt(SystemExit(143))
        with pytest.raises(SystemExit, match="143"):
            rig.make_safe()
