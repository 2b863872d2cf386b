"""Where POST's content lies, for each pixel of a grid: in its place, shifted, or by a field."""

import base64
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from affine import Affine

from geochange._box import Box
from geochange._raster.grid import Grid
from geochange._raster.mosaic import Mosaic
from geochange._raster.reader import Patch
from geochange._types import Array, Bytes, Doubles, Floats

_FRACTIONS = 32  # of a pixel, as a field is stored
_EXACT_EVERY = 16  # pixels; between those, offsets are interpolated
_TAPS = 2  # pixels that cubic convolution reaches
_TILE = 512


@dataclass(frozen=True)
class Field:
    """Offsets at the pixel centres of a coarse grid, which has its own place on the ground.

    Attributes:
        step: the pixels, in which offsets are counted, to one of that grid.
        offsets: columns, then rows, as base64 of little-endian int16.
    """

    shape: tuple[int, int]
    transform: tuple[float, ...]
    crs: str | None
    step: int
    offsets: str

    @classmethod
    def of(cls, nodes: Grid, step: int, offsets: Doubles) -> "Field":
        whole = np.round(offsets * _FRACTIONS).clip(-32767, 32767).astype("<i2")
        text = base64.b64encode(whole.tobytes()).decode()
        return cls(nodes.box.shape, tuple(nodes.transform[:6]), nodes.crs, step, text)

    @cached_property
    def values(self) -> Doubles:
        whole = np.frombuffer(base64.b64decode(self.offsets), "<i2")
        return whole.reshape(2, *self.shape).astype(np.float64) / _FRACTIONS

    @cached_property
    def _nodes(self) -> Grid:
        return Grid(*self.shape, Affine(*self.transform), self.crs)

    def at(self, grid: Grid, points: Doubles) -> Doubles:
        """N x 2 offsets in the pixels of `grid`. Beyond the field, those of its edge."""
        there = grid.locate(points, self._nodes)
        last = np.subtract(self.shape[::-1], 1)
        place = (there - 0.5).clip(0, last)
        first = np.minimum(place.astype(int), last - 1)
        (col, row), (u, v), values = first.T, (place - first).T, self.values
        top, bottom = (
            values[:, r, col] * (1 - u) + values[:, r, col + 1] * u for r in (row, row + 1)
        )
        return self._nodes.locate(there + (top + v * (bottom - top)).T / self.step, grid) - points

    def reach(self, grid: Grid) -> int:
        """The furthest that it moves a pixel of `grid`."""
        scale = max(math.hypot(*self._nodes.offset_in(grid, way)) for way in ((1, 0), (0, 1)))
        return math.ceil(float(np.hypot(*self.values).max()) / self.step * scale) + _TAPS + 1


class Placed(Protocol):
    """One date on a grid, as `Mosaic` has it."""

    unreadable: set[str]

    def read(self, box: Box) -> Patch: ...
    def glance(self, box: Box, shape: tuple[int, int]) -> Patch: ...
    def gaps(self, box: Box) -> Bytes | None: ...
    def is_blank(self, box: Box) -> bool: ...
    def content(self, box: Box) -> Hashable: ...


@dataclass(frozen=True)
class Registration:
    """POST's content lies `shift` columns and rows of `frame` from PRE's, or as `field` says."""

    frame: Grid
    shift: tuple[float, float] = (0, 0)
    field: Field | None = None

    def place(self, on: Callable[[Grid], Mosaic], grid: Grid) -> Placed:
        """POST, so that it shows on `grid` what PRE shows."""
        if self.field:
            reach = self.field.reach(grid)
            return _Displaced(on(grid.cut(grid.box.grown(reach))), self.field, grid, reach)
        return on(
            grid.shifted(*self.frame.offset_in(grid, self.shift)) if any(self.shift) else grid
        )


class _Displaced:
    """`mosaic` lies on `grid` grown by `reach`."""

    def __init__(self, mosaic: Mosaic, field: Field, grid: Grid, reach: int) -> None:
        self._mosaic, self._field, self._grid, self._reach = mosaic, field, grid, reach
        self.unreadable = mosaic.unreadable

    def _around(self, box: Box) -> Box:
        return box.grown(self._reach).moved(self._reach, self._reach)

    def is_blank(self, box: Box) -> bool:
        return self._mosaic.is_blank(self._around(box))

    def content(self, box: Box) -> Hashable:
        return self._mosaic.content(self._around(box))

    def _positions(self, box: Box, shape: tuple[int, int]) -> tuple[Box, Floats, Floats]:
        """The mosaic's pixels that `box` needs, and the columns and rows to take from those."""
        rows, cols = (
            low + (np.arange(count) + 0.5) * (high - low) / count - 0.5
            for low, high, count in zip(box[:2], box[2:], shape, strict=True)
        )
        down, across = (
            np.arange(x[0] // _EXACT_EVERY, x[-1] // _EXACT_EVERY + 2) for x in (rows, cols)
        )
        points = np.stack(np.meshgrid(across, down), -1).reshape(-1, 2) * _EXACT_EVERY + 0.5
        offsets = self._field.at(self._grid, points).T.reshape(2, len(down), len(across))
        for axis, (wanted, known) in enumerate(((rows, down), (cols, across)), 1):
            first, share = np.divmod(wanted / _EXACT_EVERY - known[0], 1)
            low, high = (offsets.take(first.astype(int) + n, axis) for n in (0, 1))
            offsets = low + (high - low) * (share[:, None] if axis == 1 else share)
        x, y = offsets[0] + cols + self._reach, offsets[1] + rows[:, None] + self._reach
        needed = Box(int(y.min()), int(x.min()), int(y.max()) + 1, int(x.max()) + 1).grown(_TAPS)
        return needed, (x - needed.left).astype(np.float32), (y - needed.top).astype(np.float32)

    def read(self, box: Box) -> Patch:
        needed, x, y = self._positions(box, box.shape)
        values, valid = self._mosaic.read(needed)
        planes = np.where(valid, values, 0).astype(np.float32).reshape(len(values), -1)
        nearest = _nearest(needed.width, x, y)
        smooth = _cubic(planes, needed.width, x, y)
        if not valid.all():  # next to a gap there is nothing to interpolate with
            cover = _cubic(valid.astype(np.float32).reshape(1, -1), needed.width, x, y)
            smooth = np.where(np.abs(cover - 1) < 1e-4, smooth, planes.take(nearest, 1))
        return Patch(smooth, valid.take(nearest))

    def gaps(self, box: Box) -> Bytes | None:
        around = self._around(box)
        if (own := self._mosaic.gaps(around)) is None:
            return None
        gaps = np.empty(box.shape, np.uint8)
        for tile in box.tiles(_TILE):
            needed, x, y = self._positions(tile, tile.shape)
            left, top = needed.left - around.left, needed.top - around.top
            gaps[tile.within(box)] = own.take(
                _nearest(around.width, x, y) + top * around.width + left
            )
        return gaps

    def glance(self, box: Box, shape: tuple[int, int]) -> Patch:
        needed, x, y = self._positions(box, shape)
        down, across = (
            math.ceil(n * a / b) for n, a, b in zip(needed.shape, shape, box.shape, strict=True)
        )
        values, valid = self._mosaic.glance(needed, (down, across))
        at = (
            ((y + 0.5) * down / needed.height).astype(int),
            ((x + 0.5) * across / needed.width).astype(int),
        )
        return Patch(values[:, *at], valid[at])


def _nearest(width: int, x: Floats, y: Floats) -> Array:
    return np.asarray((y + 0.5).astype(np.intp) * width + (x + 0.5).astype(np.intp))


def _cubic(planes: Floats, width: int, x: Floats, y: Floats) -> Floats:
    """Cubic convolution (Keys 1981), as GDAL's, of C x (H * `width`) values."""
    (col, u), (row, v) = np.divmod(x, 1), np.divmod(y, 1)
    corner = (row.astype(np.intp) - 1) * width + col.astype(np.intp) - 1
    across, down = (
        [
            ((2 - t) * t - 1) * t / 2,
            ((3 * t - 5) * t * t + 2) / 2,
            ((4 - 3 * t) * t + 1) * t / 2,
            (t - 1) * t * t / 2,
        ]
        for t in (u, v)
    )
    total = np.zeros((len(planes), *x.shape), np.float32)
    for i, j in np.ndindex(4, 4):
        taken = planes.take(corner + (i * width + j), 1, mode="clip")
        taken *= down[i] * across[j]
        total += taken
    return total
