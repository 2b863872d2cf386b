"""A whole scene at a glance, and preview.png: before, after, and the changes."""

import math
import zlib
from functools import cached_property
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from geochange import _palette as palette
from geochange._box import Box
from geochange._layers import CHANGE_TYPES, NODATA
from geochange._raster.grid import Grid
from geochange._report.views import View, north_up, paletted, resized
from geochange._types import Bytes

_GATHERED = 1536  # the longest side at which the scene is collected
_SHOWN = (512, 1024)  # the least and the most that a panel's longest side measures
_BAR, _GAP = 30, 8


def thumbnail_step(shape: tuple[int, int]) -> int:
    """Pixels to one of the preview's. A power of two, so that it divides the block size."""
    return 1 << max(math.ceil(math.log2(max(shape) / _GATHERED)), 0)


def thumbnail_box(box: Box, step: int) -> Box:
    return Box(*(math.ceil(edge / step) for edge in box))


class Preview:
    """Gathers a small picture of the scene block by block."""

    def __init__(self, grid: Grid) -> None:
        self.step, self._turn = thumbnail_step(grid.box.shape), north_up(grid)
        self._box = thumbnail_box(grid.box, self.step)
        self._dates = np.zeros((2, 3, *self._box.shape), np.uint8)
        self._types = np.zeros(self._box.shape, np.uint8)
        longest = max(self._box.shape)
        zoom = min(max(longest, _SHOWN[0]), _SHOWN[1]) / longest
        height, width = (max(round(side * zoom), 1) for side in self._box.shape)
        self._size = width, height

    def add(self, box: Box, thumbnails: Bytes, direction: Bytes) -> None:
        self._dates[:, :, *thumbnail_box(box, self.step).within(self._box)] = thumbnails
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
        return View(before, after, paletted(types * on_edge))

    def save(self, path: Path) -> None:
        view, (width, height), types = self.view, self._size, self._shown_types
        changes = view.after.point(lambda value: value * 0.8)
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
        for index, kind in enumerate(k for k in CHANGE_TYPES if (types == k).any()):
            left = x + 90 + 102 * index
            draw.rectangle((left, y + 10, left + 12, y + 22), palette.BY_TYPE[kind])
            draw.text((left + 18, y + 6), CHANGE_TYPES[kind], "white", font)
        page.save(path, compress_level=1, compress_type=zlib.Z_RLE)
