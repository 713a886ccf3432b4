"""The emulated Pico must be no kinder than the data sheet."""

import numpy as np
import pytest

from drivers import InputError, Rig
from sim_backend.bench.bench import SimulatedBench
from sim_backend.emulators.emulator import Emulator
from sim_backend.emulators.pico.carrier import Carrier
from tests.pico_support import (
    DIVIDER,
    FREE_A,
    FREE_B,
    FREE_C,
    Terminal,
    drive,
    hello,
    mask,
    needs_pico,
    pico,
    set_codes,
)
from tests.support import manual_tables, sim_rig

pytestmark = [pytest.mark.slow, needs_pico]


def chain(nodes):
    return [f"{chr(65 + n)}-{chr(66 + n)}" for n in range(nodes - 1)]


def test_twelve_nodes_use_every_pin():
    with pico(chain(12), ideal=True) as emulator, Rig(emulator.tables) as rig:
        assert sorted(rig.spec.wiring.outputs) == sorted(f"pico:out{pin}" for pin in range(24))
        rig.connect(both="AL")
        rig.drive(free={"A": 0, "L": 4.4}, clamped={"A": 4.4, "L": 0})
        assert list(rig.read().values()) == pytest.approx(0.4 * np.arange(12), abs=2e-3)
        assert list(rig.read("clamped").values()) == pytest.approx(0.4 * np.arange(12)[::-1], abs=2e-3)


@pytest.mark.parametrize(
    ("rig", "message"),
    [
        (sim_rig(chain(13)), "has 13 nodes, .* at most 12"),
        (sim_rig(tables=manual_tables()), "no loose cables"),
        (sim_rig(faults=[{"kind": "swapped_sense", "where": "A,B"}]), "no sense cable"),
    ],
)
def test_a_bench_that_a_pico_cannot_be_is_refused(rig, message):
    with pytest.raises(InputError, match=message):
        Emulator("pico", rig)


@pytest.mark.parametrize(("codes", "expected"), [((0, 512), (25 / 70 * 0.625, 0.625)), ((4095, 3584), (4.777, 4.375))])
def test_an_output_at_a_rail_has_25_ohms(codes, expected):
    with pico(ideal=True) as emulator, Terminal(emulator) as terminal:
        set_codes(emulator, [0, 64])
        terminal.ask(hello(guard_codes=4095))
        answer = terminal.ask(drive(dict(zip((FREE_A, FREE_B), codes, strict=True))) + b"R" + mask([FREE_A, FREE_B]))
        assert answer.volts == pytest.approx(expected, abs=4e-3)


SYNC, RESET, D, CLOCK, OFF = 5, 8, 10, 11, 13
PULSE = [(RESET, 1), (RESET, 0), (RESET, 1)]


@pytest.mark.parametrize(
    ("gpios", "complaint"),
    [
        ([(SYNC, 1), *PULSE], None),
        ([(SYNC, 1), (RESET, 1)], "no reset since SYNC was left low"),
        ([*PULSE, (SYNC, 1)], "no reset since SYNC was left low"),
        ([(SYNC, 1), *PULSE, (RESET, 0)], "while RESET was low"),
        ([(SYNC, 1), *PULSE, (D, 1), (CLOCK, 1), (D, 0)], "D was left unlike Q"),
        ([(SYNC, 1), *PULSE, (OFF, 1), (CLOCK, 1)], "had no supply"),
        ([(SYNC, 1), *PULSE, (OFF, 1), (OFF, 0), (CLOCK, 1)], "still being cleared"),
    ],
)
def test_the_carrier_objects_to_what_the_circuit_does_not_allow(gpios, complaint):
    bench = SimulatedBench(sim_rig(DIVIDER))
    carrier = Carrier(bench, 0)
    for gpio, level in gpios:
        carrier.set_gpio(gpio, bool(level))
        bench.sleep(1e-3)
    carrier.transfer([0])
    carrier.check_at_rest()
    assert [complaint in text for text in carrier.violations] == [True] * bool(complaint)


def test_chips_in_reset_pull_every_node_down_through_85_kilohms():
    with pico(ideal=True) as emulator, emulator.live as bench:
        edge = 50e3 + 45
        expected = 1 / (1 / 85e3 + 2 / (edge + 85e3))
        assert bench.board.circuit.source_ohms().everywhere[1] == pytest.approx(expected, rel=1e-6)


def test_a_floating_pin_that_is_given_no_time_keeps_some_of_the_pin_before():
    def read_b(track_us):
        terminal.ask(hello(track_us=track_us))
        after = [terminal.ask((b"R" + mask([pin, FREE_B])) * 40).volts for pin in (FREE_A, FREE_C)]
        return np.mean(after[0][1::2]) - np.mean(after[1][0::2])

    with pico(node_farads=200e-12) as emulator, Terminal(emulator) as terminal:
        terminal.ask(hello())
        terminal.ask(drive({FREE_A: 3890, FREE_C: 205}))
        # 5.8 pF of 206, of 4.5 V, is 127 mV. It drains through 25 kΩ for the 1 µs between two frames.
        assert read_b(0) == pytest.approx(0.127 * np.exp(-1 / 5.1), rel=0.1)
        assert read_b(50) == pytest.approx(0, abs=1.5e-3)
