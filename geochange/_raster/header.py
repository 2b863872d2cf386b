"""What a raster file says about itself."""

import math
import os
import sys
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
from affine import Affine
from rasterio.enums import ColorInterp, MaskFlags

from geochange._errors import InputError
from geochange._notes import Notes
from geochange._raster import gdal, geodesy
from geochange._raster.colours import RGB, Colours, colour_named, colours_of
from geochange._raster.dependencies import files_of
from geochange._raster.grid import Grid, apply
from geochange._raster.sampling import spread_cells
from geochange._types import PathLike

MAX_SIDE = 2_000_000
MAX_PIXELS = 500 * 10**9
MAX_BANDS = 1024
MAX_BLOCK_BYTES = 2 * 2**30

_SMALLEST_PIXEL_AREA = 1e-30
_GCP_TOLERANCE = 0.5  # pixels
_ALPHA_SAMPLE = 50_000  # pixels that are not zero

H = TypeVar("H", bound="Header")


@dataclass(frozen=True)
class Header:
    """Band numbers count from 1.

    Attributes:
        colours: for each band but alpha, its colour or None.
        alpha: the band that really is transparency, if there is one.
        sensor: GCPs or RPCs that no affine transform expresses, as text to compare.
        labels: each band's description.
        in_rows: whether it is stored in whole rows, and not in tiles.
        stack: if its bands lie in several files, the VRT that joins them.
        files: all that it is read from, as GDAL names them.
        stamp: the size and time of some of those, by which version 1 of fingerprints knew it.
    """

    path: str
    grid: Grid
    dtype: str
    colours: tuple[tuple[int, str | None], ...]
    nodata: tuple[float | None, ...]
    alpha: int | None = None
    has_mask: bool = False
    has_palette: bool = False
    scales: tuple[float, ...] = (1,)
    offsets: tuple[float, ...] = (0,)
    sensor: str | None = None
    labels: tuple[str | None, ...] = ()
    in_rows: bool = False
    is_lossy: bool = False
    stack: str | None = None
    files: tuple[str, ...] = ()
    stamp: tuple[tuple[int, int], ...] = ()

    @property
    def count(self) -> int:
        return len(self.nodata)

    def with_crs(self, crs: str | None) -> Self:
        """If it has a transform but no CRS."""
        if crs is None or self.grid.crs or not self.grid.is_located:
            return self
        grid = replace(self.grid, crs=crs)
        if not all(0 < size < math.inf for size in grid.pixel_metres or ()):
            x, y = grid.centre
            raise InputError(
                f"{self.path}: its coordinates (x {x:.8g}, y {y:.8g}) are no place in "
                f"{geodesy.parse(crs).name}. Give the right one with --crs."
            )
        return replace(self, grid=grid)

    @property
    def address(self) -> str:
        """What a failed read is reported for: the path, unless that only leads to remote files."""
        return next(filter(gdal.is_remote, self.files), self.path) if self.stack else self.path

    @property
    def shown_colours(self) -> Colours:
        """`colours`, with a palette as the three bands that it expands to."""
        return tuple(enumerate(RGB, 1)) if self.has_palette else self.colours


def read_header(location: PathLike, notes: Notes) -> Header:
    """Open a raster, check it against the limits, and describe it. Reads few pixels or none."""
    path = os.fspath(location)
    with gdal.reading(path), gdal.open_raster(path) as src:
        _check_limits(src, path)
        alpha = _find_alpha(src, notes)
        grid, sensor = _georeferencing(src, notes)
        local = [
            os.stat(file)
            for file in src.files
            if os.path.isfile(file) and not file.endswith(".aux.xml")
        ]
        flags = src.mask_flag_enums[0]
        return Header(
            path=path if gdal.is_virtual(path) else os.path.abspath(path),
            grid=grid,
            dtype=np.result_type(*src.dtypes).name,
            colours=tuple((n, c) for n, c in enumerate(colours_of(src), 1) if n != alpha),
            alpha=alpha,
            has_mask=flags == [MaskFlags.per_dataset],
            has_palette=src.colorinterp[0] == ColorInterp.palette,
            nodata=tuple(src.nodatavals),
            scales=tuple(src.scales),
            offsets=tuple(src.offsets),
            sensor=sensor,
            labels=tuple(src.descriptions),
            in_rows=src.block_shapes[0][1] == src.width,
            is_lossy=src.driver == "JPEG" or getattr(src.compression, "name", "") == "jpeg",
            files=files_of(src),
            stamp=tuple((stat.st_size, stat.st_mtime_ns) for stat in local),
        )


def placed_like(header: H, reference: Header) -> H:
    """Labels often lack georeferencing; at the same size they are taken pixel by pixel."""
    own, grid = header.grid, reference.grid
    if own.is_located and grid.is_located and (own.crs is None) == (grid.crs is None):
        return header
    if own.box != grid.box:
        raise InputError(
            f"{header.path} ({own.width} x {own.height}) and {reference.path} ({grid.width} x "
            f"{grid.height}) differ in size and are not both georeferenced. Georeference both, "
            "or cut them to the same pixels."
        )
    return replace(header, grid=grid)


def _check_limits(src: Any, path: str) -> None:
    if not src.count:
        example = f", such as {src.subdatasets[0]}" if src.subdatasets else ""
        raise InputError(f"{path}: has no bands of its own. Name one of its subdatasets{example}.")
    size = f"{src.width:,} x {src.height:,} pixels"
    if max(src.shape) > MAX_SIDE or src.width * src.height > MAX_PIXELS:
        raise InputError(
            f"{path}: claims {size}; the limit is {MAX_SIDE:,} a side and {MAX_PIXELS:,} in all. "
            "If the header is right, cut it into sheets and use 'geochange batch'."
        )
    if src.count > MAX_BANDS:
        raise InputError(
            f"{path}: has {src.count:,} bands; the limit is {MAX_BANDS:,}. "
            "Extract the bands that you need with gdal_translate -b."
        )
    if any("complex" in dtype for dtype in src.dtypes):
        raise InputError(f"{path}: holds complex numbers. Convert it to amplitude first.")
    if (
        math.prod(src.block_shapes[0]) * np.dtype(src.dtypes[0]).itemsize * src.count
        > MAX_BLOCK_BYTES
    ):
        raise InputError(
            f"{path}: is stored in blocks above the limit of {MAX_BLOCK_BYTES >> 30} GiB. "
            "Rewrite it with gdal_translate -co TILED=YES."
        )
    if src.driver == "ENVI" and os.path.isfile(path):  # GDAL reads zeros past its end
        needed = src.width * src.height * src.count * np.dtype(src.dtypes[0]).itemsize
        if os.path.getsize(path) < needed:
            raise InputError(f"{path}: is truncated: too short for {size}. Copy it again.")


def _georeferencing(src: Any, notes: Notes) -> tuple[Grid, str | None]:
    plain = Grid(src.height, src.width, Affine.identity(), None)
    # Without georeferencing most drivers give the identity, but some, such as PNM, give zeros.
    unset = not src.crs and not abs(src.transform.determinant) > _SMALLEST_PIXEL_AREA
    if src.transform != Affine.identity() and not unset:
        grid = Grid(src.height, src.width, src.transform, _wkt(src.crs))
        if not (
            np.isfinite(src.transform[:6]).all()
            and src.transform.determinant
            and all(0 < size < math.inf for size in grid.pixel_metres or ())
        ):
            raise InputError(
                f"{src.name}: its transform and CRS do not describe a place on the ground. "
                "Correct them, for example with gdal_edit.py."
            )
        return grid, None
    points, crs = src.gcps
    if len(points) >= 3:
        pixels = np.array([(p.col, p.row) for p in points])
        ground = np.array([(p.x, p.y) for p in points])
        fit = np.linalg.lstsq(np.column_stack([pixels, np.ones(len(points))]), ground)[0]
        transform = Affine(*fit.T.ravel().tolist())
        if (
            transform.determinant
            and np.abs(apply(~transform, ground) - pixels).max() < _GCP_TOLERANCE
        ):
            notes.assume("placed by an affine fit to its ground control points.", src.name)
            return Grid(src.height, src.width, transform, _wkt(crs)), None
    if points:
        return plain, f"GCPs {[(p.col, p.row, p.x, p.y) for p in points]}"
    return plain, f"RPCs {src.rpcs.to_dict()}" if src.rpcs else None


def _wkt(crs: Any) -> str | None:
    return sys.intern(crs.to_wkt(version="WKT2_2019")) if crs else None


def _find_alpha(src: Any, notes: Notes) -> int | None:
    """Transparency is mostly opaque where it is not zero; near-infrared tagged as alpha is not."""
    if src.count < 2 or ColorInterp.alpha not in src.colorinterp:
        return None
    band: int = src.colorinterp.index(ColorInterp.alpha) + 1
    if colour_named(src.descriptions[band - 1]):
        return None
    found = [np.empty(0)]
    for cell in spread_cells(Grid(src.height, src.width, src.transform, None).box, 128):
        if gdal.has_written_blocks(src, *cell):
            values = src.read(band, window=((cell.top, cell.bottom), (cell.left, cell.right)))
            if values.any():
                found.append(values[values != 0])
                if sum(map(len, found)) > _ALPHA_SAMPLE:
                    break
    sample = np.concatenate(found)
    if not sample.size or (
        sample.max() in (1, 255, 65535) and (sample == sample.max()).mean() > 0.4
    ):
        return band
    notes.assume(f"band {band} is tagged as alpha but holds imagery, so it is no mask.", src.name)
    return None
