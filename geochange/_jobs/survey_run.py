"""Bringing every sheet of a survey up to date: which to keep, and computing the others."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from geochange._errors import InputError
from geochange._jobs import summary as parts
from geochange._jobs.calibrate import Scene, calibrate
from geochange._jobs.method import Method
from geochange._jobs.plan import CALIBRATION, Calibration, Plan, digest
from geochange._jobs.progress import pixel_progress
from geochange._jobs.rasters import FILES, legends
from geochange._jobs.runners import Runner
from geochange._jobs.scenes import Sheet, SheetScene, touching_groups
from geochange._jobs.settings import Settings
from geochange._jobs.sheets import (
    Record,
    SheetTask,
    publish_sheet,
    read_record,
    run_sheet,
    sheet_folder,
    withdraw_sheet,
)
from geochange._jobs.worker import Rig
from geochange._jobs.workspace import SUMMARY, Workspace
from geochange._notes import Notes, logger
from geochange._raster.polygons import Polygons
from geochange._raster.reader import Source


@dataclass
class SurveyRun:
    """A finished sheet's summary.json is its entry in the journal.

    Attributes:
        recipe: the fingerprint of the model and the settings.
        description: what every sheet's summary says about the run.
    """

    workspace: Workspace
    runner: Runner
    rig: Rig
    method: Method
    settings: Settings
    aoi: Polygons | None
    recipe: str
    description: dict[str, Any]
    notes: Notes
    failed: dict[str, str] = field(default_factory=dict)
    computed: set[str] = field(default_factory=set)

    def record(self, sheet: Sheet) -> Record | None:
        """The summary of a sheet whose files are all there."""
        folder = sheet_folder(self.workspace.out, sheet.name)
        record = read_record(folder / SUMMARY)
        if record is None or "fingerprint" not in record:
            return None
        same_model = record["fingerprint"]["recipe"] == self.recipe
        whole = all((folder / FILES[name]).is_file() for name in legends(self.method, True))
        return record if whole or not same_model else None

    def finished(self, sheets: list[Sheet]) -> set[str]:
        """The sheets to keep. Results of other inputs or settings are an error, never replaced."""
        kept = set()
        for sheet in sheets:
            if (record := self.record(sheet)) is None:
                continue
            old, new = record["fingerprint"], _own_inputs(sheet)
            same_recipe = old["recipe"] == self.recipe
            if same_recipe and set(old["inputs"]) == set(new):
                kept.add(sheet.name)
            elif same_recipe and set(old["inputs"]) <= set(_own_inputs(sheet, sheet.spare)):
                continue  # its files are as they were, and more of POST has come: do it again
            else:
                cause = (
                    "its input files have changed"
                    if same_recipe
                    else "the model or the settings differ"
                )
                raise InputError(
                    f"{self.workspace.out}: holds results for sheet {sheet.name}, but {cause}. Add "
                    "--overwrite to redo what is affected, or choose another folder."
                )
        return kept

    def update(self, sheets: list[Sheet], kept: set[str], progress: bool) -> None:
        groups = touching_groups(sheets, by_encoding=True)
        scenes = [SheetScene(group, self.method, self.settings, self.notes) for group in groups]
        if len({s.encoding for s in sheets}) > 1:
            self.notes.warn(
                "The sheets differ in data type or bands. "
                "Only those alike share their radiometry and context."
            )
        scenes = [
            scene for scene in scenes if any(sheet.name not in kept for sheet in scene.sheets)
        ]
        calibrations = self._calibrations(scenes, kept)
        total = sum(sheet.grid.box.area for sheet in sheets)
        done = sum(sheet.grid.box.area for sheet in sheets if sheet.name in kept)
        if kept:
            logger.info("%d of %d sheets are done already.", len(kept), len(sheets))
        with pixel_progress(total, done, progress) as advance:
            here = self.runner.executor is None
            tasks = (
                t
                for s, c in zip(scenes, calibrations, strict=True)
                for t in self._tasks(s, c, kept)
            )
            for task, outcome in self.runner.map(
                partial(run_sheet, advance=advance) if here else run_sheet, tasks
            ):
                if isinstance(outcome, str):
                    self.failed[task.name] = outcome
                    logger.warning("Sheet %s failed: %s", task.name, outcome)
                else:
                    publish_sheet(task, outcome)
                    self.computed.add(task.name)
                advance(0 if here else task.plan.grid.box.area)

    def _calibrations(self, scenes: list[SheetScene], kept: set[str]) -> list[Calibration]:
        """New sheets take the calibration of the finished ones in their scene."""
        found: dict[int, Calibration] = {}
        for number, scene in enumerate(scenes):
            record = next(
                (self.record(sheet) for sheet in scene.sheets if sheet.name in kept), None
            )
            if record:
                found[number] = CALIBRATION.validate_python(record["calibration"])
        work = partial(_calibrate, self.settings, self.method.model is None, self.rig)
        wanted = (
            (number, scene.whole()) for number, scene in enumerate(scenes) if number not in found
        )
        found |= {number: calibration for (number, _), calibration in self.runner.map(work, wanted)}
        return [found[number] for number in range(len(scenes))]

    def _tasks(
        self, scene: SheetScene, calibration: Calibration, kept: set[str]
    ) -> Iterator[SheetTask]:
        stored = CALIBRATION.dump_python(calibration, mode="json")
        effective = [stored[key] for key in ("scalings", "shift", "irmad")]
        for sheet in scene.sheets:
            if sheet.name in kept:
                continue
            view = scene.around(sheet)
            plan = Plan(
                sheet.grid,
                view.grid,
                view.pre,
                view.post,
                self.aoi,
                self.method,
                calibration,
                is_sheet=True,
            )
            context = [source.identity for date in (view.pre, view.post) for source in date.sources]
            everything = digest(
                [self.recipe, sheet.name, effective, context, parts.describe_grid(view.grid)]
            )
            if (old := self.record(sheet)) and old["fingerprint"]["all"] == everything:
                continue  # computing it again would give the same
            withdraw_sheet(self.workspace, sheet.name)
            record = self.description | {
                "name": sheet.name,
                "inputs": {
                    "pre": parts.describe_source(sheet.pre),
                    "post": [*map(parts.describe_source, sheet.post)],
                },
                "grid": parts.describe_grid(sheet.grid),
                "shift": parts.describe_shift(
                    plan, self.settings, self.notes, scene.sheets[0].name
                ),
                "calibration": stored,
                "fingerprint": {
                    "recipe": self.recipe,
                    "inputs": _own_inputs(sheet),
                    "all": everything,
                },
            }
            yield SheetTask(self.rig, plan, self.workspace, record)


def _own_inputs(sheet: Sheet, more: tuple[Source, ...] = ()) -> list[str]:
    later = (digest(["post", source.identity]) for source in sheet.post + more)
    return [digest(["pre", sheet.pre.identity]), *later]


def _calibrate(
    settings: Settings, is_irmad: bool, rig: Rig, task: tuple[int, Scene]
) -> Calibration:
    return calibrate(task[1], settings, is_irmad, rig.scratch)
