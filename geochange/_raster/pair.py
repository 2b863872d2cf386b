"""Two dates on one grid."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geochange._box import Box
from geochange._errors import InputError
from geochange._notes import Notes
from geochange._raster import geodesy
from geochange._raster.grid import Grid, apply
from geochange._raster.header import Header
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.radiometry import Scaling
from geochange._raster.reader import Source
from geochange._types import Array, Bytes, Mask

GAP_GREY = 110

_NEAR_ENOUGH = 1.4  # imagery within this factor of the model's scale is used as it is
_MOST_ENLARGEMENT = 8.1


class PairPatch(NamedTuple):
    """Both dates as C x H x W, and where both have data."""

    pre: Array
    post: Array
    valid: Mask


@dataclass(frozen=True)
class Date:
    """The files of one date: those that the result is about, and neighbours that give context."""

    own: tuple[Source, ...]
    context: tuple[Source, ...] = ()

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.own + self.context

    def on(self, grid: Grid, readers: Readers) -> Mosaic:
        return Mosaic(self.sources, grid, readers, len(self.own))


class Pair:
    """Reads both dates onto `grid`."""

    def __init__(
        self,
        pre: Date,
        post: Date,
        grid: Grid,
        readers: Readers,
        shift: tuple[float, float] = (0, 0),
    ) -> None:
        self.dates = pre.on(grid, readers), post.on(grid.shifted(*shift), readers)

    def is_blank(self, box: Box) -> bool:
        return all(date.is_blank(box) for date in self.dates)

    def valid(self, box: Box) -> Mask:
        return self.dates[0].valid(box) & self.dates[1].valid(box)

    def read(self, box: Box, scalings: tuple[Scaling, Scaling] | None = None) -> PairPatch:
        """Values as the files have them, with gaps as zero; or scaled to uint8.

        When scaled, a gap in either date is the same grey in both, so its edge is no change.
        """
        first, second = (date.read(box) for date in self.dates)
        valid = first.valid & second.valid
        whole = valid.all()
        pre, post = (p.values if whole else np.where(valid, p.values, 0) for p in (first, second))
        if scalings:
            pre, post = scalings[0](pre), scalings[1](post)
            if not whole:
                pre, post = np.where(valid, pre, GAP_GREY), np.where(valid, post, GAP_GREY)
        return PairPatch(pre, post, valid)

    def glance(self, box: Box, shape: tuple[int, int], scalings: tuple[Scaling, Scaling]) -> Bytes:
        """A rough 2 x C x H x W picture of both dates' first three bands, black in gaps."""
        pictures = []
        for date, scaling in zip(self.dates, scalings, strict=True):
            values, valid = date.glance(box, shape)
            scaled = scaling(np.where(valid, values, 0)) * valid
            pictures.append(scaled[:3] if len(scaled) >= 3 else scaled[[0, 0, 0]])
        return np.stack(pictures)


def check_comparable(pre: Header, post: Header, notes: Notes) -> None:
    """Refuse two rasters whose pixels cannot be matched to each other."""
    first, second = pre.grid, post.grid
    for header in (pre, post):
        if header.sensor and (pre.sensor != post.sensor or first.box != second.box):
            raise InputError(
                f"{header.path}: is placed only by {header.sensor[:4]}, not on a map grid. "
                "Rectify it first, for example with gdalwarp (with -rpc and a DEM for RPCs)."
            )
    if first.is_located != second.is_located or (first.crs is None) != (second.crs is None):
        lacking, other = (pre, post) if second.crs or not first.is_located else (post, pre)
        what = "CRS" if lacking.grid.is_located else "georeferencing"
        raise InputError(
            f"{lacking.path}: has no {what}, but {other.path} has. Assign it, for example with "
            "gdal_translate -a_srs and -a_ullr."
        )
    if not first.is_located:
        if first.box != second.box:
            raise InputError(
                f"{pre.path} ({first.width} x {first.height}) and {post.path} ({second.width} x "
                f"{second.height}) differ in size and have no georeferencing. Georeference both, "
                "or cut them to the same pixels."
            )
        notes.warn(
            "The rasters are not georeferenced to a map grid: they are compared pixel by pixel, "
            "and results are in pixel coordinates."
        )
    elif first.crs is None:
        notes.warn(
            "The rasters have no CRS: results have none either, and are in the files' units."
        )
    elif not geodesy.same_crs(first.crs, second.crs):
        notes.assume("POST is in another CRS and is warped to PRE's grid.")
    elif second.alignment(first) is None:
        notes.assume("POST is on another pixel grid and is resampled to PRE's.")


def no_overlap(pre: Header, post: Header) -> InputError:
    def where(grid: Grid) -> str:
        x, y = apply(grid.transform, np.array([[0, 0], [grid.width, grid.height]])).T
        crs = f" in {geodesy.parse(grid.crs).name}" if grid.crs else ""
        return f"x {min(x):.8g} to {max(x):.8g}, y {min(y):.8g} to {max(y):.8g}{crs}"

    return InputError(
        f"{pre.path} ({where(pre.grid)}) and {post.path} ({where(post.grid)}) do not overlap. "
        "Check that they show the same place and that each has the right CRS."
    )


def pixel_size(grid: Grid, gsd: float | None) -> tuple[float, float] | None:
    """A pixel's width and height in metres: what the user says, else what the CRS says."""
    return (gsd, gsd) if gsd else grid.pixel_metres


def mean_size(size: tuple[float, float]) -> float:
    return math.sqrt(size[0] * size[1])


def at_scale(grid: Grid, size: tuple[float, float], wanted: float) -> Grid:
    """`grid`, whose pixels measure `size`, resampled to `wanted` metres if far from that."""
    across, down = size[0] / wanted, size[1] / wanted
    near = all(1 / _NEAR_ENOUGH <= ratio <= _NEAR_ENOUGH for ratio in (across, down))
    if near or min(across, down) > _MOST_ENLARGEMENT:
        return grid
    # Two digits are plenty, and keep a map projection's slight scale error from forcing a blur.
    across, down = (float(f"{ratio:.2g}") for ratio in (across, down))
    return grid.resized(max(round(grid.height * down), 1), max(round(grid.width * across), 1))
