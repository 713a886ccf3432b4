"""Runs independent trials on local processes or on a Dask cluster, with the same results from either."""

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

MAX_WORKERS = 1024

_CLUSTER_TIMEOUT_S = 10
#: Trials handed to a cluster at a time. Bounded, so that a long sweep neither floods it nor fills our memory.
_CLUSTER_WINDOW = 2048


class Failure(NamedTuple):
    """In place of the result of a trial that raised, or that took its worker down with it."""

    reason: str


@dataclass(frozen=True)
class Executor:
    """Made by `open_executor`."""

    _pool: futures.Executor
    _window: int
    #: What the pool raises for a trial that kills each worker that it is given to.
    _killed: type[Exception]

    def run(
        self, function: Callable[[Job], Result], jobs: Iterable[Job]
    ) -> Iterator[tuple[int, Result | Failure]]:
        """Each job's number and outcome, as they finish. `function` must be one that a worker can import."""
        waiting = enumerate(jobs)
        running: dict[futures.Future[Result | Failure], int] = {}
        while True:
            for number, job in islice(waiting, self._window - len(running)):
                running[self._pool.submit(_attempt, function, job)] = number
            if not running:
                return
            # With no timeout, Windows would not deliver Ctrl-C.
            for future in futures.wait(
                running, timeout=0.5, return_when=futures.FIRST_COMPLETED
            ).done:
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
    """Local processes, by default one for each core, or the Dask cluster whose scheduler is at this address."""
    if workers is not None and scheduler is not None:
        raise InputError(
            "workers: counts local processes, but a cluster has its own; give workers or scheduler"
        )
    workers = (
        _cores() if workers is None else whole_number("workers", workers, least=1, most=MAX_WORKERS)
    )
    # SIGTERM becomes an exception, as Ctrl-C does, so that it too ends the workers on its way out.
    with (
        handling_signals(InterruptGuard()),
        _local(workers) if scheduler is None else _cluster(scheduler) as executor,
    ):
        yield executor


def _attempt(function: Callable[[Job], Result], job: Job) -> Result | Failure:
    try:
        return function(job)
    except Exception as error:
        return Failure(
            str(error) if isinstance(error, TwinrigError) else f"{type(error).__name__}: {error}"
        )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def _local(workers: int) -> Iterator[Executor]:
    with contextlib.closing(Processes(workers)) as pool:
        yield Executor(pool, 2 * workers, ChildProcessError)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise InputError("scheduler: needs Dask; install twinrig's `cluster` extra") from None
    dask: Any = distributed
    cure = "give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786"
    if not address.rpartition(":")[2].isdigit():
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
    try:
        client.wait_for_workers(1, timeout=_CLUSTER_TIMEOUT_S)
    except TimeoutError:
        raise InputError(
            f"scheduler: {address} has no workers; start some with `dask worker {address}`"
        ) from None
    ours = importlib.metadata.version("twinrig")
    for worker, theirs in client.run(
        importlib.metadata.version, "twinrig", on_error="return"
    ).items():
        if theirs != ours:
            has = f"twinrig {theirs}" if isinstance(theirs, str) else "no twinrig"
            raise InputError(f"scheduler: worker {worker} has {has}; install twinrig {ours} there")
