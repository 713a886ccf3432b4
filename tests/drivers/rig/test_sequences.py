"""Steps of two exchanges, on an instrument that takes short sequences."""

import pytest

from controller import Session
from drivers import InputError, LinkError, Rig
from drivers.rig.channels import takes_sequences
from drivers.spec.devices import make_devices
from drivers.spec.rig_file import rig_from_tables
from drivers.spec.wiring import Terminal
from tests.support import bench_of, manual_tables, sim_rig, sim_tables

#: 12.5 periods of the debouncer, with the default margin. The next request travels meanwhile.
HOLD_S = 1.3 * 12.5 / 15e3


def rows_of(rig, task="regression"):
    with Session.open(rig, seed=3, patched=True) as session:
        training = session.start(task, record=False, eval_every=0, steps=60)
        return [(step.free, step.clamps) for step in (training.step() for _ in range(60))]


@pytest.mark.parametrize("tables", [None, manual_tables()])
def test_sequences_learn_just_what_single_calls_do(tables):
    assert rows_of(sim_rig(tables=tables, sequences=True)) == rows_of(sim_rig(tables=tables))


@pytest.mark.parametrize(("sequences", "exchanges", "waits_s"), [(False, 4, 4e-3 + HOLD_S), (True, 2, 1e-3 + HOLD_S)])
def test_a_step_takes_two_exchanges_in_place_of_four(sequences, exchanges, waits_s):
    with Session.open(sim_rig(sequences=sequences, convert_hz=1e9)) as session:
        training, bench = session.start("allostery", record=False, eval_every=0), bench_of(session.rig)
        for _ in range(3):  # The first steps also try the wiring.
            training.step()
        calls, began_s = bench.calls, bench.now()
        training.step()
        assert bench.calls - calls == exchanges
        assert bench.now() - began_s == pytest.approx(waits_s + 2 * 100e-6, abs=2e-6)


@pytest.mark.parametrize("carried_out", [False, True])
def test_a_trigger_sequence_whose_link_fails_makes_one_step(carried_out):
    with Session.open(sim_rig(sequences=True)) as session:
        training, bench = session.start("allostery", record=False, eval_every=0), bench_of(session.rig)
        real, faults = bench.write_then_trigger, [LinkError("sim: no reply")]

        def fail_once(*arguments):
            if carried_out or not faults:
                real(*arguments)
            if faults:
                raise faults.pop()

        bench.write_then_trigger = fail_once
        for _ in range(3):
            training.step()
        assert bench.board.steps == 3
        assert training.steps == 3
        assert training.summary().counts == {"retry": 1}


def test_a_sequence_outside_the_limits_sets_nothing_and_makes_no_step():
    with Rig(sim_rig(sequences=True)) as rig:
        outputs = rig.connect(clamped="A").outputs([Terminal("clamped", "A")])
        with pytest.raises(InputError, match="outside the limits"):
            rig.tick_after(outputs, [5.1])
        state = bench_of(rig).state()
        assert state.steps == 0
        assert any(state.output_volts) is False
        assert rig.trigger.in_doubt is False


def test_a_rig_with_its_trigger_on_another_instrument_takes_no_sequences():
    devices = make_devices(sim_rig(sequences=True))
    tables = manual_tables()
    assert takes_sequences(rig_from_tables(sim_tables(tables=tables)).wiring, devices)
    tables["wiring"]["trigger"] = "other:line"
    tables["devices"] = {"sim": {"driver": "sim"}, "other": {"driver": "sim"}}
    assert not takes_sequences(rig_from_tables(sim_tables(tables=tables)).wiring, devices)
