"""The unit of work: one block of the result, as a pure function of the plan."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import tee

import numpy as np

from geochange._box import Box
from geochange._engines.base import Engine
from geochange._inference.blend import blend
from geochange._jobs.plan import Plan
from geochange._jobs.predictions import Order, Prediction, Predictions
from geochange._jobs.window_cache import WindowCache
from geochange._layers import NODATA, Layers
from geochange._raster.mosaic import Readers
from geochange._report.preview import thumbnail_box, thumbnail_step
from geochange._types import Bytes, Floats, Mask

Advance = Callable[[float], None]  # told how many pixels of the result are done


@dataclass(frozen=True)
class Block:
    """A block's layers and 2 x 3 x h x w thumbnails, or the one value of an empty block."""

    layers: Layers | int
    thumbnails: Bytes | None = None


class BlockMaker:
    """Threads read and predict windows while the caller blends them."""

    def __init__(
        self, plan: Plan, engine: Engine, readers: Readers, pool: Executor, cache: WindowCache
    ) -> None:
        self._plan = plan
        self._scene, self._result = plan.pair_on_scene(readers), plan.pair_on_result(readers)
        self._aoi = plan.aoi.on(plan.grid) if plan.aoi else None
        self._predictions = Predictions(plan, engine, self._scene, pool, cache)
        self._spare: list[Floats] = []  # fresh memory would cost more than the blending itself

    @property
    def unreadable(self) -> set[str]:
        """Neighbours that could not give context."""
        return set().union(*(date.unreadable for date in self._scene.dates))

    def __call__(self, boxes: Sequence[Box], advance: Advance) -> Iterator[Callable[[], Block]]:
        """Predict and blend. Decoding is left to call, so that it can overlap the next block."""
        tasks, ahead = tee(map(self._task, boxes))
        computed = self._predictions.compute(task for task in ahead if isinstance(task, Order))
        for box, task in zip(boxes, tasks, strict=True):
            if isinstance(task, Order):
                planes = self._blend(task, computed, advance, box.area / len(task.keys))
                yield partial(self._decode, box, planes)
            else:
                advance(box.area)
                yield partial(Block, task)

    def _task(self, box: Box) -> Order | int:
        needed = self._plan.rescaler.needed(box)
        constant = self._constant(box, needed)
        return self._predictions.order(needed) if constant is None else constant

    def _blend(
        self, order: Order, computed: Iterator[Prediction], advance: Advance, step: float
    ) -> Floats:
        def with_data() -> Iterator[tuple[Box, Floats]]:
            for window, prediction in self._predictions.collect(order, computed):
                if prediction is not None:
                    yield window, prediction
                advance(step)

        shape = self._plan.method.decoder.planes, *order.needed.shape
        total = self._spare.pop() if self._spare else None
        if total is None or total.shape != shape:
            total = np.empty(shape, np.float32)
        return blend(self._plan.lattice, order.needed, with_data(), total)

    def _constant(self, box: Box, needed: Box) -> int | None:
        """The one value of a block that lies outside the area of interest, or in no stored data."""
        if self._aoi is not None and not self._aoi.touches(box):
            return NODATA
        if not self._scene.is_blank(self._plan.lattice.reach(needed)):
            return None
        valid = self._valid(box)
        return 0 if valid.all() else None if valid.any() else NODATA

    def _decode(self, box: Box, planes: Floats) -> Block:
        plan = self._plan
        if not (valid := self._valid(box)).any():
            return Block(NODATA)
        layers = plan.method.decoder(plan.rescaler(planes, box), valid)
        self._spare.append(planes)
        shape = thumbnail_box(box, thumbnail_step(plan.grid.box.shape)).shape
        if plan.is_sheet or 0 in shape:
            return Block(layers)
        return Block(layers, self._result.glance(box, shape, plan.calibration.scalings))

    def _valid(self, box: Box) -> Mask:
        valid = self._result.valid(box)
        return valid & self._aoi.read(box) if self._aoi else valid
