"""preview.png: before, after, and the changes over the later date."""

import math
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from geochange import _palette as palette
from geochange._box import Box
from geochange._layers import CHANGE_TYPES, NODATA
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

    def __init__(self, shape: tuple[int, int]) -> None:
        self._step = thumbnail_step(shape)
        self._box = thumbnail_box(Box(0, 0, *shape), self._step)
        self._dates = np.zeros((2, 3, *self._box.shape), np.uint8)
        self._types = np.zeros(self._box.shape, np.uint8)

    def add(self, box: Box, thumbnails: Bytes, direction: Bytes) -> None:
        self._dates[:, :, *thumbnail_box(box, self._step).within(self._box)] = thumbnails
        # Every changed pixel marks its place, so that small changes show in a large scene.
        where = np.flatnonzero((direction != 0) & (direction != NODATA))
        rows, cols = np.divmod(where, box.width)
        spots = (rows + box.top) // self._step, (cols + box.left) // self._step
        self._types[spots] = direction.take(where)

    def save(self, path: Path, flips: tuple[bool, bool]) -> None:
        """`flips` says whether rows and columns must be reversed to put north at the top."""
        upright = np.s_[..., :: -1 if flips[0] else 1, :: -1 if flips[1] else 1]
        longest = max(self._box.shape)
        zoom = min(max(longest, _SHOWN[0]), _SHOWN[1]) / longest
        height, width = (max(round(side * zoom), 1) for side in self._box.shape)
        before, after = (
            Image.fromarray(date.transpose(1, 2, 0)).resize(
                (width, height), Image.Resampling.BILINEAR
            )
            for date in self._dates[upright]
        )
        types = Image.fromarray(self._types[upright]).resize(
            (width, height), Image.Resampling.NEAREST
        )
        panels = {"Before": before, "After": after, "Changes": _overlaid(after, np.asarray(types))}
        stacked = width > 2 * height
        cell = max(width, 400) + _GAP, height + _BAR + _GAP
        size = (cell[0], 3 * cell[1]) if stacked else (3 * cell[0], cell[1])
        page = Image.new("RGB", (size[0] + _GAP, size[1]), (28, 28, 30))
        draw, font = ImageDraw.Draw(page), ImageFont.load_default(16)
        for index, (title, panel) in enumerate(panels.items()):
            x, y = (_GAP, index * cell[1]) if stacked else (_GAP + index * cell[0], 0)
            page.paste(panel, (x, y + _BAR))
            draw.text((x, y + 6), title, "white", font)
        for index, kind in enumerate(k for k in CHANGE_TYPES if (self._types == k).any()):
            left = x + 90 + 102 * index
            draw.rectangle((left, y + 10, left + 12, y + 22), palette.BY_TYPE[kind])
            draw.text((left + 18, y + 6), CHANGE_TYPES[kind], "white", font)
        page.save(path, compress_level=1)


def _overlaid(image: Image.Image, types: Bytes) -> Image.Image:
    colours = np.array([(0, 0, 0), *palette.BY_TYPE.values()], np.uint8)
    framed = np.pad(types, 1, "edge")
    neighbours = (framed[:-2, 1:-1], framed[2:, 1:-1], framed[1:-1, :-2], framed[1:-1, 2:])
    inside = np.logical_and.reduce([other == types for other in neighbours])
    opacity = np.where(inside, 115, 255).astype(np.uint8) * (types > 0)
    dimmed = image.point(lambda value: value * 0.8)
    return Image.composite(Image.fromarray(colours[types]), dimmed, Image.fromarray(opacity))
