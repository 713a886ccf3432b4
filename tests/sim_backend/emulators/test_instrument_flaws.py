"""Each emulator brings its own instruments' flaws."""

import numpy as np
import pytest

from drivers import Rig
from sim_backend.emulators.emulator import Emulator
from sim_backend.emulators.link_faults import harmless_kinds
from tests.support import HAS_PICO, board_state, sim_rig

pytestmark = pytest.mark.slow


QUIET = {"read_noise_volts": 0, "edge_tolerance": 0, "twin_tolerance": 0}


@pytest.mark.parametrize(
    ("protocol", "sim", "output_ohms", "meter_ohms"),
    [
        ("visa", QUIET, 50, 10e9),
        ("daqmx", QUIET, 2, 10e9),
        ("visa", QUIET | {"output_ohms": 0, "meter_ohms": 1e6}, 0, 1e6),
        ("visa", {"ideal": True}, 0, 1e30),
    ],
)
def test_a_client_meets_the_output_resistance_and_the_meters_load(protocol, sim, output_ohms, meter_ohms):
    exact = {"converter_bits": 0} | {
        f"{s}_{e}": 0 for s in ("input", "output") for e in ("gain_percent", "offset_volts")
    }
    with Emulator(protocol, sim_rig(["A-B", "B-C"], **exact, **sim)) as emulator, Rig(emulator.rig()) as rig:
        rig.connect(free="AC")
        rig.drive(free={"A": 4.0})
        half_ohms = 50_045 + output_ohms
        assert rig.read("free", "C")["C"] == pytest.approx(2 * output_ohms / half_ohms, abs=2e-6)
        assert rig.read("free", "B")["B"] == pytest.approx(2 / (1 + half_ohms / 2 / meter_ohms), abs=2e-6)


def test_the_ni_modules_have_offsets_of_millivolts():
    with Emulator("daqmx", sim_rig(**QUIET)) as emulator, Rig(emulator.rig()) as rig:
        rig.connect(free=rig.network.nodes)
        assert 2e-3 < np.abs(list(rig.read().values())).max() < 7.2e-3


def test_with_a_preset_each_flaw_has_the_worse_of_the_two_sizes():
    with Emulator("visa", sim_rig(["A-B"], flaws="typical")) as emulator, emulator.live as bench:
        assert bench.settings.output_ohms == 50
        assert bench.settings.output_offset_volts == 5e-3


def test_an_emulated_output_gives_no_more_current_than_the_rig_file_allows():
    spec = sim_rig(["A-B"], tables={"limits": {"output_amps": 1e-3}}, **QUIET)
    with Emulator("daqmx", spec) as emulator, Rig(emulator.rig()) as rig:
        with emulator.live as bench:
            bench.board.set_state(np.zeros((2, 1), dtype=int), 0)
        rig.connect(free="AB")
        rig.drive(free={"A": 1.0})
        volts = rig.read()
    assert volts["A"] - volts["B"] == pytest.approx(1e-3 * 45, abs=6e-3)  # Code 0 is the wiper's 45 Ω.


@pytest.mark.parametrize(("protocol", "unplugs"), [("visa", True), ("daqmx", False)])
def test_random_link_faults_are_by_default_all_those_that_reset_no_instrument(protocol, unplugs):
    assert set(harmless_kinds(protocol)) == {"timeout", "stale", "cut", "drop", *["unplug"] * unplugs}


@pytest.mark.parametrize("protocol", ["daqmx", "visa", *(["pico"] if HAS_PICO else [])])
def test_a_client_meets_other_chips_spikes_and_an_open_sense_wire(protocol):
    faults = [{"kind": "loose_sense", "where": "B", "twin": "clamped", "open_s": 10}]
    sim = {"ideal": True, "spike_rate": 0.05, "spike_volts": 1.2, "faults": faults}
    spec = sim_rig(["A-B", "B-C"], tables={"board": {"taps": 32}}, **sim)
    with Emulator(protocol, spec) as emulator, Rig(emulator.rig()) as rig:
        assert board_state(emulator).free_codes == [16, 16]
        rig.connect(both="AC", check=False)
        rig.drive(free={"A": 4.0, "C": 1.0}, clamped={"A": 4.0, "C": 1.0})
        errors = np.abs([rig.read("free", "B")["B"] - 2.5 for _ in range(100)])
        assert np.quantile(errors, 0.25) < 5e-3
        assert errors.max() > 0.05
        assert abs(np.median([rig.read("clamped", "B")["B"] for _ in range(9)]) - 2.5) > 0.2
