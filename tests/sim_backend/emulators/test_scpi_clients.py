"""Other people's drivers against the emulated instruments, for the commands that twinrig relies on."""

import pytest

from tests.scpi_support import emulate, state

pytestmark = pytest.mark.slow


FINE = '0, "No error"'


@pytest.fixture
def emulator():
    with emulate("visa") as serving:
        yield serving


@pytest.fixture
def qdac(emulator):
    # Each client takes a second to import, which every worker would pay if that were done at the top.
    from qcodes_contrib_drivers.drivers.QDevil.QDAC2 import QDac2

    client = QDac2("qdac", emulator.tables["devices"]["qdac"]["resource"], visalib="@py")
    yield client
    client.close()


def output_volts(emulator, qdac):
    """Its driver does not wait for a command, so ask something first."""
    assert qdac.error() == FINE
    return state(emulator).output_volts[1]


def test_qcodes_sets_and_reads_an_output_and_the_trigger(emulator, qdac):
    qdac.ch02.dc_mode("sweep")
    qdac.ch02.dc_constant_V(1.25)
    qdac.ch24.dc_constant_V(5)
    assert output_volts(emulator, qdac) == 1.25
    assert state(emulator).trigger is True
    assert qdac.ch02.dc_constant_V() == 1.25
    assert qdac.ch02.dc_mode() == "FIX"
    assert qdac.ch24.dc_constant_V() == 5


def test_qcodes_sets_and_reads_the_range_and_the_filter(qdac):
    assert qdac.ch02.output_range() == "HIGH"
    assert qdac.ch02.output_filter() == "HIGH"
    qdac.ch02.output_mode(range="low", filter="med")
    assert qdac.ch02.output_range() == "LOW"
    assert qdac.ch02.output_filter() == "MED"
    qdac.ch02.dc_constant_V(3)
    assert qdac.error().startswith("-222,")


def test_a_slew_limit_from_qcodes_holds_an_output_back_until_it_is_lifted(emulator, qdac):
    qdac.ch02.dc_slew_rate_V_per_s(0.01)
    qdac.ch02.dc_constant_V(5)
    assert qdac.ch02.dc_slew_rate_V_per_s() == 0.01
    assert output_volts(emulator, qdac) < 2  # It would take 200 s to get there.
    qdac.ch02.dc_slew_rate_V_per_s(2e7)
    assert output_volts(emulator, qdac) == 5


def test_a_sine_from_qcodes_adds_to_the_output_until_it_is_aborted(emulator, qdac):
    qdac.ch02.dc_constant_V(1)
    qdac.ch02.sine_wave(frequency_Hz=50, span_V=1, offset_V=2).start()
    assert 2.5 <= output_volts(emulator, qdac) <= 3.5
    qdac.ch02.abort()
    assert output_volts(emulator, qdac) == 1


def test_pymeasure_sets_switches_and_measures_the_supply(emulator):
    from pymeasure.instruments.keysight import KeysightE36312A

    resource = emulator.tables["devices"]["psu"]["resource"]
    supply = KeysightE36312A(resource, visa_library="@py", read_termination="\n", write_termination="\n")
    try:
        assert "E36312A" in supply.id
        rail = supply.ch_1
        rail.output_enabled, rail.voltage_setpoint = False, 3.3
        assert rail.output_enabled is False
        assert rail.voltage_setpoint == 3.3
        assert rail.voltage == 0
        assert not state(emulator).powered
        rail.output_enabled = True
        assert rail.output_enabled is True
        assert rail.voltage == 3.3
        assert state(emulator).powered is True
        rail.current_limit = 0.01
        assert rail.current_limit == 0.01
        assert rail.voltage == 1
        assert state(emulator).powered is False
        assert supply.check_errors() == []
    finally:
        supply.adapter.connection.close()
