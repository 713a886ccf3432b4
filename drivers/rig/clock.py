"""Real time, for rigs whose devices keep none of their own."""

import time


class WallClock:
    """The `Clock` port, served by the computer's own clock."""

    def now(self) -> float:
        """Return the seconds since some fixed moment."""
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            time.sleep(seconds)
