"""Live rigs whose owners note how they were stopped, and the threads that use them."""

import contextlib
import threading

from drivers.endings.owners import Owner, owners
from tests.drivers.rig.logged_bench import Bench


class HeldRig:
    """A rig with its outputs on. `stops` lists "close", "rest", or the exception that ended it."""

    def __init__(self):
        self.bench = Bench().driven()
        self.rig = self.bench.rig
        self.guard = self.rig.guard
        self.stops = []
        self.owner = Owner(self.rig, close=lambda: self._stop("close"), end=self._stop, rest=lambda: self._stop("rest"))

    def _stop(self, how):
        self.stops.append(how)
        if self.owner in owners and how != "rest":
            owners.remove(self.owner)
        # The guard is passed over, so that a test's thread which stays inside holds nothing up.
        if self.guard.busy:
            self.bench.dac.reset()
        else:
            self.rig.make_safe()

    def listed(self):
        owners.append(self.owner)
        return self

    def used_by_another_thread(self):
        in_a_thread(self.rig.read)
        return self

    @contextlib.contextmanager
    def kept_busy(self):
        """Have another thread stay inside the guard. Yields a list of what that thread then raises."""
        inside, leave = threading.Event(), threading.Event()
        raised = []

        def work():
            try:
                with self.guard:
                    inside.set()
                    leave.wait(60)
            except BaseException as error:
                raised.append(error)

        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        inside.wait(60)
        try:
            yield raised
        finally:
            leave.set()
            thread.join(60)


def in_a_thread(function):
    results = []
    thread = threading.Thread(target=lambda: results.append(function()), daemon=True)
    thread.start()
    thread.join(60)
    return results[0]
