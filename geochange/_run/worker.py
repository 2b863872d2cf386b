"""What a process does with a task, be it the only one, one of several, or a Dask worker."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path

from geochange._box import Box
from geochange._engines.base import Execution, usable_cores
from geochange._errors import InputError
from geochange._inference.predict import WindowPredictor
from geochange._inputs.pair import mean_size
from geochange._layers import Block
from geochange._plan.detectors import Detector, Loaded, Windows
from geochange._plan.plan import Plan
from geochange._raster import gdal
from geochange._raster.dependencies import local_file
from geochange._raster.mosaic import Readers
from geochange._run.blocks import Advance, BlockMaker, Step
from geochange._run.store import BlockStore
from geochange._run.window_cache import WindowCache
from geochange._streams import ordered_map

Stored = Callable[[Box, Block], None]
Rest = Callable[[], set[str]]  # gives the neighbours that could not be read for context
Begin = Callable[[Plan, Sequence[Box], BlockStore, Advance, Stored], Rest]

_lock = threading.Lock()
_turn = threading.Lock()  # on a cluster: each task uses all cores, and the last one's windows
_own_gpu: list[int] = []


@dataclass(frozen=True)
class WorkerSetup:
    """How workers run the model. A process loads it once for each `run`.

    Attributes:
        run: unique to this run.
        threads: the cores that it may use; None for those of a cluster's worker.
        scratch: a folder for nameless temporary files; None for the machine's own.
        expected: what the first worker really used, which all others must match.
    """

    run: str
    detector: Detector = field(compare=False)
    wanted: Execution
    threads: int | None
    scratch: Path | None = field(default=None, compare=False)
    expected: Execution | None = field(default=None, compare=False)


class Failure(str):
    """Why a task failed, given as its result so that the others go on."""


def require_files(setup: WorkerSetup, files: Iterable[str]) -> None:
    """A cluster's worker must not take a folder that it lacks for damaged imagery."""
    local = (name for name in files if not (setup.threads or gdal.is_remote(name)))
    if missing := next(
        (name for name in local if not os.access(local_file(name) or name, os.R_OK)), None
    ):
        raise InputError(
            f"{missing}: a worker cannot see this. All machines must see the inputs, the model "
            "and the output folder under the same paths."
        )


def _own_threads() -> int:
    import distributed

    return int(min(distributed.get_worker().state.nthreads, usable_cores()))


def claim_gpu(index: int) -> None:
    """Make `cuda` and `auto` mean this GPU in this process."""
    _own_gpu[:] = [index]


@lru_cache(maxsize=1)
def _loaded(setup: WorkerSetup) -> Loaded:
    wanted = replace(setup.wanted, gpu=_own_gpu[0] if _own_gpu else 0)
    return setup.detector.load(wanted, setup.threads or _own_threads())


@lru_cache(maxsize=1)
def _window_cache(setup: WorkerSetup) -> WindowCache:
    return WindowCache(setup.scratch)


def release() -> None:
    """Free the model and the cache."""
    _loaded.cache_clear()
    _window_cache.cache_clear()


def probe(setup: WorkerSetup) -> Execution:
    """Load the model, and say what is really in use."""
    with _lock:
        return _loaded(setup).execution


def _predictor(setup: WorkerSetup, plan: Plan) -> WindowPredictor:
    with _lock:
        execution, predictor = _loaded(setup)
    if setup.expected and execution.precision != setup.expected.precision:
        raise InputError(
            f"Some workers would use {execution.precision} and others "
            f"{setup.expected.precision}. Set --precision to one that all of them support."
        )
    shape = plan.lattice.rows.size, plan.lattice.cols.size
    size = plan.scene.grid.pixel_metres
    metres = mean_size(size) if size else plan.method.card.gsd
    method = plan.method
    windows = Windows(method.window, shape, method.rotations, metres, method.window - method.stride)
    return predictor(windows, plan.calibration.irmad)


def compute_task(setup: WorkerSetup, plan: Plan, store: BlockStore, boxes: Sequence[Box]) -> None:
    require_files(setup, [str(store.folder.parent), *plan.scene.files])
    compute_blocks(setup, plan, boxes, store)


def compute_blocks(
    setup: WorkerSetup,
    plan: Plan,
    boxes: Sequence[Box],
    store: BlockStore,
    advance: Advance = lambda _: None,
    shared: Readers | None = None,
    stored: Stored = lambda *_: None,
) -> set[str]:
    """Compute and store blocks. Returns the neighbours that could not be read for context.

    `shared` readers stay open, with the rows that they have decoded. `stored` is told each block.
    """
    with (
        nullcontext(shared) if shared else Readers(setup.scratch) as readers,
        open_lanes(setup, readers) as begin,
    ):
        return begin(plan, boxes, store, advance, stored)()


@contextmanager
def open_lanes(setup: WorkerSetup, readers: Readers) -> Iterator[Begin]:
    """Threads that predict for one plan after another.

    `begin` queues a plan's first windows, and returns the function that computes all the rest.
    Begin the next plan before calling that, and the threads never wait between the two.
    """
    with _lock:
        cache = _window_cache(setup)
    with nullcontext() if setup.threads else _turn, gdal.capped_cache(), ExitStack() as pools:

        @lru_cache
        def lanes(count: int) -> ThreadPoolExecutor:
            pool = ThreadPoolExecutor(count)
            pools.callback(pool.shutdown, cancel_futures=True)
            return pool

        def begin(
            plan: Plan, boxes: Sequence[Box], store: BlockStore, advance: Advance, stored: Stored
        ) -> Rest:
            predictor = _predictor(setup, plan)
            make = BlockMaker(plan, predictor, readers, lanes(predictor.lanes), cache)
            return partial(_take_steps, make, make(boxes, advance), store, stored)

        yield begin


def _take_steps(
    make: BlockMaker, steps: Iterator[tuple[Box, Step]], store: BlockStore, stored: Stored
) -> set[str]:
    def take(box: Box, step: Step) -> None:
        if block := step():
            store.save(box, block)
            stored(box, block)

    with ThreadPoolExecutor(1) as writer:
        for _ in ordered_map(writer, lambda step: take(*step), steps, ahead=2):
            pass
    return make.unreadable
