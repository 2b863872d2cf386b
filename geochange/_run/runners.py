"""Where tasks run: in this process, in several, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol, TypeVar

from geochange._engines.base import usable_cores
from geochange._engines.cuda import cuda_device_count
from geochange._errors import InputError, RunError
from geochange._extras import require
from geochange._plan.settings import Settings
from geochange._run import worker

T = TypeVar("T")
R = TypeVar("R")

_MOST_ON_WINDOWS = 61  # processes
_POLL_SECONDS = 0.5  # on Windows, Ctrl-C does not end a wait


class Runner(Protocol):
    """Attributes:
    threads: how many cores a task may use; None on a cluster, where each worker knows its own.
    is_here: whether tasks run in this process.
    """

    @property
    def threads(self) -> int | None: ...
    @property
    def is_here(self) -> bool: ...

    def slots(self) -> int:
        """How many tasks can run at once."""

    def map(self, work: Callable[[T], R], tasks: Iterable[T]) -> Iterator[tuple[T, R]]:
        """Each task with its result, as they finish. Only a few wait at any time."""


@dataclass(frozen=True)
class _Local:
    """Without an `executor`, in this process."""

    executor: Executor | None = None
    count: int = 1

    @property
    def threads(self) -> int:
        return max(usable_cores() // self.count, 1)

    @property
    def is_here(self) -> bool:
        return self.executor is None

    def slots(self) -> int:
        return self.count

    def map(self, work: Callable[[T], R], tasks: Iterable[T]) -> Iterator[tuple[T, R]]:
        tasks = iter(tasks)
        if self.executor is None:
            yield from ((task, work(task)) for task in tasks)
            return
        running: dict[Future[R], T] = {}
        try:
            while True:
                room = 2 * self.count - len(running)
                running |= {self.executor.submit(work, task): task for task in islice(tasks, room)}
                if not running:
                    return
                for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()


@contextmanager
def open_runner(settings: Settings) -> Iterator[Runner]:
    if settings.scheduler:
        require("distributed", "dask", "--scheduler")
        from geochange._run.cluster import open_cluster

        with open_cluster(settings.scheduler) as cluster:
            yield cluster
    elif settings.workers > 1:
        with _processes(settings.workers) as runner:
            yield runner
    else:
        try:
            yield _Local()
        finally:
            worker.release()


@contextmanager
def _processes(count: int) -> Iterator[Runner]:
    if sys.platform == "win32" and count > _MOST_ON_WINDOWS:
        raise InputError(f"--workers cannot be above {_MOST_ON_WINDOWS} on Windows. Lower it.")
    context = multiprocessing.get_context("spawn")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, context, _start_process, (context.Value("i", 0),)) as pool:
        try:
            yield _Local(pool, count)
        except BrokenProcessPool as error:
            raise RunError(
                "A worker process died, perhaps for lack of memory. Run the same command again "
                "to resume, with fewer --workers if it recurs."
            ) from error
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            raise


def _start_process(counter: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    with counter.get_lock():
        worker.claim_gpu(counter.value % max(cuda_device_count(), 1))
        counter.value += 1
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
