"""Local worker processes, and the loop that each of them runs.

Calls and results cross a pipe as pickles.
"""

import contextlib
import functools
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent import futures
from typing import Any, BinaryIO, TypeVar

Result = TypeVar("Result")

#: The workers already fill the cores, so each one's linear algebra gets a single thread.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
#: A call whose worker dies is tried once more, in case something else killed that worker.
_ATTEMPTS = 2


class Processes(futures.ThreadPoolExecutor):
    """A pool of worker processes, each served by a thread of this process.

    A thread starts its worker when first needed, and again if the worker dies. The standard
    ProcessPoolExecutor will not do: one dead worker fails every trial, its workers outlive a killed
    parent, and it runs the caller's script again in each of them.
    """

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._this_thread = threading.local()
        self._cleanup = contextlib.ExitStack()
        self._closed = False
        self._starting = threading.Lock()
        self._started: list[subprocess.Popen[bytes]] = []

    def submit(
        self, function: Callable[..., Result], /, *args: Any, **kwargs: Any
    ) -> "futures.Future[Result]":
        """Have a worker call the function, which it must be able to import."""
        call = pickle.dumps(functools.partial(function, *args, **kwargs))
        return super().submit(self._call, call)

    def close(self) -> None:
        """Kill the workers, and cancel the calls that have not begun."""
        with self._starting:
            self._closed = True
            for child in self._started:
                child.kill()
        self.shutdown(cancel_futures=True)
        with contextlib.suppress(OSError):  # A pipe that cannot be flushed is closed all the same.
            self._cleanup.close()

    def _call(self, call: bytes) -> Any:
        """Send a pickled call to this thread's worker, and return the worker's reply."""
        for _ in range(_ATTEMPTS):
            child = getattr(self._this_thread, "child", None)
            if child is None:
                child = self._start()
                self._this_thread.child = child
            assert child.stdin is not None and child.stdout is not None
            try:
                pickle.dump(call, child.stdin)
                child.stdin.flush()
                return pickle.load(child.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                child.kill()
                self._this_thread.child = None
        raise ChildProcessError

    def _start(self) -> "subprocess.Popen[bytes]":
        with self._starting:
            if self._closed:
                raise futures.CancelledError
            child = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
                # Ctrl-C must reach only the parent, which then ends its workers.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            self._started.append(self._cleanup.enter_context(child))
            return child


def serve() -> None:
    """Be a worker: answer calls until the parent's pipe closes, and then end at once.

    The pipe closes even if the parent is killed. The calls run in a second thread, so that this one
    notices that in the middle of a trial too.
    """
    # Work on private copies of the pipes, so that nothing a trial prints or reads can disturb them.
    with os.fdopen(os.dup(0), "rb") as requests, os.fdopen(os.dup(1), "wb") as replies:
        for standard in (0, 1):
            os.dup2(os.open(os.devnull, os.O_RDWR), standard)
        # The parent has given the task's warnings once. Every trial would repeat them.
        logging.getLogger("twinrig").setLevel(logging.ERROR)

        calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=_answer, args=(calls, replies), daemon=True).start()
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                calls.put(pickle.load(requests))
        os._exit(0)


def _answer(calls: "queue.SimpleQueue[bytes]", replies: BinaryIO) -> None:
    """Make each call and send back its result. Any failure here ends the worker."""
    try:
        while True:
            call = pickle.loads(calls.get())
            pickle.dump(call(), replies)
            replies.flush()
    except BrokenPipeError:
        pass
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)
