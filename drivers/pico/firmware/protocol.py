"""The wire protocol between the host and the Pico. Both ends import this file.

A message is one line of hex, at most `MAX_LINE` bytes with its LF. Hex never contains Ctrl-C, so MicroPython's prompt
stays within reach. Integers are little-endian. The CRC-32 covers all that is before it, and starts from 0 in a request
and from 1 in a reply, so that an echo is never taken for an answer. A line that fails any of this gets no reply.

    request   number:u16  operations...                                      crc:u32
    reply     number:u16  version:u8  status:u8  flags:u8  driven:u32  data...  crc:u32

`number` and `version` keep their places in every version. `driven` is the mask of the pins that are meant to be driven.
In a mask, bit `8 * chip + n` is I/O n of that chip. Codes and readings come in the order of their pins.

    I
           Identify, alone in its request. It takes any number, and does nothing, so the converters need not be wired.
           Returns board:8 boot:4 lapses:u8 digest:u32. `boot` is drawn at each start, `lapses` counts the leases that
           have run out since, and `digest` is the CRC-32 of the firmware's files in the order of their names.
    H  lease_ms:u16 track_us:u16 samples:u8 guard_codes:u16 cascade_us:u32
           Hello, alone in its request. It arms the Pico, takes any number, and changes no output. Returns as I does.
    W  mask:u32 settle_us:u16 code:u16...
           Sets these pins' codes together, and lets that time pass. A floating pin keeps its code for later.
    M  mask:u32
           These pins are driven, and all others float. While the boards' supply is off, the mask must be 0.
    R  mask:u32
           Returns a u16 for each pin: 16 times its code. A floating pin's is the mean of `samples` conversions,
           begun `track_us` after the pin was selected. Straight after a W, a driven pin's may be the guard's own.
    C
           Returns a u32: the Pico's clock in µs, which wraps around at `CLOCK_WRAP`. It counts as two readings.
    T  level:u8 hold_us:u16
           Puts the trigger at this level. If that is a change, the boards' supply must be on, and any later operation
           waits until the hold is over.
    P  on:u8
           Switches the boards' supply. If that is a change, every pin floats first. Switching on takes `POWER_ON_US`.

A request with no operation only renews the lease, and fetches the flags.

One request is in flight at a time, and each must have the number after the last. So a request that arrives twice is
carried out once. A request is checked whole before any of it is done, and may ask for at most `MAX_BUSY_US` of waits
and conversions, and `MAX_READINGS` readings. After silence the host says hello again, and reads the trigger's level.

If no request is accepted for `lease_ms`, every pin floats, and all but I and H is refused. The trigger and the supply
stay as they are. `cascade_us` is how long a step takes: neither the lease nor the guard's idle check cuts into one.

The guard reads the driven pins back after each change, before a step, and every 10 to 20 ms. If one is more than
`guard_codes` off, an output is at its current limit, and every pin floats. Until a W or an M brings voltages that
hold, T is refused, and R drives the pins just while it reads them, so that the host sees the sag for itself.
"""

import struct
from binascii import crc32, hexlify, unhexlify

#: Raise it whenever a host and a firmware from either side of a change would misunderstand each other.
VERSION = 2

PINS = 24
TOP_CODE = 4095
#: A reading is this many times a code, so that a mean keeps its fraction.
READING_SCALE = 16

CLOCK_WRAP = 1 << 30

MAX_LINE = 2048
MAX_READINGS = 500
MAX_BUSY_US = 250_000
MAX_WAIT_US = 0xFFFF
MIN_LEASE_MS = 50
MAX_TRACK_US = 2000
MAX_SAMPLES = 64
MAX_CASCADE_US = 60_000_000
#: The flip-flop shares the boards' supply, and is held clear for up to 60 ms after that comes on.
POWER_ON_US = 100_000

REQUEST = 0
REPLY = 1
REPLY_HEAD = "<HBBBI"
GREETING = "<8s4sBI"

IDENTIFY = b"I"
HELLO, WRITE, DRIVE, READ, CLOCK, TRIGGER, POWER = b"HWMRCTP"
#: The arguments of each operation that has any. A write's codes follow them.
ARGUMENTS = {HELLO: "<HHBHI", WRITE: "<IH", DRIVE: "<I", READ: "<I", TRIGGER: "<BH", POWER: "<B"}

# Statuses. With the first three refusals, nothing was done.
DONE = 0
WRONG_NUMBER = 1
NOT_ARMED = 2
BAD_REQUEST = 3
#: A converter gave a wrong answer, and all three have been reset. The data is its number and that answer.
CHIP_FAULT, CHIP_FAULT_DATA = 4, "<BH"
#: The guard has floated the pins, so there was no step. The data is the mask of those that sagged, a u32.
OVERLOADED = 5
#: The flip-flop did not take the level.
TRIGGER_FAULT = 6
#: The boards' supply is off, and a pin or the trigger would have fed them through their protection diodes.
UNPOWERED = 7

# Flags.
TRIGGER_HIGH = 1
POWERED = 2
#: The last step's clock cascade may not be over yet.
STEPPING = 4

_FRAME_US = 40


def pack(message: bytes, direction: int) -> bytes:
    return hexlify(message + struct.pack("<I", crc32(message, direction))) + b"\n"


def unpack(line: bytes, direction: int) -> bytes | None:
    """The message in a line, which has at least its number. None if the line is damaged."""
    if len(line) > MAX_LINE or not line.endswith(b"\n"):
        return None
    try:
        raw = unhexlify(line[:-1])
    except ValueError:
        return None
    message = raw[:-4]
    return (
        message
        if len(message) >= 2 and struct.pack("<I", crc32(message, direction)) == raw[-4:]
        else None
    )


def pins_of(mask: int) -> list[int]:
    return [pin for pin in range(PINS) if mask >> pin & 1]


def reading_us(track_us: int, samples: int) -> int:
    """What one reading counts for against `MAX_BUSY_US`."""
    return track_us + _FRAME_US * (samples + 2)
