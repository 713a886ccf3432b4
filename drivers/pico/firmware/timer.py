"""A countdown on the Pico's microsecond clock."""

import time


class Timer:
    """Counts down from when it is started.

    The Pico's clock wraps around every 18 minutes. So that a timer does not then seem to run again,
    it clears itself once it has been seen to run out.
    """

    def __init__(self) -> None:
        self._started_us = 0
        self._length_us = 0

    def start(self, length_us: int) -> None:
        """Begin to count down from this time."""
        self._started_us = time.ticks_us()
        self._length_us = length_us

    def left_us(self) -> int:
        """Return the time that is left, which is 0 once it has run out."""
        if self._length_us:
            gone_us = time.ticks_diff(time.ticks_us(), self._started_us)
            if 0 <= gone_us < self._length_us:
                return self._length_us - gone_us
            self._length_us = 0
        return 0

    def wait(self) -> None:
        """Sleep until the time has run out."""
        left_us = self.left_us()
        if left_us:
            time.sleep_us(left_us)
