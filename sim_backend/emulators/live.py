"""A simulated bench that follows the wall clock, shared by the servers' threads."""

import threading
import time

from sim_backend.bench.bench import SimulatedBench


class LiveBench:
    """`with live as bench:` gives the bench to one thread, brought up to the present."""

    def __init__(self, bench: SimulatedBench) -> None:
        self._bench = bench
        #: An instrument that keeps its own time takes this lock directly, and calls `advance`.
        self.lock = threading.RLock()
        self._seen_s = time.perf_counter()

    def __enter__(self) -> SimulatedBench:
        self.lock.acquire()
        self.advance(time.perf_counter())
        return self._bench

    def __exit__(self, *exception: object) -> None:
        self.lock.release()

    def finish_step(self) -> None:
        """Let any clock cascade run its course, so that a fault comes after the edges' step."""
        with self as bench:
            bench.sleep(bench.rig.timing.cascade_s)

    def advance(self, moment_s: float) -> None:
        """Bring the bench up to this moment of `time.perf_counter`, unless it is there already."""
        # The elapsed time is added to the bench's clock, which may be ahead of the wall clock: a
        # modelled scan takes bench time but no real time. If the bench waited for the wall clock
        # to catch up, the client's next waits would give the board no time to settle.
        if moment_s > self._seen_s:
            self._bench.sleep(moment_s - self._seen_s)
            self._seen_s = moment_s
