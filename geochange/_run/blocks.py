"""The unit of work: one block of the result, as a pure function of the plan."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import tee

import numpy as np

from geochange._box import Box
from geochange._inference.blend import blend
from geochange._inference.predict import WindowPredictor
from geochange._layers import NODATA, Block, Gap
from geochange._plan.plan import Plan
from geochange._raster.mosaic import Readers
from geochange._raster.sampling import thumbnail_box
from geochange._run.predictions import BlockWindows, Prediction, Predictions
from geochange._run.window_cache import WindowCache
from geochange._types import Array, Floats, Mask

Advance = Callable[[float], None]  # told how many pixels of the result are done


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

    def __call__(self, boxes: Sequence[Box], advance: Advance) -> Iterator[Callable[[], Block]]:
        """Predict and blend. Decoding is left to call, so that it can overlap the next block."""
        tasks, ahead = tee(map(self._task, boxes))
        computed = self._predictions.compute(
            task for task in ahead if isinstance(task, BlockWindows)
        )
        for box, task in zip(boxes, tasks, strict=True):
            if isinstance(task, BlockWindows):
                planes = self._blend(task, computed, advance, box.area / len(task.keys))
                yield partial(self._decode, box, planes)
            else:
                advance(box.area)
                yield partial(replace, task)

    def _task(self, box: Box) -> BlockWindows | Block:
        needed = self._plan.rescaler.needed(box)
        constant = self._constant(box, needed)
        return self._predictions.windows_for(needed) if constant is None else constant

    def _blend(
        self, windows: BlockWindows, computed: Iterator[Prediction], advance: Advance, step: float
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

    def _decode(self, box: Box, planes: Floats) -> Block:
        plan = self._plan
        valid, unseen = self._valid(box)
        if not valid.any() and (unseen is None or not unseen[Gap.NO_DATA + 1 :].any()):
            return Block(NODATA, unseen=unseen)
        rescaled, decoder = plan.rescaler(planes, box), plan.method.decoder
        layers, thumbnails = decoder(rescaled[: decoder.planes], valid), None
        looked = round(rescaled[decoder.planes :].sum(where=valid, dtype=np.float64))
        self._spare.append(planes)
        if (step := plan.thumbnail_step) and 0 not in (shape := thumbnail_box(box, step).shape):
            thumbnails = self._glance(box, shape)
        return Block(layers, thumbnails, unseen, looked)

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
