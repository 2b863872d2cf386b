"""Bringing every sheet of a survey up to date."""

import shutil
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from geochange._errors import InputError
from geochange._inputs.collars import has_collar
from geochange._notes import logger
from geochange._outputs import summary as parts
from geochange._outputs.inventory import results_in
from geochange._outputs.summary import Record
from geochange._plan.calibrate import calibrate
from geochange._plan.plan import CALIBRATION, Calibration, Plan, Scene
from geochange._plan.settings import Settings
from geochange._raster.mosaic import Readers
from geochange._run.detection import Detection
from geochange._run.fingerprints import VERSION, digest, more_layers
from geochange._run.progress import pixel_progress
from geochange._run.worker import Failure, WorkerSetup, require_files
from geochange._survey.records import own_inputs, sheet_record
from geochange._survey.scenes import Sheet, SheetScene, touching_groups
from geochange._survey.sheets import Outcome, SheetTask, run_sheet, run_sheets_here, sheet_folder


class SurveyUpdate:
    """Computes the sheets that are not `kept`.

    Attributes:
        scenes: each sheet's scene, and the calibration of that.
        failed: the cause for each sheet that failed as it was computed.
    """

    def __init__(self, detection: Detection, sheets: list[Sheet], kept: dict[str, Record]) -> None:
        self._detection, self._sheets, self._kept = detection, sheets, kept
        self.scenes: dict[str, tuple[SheetScene, Calibration]] = {}
        self.failed: dict[str, str] = {}
        self.computed: set[str] = set()
        self._replacing = threading.Lock()

    def __call__(self, progress: bool) -> None:
        sheets, kept, runner = self._sheets, self._kept, self._detection.runner
        request = self._detection.request
        scenes = [
            SheetScene(group, request.method, request.settings, request.notes)
            for group in touching_groups(sheets, by_encoding=True)
        ]
        if len({s.encoding for s in sheets}) > 1:
            request.notes.warn(
                "The sheets differ in data type or bands. "
                "Only those alike share their radiometry and context."
            )
        for scene, calibration in zip(scenes, self._calibrations(scenes), strict=True):
            self.scenes |= {sheet.name: (scene, calibration) for sheet in scene.sheets}
        total = sum(sheet.grid.box.area for sheet in sheets)
        done = sum(sheet.grid.box.area for sheet in sheets if sheet.name in kept)
        if kept:
            logger.info("%d of %d sheets are done already.", len(kept), len(sheets))
        tasks = (task for scene in scenes for task in self._tasks(scene))
        with pixel_progress(total, done, progress, not request.method.screen) as advance:
            if runner.is_here:
                run_sheets_here(tasks, self._detection.setup, advance, self._finish)
                return
            for task, outcome in runner.map(run_sheet, tasks):
                self._finish(task, outcome)
                advance(task.plan.grid.box.area)

    def _finish(self, task: SheetTask, outcome: Outcome) -> None:
        if isinstance(outcome, Failure):
            self.failed[task.name] = str(outcome)
            logger.warning("Sheet %s failed: %s", task.name, outcome)
        else:
            self._replace(task.name, outcome)
            shutil.rmtree(task.journal.blocks(task.fingerprint).folder, ignore_errors=True)
            self.computed.add(task.name)

    def _replace(self, name: str, staged: Path | None) -> None:
        folder = sheet_folder(self._detection.run.out, name)
        if (outdated := results_in(folder)) or staged:
            with self._replacing:
                self._detection.run.replace(folder, staged, outdated)

    def _calibrations(self, scenes: list[SheetScene]) -> list[Calibration]:
        """New sheets take the calibration of the finished ones in their scene."""
        found: dict[int, Calibration] = {}
        for number, scene in enumerate(scenes):
            if record := next(filter(None, (self._kept.get(s.name) for s in scene.sheets)), None):
                kept = CALIBRATION.validate_python(record["calibration"])
                found |= {number: kept} if kept.suits(scene.whole()) else {}
        work = partial(_calibrate, self._detection.request.settings, self._detection.setup)
        wanted = ((n, scene.whole()) for n, scene in enumerate(scenes) if n not in found)
        found |= {n: result for (n, _), result in self._detection.runner.map(work, wanted)}
        return [found[number] for number in range(len(scenes))]

    def _tasks(self, scene: SheetScene) -> Iterator[SheetTask]:
        detection, request = self._detection, self._detection.request
        calibration = self.scenes[scene.sheets[0].name][1]
        stored = CALIBRATION.dump_python(calibration, mode="json")
        for sheet in scene.sheets:
            if sheet.name in self._kept:
                continue
            view = scene.around(sheet, calibration)
            plan = Plan(sheet.grid, view, request.aoi, request.method, calibration, is_sheet=True)
            described = parts.describe_plan(
                plan, request.settings, request.notes, scene.sheets[0].name
            )
            new, *same = self._fingerprints(sheet, view, stored)
            old = sheet_record(detection, sheet)
            if old and old["fingerprint"]["all"] in (new, *same):
                continue  # computing it again would give the same
            self._replace(sheet.name, None)
            if begun := [f for f in same if detection.run.journal.blocks(f).folder.exists()]:
                detection.identities.vouch([sheet.pre, *sheet.post], request.notes)
            fingerprint = {
                "version": VERSION,
                "recipe": detection.fingerprint,
                "inputs": own_inputs(detection, sheet),
                "all": new,
            }
            record = detection.describe() | {"name": sheet.name} | described
            record |= {"calibration": stored, "fingerprint": fingerprint}
            yield SheetTask(
                detection.setup, plan, detection.run.journal, (begun or [new])[0], record
            )

    def _fingerprints(self, sheet: Sheet, view: Scene, calibration: Record) -> Iterator[str]:
        """Of all that decides the sheet's result; then that of earlier releases."""
        identities, sources = self._detection.identities, view.pre.sources + view.post.sources
        fit = calibration["irmad"] and {
            k: v for k, v in calibration["irmad"].items() if v != [None, None]
        }
        effective = [calibration["scalings"], calibration["shift"], fit]
        effective += [calibration["field"]] * bool(calibration["field"])
        effective += more_layers(self._detection.request.method)
        for version in identities.versions(sources, self._detection.run.overwrite):
            if version == VERSION:
                more = [calibration["collars"]]
            elif self._had_collar(sheet, calibration):
                return
            else:
                more = []
            context = [identities.of(source, version) for source in sources]
            grid = parts.describe_grid(view.grid)
            yield digest([self._detection.fingerprint, sheet.name, effective + more, context, grid])

    def _had_collar(self, sheet: Sheet, calibration: Record) -> bool:
        """Whether an earlier release has taken this sheet's collar for ground."""
        old = sheet_record(self._detection, sheet)
        if not (old and "version" not in old["fingerprint"] and any(calibration["collars"])):
            return False
        with Readers() as readers, suppress(InputError):
            return any(has_collar(source, readers) for source in (sheet.pre, *sheet.post))
        return True


def _calibrate(settings: Settings, setup: WorkerSetup, task: tuple[int, Scene]) -> Calibration:
    require_files(setup, task[1].files)
    return calibrate(task[1], settings, setup.detector, setup.scratch)
