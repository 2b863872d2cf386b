"""One file's pixels on another grid."""

import math

import numpy as np
from affine import Affine
from rasterio.enums import Resampling
from rasterio.warp import reproject

from geochange._box import Box
from geochange._raster import gdal, geodesy
from geochange._raster.grid import Grid, centres_within, compose, outline
from geochange._raster.reader import Patch, Reader
from geochange._types import Mask

_KERNEL_REACH = 4  # cubic convolution at up to twice the scale
_ANY_CRS = "EPSG:3857"  # GDAL wants one even where nothing is reprojected


class Placement:
    """Where a file's grid lies on a target grid. Pixels are resampled only if they must be.

    Attributes:
        footprint: the target's pixels that the file may cover.
    """

    def __init__(self, own: Grid, target: Grid) -> None:
        self._own, self._target = own, target
        aligned = own.alignment(target)
        self._to_own = None if aligned is None else ~aligned
        if aligned is None:
            self.footprint = centres_within(target.common_ground(own))
        else:
            self.footprint = _mapped(own.box, aligned) & target.box

    def covers(self, box: Box) -> bool:
        """Whether the file's extent includes all of a box in the footprint."""
        if self._to_own is not None:
            return True
        there = self._target.project(outline(box), self._own)
        return bool(outline(self._own.box).buffer(1e-6, join_style="mitre").covers(there))

    def own_box(self, box: Box) -> Box:
        """The file's pixels under a box of the target."""
        if self._to_own is not None:
            return _mapped(box, self._to_own) & self._own.box
        return (
            centres_within(self._target.project(outline(box), self._own)).grown(1) & self._own.box
        )

    def read(self, reader: Reader, box: Box, smooth: bool = True) -> Patch:
        """The file's values for `box`, which lies in the footprint; classes want `smooth=False`."""
        if self._to_own is not None:
            return self._flipped(reader.read(self.own_box(box)))
        ratios = self._ratios()
        # Classes cannot be averaged, so for those a much finer file is thinned out.
        thinned = max(int(min(ratios) / 2), 1), 1
        overview, average = reader.reduction(min(ratios)) if smooth else thinned
        factor = overview * average
        reach = math.ceil(_KERNEL_REACH * max(max(ratios) / 2, factor))
        top, left, bottom, right = self.own_box(box).grown(reach)
        # Averaging squares stay fixed to the file, whichever box is asked for.
        snapped = Box(
            top - top % factor,
            left - left % factor,
            bottom + -bottom % factor,
            right + -right % factor,
        )
        needed = snapped & self._own.box
        if not needed.area:
            return _nothing(len(reader.source.bands), box)
        patch = reader.read_reduced(needed, overview, average)
        transform = compose(self._own.cut(needed).transform, Affine.scale(factor))
        scales = [min(factor / ratio, 1) for ratio in ratios]
        with gdal.reading(reader.source.header.path):
            return self._warp(
                patch,
                Grid(len(patch.valid), patch.valid.shape[1], transform, self._own.crs),
                box,
                smooth,
                scales,
            )

    def valid(self, reader: Reader, box: Box) -> Mask:
        if self._to_own is None:
            return self.read(reader, box, smooth=False).valid
        return reader.valid(self.own_box(box))[:: int(self._to_own.e), :: int(self._to_own.a)]

    def glance(self, reader: Reader, box: Box, shape: tuple[int, int]) -> Patch:
        """A cheap, rough picture of `box` in `shape` pixels."""
        needed = self.own_box(box)
        if self._to_own is not None:
            return self._flipped(reader.pick(needed, shape))
        if not needed.area:
            return _nothing(len(reader.source.bands), Box(0, 0, *shape))
        size = min(needed.height, 2 * shape[0]), min(needed.width, 2 * shape[1])
        coarse = Placement(
            self._own.cut(needed).resized(*size), self._target.cut(box).resized(*shape)
        )
        with gdal.reading(reader.source.header.path):
            return coarse._warp(
                reader.pick(needed, size), coarse._own, coarse._target.box, False, [1, 1]
            )

    def _flipped(self, patch: Patch) -> Patch:
        assert self._to_own is not None
        index = np.s_[..., :: int(self._to_own.e), :: int(self._to_own.a)]
        return Patch(patch.values[index], patch.valid[index])

    def _ratios(self) -> tuple[float, float]:
        """The file's pixels to one of the target's, across and down, in the footprint's middle."""
        top, left, bottom, right = self.footprint
        points = np.array([[0, 0], [1, 0], [0, 1]]) + np.array([left + right, top + bottom]) / 2
        there = self._target.locate(points, self._own)
        across, down = np.linalg.norm(there[1:] - there[0], axis=1)
        return float(across), float(down)

    def _warp(self, patch: Patch, grid: Grid, box: Box, smooth: bool, scales: list[float]) -> Patch:
        """Gaps travel as NaN, so GDAL needs no mask and cannot take a band for alpha."""
        values = patch.values.astype(np.float32)
        values[:, ~patch.valid] = np.nan
        target = self._target.cut(box)
        source_crs, target_crs = grid.crs, target.crs
        transform = grid.transform
        if geodesy.same_crs(source_crs, target_crs):
            # Pixel to pixel, which also settles the turn of the globe.
            origin, across, down = grid.locate(np.array([[0, 0], [1e3, 0], [0, 1e3]]), target)
            columns = np.column_stack([(across - origin) / 1e3, (down - origin) / 1e3, origin])
            transform = compose(target.transform, Affine(*columns.ravel().tolist()))
            source_crs = target_crs = _ANY_CRS
        # GDAL mistakes the identity for no georeferencing, so plain pictures are moved aside.
        aside = Affine.translation(0.5, 0.5) if grid.crs is None else Affine.identity()
        out = np.full((len(values), *box.shape), np.nan, np.float32)
        reproject(
            values,
            out,
            src_transform=compose(aside, transform),
            src_crs=source_crs,
            src_nodata=None if patch.valid.all() else np.nan,
            dst_transform=compose(aside, target.transform),
            dst_crs=target_crs,
            dst_nodata=np.nan,
            resampling=Resampling.cubic if smooth else Resampling.nearest,
            XSCALE=scales[0],
            YSCALE=scales[1],
        )
        valid = np.asarray(~np.isnan(out).any(0))
        out[:, ~valid] = 0
        return Patch(out if smooth else out.astype(patch.values.dtype), valid)


def _mapped(box: Box, transform: Affine) -> Box:
    """`transform` moves by whole pixels, and may flip."""
    left, right = sorted(round(transform.a * x + transform.c) for x in (box.left, box.right))
    top, bottom = sorted(round(transform.e * y + transform.f) for y in (box.top, box.bottom))
    return Box(top, left, bottom, right)


def _nothing(bands: int, box: Box) -> Patch:
    return Patch(np.zeros((bands, *box.shape), np.uint8), np.zeros(box.shape, bool))
