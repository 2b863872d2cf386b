"""One sheet of a batch: computing it, and its record."""

import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from geochange._box import Box
from geochange._errors import InputError, RunError
from geochange._outputs.inventory import SHEETS
from geochange._outputs.rasters import ResultRasters
from geochange._outputs.summary import SUMMARY, Record, write_json
from geochange._plan.plan import Plan
from geochange._raster import gdal
from geochange._raster.mosaic import Readers
from geochange._run.blocks import Advance
from geochange._run.journal import Journal
from geochange._run.store import BlockStore
from geochange._run.worker import Failure, WorkerSetup, compute_blocks, open_lanes, require_files
from geochange._secrets import without_secrets

T = TypeVar("T")


@dataclass(frozen=True)
class SheetTask:
    """Its blocks are filed under `fingerprint`. `record` is its summary, as far as it is known."""

    setup: WorkerSetup
    plan: Plan
    journal: Journal
    fingerprint: str
    record: Record

    @property
    def name(self) -> str:
        return str(self.record["name"])


Outcome = Path | Failure  # the folder with a sheet's finished files, to publish; or why it failed


def run_sheet(task: SheetTask) -> Outcome:
    return _written(task, _attempt(task, partial(compute_blocks, task.setup, *_work(task))))


def run_sheets_here(
    tasks: Iterable[SheetTask],
    setup: WorkerSetup,
    advance: Advance,
    finish: Callable[[SheetTask, Outcome], None],
) -> None:
    """While a sheet is computed, the next one's first windows are queued and the last is written.

    The files that neighbours share stay open.
    """
    last: Future[None] | None = None

    def write(task: SheetTask, unreadable: set[str] | Failure) -> None:
        finish(task, _written(task, unreadable))

    def await_last(*_: object) -> None:
        wait([last] if last else [])

    with (
        Readers(setup.scratch) as readers,
        ThreadPoolExecutor(1) as thread,
        open_lanes(setup, readers) as begin,
    ):
        begun = (
            (task, _attempt(task, partial(begin, *_work(task), advance, await_last)))
            for task in tasks
        )
        following = next(begun, None)
        while following:
            (task, rest), following = following, next(begun, None)
            computed = rest if isinstance(rest, Failure) else _attempt(task, rest)
            if following:
                scene = following[0].plan.scene
                readers.close(but=scene.pre.sources + scene.post.sources)
            if last:
                last.result()
            last = thread.submit(write, task, computed)
        if last:
            last.result()


def _work(task: SheetTask) -> tuple[Plan, list[Box], BlockStore]:
    """Its plan, the blocks that it still lacks, and where they go."""
    plan, store = task.plan, task.journal.blocks(task.fingerprint)
    require_files(task.setup, [str(task.journal.folder), *plan.scene.files])
    return plan, [box for box in plan.blocks() if not store.has(box)], store


def _attempt(task: SheetTask, work: Callable[[], T]) -> T | Failure:
    try:
        return work()
    except Exception as error:
        return _failure(task, error)


def _written(task: SheetTask, unreadable: set[str] | Failure) -> Outcome:
    if isinstance(unreadable, Failure):
        return unreadable
    # A task that a cluster runs twice must not write into the other attempt's folder.
    staged, store = task.journal.staging(uuid.uuid4().hex), task.journal.blocks(task.fingerprint)
    try:
        with gdal.capped_cache(), ResultRasters(task.plan, store.load, staged) as rasters:
            rasters.write_all()
            rasters.finish()
    except Exception as error:
        return _failure(task, error)
    counts = rasters.coverage() | {"changed_pixels": rasters.changed_pixels}
    write_json(
        staged / SUMMARY, task.record | counts | {"unreadable_neighbours": sorted(unreadable)}
    )
    return staged


def _failure(task: SheetTask, error: Exception) -> Failure:
    if isinstance(error, RunError | OSError):
        raise error  # such as a full disk, which would fail every other sheet too
    if isinstance(error, InputError):
        return Failure(error)
    path = task.plan.scene.pre.own[0].header.path
    return Failure(without_secrets(f"{path}: failed unexpectedly ({error!r})."))


def sheet_folder(out: Path, name: str) -> Path:
    return out / SHEETS / name
