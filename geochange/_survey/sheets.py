"""One sheet of a batch: computing it, and its record."""

import uuid
from dataclasses import dataclass
from pathlib import Path

from geochange._errors import InputError, RunError
from geochange._outputs.inventory import SHEETS
from geochange._outputs.rasters import ResultRasters
from geochange._outputs.summary import SUMMARY, Record, write_json
from geochange._plan.plan import Plan
from geochange._raster import gdal
from geochange._run.blocks import Advance
from geochange._run.journal import Journal
from geochange._run.worker import Failure, WorkerSetup, compute_blocks, require_files
from geochange._secrets import without_secrets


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


def run_sheet(task: SheetTask, advance: Advance = lambda _: None) -> Path | Failure:
    """The folder with the sheet's finished files, for the caller to publish; or why it failed."""
    plan, journal = task.plan, task.journal
    require_files(task.setup, [str(journal.folder), *plan.scene.files])
    store = journal.blocks(task.fingerprint)
    try:
        missing = [box for box in plan.blocks() if not store.has(box)]
        unreadable = compute_blocks(task.setup, plan, missing, store, advance)
        # A task that a cluster runs twice must not write into the other attempt's folder.
        staged = journal.staging(uuid.uuid4().hex)
        with (
            gdal.capped_cache(),
            ResultRasters(plan, store.load, staged) as rasters,
        ):
            for _ in rasters.blocks():
                pass
            rasters.finish()
    except (RunError, OSError):
        raise  # such as a full disk, which would fail every other sheet too
    except InputError as error:
        return Failure(error)
    except Exception as error:
        return Failure(
            without_secrets(
                f"{plan.scene.pre.own[0].header.path}: failed unexpectedly ({error!r})."
            )
        )
    counts = rasters.coverage() | {"changed_pixels": rasters.changed_pixels}
    write_json(
        staged / SUMMARY, task.record | counts | {"unreadable_neighbours": sorted(unreadable)}
    )
    return staged


def sheet_folder(out: Path, name: str) -> Path:
    return out / SHEETS / name
