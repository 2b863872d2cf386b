"""Where tasks run: in this process, in several, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from geochange._engines.base import Execution, usable_cores
from geochange._engines.cuda import cuda_device_count
from geochange._errors import InputError, RunError
from geochange._extras import require
from geochange._jobs import worker
from geochange._jobs.settings import Settings
from geochange._jobs.worker import Rig
from geochange._zoo.model import Model

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Runner:
    """Attributes:
    executor: None to run in this process.
    slots: how many tasks can run at once.
    threads: how many cores a task may use.
    is_local: whether the workers are on this machine.
    """

    executor: Executor | None
    slots: Callable[[], int]
    threads: int
    is_local: bool = True

    def map(self, work: Callable[[T], R], tasks: Iterable[T]) -> Iterator[tuple[T, R]]:
        """Each task with its result, as they finish. Only a few wait at any time."""
        tasks = iter(tasks)
        if self.executor is None:
            yield from ((task, work(task)) for task in tasks)
            return
        running: dict[Future[R], T] = {}
        try:
            while True:
                room = max(2 * self.slots() - len(running), 0)
                running |= {self.executor.submit(work, task): task for task in islice(tasks, room)}
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()

    def rig(self, model: Model | None, settings: Settings, scratch: Path) -> tuple[Rig, Execution]:
        """Have a worker load the model, so that a choice that cannot be met fails first.

        Returns what is really in use, too. A cluster's workers use their own disks for `scratch`.
        """
        wanted = Execution(settings.engine, settings.device, settings.precision)
        rig = Rig(uuid.uuid4().hex, model, wanted, self.threads, scratch if self.is_local else None)
        ((_, execution),) = self.map(worker.probe, [rig])
        return replace(rig, expected=execution), execution


@contextmanager
def open_runner(settings: Settings) -> Iterator[Runner]:
    if settings.scheduler:
        with _cluster(settings.scheduler) as runner:
            yield runner
    elif settings.workers > 1:
        with _processes(settings.workers) as runner:
            yield runner
    else:
        try:
            yield Runner(None, lambda: 1, usable_cores())
        finally:
            worker.release()


@contextmanager
def _processes(count: int) -> Iterator[Runner]:
    context = multiprocessing.get_context("spawn")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, context, _start_process, (context.Value("i", 0),)) as pool:
        try:
            yield Runner(pool, lambda: count, max(usable_cores() // count, 1))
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


@contextmanager
def _cluster(address: str) -> Iterator[Runner]:
    require("distributed", "dask", "--scheduler")
    import distributed

    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}). Start one with 'dask scheduler' "
            "and give the address that it prints."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=4 * _CONNECT_SECONDS)
        except TimeoutError as error:
            raise InputError(
                f"--scheduler {address}: has no workers. Start 'dask worker {address}'."
            ) from error
        try:
            slots = lambda: max(sum(client.nthreads().values()), 1)  # noqa: E731
            yield Runner(client.get_executor(pure=False), slots, 1, is_local=False)
        except (
            distributed.KilledWorker,
            distributed.comm.core.CommClosedError,
            CancelledError,
        ) as error:
            raise RunError(
                f"The cluster at {address} failed ({error}). Run the same command again to resume."
            ) from error
