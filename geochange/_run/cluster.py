"""Tasks on a Dask cluster, in which a worker may be lost, or unfit for the job."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import distributed

from geochange._errors import GeochangeError, InputError, RunError
from geochange._notes import logger
from geochange._run import worker

T = TypeVar("T")
R = TypeVar("R")

PATIENCE = 60  # seconds without a worker

_CONNECT_SECONDS, _FETCH_SECONDS = 15, 5
_POLL_SECONDS = 0.5
_MOST_TRIES = 3  # of one task, by faults or by lost workers
_NOT_YET = object()


@dataclass
class _Task(Generic[T]):
    """`faults` has what each worker that failed it gave: an error, or a `worker.Failure`."""

    item: T
    faults: dict[str, Any] = field(default_factory=dict)
    losses: int = 0


class Cluster:
    """A `Runner`. A task that fails is tried on another worker. If that succeeds, the fault was
    the first worker's, which then gets no more work.
    """

    threads, is_here = None, False

    def __init__(self, client: distributed.Client, address: str) -> None:
        self._client, self._address = client, address
        self._unfit: set[str] = set()
        self._proven: set[str] = set()

    def slots(self) -> int:
        return max(sum(self._workers().values()), 1)

    def _workers(self) -> dict[str, int]:
        """The threads of each that may be given work."""
        if self._client.status != "running":
            raise ConnectionError
        return {name: n for name, n in self._client.nthreads().items() if name not in self._unfit}

    def map(self, work: Callable[[T], R], tasks: Iterable[T]) -> Iterator[tuple[T, R]]:
        fresh, again = map(_Task, tasks), deque[_Task[T]]()
        running: dict[distributed.Future[R], tuple[_Task[T], str]] = {}
        news = threading.Event()
        try:
            while True:
                workers = self._workers() or self._await_worker()
                for future, (task, name) in list(running.items()):
                    if name not in workers:  # its results are gone with it
                        future.cancel()
                        del running[future]
                        again.append(self._lost(task, name))
                load = Counter(name for _, name in running.values())
                while again or len(running) < 2 * sum(workers.values()):
                    if (next_ := again.popleft() if again else next(fresh, None)) is None:
                        break
                    untried = workers.keys() - next_.faults.keys() or workers.keys()
                    trusted = (untried & self._proven if next_.faults else None) or untried
                    name = min(sorted(trusted), key=lambda name: load[name] / workers[name])
                    load[name] += 1
                    future = self._client.submit(work, next_.item, workers=[name], pure=False)
                    future.add_done_callback(lambda _: news.set())
                    running[future] = next_, name
                if not running:
                    return
                news.wait(_POLL_SECONDS)
                news.clear()
                for future in [future for future in running if future.done()]:
                    if (outcome := _outcome(future)) is _NOT_YET:
                        continue
                    task, name = running.pop(future)
                    if self._is_settled(task, name, outcome, workers):
                        yield task.item, outcome
                    else:
                        again.append(task)
        finally:
            with suppress(OSError):
                self._client.cancel(list(running))

    def _is_settled(self, task: _Task[T], name: str, outcome: Any, workers: Iterable[str]) -> bool:
        if isinstance(outcome, distributed.KilledWorker | CancelledError):
            self._lost(task, name)
            return False
        if not isinstance(outcome, Exception | worker.Failure):
            self._proven.add(name)
            for other in task.faults.keys() - self._unfit - {name}:
                self._unfit.add(other)
                logger.warning(
                    "Worker %s is set aside, and its work redone: %s", other, task.faults[other]
                )
            return True
        task.faults[name] = outcome
        is_confirmed = len(task.faults.keys() & self._proven) > 1 or len(task.faults) >= _MOST_TRIES
        if set(workers) - task.faults.keys() - self._unfit and not is_confirmed:
            return False
        if isinstance(outcome, GeochangeError):
            raise outcome
        if isinstance(outcome, Exception):
            raise RunError(
                f"No worker could do a task ({outcome!r}). Check that all machines have this "
                "release of geochange, then run the same command again to resume."
            ) from outcome
        return True

    def _lost(self, task: _Task[T], name: str) -> _Task[T]:
        task.losses += name not in self._unfit
        if task.losses >= _MOST_TRIES:
            raise RunError(
                f"{_MOST_TRIES} workers were lost during one task, perhaps for lack of memory. "
                "Run the same command again to resume."
            )
        return task

    def _await_worker(self) -> dict[str, int]:
        logger.warning("The cluster has no usable worker. Waiting %d s for one.", PATIENCE)
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
            if workers := self._workers():
                return workers
        remedy = f"Start 'dask worker {self._address}'"
        if not self._proven:
            raise InputError(f"--scheduler {self._address}: has no workers. {remedy}.")
        raise RunError(
            f"The cluster has had no usable worker for {PATIENCE} s. {remedy}, then run the same "
            "command again to resume."
        )


def _outcome(future: "distributed.Future[Any]") -> Any:
    """Dask would wait for ever for a result whose worker has died since it was done."""
    try:
        return future.result(_FETCH_SECONDS)
    except (Exception, CancelledError) as error:
        return _NOT_YET if isinstance(error, TimeoutError) and future.status != "error" else error


@contextmanager
def open_cluster(address: str) -> Iterator[Cluster]:
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no scheduler answers there. Start one with 'dask scheduler' "
            "and give the address that it prints."
        ) from error
    with client:
        try:
            yield Cluster(client, address)
        except Exception as error:
            if isinstance(error, GeochangeError) or _answers(client):
                raise
            raise RunError(
                f"The scheduler at {address} has stopped answering. Start it and its workers "
                "again, then run the same command again to resume."
            ) from error
        finally:
            with suppress(Exception):  # an unfit worker may not even have geochange
                if client.status == "running":
                    client.run(worker.release, on_error="ignore")


def _answers(client: distributed.Client) -> bool:
    with suppress(Exception):
        return client.status == "running" and client.nthreads() is not None
    return False
