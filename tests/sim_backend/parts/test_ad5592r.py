"""The converter's model, against the data sheet's words and limits."""

import itertools

import numpy as np
import pytest

from sim_backend.parts.ad5592r import Ad5592r, draw_errors
from sim_backend.parts.noise import Noise

#: The reference on, both ranges 0 to 5 V with the buffer, no pull-downs, and every pin an ADC.
SET_UP = (0x5A00, 0x1930, 0x3000, 0x20FF)


def chip_and_bus(volts=lambda pin: 0.5 * pin, seed=None):
    chip = Ad5592r(draw_errors(seed or 0, 0, seed is None), Noise(0, 0, 0.0), lambda pin, *_: volts(pin))
    times = itertools.count()

    def send(*words):
        return [chip.frame(word, 1e-5 * n, 1e-5 * n + 8e-6) for word, n in zip(words, times, strict=False)]

    return chip, send


def test_it_powers_up_with_every_pin_pulled_down_and_none_driven():
    chip, send = chip_and_bus()
    assert [(chip.pulls_down(pin), chip.output_volts(pin)) for pin in range(8)] == [(True, None)] * 8
    assert send(0x3858, 0)[1] == 0xFF


def test_registers_read_back_as_a_real_chips_did():
    # From a log of an EVAL-AD5592R-PMDZ in the thread "AD5592r Sequence conversion mode" on ez.analog.com.
    _, send = chip_and_bus()
    assert send(0x20AB, 0x3850, 0x0000)[2] == 0x00AB
    send(0x7DAC, *[0] * 30)
    assert send(0x3000, 0x28C0, 0x2003, 0x3850, 0x0000, 0x386C, 0x0000)[4::2] == [0x0003, 0x0000]


def test_results_come_a_frame_late_with_their_pin_and_repeat_if_asked():
    chip, send = chip_and_bus()
    send(*SET_UP)
    # 0.5 V and 1.5 V are codes 410 and 1229.
    assert send(0x100A, 0, 0, 0, 0)[2:] == [0x119A, 0x34CD, 0xFFFF]
    assert send(0x120A, 0, 0, 0, 0)[2:] == [0x119A, 0x34CD, 0x119A]
    assert not chip.violations


def test_a_code_reaches_its_pin_at_once_or_when_it_is_loaded():
    chip, send = chip_and_bus()
    send(*SET_UP, 0x2808, 0xB800)
    assert chip.output_volts(3) == 2.5
    send(0x3801, 0xB400)
    assert chip.output_volts(3) == 2.5
    send(0x3802)
    assert chip.output_volts(3) == 1.25
    send(0x5A08)
    assert chip.output_volts(3) is None


def test_a_pin_takes_the_role_that_was_written_last():
    chip, send = chip_and_bus()
    send(0x5A00, 0x2801, 0x8800, 0x2003)
    assert chip.output_volts(0) == 1.25
    assert ([chip.pulls_down(pin) for pin in range(3)]) == [False, False, True]
    send(0x3001)
    assert chip.output_volts(0) is None
    assert chip.pulls_down(0) is True


@pytest.mark.parametrize(
    "words",
    [
        pytest.param((0x7DAC, 0x20FF), id="no wait after a reset"),
        pytest.param((0x5A00, 0x1001, 0), id="no ADC role"),
        pytest.param((0x20FF, 0x1001, 0), id="no reference"),
        pytest.param((*SET_UP, 0x3001, 0x1001, 0), id="pulled down since"),
        pytest.param((*SET_UP, 0x1201, 0, 0x2802), id="a role changed in a sequence"),
        pytest.param((0x3850, 0x2802), id="a role changed in a read-back"),
        pytest.param((*SET_UP, 0x1201, 0, 0x1002), id="a sequence not stopped"),
        pytest.param((*SET_UP, 0x2801, 0x1001, 0), id="a DAC still waking"),
        pytest.param((0x8123,), id="a code for no DAC"),
        pytest.param((0x4001,), id="not modelled"),
        pytest.param((0x3803,), id="reserved"),
    ],
)
def test_what_the_data_sheet_forbids_or_the_model_lacks_is_noted(words):
    chip, send = chip_and_bus()
    send(*words)
    assert len(chip.violations) == 1


def test_a_pin_read_back_is_off_by_much_of_what_the_data_sheet_allows_and_no_more():
    worst = []
    for seed in range(1, 21):
        chip, send = chip_and_bus(lambda pin: chip.output_volts(pin), seed)  # noqa: B023
        send(*SET_UP, 0x2801)
        worst.append(max(abs(send(0x8000 | code, 0x1001, 0, 0)[3] - code) for code in range(200, 3900, 100)))
        send(0x8000)
        assert chip.output_volts(0) == 5e-3
    # Offsets of 8 mV, gains of 0.4 % and 3 codes of non-linearity come to 26 codes.
    assert 5 < np.median(worst) < max(worst) <= 26
