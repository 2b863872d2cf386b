"""One sheet of a batch: computing it, and its record."""

import json
import shutil
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from geochange._errors import InputError, RunError
from geochange._jobs.blocks import Advance
from geochange._jobs.plan import Plan
from geochange._jobs.rasters import ResultRasters
from geochange._jobs.summary import FORMAT, write_json
from geochange._jobs.worker import Rig, compute_blocks
from geochange._jobs.workspace import SUMMARY, Workspace
from geochange._raster import gdal

Record = dict[str, Any]


@dataclass(frozen=True)
class SheetTask:
    """`record` is the sheet's summary as far as it is known beforehand."""

    rig: Rig
    plan: Plan
    workspace: Workspace
    record: Record

    @property
    def name(self) -> str:
        return str(self.record["name"])

    @property
    def fingerprint(self) -> str:
        return str(self.record["fingerprint"]["all"])


def run_sheet(task: SheetTask, advance: Advance = lambda _: None) -> Path | str:
    """The folder with the sheet's finished files, for the caller to publish; or why it failed."""
    plan, workspace = task.plan, task.workspace
    if not workspace.journal.is_dir():
        raise InputError(
            f"{workspace.out}: a worker cannot see this folder. All machines must see the inputs, "
            "the model and the output folder under the same paths."
        )
    store = workspace.blocks(task.fingerprint)
    try:
        missing = [box for box in plan.blocks() if not store.has(box)]
        unreadable = compute_blocks(task.rig, plan, missing, store, advance)
        # A task that a cluster runs twice must not write into the other attempt's folder.
        staged = workspace.staging(uuid.uuid4().hex)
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
        return str(error)
    except Exception as error:
        return f"{plan.pre.own[0].header.path}: failed unexpectedly ({error!r})."
    counts = {"valid_pixels": rasters.valid_pixels, "changed_pixels": rasters.changed_pixels}
    write_json(
        staged / SUMMARY, task.record | counts | {"unreadable_neighbours": sorted(unreadable)}
    )
    return staged


def sheet_folder(out: Path, name: str) -> Path:
    return out / "sheets" / name


def publish_sheet(task: SheetTask, staged: Path) -> None:
    """A sheet's folder appears whole, by one rename."""
    folder = sheet_folder(task.workspace.out, task.name)
    folder.parent.mkdir(exist_ok=True)
    withdraw_sheet(task.workspace, task.name)
    staged.rename(folder)
    shutil.rmtree(task.workspace.blocks(task.fingerprint).folder, ignore_errors=True)


def withdraw_sheet(workspace: Workspace, name: str) -> None:
    if (folder := sheet_folder(workspace.out, name)).exists():
        bin_ = workspace.staging("withdrawn")
        folder.rename(bin_ / "sheet")
        shutil.rmtree(bin_)


def read_record(path: Path) -> Record | None:
    """A summary.json, or None if there is no whole one."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        return None
    if record["format"] > FORMAT:
        raise InputError(
            f"{path}: was written by a newer geochange. Upgrade, or choose another folder."
        )
    return record
