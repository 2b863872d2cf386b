"""The unit of work: one block of the result, as a pure function of the plan."""

from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from geochange._box import Box
from geochange._engines.base import Engine
from geochange._inference.blend import blend
from geochange._inference.predict import predict_windows
from geochange._jobs.plan import Plan
from geochange._jobs.window_cache import WindowCache
from geochange._layers import NODATA, Layers
from geochange._raster.mosaic import Readers
from geochange._report.preview import thumbnail_box, thumbnail_step
from geochange._streams import ordered_map
from geochange._types import Bytes, Floats, Mask

_SHARED = 2  # pixels that neighbouring blocks both need when they are rescaled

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
        self._plan, self._engine, self._pool, self._cache = plan, engine, pool, cache
        self._scene, self._result = plan.pair_on_scene(readers), plan.pair_on_result(readers)
        self._aoi = plan.aoi.on(plan.grid) if plan.aoi else None
        method, shape = plan.method, (plan.lattice.rows.size, plan.lattice.cols.size)
        self._shape = method.model.input_shape(method.window, shape) if method.model else shape

    @property
    def unreadable(self) -> set[str]:
        """Neighbours that could not give context."""
        return set().union(*(date.unreadable for date in self._scene.dates))

    def __call__(self, box: Box, advance: Advance) -> Callable[[], Block]:
        """Predict and blend. Decoding is left to call, so that it can overlap the next block."""
        plan = self._plan
        needed = plan.rescaler.needed(box)
        if (constant := self._constant(box, needed)) is not None:
            advance(box.area)
            return lambda: Block(constant)
        windows = plan.lattice.windows(needed)
        predictions = self._predictions(
            windows, needed, lambda n: advance(box.area * n / len(windows))
        )
        planes = blend(plan.lattice, needed, plan.method.decoder.planes, predictions)
        return lambda: self._decode(box, planes)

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
        shape = thumbnail_box(box, thumbnail_step(plan.grid.box.shape)).shape
        if plan.is_sheet or 0 in shape:
            return Block(layers)
        return Block(layers, self._result.glance(box, shape, plan.calibration.scalings))

    def _valid(self, box: Box) -> Mask:
        valid = self._result.valid(box)
        return valid & self._aoi.read(box) if self._aoi else valid

    def _predictions(
        self, windows: list[Box], needed: Box, advance: Advance
    ) -> Iterator[tuple[Box, Floats]]:
        size = self._engine.batch_size(self._shape[0] * self._shape[1])
        batches = [windows[start : start + size] for start in range(0, len(windows), size)]
        results = ordered_map(
            self._pool, lambda b: self._predict(b, needed), batches, self._engine.lanes + 2
        )
        for batch, predicted in zip(batches, results, strict=True):
            yield from ((window, predicted[window]) for window in batch if window in predicted)
            advance(len(batch))

    def _predict(self, windows: list[Box], needed: Box) -> dict[Box, Floats]:
        """Windows without data are left out."""
        plan = self._plan
        predicted, patches = {}, {}
        keys = {window: self._key(window) for window in windows}
        for window in windows:
            first = max(needed.top - window.top, 0), max(needed.left - window.left, 0)
            if (known := self._cache.get(keys[window], first)) is not None:
                predicted[window] = known
            elif not self._scene.is_blank(window):
                patch = self._scene.read(
                    window, plan.calibration.scalings if plan.method.model else None
                )
                if patch.valid.any():
                    patches[window] = patch
        if patches:
            pre, post = (np.stack([patch[date] for patch in patches.values()]) for date in (0, 1))
            planes = predict_windows(
                self._engine.predict, pre, post, self._shape, plan.method.rotations
            )
            for window, prediction in zip(patches, planes, strict=True):
                predicted[window] = prediction
                if window & needed != window and plan.method.model and not self.unreadable:
                    self._cache.put(keys[window], prediction, self._used_up(window, needed))
        return predicted

    def _used_up(self, window: Box, needed: Box) -> tuple[int, int]:
        """Blocks come row by row, so later ones need only what lies below or to the right."""
        if self._plan.is_sheet:  # sheets come in any order
            return 0, 0
        rows, cols = needed.bottom - window.top, needed.right - window.left
        return max(rows - _SHARED, 0), max(cols - _SHARED, 0)

    def _key(self, window: Box) -> Hashable:
        """Equal for two sheets only if they would read the same pixels for `window`."""
        return self._plan.scene, window, *(date.content(window) for date in self._scene.dates)
