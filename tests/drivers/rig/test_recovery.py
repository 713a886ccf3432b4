"""What is found out after a reconnection, over each emulator. The board itself says what really happened."""

import contextlib
from pathlib import Path

import numpy as np
import pytest

from controller import Session, load_run
from drivers import HardwareError, PowerLossError, Rig
from sim_backend.emulators.emulator import Emulator, instruments_for
from tests.support import bench_of, board_state, sim_rig, twinrig, write_toml

pytestmark = pytest.mark.slow


CHAIN = ["A-B", "B-C"]
LADDER = ["A-B", "B-C", "C-D", "D-E", "A-C", "B-D"]
TASK = {"kind": "allostery", "inputs": {"A": 4.0, "C": 0.0}, "targets": {"B": 3.0}}
# Making safe waits twice, which must outlast the 0.15 s for which an emulated instrument is away.
TIMING = {"reconnects": 10, "reconnect_s": 0.08, "power_off_s": 0, "power_on_s": 0}
both_drivers = pytest.mark.parametrize("protocol", ["daqmx", "visa"])


@contextlib.contextmanager
def bench(protocol, edges=CHAIN, **wiring):
    """An emulator of these edges, with these changes to its wiring."""
    rig = sim_rig(edges, ideal=True)
    names, usual = instruments_for(protocol).layout(rig)
    with Emulator(protocol, rig, layout=(dict.fromkeys(names, protocol), usual | wiring)) as emulator:
        emulator.tables["timing"] = TIMING
        yield emulator


@contextlib.contextmanager
def driving(emulator):
    """An open rig with A at 4 V, and the kinds of event that it reports."""
    kinds = []
    with Rig(emulator.rig()) as rig:
        rig.listeners.append(lambda kind, message, **details: kinds.append(kind))
        rig.connect(both="AC")
        rig.drive(free={"A": 4}, clamped={"A": 4})
        yield rig, kinds


def switch_supply(emulator, *states):
    """Behind the controller's back."""
    for on in states:
        if "psu" in emulator.servers:
            emulator.servers["psu"].instrument.run(f"OUTP {int(on)},(@1)")
        else:
            with emulator.live as board:
                board.set_power((), on)


def watch_unpowered_drives(emulator):
    """A list that gains every voltage other than zero that is written while the boards are off."""
    written = []
    with emulator.live as board:
        write = board.write_volts

        def spy(channels, volts):
            written.extend(value for value in volts if value and not board.board.powered)
            write(channels, volts)

        board.write_volts = spy
    return written


def kinds_in(run):
    return [event["kind"] for event in run.events]


@pytest.mark.parametrize("fault", ["reset", "unplug"])
def test_a_digital_device_that_drops_the_relay_ends_in_a_safe_rig_and_a_power_loss(fault):
    with bench("daqmx") as emulator, driving(emulator) as (rig, kinds):
        harmful = watch_unpowered_drives(emulator)
        emulator.faults.inject(fault)
        with pytest.raises(PowerLossError, match=r"lost power.*`twinrig reset`.*`twinrig restore`"):
            rig.tick()
        state = board_state(emulator)
        assert harmful == []
        assert any(state.output_volts) is False
        assert state.closed_terminals == []
        assert kinds == ["power_loss"]
        assert rig.energised is False
        assert rig.trigger.level == state.trigger
        with pytest.raises(HardwareError, match="supply is off"):
            rig.connect(both="AC")
        rig.power_cycle()
        rig.connect(both="AC")
        with emulator.live as board:
            assert board.board.powered is True
            assert board.trigger is False


@both_drivers
def test_the_supply_is_read_before_another_device_gets_its_voltages_back(protocol):
    with bench(protocol) as emulator, driving(emulator) as (rig, kinds):
        switch_supply(emulator, False)
        harmful = watch_unpowered_drives(emulator)
        emulator.faults.inject("drop")
        with pytest.raises(PowerLossError):
            rig.read()
        assert harmful == []
        assert any(board_state(emulator).output_volts) is False
        assert kinds == ["power_loss"]


def test_a_supply_that_is_at_another_voltage_after_a_reconnection_is_not_driven_into():
    with bench("visa", supply_volts=5.0) as emulator:
        emulator.tables["timing"] = {"reconnects": 2, "reconnect_s": 0}
        with driving(emulator) as (rig, _):
            emulator.servers["psu"].instrument.run("VOLT 3,(@1)")
            emulator.faults.inject("drop")
            with pytest.raises(HardwareError, match="supply is set to 3 V"):
                rig.drive(free={"A": 2})


def test_nothing_is_driven_while_the_supply_cannot_be_read():
    with bench("visa") as emulator:
        emulator.tables["timing"] = {"reconnects": 2, "reconnect_s": 0}
        with contextlib.suppress(HardwareError), driving(emulator) as (rig, _):
            emulator.servers["psu"].close()
            emulator.faults.inject("drop")
            for volts in (2, 3):
                with pytest.raises(HardwareError, match="qdac is back, but the boards' supply cannot be read"):
                    rig.drive(free={"A": volts})
            # The first write was carried out before its link dropped. The second was held back.
            assert board_state(emulator).output_volts[0] == pytest.approx(2, abs=0.01)
        assert not any(board_state(emulator).output_volts)


@both_drivers
def test_making_safe_zeroes_first_and_then_reports_a_loss_that_its_own_reconnection_finds(protocol):
    with bench(protocol) as emulator, driving(emulator) as (rig, kinds):
        switch_supply(emulator, False)
        emulator.faults.inject("drop")
        with pytest.raises(PowerLossError):
            rig.make_safe()
        assert any(board_state(emulator).output_volts) is False
        assert kinds == ["retry", "power_loss"]


def test_boards_that_were_off_from_the_start_have_lost_nothing():
    with bench("daqmx") as emulator:
        switch_supply(emulator, False)
        emulator.faults.inject("drop")
        assert twinrig("safe", "--rig", write_toml("rig.toml", emulator.tables)).exit_code == 0
        assert emulator.faults.injected["drop"] == 1


@pytest.mark.parametrize(
    ("protocol", "wiring", "level"),
    [
        ("daqmx", {}, False),
        ("daqmx", {"trigger": "daq:Dio1/port9/line0"}, True),
        ("visa", {}, False),
    ],
)
def test_a_reset_that_undoes_a_trigger_write_puts_the_count_of_steps_in_doubt(protocol, wiring, level):
    with bench(protocol, supply=[], **wiring) as emulator, driving(emulator) as (rig, kinds):
        if level:
            rig.tick()
        emulator.faults.inject("reset")
        rig.tick()
        assert board_state(emulator).steps == level + 3
        assert kinds.count("device_reset") == 1
        assert kinds.count("trigger_unknown") == 1
        assert rig.ticks == level + 1 + kinds.count("stray_step")
        assert rig.read()["A"] == pytest.approx(4, abs=0.01)


def test_steps_made_by_a_reset_and_by_turning_its_port_back_on_are_counted_while_making_safe():
    with bench("daqmx", supply=[]) as emulator, driving(emulator) as (rig, kinds):
        emulator.faults.inject("unplug", after=1)
        rig.make_safe()
        assert board_state(emulator).steps == 2
        assert rig.ticks == 2
        assert kinds.count("stray_step") == 2


@both_drivers
def test_a_trigger_write_that_was_merely_lost_raises_no_doubt(protocol):
    with bench(protocol) as emulator:
        for table in emulator.tables["devices"].values():
            table["timeout_s"] = 0.3
        with driving(emulator) as (rig, kinds):
            emulator.faults.inject("timeout")
            rig.tick()
            assert set(kinds) == {"retry"}
            assert board_state(emulator).steps == 1


def test_a_lost_trigger_write_is_in_doubt_if_nothing_else_on_its_device_would_show_a_reset():
    with bench("visa") as emulator, Rig(emulator.rig()) as rig:
        rig.tick()  # The first write to an output is preceded by questions, which would take the fault.
        rig.tick()
        events = {}
        rig.listeners.append(lambda kind, message, **details: events.update({kind: message}))
        emulator.faults.inject("reset")
        rig.tick()
        assert board_state(emulator).steps == 2 + 3
        assert rig.ticks == 2 + 1
        assert "may have been reset, so the board may have made steps that nobody saw" in events["trigger_unknown"]


def test_a_fault_in_the_first_reading_of_a_high_trigger_is_no_step():
    with bench("daqmx") as emulator:
        with Rig(emulator.rig()) as rig:
            rig.tick()
        emulator.faults.inject("drop", after=2)
        with Rig(emulator.rig()) as rig:
            assert emulator.faults.injected["drop"] == 1
            assert rig.trigger.level is True
            assert rig.ticks == 0


def train(emulator, at_step, disturb, **options):
    with Session.open(emulator.rig()) as session:
        callbacks = [lambda step: step.step == at_step and disturb()]
        return session.train(write_toml("task.toml", TASK), out="run", eval_every=0, callbacks=callbacks, **options)


def test_a_run_that_loses_power_fails_and_goes_on_from_its_snapshot_after_a_reset():
    with bench("daqmx") as emulator:
        with pytest.raises(PowerLossError):
            train(emulator, 12, lambda: emulator.faults.inject("reset", after=3), steps=14, snapshot_every=10)
        run = load_run("run")
        assert run.summary.status == "failed"
        assert run.summary.steps == 12
        assert kinds_in(run)[-2:] == ["power_loss", "fault"]
        rig = write_toml("rig.toml", emulator.tables)
        assert twinrig("resume", "run", "--rig", rig).exit_code == 3
        assert twinrig("reset", "--rig", rig).exit_code == 0
        assert twinrig("resume", "run", "--rig", rig).exit_code == 0
        assert "restore" in kinds_in(load_run("run"))
        # Ten steps are in the snapshot and two follow it. Two equal chips leave the scale open, but not the ratio.
        upper, lower = board_state(emulator).free_codes
        assert lower / upper == pytest.approx((64 + 12) / (64 - 12), rel=0.05)


@pytest.mark.parametrize(("protocol", "wiring"), [("daqmx", {"supply": []}), ("visa", {})])
def test_power_that_came_back_before_the_reconnection_shows_in_the_networks_answers(protocol, wiring):
    with bench(protocol, **wiring) as emulator:

        def blink():
            switch_supply(emulator, False, True)
            emulator.faults.inject("drop")

        with pytest.raises(PowerLossError, match="more as it does at power-up"):
            train(emulator, 25, blink, steps=30)
        assert not any(board_state(emulator).output_volts)
    assert "power_loss" in kinds_in(load_run("run"))
    # The step on the wiped boards has a row, without the voltages that would mislead `resume`.
    assert Path("run/steps.csv").read_text(encoding="utf-8").splitlines()[-1].split(",")[::3][:2] == ["26", ""]


def test_a_loss_that_moves_a_classifiers_answers_little_shows_by_their_being_as_at_the_start():
    with Session.open("sim16-typical", seed=0) as session:
        training = session.start("iris", record=False, eval_every=0)
        for _ in range(100):
            session.rig.recovery.count += 1  # As a reconnection does. None of these may pass for a loss.
            training.step()
        for on in (False, True):
            bench_of(session.rig).set_power((), on)
        session.rig.recovery.count += 1
        with pytest.raises(PowerLossError):
            training.step()


def test_a_supply_that_went_off_with_no_link_fault_keeps_a_run_from_counting_as_completed():
    with bench("visa") as emulator, pytest.raises(PowerLossError):
        train(emulator, 2, lambda: switch_supply(emulator, False), steps=2)
    assert load_run("run").summary.status == "failed"


def test_a_loss_that_is_found_as_a_stopped_run_is_made_safe_reaches_its_record():
    with bench("daqmx") as emulator, Session.open(emulator.rig()) as session:
        training = session.start(write_toml("task.toml", TASK), out="run")
        emulator.faults.inject("unplug", after=1)
        with pytest.raises(PowerLossError):
            training.finish()
    run = load_run("run")
    assert run.summary.status == "failed"
    assert "power_loss" in kinds_in(run)
    assert "unsafe" not in kinds_in(run)


def fail_while_making_safe(emulator):
    """The next write is dropped, and so are the read and the write of each of the three quick attempts."""
    for _ in range(1 + 3 * 2):
        emulator.faults.inject("drop")


def test_a_fault_that_outlasts_the_quick_attempts_ends_no_run_that_is_only_changing_its_connections():
    with bench("daqmx") as emulator, Session.open(emulator.rig()) as session:
        training = session.start(write_toml("task.toml", TASK), record=False, steps=3, eval_every=0)
        training.step()
        fail_while_making_safe(emulator)
        session.rig.connect(free="A")  # As the test for a short does.
        assert not any(board_state(emulator).output_volts)
        assert training.run().summary.status == "completed"
        assert board_state(emulator).steps == 3


def test_a_rig_that_is_stopping_still_gives_up_after_the_quick_attempts():
    with bench("daqmx") as emulator, driving(emulator) as (rig, _):
        fail_while_making_safe(emulator)
        with pytest.raises(HardwareError, match=r"could not be made safe.* after 3 reconnections"):
            rig.make_safe()


@contextlib.contextmanager
def trained_ladder(**wiring):
    with bench("daqmx", LADDER, **wiring) as emulator, Session.open(emulator.rig()) as session:
        with emulator.live as live:
            live.board.set_state(np.array([[110, 30, 90, 40, 100, 20]] * 2), 0)
        yield emulator, session


def once_under_way(emulator, *supply_states):
    """A `progress` callback that switches the supply and drops the link, once."""

    def progress(stage, share):
        if not disturbed:
            disturbed.append(stage)
            switch_supply(emulator, *supply_states)
            emulator.faults.inject("drop")

    disturbed = []
    return progress


@pytest.mark.parametrize(
    "work",
    [
        lambda session, progress: session.save("kept.json", clock=False, progress=progress),
        lambda session, progress: session.doctor(clock=False, watch_s=0, progress=progress),
        lambda session, progress: session.tune(progress=progress),
    ],
    ids=["save", "doctor", "tune"],
)
def test_power_that_went_and_came_back_during_a_measurement_is_found_before_anything_is_kept(work):
    with trained_ladder() as (emulator, session):
        with pytest.raises(PowerLossError, match="more as it does at power-up"):
            work(session, once_under_way(emulator, False, True))
        assert not any(board_state(emulator).output_volts)
        assert Path("kept.json").exists() is False
        assert session.rig.tuning is None


def test_a_reconnection_with_no_loss_of_power_leaves_a_measurement_standing(caplog):
    with trained_ladder() as (emulator, session):
        ohms = session.measure(progress=once_under_way(emulator)).free_ohms
        assert emulator.faults.injected["drop"] == 1
        assert caplog.messages == []
        assert ohms[0] / ohms[1] == pytest.approx(110 / 30, rel=0.02)


def test_a_rig_that_cannot_be_probed_for_a_loss_of_power_says_so(caplog):
    with bench("daqmx", ["A-B"]) as emulator, Session.open(emulator.rig()) as session:
        session.doctor(clock=False, watch_s=0, progress=once_under_way(emulator))
    assert "cannot tell whether the boards kept their power" in caplog.text


def test_boards_wiped_while_a_run_measures_them_do_not_replace_its_snapshot():
    with bench("daqmx") as emulator:

        def wipe_at_the_next_connection():
            with emulator.live as board:
                write_lines = board.write_lines

            def wiping(lines, levels):
                board.write_lines = write_lines
                for on in (False, True):
                    board.set_power((), on)
                emulator.faults.inject("drop")
                write_lines(lines, levels)

            board.write_lines = wiping
            kept.append(Path("run/snapshot.json").read_bytes())

        kept = []
        with pytest.raises(PowerLossError):
            train(emulator, 24, wipe_at_the_next_connection, steps=30, snapshot_every=12)
    assert [Path("run/snapshot.json").read_bytes()] == kept


@pytest.mark.parametrize("supply_states", [(), (False, True)], ids=["kept", "lost"])
def test_a_restore_with_a_reconnection_after_its_last_measurement_is_checked_again(supply_states):
    with Session.open(sim_rig(LADDER, ideal=True)) as session:
        board, codes = bench_of(session.rig), [110, 30, 90, 40, 100, 20]
        board.board.set_state(np.array([codes] * 2), 0)
        session.save("kept.json", clock=False)

        def at_the_end(stage, share):
            if share == 1:
                for on in supply_states:
                    board.set_power((), on)
                session.rig.recovery.count += 1  # As a reconnection does.

        with pytest.raises(PowerLossError) if supply_states else contextlib.nullcontext():
            session.restore("kept.json", progress=at_the_end)
        assert list(board.state().free_codes) == ([64] * 6 if supply_states else codes)
