"""What a process does with a task, be it the only one, one of several, or a Dask worker."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from geochange._box import Box
from geochange._engines.base import Engine, Execution
from geochange._engines.choose import open_engine
from geochange._engines.irmad import IrmadEngine, check_execution
from geochange._errors import InputError
from geochange._jobs.blocks import Advance, Block, BlockMaker
from geochange._jobs.plan import Plan
from geochange._jobs.store import BlockStore
from geochange._jobs.window_cache import WindowCache
from geochange._raster import gdal
from geochange._raster.mosaic import Readers
from geochange._zoo.find import GRAPH, WEIGHTS, find_model
from geochange._zoo.model import Model

_lock = threading.Lock()
_own_gpu: list[int] = []


@dataclass(frozen=True)
class Rig:
    """How workers run the model. A process loads it once for each `run`.

    Attributes:
        run: unique to this run.
        scratch: a folder for nameless temporary files; None for the machine's own.
        expected: what the first worker really used, which all others must match.
    """

    run: str
    model: Model | None = field(compare=False)
    wanted: Execution
    threads: int
    scratch: Path | None = field(default=None, compare=False)
    expected: Execution | None = field(default=None, compare=False)


def claim_gpu(index: int) -> None:
    """Make `cuda` and `auto` mean this GPU in this process."""
    _own_gpu[:] = [index]


@lru_cache(maxsize=1)
def _network(rig: Rig) -> Engine:
    model = rig.model
    assert model is not None
    if not model.path.exists():  # another machine has geochange installed elsewhere
        model = find_model(
            model.path.parent.name if model.path.name in (GRAPH, WEIGHTS) else model.path
        )
        if rig.model and model.sha256 != rig.model.sha256:
            raise InputError(
                f"A worker has another {model.card.name}. Install one release on all machines."
            )
    return open_engine(model, replace(rig.wanted, gpu=_own_gpu[0] if _own_gpu else 0), rig.threads)


@lru_cache(maxsize=1)
def _window_cache(rig: Rig) -> WindowCache:
    return WindowCache(rig.scratch)


def release() -> None:
    """Free the model and the cache."""
    _network.cache_clear()
    _window_cache.cache_clear()


def probe(rig: Rig) -> Execution:
    """Load the model, and say what is really in use."""
    if rig.model is None:
        check_execution(rig.wanted)
        return IrmadEngine.execution
    with _lock:
        return _network(rig).execution


def _engine(rig: Rig, plan: Plan) -> Engine:
    if plan.calibration.irmad is not None:
        return IrmadEngine(plan.calibration.irmad, rig.threads)
    with _lock:
        engine = _network(rig)
    if rig.expected and engine.execution.precision != rig.expected.precision:
        raise InputError(
            f"Some workers would use {engine.execution.precision} and others "
            f"{rig.expected.precision}. Set --precision to one that all of them support."
        )
    return engine


def compute_blocks(
    rig: Rig,
    plan: Plan,
    boxes: Sequence[Box],
    store: BlockStore,
    advance: Advance = lambda _: None,
    shared: Readers | None = None,
    stored: Callable[[Box, Block], None] = lambda *_: None,
) -> set[str]:
    """Compute and store blocks. Returns the neighbours that could not be read for context.

    `shared` readers stay open, with the rows that they have decoded. `stored` is told each block.
    """
    engine = _engine(rig, plan)
    with _lock:
        cache = _window_cache(rig)
    with (
        gdal.capped_cache(),
        nullcontext(shared) if shared else Readers(rig.scratch) as readers,
        ThreadPoolExecutor(engine.lanes) as lanes,
        ThreadPoolExecutor(1) as writer,
    ):
        make = BlockMaker(plan, engine, readers, lanes, cache)
        saving: Future[None] | None = None

        def save(box: Box, finish: Callable[[], Block]) -> None:
            store.save(box, block := finish())
            stored(box, block)

        for box, finish in zip(boxes, make(boxes, advance), strict=True):
            if saving:
                saving.result()
            saving = writer.submit(save, box, finish)
        if saving:
            saving.result()
        return make.unreadable
