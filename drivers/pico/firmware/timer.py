"""A time that is running out."""

import time


class Timer:
    """The Pico's microseconds wrap around every 18 minutes, so a timer that has run out stays so once that is seen."""

    def __init__(self) -> None:
        self._started = self._length_us = 0

    def start(self, length_us: int) -> None:
        self._started = time.ticks_us()
        self._length_us = length_us

    def left_us(self) -> int:
        if self._length_us:
            gone_us = time.ticks_diff(time.ticks_us(), self._started)
            if 0 <= gone_us < self._length_us:
                return self._length_us - gone_us
            self._length_us = 0
        return 0

    def wait(self) -> None:
        if left_us := self.left_us():
            time.sleep_us(left_us)
