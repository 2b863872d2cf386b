"""The predictions of each band's windows, computed ahead on threads and each only once."""

from collections.abc import Hashable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import chain

import numpy as np

from geochange._box import Box
from geochange._inference.predict import WindowPredictor
from geochange._inputs.pair import Pair
from geochange._plan.plan import Plan
from geochange._run.window_cache import WindowCache
from geochange._streams import grouped, ordered_map
from geochange._types import Floats

_SHARED = 2  # pixels that neighbouring bands both need when they are rescaled
# Small windows queue up to this many pixels a thread. Screened ones differ widely in cost, and
# with a short queue the other threads would wait for one that the heavy model has.
_QUEUED = 512**2

Prediction = Floats | None  # None for a window without data


@dataclass(frozen=True)
class BandWindows:
    """What one band of a block asks for.

    Attributes:
        needed: the pixels of the model's grid.
        keys: in the cache, of each window that reaches them, in the lattice's order.
        fresh: the windows that no earlier band leaves in the cache.
    """

    needed: Box
    keys: dict[Box, Hashable]
    fresh: tuple[Box, ...]


class Predictions:
    """Find the windows of each band, `compute` them, and `collect` them in the same order."""

    def __init__(
        self,
        plan: Plan,
        predictor: WindowPredictor,
        scene: Pair,
        pool: Executor,
        cache: WindowCache,
    ) -> None:
        self._plan, self._predictor, self._scene = plan, predictor, scene
        self._pool, self._cache = pool, cache

    def windows_for(self, needed: Box) -> BandWindows:
        keys = {window: self._key(window) for window in self._plan.lattice.windows(needed)}
        fresh = tuple(
            window
            for window, key in keys.items()
            if key not in self._cache.coming and not self._cache.has(key, needed & window)
        )
        self._cache.coming.update(keys[window] for window in fresh if self._is_kept(window, needed))
        return BandWindows(needed, keys, fresh)

    def compute(self, bands: Iterable[BandWindows]) -> Iterator[Prediction]:
        """The fresh windows. One queue runs through all bands, so no thread waits between them."""
        asked = ((band, window) for band in bands for window in band.fresh)
        batches = grouped(asked, lambda _: 1, self._predictor.batch_size)
        pixels = self._predictor.batch_size * self._plan.method.window**2
        ahead = (self._predictor.lanes + 2) * min(max(_QUEUED // pixels, 1), 8)
        return chain.from_iterable(ordered_map(self._pool, self._predict, batches, ahead))

    def collect(
        self, band: BandWindows, computed: Iterator[Prediction]
    ) -> Iterator[tuple[Box, Prediction]]:
        fresh = set(band.fresh)
        for window, key in band.keys.items():
            if window in fresh:
                prediction = next(computed)
                self._cache.coming.discard(key)
            elif (prediction := self._cache.get(key, band.needed & window)) is None:
                (prediction,) = self._pool.submit(self._predict, [(band, window)]).result()
            yield window, prediction

    def _predict(self, batch: list[tuple[BandWindows, Box]]) -> list[Prediction]:
        plan, scene = self._plan, self._scene
        scalings = None if plan.method.detector.fit else plan.calibration.scalings
        stored = {w: scene.read(w, scalings) for _, w in batch if not scene.is_blank(w)}
        patches = {window: patch for window, patch in stored.items() if patch.valid.any()}
        predicted = {}
        if patches:
            pre, post = (np.stack([patch[date] for patch in patches.values()]) for date in (0, 1))
            predicted = dict(zip(patches, self._predictor.predict(pre, post), strict=True))
        for band, window in batch:
            if window in predicted and self._is_kept(window, band.needed):
                used_up = self._used_up(window, band.needed)
                self._cache.put(band.keys[window], predicted[window], window, used_up)
        return [predicted.get(window) for _, window in batch]

    def _is_kept(self, window: Box, needed: Box) -> bool:
        is_whole = not any(date.unreadable for date in self._scene.dates)
        return window & needed != window and is_whole

    def _used_up(self, window: Box, needed: Box) -> Box:
        """A scene goes row by row. Sheets come in any order, and may overlap."""
        inner = needed.grown(-_SHARED)
        if not self._plan.is_sheet:
            return inner | Box(window.top, window.left, inner.bottom, inner.right)
        is_own = len(self._scene.pre.under(inner & window)) == 1
        return inner if is_own else Box(0, 0, 0, 0)

    def _key(self, window: Box) -> Hashable:
        """Equal for two sheets only if they would read the same pixels for `window`."""
        return self._plan.scene.grid, window, *(date.content(window) for date in self._scene.dates)
