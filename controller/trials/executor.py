"""Run independent trials on local processes or on a Dask cluster, with the same results."""

import contextlib
import importlib.metadata
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from controller.trials.workers import Processes
from drivers.endings.signals import handling_signals
from drivers.errors import InputError, TwinrigError
from drivers.files.values import whole_number
from drivers.rig.interrupts import InterruptGuard

Job = TypeVar("Job")
Result = TypeVar("Result")

#: More local workers than this are taken for a slip of the keyboard.
MAX_WORKERS = 1024

#: How long to wait for a cluster's scheduler to answer, and then for its first worker.
_CLUSTER_TIMEOUT_S = 10
#: How many trials a cluster has at a time, so that a long sweep floods neither it nor our memory.
_CLUSTER_WINDOW = 2048
#: A wait for results wakes up this often, because Windows delivers no Ctrl-C during an endless one.
_WAKE_S = 0.5


class Failure(NamedTuple):
    """Stands for the result of a trial that raised an error, or that killed its worker."""

    reason: str


@dataclass(frozen=True)
class Executor:
    """Runs jobs on a pool of workers. Get one from `open_executor`."""

    _pool: futures.Executor
    #: The most jobs that the pool has at a time.
    _window: int
    #: What the pool raises for a trial that kills each worker that it is given to.
    _killed: type[Exception]

    def run(
        self, function: Callable[[Job], Result], jobs: Iterable[Job]
    ) -> Iterator[tuple[int, Result | Failure]]:
        """Call the function on each job, and yield each job's number and result as it finishes.

        The function must be one that a worker can import.
        """
        waiting = enumerate(jobs)
        running: dict[futures.Future[Result | Failure], int] = {}
        while True:
            for number, job in islice(waiting, self._window - len(running)):
                running[self._pool.submit(_attempt, function, job)] = number
            if not running:
                return
            finished, _ = futures.wait(running, _WAKE_S, return_when=futures.FIRST_COMPLETED)
            for future in finished:
                yield running.pop(future), self._outcome(future)

    def _outcome(self, future: "futures.Future[Result | Failure]") -> Result | Failure:
        try:
            return future.result()
        except self._killed:
            return Failure("its worker died each time that it was tried; it may need more memory")
        except Exception as error:
            raise TwinrigError(
                f"the workers were lost ({error!r:.200}); check them and run this again"
            ) from None


@contextlib.contextmanager
def open_executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """Give an executor, and let go of its workers afterwards.

    Args:
        workers: How many local processes to use. By default there is one for each core.
        scheduler: The address of a Dask scheduler, whose cluster is used instead.
    """
    if workers is not None and scheduler is not None:
        raise InputError(
            "workers: counts local processes, but a cluster has its own; give workers or scheduler"
        )
    if scheduler is not None:
        opening = _cluster(scheduler)
    elif workers is not None:
        opening = _local(whole_number("workers", workers, least=1, most=MAX_WORKERS))
    else:
        opening = _local(_cores())
    # SIGTERM becomes an exception, as Ctrl-C does, so that it too ends the workers on its way out.
    with handling_signals(InterruptGuard()), opening as executor:
        yield executor


def _attempt(function: Callable[[Job], Result], job: Job) -> Result | Failure:
    """Run one job in a worker, and turn any error into a `Failure`."""
    try:
        return function(job)
    except TwinrigError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _cores() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def _local(workers: int) -> Iterator[Executor]:
    with contextlib.closing(Processes(workers)) as pool:
        # Each worker has a second job waiting, so that it is never idle.
        yield Executor(pool, 2 * workers, ChildProcessError)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise InputError("scheduler: needs Dask; install twinrig's `cluster` extra") from None
    dask: Any = distributed  # Dask's own type annotations are incomplete.

    cure = "give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786"
    _, _, port = address.rpartition(":")
    if not port.isdigit():
        raise InputError(f"scheduler: {address!r} has no port; {cure}")
    try:
        client = dask.Client(address, timeout=_CLUSTER_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {address} ({error}); {cure}") from None
    with client:
        _check_workers(client, address)
        pool = client.get_executor(pure=False)
        try:
            yield Executor(pool, _CLUSTER_WINDOW, dask.KilledWorker)
        finally:
            pool.shutdown(wait=False)


def _check_workers(client: Any, address: str) -> None:
    """Refuse a cluster that has no workers, or one with another version of twinrig."""
    try:
        client.wait_for_workers(1, timeout=_CLUSTER_TIMEOUT_S)
    except TimeoutError:
        raise InputError(
            f"scheduler: {address} has no workers; start some with `dask worker {address}`"
        ) from None
    ours = importlib.metadata.version("twinrig")
    versions = client.run(importlib.metadata.version, "twinrig", on_error="return")
    for worker, theirs in versions.items():
        if theirs != ours:
            has = f"twinrig {theirs}" if isinstance(theirs, str) else "no twinrig"
            raise InputError(f"scheduler: worker {worker} has {has}; install twinrig {ours} there")
