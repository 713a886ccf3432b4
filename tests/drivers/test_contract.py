"""The contract suite that ships with twinrig, on the simulator and over each emulator."""

import pytest

from controller.testing.test_contract import *  # noqa: F403
from sim_backend.emulators.emulator import Emulator
from tests.support import HAS_PICO, PROTOCOLS, sim_rig

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=["in process", *PROTOCOLS, *["pico"] * HAS_PICO])
def emulator(request):
    if request.param == "in process":
        yield None
    else:
        with Emulator(request.param, sim_rig(tables={"timing": {"power_off_s": 0, "power_on_s": 0}})) as emulator:
            yield emulator
            assert not emulator.violations


@pytest.fixture
def may_erase():
    return True


@pytest.fixture
def twinrig_rig(emulator):
    return sim_rig(state_file="board.json") if emulator is None else emulator.rig()
