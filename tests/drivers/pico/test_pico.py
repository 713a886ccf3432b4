"""The driver, through pyserial, against the emulated Pico."""

import contextlib
import os
import random
import struct
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from controller import Session
from controller.edges.measuring.differences import read_changes
from controller.edges.measuring.hum import mains_waves, means_without_hum
from drivers import HardwareError, InputError, LinkError, OverloadError, Rig, load_rig
from drivers.files.tables import read_toml
from drivers.pico.messages import reply_in
from drivers.spec.devices import make_devices
from drivers.spec.rig_file import RIGS_FOLDER
from drivers.spec.wiring import Terminal
from tests.pico_support import (
    DIVIDER,
    carrier,
    driven,
    eventually,
    framed,
    hello,
    needs_pico,
    pico,
    rig_with,
    set_codes,
    set_five_volts,
)
from tests.pico_support import Terminal as Wire
from tests.support import SIM16_EDGES, board_state, twinrig

pytestmark = [pytest.mark.slow, needs_pico]


@contextlib.contextmanager
def opened(tables):
    """A rig, and the kinds of event that it reports."""
    events = []
    with Rig(tables) as rig:
        rig.listeners.append(lambda kind, message, **details: events.append(kind))
        yield rig, events


def nudge_b_up(rig):
    rig.connect(both="AC", clamped="B")
    rig.drive(free={"A": 5, "C": 0}, clamped={"A": 5, "B": 3, "C": 0})


def test_the_rigs_range_lies_clear_of_both_rails():
    with pico(ideal=True) as emulator, opened(emulator.tables) as (rig, _):
        nudge_b_up(rig)
        assert driven(emulator) == pytest.approx({0: 4.75, 2: 0.25, 3: 4.75, 4: 2.95, 5: 0.25}, abs=0.7e-3)
        assert rig.read() == pytest.approx({"A": 5, "B": 2.5, "C": 0}, abs=1.5e-3)
        rig.make_safe()
        assert not driven(emulator)


@pytest.mark.parametrize(("settle_s", "rows"), [(100e-6, 300), (0.06, 5), (0.07, 2)])
def test_a_batch_of_any_length_and_wait_gives_the_dividers_answers(settle_s, rows):
    inputs = np.random.default_rng(0).uniform(0, 5, (rows, 2))
    with pico(ideal=True, timing={"settle_s": settle_s}) as emulator, opened(emulator.tables) as (rig, _):
        c, b, a = (Terminal("free", node) for node in "CBA")
        read = rig.connect(free="AC").probe([c, a], inputs, [b, a])
    assert read == pytest.approx(np.column_stack([inputs.mean(axis=1), inputs[:, 1]]), abs=1.5e-3)


def test_a_long_batch_is_dated_by_the_pico_so_that_its_hum_can_be_fitted():
    with pico(hum_volts=0.2, mains_hz=50) as emulator, opened(emulator.tables) as (rig, _):
        times_s, (a, b, c) = [], (Terminal("free", node) for node in "ABC")
        read = rig.connect(free="AC").probe([a, c], np.full((300, 2), 2.5), [b], times_s=times_s)
        means = means_without_hum(read, np.zeros(300, int), mains_waves(times_s), rig.tolerances)
    assert read.std() > 0.05
    assert means.noise_volts[0] < 2e-3


def test_a_change_is_swept_clear_of_the_converters_non_linearity():
    a, b, c = (Terminal("free", node) for node in "ABC")
    pairs = np.array([[[high, high], [0.0, 0.0]] for high in (0.1, 0.2, 0.3, 0.4)])
    with pico() as emulator, opened(emulator.tables) as (rig, _):
        rig.connect(free="AC")
        # Every node is at one voltage, so B changes by what was asked, times a gain.
        changes = read_changes(rig, [a, c], pairs, 100, [b]).volts[:, 0]
    asked = pairs[:, 0, 0]
    assert np.abs(changes - asked * (changes @ asked) / (asked @ asked)).max() < 0.4e-3


def test_a_clock_too_slow_for_the_pico_to_time_is_still_waited_out():
    with pico(ideal=True, oscillator_hz=150, timing={"debouncer_hz": 150}) as emulator:
        with Session.open(emulator.tables) as session:
            task = {"kind": "allostery", "inputs": {"A": 5, "C": 0}, "targets": {"B": 4}}
            session.train(task, steps=3, record=False)
        assert board_state(emulator).free_codes == [61, 67]


def test_the_heartbeat_holds_the_outputs_of_an_idle_host_and_ends_with_the_rig():
    with pico() as emulator:
        with opened(rig_with(emulator, lease_s=1)) as (rig, events):
            nudge_b_up(rig)
            time.sleep(1.2)
            assert len(driven(emulator)) == 5
            assert rig.read()["A"] == pytest.approx(5, abs=0.05)
            assert events == []
        assert "Pico heartbeat" not in [thread.name for thread in threading.enumerate()]


def test_a_lease_that_ran_out_is_recorded_as_that_and_the_step_gets_its_voltages_back():
    with pico(ideal=True) as emulator, opened(rig_with(emulator, lease_s=0.3, timeout_s=0.1)) as (rig, events):
        nudge_b_up(rig)
        emulator.faults.inject("timeout")
        eventually(lambda: not driven(emulator))
        rig.tick()
        assert set(events) == {"lease_expired", "retry"}
        assert board_state(emulator).free_codes == [63, 65]


@pytest.mark.parametrize("kind", ["timeout", "stale", "cut", "drop"])
def test_a_fault_in_a_steps_exchange_makes_one_step_and_is_taken_for_nothing_worse(kind):
    with pico(ideal=True) as emulator, opened(rig_with(emulator, timeout_s=0.05, lease_s=60)) as (rig, events):
        nudge_b_up(rig)
        emulator.faults.inject(kind)
        rig.tick()
        assert set(events) == {"retry"}
        assert rig.ticks == 1
        assert board_state(emulator).free_codes == [63, 65]


@pytest.mark.parametrize(
    ("kind", "after", "doubt"),
    [("unplug", 0, False), ("reset", 0, True), ("unplug", 1, True), ("reset", 2, False)],
    ids=["before the step", "as it is sent", "while it is held", "after it"],
)
def test_a_reset_is_recorded_makes_no_step_and_casts_doubt_only_on_a_step_under_way(kind, after, doubt):
    with pico(ideal=True) as emulator, opened(rig_with(emulator, lease_s=60)) as (rig, events):
        nudge_b_up(rig)
        emulator.faults.inject(kind, after)
        rig.tick_after(rig.connection.outputs([Terminal("clamped", "B")]), [3])
        assert [rig.read()["A"] for _ in range(2)] == pytest.approx([5, 5], abs=2e-3)
        assert set(events) == {"device_reset", "retry", *["direction_unknown"] * doubt}
        state = board_state(emulator)
        assert rig.ticks == 1
        assert state.steps == 1
        assert state.power_ups == 1
        assert doubt or state.free_codes == [63, 65]


@pytest.mark.parametrize("reply_is_lost", [False, True])
def test_a_step_that_would_overload_is_refused_with_no_current_and_no_doubt(reply_is_lost):
    with pico(ideal=True) as emulator, opened(rig_with(emulator, lease_s=60)) as (rig, events):
        set_codes(emulator, [0, 64])
        rig.connect(both="ABC")
        # The clamped twin has the larger drop across A-B, and the smaller across B-C.
        rig.drive(free={"A": 5, "B": 3, "C": 0}, clamped={"A": 5, "B": 1, "C": 0})
        if reply_is_lost:
            emulator.faults.inject("drop")
        with pytest.raises(OverloadError, match=r"pin \d sagged, so no step was made"):
            rig.tick()
        assert board_state(emulator).steps == 0
        assert rig.ticks == 0
        assert not rig.trigger.in_doubt
        assert driven(emulator) == {}
        assert carrier(emulator).leads.longest_overload_s < 1e-3

        rig.drive(free={"A": 0.5, "B": 0.3, "C": 0}, clamped={"A": 0.5, "B": 0.1, "C": 0})
        rig.tick()
        assert rig.ticks == 1
        assert board_state(emulator).free_codes == [1, 63]
        assert events == ["retry"] * reply_is_lost


def test_no_step_is_made_with_a_dead_output():
    with pico(faults=[{"kind": "dead_drive", "where": "B"}]) as emulator, opened(emulator.tables) as (rig, _):
        rig.connect(free="B")
        rig.drive(free={"B": 5})
        with pytest.raises(OverloadError, match="pin 2 sagged, so no step was made"):
            rig.tick()
        assert board_state(emulator).steps == 0
        assert driven(emulator) == {}


def test_a_chip_that_does_not_answer_is_named():
    with pico() as emulator:
        carrier(emulator).unplugged.add(1)
        with pytest.raises(HardwareError, match=r"AD5592R number 1 .* SYNC"):
            Rig(emulator.tables).open()


def test_with_no_5_volts_the_error_asks_for_them():
    with pico() as emulator:
        set_five_volts(emulator, False)
        with pytest.raises(HardwareError, match=r"answers 0000.* is the 5 V supply on\?"):
            Rig(emulator.tables).open()


def test_boards_that_were_left_off_can_be_made_safe_and_reset_but_not_clocked(tmp_path):
    with pico() as emulator:
        emulator.write_rig(tmp_path / "rig.toml")
        with Wire(emulator) as wire:
            assert [wire.ask(request).status for request in (hello(), b"P\0")] == [0, 0]
        assert twinrig("safe", "--rig", "rig.toml").exit_code == 0
        with Rig(emulator.tables) as rig:
            with pytest.raises(HardwareError, match="supply is off; switch it on with `twinrig reset`"):
                rig.tick()
            rig.power_cycle()
            nudge_b_up(rig)
            rig.tick()
        assert board_state(emulator).free_codes == [63, 65]


def test_flash_puts_right_a_blank_pico_and_one_with_another_version_and_makes_no_step():
    with pico() as emulator:
        server, port = emulator.servers["pico"], emulator.tables["devices"]["pico"]["port"]
        with Rig(emulator.tables) as rig:
            rig.tick()
            assert "in use" in twinrig("flash", "--port", port).stderr
        protocol = server.flash / "firmware" / "protocol.py"
        protocol.write_bytes(protocol.read_bytes().replace(b"VERSION = 2", b"VERSION = 99"))
        (server.flash / "firmware" / "left_over.py").write_bytes(b"pass")
        (server.flash / "firmware" / "__pycache__").mkdir()  # As after a copy by hand.
        server.reset()
        with pytest.raises(HardwareError, match=r"version 99 .* run `twinrig flash --port"):
            Rig(emulator.tables).open()
        (server.flash / "main.py").unlink()
        server.reset()
        with pytest.raises(LinkError, match="at MicroPython's prompt"):
            make_devices(load_rig(rig_with(emulator, timeout_s=0.3)))["pico"].open()

        carrier(emulator).unplugged.add(0)  # A Pico can be flashed before anything is wired to it.
        result = twinrig("flash", "--port", port)
        assert (result.exit_code, "verified" in result.stdout) == (0, True), result.stderr
        carrier(emulator).unplugged.clear()
        with Rig(emulator.tables) as rig:
            assert rig.trigger.level is True
            assert board_state(emulator).steps == 1
            assert board_state(emulator).power_ups == 1


def test_flash_needs_a_port_that_exists():
    assert twinrig("flash").exit_code == twinrig("flash", "--port", "").exit_code == 2
    result = twinrig("flash", "--port", "auto")
    assert result.exit_code == 3
    assert "auto does not exist" in result.stderr
    assert "rig file" not in result.stderr


def test_flash_soon_gives_up_on_a_port_that_has_no_micropython(monkeypatch):
    for wait in ("_WATCHDOG_S", "_PROMPT_S"):
        monkeypatch.setattr(f"drivers.pico.flash.{wait}", 0.01)
    ours, theirs = os.openpty()
    with os.fdopen(ours, "rb"), os.fdopen(theirs, "rb"):
        result = twinrig("flash", "--port", os.ttyname(theirs))
    assert result.exit_code == 3
    assert "shows no MicroPython prompt" in result.stderr


def test_no_damaged_reply_is_accepted():
    rng = random.Random(16)
    for _ in range(500):
        message = struct.pack("<HBBBI", rng.randrange(65536), 2, 0, 3, 5) + rng.randbytes(2 * rng.randrange(20))
        good = framed(message, start=1)
        assert reply_in(good).data == message[9:]
        at = rng.randrange(len(good) - 1)
        damaged = [
            good[:at] + bytes([good[at] ^ rng.choice([1, 2, 4, 8, 16, 64, 128])]) + good[at + 1 :],
            good[:at] + good[at + 1 :],
            good[:at] + b"\n",
            good[:-1],
            rng.randbytes(rng.randrange(60)) + b"\n",
            framed(message),
            framed(message[: rng.randrange(9)], start=1),
        ]
        assert [reply_in(line) for line in damaged] == [None] * len(damaged)


def test_well_framed_nonsense_from_the_port_is_an_error_and_is_never_answered_with_an_operation():
    ours, theirs = os.openpty()
    rng, requests = random.Random(16), []

    def babble():
        with open(ours, "rb", buffering=0, closefd=False) as port, contextlib.suppress(OSError):
            for line in filter(bytes.strip, port):
                request = bytes.fromhex(line.decode())[:-4]
                requests.append(request[2:3])
                status, size = rng.choice([(0, 17)] * 3 + [(rng.randrange(9), rng.randrange(20))] * 3 + [(0, 2)])
                head = request[:2] + bytes([rng.choice([2] * 9 + [1]), status]) + rng.randbytes(5)
                os.write(ours, rng.randbytes(rng.randrange(30)) + b"\n" + framed(head + rng.randbytes(size), 1))

    tables = read_toml(RIGS_FOLDER / "pico-divider.toml")
    tables["devices"]["pico"] |= {"port": os.ttyname(theirs), "lease_s": 60}
    device, errors = make_devices(load_rig(tables))["pico"], 0
    babbler = threading.Thread(target=babble)
    babbler.start()
    try:
        for _ in range(300):
            try:
                device.open()
                assert len(device.read_volts(("in0",))) == 1
            except HardwareError:
                errors += 1
    finally:
        device.close()
        os.close(theirs)
        babbler.join()
        os.close(ours)
    assert set(requests) == {b"H", b"R"}
    assert 200 < errors < 300


def changed(path, value):
    tables = table = read_toml(RIGS_FOLDER / "pico-divider.toml")
    *parents, key = path.split(".")
    for parent in parents:
        table = table[parent]
    table.pop(key) if value is None else table.update({key: value})
    return tables


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("devices.pico.port", None, "devices.pico.port"),
        ("devices.pico.sample", 4, "did you mean 'samples'"),
        ("devices.pico.lease_s", 100, "lease_s"),
        ("limits.min_volts", -1, "gives 0 to 5 V"),
        ("wiring.trigger", "pico:GP10", "write pico:trigger"),
        ("wiring.free.A.sense", "pico:in24", "in0 to in23"),
        ("wiring.free.A.switch", "pico:switch9", "its own switch"),
    ],
)
def test_a_rig_file_that_no_pico_can_serve_is_refused_before_the_port_is_opened(path, value, message):
    with pytest.raises(InputError, match=message):
        Rig(changed(path, value))


def test_a_pico_that_drives_nodes_must_have_the_trigger_too():
    tables = changed("devices.other", {"driver": "pico", "port": "other"})
    tables["wiring"]["trigger"] = "other:trigger"
    with pytest.raises(InputError, match="could not hold back a step"):
        Rig(tables)


@pytest.mark.parametrize(("name", "edges"), [("pico-bench", SIM16_EDGES), ("pico-divider", DIVIDER)])
def test_the_templates_are_wired_as_the_emulator_is(name, edges):
    twinrig("init", name)
    with pico(edges) as emulator:
        assert load_rig(Path(f"{name}.toml")).wiring == emulator.rig().wiring
