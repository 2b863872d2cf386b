"""The files of `detect`, written behind the inference as its blocks arrive."""

import shutil
from collections.abc import Iterator
from concurrent.futures import Executor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from geochange._box import Box
from geochange._jobs.arrivals import Arrivals
from geochange._jobs.blocks import Block
from geochange._jobs.layer import GEOPACKAGE
from geochange._jobs.plan import Plan
from geochange._jobs.rasters import ResultRasters
from geochange._jobs.review import scene_pictures
from geochange._jobs.summary import describe_changes
from geochange._raster.mosaic import Readers
from geochange._report.highlights import Highlights
from geochange._report.page import REPORT, write_page
from geochange._vector.features import FeatureMaker, Features, Totals
from geochange._vector.files import write_geopackage
from geochange._vector.stitch import polygonise
from geochange._vector.style import add_style


class Outputs:
    """One pass over the blocks, on `thread`, feeds the rasters, the pictures and the polygons.

    The files in `folder` are whole after `finish`. After an error the folder is gone.
    """

    def __init__(
        self, plan: Plan, arrivals: Arrivals, folder: Path, maker: FeatureMaker, thread: Executor
    ) -> None:
        self._plan, self._arrivals, self._folder = plan, arrivals, folder
        self._maker, self._thread = maker, thread
        self._totals, self._highlights = Totals(maker.pixel_metres is not None), Highlights()
        self._rasters = ResultRasters(plan, arrivals.take, folder)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.push(self._remove_after_an_error)
            stack.enter_context(self._rasters)
            self._pass = self._thread.submit(self._write_layer)
            stack.callback(wait, [self._pass])
            stack.callback(self._arrivals.abandon)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def _remove_after_an_error(self, kind: object, *_: object) -> None:
        if kind:
            shutil.rmtree(self._folder, ignore_errors=True)

    def announce(self, box: Box, block: Block | None) -> None:
        """Raises what the writing has failed with, so that the inference stops too."""
        if self._pass.done():
            self._pass.result()
        self._arrivals.announce(box, block)

    def _write_layer(self) -> None:
        path, maker = self._folder / GEOPACKAGE, self._maker
        write_geopackage(path, self._plan.grid.crs, maker.empty(), self._features())
        add_style(path, self._totals, maker.classes, self._plan.method.card.colours)

    def _features(self) -> Iterator[Features]:
        for found in polygonise(self._rasters.blocks()):
            self._arrivals.check()
            yield self._highlights.watch(self._maker(found, self._totals))

    def figures(self) -> dict[str, Any]:
        """For the summary, once all blocks are announced. Waits for the polygons."""
        self._pass.result()
        changes = describe_changes(self._totals, self._maker.classes)
        return {"valid_pixels": self._rasters.valid_pixels} | changes

    def write_report(self, summary: dict[str, Any], readers: Readers) -> None:
        assert self._rasters.preview is not None
        pictures = scene_pictures(self._plan, self._rasters.preview, self._highlights, readers)
        write_page(self._folder / REPORT, summary, pictures)

    def finish(self) -> None:
        self._rasters.finish()
