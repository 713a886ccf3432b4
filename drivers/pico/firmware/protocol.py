"""The wire protocol between the host and the Pico. Both ends import this file.

A message is one line of hex, at most `MAX_LINE` bytes with its LF. Hex never contains Ctrl-C, so
MicroPython's prompt stays within reach. Integers are little-endian. The CRC-32 covers all that is
before it, and starts from 0 in a request and from 1 in a reply, so that an echo is never taken for
an answer. A line that fails any of this gets no reply.

    request   number:u16  operations...                                         crc:u32
    reply     number:u16  version:u8  status:u8  flags:u8  driven:u32  data...  crc:u32

`number` and `version` keep their places in every version. `driven` is the mask of the pins that are
meant to be driven. In a mask, bit `8 * chip + n` is I/O n of that chip. Codes and readings come in
the order of their pins. These are the operations:

    I
        Identify, alone in its request. It takes any number, and does nothing, so the converters
        need not be wired. Returns board:8 boot:4 lapses:u8 digest:u32. `boot` is drawn at each
        start, `lapses` counts the leases that have run out since, and `digest` is the CRC-32 of
        the firmware's files in the order of their names.
    H  lease_ms:u16 track_us:u16 samples:u8 guard_codes:u16 cascade_us:u32
        Hello, alone in its request. It "arms" the Pico, which until then refuses all but I and H.
        It takes any number, and changes no output. Returns what I does.
    W  mask:u32 settle_us:u16 code:u16...
        Sets these pins' codes together, and lets that time pass. A floating pin keeps its code for
        later.
    M  mask:u32
        Drives these pins, and floats all others. While the boards' supply is off, the mask must
        be 0.
    R  mask:u32
        Returns a u16 for each pin: 16 times its code. A floating pin's is the mean of `samples`
        conversions, begun `track_us` after the pin was selected. Straight after a W, a driven
        pin's may be the reading that the guard took.
    C
        Returns a u32: the Pico's clock in µs, which wraps around at `CLOCK_WRAP`. It counts as two
        readings.
    T  level:u8 hold_us:u16
        Puts the trigger at this level. If that is a change, the boards' supply must be on, and any
        later operation waits until the hold is over.
    P  on:u8
        Switches the boards' supply. If that is a change, every pin floats first. Switching on
        takes `POWER_ON_US`.

A request with no operation only renews the lease, and fetches the flags.

One request is in flight at a time, and each must have the number after the last. So a request that
arrives twice is carried out once. A request is checked whole before any of it is done, and may ask
for at most `MAX_BUSY_US` of waits and conversions, and `MAX_READINGS` readings. After silence the
host says hello again, and reads the trigger's level.

The "lease" is the time for which the Pico trusts a silent host. If no request is accepted for
`lease_ms`, every pin floats, and all but I and H is refused. The trigger and the supply stay as
they are. `cascade_us` is how long a step takes. Neither the lease nor the guard's idle check cuts
into a step.

The "guard" reads the driven pins back after each change, before a step, and every 10 to 20 ms. If
one is more than `guard_codes` off, an output is at its current limit, and every pin floats. Until
a W or an M brings voltages that hold, T is refused, and R drives the pins just while it reads
them, so that the host sees the sag for itself.
"""

import struct
from binascii import crc32, hexlify, unhexlify

#: Raise this whenever a change would make an older host or firmware misunderstand a newer one.
VERSION = 2

#: Each of the three chips has eight pins.
PINS = 24
#: The converters have 12 bits.
TOP_CODE = 4095
#: A reading is this many times a code, so that a mean keeps its fraction.
READING_SCALE = 16
#: MicroPython's clock has 30 bits.
CLOCK_WRAP = 1 << 30
#: The clock takes as many bytes of a reply as this many readings do.
CLOCK_READINGS = 2

#: The longest line, in bytes. It bounds the memory that a request takes.
MAX_LINE = 2048
#: The most readings in one reply, which just fit in a line.
MAX_READINGS = 500
#: The most time for one request's waits and conversions, which is well within the watchdog's.
MAX_BUSY_US = 250_000
#: The longest single wait, which must fit in 16 bits.
MAX_WAIT_US = 0xFFFF
# The bounds on a hello's arguments.
MIN_LEASE_MS = 50
MAX_TRACK_US = 2000
MAX_SAMPLES = 64
MAX_CASCADE_US = 60_000_000
#: The flip-flop shares the boards' supply, and is held clear for up to 60 ms after that comes on.
POWER_ON_US = 100_000
#: The time that is allowed for one SPI frame.
_FRAME_US = 40

# The two directions of a message. Each is the value from which its CRC starts.
REQUEST = 0
REPLY = 1

# Layouts, for `struct`.
REPLY_HEAD = "<HBBBI"
GREETING = "<8s4sBI"
CHIP_FAULT_DATA = "<BH"

# The operations. Identify is a whole request, and the others are each one byte of a request.
IDENTIFY = b"I"
HELLO = ord("H")
WRITE = ord("W")
DRIVE = ord("M")
READ = ord("R")
CLOCK = ord("C")
TRIGGER = ord("T")
POWER = ord("P")
#: The layout of the arguments of each operation that has any. A write's codes follow them.
ARGUMENTS = {HELLO: "<HHBHI", WRITE: "<IH", DRIVE: "<I", READ: "<I", TRIGGER: "<BH", POWER: "<B"}

# A reply's statuses. After any of the first three refusals, nothing was done.
DONE = 0
WRONG_NUMBER = 1
NOT_ARMED = 2
BAD_REQUEST = 3
#: A chip gave a wrong answer, and all three were reset. The data is its number and that answer.
CHIP_FAULT = 4
#: The guard has floated the pins, so there was no step. The data is a u32 mask of those that sag.
OVERLOADED = 5
#: The flip-flop did not take the level.
TRIGGER_FAULT = 6
#: The boards' supply is off, and a signal would have fed them through their protection diodes.
UNPOWERED = 7

# A reply's flags.
TRIGGER_HIGH = 1
POWERED = 2
#: The last step's clock cascade may not be over yet.
STEPPING = 4


def pack(message: bytes, direction: int) -> bytes:
    """Return the line for a message, whose `direction` is `REQUEST` or `REPLY`."""
    return hexlify(message + struct.pack("<I", crc32(message, direction))) + b"\n"


def unpack(line: bytes, direction: int) -> bytes | None:
    """Return the message in a line, or None if it is damaged or goes in the other direction."""
    if len(line) > MAX_LINE or not line.endswith(b"\n"):
        return None
    try:
        raw = unhexlify(line[:-1])
    except ValueError:
        return None
    message = raw[:-4]
    crc = raw[-4:]
    has_number = len(message) >= 2
    if has_number and crc == struct.pack("<I", crc32(message, direction)):
        return message
    return None


def pins_of(mask: int) -> list[int]:
    """Return the pins whose bits are set in this mask, in rising order."""
    return [pin for pin in range(PINS) if mask >> pin & 1]


def reading_us(track_us: int, samples: int) -> int:
    """Return the time that one reading counts for against `MAX_BUSY_US`."""
    frames = samples + 2  # One more selects the pin, and another fetches the last result.
    return track_us + _FRAME_US * frames
