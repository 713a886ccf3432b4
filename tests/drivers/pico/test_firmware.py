"""The firmware under MicroPython, spoken to byte by byte."""

import random
import struct
import subprocess

import pytest

from drivers.pico.flash import SOURCE
from tests.pico_support import (
    CLAMPED_A,
    CLAMPED_B,
    CLAMPED_C,
    FREE_A,
    FREE_B,
    FREE_C,
    Terminal,
    carrier,
    drive,
    driven,
    eventually,
    framed,
    hello,
    mask,
    needs_pico,
    pico,
    set_codes,
    set_five_volts,
    trigger,
    write,
)
from tests.support import board_state

pytestmark = [pytest.mark.slow, needs_pico]

DONE, WRONG_NUMBER, NOT_ARMED, BAD_REQUEST, CHIP_FAULT, OVERLOADED, TRIGGER_FAULT, UNPOWERED = range(8)
#: 3.75 V on A and 1.25 V on C, in both twins.
INPUTS = {FREE_A: 3072, CLAMPED_A: 3072, FREE_C: 1024, CLAMPED_C: 1024}


@pytest.fixture
def emulator():
    with pico(ideal=True) as emulator:
        yield emulator


@pytest.fixture
def terminal(emulator):
    with Terminal(emulator) as terminal:
        assert terminal.ask(hello()).status == DONE
        yield terminal


@pytest.mark.parametrize("file", sorted(SOURCE.glob("*.py")), ids=lambda file: file.name)
def test_each_file_compiles_for_the_picos_processor(file):
    import mpy_cross

    done = subprocess.run([mpy_cross.mpy_cross, "-march=armv6m", "-o", "out.mpy", file], capture_output=True)
    assert done.returncode == 0
    assert done.stderr == b""


def test_a_pin_drives_floats_and_reads(terminal):
    answer = terminal.ask(drive(INPUTS) + b"R" + mask([FREE_A, FREE_B, FREE_C]))
    assert answer.volts == pytest.approx([3.75, 2.5, 1.25], abs=1e-3)
    answer = terminal.ask(b"M" + mask([FREE_A]) + b"R" + mask([FREE_C]))
    assert answer.driven == 1
    assert answer.volts == pytest.approx([3.75], abs=1e-3)


def test_a_request_that_comes_again_never_clocks_again(emulator, terminal):
    up, down = terminal.line(drive(INPUTS) + trigger(1)), terminal.line(trigger(0))
    terminal.port.write(up + up + down + up + down)
    assert [terminal.answer().status for _ in range(5)] == [DONE, WRONG_NUMBER, DONE, WRONG_NUMBER, WRONG_NUMBER]
    # After a new hello the same level is asked for under a new number.
    assert [terminal.ask(request).status for request in (hello(), trigger(0))] == [DONE, DONE]
    assert board_state(emulator).steps == 2


def test_a_write_waits_until_the_step_before_it_is_over(emulator, terminal):
    # B is clamped above its free voltage, so A-B goes down and B-C up. The second write would turn both around.
    terminal.ask(drive(INPUTS | {CLAMPED_B: 2500}) + trigger(1) + write({CLAMPED_B: 1500}))
    assert board_state(emulator).free_codes == [63, 65]


def test_silence_floats_every_pin_and_refuses_a_clock(emulator, terminal):
    terminal.port.write(terminal.line(hello(lease_ms=200)) + terminal.line(drive(INPUTS) + trigger(1)))
    assert [terminal.answer().driven for _ in range(2)] == [0, 0b110011]
    eventually(lambda: not driven(emulator))
    assert terminal.ask(trigger(0)).status == NOT_ARMED
    state = board_state(emulator)
    assert state.steps == 1
    assert state.trigger is True
    assert state.powered is True


@pytest.mark.parametrize("ending", ["the reset button", "half a line", "Ctrl-C"])
def test_however_the_firmware_ends_the_pins_let_go_with_no_step_and_the_boards_stay_on(emulator, terminal, ending):
    terminal.ask(drive(INPUTS) + trigger(1))
    if ending == "the reset button":
        emulator.servers["pico"].reset()
    else:
        terminal.port.write(b"0200" if ending == "half a line" else b"\x03")
    if ending == "Ctrl-C":
        assert terminal.port.read_until(b">>> ").count(b"KeyboardInterrupt") == 1
        assert not driven(emulator)
    else:
        eventually(lambda: emulator.servers["pico"].boots == 2)
    state = board_state(emulator)
    assert driven(emulator) == {}
    assert state.steps == 1
    assert state.trigger is True
    assert state.powered is True
    assert state.power_ups == 1


def test_boards_that_are_off_are_neither_driven_nor_clocked(emulator, terminal):
    answer = terminal.ask(drive(INPUTS) + trigger(1) + b"P\0")
    assert answer.status == DONE
    assert (answer.flags & 3) == 0
    assert answer.driven == 0
    requests = (trigger(1), drive(INPUTS), trigger(0), write(INPUTS) + b"M" + mask([]))
    assert [terminal.ask(request).status for request in requests] == [UNPOWERED, UNPOWERED, DONE, DONE]
    answer = terminal.ask(b"P\1" + drive(INPUTS) + trigger(1))
    assert answer.status == DONE
    assert (answer.flags & 3) == 3
    with emulator.live as bench:
        assert bench.power_ups == 2
        assert bench.unsafe_power_switches == 0


def test_a_flip_flop_that_does_not_follow_is_a_fault(emulator, terminal):
    set_five_volts(emulator, False)
    assert terminal.ask(trigger(1)).status == TRIGGER_FAULT


def test_chips_that_lost_their_settings_while_idle_drive_nothing_until_they_are_set_up_again(emulator, terminal):
    set_five_volts(emulator, False)
    set_five_volts(emulator, True)
    assert terminal.ask(write({}, 3000) + drive(INPUTS))[2::3] == (CHIP_FAULT, b"\0\0\0")
    assert [terminal.ask(request).status for request in (hello(), drive(INPUTS) + trigger(1))] == [DONE, DONE]
    assert driven(emulator)[0] == 3.75


def test_the_guard_floats_an_overload_shows_its_sag_and_lets_no_clock_out(emulator, terminal):
    set_codes(emulator, [0, 64])
    # 2.5 V across 45 Ω would be 56 mA.
    assert terminal.ask(drive({FREE_A: 3072, FREE_B: 1024})).status == DONE
    assert not driven(emulator)
    a, b = terminal.ask(b"R" + mask([FREE_A, FREE_B])).volts
    assert a - b == pytest.approx(25e-3 * 45, abs=0.01)
    # In the Pico's own time: the 200 µs that a reading lets the network settle, and some twenty frames.
    assert 200e-6 < carrier(emulator).leads.longest_overload_s < 400e-6
    assert terminal.ask(trigger(1)).status == OVERLOADED
    assert board_state(emulator).steps == 0
    assert driven(emulator) == {}
    assert terminal.ask(write({FREE_B: 2900}) + trigger(1)).status == DONE
    assert board_state(emulator).steps == 1
    assert carrier(emulator).driven_at_step == [0, 1]


@pytest.mark.parametrize("then", [b"", trigger(0)], ids=["idle", "another step"])
def test_the_guard_finds_an_overload_that_a_step_has_made(emulator, terminal, then):
    set_codes(emulator, [1, 64])
    # The clamped twin has the smaller drop across A-B, so that edge steps down to code 0.
    codes = {FREE_A: 3072, FREE_B: 1024, CLAMPED_A: 3072, CLAMPED_B: 2900}
    assert terminal.ask(drive(codes) + trigger(1) + then).status == (OVERLOADED if then else DONE)
    eventually(lambda: not driven(emulator))
    assert board_state(emulator).steps == 1
    assert board_state(emulator).free_codes[0] == 0


def test_outputs_that_swing_together_never_overload_the_edge_between_them(emulator, terminal):
    set_codes(emulator, [0, 0])
    pins = range(6)
    terminal.ask(drive(dict.fromkeys(pins, 400)) + write(dict.fromkeys(pins, 3700)))
    assert len(driven(emulator)) == 6
    assert carrier(emulator).leads.longest_overload_s == 0


def test_a_chip_that_stops_answering_has_all_three_let_go(emulator, terminal):
    terminal.ask(drive(INPUTS))
    carrier(emulator).unplugged.add(2)
    assert terminal.ask(b"R" + mask([16]))[2::3] == (CHIP_FAULT, b"\2\xff\xff")
    assert driven(emulator) == {}
    assert terminal.ask(trigger(1)).status == NOT_ARMED
    carrier(emulator).unplugged.clear()
    assert terminal.ask(hello()).status == DONE


BAD_OPERATIONS = [
    b"X",
    b"T\1",
    b"P\2",
    trigger(2),
    hello(),
    b"I",
    b"M" + mask([24]),
    write({0: 4096}),
    write({0: 1, 1: 1})[:-1],
    write({}, 65535) * 4,
    b"P\0P\1" * 3,
    (b"R" + mask(range(24))) * 21,
]


def test_a_request_with_any_bad_part_is_not_begun(emulator, terminal):
    for bad in BAD_OPERATIONS:
        assert terminal.ask(drive(INPUTS) + trigger(1) + bad).status == BAD_REQUEST, bad
        terminal.number -= 1
    for bad in (hello(lease_ms=0), hello(samples=0), hello(track_us=9999), hello()[:-1], hello() + trigger(1)):
        assert terminal.ask(bad).status == BAD_REQUEST, bad
    assert driven(emulator) == {}
    assert board_state(emulator).steps == 0


def test_no_damaged_line_crashes_the_firmware_or_moves_anything(emulator, terminal):
    terminal.ask(drive(INPUTS))
    before, rng = driven(emulator), random.Random(16)
    harmful = write(dict.fromkeys(INPUTS, 2000)) + trigger(1) + b"P\0"
    for _ in range(60):
        number = struct.pack("<H", terminal.number + 1)
        good, lines = framed(number + harmful), []
        for _ in range(5):
            at = rng.randrange(len(good) - 1)
            lines += [
                good[:at] + bytes([good[at] ^ rng.choice([1, 2, 4, 8, 16, 64, 128])]) + good[at + 1 :],
                good[:at] + good[min(at + rng.randrange(1, 9), len(good) - 1) :],
                good[:at] + b"\n",
                rng.randbytes(rng.randrange(60)) + b"\n",
                framed(number + harmful, start=1),
                # These have a right CRC, and so reach the parser of operations.
                framed(rng.randbytes(rng.randrange(2))),
                framed(number + harmful + bytes([rng.choice(b"WMRTPHI")]) + b"\xff" * rng.randrange(12)),
                framed(number + harmful + b"\xff" + rng.randbytes(rng.randrange(40))),
            ]
        lines.append(b"0" * rng.randrange(2040, 2060) + b"\n")
        # Ctrl-C is no damage: it is how MicroPython is asked to stop.
        terminal.port.write(b"".join(lines).replace(b"\x03", b"\x02") + terminal.line(b""))
        statuses = [terminal.answer().status for _ in range(11)]
        assert statuses == [BAD_REQUEST] * 10 + [DONE]
    state = board_state(emulator)
    assert driven(emulator) == before
    assert state.steps == 0
    assert state.trigger is False
    assert state.powered is True
    assert emulator.servers["pico"].boots == 1
