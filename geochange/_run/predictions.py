"""The predictions of each block's windows, computed ahead on threads and each only once."""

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
from geochange._streams import ordered_map
from geochange._types import Floats

_SHARED = 2  # pixels that neighbouring blocks both need when they are rescaled

Prediction = Floats | None  # None for a window without data


@dataclass(frozen=True)
class BlockWindows:
    """What one block asks for.

    Attributes:
        needed: the pixels of the model's grid.
        keys: in the cache, of each window that reaches them, in the lattice's order.
        fresh: the windows that no earlier block leaves in the cache.
    """

    needed: Box
    keys: dict[Box, Hashable]
    fresh: tuple[Box, ...]


class Predictions:
    """Find the windows of each block, `compute` them, and `collect` them in the same order."""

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
        self._coming: set[Hashable] = set()  # asked for, and in the cache once they are collected

    def windows_for(self, needed: Box) -> BlockWindows:
        keys = {window: self._key(window) for window in self._plan.lattice.windows(needed)}
        fresh = tuple(
            window
            for window, key in keys.items()
            if key not in self._coming and not self._cache.has(key, _first(window, needed))
        )
        self._coming.update(keys[window] for window in fresh if self._is_kept(window, needed))
        return BlockWindows(needed, keys, fresh)

    def compute(self, blocks: Iterable[BlockWindows]) -> Iterator[Prediction]:
        """The fresh windows. One queue runs through all blocks, so no thread waits between them."""
        size = self._predictor.batch_size
        batches = (
            (block, block.fresh[start : start + size])
            for block in blocks
            for start in range(0, len(block.fresh), size)
        )
        ahead = self._predictor.lanes + 2
        return chain.from_iterable(
            ordered_map(self._pool, lambda batch: self._predict(*batch), batches, ahead)
        )

    def collect(
        self, block: BlockWindows, computed: Iterator[Prediction]
    ) -> Iterator[tuple[Box, Prediction]]:
        fresh = set(block.fresh)
        for window, key in block.keys.items():
            if window in fresh:
                prediction = next(computed)
                self._coming.discard(key)
            elif (prediction := self._cache.get(key, _first(window, block.needed))) is None:
                (prediction,) = self._pool.submit(self._predict, block, (window,)).result()
            yield window, prediction

    def _predict(self, block: BlockWindows, windows: tuple[Box, ...]) -> list[Prediction]:
        plan, scene = self._plan, self._scene
        scalings = None if plan.method.detector.fit else plan.calibration.scalings
        stored = {w: scene.read(w, scalings) for w in windows if not scene.is_blank(w)}
        patches = {window: patch for window, patch in stored.items() if patch.valid.any()}
        predicted = {}
        if patches:
            pre, post = (np.stack([patch[date] for patch in patches.values()]) for date in (0, 1))
            predicted = dict(zip(patches, self._predictor.predict(pre, post), strict=True))
        for window, prediction in predicted.items():
            if self._is_kept(window, block.needed):
                self._cache.put(block.keys[window], prediction, self._used_up(window, block.needed))
        return [predicted.get(window) for window in windows]

    def _is_kept(self, window: Box, needed: Box) -> bool:
        is_whole = not any(date.unreadable for date in self._scene.dates)
        return window & needed != window and is_whole

    def _used_up(self, window: Box, needed: Box) -> tuple[int, int]:
        """Blocks come row by row, so later ones need only what lies below or to the right."""
        if self._plan.is_sheet:  # sheets come in any order
            return 0, 0
        rows, cols = needed.bottom - window.top, needed.right - window.left
        return max(rows - _SHARED, 0), max(cols - _SHARED, 0)

    def _key(self, window: Box) -> Hashable:
        """Equal for two sheets only if they would read the same pixels for `window`."""
        return self._plan.scene.grid, window, *(date.content(window) for date in self._scene.dates)


def _first(window: Box, needed: Box) -> tuple[int, int]:
    """The window's first row and column that count."""
    return max(needed.top - window.top, 0), max(needed.left - window.left, 0)
