"""The unit of work: one block of the result, as a pure function of the plan."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import tee
from typing import NamedTuple

import numpy as np

from geochange._box import Box
from geochange._inference.blend import blend
from geochange._inference.predict import WindowPredictor
from geochange._layers import NODATA, Block, Gap
from geochange._plan.plan import Plan
from geochange._raster.mosaic import Readers
from geochange._raster.sampling import thumbnail_box
from geochange._run.assembly import Assembly
from geochange._run.predictions import BandWindows, Prediction, Predictions
from geochange._run.window_cache import WindowCache
from geochange._types import Array, Floats, Mask

Advance = Callable[[float], None]  # told how many pixels of the result are done
Step = Callable[[], Block | None]  # a block's last step gives it

_BAND = 512  # rows of a block whose probabilities are in memory at once


class _Task(NamedTuple):
    block: Assembly
    band: Box
    windows: BandWindows | None  # None for a block of one value


class BlockMaker:
    """Threads read and predict windows while the caller blends them."""

    def __init__(
        self,
        plan: Plan,
        predictor: WindowPredictor,
        readers: Readers,
        pool: Executor,
        cache: WindowCache,
    ) -> None:
        self._plan = plan
        self._scene, self._result = plan.pair_on_scene(readers), plan.pair_on_result(readers)
        self._glance = plan.calibration.glance(plan.scene, plan.grid, readers)
        self._aoi = plan.aoi.on(plan.grid) if plan.aoi else None
        self._predictions = Predictions(plan, predictor, self._scene, pool, cache)
        self._spare: list[Floats] = []  # fresh memory would cost more than the blending itself

    @property
    def unreadable(self) -> set[str]:
        """Neighbours that could not give context."""
        return set().union(*(date.unreadable for date in self._scene.dates))

    def __call__(self, boxes: Sequence[Box], advance: Advance) -> Iterator[tuple[Box, Step]]:
        """Predict and blend. The steps are left to take in order, so they can overlap the rest.

        The first windows are begun at once.
        """
        tasks, ahead = tee(task for box in boxes for task in self._tasks(box))
        computed = self._predictions.compute(task.windows for task in ahead if task.windows)
        return self._steps(tasks, computed, advance)

    def _steps(
        self, tasks: Iterator[_Task], computed: Iterator[Prediction], advance: Advance
    ) -> Iterator[tuple[Box, Step]]:
        for block, band, windows in tasks:
            if windows is None:
                advance(band.area)
                yield block.box, block.whole
            else:
                planes = self._blend(windows, computed, advance, band.area / len(windows.keys))
                yield block.box, partial(self._decode, block, band, planes)

    def _tasks(self, box: Box) -> Iterator[_Task]:
        rescaler = self._plan.rescaler
        if constant := self._constant(box, rescaler.needed(box)):
            yield _Task(Assembly(box, constant), box, None)
            return
        block = Assembly(box)
        for band in box.tiles(_BAND, box.width):
            yield _Task(block, band, self._predictions.windows_for(rescaler.needed(band)))

    def _blend(
        self, windows: BandWindows, computed: Iterator[Prediction], advance: Advance, step: float
    ) -> Floats:
        def with_data() -> Iterator[tuple[Box, Floats]]:
            for window, prediction in self._predictions.collect(windows, computed):
                if prediction is not None:
                    yield window, prediction
                advance(step)

        method = self._plan.method
        shape = method.decoder.planes + bool(method.screen), *windows.needed.shape
        total = self._spare.pop() if self._spare else None
        if total is None or total.shape != shape:
            total = np.empty(shape, np.float32)
        return blend(self._plan.lattice, windows.needed, with_data(), total)

    def _constant(self, box: Box, needed: Box) -> Block | None:
        """A block that lies outside the area of interest, or in no stored data."""
        if self._aoi is not None and not self._aoi.touches(box):
            return Block(NODATA)
        if not self._scene.is_blank(self._plan.lattice.reach(needed)):
            return None
        valid, unseen = self._valid(box)
        return Block(0) if valid.all() else None if valid.any() else Block(NODATA, unseen=unseen)

    def _decode(self, block: Assembly, band: Box, planes: Floats) -> Block | None:
        plan = self._plan
        valid, unseen = self._valid(band)
        rescaled, decoder = plan.rescaler(planes, band), plan.method.decoder
        layers, thumbnails = decoder(rescaled[: decoder.planes], valid), None
        looked = round(rescaled[decoder.planes :].sum(where=valid, dtype=np.float64))
        self._spare.append(planes)
        if (step := plan.thumbnail_step) and 0 not in (shape := thumbnail_box(band, step).shape):
            thumbnails = self._glance(band, shape)
        return block.add(band, Block(layers, thumbnails, unseen, looked), bool(valid.any()))

    def _valid(self, box: Box) -> tuple[Mask, Array | None]:
        """With the count of each `Gap` in the area of interest."""
        inside = self._aoi.read(box) if self._aoi else np.ones(box.shape, bool)
        if (gaps := self._result.gaps(box)) is None:
            return inside, None
        gaps = gaps * inside
        present = range(1, int(gaps.max()) + 1)
        unseen = np.zeros(max(Gap) + 1, np.int64)
        unseen[present] = [np.count_nonzero(gaps == gap) for gap in present]
        return inside & (gaps == 0), unseen
