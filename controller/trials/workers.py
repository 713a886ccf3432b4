"""Local worker processes, and the loop that each of them runs. Calls and results cross a pipe as pickles."""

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

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Processes(futures.ThreadPoolExecutor):
    """A thread for each worker process, which it starts when first needed and again if it dies.

    ProcessPoolExecutor will not do: one dead worker fails every trial, its workers outlive a killed
    parent, and it runs the caller's script again in each of them.
    """

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._own = threading.local()
        self._children = contextlib.ExitStack()
        self._closed = False
        self._starting = threading.Lock()
        self._started: list[subprocess.Popen[bytes]] = []

    def submit(
        self, function: Callable[..., Result], /, *args: Any, **kwargs: Any
    ) -> "futures.Future[Result]":
        return super().submit(
            self._call, pickle.dumps(functools.partial(function, *args, **kwargs))
        )

    def close(self) -> None:
        with self._starting:
            self._closed = True
            for child in self._started:
                child.kill()
        self.shutdown(cancel_futures=True)
        with contextlib.suppress(OSError):  # A pipe that cannot be flushed is closed all the same.
            self._children.close()

    def _call(self, call: bytes) -> Any:
        for _ in range(2):
            child = self._own.child = getattr(self._own, "child", None) or self._start()
            try:
                pickle.dump(call, child.stdin)  # type: ignore[arg-type]
                child.stdin.flush()  # type: ignore[union-attr]
                return pickle.load(child.stdout)  # type: ignore[arg-type]
            except (OSError, EOFError, pickle.UnpicklingError):
                child.kill()
                self._own.child = None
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
                # Out of the terminal's reach: Ctrl-C is for the parent, which then ends its workers.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            self._started.append(self._children.enter_context(child))
            return child


def serve() -> None:
    """Answer calls until the pipe closes, as it does even if the parent is killed, and then end at once."""
    # On private copies of the pipes, so that nothing that a trial prints or reads can disturb them.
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
    try:
        while True:
            pickle.dump(pickle.loads(calls.get())(), replies)
            replies.flush()
    except BrokenPipeError:
        pass
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)
