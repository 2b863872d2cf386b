"""One scene in a run: its plan, its blocks, and the outputs that follow them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from geochange._box import Box
from geochange._buildings.ground import Ground, Patch
from geochange._buildings.layer import BuildingLayer
from geochange._errors import InputError
from geochange._extras import thread_importing
from geochange._notes import logger
from geochange._outputs.feed import BlockFeed
from geochange._outputs.inventory import COMMON, layer_files, results_in, sheet_results
from geochange._outputs.polygons import GEOPACKAGE, POLYGON_LIBRARIES
from geochange._outputs.rasters import FILES, PREVIEW, raster_names, stored_raster
from geochange._outputs.scene import Outputs
from geochange._plan.calibrate import calibrate
from geochange._plan.plan import Plan, Scene
from geochange._raster.mosaic import Readers
from geochange._run.detection import Detection
from geochange._run.fingerprints import digest, more_layers
from geochange._run.progress import pixel_progress
from geochange._run.worker import compute_blocks, compute_task, release

_RESERVED = ("change", "probability", "direction", "before", "after")  # as evaluate reads them
_BLOCKS_IN_A_TASK = 8  # neighbours in a task share the windows between them


class SceneWork:
    """Takes up what the journal has of this scene."""

    def __init__(self, scene: Scene, detection: Detection) -> None:
        self._scene, self._detection, self._journal = scene, detection, detection.run.journal
        self._sources = [scene.pre.own[0], scene.post.own[0]]
        identities = detection.identities
        method = [detection.fingerprint, *more_layers(detection.request.method)]
        known = [
            digest([*method, *(identities.of(s, version) for s in self._sources)])
            for version in identities.versions(self._sources, detection.run.overwrite)
        ]
        begun = [
            fingerprint
            for fingerprint in known
            if (kept := self._journal.calibration(fingerprint)) and kept.suits(scene)
        ]
        self.fingerprint, self.is_begun = (begun or known)[0], bool(begun)
        self._is_old = self.fingerprint != known[0]
        self._store = self._journal.blocks(self.fingerprint)
        self._missing: list[Box] = []

    def claim(self) -> list[Path]:
        """Returns the earlier results. No input may have a result's name, written now or not."""
        run, request = self._detection.run, self._detection.request
        outdated = results_in(run.out) + layer_files(run.out, request.settings.format)
        outdated += [file for _, files in sheet_results(run.out) for file in files]
        reserved = [run.out / FILES[name] for name in _RESERVED]
        run.claim(reserved, renewable=reserved)
        names = (*COMMON, PREVIEW, *raster_names(request.method, is_sheet=False))
        run.claim([*outdated, *(run.out / name for name in names)], self.fingerprint)
        return outdated

    def plan(self) -> Plan:
        request, journal = self._detection.request, self._journal
        if self._is_old:
            self._detection.identities.vouch(self._sources, request.notes)
        if (calibration := journal.calibration(self.fingerprint)) is None:
            if any(journal.folder.iterdir()):
                logger.info(
                    "Unfinished work here is for other inputs or settings, and is not used."
                )
            detector = request.method.detector
            calibration = calibrate(self._scene, request.settings, detector, journal.folder)
            journal.keep_calibration(self.fingerprint, calibration)
        return Plan(request.grid, self._scene, request.aoi, request.method, calibration)

    @contextmanager
    def outputs(self, plan: Plan, staged: Path) -> Iterator[Outputs]:
        self._missing = [box for box in plan.blocks() if not self._store.has(box)]
        feed, layer = (
            BlockFeed(self._store.load, self._missing),
            self._detection.layer(plan.grid.crs),
        )
        with (
            thread_importing(() if plan.method.detector.fit else POLYGON_LIBRARIES) as thread,
            Outputs(plan, feed, staged, layer, thread) as outputs,
        ):
            yield outputs

    def list_buildings(
        self, layer: BuildingLayer, outputs: Outputs, staged: Path
    ) -> dict[str, Any]:
        outputs.finish()
        grid = self._detection.request.grid
        patch = Patch(None, grid, partial(stored_raster, staged, grid))
        return layer.write(staged / GEOPACKAGE, [Ground(grid, [patch])])

    def compute(self, plan: Plan, outputs: Outputs, readers: Readers, progress: bool) -> None:
        runner, setup = self._detection.runner, self._detection.setup
        missing, store = self._missing, self._store
        count, total = len(plan.blocks()), plan.grid.box.area
        if len(missing) < count:
            logger.info("Resuming: %d of %d blocks are done.", count - len(missing), count)
        done = total - sum(box.area for box in missing)
        with pixel_progress(total, done, progress, not plan.method.screen) as advance:
            if runner.is_here:
                compute_blocks(setup, plan, missing, store, advance, readers, outputs.announce)
                release()  # the last of the outputs can use the model's memory
                return
            size = min(max(len(missing) // (3 * runner.slots()), 1), _BLOCKS_IN_A_TASK)
            tasks = [missing[start : start + size] for start in range(0, len(missing), size)]
            for boxes, _ in runner.map(partial(compute_task, setup, plan, store), tasks):
                if not store.has(boxes[0]):
                    raise InputError(
                        f"{store.folder}: the workers' results are not there. All machines must "
                        "see the inputs, the model and the output folder under the same paths."
                    )
                for box in boxes:
                    outputs.announce(box, None)
                    advance(box.area)
