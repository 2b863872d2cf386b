"""Files side by side, or as bands, in a VRT."""

import os
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from rasterio.dtypes import dtype_rev, typename_fwd

from geochange._raster import gdal, geodesy
from geochange._raster.grid import Grid
from geochange._raster.header import Header

_TOLERANCE = 1e-3  # pixels


def rectangle(grid: Grid, mosaic: Grid) -> list[float] | None:
    """The offset and size of `grid` in the mosaic's pixels, if their axes run the same way."""
    if not geodesy.same_crs(grid.crs, mosaic.crs):
        return None
    origin, across, down = grid.locate(
        np.array([[0, 0], [grid.width, 0], [0, grid.height]]), mosaic
    )
    (width, skew_y), (skew_x, height) = across - origin, down - origin
    if min(width, height) <= 0 or max(abs(skew_x), abs(skew_y)) > _TOLERANCE:
        return None
    return [round(float(value), 3) for value in (*origin, width, height)]


def add_source(
    band: Element, path: str, number: int, grid: Grid, mosaic: Grid, nodata: float | None = None
) -> None:
    """Others show through `nodata`. A relative path is relative to the VRT."""
    source = SubElement(band, "SimpleSource" if nodata is None else "ComplexSource")
    is_relative = not (os.path.isabs(path) or gdal.is_virtual(path))
    how = {"relativeToVRT": "1"} if is_relative else {"shared": "0"}
    SubElement(source, "SourceFilename", how).text = path
    SubElement(source, "SourceBand").text = str(number)
    rectangles: dict[str, list[float]] = {
        "SrcRect": [0, 0, grid.width, grid.height],
        "DstRect": rectangle(grid, mosaic) or [],
    }
    for tag, values in rectangles.items():
        names = ("xOff", "yOff", "xSize", "ySize")
        SubElement(source, tag, dict(zip(names, map(str, values), strict=True)))
    if nodata is not None:
        SubElement(source, "NODATA").text = str(nodata)


def stacked(bands: Sequence[tuple[Header, int, float | None]], grid: Grid, dtype: str) -> str:
    """Bands with their nodata values on `grid`. A coarser band's pixels are repeated."""
    root = Element("VRTDataset", rasterXSize=str(grid.width), rasterYSize=str(grid.height))
    for header, number, nodata in bands:
        band = SubElement(root, "VRTRasterBand", dataType=typename_fwd[dtype_rev[dtype]])
        if nodata is not None:
            SubElement(band, "NoDataValue").text = repr(float(nodata))
        path = header.files[0] if "://" in header.path else header.path  # as GDAL spells it
        add_source(band, path, number, header.grid, grid)
    return tostring(root, "unicode")
