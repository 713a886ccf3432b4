"""The one thread that touches the rig."""

import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

Job = Callable[[], object]


class _Queued(NamedTuple):
    job: Job
    harmless: bool


class Worker:
    """Does jobs in order, on a thread of its own.

    Args:
        idle: Called whenever no job is waiting. It returns how many seconds to wait before it is
            called again, or None to wait for the next job.
        failed: Called with whatever a job or `idle` raises.
    """

    def __init__(
        self, idle: Callable[[], float | None], failed: Callable[[BaseException], None]
    ) -> None:
        self._idle = idle
        self._failed = failed
        self._queue: deque[_Queued] = deque()
        self._queue_changed = threading.Condition()
        self._ending = False
        #: When the present job or step began; None while the thread waits.
        self.busy_since: float | None = None
        self.thread = threading.Thread(target=self._work, name="twinrig-rig")

    @property
    def waiting(self) -> int:
        """How many jobs have not begun yet."""
        return len(self._queue)

    def submit(self, job: Job, *, harmless: bool = False) -> None:
        """Queue a job. A `harmless` one applies no voltage, so `preempt` does not drop it."""
        with self._queue_changed:
            self._queue.append(_Queued(job, harmless))
            self._queue_changed.notify()

    def preempt(self, job: Job, interrupt: Callable[[], None]) -> None:
        """Do this job next, drop all but the harmless ones, and `interrupt` the running one."""
        with self._queue_changed:
            kept = [queued for queued in self._queue if queued.harmless]
            self._queue = deque([_Queued(job, harmless=True), *kept])
            interrupt()
            self._queue_changed.notify()

    def end(self) -> None:
        """End the thread once the running job is done. The last job calls this."""
        self._ending = True

    def _work(self) -> None:
        wait_s: float | None = 0.0
        while not self._ending:
            job = None
            # At full speed there is neither a job nor a wait, and no time is spent on the lock.
            if self._queue or wait_s != 0:
                job = self._next_job(wait_s)
            self.busy_since = time.monotonic()
            wait_s = self._do(job)

    def _do(self, job: Job | None) -> float | None:
        """Do the job, or call `idle` if there is none. Return how long to wait afterwards."""
        while True:
            try:
                if job is None:
                    return self._idle()
                job()
                return 0.0
            except BaseException as error:
                # Go round again with `failed` as the job, since that may be interrupted too.
                job = partial(self._failed, error)

    def _next_job(self, wait_s: float | None) -> Job | None:
        """Take the next job, waiting this long for one if need be. Return None if none comes."""
        with self._queue_changed:
            if not self._queue:
                self.busy_since = None
                self._queue_changed.wait(wait_s)
            if not self._queue:
                return None
            return self._queue.popleft().job
