"""The set-up that `detect` and `batch` share."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

from geochange._buildings.layer import BuildingLayer, open_building_layer
from geochange._engines.base import Execution
from geochange._notes import logger
from geochange._outputs import summary as parts
from geochange._outputs.polygons import ChangeLayer
from geochange._plan.detectors import Network
from geochange._plan.method import earlier_methods
from geochange._plan.prepare import Request
from geochange._raster import gdal
from geochange._raster.grid import Grid
from geochange._run.fingerprints import Identities, method_fingerprint
from geochange._run.run import Run
from geochange._run.runners import Runner, open_runner
from geochange._run.worker import WorkerSetup, probe
from geochange._vector.stages import Shaper
from geochange._zoo.advice import better_model


@dataclass(frozen=True)
class Detection:
    """A request in a run, with its model loaded.

    Attributes:
        execution: what the workers really use.
        fingerprint: of the model and the settings.
    """

    request: Request
    run: Run
    runner: Runner
    setup: WorkerSetup
    execution: Execution
    fingerprint: str
    identities: Identities

    def describe(self) -> dict[str, Any]:
        """What every summary says about the run."""
        request = self.request
        return parts.describe_run(request.method, request.settings, request.shaping, self.execution)

    def advise(self, pixels: int) -> dict[str, Any]:
        """For the summary. Only a user who has not chosen a model is told on the terminal."""
        detector, advice = self.request.method.detector, None
        if isinstance(detector, Network):
            advice = better_model(detector.model, pixels, self.execution.device)
        if advice and self.request.settings.model == "auto":
            logger.info("%s", advice)
        return {"advice": advice}

    def layer(self, crs: str | None) -> ChangeLayer:
        request = self.request
        shaper = Shaper(request.grid, request.shaping, request.settings.gsd, request.method.classes)
        return ChangeLayer(shaper, crs, request.method.card.colours, request.settings.format)

    def buildings(
        self, grids: Sequence[Grid], crs: str | None
    ) -> AbstractContextManager[BuildingLayer | None]:
        """None unless there are footprints, or the model grades damage."""
        if not self.request.method.lists_buildings:
            return nullcontext()
        return open_building_layer(self.request, grids, crs, self.run.journal.staging("buildings"))


@contextmanager
def start_detection(
    run: Run, request: Request, has_work: Callable[[Detection], bool]
) -> Iterator[Detection]:
    """With the weights of an earlier release, if the folder holds work of theirs."""
    with gdal.capped_cache(), open_runner(request.settings) as runner:
        detection = _loaded(run, runner, request)
        for method in () if run.overwrite else earlier_methods(request.method, request.settings):
            earlier = request.with_method(method)
            fingerprint = method_fingerprint(earlier, detection.execution, detection.identities)
            if has_work(replace(detection, request=earlier, fingerprint=fingerprint)):
                request.notes.warn(
                    "The work in this folder began with the earlier weights of "
                    f"{request.method.models}, and goes on with them ({method.models}). "
                    "--overwrite starts again with the new ones."
                )
                detection = _loaded(run, runner, earlier)
                break
        yield detection


def _loaded(run: Run, runner: Runner, request: Request) -> Detection:
    """A worker loads the model first, so that a choice that cannot be met fails before any work."""
    settings = request.settings
    wanted = Execution(settings.engine, settings.device, settings.precision)
    scratch = run.journal.folder if runner.threads else None  # a cluster uses its own disks
    setup = WorkerSetup(uuid.uuid4().hex, request.method.detector, wanted, runner.threads, scratch)
    ((_, execution),) = runner.map(probe, [setup])
    setup, identities = replace(setup, expected=execution), Identities(settings)
    fingerprint = method_fingerprint(request, execution, identities)
    return Detection(request, run, runner, setup, execution, fingerprint, identities)
