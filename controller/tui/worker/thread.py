"""The one thread that touches the rig."""

import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial

Job = Callable[[], object]


class Worker:
    """Does jobs in order. Between them it calls `idle`, which says how long to wait: None for until the next job."""

    def __init__(
        self, idle: Callable[[], float | None], failed: Callable[[BaseException], None]
    ) -> None:
        self._idle = idle
        self._failed = failed
        self._jobs: deque[tuple[Job, bool]] = deque()
        self._changed = threading.Condition()
        self._ending = False
        #: When the job or the step in hand began; None while the thread waits.
        self.busy_since: float | None = None
        self.thread = threading.Thread(target=self._work, name="twinrig-rig")

    @property
    def waiting(self) -> int:
        return len(self._jobs)

    def submit(self, job: Job, *, harmless: bool = False) -> None:
        """A `harmless` job applies no voltage, so it keeps its place when the others are dropped."""
        with self._changed:
            self._jobs.append((job, harmless))
            self._changed.notify()

    def preempt(self, job: Job, interrupt: Callable[[], None]) -> None:
        """Drop the jobs that wait, interrupt the one in hand, and do this one next."""
        with self._changed:
            self._jobs = deque([(job, True), *(waiting for waiting in self._jobs if waiting[1])])
            interrupt()
            self._changed.notify()

    def end(self) -> None:
        """For the last job to call."""
        self._ending = True

    def _work(self) -> None:
        wait_s: float | None = 0.0
        while not self._ending:
            job: Job | None = self._next(wait_s) if self._jobs or wait_s != 0 else None
            wait_s = 0.0
            self.busy_since = time.monotonic()
            while True:
                try:
                    if job is None:
                        wait_s = self._idle()
                    else:
                        job()
                    break
                except BaseException as error:
                    # Dealing with a failure may be interrupted in its turn. The thread must outlive both.
                    job = partial(self._failed, error)

    def _next(self, wait_s: float | None) -> Job | None:
        with self._changed:
            if not self._jobs:
                self.busy_since = None
                self._changed.wait(wait_s)
            return self._jobs.popleft()[0] if self._jobs else None
