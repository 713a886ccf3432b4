"""An owner and a viewer in one process, each on a thread."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from controller import Session
from controller.watching import endpoint
from controller.watching.client import Client
from drivers import Terminated

ENDLESS = 10**8
PATIENCE_S = 60


def until(ready):
    deadline = time.monotonic() + PATIENCE_S
    while not ready():
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.005)


def viewer():
    """A client of the newest session."""
    return Client(endpoint.cards()[0], "a test")


def seen(client, ready):
    assert client.wait(ready, PATIENCE_S), client.frame
    return client.frame


@contextlib.contextmanager
def meanwhile(function):
    """Run it on another thread, while the test's own plays the script. It must end without an error."""
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(function)
        yield future
        future.result(PATIENCE_S)


def slowly(step):
    time.sleep(0.002)


def train_for_ever(session):
    session.train("allostery", steps=ENDLESS, callbacks=[slowly])


@contextlib.contextmanager
def script(body=train_for_ever, rig="sim16"):
    """A script that runs beside the test, and is stopped at the end. Gives its session, once that has a run."""
    sessions, over = [], threading.Event()

    def run():
        with contextlib.suppress(Terminated), Session.open(rig) as session:
            sessions.append(session)
            body(session)
            over.wait()

    with meanwhile(run) as running:
        until(lambda: running.done() or (sessions and sessions[0].training and sessions[0].training.steps))
        try:
            yield sessions[0]
        finally:
            sessions[0].rig.guard.post(Terminated(15))
            over.set()
