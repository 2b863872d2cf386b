"""A whole scene at a glance, and preview.png: before, after, and the changes."""

import zlib
from functools import cached_property
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from geochange._box import Box
from geochange._layers import CHANGE_TYPES, NODATA
from geochange._outputs.views import COLOURS, UNSEEN, View, north_up, paletted, resized
from geochange._raster.grid import Grid
from geochange._raster.sampling import thumbnail_box, thumbnail_step
from geochange._types import Bytes, Mask

_SHOWN = (512, 1024)  # the least and the most that a panel's longest side measures
_BAR, _GAP = 30, 8


class Preview:
    """Gathers a small picture of the scene block by block."""

    def __init__(self, grid: Grid) -> None:
        self.step, self._turn = thumbnail_step(grid.box.shape), north_up(grid)
        self._box = thumbnail_box(grid.box, self.step)
        self._dates = np.zeros((2, 3, *self._box.shape), np.uint8)
        self._types = np.zeros(self._box.shape, np.uint8)
        self._unseen = np.zeros(self._box.shape, bool)
        longest = max(self._box.shape)
        zoom = min(max(longest, _SHOWN[0]), _SHOWN[1]) / longest
        height, width = (max(round(side * zoom), 1) for side in self._box.shape)
        self._size = width, height

    def add(self, box: Box, thumbnails: Bytes, direction: Bytes) -> None:
        spot = thumbnail_box(box, self.step).within(self._box)
        self._dates[:, :, *spot] = thumbnails
        self._unseen[spot] = direction[:: self.step, :: self.step] == NODATA
        # Every changed pixel marks its place, so that small changes show in a large scene.
        where = np.flatnonzero((direction != 0) & (direction != NODATA))
        rows, cols = np.divmod(where, box.width)
        spots = (rows + box.top) // self.step, (cols + box.left) // self.step
        self._types[spots] = direction.take(where)

    @cached_property
    def _shown_types(self) -> Bytes:
        types = self._types[self._turn]
        if self._size[0] >= types.shape[1]:
            return np.asarray(Image.fromarray(types).resize(self._size, Image.Resampling.NEAREST))
        shown = np.zeros(self._size[::-1], np.uint8)
        rows, cols = np.nonzero(types)
        spots = rows * len(shown) // len(types), cols * shown.shape[1] // types.shape[1]
        shown[spots] = types[rows, cols]
        return shown

    @cached_property
    def view(self) -> View:
        """Once all blocks are added."""
        before, after = resized(self._dates[..., *self._turn], self._size)
        types = self._shown_types
        framed = np.pad(types, 1, "edge")
        neighbours = (framed[:-2, 1:-1], framed[2:, 1:-1], framed[1:-1, :-2], framed[1:-1, 2:])
        on_edge = np.logical_or.reduce([other == 0 for other in neighbours])
        hatching = self._shown_unseen & (np.indices(types.shape).sum(0) % 6 == 0)
        return View(before, after, paletted(np.where(hatching, np.uint8(UNSEEN), types * on_edge)))

    @cached_property
    def _shown_unseen(self) -> Mask:
        """Only where there is imagery, which could be taken for compared."""
        unseen = (self._unseen & self._dates.any((0, 1)))[self._turn]
        return np.asarray(Image.fromarray(unseen).resize(self._size, Image.Resampling.NEAREST))

    def save(self, path: Path) -> None:
        view, (width, height), types = self.view, self._size, self._shown_types
        changes = view.after.point(lambda value: value * 0.8)
        types = np.where(np.asarray(view.outlines) == UNSEEN, np.uint8(UNSEEN), types)
        opacity = np.where(np.asarray(view.outlines), 255, 115).astype(np.uint8) * (types > 0)
        changes.paste(paletted(types).convert("RGB"), Image.fromarray(opacity))
        panels = {"Before": view.before, "After": view.after, "Changes": changes}
        stacked = width > 2 * height
        cell = max(width, 400) + _GAP, height + _BAR + _GAP
        size = (cell[0], 3 * cell[1]) if stacked else (3 * cell[0], cell[1])
        page = Image.new("RGB", (size[0] + _GAP, size[1]), (28, 28, 30))
        draw, font = ImageDraw.Draw(page), ImageFont.load_default(16)
        for index, (title, panel) in enumerate(panels.items()):
            x, y = (_GAP, index * cell[1]) if stacked else (_GAP + index * cell[0], 0)
            page.paste(panel, (x, y + _BAR))
            draw.text((x, y + 6), title, "white", font)
        names = CHANGE_TYPES | {UNSEEN: "not seen"}
        for index, kind in enumerate(k for k in names if (types == k).any()):
            left = x + 90 + 102 * index
            draw.rectangle((left, y + 10, left + 12, y + 22), COLOURS[kind])
            draw.text((left + 18, y + 6), names[kind], "white", font)
        page.save(path, compress_level=1, compress_type=zlib.Z_RLE)
