"""The files of `detect`, written behind the inference as its blocks arrive."""

import shutil
from concurrent.futures import Executor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from geochange._box import Box
from geochange._layers import Block
from geochange._outputs.feed import BlockFeed
from geochange._outputs.pictures import Imagery, galleries
from geochange._outputs.polygons import ChangeLayer
from geochange._outputs.rasters import ResultRasters
from geochange._outputs.report import REPORT, Pictures, write_page
from geochange._plan.plan import Plan
from geochange._raster.mosaic import Readers
from geochange._vector.features import Features


class Outputs:
    """One pass over the blocks, on `thread`, feeds the rasters, the pictures and the polygons.

    The files in `folder` are whole after `finish`. After an error the folder is gone.
    """

    def __init__(
        self, plan: Plan, feed: BlockFeed, folder: Path, layer: ChangeLayer, thread: Executor
    ) -> None:
        self._plan, self._feed, self._folder = plan, feed, folder
        self._layer, self._thread = layer, thread
        self._rasters = ResultRasters(plan, feed.take, folder)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.push(self._remove_after_an_error)
            stack.enter_context(self._rasters)
            self._pass = self._thread.submit(self._write_layer)
            stack.callback(wait, [self._pass])
            stack.callback(self._feed.abandon)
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
        self._feed.announce(box, block)

    def _write_layer(self) -> None:
        def unless_abandoned(features: Features) -> Features:
            self._feed.check()
            return features

        batches = self._layer.features(self._plan.grid, self._rasters.blocks(), unless_abandoned)
        self._layer.write(self._folder, batches)

    def figures(self) -> dict[str, Any]:
        """For the summary, once all blocks are announced. Waits for the polygons."""
        self._pass.result()
        return self._rasters.coverage() | self._layer.describe()

    def write_report(self, summary: dict[str, Any], readers: Readers) -> None:
        assert self._rasters.preview is not None
        plan, dates = self._plan, (self._plan.scene.pre.own, self._plan.scene.post.own)
        imagery = Imagery(plan.grid, lambda _: dates, plan.scene.grid, plan.calibration, readers)
        found = galleries(self._layer.highlights, plan.grid.crs, lambda _: imagery)
        pictures = Pictures(self._rasters.preview.view, "The whole scene", found)
        write_page(self._folder / REPORT, summary, pictures)

    def finish(self) -> None:
        self._rasters.finish()
