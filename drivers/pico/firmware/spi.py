# ruff: noqa: F821
# mypy: disable-error-code="name-defined, func-returns-value, call-overload"
"""The SPI bus of the three converters.

In a frame that starts a conversion, the first clock must follow SYNC within 1.65 µs. One call in
MicroPython takes longer than that, so a PIO state machine drives SYNC as well as the clock.
"""

from array import array

import rp2
from machine import Pin

# The Pico's pins for the bus.
SCLK = 2
SDI = 3
SDO = 4
#: The SYNC line of chip 0. Those of chips 1 and 2 are on the next two pins.
FIRST_SYNC = 5

#: A bit takes four cycles, which makes 2 MHz: slow enough for level shifters on a breadboard.
_CYCLES_HZ = 8_000_000
#: The most frames that are sent before their answers are fetched. The state machine has room for
#: four words each way, and with more in flight `put` would wait for ever.
_BURST = 8
#: Puts a frame's 18 bits at the top of the 32, where the state machine takes them from.
_SHIFT = 14


@rp2.asm_pio(
    sideset_init=rp2.PIO.OUT_HIGH, out_init=rp2.PIO.OUT_LOW, set_init=(rp2.PIO.OUT_HIGH,) * 3
)  # type: ignore[untyped-decorator]
def _frame() -> None:
    """Exchange one frame. This is the state machine's program, in PIO assembly."""
    # The side-set pin is the clock, which idles high. Both ends take each bit as it falls.
    # First take the chip's number into y, and count 16 bits in x.
    pull().side(1)
    out(y, 2).side(1)
    set(x, 15).side(1)
    # Pull that chip's SYNC low.
    jmp(y_dec, "not chip 0").side(1)
    set(pins, 0b110).side(1)
    jmp("bit").side(1)
    label("not chip 0")
    jmp(y_dec, "chip 2").side(1)
    set(pins, 0b101).side(1)
    jmp("bit").side(1)
    label("chip 2")
    set(pins, 0b011).side(1)
    # Send a bit and receive a bit, 16 times.
    label("bit")
    out(pins, 1).side(1).delay(1)
    in_(pins, 1).side(0)
    jmp(x_dec, "bit").side(0)
    # Raise SYNC again, and hand over the answer.
    set(pins, 0b111).side(1)
    push().side(1)


class Bus:
    """The state machine that exchanges frames with the chips."""

    def __init__(self) -> None:
        self._machine = rp2.StateMachine(
            0,
            _frame,
            freq=_CYCLES_HZ,
            sideset_base=Pin(SCLK),
            out_base=Pin(SDI),
            in_base=Pin(SDO, Pin.IN),
            set_base=Pin(FIRST_SYNC),
        )
        self._machine.active(1)

    def transfer(self, frames: list[int]) -> "array[int]":
        """Send frames, each `chip << 16 | word`, and return the word that came back in each."""
        words = array("I", frames)
        view = memoryview(words)
        # The last frames move the outputs, and must have no pause between them. So if one burst
        # has to be short, it is the first.
        short_by = -len(words) % _BURST
        for start in range(-short_by, len(words), _BURST):
            burst = view[max(start, 0) : start + _BURST]
            self._machine.put(burst, _SHIFT)
            self._machine.get(burst)  # The answers take the frames' places.
        return words
