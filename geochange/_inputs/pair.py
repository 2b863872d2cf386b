"""Two dates on one grid."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple
from uuid import uuid4

import numpy as np

from geochange._box import Box
from geochange._errors import InputError
from geochange._inputs.collars import collar
from geochange._inputs.radiometry import Scaling
from geochange._inputs.registration import Placed, Registration
from geochange._layers import Gap
from geochange._notes import Notes
from geochange._raster import geodesy
from geochange._raster.colours import RGB
from geochange._raster.grid import Grid, apply
from geochange._raster.header import Header
from geochange._raster.mosaic import Mosaic, Readers, Veil
from geochange._raster.reader import Source
from geochange._raster.sampling import spread_cells
from geochange._types import Array, Bytes, Mask

# A box of a grid and a shape, to the 2 x 3 x h x w picture of both dates.
Glance = Callable[[Box, tuple[int, int]], Bytes]

GAP_GREY = 110

NEAR_ENOUGH = 1.4  # imagery within this factor of the model's scale is used as it is
_MOST_ENLARGEMENT = 8.1
_PATIENCE = 10  # empty cells are read up to this many times the number wanted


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

    @property
    def shown(self) -> list[int]:
        """Which of the bands that are read a picture takes for red, green and blue."""
        source = self.sources[0]
        colours = [dict(source.header.shown_colours).get(band) for band in source.bands]
        if set(RGB) <= set(colours):
            return [colours.index(colour) for colour in RGB]
        return [0, 1, 2] if len(colours) >= len(RGB) else [0, 0, 0]

    @cached_property
    def picture(self) -> "Date":
        """Only the bands that are `shown`, where that spares decoding the others' files."""
        if not (self.sources[0].header.stack and len(self.sources[0].bands) > len(RGB)):
            return self

        def reduced(source: Source) -> Source:
            bands, nodata = zip(
                *((source.bands[n], source.nodata[n]) for n in self.shown), strict=True
            )
            return replace(source, bands=bands, nodata=nodata, token=uuid4())

        return Date(tuple(map(reduced, self.own)), tuple(map(reduced, self.context)))

    def on(self, grid: Grid, readers: Readers, collars: bool = False) -> Mosaic:
        def veils(source: Source) -> tuple[Veil, ...]:
            return (*source.veils, partial(collar, source)) if collars else source.veils

        return Mosaic(self.sources, grid, readers, len(self.own), veils)


class Pair:
    """Reads both dates onto `grid`. `collars` says in which to look for undeclared margins."""

    def __init__(
        self,
        pre: Date,
        post: Date,
        grid: Grid,
        readers: Readers,
        registration: Registration | None = None,
        collars: tuple[bool, bool] = (False, False),
    ) -> None:
        self._shown = pre.shown, post.shown
        later = partial(post.on, readers=readers, collars=collars[1])
        self.pre = pre.on(grid, readers, collars[0])
        self.dates: tuple[Placed, Placed] = (
            self.pre,
            (registration or Registration(grid)).place(later, grid),
        )

    def is_blank(self, box: Box) -> bool:
        return all(date.is_blank(box) for date in self.dates)

    def gaps(self, box: Box) -> Bytes | None:
        """Each pixel's `Gap` at either date, or 0; None if there is none. No data comes first."""
        first, second = (date.gaps(box) for date in self.dates)
        if first is None or second is None:
            return second if first is None else first
        if first.min() == first.max() == Gap.NO_DATA:
            return first
        is_missing = (first == Gap.NO_DATA) | (second == Gap.NO_DATA)
        return np.where(is_missing, np.uint8(Gap.NO_DATA), np.maximum(first, second))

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
        """A rough 2 x C x H x W picture of both dates, black in gaps."""
        pictures = []
        for date, scaling, shown in zip(self.dates, scalings, self._shown, strict=True):
            values, valid = date.glance(box, shape)
            scaled = scaling(np.where(valid, values, 0)) * valid
            pictures.append(scaled[shown])
        return np.stack(pictures)


def sample_patches(
    pair: Pair, grid: Grid, size: int, count: int, bands: int | None = None
) -> Iterator[PairPatch]:
    """Up to `count` cells that have data, spread over the scene."""
    stored = (cell for cell in spread_cells(grid.box, size) if not pair.is_blank(cell))
    found = 0
    for tried, cell in enumerate(stored, 1):
        patch = pair.read(cell)
        if patch.valid.any() and (patch.pre.any() or patch.post.any()):
            found += 1
            yield PairPatch(patch.pre[:bands], patch.post[:bands], patch.valid)
        if found == count or (found and tried >= _PATIENCE * count):
            return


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
        what, remedy = (
            "georeferencing",
            "Assign it, for example with gdal_translate -a_srs and -a_ullr.",
        )
        if lacking.grid.is_located:
            what, remedy = "CRS", "Name it with --crs, or assign it with gdal_translate -a_srs."
        raise InputError(f"{lacking.path}: has no {what}, but {other.path} has. {remedy}")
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
            "The rasters have no CRS: results have none either, and are in the files' units. "
            "--crs gives them one."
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
    near = all(1 / NEAR_ENOUGH <= ratio <= NEAR_ENOUGH for ratio in (across, down))
    if near or min(across, down) > _MOST_ENLARGEMENT:
        return grid
    # Two digits are plenty, and keep a map projection's slight scale error from forcing a blur.
    across, down = (float(f"{ratio:.2g}") for ratio in (across, down))
    return grid.resized(max(round(grid.height * down), 1), max(round(grid.width * across), 1))
