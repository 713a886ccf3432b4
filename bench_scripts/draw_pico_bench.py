"""Draw the two sheets of the Pico bench's schematic into docs/images, for docs/pico-bench.md.

Coordinates are in schemdraw's units, with y upward. The pins of a chip are one unit apart.
"""

# Many of schemdraw's symbols have no annotations.
# mypy: allow-untyped-calls

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import schemdraw.elements as elm
from helpers.schematic import Pins, Place, Sheet

IMAGES = Path(__file__).parents[1] / "docs" / "images"
NODES = "ABCDEFGHI"
TWINS = ("free", "clamped")

# The names of the supply rails.
MAIN = "+5V"
SWITCHED = "+5V_BOARDS"
PICO_RAIL = "+3V3"

#: The Pico's outputs that go through the 74AHCT541, in the order of its inputs. Each is given as
#: its header pin, its GPIO and its net.
BUFFERED = [
    (4, 2, "SCLK"),
    (5, 3, "SDI"),
    (7, 5, "SYNC0"),
    (9, 6, "SYNC1"),
    (10, 7, "SYNC2"),
    (11, 8, "RESET"),
    (17, 13, "BOARDS_OFF"),
]
#: The Pico's outputs that go straight to the flip-flop, given in the same way.
TO_FLIP_FLOP = [(14, 10, "TRIG_D"), (15, 11, "TRIG_CLK")]
#: The package pins of the AD5592R's I/O0 to I/O7.
IO_PINS = (4, 5, 6, 7, 10, 11, 12, 13)


def draw_pico(sheet: Sheet) -> None:
    """Draw the Pico, with buffers that lower its inputs to 3.3 V and raise its outputs to 5 V."""
    outputs = BUFFERED + TO_FLIP_FLOP
    left: Pins = [
        (36, "3V3 OUT"),
        None,
        (6, "GP4"),
        (16, "GP12"),
        *[None] * 4,
        (3, "GND"),
        (8, "GND"),
        (13, "GND"),
    ]
    right: Pins = [None, None, *((pin, f"GP{gpio}") for pin, gpio, _ in outputs)]
    pico = sheet.chip("U1  Raspberry Pi Pico", (12, 0), 5, left, right)
    sheet.rail(PICO_RAIL, pico[36], -0.5)
    sheet.tie_low([pico[3], pico[8], pico[13]], -0.5)
    sheet.note("USB powers the Pico.\nLeave VBUS and VSYS open.", (12, -11.9))

    for index, (pin, _, _) in enumerate(outputs):
        # Each output has a resistor that pulls it down.
        x = 20 + 0.9 * index
        _, y = pico[pin]
        sheet.join((x, y))
        sheet.wire((x, y), (x, -10.5))
        sheet.part(elm.Resistor(), (x, -10.5), (x, -12.5), "")
        sheet.join((x, -12.5))
    sheet.wire((20, -12.5), (27.2, -12.5))
    sheet.ground((23.6, -12.5))
    sheet.text("R1 to R9, 4.7 kΩ each", (23.6, -13.8), "center")
    for pin, _, net in TO_FLIP_FLOP:
        sheet.net(net, pico[pin], 8.8)

    draw_input_buffer(sheet, pico[6], pico[16])
    draw_output_buffer(sheet, [pico[pin] for pin, _, _ in BUFFERED])


def draw_input_buffer(sheet: Sheet, sdo: Place, trigger: Place) -> None:
    """Draw the buffer that brings SDO and the trigger down to the Pico's pins at these places."""
    left: Pins = [None, None, *((1 + n, f"A{n}") for n in range(1, 9)), (19, "/OE"), (10, "GND")]
    right: Pins = [(20, "VCC"), (1, "DIR"), *((19 - n, f"B{n}") for n in range(1, 9))]
    pins = sheet.chip("U3  74LVC245A", (2.5, 0), 3.6, left, right)
    sheet.rail(PICO_RAIL, pins[20], 0.7)
    sheet.wire(pins[1], (8.8, -1), (8.8, 0))
    sheet.join((8.8, 0))
    sheet.wire(pins[18], sdo)
    sheet.wire(pins[17], trigger)
    sheet.net("SDO", pins[2], -2.6)
    sheet.net("TRIGGER", pins[3], -0.6)
    sheet.join((0.6, -2))
    sheet.part(elm.Resistor(), (0.6, 0.2), (0.6, -2), "R10\n47 kΩ")
    sheet.rail(MAIN, (0.6, 0.2))
    sheet.tie_low([pins[number] for number in (4, 5, 6, 7, 8, 9, 19, 10)], -0.5)
    sheet.leave_open(*(pins[number] for number in range(11, 17)))


def draw_output_buffer(sheet: Sheet, sources: Sequence[Place]) -> None:
    """Draw the buffer that raises the `BUFFERED` outputs, whose pins are at `sources`, to 5 V."""
    left: Pins = [
        (20, "VCC"),
        None,
        *((1 + n, f"A{n}") for n in range(1, 9)),
        (1, "/OE1"),
        (19, "/OE2"),
        (10, "GND"),
    ]
    right: Pins = [None, None, *((19 - n, f"Y{n}") for n in range(1, 9))]
    pins = sheet.chip("U2  74AHCT541", (31.5, 0), 3.6, left, right)
    sheet.rail(MAIN, pins[20], -0.5)
    sheet.tie_low([pins[number] for number in (9, 1, 19, 10)], -0.5)
    sheet.leave_open(pins[11])
    for index, (source, (_, _, net)) in enumerate(zip(sources, BUFFERED, strict=True)):
        sheet.wire(source, pins[2 + index])
        x, y = pins[18 - index]
        if net == "SCLK":
            sheet.part(elm.Resistor(), (x, y), (x + 2.4, y), "R11  100 Ω")
            sheet.net(net, (x + 2.4, y), 0.2)
        else:
            sheet.net(net, (x, y), 0.6)


def draw_trigger(sheet: Sheet) -> None:
    """Draw the flip-flop that keeps the trigger's level while the Pico is away.

    It is cleared as the boards come on.
    """
    left: Pins = [(14, "VCC"), (4, "/1PRE"), (10, "/2PRE"), (1, "/1CLR"), (2, "1D"), (3, "1CLK")]
    left = [*left, (12, "2D"), (11, "2CLK"), (13, "/2CLR"), (7, "GND")]
    right: Pins = [None, (5, "1Q"), *[None] * 4, (6, "/1Q"), (9, "2Q"), (8, "/2Q")]
    pins = sheet.chip("U4  74AHCT74", (8, -18), 3.6, left, right)
    sheet.wire(pins[14], (-0.5, -18))
    sheet.rail(SWITCHED, (2.6, -18))
    sheet.wire(pins[10], (7.5, -20), (7.5, -18))
    sheet.wire(pins[4], (7.5, -19))
    sheet.part(elm.Diode(), (-0.5, -21), (-0.5, -18), "D1\n1N4148")
    sheet.part(elm.Resistor(), (2.6, -18), (2.6, -21), "R12\n100 kΩ")
    sheet.wire((-0.5, -21), pins[1])
    sheet.to_ground(elm.Capacitor(), (-0.5, -21), "C1\n1 µF")
    sheet.join((7.5, -18), (7.5, -19), (2.6, -18), (2.6, -21), (-0.5, -21))
    sheet.net("TRIG_D", pins[2], -0.6)
    sheet.net("TRIG_CLK", pins[3], -0.6)
    sheet.tie_low([pins[number] for number in (12, 11, 13, 7)], -0.5)
    sheet.net("TRIGGER", pins[5], 2)
    sheet.join((14.4, -19))
    sheet.to_ground(elm.Resistor(), (14.4, -19), "R13\n4.7 kΩ")
    sheet.leave_open(pins[6], pins[9], pins[8])


def draw_supply(sheet: Sheet) -> None:
    """Draw the boards' switch, which is on unless the Pico turns it off, and the capacitors."""
    y = -18.0
    sheet.wire((21.5, y), (29, y))
    sheet.rail(MAIN, (25.5, y))
    sheet.part(elm.SourceV(), (21.5, y - 2.2), (21.5, y), "")
    sheet.ground((21.5, y - 2.2))
    sheet.text("Supply\n5.1 V", (22.2, y - 1.1))
    electrolytic = elm.Capacitor2(polar=True)
    electrolytic.flip()  # This moves its plus sign away from the label.
    sheet.to_ground(electrolytic, (25.5, y), "C2\n100 µF")

    transistor = elm.PFet().theta(90).reverse().anchor("source").at((29, y))
    sheet.drawing.add(transistor)
    drain_x, _ = transistor.absanchors["drain"]
    gate_x, gate_y = transistor.absanchors["gate"]
    sheet.text("Q1  NDP6020P", (gate_x, y + 1.5), "center", size=13)
    for name, place in (
        ("S", (29, y + 0.4)),
        ("D", (drain_x, y + 0.4)),
        ("G", (gate_x + 0.4, y - 1.7)),
    ):
        sheet.text(name, place, "center", size=11)
    sheet.wire((gate_x, gate_y), (gate_x, y - 4.3))
    sheet.part(elm.Resistor(), (gate_x - 3.6, y - 4.3), (gate_x, y - 4.3), "R14  10 kΩ")
    sheet.net("BOARDS_OFF", (gate_x - 3.6, y - 4.3), -0.3)
    sheet.part(elm.Capacitor(), (gate_x, y - 4.3), (33.5, y - 4.3), "C3  100 nF")
    sheet.wire((33.5, y - 4.3), (33.5, y))
    sheet.wire((drain_x, y), (37, y))
    sheet.rail(SWITCHED, (37, y))
    sheet.to_ground(elm.Resistor(), (37, y), "R15\n470 Ω")
    sheet.join((25.5, y), (gate_x, y - 4.3), (33.5, y), (37, y))

    for index, (rail, chip) in enumerate([(MAIN, "U2"), (PICO_RAIL, "U3"), (SWITCHED, "U4")]):
        place = (21.5 + 6 * index, y - 7.3)
        sheet.rail(rail, place)
        sheet.to_ground(elm.Capacitor(), place, f"C{4 + index}  100 nF\nat {chip}")


def terminal_at(chip: int, io_number: int) -> str | None:
    """Return the node and twin that a converter's pin serves, or None for a spare pin.

    Each chip takes both twins of three nodes.
    """
    node_on_chip, twin = divmod(io_number, 2)
    if node_on_chip >= 3:
        return None
    return f"{NODES[3 * chip + node_on_chip]} {TWINS[twin]}"


def draw_converter(sheet: Sheet, chip: int) -> None:
    """Draw the AD5592R with this number, from 0, with its capacitors and its nets."""
    x = 6.5
    y = -12.5 * chip
    left: Pins = [
        (3, "VDD"),
        None,
        (16, "SCLK"),
        (15, "SDI"),
        (2, "/SYNC"),
        (1, "/RESET"),
        None,
        (9, "SDO"),
    ]
    right: Pins = [*((pin, f"I/O{n}") for n, pin in enumerate(IO_PINS)), (8, "VREF")]
    pins = sheet.chip(
        f"U{5 + chip}  AD5592R, chip {chip}", (x, y), 4.4, [*left, (14, "GND")], right
    )
    sheet.wire(pins[3], (x - 6.5, y))
    sheet.rail(MAIN, (x - 6.5, y))
    sheet.join((x - 6.5, y))
    sheet.to_ground(elm.Capacitor(), (x - 6.5, y), f"C{7 + chip}\n100 nF")
    for number, net in ((16, "SCLK"), (15, "SDI"), (2, f"SYNC{chip}"), (1, "RESET")):
        sheet.net(net, pins[number], -0.6)
    sheet.part(elm.Resistor(), (x - 3, y - 7), pins[9], f"R{16 + chip}  1 kΩ")
    sheet.net("SDO", (x - 3, y - 7), -0.3)
    sheet.tie_low([pins[14]], -0.5)
    for io_number, number in enumerate(IO_PINS):
        if terminal := terminal_at(chip, io_number):
            sheet.net(terminal, pins[number], 0.8)
        else:
            sheet.leave_open(pins[number])
    sheet.wire(pins[8], (x + 8, y - 8))
    sheet.to_ground(elm.Capacitor(), (x + 8, y - 8), f"C{10 + chip}\n100 nF")


BOARDS_NOTE = """\
To the learning network

A free to I clamped: the nodes of the two twins.
The divider uses only A, B and C.

TRIGGER: the input of the first MC14490 stage.

+5V_BOARDS: the digipots, the logic, and the
comparators' pull-up resistors.

The comparators have a supply of their own,
6.5 V or more, which is not switched.

Ground: join the boards and both supplies at
one point, beside the converters."""

PMOD_NOTE = """\
With an EVAL-AD5592R-PMDZ

The pin numbers at left are the TSSOP-16's.
The module's are these:

SYNC: P1 pin 1        SDI: P1 pin 2
SDO: P1 pin 3          SCLK: P1 pin 4
GND: P1 pin 5          VDD: P1 pin 6
I/O0 to I/O3: P3 pins 4, 3, 2, 1
I/O4 to I/O7: P2 pins 6, 5, 4, 3
VREF: P2 pin 1
RESET: perhaps P1 pin 8

Check in its schematic that it takes 5 V,
and that RESET reaches the chip."""


def control_sheet() -> Sheet:
    """Return the first sheet: the Pico, its buffers, the flip-flop and the supply."""
    sheet = Sheet()
    sheet.text("Pico bench, sheet 1 of 2: control and power", (-1, 3.4), size=17)
    sheet.note("Never built. Labels with the same name are connected, on both sheets.", (20, 3.7))
    sheet.note("Wires that cross join only at a dot. × marks a pin to leave open.", (20, 3))
    draw_pico(sheet)
    draw_trigger(sheet)
    draw_supply(sheet)
    return sheet


def converter_sheet() -> Sheet:
    """Return the second sheet: the three converters, and notes on wiring them."""
    sheet = Sheet()
    sheet.text("Pico bench, sheet 2 of 2: converters", (-1, 3.4), size=17)
    for chip in range(3):
        draw_converter(sheet, chip)
    sheet.note(BOARDS_NOTE, (19, -4))
    sheet.note(PMOD_NOTE, (19, -16.5))
    return sheet


if __name__ == "__main__":
    matplotlib.use("agg")
    control_sheet().save(IMAGES / "pico-schematic.png")
    converter_sheet().save(IMAGES / "pico-schematic-converters.png")
