"""Streams of work in bounded memory: mapped in parallel, or taken in groups."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from itertools import islice
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def ordered_map(
    pool: Executor, work: Callable[[T], R], items: Iterable[T], ahead: int
) -> Iterator[R]:
    """Results in order, with at most `ahead` of them running or waiting to be taken.

    The first are begun at once.
    """
    futures = (pool.submit(work, item) for item in items)
    return _results(deque(islice(futures, ahead)), futures)


def _results(queue: deque[Future[R]], later: Iterator[Future[R]]) -> Iterator[R]:
    try:
        while queue:
            yield queue.popleft().result()
            queue.extend(islice(later, 1))
    finally:
        for future in queue:
            future.cancel()


def grouped(items: Iterable[T], weight: Callable[[T], int], enough: int) -> Iterator[list[T]]:
    """Runs of items, each ended as soon as it weighs `enough`. What weighs nothing is left out."""
    group, total = [], 0
    for item in items:
        if own := weight(item):
            group.append(item)
            total += own
        if total >= enough:
            yield group
            group, total = [], 0
    if group:
        yield group
