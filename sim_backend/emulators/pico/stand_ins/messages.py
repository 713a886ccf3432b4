"""What passes between the stand-ins and the server, on MicroPython's standard input and output."""

#: The head of a request: its kind, a value, and the length of the data that follow.
REQUEST = "<BIH"
#: The head of an answer: the Pico's microseconds, the flip-flop's level, and the length of the
#: data that follow.
ANSWER = "<IBH"
#: Where a Pico's count of microseconds wraps around.
TICKS = 1 << 30
#: The value with which `RECEIVE` waits without limit.
FOR_EVER = 0xFFFFFFFF

# The kinds of request that the server answers.

#: Send the data as SPI frames, each a u32. The answer's data are a u32 for each.
FRAMES = 0
#: Wait up to `value` milliseconds for bytes from the host, which are the answer's data.
RECEIVE = 1
#: Do nothing but answer, which gives the time and the flip-flop's level.
LOOK = 2

# The kinds of request that get no answer.

#: Let `value` microseconds pass.
SLEEP = 3
#: Drive a pin. The value is twice the pin's number, plus its level.
GPIO = 4
#: Send the data to the host.
SEND = 5
#: Feed the watchdog, which resets the Pico unless it is fed again within `value` milliseconds.
FEED = 6
#: Reset the Pico.
RESET = 7
