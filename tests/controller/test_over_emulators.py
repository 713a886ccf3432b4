"""The same session over each wire protocol, through the real client libraries."""

import json
import signal
from pathlib import Path

import pytest

from controller import Session, load_run
from drivers import HardwareError
from drivers.spec.rig_file import rig_from_tables
from sim_backend.emulators.emulator import Emulator, instruments_for
from tests.support import (
    PROTOCOLS,
    board_state,
    manual_tables,
    read_json,
    sim_rig,
    sim_tables,
    spawn,
    twinrig,
    write_toml,
)

pytestmark = pytest.mark.slow


each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)


def errors(rig, task, steps):
    with Session.open(rig, seed=3) as session:
        return session.train(task, steps=steps)["error"]


@each_protocol
@pytest.mark.parametrize("task", ["allostery", "regression"])
def test_an_ideal_board_gives_the_simulators_first_thirty_errors(protocol, task):
    with Emulator(protocol, sim_rig(ideal=True)) as emulator:
        assert errors(emulator.rig(), task, 30) == pytest.approx(errors(sim_rig(ideal=True), task, 30), abs=1e-5)


@each_protocol
def test_allostery_is_learned_and_the_board_steps_as_the_records_say(protocol):
    with Emulator(protocol, sim_rig()) as emulator:
        emulator.write_rig(Path("rig.toml"))
        first = json.loads(twinrig("train", "allostery", "--rig", "rig.toml", "--json").stdout)
        assert first["plateau"] < first["initial"] / 1e3
        for steps, total in [(1, 301), (2, 303)]:
            assert twinrig("train", "allostery", "--rig", "rig.toml", "--steps", steps).exit_code == 0
            assert board_state(emulator).steps == total
            assert any(board_state(emulator).output_volts) is False

        assert twinrig("reset", "--rig", "rig.toml").exit_code == 0
        with emulator.live as bench:
            assert bench.state().free_codes == [64] * 16
            assert bench.unsafe_power_switches == 0


@each_protocol
@pytest.mark.parametrize("sent", [False, True])
def test_resume_learns_from_the_triggers_level_whether_a_last_step_went_unrecorded(protocol, sent):
    with Emulator(protocol, sim_rig()) as emulator:
        with Session.open(emulator.rig()) as session:
            training = session.start("iris", steps=50, eval_every=0, out="run")
            for _ in range(40):
                training.step()
            as_killed = {path: path.read_bytes() for path in Path("run").iterdir()}
            if sent:
                training.step()
        for path, content in as_killed.items():
            path.write_bytes(content)
        with Session.open(emulator.rig()) as session:
            run = session.resume("run")
        assert [event["sent"] for event in run.events if event["kind"] == "last_trigger"] == [sent]
        assert run.summary.steps == board_state(emulator).steps == 50
        assert len(set(run["target_G"][[*range(31, 41), *range(42, 51)]])) == 3


def test_a_trigger_that_an_instrument_moved_while_it_was_away_gets_a_row():
    with Emulator("daqmx", sim_rig()) as emulator, Session.open(emulator.rig()) as session:

        def disturb(step):
            if step.step == 4:
                with emulator.live as bench:
                    bench.write_lines((bench.rig.wiring.trigger,), [not bench.trigger])
                emulator.faults.inject("drop", after=1)

        run = session.train("allostery", steps=10, callbacks=[disturb])
        assert run.summary.steps == 10
        assert board_state(emulator).steps == 10
        assert run.summary.counts["stray_step"] == 1


def mixed_layout():
    """Outputs on a serial QDAC-II, inputs on a LAN DAQ970A, and lines on NI devices."""
    (_, ni), (_, scpi) = (instruments_for(protocol).layout(sim_rig()) for protocol in ("daqmx", "visa"))
    wiring = {"trigger": ni["trigger"]}
    for twin in ("free", "clamped"):
        wiring[twin] = {node: row | {"switch": ni[twin][node]["switch"]} for node, row in scpi[twin].items()}
    row = wiring["free"]["A"]
    spoken = {"drive": PROTOCOLS[-1], "sense": "visa", "switch": "daqmx"}
    return {row[role].split(":")[0]: protocol for role, protocol in spoken.items()}, wiring


def test_one_rig_may_mix_all_three():
    with Emulator("visa", sim_rig(ideal=True), layout=mixed_layout()) as emulator:
        assert len(emulator.tables["devices"]) == 3
        assert errors(emulator.rig(), "allostery", 30) == pytest.approx(
            errors(sim_rig(ideal=True), "allostery", 30), abs=1e-5
        )


def test_all_connection_faults_come_at_once_with_exit_status_3():
    with Emulator("visa", sim_rig(), layout=mixed_layout()) as emulator:
        emulator.write_rig(Path("rig.toml"))
    result = twinrig("train", "allostery", "--rig", "rig.toml")
    assert result.exit_code == 3
    assert all(f"{name}:" in result.stderr for name in emulator.tables["devices"])
    assert not Path("runs").exists()


def test_a_dead_device_is_named_and_does_not_keep_the_others_from_being_made_safe():
    protocols, wiring = mixed_layout()
    with Emulator("visa", sim_rig(), layout=(protocols, wiring)) as emulator:
        tables = emulator.tables | {"timing": {"reconnects": 1, "reconnect_s": 0}}
        dead = next(name for name, protocol in protocols.items() if protocol == "daqmx")
        with pytest.raises(HardwareError) as raised, Session.open(rig_from_tables(tables)) as session:
            session.train(
                "allostery", out="run", callbacks=[lambda step: step.step == 3 and emulator.servers[dead].close()]
            )
        assert f"{dead} could not be made safe" in raised.value.__notes__[0]
        assert not any(board_state(emulator).output_volts)
    run = load_run("run")
    assert run.summary.status == "failed"
    assert run.summary.steps == 3
    assert {"trigger_unknown", "unsafe"} <= {event["kind"] for event in run.events}


@each_protocol
def test_the_emulate_command_serves_a_manual_rig_until_a_signal(protocol):
    board = write_toml("board.toml", sim_tables(tables=manual_tables(), state_file="board.json"))
    with spawn("emulate", protocol, "--write-rig", "rig.toml", "--rig", board, "--patch-for", "iris") as server:
        try:
            assert "SIMULATED" in server.stdout.readline()
            train = ("train", "--rig", "rig.toml", "--patched", "--steps", 3, "--eval-every", 0)
            assert "SIMULATED" in twinrig(*train, "iris").stdout
            assert "the patch is not as planned" in twinrig(*train, "allostery").stderr
        finally:
            server.terminate()
    assert server.returncode == 128 + signal.SIGTERM
    assert read_json("board.json")["steps"] == 3


def test_emulate_does_not_overwrite_a_labs_own_rig_file():
    rig = write_toml("bench.toml", sim_tables())
    assert twinrig("emulate", "visa", "--write-rig", rig).exit_code == 2
    assert "emulate" not in Path(rig).read_text(encoding="utf-8")


def test_outputs_that_could_not_be_reached_still_count_as_energised():
    with Emulator("daqmx", sim_rig()) as emulator:
        session = Session.open(emulator.tables | {"timing": {"reconnect_s": 0}})
        session.rig.connect(free="A")
        session.rig.drive(free={"A": 1})
    with pytest.raises(HardwareError, match="may be live"):
        session.close()
    assert session.rig.energised
