"""One sheet of a batch: computing it, and its record."""

import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from geochange._errors import InputError, RunError
from geochange._outputs.inventory import SHEETS
from geochange._outputs.rasters import ResultRasters
from geochange._outputs.summary import SUMMARY, Record, write_json
from geochange._plan.plan import Plan
from geochange._raster import gdal
from geochange._raster.mosaic import Readers
from geochange._run.blocks import Advance
from geochange._run.journal import Journal
from geochange._run.worker import Failure, WorkerSetup, compute_blocks, require_files
from geochange._secrets import without_secrets
from geochange._streams import ordered_map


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
    return _written(task, _computed(task))


def run_sheets_here(
    tasks: Iterable[SheetTask], readers: Readers, advance: Advance
) -> Iterator[tuple[SheetTask, Outcome]]:
    """A sheet's files are written while the next is computed. Their neighbours stay open."""

    def computed(task: SheetTask) -> tuple[SheetTask, set[str] | Failure]:
        readers.close(but=task.plan.scene.pre.sources + task.plan.scene.post.sources)
        return task, _computed(task, advance, readers)

    with ThreadPoolExecutor(1) as thread:
        yield from ordered_map(
            thread, lambda done: (done[0], _written(*done)), map(computed, tasks), ahead=2
        )


def _computed(
    task: SheetTask, advance: Advance = lambda _: None, readers: Readers | None = None
) -> set[str] | Failure:
    """Stores its blocks. Returns the neighbours that could not be read."""
    plan, store = task.plan, task.journal.blocks(task.fingerprint)
    require_files(task.setup, [str(task.journal.folder), *plan.scene.files])
    try:
        missing = [box for box in plan.blocks() if not store.has(box)]
        return compute_blocks(task.setup, plan, missing, store, advance, readers)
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
